"""A history's fit in ArviZ's groups."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hclimits._utils.errors import InputError
from hclimits._utils.seeds import stream
from hclimits.bayes.arviz_bridge import (
    SAMPLE,
    build_container,
    label_group,
    label_statistics,
    power_scaling,
)
from hclimits.bayes.engines.sampling import Draws
from hclimits.bayes.fitted import Fit, sample_prior, thin_fit
from hclimits.core.spec import future_or_median_size

_MOST_REPLICATED_CELLS = 2_000_000
_MOST_LIKELIHOOD_CELLS = 250_000_000
_PLOTTED_DRAWS = 4_000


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


def densities(fit: Fit) -> dict[str, xr.Dataset]:
    counts = fit.history.values
    if not likelihood_fits(fit):
        raise InputError(
            f"A log-likelihood for each of {len(counts):,} groups at {len(fit.pi):,} draws would "
            "not fit in memory. Fit with fewer draws."
        )
    logs = fit.model.group_log_likelihood(fit.draws, np.arange(len(counts)))
    likelihood = logs.reshape(*fit.chains.shape, -1)
    return {
        "log_likelihood": _labelled(fit, {"counts": ((*SAMPLE, "group"), likelihood)}),
        "log_prior": _labelled(fit, _by_chain(fit, fit.model.log_prior(fit.draws))),
    }


def likelihood_fits(fit: Fit) -> bool:
    return len(fit.pi) * len(fit.history.groups) <= _MOST_LIKELIHOOD_CELLS


def _by_chain(fit: Fit, draws: Draws) -> dict[str, Any]:
    axes = dict.fromkeys(draws, "category")
    axes |= {name: axis for name, (axis, _) in fit.model.dimensions().items()}
    return {
        name: ((*SAMPLE, axes[name]) if x.ndim > 1 else SAMPLE, fit.by_chain(x).copy())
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
    predicted = {"future_counts": ((*SAMPLE, "category"), future.reshape(chains, draws, -1))}
    replicated = {"counts": ((*SAMPLE, "group", "category"), again)}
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
    return label_group(variables, names, fit.engine)


def to_arviz(fit: Fit, future_size: int | None) -> Any:
    groups = draws_and_data(fit) | densities(fit)
    groups |= predictions(fit, future_size)
    prior = sample_prior(fit)
    groups["prior"] = draws_and_data(prior)["posterior"]
    groups["prior_predictive"] = predictions(prior, future_size)["posterior_predictive"]
    for name, source in (("posterior", fit), ("prior", prior)):
        rng = stream(fit.seed, f"{name} shifts")
        shifts = fit.model.draw_shifts(rng, source.draws, given_counts=source is fit)
        if shifts is not None:
            # ArviZ's plot_prior_posterior needs the name "group" for an axis of its own.
            labels, axes = {"study": list(fit.history.groups)}, ("chain", "draw", "study")
            groups[name]["study_shift"] = xr.DataArray(source.by_chain(shifts).copy(), labels, axes)
    return build_container(groups)


def split_categories(fit: Fit, kind: str) -> xr.DataTree:
    """The data for one plot, with a variable per category: ArviZ pools a variable's values."""
    fit = thin_fit(fit, max(-(-len(fit.pi) // _PLOTTED_DRAWS), replicate_step(fit)))
    groups = draws_and_data(fit) | predictions(fit, None)
    names = [f"category {place}" for place in range(len(fit.history.categories))]
    rng = stream(fit.seed, "ties")
    for group in ("observed_data", "posterior_predictive"):
        counts = groups[group]["counts"].assign_coords(category=names)
        if kind.endswith("pit"):
            # ArviZ 1.3 takes many ties for a far tail, and rejects a grade that was never seen.
            counts = counts + rng.random(counts.shape)
        groups[group] = counts.to_dataset("category")
    if kind == "loo-pit":
        # A whole group is left out, whichever of its counts is predicted.
        likelihood = densities(fit)["log_likelihood"]["counts"]
        groups["log_likelihood"] = xr.Dataset(dict.fromkeys(names, likelihood))
    return xr.DataTree.from_dict(groups)


def monitored_groups(fit: Fit) -> dict[str, xr.Dataset]:
    """Return the parameters whose chains are drawn, and the sampler's statistics."""
    groups = draws_and_data(fit)
    single = [name for name in fit.model.monitored(fit.draws) if name in groups["posterior"]]
    return groups | {"posterior": groups["posterior"][[*single, "pi"]]}


def scale_powers(fit: Fit) -> pd.DataFrame:
    """Return the power scaling of the monitored parameters."""
    log_prior = np.sum(list(fit.model.log_prior(fit.draws).values()), axis=0)
    return power_scaling(fit.monitored, log_prior, fit.model.history_log_likelihood(fit.draws))
