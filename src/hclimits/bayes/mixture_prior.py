"""A new study's proportions as a small mixture of Dirichlets.

The mixture is fitted to the counts of large simulated groups. A fit to the proportions themselves
would spend its components on telling one in a thousand from one in a billion, which no study can.
"""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import digamma, gammaln, log_softmax, softmax

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import whole
from hclimits._utils.seeds import stream
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.counts import Counts

_STUDIES, _FEWEST_ANIMALS = 20_000, 200
_USUAL_MOST, _MOST_COMPONENTS = 4, 10
# A further component must lower the Kullback-Leibler divergence by this much.
_LEAST_GAIN = 0.001
_LOG_BOUNDS = -12, 14


class _Mixture(NamedTuple):
    """`shapes` has a row per component. `log_score` is the mean log-likelihood of a group."""

    weights: Floats
    shapes: Floats
    log_score: float


def export_mixture(
    draws: WeightedDraws, history: Counts, components: int | None, vague: float
) -> pd.DataFrame:
    """Return a row per Dirichlet, the heaviest first and any vague one last."""
    if isinstance(vague, bool) or not isinstance(vague, Real) or not 0 <= float(vague) < 1:
        raise InputError(f"vague must be a weight from 0 to below 1, such as 0.2, not {vague!r}.")
    if "weight" in history.categories:
        raise InputError("A category is named 'weight', as the weights' column is. Rename it.")
    if history.structure:
        replace(history.structure, litters=None).check_future(0)
    tried: Sequence[int] = range(1, _USUAL_MOST + 1)
    if components is not None:
        tried = [whole(components, "The number of components", 1, _MOST_COMPONENTS)]
    rng, size = stream(0, "mixture"), max(_FEWEST_ANIMALS, int(history.sizes.max()))
    counts = rng.multinomial(size, draws.draw_study_shares(rng, _STUDIES).T)
    best = _fit_mixture(counts, tried[0])
    for number in tried[1:]:
        larger = _fit_mixture(counts, number)
        if larger.log_score < best.log_score + _LEAST_GAIN:
            break
        best = larger
    rows = np.column_stack([(1 - vague) * best.weights, best.shapes])[np.argsort(-best.weights)]
    if vague:
        rows = np.vstack([rows, [vague, *np.ones(len(history.categories))]])
    return pd.DataFrame(rows, columns=["weight", *history.categories]).rename_axis("component")


def _fit_mixture(counts: Integers, components: int) -> _Mixture:
    """Return the likeliest mixture of Dirichlet-multinomials for groups of one size."""
    rows, repeats = np.unique(counts, axis=0, return_counts=True)
    size, categories, frequency = int(rows[0].sum()), rows.shape[1], repeats / len(counts)
    # Each pair of a count and a category is computed once, however many groups have it.
    pairs, places = np.unique((rows * categories + range(categories)).ravel(), return_inverse=True)
    count, category = np.divmod(pairs, categories)
    has_pair = csr_array((np.ones(rows.size), places, np.arange(0, rows.size + 1, categories)))

    def find_loss(logs: Floats) -> tuple[float, Floats]:
        """Return minus the log score, and its gradient."""
        log_weights = log_softmax(logs[:components])
        shapes = np.exp(logs[components:]).reshape(categories, components)
        totals, before = shapes.sum(axis=0), shapes[category]
        after = before + count[:, None]
        joint = (has_pair @ (gammaln(after) - gammaln(before))).T.copy()
        joint += (log_weights + gammaln(totals) - gammaln(totals + size))[:, None]
        peak = joint.max(axis=0)
        members = np.exp(joint - peak)
        chances = members.sum(axis=0)
        members *= frequency / chances
        held = members.sum(axis=1)
        slopes = np.tile(held * (digamma(totals) - digamma(totals + size)), (categories, 1))
        np.add.at(slopes, category, has_pair.T @ members.T * (digamma(after) - digamma(before)))
        gradient = np.append(held - np.exp(log_weights), slopes * shapes)
        return -float((frequency * (peak + np.log(chances))).sum()), -gradient

    start = np.append(np.zeros(components), np.log(_guess_shapes(counts, components)).T)
    found = minimize(
        find_loss,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[_LOG_BOUNDS] * len(start),
        options={"maxiter": 100, "ftol": 1e-8},
    )
    shapes = np.exp(found.x[components:]).reshape(categories, components).T
    return _Mixture(softmax(found.x[:components]), shapes, -float(found.fun))


def _guess_shapes(counts: Integers, components: int) -> Floats:
    """Return the Dirichlet with the moments of each slice of the groups, by their mean grade."""
    order = np.argsort(counts @ np.arange(counts.shape[1]), kind="stable")
    shares = (counts[order] + 0.1) / (counts[order] + 0.1).sum(axis=1, keepdims=True)
    variance = shares.var(axis=0).sum() / components + 1e-6
    means = np.array([part.mean(axis=0) for part in np.array_split(shares, components)])
    sizes = (means * (1 - means)).sum(axis=1, keepdims=True) / variance
    return np.asarray(means * sizes.clip(1, 1e4))
