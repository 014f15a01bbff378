"""P-values of discrete tests: for all categories at once, and adjusted over many tests."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import gammaln, softmax

from hclimits._utils.arrays import Floats, Integers

Direction: TypeAlias = Literal["up", "down"]
DIRECTIONS: tuple[Direction, ...] = ("up", "down")
# A count enters the p-value gradually, as its mid-tail passes within this factor of the cut.
_SMOOTHING = 1.25
# The overlap of rarer events is taken from events of this many draws, in the same proportions,
# or of this share of the draws if that is fewer.
_OVERLAP_EVENT_DRAWS, _OVERLAP_EVENT_SHARE = 150, 0.025
_MOST_OVERLAPS = 128
_RARE_SHARE = 0.03
_SHUFFLES = 1_999


class Attainable(NamedTuple):
    """The p-values that a test can give, rising, and the chance of each if nothing has changed."""

    values: Floats
    chances: Floats

    def chance_of_at_most(self, p: float) -> float:
        return float(self.chances[self.values <= p].sum())


class RankTest:
    """The least alpha at which the rank builder's box excludes a count, without its noise.

    That is the chance that a new group is further out, in any category, than the count is in its
    own. Each category's part comes from its tail. Draws only tell how far the parts overlap.

    Parameters
    ----------
    tails
        A row for each category and side: the chance of each count or one further out. It falls
        from 1 along the row.
    draws
        Simulated groups, a column each, in the same rows: greater is further out.

    Attributes
    ----------
    p_values
        For each cell of `tails`. A group's p-value is the least of its cells'.
    """

    def __init__(self, tails: Floats, draws: Integers) -> None:
        self._places = _rank_from_outside(draws)
        cuts, cells = np.unique(tails, return_inverse=True)
        further = np.array([_chance_further_out(row, cuts) for row in tails])
        p_values = np.maximum.accumulate(self._unite(further).clip(cuts, 1))
        self.p_values = p_values[cells].reshape(tails.shape)
        values = np.unique(p_values)
        reached = [
            np.append(0, row[::-1])[row_p_values[::-1].searchsorted(values, side="right")]
            for row, row_p_values in zip(tails, self.p_values, strict=True)
        ]
        at_most = np.maximum.accumulate(np.minimum(self._unite(np.array(reached)), values))
        self.attainable = Attainable(values, np.diff(at_most, prepend=0))

    def _unite(self, chances: Floats) -> Floats:
        """For each column, the chance of any of its events, which are the rows' tails."""
        largest, total = chances.max(axis=0), self._places.shape[1]
        columns = np.arange(chances.shape[1])
        some = columns[:: -(-len(columns) // _MOST_OVERLAPS)]
        fewest = min(_OVERLAP_EVENT_DRAWS, _OVERLAP_EVENT_SHARE * total)
        scale = np.maximum(total, fewest / np.maximum(largest[some], 1e-300))
        sizes = np.rint(chances[:, some] * scale).clip(0, total).astype(self._places.dtype)
        # The share of the lesser events that is not part of a greater one.
        added = _count_in_any(self._places, sizes) - sizes.max(axis=0)
        apart = added / np.maximum(sizes.sum(axis=0, dtype=int) - sizes.max(axis=0), 1)
        lesser = chances.sum(axis=0) - largest
        return np.asarray(largest + np.interp(columns, some, apart) * lesser)


def _count_in_any(places: Integers, sizes: Integers) -> Integers:
    """For each column of `sizes`, count the draws that are among the outermost so many of a row."""
    counts = np.full(sizes.shape[1], places.shape[1])
    # Most events are rare, and only the draws that any of them holds need be looked at.
    largest = sizes.max(axis=0)
    is_rare = largest <= _RARE_SHARE * places.shape[1]
    for columns in (is_rare, ~is_rare & (largest < places.shape[1])):
        if columns.any():
            near = places.compress(places.min(axis=0) < largest[columns].max(), axis=1)
            outside = np.zeros((columns.sum(), near.shape[1]), dtype=bool)
            for row, size in zip(near, sizes[:, columns], strict=True):
                outside |= row < size[:, None]
            # Eight draws to a byte are counted several times faster.
            counts[columns] = np.bitwise_count(np.packbits(outside, axis=1)).sum(axis=1)
    return counts


def _rank_from_outside(draws: Integers) -> Integers:
    """Ties keep the draws' order in every row, so that nested events stay nested."""
    places = np.empty(draws.shape, dtype=np.min_scalar_type(draws.shape[1]))
    rising = np.arange(draws.shape[1], dtype=places.dtype)
    for ranks, row in zip(places, draws, strict=True):
        inward = row.max() - row
        # NumPy sorts small integers several times faster.
        order = inward.astype(np.min_scalar_type(inward.max())).argsort(kind="stable")
        ranks[order] = rising
    return places


def _chance_further_out(tail: Floats, cuts: Floats) -> Floats:
    """For each cut, the chance of the counts whose mid-tail lies under it."""
    with_count = tail[::-1]
    without = np.append(0, with_count[:-1])
    middle = (with_count + without) / 2
    ramp = np.maximum(middle / _SMOOTHING, without), np.minimum(middle * _SMOOTHING, with_count)
    heights = np.column_stack([without, with_count]).ravel()
    return np.asarray(np.interp(cuts, np.column_stack(ramp).ravel(), heights))


def adjust_p_values(p_values: Floats, tests: Sequence[Attainable]) -> Floats:
    """Benjamini and Hochberg's adjustment for discrete tests (Heyse, 2011).

    Replaces m·p by the expected number of null p-values at or below p, so a test that cannot
    reach a p-value costs the others nothing. `tests` has all that the p-values were chosen from,
    so both directions wherever the data chose one.
    """
    if not len(p_values):
        return p_values
    values, chances = (np.concatenate(part) for part in zip(*tests, strict=True))
    rising, order = np.argsort(values), np.argsort(p_values)
    reached = values[rising].searchsorted(p_values[order], side="right")
    by_chance = np.append(0, chances[rising].cumsum())[reached]
    rates = by_chance / np.arange(1, len(order) + 1)
    result = np.empty(len(order))
    result[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return np.asarray(result.clip(p_values, 1))


def chance_of_at_least(count: int, rates: Sequence[float]) -> float:
    """The chance that `count` or more independent verdicts are outside, each at its own rate.

    Limits on counts are passed less often than their level allows, so the rates are those that
    they attain. The number outside is then Poisson-binomial.
    """
    if count < 1:
        return 1.0
    # The chances of 0, 1, ... outside so far; the last entry gathers `count` or more.
    chances = np.append(1.0, np.zeros(count))
    for rate in rates:
        moving = rate * chances[:-1]
        chances[:-1] -= moving
        chances[1:] += moving
    return float(chances[-1])


def run_fisher_test(one: tuple[int, int], other: tuple[int, int]) -> float:
    """Return the two-sided exact p-value for two groups, each as affected and examined."""
    total = one[0] + other[0]
    first = np.arange(total + 1)
    cells = first, one[1] - first, total - first, other[1] - total + first
    # Importing scipy.stats would add a fifth to a review's time. A negative cell gives -inf.
    logs = -np.sum(gammaln(np.array(cells) + 1.0), axis=0)
    return min(float(softmax(logs)[logs <= logs[one[0]] + 1e-7].sum()), 1.0)


def run_dispersion_test(
    affected: Integers, sizes: Integers, rng: np.random.Generator
) -> tuple[float, float]:
    """Return Pearson's dispersion, and its p-value if the affected fell on the groups by chance."""
    share, total = affected.sum() / sizes.sum(), int(affected.sum())
    drawn = rng.multivariate_hypergeometric(
        sizes, total, _SHUFFLES, "count" if total < 2 * len(sizes) else "marginals"
    )
    pearson = (np.vstack([affected, drawn]) - sizes * share) ** 2 @ (
        1 / (sizes * share * (1 - share))
    )
    return float(pearson[0] / (len(sizes) - 1)), float((pearson >= pearson[0] - 1e-9).mean())
