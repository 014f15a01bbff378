"""What treatment changed in each measurement."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits.bayes.measurement.group_summaries import GroupSummaries, lend_spread, summarise_groups
from hclimits.bayes.measurement.shifts import compute_probability, estimate_difference, weigh_shifts
from hclimits.core.samples import Sample, Scale, choose_scale
from hclimits.laboratory.analysis.effect import Call, call_of
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.means import run_dunnett_test
from hclimits.stats.p_values import Direction

# Dunnett's test at or below this makes a measurement unclear that the model does not call.
VERY_PLAIN = 0.002
METHODS = (
    "Each measurement was compared with the concurrent control by a Bayesian model of a shift "
    "over the doses, on the logarithmic scale unless values were negative. The historical "
    "controls informed only the spread between animals. The model allows for single outlying "
    "animals, treated groups that spread more, values beyond a limit of quantification, each "
    "animal's value before dosing, and a like change in the other sex. Dunnett's two-sided test "
    "is given beside it, with Welch's unpooled variances. A measurement that the model does not "
    f"call is unclear if that test gives p \u2264 {VERY_PLAIN}."
)


# In deviations between animals.
_VISIBLE_SHIFT = 1.0


@dataclass(frozen=True, eq=False)
class MeasuredEffect:
    """One measurement's effect of treatment. Without a `probability` there is a `reason`.

    Attributes
    ----------
    from_groups
        The lowest dose that is probably affected, of each series that is. Empty without a call.
    change, change_lower, change_upper
        Given an effect, the top dose's change in per cent, with its 95 % interval. None if the
        values can be negative, or the control's are all zero.
    p_values
        Dunnett's, for each treated group.
    odd_animals
        Those that lie far from the rest of their group.
    """

    probability: float | None = None
    call: Call | None = None
    bayes_factor: float | None = None
    direction: Direction | None = None
    from_groups: tuple[StudyGroup, ...] = ()
    change: float | None = None
    change_lower: float | None = None
    change_upper: float | None = None
    p_values: Mapping[StudyGroup, float] = field(default_factory=dict)
    odd_animals: tuple[str, ...] = ()
    reason: str | None = None

    @property
    def is_called(self) -> bool:
        return self.call not in (None, "no sign")


def estimate_changes(endpoints: Sequence[MeasuredEndpoint]) -> list[MeasuredEffect]:
    """Return each endpoint's effect, in their order."""
    effects = list(map(_weigh, endpoints))
    sexes = defaultdict(list)
    for endpoint, effect in zip(endpoints, effects, strict=True):
        sexes[endpoint.quantity, endpoint.phase].append((endpoint.sex, effect))
    called = []
    for endpoint, effect in zip(endpoints, effects, strict=True):
        alike = sexes[endpoint.quantity, endpoint.phase]
        called.append(_call(effect, [other for sex, other in alike if sex != endpoint.sex]))
    return called


def _weigh(endpoint: MeasuredEndpoint) -> MeasuredEffect:
    """Return what an endpoint's own values say, which is all but the probability and the call."""
    samples = {
        group: sample
        for group, sample in endpoint.current.items()
        if len(sample) and group not in endpoint.stopped
    }
    controls = [samples[group] for group in endpoint.comparators if group in samples]
    series = [[g for g in doses if g.is_treated and g in samples] for doses in endpoint.dose_series]
    series = [doses for doses in series if doses]
    if not (controls and series):
        return MeasuredEffect(reason="No treated group can be compared with a control.")
    treated = [group for doses in series for group in doses]
    compared = [Sample.pool(controls), *(samples[group] for group in treated)]
    if all(len(sample) == 1 for sample in compared):
        return MeasuredEffect(reason="No group has more than one animal.")
    animals, history = Sample.pool(compared), list(endpoint.history.values())
    if not np.ptp(animals.values) and not np.ptp(animals.censoring):
        return MeasuredEffect(bayes_factor=0.0)
    baselines = animals.baselines[np.isfinite(animals.baselines)]
    scale = choose_scale(np.concatenate([animals.values, baselines, *(s.values for s in history)]))
    groups = summarise_groups(compared, scale, lend_spread(history, scale))
    positions = [[treated.index(group) + 1 for group in doses] for doses in series]
    evidence = weigh_shifts(groups, positions)

    strongest_series = int(np.argmax([lowest.sum() for lowest in evidence.lowest]))
    from_groups = tuple(
        doses[_find_lowest(groups, positions[n], lowest)]
        for n, (doses, lowest) in enumerate(zip(series, evidence.lowest, strict=True))
        if n == strongest_series or lowest.sum() > 0.75
    )
    differences = groups.means[positions[strongest_series]] - groups.means[0]
    change, lower, upper = _express_change(groups, positions[strongest_series][-1], scale)
    p_values = run_dunnett_test(compared[0].values, [sample.values for sample in compared[1:]])
    return MeasuredEffect(
        bayes_factor=evidence.bayes_factor,
        direction="up" if differences[abs(differences).argmax()] > 0 else "down",
        from_groups=from_groups,
        change=change,
        change_lower=lower,
        change_upper=upper,
        p_values=dict(zip(treated, p_values.tolist(), strict=True)),
        odd_animals=groups.odd_animals,
    )


def _find_lowest(groups: GroupSummaries, positions: Sequence[int], chances: Floats) -> int:
    """Return the place of the lowest dose that is probably affected, and visibly so.

    The model lets an effect fade by degrees, and so often reaches a dose that shows nothing.
    """
    shifts = (groups.means[list(positions)] - groups.means[0]) / np.sqrt(groups.pooled.variance)
    largest_shift = int(abs(shifts).argmax())
    probable = int(np.argmax(chances.cumsum() >= chances.sum() / 2))
    is_visible = shifts * np.sign(shifts[largest_shift]) >= _VISIBLE_SHIFT
    return next(
        (n for n in range(probable, largest_shift) if is_visible[n]), max(largest_shift, probable)
    )


def _express_change(groups: GroupSummaries, group: int, scale: Scale) -> list[float | None]:
    """Return a group's change in per cent, and the ends of its interval."""
    usual = scale.invert(groups.means[:1])[0]
    if not scale.is_log or usual <= 1e-9 * scale.offset:
        return [None, None, None]
    changed = scale.invert(groups.means[0] + estimate_difference(groups, group))
    return [100 * float(value / usual - 1) for value in changed]


def _call(effect: MeasuredEffect, other_sexes: Sequence[MeasuredEffect]) -> MeasuredEffect:
    if effect.bayes_factor is None:
        return effect
    support = [
        (other.bayes_factor, other.direction == effect.direction)
        for other in other_sexes
        if other.bayes_factor is not None
    ]
    probability = compute_probability(effect.bayes_factor, *max(support, default=(1.0, True)))
    call = call_of(probability, effect.bayes_factor)
    if call != "no sign":
        return replace(effect, probability=probability, call=call)
    if any(p_value <= VERY_PLAIN for p_value in effect.p_values.values()):
        call = "unclear"
    return replace(effect, probability=probability, call=call, from_groups=())
