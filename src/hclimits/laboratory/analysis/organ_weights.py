"""The review's stage that compares organ weights with the control and with the history."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats
from hclimits._utils.errors import Notice
from hclimits._utils.options import listed
from hclimits.core.like_terms import organ_key
from hclimits.laboratory.analysis.judging import FEWEST_STUDIES
from hclimits.laboratory.design.controls import choose_comparators
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.sources.study import Animal, CountedGroup
from hclimits.laboratory.sources.weights import ABSOLUTE, BODY, MEASURES
from hclimits.stats.means import predict_mean, run_dunnett_test

METHODS = (
    "Organ weights were those of the planned necropsies, also in percent of the terminal body "
    "weight and of the brain's. Treated groups were compared with the control by Dunnett's "
    "two-sided test. Where at least three historical studies had a weight, a prediction interval "
    "for a group's mean allowed for the variation between and within studies, on a log scale."
)
# A weight this many times its organ's median, or that part of it, has probably the wrong unit.
_SLIP = 20
# The phase, the sex, the organ's key and the measure.
_Key: TypeAlias = tuple[str, str, frozenset[str], str]
Owner = TypeVar("Owner")


class GroupWeight(NamedTuple):
    """One measure of one organ in one group. What cannot be computed is NaN."""

    sex: str
    phase: str
    organ: str
    measure: str
    group: CountedGroup
    examined: int
    mean: float
    sd: float
    percent_change: float
    p_value: float
    lower: float
    upper: float
    studies: int

    @property
    def unit(self) -> str:
        return "g" if self.measure == ABSOLUTE else "%"


def compare_weights(study: CurrentStudy, level: float) -> list[GroupWeight]:
    """Return a result for each phase, sex, organ, measure and group, with the groups by dose."""
    history, found = _gather(study.past_controls), []
    spelled = {organ_key(organ): organ for each in study.roster for organ, _ in each.weights}
    for (phase, sex, organ, measure), own in _gather(study.roster).items():
        samples = _pool((animal.group, value) for animal, value in own)
        past = history.get((phase, sex, organ, measure), [])
        studies = list(_pool((animal.study, value) for animal, value in past).values())
        stopped = {animal.group for animal, _ in own if animal.was_stopped}
        compared = _compare(samples, stopped)
        for group, values in samples.items():
            interval = np.nan, np.nan
            if len(studies) >= FEWEST_STUDIES:
                interval = predict_mean(studies, len(values), level)
            about = sex, phase, spelled[organ], measure, group, len(values), float(values.mean())
            sd = float(values.std(ddof=1)) if len(values) > 1 else np.nan
            change = compared.get(group, (np.nan, np.nan))
            found.append(GroupWeight(*about, sd, *change, *interval, len(studies)))
    cohorts = list(dict.fromkeys((each.phase, each.sex) for each in study.roster))
    return sorted(
        found,
        key=lambda each: (
            cohorts.index((each.phase, each.sex)),
            each.organ != BODY,
            each.organ,
            MEASURES.index(each.measure),
        ),
    )


def _gather(animals: Iterable[Animal]) -> dict[_Key, list[tuple[Animal, float]]]:
    """An animal that died early was neither fasted nor bled like the others, and is left out."""
    found = defaultdict(list)
    for animal in (each for each in animals if not each.died_early):
        for (organ, measure), value in animal.weights.items():
            found[animal.phase, animal.sex, organ_key(organ), measure].append((animal, value))
    return found


def _pool(pairs: Iterable[tuple[Owner, float]]) -> dict[Owner, Floats]:
    found = defaultdict(list)
    for owner, value in pairs:
        found[owner].append(value)
    return {owner: np.array(values) for owner, values in found.items()}


def _compare(
    samples: dict[CountedGroup, Floats], stopped: set[CountedGroup]
) -> dict[CountedGroup, tuple[float, float]]:
    """Return the percent change and the p-value. A group that was stopped early is younger."""
    if not (used := choose_comparators(samples)):
        return {}
    control = np.concatenate([samples[group] for group in used])
    others = [group for group in samples if group not in (*used, *stopped)]
    treated = [group for group in others if group.control == "no" and not group.is_positive_control]
    tested = run_dunnett_test(control, [samples[group] for group in treated])
    p_values = dict(zip(treated, tested.tolist(), strict=True))
    return {
        group: (
            100 * float(samples[group].mean() / control.mean() - 1),
            p_values.get(group, np.nan),
        )
        for group in others
    }


def doubt_weights(study: CurrentStudy) -> Iterator[Notice]:
    animals, slips = [*study.roster, *study.past_controls], []
    spelled = {organ_key(organ): organ for each in animals for organ, _ in each.weights}
    for (*_, organ, measure), own in _gather(animals).items():
        usual = np.median([value for _, value in own]) if measure == ABSOLUTE else np.nan
        slips += [
            f"{a.name} ({spelled[organ]}, {v:g} g)"
            for a, v in own
            if v > _SLIP * usual or v < usual / _SLIP
        ]
    if slips:
        text = (
            f"Some weights are {_SLIP} times above or below their organ's usual one, and are used"
        )
        yield Notice(f"{text}: {listed(slips, 6)}. Check their units.", "weights")


def weights_frame(weights: Iterable[GroupWeight]) -> pd.DataFrame:
    rows = [
        (w.sex, w.phase or "main", *w[2:4], w.group.name or "Control", *w[5:], w.unit)
        for w in weights
    ]
    return pd.DataFrame(rows, columns=["Sex", "Phase", "Organ", *GroupWeight._fields[3:], "unit"])
