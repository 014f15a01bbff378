"""A fit in ArviZ's groups, and every call into ArviZ, for both of its generations."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from hclimits._utils.arrays import Floats
from hclimits._utils.errors import InputError
from hclimits._utils.seeds import stream
from hclimits.bayes.engines.sampling import Chains, Draws
from hclimits.bayes.fitted import Fit, sample_prior, thin_fit
from hclimits.core.spec import future_or_median_size

_SAMPLE = ("chain", "draw")
_MOST_REPLICATED_CELLS = 2_000_000
_MOST_LIKELIHOOD_CELLS = 250_000_000
_STAT_TYPES = {"diverging": bool, "tree_depth": int, "n_steps": int}
PREDICTIVE_PLOTS = {
    "rootogram": "plot_ppc_rootogram",
    "pit": "plot_ppc_pit",
    "interval": "plot_ppc_interval",
    "loo-pit": "plot_loo_pit",
}
_PLOTTED_DRAWS = 4_000
# Kallioinen and others (2024) call a parameter sensitive from here on.
_SENSITIVE = 0.05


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
    logs = fit.model.group_log_likelihood(fit.draws, np.arange(len(counts)))
    likelihood = logs.reshape(*fit.chains.shape, -1)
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


def _arviz() -> Any:
    # ArviZ 0.23 announces version 1 once a day.
    with warnings.catch_warnings(action="ignore"):
        import arviz
    return arviz


def _is_first_generation() -> bool:
    return str(_arviz().__version__).startswith("0.")


def build_container(groups: dict[str, xr.Dataset]) -> Any:
    if _is_first_generation():
        return _arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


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


def draw_predictive(fit: Fit, kind: str, columns: int) -> list[Any]:
    """Draw one of ArviZ's `PREDICTIVE_PLOTS`, and return each category's Axes."""
    # ArviZ 0.x lacks these plots, but the package that holds them in 1.x works beside it.
    import arviz_plots

    data = split_categories(fit, kind)
    plot = getattr(arviz_plots, PREDICTIVE_PLOTS[kind])
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        # A rare grade's counts are all 0 or 1, and LOO-PIT values have no chains.
        warnings.filterwarnings("ignore", "(?s).*(looks? binary|chain dimension)")
        drawn = plot(data, backend="matplotlib", col_wrap=columns)
        axes = {name: drawn.viz["plot"][name].item() for name in data["observed_data"].data_vars}
        if kind == "loo-pit" and arviz_plots.__version__.startswith("0."):
            _redraw_loo_pit(data, axes)
    return list(axes.values())


def _redraw_loo_pit(data: xr.DataTree, axes: dict[Any, Any]) -> None:
    """Before version 1, ArviZ divides the values by their largest, which distorts a few groups."""
    from arviz_stats import loo_pit

    for name, values in loo_pit(data).items():
        # The band is drawn at these points.
        points = np.arange(1, values.size) / values.size
        difference = np.searchsorted(np.sort(values), points, "right") / values.size - points
        panel = axes[name]
        panel.lines[-1].set(data=(points, difference), drawstyle="default", marker=".")
        panel.update_datalim(np.column_stack([points, difference]))
        panel.autoscale_view()
        panel.set_xlim(0, 1)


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


def mcmc_figure(fit: Fit, kind: str, escaped: Callable[[str], str]) -> Any:
    """ArviZ's 'trace' or 'rank' plot, as a Matplotlib figure."""
    groups = draws_and_data(fit)
    names = [escaped(name) for name in fit.history.categories]
    single = [name for name in fit.model.monitored(fit.draws) if name in groups["posterior"]]
    draws = groups["posterior"][[*single, "pi"]].assign_coords(category=names)
    data = build_container({"posterior": draws, "sample_stats": groups["sample_stats"]})
    plot = getattr(_arviz(), f"plot_{kind}")
    if _is_first_generation():
        options = {"compact": False} if kind == "trace" else {}
        return np.ravel(plot(data, backend="matplotlib", show=False, **options))[0].figure
    # xarray's notices about ArviZ's own code are nothing that a user can act on.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return plot(data, backend="matplotlib", col_wrap=3).viz["figure"].item()


def chain_plot_kind() -> str:
    """The plot that the installed ArviZ draws quickly on one Axes for each parameter."""
    return "rank" if _is_first_generation() else "trace"


def draw_chains(chains: dict[str, Floats], axes: list[Any]) -> None:
    """Draw on the Axes given, since a figure of ArviZ's own would belong to pyplot."""
    arviz, (count, length) = _arviz(), next(iter(chains.values())).shape
    draws = xr.Dataset(
        {f"p{place}": (("chain", "draw"), each) for place, each in enumerate(chains.values())},
        {"chain": np.arange(count), "draw": np.arange(length)},
    )
    data = build_container({"posterior": draws})
    if _is_first_generation():
        arviz.plot_rank(data, ax=np.array(axes), backend="matplotlib", show=False)
        return
    panels = {name: ((), np.array(ax, dtype=object)) for name, ax in zip(draws, axes, strict=True)}
    figure = xr.Dataset({"figure": np.array(axes[0].figure, dtype=object)})
    layout = xr.DataTree.from_dict({"/": figure, "plot": xr.Dataset(panels)})
    given = arviz.PlotCollection(draws, layout, aes={"color": ["chain"]}, backend="matplotlib")
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        arviz.plot_trace(data, plot_collection=given)


def leave_one_out_weights(log_likelihood: Floats) -> tuple[Floats, float]:
    """Pareto-smoothed weights that take one group out of the posterior, and Pareto's k."""
    from arviz_stats.base import array_stats

    # Unlike ArviZ 0.x's function of this name, it takes the log-likelihood and negates it.
    logs, k = array_stats.psislw(log_likelihood)
    return softmax(logs), float(k)


def power_scaling(fit: Fit) -> pd.DataFrame:
    """How far each parameter's posterior moves as the prior or likelihood is raised to a power."""
    from arviz_stats.base import array_stats

    likelihood = fit.model.history_log_likelihood(fit.draws)
    log_prior = sum(fit.model.log_prior(fit.draws).values())
    draws = np.array(list(fit.monitored.values()))

    def sensitivity(logs: Any) -> Floats:
        if np.ptp(logs) < 1e-9:  # a flat density is the same at any power, and ArviZ would raise
            return np.zeros(len(draws))
        lower, upper = (softmax(array_stats.power_scale_lw(logs, alpha)) for alpha in (0.99, 1.01))
        sense = array_stats.power_scale_sense
        return np.array([sense(row[None], lower[None], upper[None], 0.99, 1.01) for row in draws])

    names = fit.diagnostics.to_frame().index
    table = pd.DataFrame(
        {"prior": sensitivity(log_prior), "likelihood": sensitivity(likelihood)}, names
    )
    strong = np.where(
        table["likelihood"] >= _SENSITIVE, "possible prior-data conflict", "strong prior, weak data"
    )
    return table.assign(
        diagnosis=np.where(table["prior"] >= _SENSITIVE, strong, "insensitive to the prior")
    )
