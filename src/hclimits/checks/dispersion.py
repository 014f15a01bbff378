"""Does one dispersion suit all categories? A posterior predictive check.

The statistic is each category's Pearson dispersion as a multiple of the mean over categories.
The model does not fit that ratio, so the check is not blunted by using the data twice.
"""

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers
from hclimits.bayes.fitted import Fit
from hclimits.checks.findings import ALARM_LEVEL, CheckResult, Finding, p_text
from hclimits.stats.builders import average_ranks

_REPLICATES = 1_999
_MOST_CELLS = 3_000


def check_dispersion(fit: Fit) -> CheckResult:
    history = fit.history
    if len(history.categories) == 2:
        return CheckResult(skipped="two categories always share one dispersion")
    groups = np.arange(0, len(history.groups), -(-history.values.size // _MOST_CELLS))
    counts = history.values[groups]
    replicated = fit.replicate_groups(fit.spaced_indices(_REPLICATES), groups)
    dispersions = _dispersions(np.concatenate([counts[None], replicated]))
    overall = dispersions.mean(axis=1, keepdims=True)
    ratios = dispersions / np.where(overall > 0, overall, 1)
    ranks = np.array([average_ranks(column.round(9)) for column in ratios.T]).T
    depth = np.minimum(ranks, len(ranks) + 1 - ranks)
    # Each category is compared with the most extreme category of every replicate.
    p_values = (depth.min(axis=1)[:, None] <= depth[0]).mean(axis=0)
    low, high = np.quantile(ratios[1:], (0.025, 0.975), axis=0)
    columns = {
        "dispersion": dispersions[0],
        "ratio": ratios[0],
        "model_low": low,
        "model_high": high,
    }
    table = pd.DataFrame(
        columns | {"p_value": p_values}, pd.Index(history.categories, name="category")
    )
    findings = []
    for c in np.flatnonzero(p_values <= ALARM_LEVEL):
        name, more = history.categories[c], ranks[0, c] > len(ranks) / 2
        findings.append(
            Finding(
                "dispersion",
                name,
                f"{name} varies {'more' if more else 'less'} between studies than one shared "
                f"dispersion allows ({dispersions[0, c]:.2g} against {overall[0, 0]:.2g} overall, "
                f"{p_text(p_values[c])}).",
                f"Its limits may be too {'narrow' if more else 'wide'}. Merge it with a "
                "neighbouring grade, or analyse it against all other categories together.",
                float(p_values[c]),
            )
        )
    return CheckResult(tuple(findings), table)


def _dispersions(tables: Integers) -> Floats:
    """Pearson's dispersion by table and category; 0 where a category is empty or full."""
    sizes = tables[0].sum(axis=1, keepdims=True)
    pi = tables.sum(axis=1) / sizes.sum()
    squares = ((tables - sizes * pi[:, None]) ** 2 / sizes).sum(axis=1)
    return np.asarray(squares / np.maximum(pi * (1 - pi), 1e-300) / (len(sizes) - 1))
