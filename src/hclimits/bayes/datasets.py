"""A fit as xarray datasets, in ArviZ's groups and under its names."""

from typing import Any

import numpy as np
import xarray as xr

from hclimits._utils.errors import InputError
from hclimits.bayes.engines.sampling import Chains, Draws
from hclimits.bayes.fitted import Fit
from hclimits.core.spec import future_or_median_size

_SAMPLE = ("chain", "draw")
_MOST_REPLICATED_CELLS = 2_000_000
_MOST_LIKELIHOOD_CELLS = 250_000_000
_STAT_TYPES = {"diverging": bool, "tree_depth": int, "n_steps": int}


def draws_and_data(fit: Fit) -> dict[str, xr.Dataset]:
    """The groups that need no computing."""
    history = fit.history
    shared = {"icc": fit.icc, "pi": fit.draws.get("pi", fit.pi), "dispersion": fit.dispersion()}
    parameters = _by_chain(fit, shared | fit.model.parameters(fit.draws) | fit.draws)
    observed = {"counts": (("group", "category"), history.values.copy())}
    groups: dict[str, Any] = {
        "posterior": parameters,
        "sample_stats": label_statistics(fit.chains),
        "observed_data": observed,
    }
    return {name: _labelled(fit, variables) for name, variables in groups.items()}


def label_statistics(chains: Chains) -> dict[str, Any]:
    return {
        name: (_SAMPLE, values.astype(_STAT_TYPES.get(name, float)))
        for name, values in chains.stats.items()
    }


def densities(fit: Fit) -> dict[str, xr.Dataset]:
    counts = fit.history.values
    if not likelihood_fits(fit):
        raise InputError(
            f"A log-likelihood for each of {len(counts):,} groups at {len(fit.pi):,} draws would "
            "not fit in memory. Fit with fewer draws."
        )
    likelihood = fit.log_likelihood(np.arange(len(counts))).reshape(*fit.chains.shape, -1)
    return {
        "log_likelihood": _labelled(fit, {"counts": ((*_SAMPLE, "group"), likelihood)}),
        "log_prior": _labelled(fit, _by_chain(fit, fit.model.log_prior(fit.draws))),
    }


def likelihood_fits(fit: Fit) -> bool:
    return len(fit.pi) * len(fit.history.groups) <= _MOST_LIKELIHOOD_CELLS


def _by_chain(fit: Fit, draws: Draws) -> dict[str, Any]:
    axes = dict.fromkeys(draws, "category")
    axes |= {name: axis for name, (axis, _) in fit.model.dimensions().items()}
    return {
        name: ((*_SAMPLE, axes[name]) if x.ndim > 1 else _SAMPLE, fit.by_chain(x).copy())
        for name, x in draws.items()
    }


def predictions(fit: Fit, future_size: int | None) -> dict[str, xr.Dataset]:
    history = fit.history
    chains, draws = fit.chains.shape
    size = future_or_median_size(history, future_size)
    future = fit.replicate_histories(np.arange(chains * draws), np.array([size]))
    kept = np.arange(0, draws, replicate_step(fit))
    picked = (np.arange(chains)[:, None] * draws + kept).ravel()
    again = fit.replicate_groups(picked, np.arange(len(history.groups))).reshape(
        chains, len(kept), *history.values.shape
    )
    predicted = {"future_counts": ((*_SAMPLE, "category"), future.reshape(chains, draws, -1))}
    replicated = {"counts": ((*_SAMPLE, "group", "category"), again)}
    return {
        "posterior_predictive": _labelled(fit, replicated).assign_coords(draw=kept),
        "predictions": _labelled(fit, predicted).assign_attrs(future_size=size),
    }


def replicate_step(fit: Fit) -> int:
    """A large history is replicated only at every so many draws, to bound the memory."""
    step = -(-len(fit.pi) * fit.history.values.size // _MOST_REPLICATED_CELLS)
    return min(step, fit.chains.shape[1])


def _labelled(fit: Fit, variables: dict[str, Any]) -> xr.Dataset:
    names = dict(fit.model.dimensions().values()) | {"group": list(fit.history.groups)}
    dataset = xr.Dataset(variables, attrs={"inference_library": "hclimits", "engine": fit.engine})
    return dataset.assign_coords(
        {dim: list(names.get(str(dim), range(size))) for dim, size in dataset.sizes.items()}
    )
