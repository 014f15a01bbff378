"""Array mathematics of the multilevel model: design matrices, and the noise of litters."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import helmert
from scipy.special import log_expit, softmax

from hclimits._utils.arrays import Floats, Integers, Numbers
from hclimits.stats.distribution import log_probabilities

LOG_THETAS = np.linspace(-10, 6, 81)


def code_numbers(history: Numbers, values: Numbers) -> Floats:
    """One row: the values, in standard deviations from the history's mean."""
    past = history.astype(float)
    # Leaving a group out can leave a covariate constant.
    return np.asarray((values.astype(float) - past.mean()) / (past.std() or np.inf))[None]


def code_levels(levels: list[str], values: Numbers) -> Floats:
    """Helmert's orthonormal contrasts, a row each; a value that is no level gets zeros.

    With independent normal coefficients, the levels' effects are independent normal
    deviations from their own mean, whichever order the levels are in.
    """
    return np.asarray(helmert(len(levels)) @ (np.array(levels)[:, None] == values))


def scatter_shares(
    rng: np.random.Generator, shares: Floats, theta: Floats, pieces: tuple[Floats, Floats]
) -> Floats:
    """Proportions with normal noise on each break, as `scatter_moments` in Stan defines it."""
    first, second = (piece @ shares for piece in pieces)
    first_variance, second_variance = np.log1p(theta / first), np.log1p(theta / second)
    logits = np.log(first / second) - (first_variance - second_variance) / 2
    logits += np.sqrt(first_variance + second_variance) * rng.standard_normal(logits.shape)
    logs = pieces[0].T @ log_expit(logits) + pieces[1].T @ log_expit(-logits)
    return np.asarray(np.maximum(np.exp(logs), 1e-250))


def chance_of_mates(sizes: Integers) -> float:
    """Return the chance that two animals from litters of these sizes are of one litter."""
    animals = int(sizes.sum())
    return float(sizes @ (sizes - 1.0)) / max(animals * (animals - 1), 1)


def theta_of_total(study_theta: Floats, litter_theta: Floats, mates: float) -> Floats:
    """The theta of the Dirichlet-multinomial that has the variance of the litters' total."""
    within = litter_theta * mates / (1 + litter_theta * (1 - mates))
    return np.asarray(study_theta + within + study_theta * within)


def log_split(litters: Integers, litter_theta: Floats) -> Floats:
    """Log probability of a group's litters given their total, at the group's own proportions."""
    total = litters.sum(axis=0)
    shares = np.tile(np.maximum(total / total.sum(), 1e-250), (len(litter_theta), 1))
    theta = theta_of_total(np.zeros(1), litter_theta, chance_of_mates(litters.sum(axis=1)))
    whole = log_probabilities(total[None], shares, theta)[:, 0]
    return np.asarray(log_probabilities(litters, shares, litter_theta).sum(axis=1) - whole)


def weigh_litter_thetas(groups: Iterable[Integers], log_prior: Floats) -> Floats:
    """Return the posterior on LOG_THETAS, from how each group's total falls on its litters."""
    # A single case says nothing of how cases cluster.
    telling = (own for own in groups if own.sum() - own.sum(axis=0).max() > 1)
    return softmax(log_prior + sum(log_split(own, np.exp(LOG_THETAS)) for own in telling))
