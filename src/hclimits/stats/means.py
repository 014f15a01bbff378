"""Comparing the means of groups with their control."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from hclimits._utils.arrays import Floats

# The control's error in standard scores. The test is two-sided, so one side stands for both.
_SCORES = np.arange(0.025, 8, 0.05)
# No comparison is taken to rest more on the control, which keeps the integrand smooth on the grid.
_MOST_SHARED = 0.998


def run_dunnett_test(control: Floats, groups: Sequence[Floats]) -> Floats:
    """Return Dunnett's two-sided p-value for each group, with no variance pooled.

    Each comparison is Welch's, and is NaN without a variance. Their normal scores are independent
    given the control's mean, which is integrated out on a grid, so no seed enters.
    """
    p_values = np.full(len(groups), np.nan)
    if len(control) < 2 or not groups:
        return p_values
    sizes, means, variances = np.array(
        [(len(group), group.mean(), group.var()) for group in (control, *groups)]
    ).T
    freedoms = np.maximum(sizes - 1, 1)
    errors = variances / freedoms
    tested = np.flatnonzero((sizes > 1) & (errors + errors[0] > 1e-20 * means**2))
    tested = tested[tested > 0]
    totals = errors[tested] + errors[0]
    freedom = totals**2 / (errors[tested] ** 2 / freedoms[tested] + errors[0] ** 2 / freedoms[0])
    tails = stdtr(freedom, -abs(means[tested] - means[0]) / np.sqrt(totals))
    shared = np.minimum(np.sqrt(errors[0] / totals), _MOST_SHARED)[:, None, None]
    bounds = -ndtri(tails)[:, None]
    below, above = ((sign * shared * _SCORES - bounds) / np.sqrt(1 - shared**2) for sign in (1, -1))
    within = (1 - ndtr(below) - ndtr(above)).prod(axis=0)
    weights = np.exp(-(_SCORES**2) / 2)
    p_values[tested - 1] = ((1 - within) @ weights / weights.sum()).clip(2 * tails, 1)
    return p_values
