"""One finding's incidence and grades against dose, beside the historical studies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hclimits._utils.arrays import Floats, Integers
from hclimits.plots import canvas
from hclimits.plots.canvas import ACCENT, ALERT, INK, MID

_HALF_BAR, _HALF_SWARM, _DOT_SPACING = 0.3, 0.36, 0.09
_PALEST = "#c3d4e6"


class DoseResponse(NamedTuple):
    """`counts` has a row per group, and `history` per study; both start with the unaffected.

    Each of `series` holds the places of groups that a line joins. Those `left_out` were examined
    in part, and get no bar.
    """

    title: str
    groups: Sequence[str]
    counts: Integers
    grades: Sequence[str]
    history: Integers
    series: Sequence[Sequence[int]] = ()
    left_out: Sequence[int] = ()


class FittedResponse(NamedTuple):
    """For the groups at `places`, the median incidence and its interval's ends, a row each.

    `predicted` is the interval that the history gives this study's background, if there is one.
    """

    places: Sequence[int]
    incidences: Floats
    predicted: Sequence[float]
    allows_for_survival: bool


def draw_dose_response(ax: Axes, data: DoseResponse, fitted: FittedResponse | None = None) -> None:
    """Bars are stacked from the worst grade up. It uses few artists, as a report draws dozens."""
    examined = data.counts.sum(axis=1)
    affected = examined - data.counts[:, 0]
    tops = 100 * data.counts[:, ::-1].cumsum(axis=1)[:, ::-1] / np.maximum(examined, 1)[:, None]
    tops[list(data.left_out)] = 0
    bars = [
        (place, grade)
        for place, grade in np.argwhere(data.counts).tolist()
        if grade and place not in data.left_out
    ]
    corners = np.array([[-_HALF_BAR, 0], [-_HALF_BAR, 1], [_HALF_BAR, 1], [_HALF_BAR, 0]])
    shades = _shades(len(data.grades))
    ax.add_collection(
        PolyCollection(
            [corners * (1, tops[place, grade]) + (place, 0) for place, grade in bars],
            facecolors=[shades[grade - 1] for _, grade in bars],
            edgecolors="white",
            linewidths=0.4,
        ),
        autolim=False,
    )
    # A gap breaks the one line between series, and leaves a group of no series as a lone dot.
    runs = [*data.series, *([place] for place in np.flatnonzero(examined).tolist())]
    kept = [[place for place in run if place not in data.left_out] for run in runs]
    x = np.concatenate([[*run, np.nan] for run in kept])
    y = np.concatenate([[*tops[run, 1], np.nan] for run in kept])
    ax.plot(x, y, "o" if fitted else "o-", color=INK, markersize=2.5, linewidth=0.8, clip_on=False)

    room = max(int(ax.bbox.width / ax.figure.dpi * 13 / (len(data.groups) + 1)), 5)
    labels = [
        f"{canvas.name_label(name, room, 2)}\n{_count_label(k, n, place in data.left_out)}"
        for place, (name, k, n) in enumerate(zip(data.groups, affected, examined, strict=True))
    ]
    first = -1 if len(data.history) else 0
    if first:
        _draw_history(ax, data.history)
        total = int(data.history.sum())
        labels.insert(0, f"History\n{total - data.history[:, 0].sum()}/{total}")
    ax.set_xticks(range(first, len(data.groups)), labels, fontsize=canvas.SMALL_TEXT)
    # Tumours and malformations are often too rare to be seen on the full scale.
    past = 100 * (1 - data.history[:, 0] / data.history.sum(axis=1))
    most = max(tops[:, 1].max(), past.max(initial=0)) if examined.max() >= 40 else 100
    if fitted:
        _draw_fitted(ax, fitted)
        most = np.max([most, 100 * np.append(fitted.incidences, fitted.predicted).max()])
    top = next(ceiling for ceiling in (4, 20, 100) if most <= ceiling + 1e-9)
    ax.set_yticks([0, top // 2, top], ["0", str(top // 2), f"{top} %"], fontsize=canvas.SMALL_TEXT)
    ax.set(xlim=(first - 0.55, len(data.groups) - 0.45), ylim=(0, 1.04 * top))
    ax.tick_params(axis="x", length=0, pad=4)
    ax.spines[["top", "right"]].set_visible(False)
    if data.title:
        # A given height spares Matplotlib from measuring the axes' labels.
        ax.set_title(canvas.literal(data.title), loc="left", fontsize=9, y=1.0)


def add_key(ax: Axes, data: DoseResponse) -> None:
    """Name the grades that occur, and the marks of the history and of a fit."""
    shown = np.delete(data.counts, list(data.left_out), axis=0).any(axis=0)
    handles: list[Artist] = [
        Patch(color=shade, label=canvas.literal(name))
        for name, shade, occurs in zip(
            data.grades[1:], _shades(len(data.grades)), shown[1:], strict=True
        )
        if occurs
    ]
    if len(data.history):
        dot = Line2D([], [], color=MID, marker="o", markersize=3, linestyle="")
        dot.set_label("Historical study")
        handles += [dot, Patch(color=MID, alpha=0.12, linewidth=0, label="Historical range")]
    handles += ax.get_legend_handles_labels()[0]
    if handles:
        ax.legend(
            handles=handles,
            fontsize=canvas.SMALL_TEXT,
            frameon=False,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
    ax.set_ylabel("Animals affected", fontsize=canvas.SMALL_TEXT)


def _count_label(affected: int, examined: int, is_left_out: bool) -> str:
    if not examined:
        return "\u2013"
    return f"({affected}/{examined})" if is_left_out else f"{affected}/{examined}"


def _draw_fitted(ax: Axes, fitted: FittedResponse) -> None:
    median, lower, upper = 100 * fitted.incidences.T
    if fitted.predicted:
        ends = 100 * np.array(fitted.predicted)
        label = "History's prediction, 95 %"
        ax.hlines(ends, -0.55, max(fitted.places) + 0.55, [MID], "dotted", label=label, linewidth=1)
    label = "Fitted, given an effect" + ",\nhad all animals survived" * fitted.allows_for_survival
    ax.plot(fitted.places, median, color=ALERT, linewidth=1.4, label=label)
    ax.fill_between(
        fitted.places, lower, upper, color=ALERT, alpha=0.15, linewidth=0, label="Its 95 % interval"
    )


def _draw_history(ax: Axes, history: Integers) -> None:
    incidences = np.sort(100 * (1 - history[:, 0] / history.sum(axis=1)))
    # Studies of about the same incidence stand side by side.
    _, starts, row, sizes = np.unique(
        np.rint(incidences / 4), return_index=True, return_inverse=True, return_counts=True
    )
    places = np.arange(len(row)) - starts[row] - (sizes[row] - 1) / 2
    x = places * np.minimum(_DOT_SPACING, 2 * _HALF_SWARM / sizes[row]) - 1
    ax.axhspan(incidences[0], incidences[-1], color=MID, alpha=0.12, linewidth=0, zorder=0)
    ax.plot(x, incidences, "o", color=MID, markersize=2.5, markeredgewidth=0, clip_on=False)


def _shades(grades: int) -> list[str]:
    """From the mildest grade to the worst."""
    steps = np.linspace(0, 1, grades - 1) if grades > 2 else [0.5]
    palest, darkest = np.array([to_rgb(_PALEST), to_rgb(ACCENT)])
    return [to_hex(palest + step * (0.8 * darkest - palest)) for step in steps]
