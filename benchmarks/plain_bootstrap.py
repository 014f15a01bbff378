"""The baseline for the bootstrap: the same statistics in plain vectorised NumPy."""

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits.stats import builders


def plain_rank_limits(history: Integers, size: int, replicates: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(1)
    pi, phi, sep = _estimates(history, size)
    sizes = history.sum(axis=1)

    def draw(n: int, shape: tuple[int, ...]) -> Integers:
        bounded = min(max(float(phi), 1.01), 0.975 * n)
        return rng.multinomial(n, rng.dirichlet(pi * (n - bounded) / (bounded - 1), shape))

    if len(set(sizes)) == 1:
        tables = draw(sizes[0], (replicates, len(sizes)))
    else:
        tables = np.stack([draw(n, (replicates,)) for n in sizes], axis=1)
    replicate, category = np.nonzero(tables.sum(axis=1) == 0)
    tables[replicate, rng.integers(len(sizes), size=len(replicate)), category] = 1
    pi_again, _, sep_again = _estimates(tables, size)
    residuals = (draw(size, (replicates,)) - size * pi_again) / sep_again
    lower, upper = builders.rank(np.ascontiguousarray(residuals.T), 0.05, "two-sided")
    return np.clip(size * pi + lower * sep, 0, size), np.clip(size * pi + upper * sep, 0, size)


def _estimates(tables: Integers, size: int) -> tuple[Floats, Floats, Floats]:
    groups, categories = tables.shape[-2:]
    sizes = tables.sum(axis=-1, keepdims=True)
    total = sizes.sum(axis=-2)
    pi = tables.sum(axis=-2) / total
    expected = sizes * pi[..., None, :]
    relative = tables / expected - 1
    pearson = (relative**2 * expected).sum(axis=(-2, -1)) / ((groups - 1) * (categories - 1))
    phi = pearson / (1 + relative.sum(axis=(-2, -1)) / (groups * (categories - 1)))
    return pi, phi, np.sqrt(phi[..., None] * size * (1 + size / total) * pi * (1 - pi))
