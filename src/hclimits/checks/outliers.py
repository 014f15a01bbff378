"""Groups that the others would not predict: leave-one-out tail probabilities."""

from typing import Any

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats
from hclimits.bayes.engines.sampling import Sampling
from hclimits.bayes.fitting import fit_with
from hclimits.bayes.posterior import Posterior
from hclimits.checks.findings import ALARM_LEVEL, Finding, Outcome, p_text
from hclimits.core.counts import Counts
from hclimits.stats.distribution import upper_tail

MAX_PARETO_K = 0.7
_EXAMINED = 12
_SCREENED = 200
_DRAWS = 500


def outliers(posterior: Posterior) -> Outcome:
    history = posterior.history
    groups, categories = history.values.shape
    if groups < 3:
        return Outcome(skipped="it needs 3 groups")
    # Two categories mirror each other, and so make one test.
    tests = 2 * groups * (categories if categories > 2 else 1)
    rows = [_left_out(posterior, group, category) for group, category in _most_extreme(posterior)]
    table = pd.DataFrame(rows).set_index("group").sort_values("tail_probability")
    table["p_value"] = np.minimum(tests * table["tail_probability"], 1)
    findings = (
        Finding(
            "outlier",
            str(group),
            f"Group {group} has {row['observed']} in {row['category']}, where the other groups "
            f"predict about {row['expected']:.1f} ({p_text(row['p_value'])}).",
            "Check its records. Leave it out only for a documented reason; kept in, it widens "
            "the limits.",
            float(row["p_value"]),
        )
        for group, row in table[table["p_value"] <= ALARM_LEVEL].iterrows()
    )
    return Outcome(tuple(findings), table)


def _most_extreme(posterior: Posterior) -> list[tuple[int, int]]:
    """The groups furthest out under the full fit, each with the category that puts it there."""
    history = posterior.history
    pi, theta = posterior._flat()
    centre, spread = pi.mean(axis=0), np.median(theta, keepdims=True)
    sizes = history.sizes[:, None]
    # Distances on the arcsine scale shortlist the cells whose tails are worth summing.
    distance = np.abs(np.arcsin(np.sqrt(history.values / sizes)) - np.arcsin(np.sqrt(centre)))
    distance *= np.sqrt(sizes / (1 + sizes * spread))
    shortlist = np.unravel_index(
        np.argsort(-distance, axis=None, kind="stable")[:_SCREENED], distance.shape
    )
    cells = list(zip(*(index.tolist() for index in shortlist), strict=True))
    tails = [_tail(history, group, c, centre[c : c + 1], spread) for group, c in cells]
    worst: dict[int, int] = {}
    for position in np.argsort(tails, kind="stable"):
        worst.setdefault(*cells[position])
    return list(worst.items())[:_EXAMINED]


def _tail(history: Counts, group: int, category: int, share: Floats, theta: Floats) -> float:
    count, size = int(history.values[group, category]), int(history.values[group].sum())
    if count < size * share.mean():
        count, share = size - count, np.maximum(1 - share, 1e-250)
    return float(upper_tail(count, size, share, theta).mean())


def _left_out(posterior: Posterior, group: int, category: int) -> dict[str, Any]:
    from hclimits.bayes.arviz_bridge import leave_one_out_weights

    history = posterior.history
    weights, pareto_k = leave_one_out_weights(
        posterior._log_likelihood(history.values[[group]])[:, 0]
    )
    refitted = not pareto_k <= MAX_PARETO_K
    if refitted:
        others = Counts(np.delete(history.values, group, axis=0), history.categories)
        settings = Sampling(draws=1000, warmup=500)
        posterior = fit_with(others, posterior.prior, posterior.engine, settings, posterior.seed)
    pi, theta = posterior._flat()
    # The tail hangs on the largest thetas, so the draws are stratified by theta.
    order = theta.argsort()
    reach = np.linspace(0, 1, len(order) + 1)[1:] if refitted else weights[order].cumsum()
    picked = order[reach.searchsorted((np.arange(_DRAWS) + 0.5) / _DRAWS)]
    return {
        "group": history.groups[group],
        "category": history.categories[category],
        "observed": int(history.values[group, category]),
        "expected": float(history.sizes[group] * pi[picked, category].mean()),
        "tail_probability": _tail(history, group, category, pi[picked, category], theta[picked]),
        "pareto_k": pareto_k,
        "refitted": refitted,
    }
