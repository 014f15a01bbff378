"""Laboratories and covariates as columns of a design matrix, centred on the history."""

import numpy as np

from hclimits._utils.arrays import Floats, Numbers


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
