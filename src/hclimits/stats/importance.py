"""Importance weights: their diagnostics, resampling, and evenly spread points to weight."""

import numpy as np

from hclimits._utils.arrays import Floats, Integers


def effective_size(weights: Floats) -> float:
    """The number of equally weighted draws that weights summing to 1 are worth."""
    return float(1 / (weights @ weights))


def pareto_k(weights: Floats) -> float:
    """The shape of the weights' tail (Vehtari and others, 2024), by Zhang and Stephens (2009).

    It equals that of arviz_stats, whose import would add a third to a review's time.
    """
    count = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    largest = np.sort(weights)[-count - 1 :]
    excess = largest[1:] - largest[0]
    if (quartile := excess[int(count / 4 + 0.5) - 1]) <= 1e-100 * excess[-1]:
        return np.inf
    grid = 30 + int(np.sqrt(count))
    rates = 1 / excess[-1] + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    log_likelihoods = count * (np.log(-rates / shapes) - shapes - 1)
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max())
    rate = rates @ likelihoods / likelihoods.sum()
    # A weak prior of ten weights draws the estimate towards 0.5.
    return float((np.log1p(-rate * excess).sum() + 5) / (count + 10))


def resample(weights: Floats, count: int) -> Integers:
    """Indices of `count` draws, each as often as its weight says, to within one."""
    ends = weights.cumsum()
    return np.asarray(ends.searchsorted((np.arange(count) + 0.5) / count * ends[-1]))


def low_discrepancy_points(dimension: int, count: int) -> Floats:
    """Points of the unit cube, a column each, of which any run fills it evenly.

    They are the multiples of the primes' square roots, modulo 1 (Richtmyer's sequence).
    SciPy lacks it, and importing scipy.stats.qmc would add a fifth to a review's time.
    """
    primes: list[int] = []
    candidate = 2
    while len(primes) < dimension:
        if all(candidate % prime for prime in primes):
            primes.append(candidate)
        candidate += 1
    return np.asarray(np.outer(np.sqrt(primes), np.arange(1, count + 1)) % 1)
