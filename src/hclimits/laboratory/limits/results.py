"""One group of one endpoint against its limits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from hclimits._utils.arrays import Integers
from hclimits.bayes.history_fit import HistoryFit
from hclimits.bayes.models.model import ASKED_FOR
from hclimits.bayes.predictions import GroupLimits
from hclimits.core.cautions import Caution
from hclimits.core.method import Stretch
from hclimits.core.priors import Graded
from hclimits.core.spec import LimitSpec
from hclimits.laboratory.endpoints.current_study import StudyEndpoint, StudyGroup

METHOD = "bayes-rank"
# The error of the posterior's draws can move a p-value near alpha by this factor.
_BORDERLINE = 1.15


class GradeLimit(NamedTuple):
    """A group's count in one category. `side` is 'above', 'below', or None if it is within."""

    category: str
    label: str
    observed: int
    min_count: int
    max_count: int
    side: str | None
    expected: float
    tail_probability: float


class Basis(NamedTuple):
    """What a group is judged by. Groups of one size with equal histories share it."""

    fit: HistoryFit
    limits: GroupLimits
    stretch: Stretch | None
    cautions: tuple[Caution, ...]
    seed: int
    draws: int


@dataclass(frozen=True, eq=False)
class GroupResult:
    """Without a `basis` there is a `reason`, and `failed` says that it is a fault."""

    endpoint: StudyEndpoint
    group: StudyGroup
    basis: Basis | None = None
    reason: str | None = None
    failed: bool = False
    adjusted_p_value: float | None = None

    @property
    def counts(self) -> Integers:
        return self.endpoint.current[self.group]

    @property
    def is_judged(self) -> bool:
        return self.basis is not None

    @property
    def spec(self) -> LimitSpec | None:
        return self.basis.limits.spec if self.basis else None

    @cached_property
    def p_value(self) -> float | None:
        if self.basis is None:
            return None
        limits = self.basis.limits
        return limits.find_p_value(limits.spec.to_scale(self.counts))

    @property
    def within(self) -> bool | None:
        if self.spec is None or self.p_value is None:
            return None
        return self.p_value > self.spec.alpha

    @property
    def is_outside(self) -> bool:
        return self.within is False

    @property
    def borderline(self) -> bool | None:
        """Whether Monte Carlo error could flip the verdict."""
        if self.spec is None or self.p_value is None:
            return None
        return 1 / _BORDERLINE < self.p_value / self.spec.alpha < _BORDERLINE

    @cached_property
    def is_new(self) -> bool:
        return self.endpoint.is_new_in(self.group)

    @property
    def chance_outside(self) -> float:
        """The chance of this verdict being 'outside' if nothing has changed; at most alpha."""
        if self.basis is None:
            return 0.0
        return self.basis.limits.attainable.chance_of_at_most(self.basis.limits.spec.alpha)

    @property
    def stretch(self) -> Stretch | None:
        return self.basis.stretch if self.basis else None

    @property
    def engine(self) -> str | None:
        return self.basis.fit.engine if self.basis else None

    @property
    def cautions(self) -> tuple[Caution, ...]:
        return (*self.endpoint.cautions, *(self.basis.cautions if self.basis else ()))

    @cached_property
    def limits(self) -> tuple[GradeLimit, ...]:
        """In the order of the table's categories; empty if the group was not judged."""
        if self.basis is None:
            return ()
        limits, found = self.basis.limits, []
        spec = limits.spec
        for place, (category, label) in enumerate(zip(spec.categories, spec.labels, strict=True)):
            count = int(spec.to_scale(self.counts)[place])
            least, most = int(limits.lower[place]), int(limits.upper[place])
            side = "below" if count < least else "above" if count > most else None
            expected, tail = float(limits.expected[place]), float(limits.tails[place, count])
            found.append(GradeLimit(category, label, count, least, most, side, expected, tail))
        return tuple(found)

    @property
    def crossed(self) -> list[GradeLimit]:
        """The grades outside their limits, the lowest first."""
        found = [limit for limit in self.limits if limit.side]
        return found[::-1] if self.spec and self.spec.worst_first else found

    def to_dict(self) -> dict[str, Any]:
        """With the keys of `Verdict.to_dict`, which are None or empty if there is no verdict."""
        basis, spec = self.basis, self.spec
        return {
            "method": METHOD,
            "prior": basis and Graded().name,
            "prior_parameters": basis and Graded().parameters,
            "level": spec and spec.level,
            "alternative": spec and spec.alternative,
            "judge": list(spec.judge if spec else ()),
            "future_size": int(self.counts.sum()),
            "within": self.within,
            "borderline": self.borderline,
            "warnings": list(map(str, self.cautions)),
            "limits": [_limit_record(limit) for limit in self.limits],
            "engine": self.engine,
            "seed": basis and basis.seed,
            "draws": basis and basis.draws,
            "diagnostics": basis and basis.fit.diagnostics.to_dict(),
            "estimates": None,
            "groups": len(self.endpoint.studies),
            "source": None,
            "versions": basis and dict(basis.fit.versions),
            "model": basis and "graded",
            "model_reason": basis and ASKED_FOR,
            "scale": spec and spec.scale,
            "stretch": self.stretch and self.stretch._asdict(),
            "future_group": None,
            "affected_litters": None,
        }


def _limit_record(limit: GradeLimit) -> dict[str, Any]:
    return {
        "category": limit.category,
        "expected": limit.expected,
        "lower": float(limit.min_count),
        "upper": float(limit.max_count),
        "min_count": limit.min_count,
        "max_count": limit.max_count,
        "observed": limit.observed,
        "within": limit.side is None,
        "side": limit.side,
        "tail_probability": limit.tail_probability,
        "judged": True,
    }
