"""A fit as xarray datasets, in ArviZ's groups and under its names."""

from typing import Any

import numpy as np
import xarray as xr

from hclimits._utils.errors import InputError
from hclimits.bayes.posterior import Posterior
from hclimits.core.question import future_size_for

_SAMPLE = ("chain", "draw")
_MOST_REPLICATED_CELLS = 2_000_000
_MOST_LIKELIHOOD_CELLS = 250_000_000
_STAT_TYPES = {"diverging": bool, "tree_depth": int, "n_steps": int}


def draws_and_data(posterior: Posterior) -> dict[str, xr.Dataset]:
    """The groups that need no computing."""
    chains, history = posterior._chains, posterior.history
    parameters = {
        "icc": (_SAMPLE, posterior.icc.copy()),
        "pi": ((*_SAMPLE, "category"), chains.pi.copy()),
        "dispersion": (_SAMPLE, posterior.dispersion()),
        "concentration": (_SAMPLE, np.exp(np.minimum(-chains.logit_icc, 300))),
        "logit_icc": (_SAMPLE, chains.logit_icc.copy()),
    }
    stats: dict[str, Any] = {
        name: (_SAMPLE, values.astype(_STAT_TYPES.get(name, float)))
        for name, values in chains.stats.items()
    }
    observed = {"counts": (("group", "category"), history.values.copy())}
    groups: dict[str, Any] = {
        "posterior": parameters,
        "sample_stats": stats,
        "observed_data": observed,
    }
    return {name: _labelled(posterior, variables) for name, variables in groups.items()}


def densities(posterior: Posterior) -> dict[str, xr.Dataset]:
    chains, prior, counts = posterior._chains, posterior.prior, posterior.history.values
    if not likelihood_fits(posterior):
        raise InputError(
            f"A log-likelihood for each of {len(counts):,} groups at {chains.logit_icc.size:,} "
            "draws would not fit in memory. Fit with fewer draws."
        )
    shape = chains.logit_icc.shape
    likelihood = posterior._log_likelihood(counts).reshape(*shape, -1)
    log_prior = {
        prior._parameter: (_SAMPLE, prior._log_density(chains.logit_icc)),
        "pi": (_SAMPLE, prior._log_density_of_pi(posterior._flat()[0]).reshape(shape)),
    }
    return {
        "log_likelihood": _labelled(posterior, {"counts": ((*_SAMPLE, "group"), likelihood)}),
        "log_prior": _labelled(posterior, log_prior),
    }


def likelihood_fits(posterior: Posterior) -> bool:
    return (
        posterior._chains.logit_icc.size * len(posterior.history.groups) <= _MOST_LIKELIHOOD_CELLS
    )


def predictions(posterior: Posterior, future_size: int | None) -> dict[str, xr.Dataset]:
    history = posterior.history
    chains, draws = posterior._chains.logit_icc.shape
    if future_size is None and history.current is None:
        future_size = round(float(np.median(history.sizes)))
    size = future_size_for(history, future_size)
    future = posterior._replicated(np.arange(chains * draws), np.array([size]))
    kept = np.arange(0, draws, -(-chains * draws * history.values.size // _MOST_REPLICATED_CELLS))
    picked = (np.arange(chains)[:, None] * draws + kept).ravel()
    again = posterior._replicated(picked, history.sizes).reshape(
        chains, len(kept), *history.values.shape
    )
    predicted = {"future_counts": ((*_SAMPLE, "category"), future.reshape(chains, draws, -1))}
    replicated = {"counts": ((*_SAMPLE, "group", "category"), again)}
    return {
        "posterior_predictive": _labelled(posterior, replicated).assign_coords(draw=kept),
        "predictions": _labelled(posterior, predicted).assign_attrs(future_size=size),
    }


def _labelled(posterior: Posterior, variables: dict[str, Any]) -> xr.Dataset:
    names = {"group": posterior.history.groups, "category": posterior.history.categories}
    dataset = xr.Dataset(
        variables, attrs={"inference_library": "hclimits", "engine": posterior.engine}
    )
    return dataset.assign_coords(
        {dim: list(names.get(str(dim), range(size))) for dim, size in dataset.sizes.items()}
    )
