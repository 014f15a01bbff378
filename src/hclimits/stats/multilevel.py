"""Array mathematics of the multilevel model: design matrices, and the noise of litters."""

import numpy as np
from scipy.special import log_expit

from hclimits._utils.arrays import Floats, Integers, Numbers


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
    rank, place = np.ogrid[1 : len(levels), : len(levels)]
    contrasts = ((place < rank) - rank * (place == rank)) / np.sqrt(rank * (rank + 1))
    return np.asarray(contrasts @ (np.array(levels)[:, None] == values))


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


def theta_of_total(study_theta: Floats, litter_theta: Floats, sizes: Integers) -> Floats:
    """The theta of the Dirichlet-multinomial that has the variance of the litters' total."""
    animals = int(sizes.sum())
    same_litter = (sizes @ (sizes - 1.0)) / max(animals * (animals - 1), 1)
    within = litter_theta * same_litter / (1 + litter_theta * (1 - same_litter))
    return np.asarray(study_theta + within + study_theta * within)
