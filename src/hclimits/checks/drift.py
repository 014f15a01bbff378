"""Drift over time: a permutation test of trend in every category at once.

Whole groups are permuted, so the variation between them is allowed for without a model, and
each category is compared with the strongest trend of each permutation, which allows for C tests.
"""

import numpy as np
import pandas as pd

from hclimits._utils.seeds import stream
from hclimits.bayes.fitted import Fit
from hclimits.checks.findings import ALARM_LEVEL, CheckResult, Finding, p_text
from hclimits.stats.builders import average_ranks

_PERMUTATIONS = 3_999
# Four groups have too few orders for any to be rare enough.
_FEWEST_GROUPS = 5
_BATCH_CELLS = 2**20


def check_drift(fit: Fit) -> CheckResult:
    history = fit.history
    if history.order is None:
        return CheckResult(skipped="the groups have no time order; name a column with --order")
    if len(history.groups) < _FEWEST_GROUPS or history.order.min() == history.order.max():
        return CheckResult(skipped=f"it needs {_FEWEST_GROUPS} groups, not all from the same time")
    sizes = history.sizes[:, None]
    weights = sizes / (1 + (sizes - 1) * np.median(fit.icc))
    shares = history.values / sizes
    if history.structure:
        # Only a drift that laboratories and covariates leave unexplained is a fault.
        shares = shares - fit.group_shares
    residuals = (shares - (weights * shares).sum(axis=0) / weights.sum()) * np.sqrt(weights)
    norms = np.linalg.norm(residuals, axis=0)
    residuals /= np.where(norms > 1e-9, norms, np.inf)
    time = average_ranks(history.order.astype(float))
    time = (time - time.mean()) / np.linalg.norm(time - time.mean())
    trend = time @ residuals

    rng, step = stream(fit.seed, "drift"), max(1, _BATCH_CELLS // len(time))
    batches = (min(step, _PERMUTATIONS - start) for start in range(0, _PERMUTATIONS, step))
    shuffled = (rng.permuted(np.tile(time, (count, 1)), axis=1) for count in batches)
    strongest = np.concatenate([np.abs(times @ residuals).max(axis=1) for times in shuffled])
    p_values = ((strongest[:, None] >= np.abs(trend) - 1e-9).sum(axis=0) + 1) / (_PERMUTATIONS + 1)

    early, late = (
        history.values[half].sum(axis=0) / sizes[half].sum() for half in (time < 0, time > 0)
    )
    columns = {"correlation": trend, "earlier": early, "later": late, "p_value": p_values}
    findings = (
        Finding(
            "drift",
            name,
            f"{name} {'rises' if trend[c] > 0 else 'falls'} over time, from {early[c]:.1%} in the "
            f"earlier groups to {late[c]:.1%} in the later ones ({p_text(p_values[c])}).",
            "Look for a change of strain, supplier, diet or grading, and use only the studies "
            "since then. If the change is gradual, let the limits follow it: name the column of "
            "times with --covariate (covariates= in read_counts).",
            float(p_values[c]),
        )
        for c, name in enumerate(history.categories)
        if p_values[c] <= ALARM_LEVEL
    )
    return CheckResult(
        tuple(findings), pd.DataFrame(columns, pd.Index(history.categories, name="category"))
    )
