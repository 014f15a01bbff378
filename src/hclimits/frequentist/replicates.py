"""Studentised prediction residuals from the parametric bootstrap."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.progress import progress
from hclimits.frequentist.estimates import PointFit, Sums, moments, prediction_error
from hclimits.stats.distribution import draw_counts, theta_of

_LARGEST_TABULATED = 1000
# A table entry costs about a sixth of a direct draw.
_ENTRIES_PER_DRAW = 6
_BLOCK = 2**15
_BATCH_CELLS = 2**24
# Equal residuals reached by different arithmetic must tie when they are ranked.
_DECIMALS = 9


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


def generating_dispersion(phi: float, size: float) -> float:
    """The dispersion moved into the range that the Dirichlet-multinomial can produce."""
    phi = 1.01 if phi <= 1 else phi
    return 0.975 * size if phi >= size else phi


def residuals(rng: np.random.Generator, fit: PointFit, future_size: int, replicates: int) -> Floats:
    """One row per category and one column per replicate."""
    sizes, repeats = np.unique(fit.history.sizes, return_counts=True)
    design = list(zip(sizes.tolist(), repeats.tolist(), strict=True))
    batch = max(1, min(_BATCH_CELLS // fit.history.values.size, replicates))
    # Only this sampler is kept, since it also serves any historical groups of its size.
    kept = _make_sampler(fit, future_size, dict(design).get(future_size, 1) * batch)
    found = np.empty((len(fit.pi), replicates))
    with progress("Resampling", replicates) as advance:
        for start in range(0, replicates, batch):
            count = min(batch, replicates - start)
            sums = _simulated_sums(rng, fit, design, count, kept)
            future = np.empty((len(fit.pi), count), dtype=np.int32)
            kept.fill(rng, future)
            found[:, start : start + count] = studentise(future, sums, int(repeats.sum()))
            advance(count)
    return found


def studentise(future: Integers, sums: Sums, groups: int) -> Floats:
    size = int(future[:, 0].sum())
    total, pi, phi, _ = moments(sums, groups)
    error = future - size * pi
    error[np.abs(error) < 1e-9] = 0
    # Where a replicate's groups are all alike its sep is 0, and the residual 0 or infinite.
    with np.errstate(divide="ignore"):
        np.divide(error, prediction_error(pi, phi, total, size), out=error, where=error != 0)
    return error.round(_DECIMALS)


def _make_sampler(fit: PointFit, size: int, planned: int) -> Sampler:
    return Sampler(size, fit.pi, theta_of(generating_dispersion(fit.phi, size), size), planned)


def _simulated_sums(
    rng: np.random.Generator,
    fit: PointFit,
    design: list[tuple[int, int]],
    count: int,
    kept: Sampler,
) -> Sums:
    categories = len(fit.pi)
    groups = sum(repeats for _, repeats in design)
    # Room for the counts that are added to empty categories.
    tables = np.empty((categories, groups * count), np.min_scalar_type(design[-1][0] + 1))
    sums = Sums(*np.zeros((3, categories, count)))
    start = 0
    for size, repeats in design:
        block = tables[:, start : start + repeats * count]
        start += repeats * count
        sampler = kept if size == kept.size else _make_sampler(fit, size, repeats * count)
        sampler.fill(rng, block)
        wide = np.min_scalar_type(repeats * size**2)
        for category, row in enumerate(block):
            counts = row.reshape(repeats, count).astype(wide)
            total = counts.sum(axis=0, dtype=wide)
            sums.counts[category] += total
            sums.shares[category] += total / size
            sums.squares[category] += np.square(counts, out=counts).sum(axis=0, dtype=wide) / size
    _add_to_empty_categories(rng, tables.reshape(categories, groups, count), sums)
    return sums


def _add_to_empty_categories(rng: np.random.Generator, tables: Integers, sums: Sums) -> None:
    """Give each empty category one count, in a random group, and redo those replicates' sums."""
    affected = np.flatnonzero((sums.counts == 0).any(axis=0))
    if len(affected):
        patched = tables.take(affected, axis=2)
        category, replicate = np.nonzero(sums.counts[:, affected] == 0)
        patched[category, rng.integers(tables.shape[1], size=len(category)), replicate] = 1
        for whole, part in zip(sums, Sums.of(patched), strict=True):
            whole[:, affected] = part
