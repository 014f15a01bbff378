"""Comparing the means of groups with their control."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri, ndtr

from hclimits._utils.arrays import Floats

# The grids reach this far into the tails, in steps of this share of the narrowest bell's width.
_LEAST_TAIL, _GREATEST_SCORE, _STEP = 1e-12, 8, 0.4


def run_dunnett_test(control: Floats, groups: Sequence[Floats]) -> Floats:
    """Return Dunnett's two-sided p-value for each group, or NaN if no variance can be estimated.

    Given the control's mean and the pooled deviation, the comparisons are independent. Those two
    are integrated out on a grid, so no seed enters.
    SciPy's is random, and importing it would add a fifth to a review's time.
    """
    samples = [control, *groups]
    freedom = sum(len(each) - 1 for each in samples)
    squares = sum(((each - each.mean()) ** 2).sum() for each in samples)
    if not (groups and freedom) or squares <= 1e-20 * control.mean() ** 2:
        return np.full(len(groups), np.nan)
    sizes, means = np.array([(len(each), each.mean()) for each in groups]).T
    errors = np.sqrt(squares / freedom * (1 / sizes + 1 / len(control)))
    statistics = abs(means - control.mean()) / errors
    least, most = chdtri(freedom, [1 - _LEAST_TAIL, _LEAST_TAIL]) / freedom
    variances = np.exp(np.arange(np.log(least), np.log(most), _STEP * np.sqrt(2 / (freedom + 1))))
    shared = np.sqrt(sizes / (sizes + len(control)))[:, None, None, None]
    # The test is two-sided, so the positive scores stand for the negative ones too.
    step = _STEP * np.sqrt(1 - shared.max() ** 2)
    scores = np.arange(step / 2, _GREATEST_SCORE, step)
    weights = np.exp(freedom / 2 * (np.log(variances) - variances + 1)[:, None] - scores**2 / 2)
    bounds = statistics[:, None, None] * np.sqrt(variances)[:, None]
    below, above = ((sign * shared * scores - bounds) / np.sqrt(1 - shared**2) for sign in (1, -1))
    within = (1 - ndtr(below) - ndtr(above)).prod(axis=0)
    return np.asarray(((1 - within) * weights).sum(axis=(1, 2)) / weights.sum()).clip(0, 1)
