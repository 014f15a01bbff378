"""Drift over time: a permutation test for a trend, a bend or a step, in every category at once.

Whole groups are permuted, so the variation between them is allowed for without a model, and
each category is compared with the strongest sign in each permutation, which allows for all tests.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import orth

from hclimits._utils.arrays import Floats, Mask
from hclimits._utils.seeds import stream
from hclimits.bayes.fitted import Fit
from hclimits.bayes.models.multilevel import code_term
from hclimits.checks.findings import ALARM_LEVEL, CheckResult, Finding, p_text
from hclimits.core.counts import Counts
from hclimits.core.structure import format_value
from hclimits.stats.builders import average_ranks

_PERMUTATIONS = 3_999
# Four groups have too few orders for any to be rare enough.
FEWEST_GROUPS = 5
_MOST_STEPS = 20
_BATCH_CELLS = 2**20
# A line is the usual drift, and gets this share of the false alarms unless one was fitted.
_LINE_SHARE = 0.85
_LOOK = (
    "Look for a change of strain, supplier, diet or grading, and use only the studies since then."
)
_FOLLOW = (
    " If the change is gradual, let the limits follow it: name the column of times with "
    "--covariate (covariates= in read_counts)."
)
_NO_LINE = " Limits that follow one straight line for all categories will be off."


class _Shape(NamedTuple):
    """A course over time, with the periods whose shares show it."""

    name: str
    values: Floats
    periods: dict[str, Mask]


def check_drift(fit: Fit) -> CheckResult:
    history, order = fit.history, fit.history.order
    if order is None:
        return CheckResult(
            skipped="the groups have no time order; name a column with --order (order= in Python)"
        )
    if len(history.groups) < FEWEST_GROUPS or order.min() == order.max():
        return CheckResult(skipped=f"it needs {FEWEST_GROUPS} groups, not all from the same time")
    expected = fit.group_shares if history.structure else None
    return find_drift(history, float(np.median(fit.icc)), fit.seed, expected)


def find_drift(
    history: Counts, icc: float, seed: int, expected: Floats | None = None
) -> CheckResult:
    """`expected` are the groups' shares by their laboratories and covariates, if they have any."""
    order, sizes = history.order, history.sizes[:, None]
    assert order is not None
    weights = sizes / (1 + (sizes - 1) * icc)
    residuals = _residuals(history, expected, weights)
    time = average_ranks(order.astype(float))
    time = (time - time.mean()) / np.linalg.norm(time - time.mean())
    terms = history.structure.terms if history.structure else ()
    codes = [code_term(term, term.values) for term in terms]
    fitted = orth(np.vstack([np.ones(len(time)), *codes]).T * np.sqrt(weights)).T
    halves = {"in the earlier groups": time < 0, "in the later ones": time > 0}
    shapes, contrasts = [_Shape("line", time, halves)], [time]
    # With fewer than three degrees of freedom left, some shape fits any residuals.
    for shape in _bend_and_steps(history, time) if len(time) - len(fitted) >= 3 else ():
        # A fitted line takes up most of a step, so only the rest of it is looked for.
        weighted_shape = shape.values * np.sqrt(weights[:, 0])
        rest = weighted_shape - fitted @ weighted_shape @ fitted
        if np.linalg.norm(rest) > 1e-6 * np.linalg.norm(weighted_shape):
            shapes.append(shape)
            contrasts.append(rest / np.linalg.norm(rest))
    signs, p_values = _permute(residuals, np.array(contrasts), fitted, seed)
    follows_time = any(t.kind != "category" and np.array_equal(t.values, order) for t in terms)
    if shapes[1:]:
        share = 1 - _LINE_SHARE if follows_time else _LINE_SHARE
        p_values = np.minimum(p_values / np.array([[share], *[[1 - share]] * len(shapes[1:])]), 1)

    def shares(groups: Mask) -> Floats:
        return np.asarray(history.values[groups].sum(axis=0) / sizes[groups].sum())

    early, late = map(shares, halves.values())
    best, p_value = np.abs(signs).argmax(axis=0), p_values.min(axis=0)
    findings = []
    for c in np.flatnonzero(p_value <= ALARM_LEVEL):
        name = history.categories[c]
        if is_line := not follows_time and p_values[0, c] <= ALARM_LEVEL:
            text = "rises" if signs[0, c] > 0 else "falls"
            text += f" over time, from {early[c]:.1%} in the earlier groups"
            text += f" to {late[c]:.1%} in the later ones"
        else:
            periods = shapes[best[c]].periods.items()
            text = "departs from the fitted line" if follows_time else "changes over time"
            text += ": " + ", ".join(f"{shares(period)[c]:.1%} {when}" for when, period in periods)
        advice = _LOOK + (_NO_LINE if follows_time else _FOLLOW if is_line else "")
        message = f"{name} {text} ({p_text(p_value[c])})."
        findings.append(Finding("drift", name, message, advice, float(p_value[c])))
    columns = {"correlation": signs[0], "earlier": early, "later": late, "p_value": p_value}
    table = pd.DataFrame(columns, pd.Index(history.categories, name="category"))
    return CheckResult(tuple(findings), table.assign(shape=[shapes[s].name for s in best]))


def _residuals(history: Counts, fitted: Floats | None, weights: Floats) -> Floats:
    """Return the weighted residuals by group, centred and of length 1 in each category."""
    counts, sizes = history.values, history.sizes[:, None]
    shares: Floats = counts / sizes
    if fitted is not None:
        # Only a drift that laboratories and covariates leave unexplained is a fault. They make
        # the groups' variances differ, which Anscombe's transformation evens out.
        seen, expected = (
            np.arcsin(np.sqrt((count + 3 / 8) / (sizes + 3 / 4)))
            for count in (counts, sizes * fitted)
        )
        shares = (seen - expected) * counts.any(axis=0)
    residuals = (shares - (weights * shares).sum(axis=0) / weights.sum()) * np.sqrt(weights)
    norms = np.linalg.norm(residuals, axis=0)
    return np.asarray(residuals / np.where(norms > 1e-9, norms, np.inf))


def _bend_and_steps(history: Counts, time: Floats) -> Iterator[_Shape]:
    assert history.order is not None
    times = np.unique(time)
    if len(times) > 2:
        third = np.searchsorted(times, time) * 3 // len(times)
        names = ("in the earliest groups", "in the middle ones", "in the latest")
        yield _Shape("bend", time**2, {name: third == k for k, name in enumerate(names)})
    # A step has two groups on either side, since one is an outlier.
    starts = np.sort(history.order)[2:-1]
    starts = np.unique(starts[starts > np.sort(history.order)[1]])
    for start in starts[:: len(starts) // _MOST_STEPS + 1]:
        since = history.order >= start
        periods = {f"before {format_value(start)}": ~since, "from then on": since}
        yield _Shape("step", since.astype(float), periods)


def _permute(
    residuals: Floats, contrasts: Floats, fitted: Floats, seed: int
) -> tuple[Floats, Floats]:
    """Return the correlations and their adjusted p-values, by contrast and category.

    All but the first are partial ones, given the rows of `fitted` (Freedman and Lane, 1983). The
    first is adjusted over the categories, and the rest over the categories and each other.
    """

    def correlate(values: Floats) -> Floats:
        found = contrasts @ values
        left = 1 - ((fitted @ values) ** 2).sum(axis=-2, keepdims=True)
        found[..., 1:, :] /= np.sqrt(np.maximum(left, 1e-9))
        return np.asarray(found)

    rng, step = stream(seed, "drift"), max(1, _BATCH_CELLS // residuals.size)
    batches = (min(step, _PERMUTATIONS - start) for start in range(0, _PERMUTATIONS, step))
    orders = (rng.permuted(np.tile(np.arange(len(residuals)), (n, 1)), axis=1) for n in batches)
    chance = np.concatenate([np.abs(correlate(residuals[o])).max(axis=2) for o in orders])
    signs = correlate(residuals)
    weaker = [
        np.sort(chance[:, tested].max(axis=1, initial=0)).searchsorted(np.abs(signs[tested]) - 1e-9)
        for tested in (slice(1), slice(1, None))
    ]
    return signs, (_PERMUTATIONS - np.vstack(weaker) + 1) / (_PERMUTATIONS + 1)
