"""Every call into ArviZ, for both of its generations. It knows no model."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from hclimits._utils.arrays import Floats
from hclimits.bayes.engines.sampling import Chains, Draws

SAMPLE = ("chain", "draw")
_STAT_TYPES = {"diverging": bool, "tree_depth": int, "n_steps": int}
PREDICTIVE_PLOTS = {
    "rootogram": "plot_ppc_rootogram",
    "pit": "plot_ppc_pit",
    "interval": "plot_ppc_interval",
    "loo-pit": "plot_loo_pit",
}
# Kallioinen and others (2024) call a parameter sensitive from here on.
_SENSITIVE = 0.05


def label_group(
    variables: Mapping[str, Any], labels: Mapping[str, Sequence[str]], engine: str
) -> xr.Dataset:
    """Return one of ArviZ's groups from (axes, values) pairs. Axes without labels are numbered."""
    dataset = xr.Dataset(variables, attrs={"inference_library": "hclimits", "engine": engine})
    return dataset.assign_coords(
        {dim: list(labels.get(str(dim), range(size))) for dim, size in dataset.sizes.items()}
    )


def label_statistics(chains: Chains) -> dict[str, Any]:
    return {
        name: (SAMPLE, values.astype(_STAT_TYPES.get(name, float)))
        for name, values in chains.stats.items()
    }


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


def draw_predictive(data: xr.DataTree, kind: str, columns: int) -> list[Any]:
    """Draw one of ArviZ's `PREDICTIVE_PLOTS`, and return each observed variable's Axes."""
    # ArviZ 0.x lacks these plots, but the package that holds them in 1.x works beside it.
    import arviz_plots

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


def mcmc_figure(groups: Mapping[str, xr.Dataset], kind: str, escaped: Callable[[str], str]) -> Any:
    """ArviZ's 'trace' or 'rank' plot, as a Matplotlib figure."""
    draws = groups["posterior"]
    named = [axis for axis in draws.dims if axis not in SAMPLE]
    draws = draws.assign_coords({axis: list(map(escaped, draws[axis].values)) for axis in named})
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


def power_scaling(parameters: Draws, log_prior: Floats, likelihood: Floats) -> pd.DataFrame:
    """How far each parameter's posterior moves as the prior or likelihood is raised to a power."""
    from arviz_stats.base import array_stats

    draws = np.array(list(parameters.values()))

    def sensitivity(logs: Any) -> Floats:
        if np.ptp(logs) < 1e-9:  # a flat density is the same at any power, and ArviZ would raise
            return np.zeros(len(draws))
        lower, upper = (softmax(array_stats.power_scale_lw(logs, alpha)) for alpha in (0.99, 1.01))
        sense = array_stats.power_scale_sense
        return np.array([sense(row[None], lower[None], upper[None], 0.99, 1.01) for row in draws])

    names = pd.Index(list(parameters), name="parameter")
    table = pd.DataFrame(
        {"prior": sensitivity(log_prior), "likelihood": sensitivity(likelihood)}, names
    )
    strong = np.where(
        table["likelihood"] >= _SENSITIVE, "possible prior-data conflict", "strong prior, weak data"
    )
    return table.assign(
        diagnosis=np.where(table["prior"] >= _SENSITIVE, strong, "insensitive to the prior")
    )
