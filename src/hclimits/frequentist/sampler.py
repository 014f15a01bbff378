"""Many Dirichlet-multinomial draws from one set of parameters, quickly.

Given the categories before it, a category's count is beta-binomial. Those
distributions are tabulated once and then sampled by look-up. The tables grow with
the square of the group size, so large groups draw gamma and binomial variates instead.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hclimits._utils.arrays import Floats, Integers
from hclimits.stats.distribution import draw_counts

_LARGEST_TABULATED = 1000
# A table entry costs about a sixth of a direct draw.
_ENTRIES_PER_DRAW = 6
_BLOCK = 2**15


class Sampler:
    """Draws for groups of one size, by the route that is cheapest for `planned` draws."""

    def __init__(self, size: int, pi: Floats, theta: float, planned: int) -> None:
        self.size, self.pi, self.theta = size, pi, theta
        if size <= _LARGEST_TABULATED and size**2 <= _ENTRIES_PER_DRAW * planned:
            tabulated = len(pi) - 1
        else:
            tabulated = int(size <= planned)  # the first category needs just one row
        self.tables = [
            _LookupTable(size if c == 0 else 0, size, pi[c], pi[c + 1 :].sum(), theta, planned)
            for c in range(tabulated)
        ]

    def fill(self, rng: np.random.Generator, out: Integers) -> None:
        """Fill `out`, which has one row per category, with a draw in each column."""
        for start in range(0, out.shape[1], _BLOCK):
            block = out[:, start : start + _BLOCK]
            remaining = np.full(block.shape[1], self.size, dtype=np.int32)
            for row, table in zip(block, self.tables, strict=False):
                row[:] = drawn = table.draw(rng, remaining)
                remaining -= drawn
            rest = self.pi[len(self.tables) :]
            if len(rest) == 1:
                block[-1] = remaining
            else:
                # Passing the shares as they are keeps each one's Dirichlet parameter.
                block[len(self.tables) :] = draw_counts(
                    rng, remaining, rest / rest.sum(), self.theta / rest.sum(), len(remaining)
                )


class _LookupTable:
    """Beta-binomial distributions for every number of trials from `fewest` to `most`.

    The unit interval is cut into cells. A cell that lies within one count's probability
    gives that count at once; the few others are settled against the exact distribution.
    """

    def __init__(
        self, fewest: int, most: int, share: float, rest: float, theta: float, planned: int
    ) -> None:
        self.fewest, self.width = fewest, most + 1
        rows = most - fewest + 1
        self.bits = int(np.clip(np.log2(np.sqrt(400 * planned * most**0.5 / rows)), 4, 16))
        cumulative = _beta_binomial(fewest, most, share, rest, theta).cumsum(axis=1)
        cumulative *= (1 << self.bits) / cumulative[:, -1:]
        # One rising sequence through all rows, in units of cells.
        np.minimum(cumulative, 1 << self.bits, out=cumulative)
        cumulative[np.arange(rows), np.arange(fewest, most + 1)] = 1 << self.bits
        cumulative += (np.arange(rows) << self.bits)[:, None]
        steps = np.flatnonzero(np.diff(cumulative.ravel(), prepend=0) > 0)
        self.ends = cumulative.ravel()[steps]
        self.counts: Integers = (steps % self.width).astype(np.int16 if most < 2**15 else np.int32)
        cells = self.ends.astype(np.intp)
        self.guide = self.counts.repeat(np.diff(cells, prepend=0))
        self.guide[cells[cells != self.ends]] = -1

    def draw(self, rng: np.random.Generator, trials: Integers) -> Integers:
        words = rng.bit_generator.random_raw((len(trials) + 3) // 4)
        cells = (trials - self.fewest if self.fewest else trials) << self.bits
        cells |= words.view(np.uint16)[: len(trials)] >> (16 - self.bits)
        drawn: Integers = self.guide.take(cells)
        unsettled = np.flatnonzero(drawn < 0)
        start = cells[unsettled]
        # Adding to a large cell number can round up into the next row.
        points = np.minimum(start + rng.random(len(start)), np.nextafter(start + 1.0, 0))
        drawn[unsettled] = self.counts[self.ends.searchsorted(points, side="right")]
        return drawn


def _beta_binomial(fewest: int, most: int, share: float, rest: float, theta: float) -> Floats:
    """Probabilities of 0 to `most` successes (columns) by number of trials (rows)."""
    j = np.arange(most)
    terms = np.log((np.array([[share], [rest], [share + rest]]) + j * theta) / (j + 1))
    success, failure, either = np.hstack([np.zeros((3, 1)), terms.cumsum(axis=1)])
    padded = np.concatenate([failure[::-1], np.full(most, -np.inf)])
    logs = sliding_window_view(padded, most + 1)[most - fewest :: -1] + success
    logs -= either[fewest:, None]
    return np.asarray(np.exp(logs, out=np.zeros_like(logs), where=logs > -50))
