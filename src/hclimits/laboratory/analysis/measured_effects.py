"""What treatment changed in each measurement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hclimits.core.samples import Sample
from hclimits.laboratory.analysis.effect import SIGNIFICANT, Call, call_of
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.means import run_dunnett_test
from hclimits.stats.p_values import Direction

METHODS = "Treated groups were compared with the control by Dunnett's two-sided test."


@dataclass(frozen=True, eq=False)
class MeasuredEffect:
    """One measurement's effect of treatment. Without a `probability` there is a `reason`.

    Attributes
    ----------
    from_groups
        The lowest dose that is probably affected, of each series that is. Empty without a call.
    change, change_lower, change_upper
        Given an effect, the top dose's change in per cent, with its 95 % interval.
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
    return list(map(_test, endpoints))


def _test(endpoint: MeasuredEndpoint) -> MeasuredEffect:
    samples = endpoint.current
    treated = [g for g in endpoint.dosing if g.is_treated and g not in endpoint.stopped]
    if not (endpoint.comparators and treated):
        return MeasuredEffect(reason="No treated group can be compared with a control.")
    control = Sample.pool([samples[group] for group in endpoint.comparators]).values
    tested = run_dunnett_test(control, [samples[group].values for group in treated])
    p_values = dict(zip(treated, tested.tolist(), strict=True))
    found = [group for group in treated if p_values[group] <= SIGNIFICANT]
    is_higher = samples[treated[-1]].values.mean() > control.mean()
    return MeasuredEffect(
        float(bool(found)),
        call_of(float(bool(found))),
        direction="up" if is_higher else "down",
        from_groups=tuple(found[:1]),
        p_values=p_values,
    )
