"""The exact permutation test for grades that rise with dose.

The statistic is the sum over animals of the dose's rank times the grade's number, with the
controls and the unaffected at 0. With two grades, this is the exact Cochran-Armitage test.
Where groups of thousands put the exact sum out of reach, a curve with its moments stands in.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln, ndtr

from hclimits._utils.arrays import Floats, Integers, Numbers
from hclimits._utils.seeds import stream
from hclimits.core.dose_counts import DoseCounts, GradeCounts
from hclimits.stats.p_values import Attainable

# In additions. Four groups of 10 never need more, whatever their grades.
_MOST_WORK = 50_000_000
# Two grades cannot be merged further. This much takes a few seconds.
_MOST_EXACT_WORK = 1_000_000_000
_DEALS = 20_000
_CURVE_DEVIATIONS = np.linspace(40, -10, 1001)


class TrendTest(NamedTuple):
    p_value: float
    attainable: Attainable


class _Totals(NamedTuple):
    """The doses or the grades: each one's number of animals and its score, the largest first."""

    sizes: tuple[int, ...]
    scores: tuple[int, ...]


def run_trend_test(counts: DoseCounts) -> TrendTest:
    """Each series of doses is tested against the controls, with Bonferroni's correction."""
    if counts.litters:
        control, *doses = counts.litters
        ends = pairwise(accumulate(map(len, counts.series), initial=0))
        tests = [_test_litters([control, *doses[start:stop]]) for start, stop in ends]
    else:
        tests = [_test_series(np.array([counts.control, *doses])) for doses in counts.series]
    values, chances = map(np.concatenate, zip(*(each.attainable for each in tests), strict=True))
    order = values.argsort()
    attainable = Attainable(np.minimum(len(tests) * values[order], 1), chances[order])
    return TrendTest(min(len(tests) * min(each.p_value for each in tests), 1.0), attainable)


def _test_series(counts: Integers) -> TrendTest:
    ranks, pooled = np.arange(len(counts)), counts.sum(axis=0)
    doses = _sum_by_score(counts.sum(axis=1), ranks)
    scores: Integers = np.arange(len(pooled))
    while True:
        grades = _sum_by_score(pooled, scores)
        cheaper = min((doses, grades), (grades, doses), key=lambda pair: _work(*pair))
        if len(grades.sizes) <= 2 or _work(*cheaper) <= _MOST_WORK:
            break
        # Merging looks at the pooled counts alone, so the test stays exact.
        scores = _merge_grades(pooled, scores)
    if _work(*cheaper) > _MOST_EXACT_WORK:
        return _test_by_moments(counts)
    values, chances = _null_distribution(*cheaper)
    tails = np.minimum(chances.cumsum(), 1)
    tails[-1] = 1
    reached = max(int((values >= ranks @ counts @ scores).sum()), 1)
    return TrendTest(float(tails[reached - 1]), Attainable(tails, chances))


def _test_litters(groups: Sequence[Sequence[GradeCounts]]) -> TrendTest:
    """Litters are ranked by their mean grade, and dealt to the groups at random."""
    litters = np.vstack(groups)
    means = litters @ np.arange(litters.shape[1]) / litters.sum(axis=1)
    ranks = (means[:, None] > means).sum(axis=1) + (means[:, None] >= means).sum(axis=1)
    sums = _deal_litters(tuple(map(len, groups))) @ (ranks - ranks.min()).astype(np.float32)
    values, times = np.unique(-sums, return_counts=True)
    tails = times.cumsum() / len(sums)
    return TrendTest(float(tails[values == -sums[0]][0]), Attainable(tails, times / len(sums)))


@lru_cache(maxsize=4)
def _deal_litters(sizes: tuple[int, ...]) -> Numbers:
    """Return each litter's rank of dose: as it is, and then in fixed random orders."""
    doses = np.tile(np.arange(len(sizes), dtype=np.float32).repeat(sizes), (_DEALS, 1))
    stream(0, "litters").permuted(doses[1:], axis=1, out=doses[1:])
    return doses


def _test_by_moments(counts: Integers) -> TrendTest:
    """Pearson's type III curve with the statistic's exact mean, variance and skewness."""
    total, margins = float(counts.sum()), (counts.sum(axis=1), counts.sum(axis=0))
    centred = [np.arange(len(n)) - np.arange(len(n)) @ n / total for n in margins]
    squares, cubes = (
        math.prod(n @ x**power for n, x in zip(margins, centred, strict=True)) for power in (2, 3)
    )
    # The statistic moves in steps, hence Sheppard's correction and that for continuity.
    step = math.prod(int(np.gcd.reduce(np.diff(np.flatnonzero(n)))) for n in margins)
    sd = math.sqrt(squares / (total - 1) - step**2 / 12)
    skewness = float(total * cubes / ((total - 1) * (total - 2)) / sd**3)
    z = np.append((centred[0] @ counts @ centred[1] - step / 2) / sd, _CURVE_DEVIATIONS)
    if abs(skewness) < 1e-4:
        tails = ndtr(-z)
    else:
        shape, tail = 4 / skewness**2, gammaincc if skewness > 0 else gammainc
        tails = tail(shape, np.maximum(shape + 2 * z / skewness, 0))
    values = np.unique(np.append(tails, 1))
    return TrendTest(float(tails[0]), Attainable(values, np.diff(values, prepend=0)))


def _sum_by_score(sizes: Integers, scores: Integers) -> _Totals:
    totals = np.bincount(scores, sizes).astype(int)
    order = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    return _Totals(tuple(totals[order].tolist()), tuple(order.tolist()))


def _merge_grades(pooled: Integers, scores: Integers) -> Integers:
    """Give one score to the two neighbouring grades whose difference carries least variance."""
    totals = np.bincount(scores, pooled)
    seen = np.flatnonzero(totals)
    loss = np.diff(seen) ** 2 / (1 / totals[seen[:-1]] + 1 / totals[seen[1:]])
    lower, upper = seen[loss.argmin() :][:2]
    merged = np.where(scores >= upper, scores - (upper - lower), np.minimum(scores, lower))
    return np.asarray(merged)


def _work(rows: _Totals, columns: _Totals) -> int:
    animals = sum(rows.sizes[1:])
    states = math.prod(min(size, animals) + 1 for size in columns.sizes[1:])
    steps = sum(n * abs(score - rows.scores[0]) for n, score in zip(*rows, strict=True))
    width = steps * (max(columns.scores) - min(columns.scores)) // 2 + 1
    # Each array operation costs about as much again as 3,000 additions.
    return animals * len(columns.sizes) * (states * width + 3000)


@lru_cache(maxsize=4096)
def _null_distribution(rows: _Totals, columns: _Totals) -> tuple[Integers, Floats]:
    """The statistic's values, falling, and their chances with both margins fixed.

    The rows' animals are put into columns one by one, keeping the chance of each sum and of
    how many each column holds. The largest of either margin takes what is left.
    """
    animals, sizes = sum(rows.sizes[1:]), np.array(columns.sizes)
    shape = np.minimum(sizes[1:], animals) + 1
    # Any shares will do, if they are near enough to the columns' to keep the numbers in range.
    scores, ratios = np.array(columns.scores), 2 ** np.log2(sizes / sizes[0]).round()
    least, shares = rows.scores[0] * int(sizes @ scores), ratios / ratios.sum()
    table = np.ones((1,) * len(sizes))
    for weight in np.repeat(np.subtract(rows.scores, rows.scores[0]), rows.sizes)[rows.sizes[0] :]:
        gains = weight * scores - (weight * scores).min()
        least += (weight * scores).min()
        # The sums lie along the last axis, since it is the longest.
        grown = np.zeros(
            (*np.minimum(np.add(table.shape[:-1], 1), shape), table.shape[-1] + gains.max())
        )
        for column, gain in enumerate(gains):
            starts = *(axis == column for axis in range(1, table.ndim)), gain
            target = grown[*(slice(n, n + m) for n, m in zip(starts, table.shape, strict=True))]
            part = table[*map(slice, target.shape)]
            target += part if ratios[column] == 1 else ratios[column] * part
        table = grown
        table *= shares[0]
    # The animals were drawn with replacement. These weights turn that into drawing without.
    held = np.indices(shape).reshape(len(shape), table[..., 0].size)
    held = np.vstack([animals - held.sum(axis=0), held])
    log_weights = -gammaln(np.maximum(sizes[:, None] - held, -1) + 1).sum(axis=0)
    log_weights = np.where(held[0] < 0, -np.inf, log_weights - np.log(shares) @ held)
    chances = np.exp(log_weights - log_weights.max()) @ table.reshape(-1, table.shape[-1])
    possible = np.flatnonzero(chances)[::-1]
    return least + possible, chances[possible] / chances.sum()
