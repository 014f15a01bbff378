"""Plots of the chains, of priors against posteriors, and of predictive checks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter, StrMethodFormatter
from scipy.special import logit

from hclimits._utils.errors import InputError
from hclimits._utils.options import one_of
from hclimits.bayes.fitted import Fit, sample_prior
from hclimits.plots import canvas
from hclimits.plots.canvas import ACCENT, INK, PALE

_REPLICATES = 400
_MOST_GROUPS = 500
_PRIOR_KINDS = ("sorted", "rootogram", "interval")
_AXIS_LABELS = {
    "rootogram": ("Count", "Groups"),
    "interval": ("Historical group", "Count"),
    "pit": ("PIT", "ECDF less uniform"),
    "loo-pit": ("LOO-PIT", "ECDF less uniform"),
}
_BINS = 70


def plot_arviz(groups: Mapping[str, Any], kind: str) -> Figure:
    """Draw the 'trace' or 'rank' plot of any model's posterior and sample_stats."""
    from hclimits.bayes.arviz_bridge import mcmc_figure

    figure: Figure = mcmc_figure(groups, kind, lambda name: canvas.name_label(name, 30, 99))
    rows = max(spec.rowspan.stop for panel in figure.axes if (spec := panel.get_subplotspec()))
    figure.set_size_inches(10, 0.4 + 1.9 * rows)
    figure.set_layout_engine("constrained")
    for panel in figure.axes:
        panel.tick_params(labelsize=8)
        for text in (panel.title, panel.xaxis.label, panel.yaxis.label):
            text.set_fontsize(9)
    return figure


def plot_chains(fit: Fit, *, ax: list[Axes]) -> None:
    """The ICC, and the other parameter with the least effective sample size."""
    from hclimits.bayes.arviz_bridge import draw_chains

    names = "icc", str(fit.diagnostics.to_frame()["ess_bulk"].drop("icc").idxmin())
    draw_chains({name: fit.by_chain(fit.monitored[name]) for name in names}, ax)
    for panel, name in zip(ax, names, strict=True):
        panel.set_title(canvas.name_label(name, 42, 2), fontsize=9)
        panel.tick_params(labelsize=8)
        for text in (panel.xaxis.label, panel.yaxis.label):
            text.set_fontsize(8.5)
        for line in panel.lines:
            # As curves, ten thousand draws would be most of the page's size.
            line.set(linewidth=0.4, rasterized=True)


def plot_predictive_check(fit: Fit, kind: str, *, is_prior: bool, ax: Any) -> Figure:
    """The history against replicates from the posterior, or from the prior."""
    kinds = _PRIOR_KINDS if is_prior else (*_PRIOR_KINDS, "pit", "loo-pit")
    kind = one_of(kind, kinds, "kind of plot")
    if ax is not None and kind != "sorted":
        raise InputError(f"ArviZ draws the {kind} plot on a figure of its own. Leave ax out.")
    fit, source = (sample_prior(fit), "prior") if is_prior else (fit, "posterior")
    if kind == "sorted":
        return _plot_sorted(fit, source, ax)
    from hclimits.bayes.history_groups import split_categories

    return plot_replicates(split_categories(fit, kind), fit.history.categories, source, kind)


def plot_replicates(
    data: Any, titles: Sequence[str], source: str, kind: str, groups: Sequence[str] = ()
) -> Figure:
    """Draw one of ArviZ's predictive plots, with a titled panel for each observed variable.

    `groups` names a study's groups. Without them the data are a history, and go by number.
    """
    from hclimits.bayes.arviz_bridge import draw_predictive

    _, columns, height = canvas.category_grid(len(titles))
    axes = draw_predictive(data, kind, columns)
    figure = canvas.figure_of(axes)
    figure.set_size_inches(canvas.WIDTH, 1.15 * height)
    figure.set_layout_engine("constrained")
    for panel, name in zip(axes, titles, strict=True):
        panel.set_title("")
        panel.set_title(canvas.name_label(name, 42, 2), loc="left", fontsize=9.5)
        panel.set_xlabel(_AXIS_LABELS[kind][0], fontsize=8.5)
        panel.set_ylabel(_AXIS_LABELS[kind][1], fontsize=8.5)
        panel.tick_params(labelsize=8)
        for text in panel.texts:
            text.set_fontsize(8)
        if kind == "interval" and groups:
            panel.set_xticks(
                range(len(groups)), [canvas.name_label(group, 14, 2) for group in groups]
            )
            panel.set_xlabel("")
        elif kind == "interval":
            panel.locator_params(integer=True)
            panel.xaxis.set_major_formatter(lambda place, _: f"{place + 1:.0f}")
    subject = "study" if groups else "history"
    key = f"Black: the {subject}. Blue: replicates from the {source}, their mean and central range."
    if kind.endswith("pit"):
        key = "Near 0 if the model fits. Ties between counts are broken at random."
    figure.supxlabel(key, fontsize=8.5)
    return figure


def _plot_sorted(fit: Fit, source: str, ax: Any) -> Figure:
    history = fit.history
    groups = np.arange(0, len(history.groups), -(-len(history.groups) // _MOST_GROUPS))
    counts = history.values[groups]
    sizes = counts.sum(axis=1)
    replicated = fit.replicate_groups(fit.spaced_indices(_REPLICATES), groups)
    low, middle, high = np.quantile(
        np.sort(replicated / sizes[:, None], axis=1), (0.05, 0.5, 0.95), axis=0
    )
    observed, ranks = np.sort(counts / sizes[:, None], axis=0), np.arange(1, len(counts) + 1)
    axes = canvas.panels(ax, *canvas.category_grid(len(history.categories)))
    for c, panel in enumerate(axes):
        panel.fill_between(
            ranks, low[:, c], high[:, c], color=PALE, label=f"90 % of histories from the {source}"
        )
        panel.plot(ranks, middle[:, c], "--", color=ACCENT, linewidth=1, label="Their median")
        panel.plot(ranks, observed[:, c], "o", color=INK, markersize=3, label="Historical groups")
        panel.set_title(canvas.name_label(history.categories[c], 42, 2), loc="left", fontsize=9.5)
        panel.set_xlabel("Groups, from lowest to highest", fontsize=8.5)
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        panel.locator_params(axis="x", integer=True)
        panel.locator_params(axis="y", nbins=4)
    canvas.legend_below(axes, 3)
    return canvas.figure_of(axes)


def plot_prior_posterior(
    fits: Sequence[Fit], quantity: str, names: Sequence[str] = (), *, ax: Axes | None
) -> Axes:
    quantity = one_of(quantity, ("icc", "dispersion"), "quantity")
    size = float(fits[0].history.sizes.mean())
    if quantity == "icc":
        lowest = min(float(np.quantile(fit.icc, 0.005)) for fit in fits)
        edges = np.geomspace(max(lowest / 5, 1e-3 / size), 1, _BINS + 1)
        icc_edges, title = edges, "Intraclass correlation (ICC)"
    elif size > 1:
        edges = np.geomspace(1, size, _BINS + 1)
        icc_edges, title = (edges - 1) / (size - 1), f"Dispersion in groups of {size:,.0f}"
    else:
        raise InputError("Groups of one animal have no dispersion. Plot the 'icc' instead.")
    ax = canvas.one_axes(ax, canvas.rows_height(max(len(fits), 3), 0.6))
    for row, fit in enumerate(fits):
        before = np.diff(fit.model.prior_icc_cdf(logit(np.clip(icc_edges, 1e-300, 1))))
        after = np.histogram(fit.icc, icc_edges)[0] / fit.icc.size
        # A prior can pile up in an end bin, which must not flatten all the rest.
        scale = 0.88 / max(after.max(), before[1:-1].max(), 1e-12)
        floor, first = row + 0.48, row == 0
        shown = floor - after * scale, floor - np.minimum(before * scale, 0.94)
        ax.stairs(shown[0], edges, baseline=floor, fill=True, color=PALE)
        ax.stairs(
            shown[0], edges, baseline=None, color=ACCENT, label="Posterior" if first else None
        )
        centres = np.sqrt(edges[1:] * edges[:-1])
        ax.plot(centres, shown[1], "--", color=INK, linewidth=1, label="Prior" if first else None)
    canvas.name_rows(ax, names or [fit.model.prior.label for fit in fits])
    ax.set(xscale="log", xlim=edges[[0, -1]])
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if edges[-1] / edges[0] < 600 else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.minorticks_off()
    ax.set_xlabel(f"{title}; heights are densities on this logarithmic axis", fontsize=9)
    canvas.legend_below([ax], 2)
    return ax
