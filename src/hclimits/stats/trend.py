"""The exact permutation test for grades that rise or fall with dose.

The statistic is the sum over animals of the dose's rank times the grade's number, with the
controls and the unaffected at 0. With two grades, this is the exact Cochran-Armitage test.
Where many cases put the exact sum out of reach, a curve with its moments stands in.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln, ndtr

from hclimits._utils.arrays import Floats, Integers, Numbers
from hclimits._utils.seeds import stream
from hclimits.core.dose_counts import DoseCounts, GradeCounts
from hclimits.stats.p_values import DIRECTIONS, Attainable, Direction

# In additions. Four groups of 10 never need more, whatever their grades.
_MOST_WORK = 50_000_000
# With two grades the steps are coarse, and a curve fits less well. This takes a few seconds.
_MOST_EXACT_WORK = 1_000_000_000
_DEALS = 20_000
_CURVE_DEVIATIONS = np.linspace(40, -10, 1001)


class TrendTest(NamedTuple):
    p_value: float
    attainable: Attainable


TrendTests: TypeAlias = dict[Direction, TrendTest]


class _Totals(NamedTuple):
    """The doses or the grades: each one's number of animals and its score, the largest first."""

    sizes: tuple[int, ...]
    scores: tuple[int, ...]


def run_trend_tests(counts: DoseCounts) -> TrendTests:
    """Return the one-sided tests. Several series of doses get Bonferroni's correction."""
    if counts.litters:
        control, *doses = counts.litters
        ends = pairwise(accumulate(map(len, counts.series), initial=0))
        series = [_test_litters([control, *doses[start:stop]]) for start, stop in ends]
    else:
        series = [_test_series(np.array([counts.control, *doses])) for doses in counts.series]
    return {side: _join([tests[side] for tests in series]) for side in DIRECTIONS}


def find_least_p_value(counts: DoseCounts) -> float:
    """Return a quick lower bound of the p-values of one series, in either direction."""
    if not counts.litters:
        return _chance_of_table(np.array(counts.groups))
    means = [_find_mean_grades(group) for group in counts.litters]
    values = np.unique(np.concatenate(means))
    return _chance_of_table(np.array([(group[:, None] == values).sum(axis=0) for group in means]))


def _join(tests: Sequence[TrendTest]) -> TrendTest:
    if len(tests) == 1:
        return tests[0]
    values, chances = map(np.concatenate, zip(*(test.attainable for test in tests), strict=True))
    order = values.argsort()
    attainable = Attainable(np.minimum(len(tests) * values[order], 1), chances[order])
    return TrendTest(min(len(tests) * min(test.p_value for test in tests), 1.0), attainable)


def _chance_of_table(counts: Integers) -> float:
    """Return the chance of these very counts, with both margins fixed."""
    margins = gammaln(counts.sum(axis=0) + 1).sum() + gammaln(counts.sum(axis=1) + 1).sum()
    return math.exp(margins - gammaln(counts.sum() + 1) - gammaln(counts + 1).sum())


def _read_tails(values: Numbers, chances: Floats, observed: float) -> TrendTests:
    """Return both tests from the statistic's values, falling, and their chances."""

    def read(ordered: Floats, reached: int) -> TrendTest:
        tails = np.minimum(ordered.cumsum(), 1)
        tails[-1] = 1
        return TrendTest(float(tails[max(reached, 1) - 1]), Attainable(tails, ordered))

    return {
        "up": read(chances, int((values >= observed).sum())),
        "down": read(chances[::-1], int((values <= observed).sum())),
    }


def _test_series(counts: Integers) -> TrendTests:
    ranks, scores = map(np.arange, counts.shape)
    doses = _sum_by_score(counts.sum(axis=1), ranks)
    grades = _sum_by_score(counts.sum(axis=0), scores)
    cheaper = min((doses, grades), (grades, doses), key=lambda pair: _work(*pair))
    if _work(*cheaper) > (_MOST_WORK if len(grades.sizes) > 2 else _MOST_EXACT_WORK):
        return {"up": _test_by_moments(counts), "down": _test_by_moments(counts[::-1])}
    return _read_tails(*_null_distribution(*cheaper), int(ranks @ counts @ scores))


def _test_litters(groups: Sequence[Sequence[GradeCounts]]) -> TrendTests:
    """Litters are ranked by their mean grade, and dealt to the groups at random."""
    means = np.concatenate(list(map(_find_mean_grades, groups)))
    ranks = (means[:, None] > means).sum(axis=1) + (means[:, None] >= means).sum(axis=1)
    sums = _deal_litters(tuple(map(len, groups))) @ (ranks - ranks.min()).astype(np.float32)
    values, times = np.unique(sums, return_counts=True)
    return _read_tails(values[::-1], times[::-1] / len(sums), sums[0])


def _find_mean_grades(litters: Sequence[GradeCounts]) -> Floats:
    counts = np.array(litters)
    return np.asarray(counts @ np.arange(counts.shape[1]) / counts.sum(axis=1))


@lru_cache(maxsize=12)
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
    # The curve may end before the statistic does.
    tails[0] = max(tails[0], _chance_of_table(counts))
    values = np.unique(np.append(tails, 1))
    return TrendTest(float(tails[0]), Attainable(values, np.diff(values, prepend=0)))


def _sum_by_score(sizes: Integers, scores: Integers) -> _Totals:
    totals = np.bincount(scores, sizes).astype(int)
    order = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    return _Totals(tuple(totals[order].tolist()), tuple(order.tolist()))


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
