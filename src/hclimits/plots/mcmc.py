"""ArviZ's trace and rank plots, and the posterior predictive check."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hclimits.bayes.fitted import Fit
from hclimits.plots import canvas
from hclimits.plots.canvas import ACCENT, INK, PALE

_REPLICATES = 400
_MOST_GROUPS = 500


def plot_arviz(fit: Fit, kind: str) -> Figure:
    from hclimits.bayes.arviz_bridge import mcmc_figure

    figure: Figure = mcmc_figure(fit, kind, lambda name: canvas.name_label(name, 30, 99))
    rows = max(spec.rowspan.stop for each in figure.axes if (spec := each.get_subplotspec()))
    figure.set_size_inches(10, 0.4 + 1.9 * rows)
    figure.set_layout_engine("constrained")
    for each in figure.axes:
        each.tick_params(labelsize=8)
        for text in (each.title, each.xaxis.label, each.yaxis.label):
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


def plot_predictive_check(fit: Fit, *, ax: Any) -> Figure:
    history = fit.history
    counts = history.values[:: -(-len(history.groups) // _MOST_GROUPS)]
    sizes = counts.sum(axis=1)
    replicated = fit.replicate_histories(fit.spaced_indices(_REPLICATES), sizes)
    low, middle, high = np.quantile(
        np.sort(replicated / sizes[:, None], axis=1), (0.05, 0.5, 0.95), axis=0
    )
    observed, ranks = np.sort(counts / sizes[:, None], axis=0), np.arange(1, len(counts) + 1)
    axes = canvas.panels(ax, *canvas.category_grid(len(history.categories)))
    for c, panel in enumerate(axes):
        panel.fill_between(
            ranks, low[:, c], high[:, c], color=PALE, label="90 % of simulated histories"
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
