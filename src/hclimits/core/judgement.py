"""A group's counts against a prediction region, and the JSON record of either."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Mask
from hclimits.core.method import PredictionRegion
from hclimits.core.structure import future_record


class GradeLimit(NamedTuple):
    """One category's limits, with a group's count once one is judged.

    `side` is 'above' or 'below' for a count outside the limits, and otherwise None.
    """

    category: str
    label: str
    expected: float
    lower: float
    upper: float
    judged: bool
    observed: int | None = None
    side: str | None = None
    tail_probability: float | None = None

    @property
    def min_count(self) -> int:
        return math.ceil(self.lower)

    @property
    def max_count(self) -> int:
        return math.floor(self.upper)

    def to_dict(self) -> dict[str, Any]:
        return {
            "category": self.category,
            "expected": self.expected,
            "lower": self.lower,
            "upper": self.upper,
            "min_count": self.min_count,
            "max_count": self.max_count,
            "observed": self.observed,
            "within": None if self.observed is None else self.side is None,
            "side": self.side,
            "tail_probability": self.tail_probability,
            "judged": self.judged,
        }


def list_limits(region: PredictionRegion) -> list[GradeLimit]:
    """Return each category's limits, without a group."""
    spec = region.spec
    columns = (x.tolist() for x in (region.expected, region.lower, region.upper, spec.judged))
    return [GradeLimit(*row) for row in zip(spec.categories, spec.labels, *columns, strict=True)]


@dataclass(frozen=True, eq=False)
class Judgement:
    """A group against a region, as plain values; `Verdict` shows them to users.

    `observed` is on the scale of the limits.
    """

    region: PredictionRegion
    observed: Integers

    @cached_property
    def within(self) -> bool:
        return bool(self._lies_between(self.region.lower, self.region.upper).all())

    @cached_property
    def borderline(self) -> bool:
        """Whether Monte Carlo error could flip the verdict."""
        reruns = self._lies_between(*self.region.rebuilt).all(axis=1)
        return bool((reruns != self.within).any())

    @cached_property
    def limits(self) -> tuple[GradeLimit, ...]:
        region = self.region
        inside = self._lies_between(region.lower, region.upper)
        rows = zip(list_limits(region), self.observed.tolist(), inside, self._tails, strict=True)
        return tuple(
            limit._replace(
                observed=count,
                side=None if is_inside else "below" if count < limit.lower else "above",
                tail_probability=float(tail),
            )
            for limit, count, is_inside, tail in rows
        )

    @property
    def _tails(self) -> Floats:
        spec = self.region.spec
        at_most, at_least = self.region.predictive.tails(self.observed)
        # Frequentist predictions run past 0 and the group size, where no count can lie.
        at_least = np.where(self.observed == 0, 1.0, at_least)
        at_most = np.where(self.observed == spec.future_size, 1.0, at_most)
        by_side = {"upper": at_least, "lower": at_most, "two-sided": np.minimum(at_most, at_least)}
        return by_side[spec.alternative]

    def _lies_between(self, lower: Floats, upper: Floats) -> Mask:
        return (lower <= self.observed) & (self.observed <= upper)


def build_record(region: PredictionRegion | None, judgement: Judgement | None) -> dict[str, Any]:
    """Return limits and a verdict as in the JSON. What is not given is None or empty."""
    spec, history = (region.spec, region.history) if region else (None, None)
    prior = region.method.prior if region else None
    limits = judgement.limits if judgement else list_limits(region) if region else ()
    return {
        "method": region and region.method.name,
        "prior": prior and prior.name,
        "prior_parameters": prior and prior.parameters,
        "level": spec and spec.level,
        "alternative": spec and spec.alternative,
        "judge": list(spec.judge if spec else ()),
        "future_size": spec and spec.future_size,
        "within": judgement and judgement.within,
        "borderline": judgement and judgement.borderline,
        "warnings": list(map(str, region.cautions if region else ())),
        "limits": [limit.to_dict() for limit in limits],
        "engine": region and region.engine,
        "seed": region and region.seed,
        "draws": region and region.draws,
        "diagnostics": region and region.diagnostics and region.diagnostics.to_dict(),
        "estimates": region and region.estimates and region.estimates.to_dict(),
        "groups": history and len(history.groups),
        "source": history and history.source and history.source.to_dict(),
        "versions": region and dict(region.versions),
        "model": region and region.model,
        "model_reason": region and region.model_reason,
        "scale": spec and spec.scale,
        "stretch": region and region.stretch and region.stretch._asdict(),
        "future_group": region and future_record(region.history.structure, region.spec.future_size),
        "affected_litters": None,
    }
