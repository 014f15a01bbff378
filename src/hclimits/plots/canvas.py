"""What all plots share: axes, shades, and names that stay text."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hclimits._utils.errors import InputError

INK, MID, PALE, ACCENT, ALERT = "#111111", "#6b6b6b", "#d5dde5", "#1f4e79", "#b2182b"
MARKERS = "os^DvP<>Xph*dH"
WIDTH = 7.5
# A figure shrinks to the width of A4's text, where this comes out at 8 points.
SMALL_TEXT = 8.7


def literal(text: str) -> str:
    """Matplotlib would typeset whatever stands between dollar signs."""
    return text.replace("$", r"\$")


def name_label(name: str, width: int = 22, lines: int = 3) -> str:
    # textwrap breaks only at spaces, so each underscore gets one for the while.
    broken = textwrap.wrap(name.replace("_", "_\0 "), width + 2 * ("_" in name))
    broken = broken if len(broken) <= lines else [*broken[: lines - 1], broken[lines - 1] + "…"]
    return literal("\n".join(broken).replace("\0 ", "").replace("\0", ""))


def rows_height(rows: int, row_height: float = 0.55) -> float:
    return 1.5 + min(row_height * rows, 40)


def one_axes(ax: Axes | None, height: float) -> Axes:
    return panels(None if ax is None else [ax], 1, 1, height)[0]


def panels(ax: Any, count: int, columns: int, height: float, width: float = WIDTH) -> list[Axes]:
    """The user's axes, or a new grid of them."""
    if ax is None:
        from matplotlib import pyplot

        return grid(pyplot.figure(), count, columns, height, width)
    given = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(given) != count or not all(isinstance(panel, Axes) for panel in given):
        raise InputError(f"This plot needs {count} Matplotlib Axes in ax, not {len(given)}.")
    return given


def grid(
    figure: Figure, count: int, columns: int, height: float, width: float = WIDTH
) -> list[Axes]:
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    rows = math.ceil(count / columns)
    made = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in made:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8.5)
    return made


def category_grid(categories: int) -> tuple[int, int, float]:
    """Count, columns and height of a figure with a panel per category."""
    columns = 1 if categories <= 2 else 2 if categories <= 12 else 4
    return categories, columns, 0.7 + 1.65 * math.ceil(categories / columns)


def figure_of(axes: Sequence[Axes]) -> Figure:
    figure = axes[0].figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """One row per name, from the top."""
    ax.set_yticks(range(len(names)), [name_label(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    for row in range(1, len(names)):
        ax.axhline(row - 0.5, color="#e8e8e8", linewidth=0.6, zorder=0)


def legend_below(axes: Sequence[Axes], columns: int) -> None:
    """One key for all panels: the figure's if they fill it, else inside the first."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure = figure_of(axes)
    style: dict[str, Any] = {
        "fontsize": 8.5,
        "handles": list(entries.values()),
        "labels": list(entries),
    }
    if len(figure.axes) == len(axes) and figure.get_constrained_layout():
        figure.legend(loc="outside lower center", ncols=columns, frameon=False, **style)
    else:
        axes[0].legend(**style)
