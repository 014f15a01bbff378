"""Studentised prediction residuals from the parametric bootstrap."""

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.progress import progress
from hclimits.frequentist.estimates import PointFit, Sums, moments, prediction_error
from hclimits.frequentist.sampler import Sampler
from hclimits.stats.distribution import theta_of

_BATCH_CELLS = 2**24
# Equal residuals reached by different arithmetic must tie when they are ranked.
_DECIMALS = 9


def generating_dispersion(phi: float, size: float) -> float:
    """The dispersion moved into the range that the Dirichlet-multinomial can produce."""
    phi = 1.01 if phi <= 1 else phi
    return 0.975 * size if phi >= size else phi


def residuals(rng: np.random.Generator, fit: PointFit, future_size: int, replicates: int) -> Floats:
    """One row per category and one column per replicate."""
    sizes, repeats = np.unique(fit.history.sizes, return_counts=True)
    design = list(zip(sizes.tolist(), repeats.tolist(), strict=True))
    batch = max(1, min(_BATCH_CELLS // fit.history.values.size, replicates))
    samplers = _Samplers(fit, keep=future_size)
    found = np.empty((len(fit.pi), replicates))
    with progress("Resampling", replicates) as advance:
        for start in range(0, replicates, batch):
            count = min(batch, replicates - start)
            sums = _simulated_sums(rng, samplers, design, count)
            future = np.empty((len(fit.pi), count), dtype=np.int32)
            samplers.of(future_size, count).fill(rng, future)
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


class _Samplers:
    """Makes a sampler per group size, and keeps only the one that is wanted twice."""

    def __init__(self, fit: PointFit, keep: int) -> None:
        self.fit, self.keep = fit, keep
        self.kept: Sampler | None = None

    def of(self, size: int, planned: int) -> Sampler:
        if size == self.keep and self.kept:
            return self.kept
        theta = theta_of(generating_dispersion(self.fit.phi, size), size)
        sampler = Sampler(size, self.fit.pi, theta, planned)
        if size == self.keep:
            self.kept = sampler
        return sampler


def _simulated_sums(
    rng: np.random.Generator, samplers: _Samplers, design: list[tuple[int, int]], count: int
) -> Sums:
    categories = len(samplers.fit.pi)
    groups = sum(repeats for _, repeats in design)
    # Room for the counts that are added to empty categories.
    tables = np.empty((categories, groups * count), np.min_scalar_type(design[-1][0] + 1))
    sums = Sums(*np.zeros((3, categories, count)))
    start = 0
    for size, repeats in design:
        block = tables[:, start : start + repeats * count]
        start += repeats * count
        samplers.of(size, repeats * count).fill(rng, block)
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
