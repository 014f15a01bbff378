"""Plots over time: many findings' incidences with their limits, and survival curves."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from hclimits._utils.arrays import Floats
from hclimits.plots.canvas import ACCENT, ALERT, INK, MID, literal, name_label
from hclimits.stats.survival import Lifetimes, estimate_survival

COLUMNS, ROW_INCHES = 4, 1.05
# A panel's place inside its cell, which is one unit wide and one high.
_LEFT, _WIDTH, _BOTTOM, _HEIGHT = 0.15, 0.8, 0.86, 0.54


class Timeline(NamedTuple):
    """Incidences and the limit are in percent. `years` is NaN where unknown, as is no `limit`."""

    title: str
    years: Floats
    percents: Floats
    limit: float


def draw_timelines(timelines: Sequence[Timeline], *, ax: Axes) -> None:
    """Draw a small panel for each, all on one Axes, since hundreds of Axes would take minutes."""
    frames, limits, dots = [], [], []
    for number, (title, years, percents, limit) in enumerate(timelines):
        left, bottom = number % COLUMNS + _LEFT, number // COLUMNS + _BOTTOM
        is_dated = np.isfinite(years).all() and np.ptp(years) > 0
        times = years if is_dated else np.arange(len(years))
        top = min(10 * np.ceil(np.nanmax([*percents, limit, 1]) / 10), 100)
        across = 0.04 + 0.92 * (times - times.min()) / (np.ptp(times) or 1)
        dots.append([left + _WIDTH * across, bottom - _HEIGHT * percents / top])
        frames.append([(left, bottom - _HEIGHT), (left, bottom), (left + _WIDTH, bottom)])
        limits.append([(x, bottom - _HEIGHT * limit / top) for x in (left, left + _WIDTH)])
        ax.text(left - 0.12, bottom - _HEIGHT - 0.05, name_label(title, 32, 2), size=6, va="bottom")
        ax.text(left - 0.02, bottom - _HEIGHT, f"{top:.0f} %", size=5.5, ha="right", va="top")
        for x, side, end in ((left, "left", times.min()), (left + _WIDTH, "right", times.max())):
            if is_dated:
                ax.text(x, bottom + 0.03, f"{int(end)}", size=5.5, ha=side, va="top")
    ax.add_collection(LineCollection(frames, colors=MID, linewidths=0.5))
    ax.add_collection(LineCollection(limits, colors=ALERT, linewidths=0.8, linestyles="dashed"))
    ax.plot(*np.hstack(dots), "o", color=ACCENT, markersize=2.4)
    ax.set(xlim=(0, COLUMNS), ylim=(-(-len(timelines) // COLUMNS), 0))
    ax.set_axis_off()
    ax.set_in_layout(False)
    if len(ax.figure.axes) == 1:
        ax.set_position((0, 0, 1, 1))


_LINES = ((INK, "-"), (MID, "--"), (ACCENT, "-."), (ALERT, "-"), (ACCENT, ":"), (ALERT, "--"))


def draw_survival(panels: Mapping[str, Mapping[str, Lifetimes]], *, ax: Any) -> None:
    """Draw a panel for each title, with a curve for each of its groups."""
    for own, (title, groups) in zip(np.ravel(ax), panels.items(), strict=True):
        for group, (colour, dashes) in zip(groups.values(), cycle(_LINES)):
            days, shares = estimate_survival(group)
            own.step(days, 100 * shares, dashes, where="post", color=colour, lw=1.1)
        own.set(xlabel="Day", ylabel="Survival, %", xlim=(0, None), ylim=(0, 102))
        own.set_title(literal(title), size=10, loc="left")
        own.legend(own.lines, map(literal, groups), frameon=False, fontsize=8, loc="lower left")
