"""Ordered grades under a normal shift of their cumulative logits.

Categories lie along the first axis, and the other axes broadcast.
"""

import numpy as np
from scipy.special import gammaln, logsumexp

from hclimits._utils.arrays import Floats, Integers
from hclimits.stats.distribution import log_rising

_LARGEST_SHIFT = 200
_TINY = 1e-250
_NODES = 33
# Noise of this share of the multinomial's variance is always there, and keeps lgamma exact.
LEAST_NOISE = 0.001


def below_and_above(pi: Floats) -> tuple[Floats, Floats]:
    """The total of all lower, and of all higher, grades."""
    below, above = np.zeros((2, *pi.shape))
    # Along a short first axis this is several times faster than cumsum.
    for grade in range(1, len(pi)):
        below[grade] = below[grade - 1] + pi[grade - 1]
        above[-grade - 1] = above[-grade] + pi[-grade]
    return below, above


def shifted_shares(pi: Floats, shift: Floats) -> Floats:
    """The proportions once `shift` is added to the logit of "at most this grade" at every cut."""
    # The totals below and above each cut, with a cut before the first grade and after the last.
    below, above = np.empty((2, len(pi) + 1, *pi.shape[1:]))
    below[0] = above[-1] = 0
    for grade in range(len(pi)):
        np.add(below[grade], pi[grade], out=below[grade + 1, ...])
        np.add(above[-grade - 1], pi[-grade - 1], out=above[-grade - 2, ...])
    odds = np.exp(np.minimum(np.maximum(shift, -_LARGEST_SHIFT), _LARGEST_SHIFT))
    # The difference of two cuts' shares is written as one fraction, so that nothing cancels.
    # These arrays are large, and a review spends much of its time here.
    totals, moved = below * odds, pi * odds
    totals += above
    moved /= totals[:-1] * totals[1:]
    return np.asarray(np.maximum(moved, _TINY, out=moved))


def noise_theta(pi: Floats, noise_level: Floats, largest_group: int) -> Floats:
    """The Dirichlet's theta, by draw."""
    # The second factor keeps a rare finding from being explained by all-or-nothing groups.
    noise = noise_level * np.maximum(1 - (pi**2).sum(axis=0), 0)
    return np.asarray(LEAST_NOISE / largest_group + noise)


def shift_information(counts: Integers) -> Floats:
    """What a group tells of its shift at each cut; these add up to its Fisher information."""
    size, lower = counts.sum(axis=0), counts.cumsum(axis=0)[:-1].astype(float)
    return np.asarray(lower * (size - lower) * (counts[:-1] + counts[1:]) / size**2)


def moments(pi: Floats, shift_sd: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """The mean proportions and the ICC, for a column of `pi` per draw.

    The ICC is the summed variance of a study's proportions over its largest possible value,
    so categories that never occur leave it alone.
    """
    z = np.linspace(-5.5, 5.5, _NODES)
    weights = np.exp(-(z**2) / 2)
    weights /= weights.sum()
    shares = shifted_shares(pi[..., None], shift_sd[:, None] * z)
    mean = shares @ weights
    between = ((shares - mean[..., None]) ** 2 @ weights).sum(axis=0)
    within = (shares * np.add(*below_and_above(shares))).sum(axis=0) @ weights
    return mean, (between + within * theta / (1 + theta)) / (between + within)


def log_probability(counts: Integers, pi: Floats, shift_sd: Floats, theta: Floats) -> Floats:
    """One group's log probability under each draw, with its shift integrated out."""
    size = int(counts.sum())
    constant = gammaln(size + 1) - gammaln(counts + 1).sum() - log_rising(1 / theta, 1, size)
    return np.asarray(constant + logsumexp(_weigh_shifts(counts, pi, shift_sd, theta)[1], axis=1))


def draw_shift(
    rng: np.random.Generator, counts: Integers, pi: Floats, shift_sd: Floats, theta: Floats
) -> Floats:
    """One group's shift given its counts, once for each draw."""
    # Each draw's nodes move by a random part of a step, so that any shift can come up.
    z, logs = _weigh_shifts(counts, pi, shift_sd, theta, rng.uniform(-0.5, 0.5, (len(theta), 1)))
    chosen = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
    return np.asarray(shift_sd * z[np.arange(len(z)), chosen])


def _weigh_shifts(
    counts: Integers, pi: Floats, shift_sd: Floats, theta: Floats, offset: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Quadrature over a group's standardised shift: nodes and log terms, by draw and node."""
    seen = counts > 0
    centre, spread = _rough_shift(counts, pi, shift_sd, theta)
    # Nodes are dense where the group puts its shift, and still reach the normal's far tails.
    reach = np.arcsinh((6 + np.abs(centre)) / spread)[:, None]
    steps = reach * (np.linspace(-1, 1, _NODES) + 2 * offset / (_NODES - 1))
    z = centre[:, None] + spread[:, None] * np.sinh(steps)
    weights = spread[:, None] * np.cosh(steps) * 2 * reach / (_NODES - 1) / np.sqrt(2 * np.pi)
    shapes = shifted_shares(pi[..., None], shift_sd[:, None] * z)[seen] / theta[:, None]
    cells = (gammaln(shapes + counts[seen, None, None]) - gammaln(shapes)).sum(axis=0)
    return z, cells - z**2 / 2 + np.log(weights)


def _rough_shift(
    counts: Integers, pi: Floats, shift_sd: Floats, theta: Floats
) -> tuple[Floats, Floats]:
    """Roughly the mean and deviation of a group's standardised shift, given its counts."""
    size, lower = counts.sum(), counts.cumsum()[:-1].astype(float)
    weight = shift_information(counts)
    below, above = below_and_above(pi)
    gaps = np.log((lower + 0.25) / (size - lower + 0.25))[:, None] - np.log(below[1:] / above[:-1])
    gain = shift_sd / (1 + theta * size)
    variance = 1 / (1 + shift_sd * gain * weight.sum())
    return variance * gain * (weight @ gaps), np.sqrt(variance)


def stick_pieces(categories: int, commonest: int) -> tuple[Floats, Floats]:
    """By break and category, which go to the break's first piece and which to its second."""
    grade = np.arange(categories)
    breaks = [(grade == commonest, grade != commonest)]
    if 0 < commonest < categories - 1:
        breaks.append((grade < commonest, grade > commonest))
    breaks += [
        (grade == taken, grade < taken if taken < commonest else grade > taken)
        for taken in range(1, categories - 1)
        if taken != commonest
    ]
    first, second = np.array(breaks, dtype=float).transpose(1, 0, 2)
    return first, second
