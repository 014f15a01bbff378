"""Letting the history check its own limits, as conformal prediction does.

Each category's predictive distribution is made continuous, and stretched about its mean on the
arcsine scale. So the stretch changes smoothly with the history, and is the same at every level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from hclimits._utils.arrays import Floats, Integers, Numbers

# The history is checked against limits that leave this share of groups outside.
CHECK_ALPHA = 0.05
# Each of K groups pulled the fit towards itself, so a new one lies 1 + this / K times as far out.
OWN_PULL = 1.5
# Categories are often far out together, so m of them count as m to this power.
_OVERLAP = 0.8
# No count lies beyond the outermost edges, so their logits are set this far past their neighbours'.
_END_STEP = 2


@dataclass(frozen=True, eq=False)
class Margin:
    """One category's predictive distribution: the `chances` of rising `counts` of `size`.

    Between two counts lies an edge. The logit of the chance to lie above is known at each edge,
    and taken as linear in the angle from one edge to the next.
    """

    size: int
    counts: Integers
    chances: Floats
    mean: float
    angles: Floats
    logits: Floats

    @classmethod
    def from_chances(cls, counts: Integers, chances: Floats, size: int) -> "Margin":
        chances = np.maximum(chances / chances.sum(), 1e-300)
        inner = np.log(chances[:0:-1].cumsum()[::-1]) - np.log(chances[:-1].cumsum())
        first, last = max(inner[0], 0) + _END_STEP, min(inner[-1], 0) - _END_STEP
        angles = _angle(np.concatenate([counts - 0.5, counts[-1:] + 0.5]), size)
        logits = np.concatenate([[first], inner, [last]])
        return cls(size, counts, chances, float(counts @ chances), angles, logits)

    @classmethod
    def from_draws(cls, draws: Integers, size: int) -> "Margin":
        """The counts just beyond the draws are rare, not impossible: each gets half a draw."""
        counts, tally = np.unique(draws, return_counts=True)
        counts, weights = np.r_[counts[0] - 1, counts, counts[-1] + 1], np.r_[0.5, tally, 0.5]
        possible = (counts >= 0) & (counts <= size)
        return cls.from_chances(counts[possible], weights[possible], size)

    def compute_tails(self, factor: float) -> tuple[Floats, Floats]:
        """Once stretched, the chances of at most and of at least each count from 0 to `size`."""
        edges = self._scale_angles(_inner_edges(self.size), 1 / factor)
        logits = np.interp(edges, self.angles, self.logits)
        return np.concatenate([expit(-logits), [1]]), np.concatenate([[1], expit(logits)])

    def stretch_draws(self, draws: Integers, factor: float, jitter: Floats) -> Integers:
        """Each draw moves to the same quantile of the stretched distribution.

        `jitter`, uniform from 0 to 1, places a draw between the edges of its count.
        """
        place = self.counts.searchsorted(draws)
        below = self.chances.cumsum()[place] - jitter * self.chances[place]
        angles = self.find_angle(1 - below.clip(1e-15, 1 - 1e-15))
        moved = np.sin(self._scale_angles(angles, factor).clip(0, np.pi / 2)) ** 2
        return np.asarray((moved * (self.size + 1)).astype(draws.dtype).clip(0, self.size))

    def find_angle(self, chance_above: Floats) -> Floats:
        return np.asarray(np.interp(-logit(chance_above), -self.logits, self.angles))

    @cached_property
    def _centre(self) -> float:
        return math.asin(math.sqrt((self.mean + 0.5) / (self.size + 1)))

    def _scale_angles(self, angles: Floats, factor: float) -> Floats:
        return np.asarray(self._centre + factor * (angles - self._centre))


class Span(NamedTuple):
    """The lower limit, the mean and the upper limit, as angles by category."""

    lower: Floats
    centre: Floats
    upper: Floats


def find_span(margins: Sequence[Margin], alternative: str, factor: float = 1) -> Span:
    """Continuous limits that share CHECK_ALPHA as the rank builder would, once stretched."""
    size, means = margins[0].size, np.array([margin.mean for margin in margins])
    tails = np.array([margin.compute_tails(factor) for margin in margins])
    sides = {"lower": [tails[:, 0, ::-1]], "upper": [tails[:, 1]]}
    outwards = np.vstack(sides.get(alternative, [*sides["lower"], *sides["upper"]]))
    # A side takes less than a share if its first step is rare, or even its last count is common.
    first, last = np.minimum(outwards[:, [1, -1]] / [CHECK_ALPHA, CHECK_ALPHA / 2], 1).T
    tail = CHECK_ALPHA / max(first @ (1 - last), 1) ** _OVERLAP
    lower, upper = np.array([margin.find_angle(np.array([1 - tail, tail])) for margin in margins]).T
    # A limit that lay on the mean could not be stretched.
    least, centre, most = _angle(means + np.array([[-0.5], [0], [0.5]]), size)
    return Span(np.minimum(lower, least), centre, np.maximum(upper, most))


def can_stretch(counts: Integers, alternative: str) -> bool:
    """Return whether `find_factor` could exceed 1: one animal alone never stretches a limit."""
    return alternative != "upper" or bool(counts.max() > 1)


def find_factor(
    counts: Integers, sizes: Integers, spans: dict[int, Span], alternative: str
) -> tuple[float, int, int]:
    """The stretch that holds all but CHECK_ALPHA of the groups, and the cell that sets it.

    `counts` has a row per group. Spans are interpolated for the sizes that have none.
    """
    known = np.array(sorted(spans, reverse=True))
    table = np.array([spans[size] for size in known]).reshape(len(known), -1)
    by_group = np.array([np.interp(sizes**-0.5, known**-0.5, column) for column in table.T])
    lower, centre, upper = by_group.T.reshape(len(sizes), 3, -1).transpose(1, 0, 2)
    size, factors = sizes[:, None], np.zeros(counts.shape)
    # A count is held if its inner edge is. One animal says nothing of how studies vary.
    if alternative != "lower":
        above = (_angle(counts - 0.5, size) - centre) / np.maximum(upper - centre, 1e-9)
        factors = np.maximum(factors, np.where(counts > 1, above, 0))
    if alternative != "upper":
        below = (centre - _angle(counts + 0.5, size)) / np.maximum(centre - lower, 1e-9)
        factors = np.maximum(factors, np.where(size - counts > 1, below, 0))
    worst = factors.max(axis=1)
    order = np.argsort(-worst, kind="stable")
    place = max(CHECK_ALPHA * (len(sizes) + 1), 1) - 1
    factor = np.interp(place, np.arange(len(sizes)), worst[order]) * (1 + OWN_PULL / len(sizes))
    group = int(order[int(place + 1e-9)])
    return max(float(factor), 1.0), group, int(factors[group].argmax())


@lru_cache(maxsize=16)
def _inner_edges(size: int) -> Floats:
    """Return the angle between each count of `size` and the next."""
    return _angle(np.arange(size) + 0.5, size)


def _angle(counts: Numbers, size: Integers | int) -> Floats:
    return np.asarray(np.arcsin(np.sqrt(np.minimum(np.maximum((counts + 0.5) / (size + 1), 0), 1))))
