"""Letting the history check its own limits, as conformal prediction does.

Distances are taken from the predictive median on the arcsine scale. A limit's edge lies half
a count beyond it, so that a limit on the median itself can still be stretched.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Numbers
from hclimits.stats.builders import Bounds
from hclimits.stats.calibration import Calibration

# Each of K groups pulled the fit towards itself, so a new one lies 1 + this / K times as far out.
OWN_PULL = 2


class Span(NamedTuple):
    """The lower edge, the median and the upper edge, as angles by category."""

    lower: Floats
    median: Floats
    upper: Floats


def span_of(limits: Bounds, median: Floats, size: int) -> Span:
    edges = np.ceil(limits[0]) - 0.5, median, np.floor(limits[1]) + 0.5
    return Span(*(_angle(each, size) for each in edges))


def needed_factor(
    counts: Integers, sizes: Integers, spans: dict[int, Span], alpha: float
) -> tuple[float, int, int]:
    """The stretch that holds all but a share alpha of the groups, and the cell that sets it.

    `counts` has a row per group. Spans are interpolated for the sizes that have none.
    """
    known = np.array(sorted(spans, reverse=True))
    table = np.array([spans[size] for size in known]).reshape(len(known), -1)
    own = np.array([np.interp(sizes**-0.5, known**-0.5, column) for column in table.T])
    lower, median, upper = own.T.reshape(len(sizes), 3, -1).transpose(1, 0, 2)
    distance = _angle(counts, sizes[:, None]) - median
    # A side without a limit cannot be exceeded.
    above = distance / np.maximum(upper - median, 1e-9) * (upper < np.pi / 2 - 1e-9)
    below = -distance / np.maximum(median - lower, 1e-9) * (lower > 1e-9)
    factors = np.maximum(above, below)
    place = max(int(alpha * (len(sizes) + 1) + 1e-9), 1)
    group = int(np.argsort(-factors.max(axis=1), kind="stable")[min(place, len(sizes)) - 1])
    factor = float(factors[group].max()) * (1 + OWN_PULL / len(sizes))
    return max(factor, 1.0), group, int(factors[group].argmax())


def stretched(limits: Bounds, median: Floats, size: int, factor: float) -> Bounds:
    if factor == 1:
        return limits
    span = span_of(limits, median, size)
    lower, upper = (_count(span.median + factor * (end - span.median), size) for end in span[::2])
    return np.minimum(np.ceil(lower) + 0.0, limits[0]), np.maximum(np.floor(upper), limits[1])


@dataclass(frozen=True, eq=False)
class Stretched:
    """Predictive counts as stretched limits see them: an observation is drawn in instead."""

    plain: Calibration
    factor: float
    # The factors that the reruns behind `Calibration.rebuilt` would give.
    other_factors: Callable[[], list[float]]

    def limits(self) -> Bounds:
        return self._stretched(self.plain.limits, self.factor)

    def drawn_in(self, observed: Integers) -> Integers:
        """The counts that stand to the plain limits as these do to the stretched ones."""
        size, median = self.plain.spec.future_size, self.plain.median
        centre = _angle(median, size)
        counts = _count(centre + (_angle(observed, size) - centre) / self.factor, size)
        return np.where(counts > median, np.ceil(counts - 0.5), np.floor(counts + 0.5)).astype(int)

    def tails(self, observed: Integers) -> tuple[Floats, Floats]:
        return self.plain.tails(self.drawn_in(observed))

    def rebuilt(self) -> Bounds:
        reruns = zip(zip(*self.plain.rebuilt(), strict=True), self.other_factors(), strict=True)
        lower, upper = zip(*(self._stretched(*rerun) for rerun in reruns), strict=True)
        return np.array(lower), np.array(upper)

    def _stretched(self, limits: Bounds, factor: float) -> Bounds:
        spec = self.plain.spec
        lower, upper = stretched(limits, self.plain.median, spec.future_size, factor)
        return spec.clip_bound(lower), spec.clip_bound(upper)


def _angle(counts: Numbers, size: Integers | int) -> Floats:
    return np.asarray(np.arcsin(np.sqrt(np.clip((counts + 0.5) / (size + 1), 0, 1))))


def _count(angles: Floats, size: int) -> Floats:
    return np.asarray(np.sin(np.clip(angles, 0, np.pi / 2)) ** 2 * (size + 1) - 0.5)
