"""Dirichlet-multinomial draws and probabilities.

The spread between groups is given as theta = 1 / concentration = ICC / (1 - ICC),
so that the multinomial is the ordinary value 0.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.special import expit, gammaln

from hclimits._utils.arrays import Floats, Integers, Numbers

_NO_SPREAD = 1e-30
_UNDERFLOW_THETA = 10
_LEAST_SINGLE = 1e-35
_STIRLING_FROM = 100
_BATCH_CELLS = 2**19
_FEWEST_TERMS, _LONGEST_GAP = 2, 6
# The grid of beta-binomials. Its steps in the logit of the share widen beyond the bend.
_MOST_LOGIT, _BEND, _MOST_THETA, _THETA_STEP = 30.0, 2.5, 1e3, 0.2


def theta_of(dispersion: float, size: float) -> float:
    """The theta at which groups of this size have this dispersion, which is below the size."""
    return (dispersion - 1) / (size - dispersion) if size > 1 else 0.0


def draw_proportions(
    rng: np.random.Generator, pi: Floats, theta: Floats | float, draws: int
) -> Floats:
    """Dirichlet draws, one per column; `pi` is one vector or has a column per draw."""
    theta = np.maximum(theta, _NO_SPREAD)
    shapes = [share / theta for share in pi]
    if theta.max() < _UNDERFLOW_THETA:
        weights = np.array([rng.standard_gamma(shape, draws) for shape in shapes])
    else:
        # Tiny shapes give gamma draws of 0 in every category; their logarithms stay apart.
        logs = np.array(
            [
                np.log(rng.standard_gamma(shape + 1, draws))
                - rng.standard_exponential(draws) / np.maximum(shape, 1e-300)
                for shape in shapes
            ]
        )
        weights = np.exp(logs - logs.max(axis=0))
    weights /= weights.sum(axis=0)
    return weights


def draw_counts(
    rng: np.random.Generator, size: Integers | int, pi: Floats, theta: Floats | float, draws: int
) -> Integers:
    """Dirichlet-multinomial draws, one per column; each parameter may vary by draw."""
    return rng.multinomial(size, draw_proportions(rng, pi, theta, draws).T).T


def log_rising(start: Numbers | float, step: Numbers | float, terms: Numbers | int) -> Floats:
    """The sum of log(start + j * step) over j < terms, exact also as step goes to 0."""
    step = np.maximum(step, _NO_SPREAD * np.asarray(start))
    shape = start / step
    small = np.minimum(shape, _STIRLING_FROM)
    direct = gammaln(small + terms) - gammaln(small) + terms * np.log(step)
    large = np.maximum(shape, _STIRLING_FROM)
    stirling = (
        terms * (np.log(start) - 1)
        + (large + terms - 0.5) * np.log1p(terms / large)
        + _stirling_rest(large + terms)
        - _stirling_rest(large)
    )
    return np.asarray(np.where(shape < _STIRLING_FROM, direct, stirling))


def tabulate_log_rising(start: Floats, step: Floats, terms: Iterable[int]) -> dict[int, Numbers]:
    """Return `log_rising` for each number of terms, in single precision for speed."""
    first, gap = start.astype(np.float32), step.astype(np.float32, copy=False)
    first[first < _LEAST_SINGLE] = _LEAST_SINGLE
    table, total, done = {}, np.zeros(first.shape, dtype=np.float32), 0
    work = np.empty_like(first)
    for wanted in sorted(set(terms)):
        # Stirling's series spans a long gap at once, but needs a few terms behind it.
        stop = max(done, _FEWEST_TERMS) if wanted - done > _LONGEST_GAP else wanted
        total = total.copy()
        for term in range(done, stop):
            total += np.log(np.add(first, np.float32(term) * gap, out=work), out=work)
        if rest := wanted - stop:
            base = first + np.float32(stop) * gap
            shape = base / gap
            total += rest * (np.log(base) - 1) + (shape + (rest - 0.5)) * np.log1p(rest / shape)
            total += (1 / (shape + rest) - 1 / shape) / 12
        table[wanted], done = total, wanted
    return table


def average_beta_binomial(size: int, shares: Floats, theta: Floats, weights: Floats) -> Floats:
    """The chance of each count from 0 to `size`, for each of `shares` along its first axis.

    It is the mean over the other two axes, by `weights`. `theta` runs along the last.
    """
    counts = np.arange(size + 1)
    log_ways = gammaln(size + 1) - gammaln(counts + 1) - gammaln(size - counts + 1)
    # Every factor is divided by the geometric mean of the denominator's, 1 + j * theta. That
    # leaves no denominator, and keeps the rising products from overflowing.
    scale = np.exp(-np.log1p(counts[:-1, None] * theta).mean(axis=0))
    step, weights = np.tile(theta * scale, (len(weights), 1)), weights / weights.sum()
    chances = np.empty((len(shares), size + 1))
    rising = np.empty((size + 1, *weights.shape))
    for row, share in zip(chances, shares, strict=True):
        inside, outside = share * scale, np.maximum(1 - share, 0) * scale
        rising[0], falling = weights, np.ones_like(weights)
        for count in range(size):
            np.multiply(rising[count], inside, out=rising[count + 1])
            inside += step
        row[size] = rising[size].sum()
        for count in reversed(range(size)):
            falling *= outside
            outside += step
            # A product for each node is too short for BLAS to start its threads.
            row[count] = (rising[count, :, None] @ falling[:, :, None]).sum()
    chances *= np.exp(log_ways)
    return chances


def bin_beta_binomial(size: int, shares: Floats, theta: Floats, weights: Floats) -> Floats:
    """Return `average_beta_binomial` to a few percent, and for large groups much more quickly.

    Each weight goes to the four nearest nodes of a grid whose chances all histories share.
    """
    table = _tabulate_beta_binomial(size)
    rows, columns = table.shape[:2]
    down = (np.log1p(size * theta) / _THETA_STEP).clip(0, rows - 1.001)
    row, below = down.astype(int), down % 1
    logits = np.log(np.maximum(shares, 1e-100) / np.maximum(1 - shares, 1e-100)).astype(np.float32)
    across = np.arcsinh(logits.clip(-_MOST_LOGIT, _MOST_LOGIT) / _BEND) / np.arcsinh(
        _MOST_LOGIT / _BEND
    )
    across = (across + 1) * np.float32((columns - 1.001) / 2)
    column = across.astype(int)
    mass = np.zeros((len(shares), rows * columns))
    for own, nodes, right in zip(mass, row * columns + column, across - column, strict=True):
        for offset, part in ((0, weights * (1 - below)), (columns, weights * below)):
            beyond = np.bincount(nodes.ravel(), (part * right).ravel())
            own[offset:][: len(beyond)] += np.bincount(nodes.ravel(), part.ravel()) - beyond
            own[offset + 1 :][: len(beyond)] += beyond
    used = np.flatnonzero(mass.any(axis=0))
    return np.asarray(mass[:, used] @ table.reshape(-1, size + 1)[used] / weights.sum())


@lru_cache(maxsize=4)
def _tabulate_beta_binomial(size: int) -> Floats:
    """Return the chances by theta, share and count. The grid is finest around a share of a half."""
    theta = np.expm1(np.arange(0, np.log1p(size * _MOST_THETA), _THETA_STEP))[:, None, None] / size
    ends = np.arcsinh(_MOST_LOGIT / _BEND) * np.linspace(-1, 1, 100 + 20 * int(np.sqrt(size)))
    counts = np.arange(size + 1)
    rising = np.log(expit(_BEND * np.sinh(ends))[:, None] + counts[:-1] * theta).cumsum(axis=2)
    rising = np.insert(rising, 0, 0, axis=2) - gammaln(counts + 1)
    logs = rising + rising[:, ::-1, ::-1]
    chances = np.exp(np.maximum(logs - logs.max(axis=2, keepdims=True), -600))
    return np.asarray(chances / chances.sum(axis=2, keepdims=True))


def log_probabilities(counts: Integers, pi: Floats, theta: Floats) -> Floats:
    """Log probability of each row of `counts` (columns) under each row of `pi` (rows)."""
    logs = np.zeros((len(pi), len(counts)))
    _add_terms(logs, -1, np.ones(len(pi)), theta, counts.sum(axis=1))
    for share, column in zip(pi.T, counts.T, strict=True):
        _add_terms(logs, 1, share, theta, column)
    return logs


def _add_terms(logs: Floats, sign: int, start: Floats, theta: Floats, counts: Integers) -> None:
    distinct, index = np.unique(counts, return_inverse=True)
    step = max(1, _BATCH_CELLS // len(counts))
    for rows in (slice(first, first + step) for first in range(0, len(logs), step)):
        terms = log_rising(start[rows, None], theta[rows, None], distinct) - gammaln(distinct + 1)
        logs[rows] += sign * terms.take(index, axis=1)


def upper_tail(count: int, size: int, share: Floats, theta: Floats) -> Floats:
    """Beta-binomial probability of at least `count` of `size`, for each share and theta.

    A tail of more than 128 counts is summed over a grid that is finest at both ends.
    """
    span = size - count
    steps = np.unique(np.geomspace(1, span / 2 + 1, 96).astype(int)) - 1
    offsets = np.arange(span + 1) if span < 128 else np.union1d(steps, span - steps)
    weights = np.diff(np.concatenate([[-0.5], (offsets[1:] + offsets[:-1]) / 2, [span + 0.5]]))
    outcomes = np.column_stack([count + offsets, span - offsets])
    pi = np.column_stack([share, np.maximum(1 - share, 1e-250)])
    return np.asarray(np.minimum(np.exp(log_probabilities(outcomes, pi, theta)) @ weights, 1))


def _stirling_rest(x: Floats) -> Floats:
    inverse_square = x**-2.0
    return (1 / 12 - (1 / 360 - inverse_square / 1260) * inverse_square) / x
