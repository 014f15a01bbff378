"""From draws to simultaneous bounds.

Every builder takes draws with one row per category, and returns each row's lower
and upper bound. For one-sided limits all of alpha goes to the side asked for,
and the other bound means nothing. Bounds are exact order statistics, so the box
holds at least 1 - alpha of the draws.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Numbers

Bounds: TypeAlias = tuple[Floats, Floats]
Builder: TypeAlias = Callable[[Numbers, float, str], Bounds]


def marginal(draws: Numbers, alpha: float, alternative: str) -> Bounds:
    """Each category's own quantiles, with alpha split evenly over all tails."""
    tails = len(draws) * (2 if alternative == "two-sided" else 1)
    return _trimmed(draws, _allowed_outside(draws.shape[1], alpha / tails))


def symmetric(draws: Numbers, alpha: float, alternative: str) -> Bounds:
    """One distance from zero for all categories and both sides."""
    distance = _upper_quantile(_worst(draws.max(axis=0), -draws.min(axis=0), alternative), alpha)
    return np.full(len(draws), -distance), np.full(len(draws), distance)


def asymmetric(draws: Numbers, alpha: float, alternative: str) -> Bounds:
    """One distance below zero and another above, each shared by all categories."""
    tail = alpha / 2 if alternative == "two-sided" else alpha
    below = _upper_quantile(-draws.min(axis=0), tail)
    above = _upper_quantile(draws.max(axis=0), tail)
    return np.full(len(draws), -below), np.full(len(draws), above)


def mean(draws: Numbers, alpha: float, alternative: str) -> Bounds:
    """The mean, plus and minus one multiple of each category's standard deviation."""
    centre, spread = draws.mean(axis=1), draws.std(axis=1)
    standardised = draws - centre[:, None]
    standardised /= np.where(spread > 0, spread, 1)[:, None]
    lower, upper = symmetric(standardised, alpha, alternative)
    return centre + lower * spread, centre + upper * spread


def rank(draws: Numbers, alpha: float, alternative: str) -> Bounds:
    """The box of Besag and others (1995): drop the draws whose most extreme rank is worst."""
    total = draws.shape[1]
    worst = np.zeros(total, dtype=np.int32)
    for row in draws:
        ranks, index = _distinct_ranks(row)
        # Half a rank, from a tie, is dropped: the box ends on a draw.
        extremeness = _worst(ranks, total + 1 - ranks, alternative).astype(np.int32)
        np.maximum(worst, extremeness.take(index), out=worst)
    return _trimmed(draws, total - int(_upper_quantile(worst, alpha)))


# How each builder is described in a report.
WORDING: dict[Builder, str] = {
    rank: "from the ranks of the {draws} (Besag and others, 1995)",
    marginal: "as Bonferroni-adjusted quantiles of the {draws}",
    mean: "from the largest standardised deviation of the {draws} from their mean",
    symmetric: "with one multiplier, calibrated on the {draws}",
    asymmetric: "with a lower and an upper multiplier, calibrated on the {draws}",
}


def average_ranks(values: Numbers) -> Floats:
    """Ranks from 1, ties sharing their mean; SciPy's is slow to import and to run on counts."""
    ranks, index = _distinct_ranks(values)
    return ranks.take(index)


def _distinct_ranks(values: Numbers) -> tuple[Floats, Integers]:
    """The average rank of each distinct value, and each value's index into those."""
    if _are_small_counts(values):
        index = values.astype(np.intp)
        tally = np.bincount(index)
    else:
        _, index, tally = np.unique(values, return_inverse=True, return_counts=True)
    return tally.cumsum() - (tally - 1) / 2, index


def _worst(above: Numbers, below: Numbers, alternative: str) -> Numbers:
    if alternative == "two-sided":
        return np.asarray(np.maximum(above, below))
    return above if alternative == "upper" else below


def _allowed_outside(total: int, share: float) -> int:
    # 1 - 0.9 is just under 0.1 in floating point, which must not cost a draw.
    return min(math.floor(total * share + 1e-7), total - 1)


def _upper_quantile(values: Numbers, tail: float) -> float:
    position = len(values) - 1 - _allowed_outside(len(values), tail)
    return float(np.partition(values, position)[position])


def _trimmed(draws: Numbers, outside: int) -> Bounds:
    """Each row's extremes once `outside` draws are dropped from either end."""
    positions = [outside, draws.shape[1] - 1 - outside]
    ends = np.empty((2, len(draws)))
    for category, row in enumerate(draws):
        if _are_small_counts(row):
            ends[:, category] = np.bincount(row).cumsum().searchsorted(positions, side="right")
        else:
            ends[:, category] = [np.partition(row, at)[at] for at in positions]
    return ends[0], ends[1]


def _are_small_counts(values: Numbers) -> bool:
    """Whether tallying the values is quicker than sorting them."""
    return values.dtype.kind == "i" and values.min() >= 0 and values.max() <= 4 * len(values)
