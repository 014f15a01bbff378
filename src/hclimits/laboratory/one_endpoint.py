"""The effect of treatment on one endpoint, for a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers
from hclimits._utils.display import Block, Printable
from hclimits._utils.errors import InputError, warn
from hclimits._utils.options import listed, one_of
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits.core.counts import Counts, Group, History, current_counts, refuse_structure
from hclimits.core.grade_names import direction
from hclimits.io.histories import as_counts
from hclimits.laboratory.dataset.current_study import StudyEndpoint, StudyGroup
from hclimits.laboratory.effects.effect import (
    HISTORY_WEIGHT,
    MEANING,
    Effect,
    check_history_weight,
)
from hclimits.laboratory.effects.stage import estimate_effects
from hclimits.laboratory.effects.views import dose_response_of, effect_values
from hclimits.laboratory.findings.controls import names_control
from hclimits.laboratory.findings.doses import amount, dose_level
from hclimits.laboratory.limits.posteriors import fit_history
from hclimits.laboratory.report.wording import format_extra_risk, format_p_value, format_probability
from hclimits.methods.analysis import DrawSettings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class DoseEffect(Printable):
    """One endpoint's effect of treatment; see `dose_effect`.

    Attributes
    ----------
    probability, call
        That treatment changed the finding, and 'likely', 'possible' or 'no sign'.
    warnings
        What weakens the result.
    """

    probability: float
    call: str
    warnings: tuple[str, ...]
    _effect: Effect

    def to_dict(self) -> dict[str, Any]:
        """All that a row of `Review.effects` holds, as plain values."""
        return effect_values(self._effect)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw incidence and grades against dose, beside the historical studies."""
        from hclimits.plots import canvas
        from hclimits.plots.dose_response import add_key, draw_dose_response

        ax, data = canvas.one_axes(ax, 2.8), dose_response_of(self._effect)
        draw_dose_response(ax, data)
        add_key(ax, data)
        return ax

    def _blocks(self) -> Iterator[Block]:
        effect, endpoint = self._effect, self._effect.endpoint
        groups = pd.Index([group.name for group in endpoint.current], name="Group")
        counts = pd.DataFrame(list(endpoint.current.values()), groups, list(endpoint.categories))
        yield counts.reset_index(allow_duplicates=True)
        way = "rise" if effect.direction == "up" else "fall"
        if len(endpoint.categories) == 2:
            way += f" in {endpoint.categories[1 - endpoint.lowest]!r}"
        start = f", a {way} from {effect.from_group.name}" if effect.from_group else ""
        ends = map(format_probability, (effect.probability_lowest, effect.probability_highest))
        risk = f" The extra risk, in %, is {format_extra_risk(effect)}." if start else ""
        yield (
            f"Effect of treatment: {self.call}{start}. The probability is "
            f"{format_probability(self.probability)}; it would be "
            f"{format_probability(effect.probability_without_history)} without the history, and "
            f"{' to '.join(dict.fromkeys(ends))} under other priors.{risk} The p-value of the "
            f"exact trend test for a rise is {format_p_value(effect.trend_p_value)}."
        )
        yield MEANING


def dose_effect(
    history: History | None,
    groups: Mapping[object, Group] | pd.DataFrame,
    *,
    event: str | Sequence[str] | None = None,
    history_weight: float = HISTORY_WEIGHT,
    engine: str = "auto",
    rng: Seed = None,
) -> DoseEffect:
    """The probability that treatment changed one finding, as `review` gives it.

    The prior is that of a review, in which most findings are no effects. Here no related finding
    lends it strength.

    Parameters
    ----------
    history
        The historical control groups, with the grades in order. None if there are none.
    groups
        Counts by group: the concurrent control first, and then the doses from low to high. As a
        DataFrame it has a row per group, and a column per grade.
    event
        The category that is counted, such as 'dead', or several. The others are then taken
        together as unaffected. Without it, the categories are grades in their order.
    history_weight, engine, rng
        As in `review`.

    Returns
    -------
    DoseEffect

    Examples
    --------
    >>> history = hcl.Counts([[10, 0]] * 8 + [[9, 1]], ["None", "Present"])
    >>> groups = {"Control": [10, 0], "Low": [10, 0], "Mid": [8, 2], "High": [3, 7]}
    >>> hcl.dose_effect(history, groups).call
    'likely'
    """
    if not isinstance(groups, Mapping | pd.DataFrame) or len(groups) < 2:
        raise InputError("Give the control and at least one dose, as a dict or a DataFrame.")
    rows = dict(groups.iterrows()) if isinstance(groups, pd.DataFrame) else groups
    if len(rows) < len(groups):
        raise InputError("Two groups have one name. Give each its own.")
    _refuse_disorder(list(map(str, rows)))
    past = None if history is None else as_counts(history)
    like = past or Counts(pd.DataFrame(list(rows.values())))
    refuse_structure(like, "dose_effect")
    current = {
        StudyGroup(str(name), str(name), is_control=not place): current_counts(counts, like)
        for place, (name, counts) in enumerate(rows.items())
    }
    if event is not None:
        like, merging = _count_event(like, event)
        past = past and like
        current = {group: counts @ merging for group, counts in current.items()}
    studies = past.groups if past else ()
    endpoint = StudyEndpoint(
        by={},
        categories=like.categories,
        studies=studies,
        years=np.full(len(studies), np.nan),
        history=like.values[: len(studies)],
        current=current,
        rows=len(studies),
        dose_texts=dict.fromkeys(current, ""),
        group_sizes={group: int(n.sum()) for group, n in current.items() if n.sum() >= 3},
        dose_series=(tuple(current)[1:],),
    )
    fit = past and fit_history(past, DrawSettings(recorded_seed(rng), engine)).thin()
    draws, weight = {endpoint: fit.draws} if fit else {}, check_history_weight(history_weight)
    (effect,) = estimate_effects([endpoint], None, draws, weight)
    assert effect.probability is not None
    doubts = _doubt_order(endpoint) if event is None else ()
    warnings = (*doubts, *map(str, fit.cautions if fit else ()), *effect.cautions)
    warn(warnings)
    return DoseEffect(effect.probability, str(effect.call), warnings, effect)


def _count_event(counts: Counts, event: str | Sequence[str]) -> tuple[Counts, Integers]:
    """Return the counts of the others and of the event, and the matrix that gives them."""
    given = [event] if isinstance(event, str) or not isinstance(event, Iterable) else event
    chosen = {one_of(str(name), counts.categories, "event") for name in given}
    parts = [
        [name for name in counts.categories if (name in chosen) == is_event]
        for is_event in (False, True)
    ]
    if not all(parts):
        raise InputError("The event must be some of the categories, and not all of them.")
    merging = np.array([[name in part for part in parts] for name in counts.categories], int)
    frame = pd.DataFrame(counts.values @ merging, list(counts.groups))
    return Counts(
        frame.set_axis([f"not {' or '.join(parts[1])}", " or ".join(parts[1])], axis=1)
    ), merging


def _doubt_order(endpoint: StudyEndpoint) -> Iterator[str]:
    """Names such as 'dead' and 'alive' do not say which is the effect."""
    names, control = endpoint.categories, next(iter(endpoint.current.values()))
    if direction(names) not in ("rising", "falling") and 2 * control[-1] > control.sum():
        yield (
            f"{names[-1]!r} is taken for the worst outcome, though most controls have it. If the "
            f"effect is {names[0]!r}, add event={names[0]!r}."
        )


def _refuse_disorder(names: list[str]) -> None:
    """The order is taken as given, so names that show another must not pass."""
    ranks = [[read(name) for name in names] for read in (amount, dose_level)]
    known = ([rank for rank in each if rank is not None] for each in ranks)
    is_control_late = not names_control(names[0]) and any(map(names_control, names[1:]))
    if is_control_late or any(each != sorted(each) for each in known):
        raise InputError(
            f"The groups stand in the order {listed(names)}. Put the control first, and then the "
            "doses from low to high. If they are so already, give them other names."
        )
