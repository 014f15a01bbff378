"""The measured endpoints of a study, from its animals and the historical controls."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from hclimits._utils.errors import Notice
from hclimits._utils.options import listed
from hclimits.core.like_terms import organ_key
from hclimits.core.samples import Sample
from hclimits.laboratory.design.design import Design
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.endpoints.lab_tests import build_lab_tests
from hclimits.laboratory.sources.study import Cohort, Quantity
from hclimits.laboratory.sources.weights import ABSOLUTE, BODY

# The phase, the sex, the key of the quantity's name, and its measure and unit.
_Key: TypeAlias = tuple[str, str, frozenset[str], str, str]
_Owner = TypeVar("_Owner")
# A weight this many times its organ's median, or that part of it, has probably the wrong unit.
_SLIP = 20


def build_measurements(design: Design, controls: Sequence[Cohort]) -> list[MeasuredEndpoint]:
    """Return an endpoint for each phase, sex and quantity. `controls` are in time order.

    A design without cohorts is that of a history alone, whose endpoints have no current groups.
    """
    history = _gather(controls, lambda cohort: cohort.study.name)
    current = _gather(design.cohorts, lambda cohort: cohort.group)
    animals = design.measured_animals or [
        animal for cohort in controls for animal in cohort.measured_animals
    ]
    spelled = {organ_key(q.name): q.name for animal in animals for q in animal.measurements}
    stopped = {(a.phase, a.sex, a.group) for a in design.measured_animals if a.was_stopped}
    endpoints = [
        MeasuredEndpoint(
            dosing=design.place(samples) if samples else {},
            sex=sex,
            phase=phase,
            quantity=Quantity(spelled[name], measure, unit),
            current=samples,
            history=history.get((phase, sex, name, measure, unit), {}),
            stopped=frozenset(group for group in samples if (phase, sex, group) in stopped),
        )
        for (phase, sex, name, measure, unit), samples in (
            current if design.cohorts else {label: {} for label in history}
        ).items()
    ]
    endpoints += build_lab_tests(design, controls)
    return sorted(
        endpoints, key=lambda e: (e.rank, not e.is_weight, e.quantity.name != BODY, e.quantity)
    )


def _gather(
    cohorts: Iterable[Cohort], owner_of: Callable[[Cohort], _Owner]
) -> dict[_Key, dict[_Owner, Sample]]:
    """Return the samples of each measurement, by group or study.

    An animal that died early was neither fasted nor bled like the others, and is left out.
    """
    found: dict[_Key, dict[_Owner, list[tuple[float, str]]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for cohort in cohorts:
        for animal in (animal for animal in cohort.measured_animals if not animal.left_early):
            for (name, measure, unit), value in animal.measurements.items():
                label = cohort.phase, cohort.sex, organ_key(name), measure, unit
                found[label][owner_of(cohort)].append((value, animal.name))
    return {
        label: {owner: Sample.of(*zip(*pairs, strict=True)) for owner, pairs in samples.items()}
        for label, samples in found.items()
    }


def doubt_weights(cohorts: Iterable[Cohort]) -> Iterator[Notice]:
    weighed, slips = defaultdict(list), []
    for animal in (a for cohort in cohorts for a in cohort.measured_animals if not a.left_early):
        for (organ, measure, _), grams in animal.measurements.items():
            if measure == ABSOLUTE:
                weighed[animal.phase, animal.sex, organ_key(organ)].append((animal, organ, grams))
    for weights in weighed.values():
        usual = np.median([grams for *_, grams in weights])
        slips += [
            f"{animal.name} ({organ}, {grams:g} g)"
            for animal, organ, grams in weights
            if not usual / _SLIP <= grams <= _SLIP * usual
        ]
    if slips:
        text = (
            f"Some weights are {_SLIP} times above or below their organ's usual one, and are used"
        )
        yield Notice(f"{text}: {listed(slips, 6)}. Check their units.", "weights")
