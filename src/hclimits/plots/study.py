"""The two figures of a simulation study."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, one_of
from hclimits.plots import canvas
from hclimits.plots.canvas import INK, MARKERS

_MOST_FACETS = 4


def plot_coverage(
    results: pd.DataFrame, *, methods: Iterable[str] | None = None, ax: Any = None
) -> Figure:
    """Draw coverage against the smallest expected count, by method and dispersion.

    Parameters
    ----------
    results
        From `run_study` or `load_study`.
    methods
        Labels, such as 'bayes-rank (half-cauchy)'; all by default.
    ax
        One Axes per method and dispersion, method by method. More than four
        dispersions share one Axes per method.

    Returns
    -------
    matplotlib.figure.Figure
    """
    labels = _labels(results, methods)
    dispersions = sorted(results["dispersion"].unique())
    facets = (
        [[dispersion] for dispersion in dispersions]
        if len(dispersions) <= _MOST_FACETS
        else [dispersions]
    )
    width = max(canvas.WIDTH, 3 * len(facets))
    axes = canvas.panels(
        ax, len(labels) * len(facets), len(facets), 0.9 + 1.45 * len(labels), width
    )
    for row, label in enumerate(labels):
        method_rows = results[results["label"] == label]
        lowest = min(method_rows["coverage"].min(), method_rows["level"].min() - 0.1)
        for column, facet in enumerate(facets):
            panel, shown = (
                axes[row * len(facets) + column],
                method_rows[method_rows["dispersion"].isin(facet)],
            )
            _points(panel, shown, "smallest_expected_count", "coverage", "categories", results)
            panel.axhline(method_rows["level"].iloc[0], color=INK, linewidth=0.8)
            panel.set_ylim(lowest - 0.04 * (1 - lowest), 1 + 0.04 * (1 - lowest))
            if row == 0:
                panel.set_title(
                    f"Dispersion {listed((f'{dispersion:g}' for dispersion in facet), 4)}",
                    fontsize=10,
                )
            if column == 0:
                panel.set_ylabel(_on_two_lines(label), fontsize=9)
            if row == len(labels) - 1:
                panel.set_xlabel("Smallest expected count", fontsize=9)
    canvas.legend_below(axes, 7)
    return canvas.figure_of(axes)


def plot_tail_balance(
    results: pd.DataFrame,
    *,
    methods: Iterable[str] | None = None,
    categories: int | None = None,
    ax: Any = None,
) -> Figure:
    """Draw how often each category stays within its lower, and its upper, limit.

    The line is where an even split of the error over all tails would put them.

    Parameters
    ----------
    results, methods
        As in `plot_coverage`.
    categories
        Show the scenarios with this many categories; by default those with the fewest.
    ax
        Two Axes per method, method by method.

    Returns
    -------
    matplotlib.figure.Figure
    """
    labels = _labels(results, methods)
    count = int(results["categories"].min()) if categories is None else categories
    sides = {
        "lower_tail_error": "P(count ≥ lower limit)",
        "upper_tail_error": "P(count ≤ upper limit)",
    }
    chosen = results[results["categories"] == count]
    if chosen.empty:
        raise InputError(f"No scenario in the results has {count} categories.")
    cells = chosen.dropna(subset=list(sides)).explode(["probabilities", *sides])
    cells["expected"] = cells["probabilities"] * cells["future_size"]
    cells[list(sides)] = 1 - cells[list(sides)].astype(float)
    target = 1 - (1 - chosen["level"].iloc[0]) / (2 * count)
    axes = canvas.panels(ax, 2 * len(labels), 2, 0.9 + 1.45 * len(labels))
    for row, label in enumerate(labels):
        method_cells = cells[cells["label"] == label]
        lowest = method_cells[list(sides)].to_numpy().min(initial=1 - 4 * (1 - target))
        for panel, (side, title) in zip(axes[2 * row : 2 * row + 2], sides.items(), strict=True):
            _points(panel, method_cells, "expected", side, "dispersion", cells)
            panel.axhline(target, color=INK, linewidth=0.8)
            panel.set_ylim(lowest - 0.04 * (1 - lowest), 1 + 0.04 * (1 - lowest))
            if row == 0:
                panel.set_title(f"{title}, {count} categories", fontsize=10)
            if row == len(labels) - 1:
                panel.set_xlabel("The category's expected count", fontsize=9)
        axes[2 * row].set_ylabel(_on_two_lines(label), fontsize=9)
    canvas.legend_below(axes, 4)
    return canvas.figure_of(axes)


def _on_two_lines(label: str) -> str:
    return label.replace(" ", "\n") if " " in label else label.replace("-", "-\n", 1)


def _labels(results: pd.DataFrame, methods: Iterable[str] | None) -> list[str]:
    if not isinstance(results, pd.DataFrame) or not {"label", "scenario"} <= set(results):
        raise InputError("The results must come from load_study, with a finished scenario.")
    known = list(results["label"].unique())
    given = known if methods is None else [methods] if isinstance(methods, str) else methods
    return [one_of(name, known, "method") for name in given] or known


def _points(
    panel: Axes, rows: pd.DataFrame, x: str, y: str, shaded: str, every: pd.DataFrame
) -> None:
    """A shade for each value of `shaded`, and a shape for each number of groups."""
    values, sizes = sorted(every[shaded].unique()), sorted(every["groups"].unique())
    shades = dict(zip(values, colormaps["viridis"](np.linspace(0, 0.8, len(values))), strict=True))
    shapes = {size: MARKERS[index % len(MARKERS)] for index, size in enumerate(sizes)}
    style: dict[str, Any] = {
        "linestyle": "",
        "markersize": 3.2,
        "fillstyle": "none",
        "markeredgewidth": 0.6,
    }
    for (value, size), part in rows.groupby([shaded, "groups"]):
        panel.plot(
            part[x].astype(float), part[y], marker=shapes[size], color=shades[value], **style
        )
    for value, shade in shades.items() if len(shades) <= 8 else ():
        panel.plot(
            [],
            [],
            color=shade,
            linewidth=5,
            label=f"{'C' if shaded == 'categories' else 'φ'} = {value:g}",
        )
    for size, shape in shapes.items() if len(shapes) <= 8 else ():
        panel.plot([], [], shape, color=INK, fillstyle="none", markersize=5, label=f"K = {size}")
    panel.set_xlim(float(every[x].min()) / 1.4, float(every[x].max()) * 1.4)
    panel.set_xscale("log")
    panel.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    if every[x].max() > 10 * every[x].min():
        panel.xaxis.set_minor_formatter(NullFormatter())
