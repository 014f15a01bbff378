"""Whether the fitted model explains a history: outlying groups, and each category's spread."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers
from hclimits.bayes.engines.sampling import Draws
from hclimits.bayes.fitted import Fit, fit_model
from hclimits.bayes.models.model import Model, build_model
from hclimits.checks.findings import ALARM_LEVEL, CheckResult, Finding, p_text
from hclimits.core.counts import Counts
from hclimits.core.mcmc import MAX_PARETO_K
from hclimits.stats.builders import average_ranks

_EXAMINED = 12
_SCREENED = 200
_DRAWS = 500
_REPLICATES = 1_999
_MOST_CELLS = 3_000


def check_outliers(fit: Fit) -> CheckResult:
    history = fit.history
    groups, categories = history.values.shape
    if groups < 3:
        return CheckResult(skipped="it needs 3 groups")
    # Two categories mirror each other, and so make one test.
    tests = 2 * groups * (categories if categories > 2 else 1)
    rows = [_leave_out(fit, group, category) for group, category in _most_extreme(fit)]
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
    return CheckResult(tuple(findings), table)


def _most_extreme(fit: Fit) -> list[tuple[int, int]]:
    """The groups furthest out under the full fit, each with the category that puts it there."""
    history = fit.history
    centre, icc = fit.pi.mean(axis=0), np.median(fit.icc)
    typical = {name: np.median(values, axis=0, keepdims=True) for name, values in fit.draws.items()}
    typical["pi"] = centre[None]
    if history.structure:
        centre = fit.group_shares
    sizes = history.sizes[:, None]
    # Distances on the arcsine scale shortlist the cells whose tails are worth summing.
    distance = np.abs(np.arcsin(np.sqrt(history.values / sizes)) - np.arcsin(np.sqrt(centre)))
    distance *= np.sqrt(sizes / (1 + sizes * icc / max(1 - icc, 1e-15)))
    shortlist = np.unravel_index(
        np.argsort(-distance, axis=None, kind="stable")[:_SCREENED], distance.shape
    )
    cells = list(zip(*(index.tolist() for index in shortlist), strict=True))
    tails = [_tail(fit.model.like_group(k), history, k, c, typical) for k, c in cells]
    worst: dict[int, int] = {}
    for position in np.argsort(tails, kind="stable"):
        worst.setdefault(*cells[position])
    return list(worst.items())[:_EXAMINED]


def _tail(model: Model[Any], history: Counts, group: int, category: int, draws: Draws) -> float:
    count, size = int(history.values[group, category]), int(history.sizes[group])
    above = count >= size * model.mean_proportions(draws)[:, category].mean()
    return float(model.tail(draws, category, count, size, bool(above)).mean())


def _leave_out(fit: Fit, group: int, category: int) -> dict[str, Any]:
    from hclimits.bayes.arviz_bridge import leave_one_out_weights

    model, history = fit.model.like_group(group), fit.history
    logs = fit.model.group_log_likelihood(fit.draws, np.array([group]))
    weights, pareto_k = leave_one_out_weights(logs[:, 0])
    refitted = not pareto_k <= MAX_PARETO_K
    if refitted:
        structure = history.structure and history.structure.like_group(group).without_group(group)
        rest = np.delete(history.values, group, axis=0)
        others = Counts(rest, history.categories, structure=structure)
        usual = model.sampling(brief=False)
        settings = replace(usual, draws=min(usual.draws, 1000), warmup=min(usual.warmup, 500))
        model = build_model(others, model.prior)
        fit = fit_model(model, fit.engine, settings, fit.seed)
    # The tail hangs on the largest ICCs, so the draws are stratified by the ICC.
    order = fit.icc.argsort()
    reach = np.linspace(0, 1, len(order) + 1)[1:] if refitted else weights[order].cumsum()
    draws = fit.select_draws(order[reach.searchsorted((np.arange(_DRAWS) + 0.5) / _DRAWS)])
    return {
        "group": history.groups[group],
        "category": history.categories[category],
        "observed": int(history.values[group, category]),
        "expected": float(history.sizes[group] * model.mean_proportions(draws)[:, category].mean()),
        "tail_probability": _tail(model, history, group, category, draws),
        "pareto_k": pareto_k,
        "refitted": refitted,
    }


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
    table = pd.DataFrame(index=pd.Index(history.categories, name="category")).assign(
        dispersion=dispersions[0], ratio=ratios[0], model_low=low, model_high=high, p_value=p_values
    )
    findings = []
    for c in np.flatnonzero(p_values <= ALARM_LEVEL):
        name, more = history.categories[c], ranks[0, c] > len(ranks) / 2
        message = (
            f"{name} varies {'more' if more else 'less'} between studies than one shared "
            f"dispersion allows ({dispersions[0, c]:.2g} against {overall[0, 0]:.2g} overall, "
            f"{p_text(p_values[c])})."
        )
        advice = (
            f"Its limits may be too {'narrow' if more else 'wide'}. Merge it with a "
            "neighbouring grade, or analyse it against all other categories together."
        )
        findings.append(Finding("dispersion", name, message, advice, float(p_values[c])))
    return CheckResult(tuple(findings), table)


def _dispersions(tables: Integers) -> Floats:
    """Pearson's dispersion by table and category; 0 where a category is empty or full."""
    sizes = tables[0].sum(axis=1, keepdims=True)
    pi = tables.sum(axis=1) / sizes.sum()
    squares = ((tables - sizes * pi[:, None]) ** 2 / sizes).sum(axis=1)
    return np.asarray(squares / np.maximum(pi * (1 - pi), 1e-300) / (len(sizes) - 1))
