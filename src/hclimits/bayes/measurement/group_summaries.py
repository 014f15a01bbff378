"""From animals to what the model of effects needs: each group's mean and spread."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, erfcx, expit, gammaln, stdtr, zeta

from hclimits._utils.arrays import Floats, Integers
from hclimits.core.samples import Sample, Scale

_MOST_LENT_FREEDOM = 25
# This share of animals strays from its group, by a Cauchy of this many deviations.
_STRAY_SHARE, _STRAY_WIDTH = 0.003, 4.0
# A stray is named only at this p-value, since a study has thousands of values.
_ODD_P_VALUE = 1e-5
# The prior's slope on the baseline, and the degrees of freedom that it is worth.
_SLOPE, _SLOPE_FREEDOM = 0.6, 6


class Spread(NamedTuple):
    """A variance between animals, and the degrees of freedom that it is worth."""

    variance: float = 0.0
    freedom: float = 0.0


class GroupSummaries(NamedTuple):
    """Sizes, means and sums of squares, the control's first. A stray counts only in part."""

    sizes: Floats
    means: Floats
    squares: Floats
    lent: Spread
    odd_animals: tuple[str, ...] = ()

    @property
    def pooled(self) -> Spread:
        freedom = (self.sizes - 1).sum() + self.lent.freedom
        squares = self.squares.sum() + self.lent.variance * self.lent.freedom
        # Means hundreds of deviations apart would fall off the model's grid of shifts.
        return Spread(max(squares / freedom, (np.ptp(self.means) / 200) ** 2), freedom)


def lend_spread(history: Sequence[Sample], scale: Scale) -> Spread:
    """Return the history's usual variance, which is worth less the more its studies differ."""
    studies = [study for study in history if len(study) > 1 and not study.censoring.any()]
    if not studies:
        return Spread()
    values = np.concatenate([study.values for study in studies])
    members = _number_groups(studies)
    sizes, _, squares = _sum_up(scale.apply(values), members, np.ones(len(values)))
    variances = np.maximum(squares / (sizes - 1), _measure_rounding(values, scale))
    halves = (sizes - 1) / 2
    logs = np.log(variances) - digamma(halves) + np.log(halves)
    excess = logs.var(ddof=1) - zeta(2, halves).mean() if len(logs) > 1 else 0.0
    freedom = 1 / (1 / (sizes - 1).sum() + max(excess / 2, 1 / _MOST_LENT_FREEDOM))
    return Spread(float(np.exp(np.average(logs, weights=halves))), float(freedom))


def summarise_groups(samples: Sequence[Sample], scale: Scale, lent: Spread) -> GroupSummaries:
    """Return the summaries, having allowed for censoring, baselines, rounding and strays."""
    animals, members = Sample.pool(samples), _number_groups(samples)
    rounding = _measure_rounding(animals.values, scale)
    values = scale.apply(animals.values)
    unseen = np.zeros(len(samples))
    if animals.censoring.any():
        values, unseen = _fill_censored(values, animals.censoring, members, lent, rounding)
    if np.isfinite(animals.baselines).sum() > len(values) / 2:
        values, slope = _adjust_for_baselines(values, scale.apply(animals.baselines), members)
        lent = Spread(lent.variance * max(1 - slope**2, 0.25), lent.freedom / 2)
    weights, odd = _weigh_strays(values, members, unseen, lent, rounding)
    sizes, means, squares = _sum_up(values, members, weights)
    squares = np.maximum(squares + unseen, (sizes - 1) * rounding)
    return GroupSummaries(sizes, means, squares, lent, tuple(animals.animals[n] for n in odd))


def _number_groups(samples: Sequence[Sample]) -> Integers:
    return np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])


def _sum_up(values: Floats, members: Integers, weights: Floats) -> tuple[Floats, Floats, Floats]:
    sizes = np.asarray(np.bincount(members, weights), dtype=float)
    means = np.bincount(members, weights * values) / sizes
    squares = np.bincount(members, weights * (values - means[members]) ** 2)
    return sizes, means, np.asarray(squares, dtype=float)


def _measure_rounding(values: Floats, scale: Scale) -> float:
    """Return the variance that rounding can hide, which no group is taken to fall below."""
    widths = scale.apply(values + scale.step) - scale.apply(values)
    return max(float((widths**2).mean() / 12), 1e-24)


def _fill_censored(
    values: Floats, censoring: Integers, members: Integers, lent: Spread, rounding: float
) -> tuple[Floats, Floats]:
    """Return the values with the censored at their expectation, and each group's unseen squares."""
    filled, unseen = values, np.zeros(len(values))
    for _ in range(6):
        sizes, means, squares = _sum_up(filled, members, np.ones(len(values)))
        total = squares.sum() + unseen.sum() + lent.variance * lent.freedom
        variance = max(total / ((sizes - 1).sum() + lent.freedom), rounding)
        limits = censoring * (values - means[members]) / np.sqrt(variance)
        hazards = np.sqrt(2 / np.pi) / erfcx(limits / np.sqrt(2))
        filled = values + censoring * np.sqrt(variance) * (hazards - limits)
        unseen = variance * abs(censoring) * (1 - hazards * (hazards - limits))
    return filled, np.asarray(np.bincount(members, unseen), dtype=float)


def _adjust_for_baselines(
    values: Floats, baselines: Floats, members: Integers
) -> tuple[Floats, float]:
    """Return the values as if all animals had begun alike, and the slope on the baseline."""
    is_known = np.isfinite(baselines)
    baselines = np.where(is_known, baselines - baselines[is_known].mean(), 0)
    sizes, means, squares = _sum_up(baselines, members, np.ones(len(values)))
    if squares.sum() <= 1e-20 * (values**2).sum():
        return values, 0.0
    fitted = (baselines - means[members]) @ values / squares.sum()
    freedom = (sizes - 1).sum()
    shrunk = (freedom * fitted + _SLOPE_FREEDOM * _SLOPE) / (freedom + _SLOPE_FREEDOM)
    slope = float(np.clip(shrunk, 0, 1))
    return values - slope * baselines, slope


def _weigh_strays(
    values: Floats, members: Integers, unseen: Floats, lent: Spread, rounding: float
) -> tuple[Floats, Integers]:
    """Return how far each animal counts in its group, and those that plainly do not belong.

    Only the farthest of a group of three or more can stray. Two are a group that spreads more.
    """
    weights = np.ones(len(values))
    sizes, means, _ = _sum_up(values, members, weights)
    by_distance = np.lexsort((abs(values - means[members]), members))
    farthest = by_distance[sizes.cumsum().astype(int) - 1][sizes > 2]
    groups = members[farthest]
    weights[farthest] = 0
    sizes, means, squares = _sum_up(values, members, weights)
    squares += unseen
    gaps = (values[farthest] - means[groups]) ** 2 / (1 + 1 / sizes[groups])
    total = squares.sum() + lent.variance * lent.freedom
    total_freedom = (sizes - 1).sum() + lent.freedom
    # A group that spreads more is its own measure, or it would lose a tail and seem shifted.
    least = np.maximum(squares[groups] / (sizes[groups] - 1), rounding)
    # Each is judged with the others counted in as far as they belong, so that none masks another.
    kept = np.zeros(len(farthest))
    for _ in range(3):
        freedom = total_freedom + kept.sum() - kept
        variances = np.maximum((total + kept @ gaps - kept * gaps) / freedom, least)
        scores = gaps / variances
        usual = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(np.pi * freedom) / 2
        usual -= (freedom + 1) / 2 * np.log1p(scores / freedom)
        stray = np.log(_STRAY_SHARE * _STRAY_WIDTH / np.pi / (_STRAY_WIDTH**2 + scores))
        # The square takes a plain stray's pull on the mean to zero, however few the animals.
        kept = expit(usual - stray) ** 2
    weights[farthest] = kept
    return weights, farthest[2 * stdtr(freedom, -np.sqrt(scores)) < _ODD_P_VALUE]
