"""Plots over time: incidences and means with their limits, and survival curves."""

import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from hclimits._utils.arrays import Floats
from hclimits.plots.canvas import ACCENT, ALERT, INK, MID, literal
from hclimits.stats.survival import Lifetimes, estimate_survival

COLUMNS, ROW_INCHES = 3, 1.18
# This is 8 points once a picture is fitted to the width of A4.
_POINTS = 8.7
_TITLE_LETTERS = 29
# A panel's place inside its cell, which is one unit wide and one high.
_LEFT, _WIDTH, _BOTTOM, _HEIGHT = 0.21, 0.75, 0.82, 0.42


class Timeline(NamedTuple):
    """A value for each study. `years` and `limits` are NaN where unknown.

    `marked` has the places and names of the studies to point out.
    """

    title: str
    years: Floats
    values: Floats
    limits: tuple[float, ...]
    marked: tuple[tuple[int, str], ...] = ()

    @property
    def is_dated(self) -> bool:
        return bool(np.isfinite(self.years).all() and np.ptp(self.years) > 0)

    @property
    def times(self) -> Floats:
        return self.years if self.is_dated else np.arange(1.0, len(self.years) + 1)


class _Axis(NamedTuple):
    """The ends of a panel's vertical axis, with their labels."""

    low: float
    high: float
    low_label: str
    high_label: str


def draw_timelines(timelines: Sequence[Timeline], *, ax: Axes) -> None:
    """Draw a small panel for each finding's incidences, which are in percent."""
    highest = (np.nanmax([*line.values, *line.limits, 1]) for line in timelines)
    tops = (min(10 * np.ceil(value / 10), 100) for value in highest)
    _draw_panels(timelines, [_Axis(0, top, "", f"{top:.0f} %") for top in tops], ax)


def draw_mean_timelines(timelines: Sequence[Timeline], *, ax: Axes) -> None:
    """Draw a small panel for each measurement's means, between round numbers."""
    axes = []
    for line in timelines:
        shown = [*line.values, *line.limits]
        ends = MaxNLocator().nonsingular(np.nanmin(shown), np.nanmax(shown))
        ticks = MaxNLocator(4).tick_values(*ends)
        low, high = ticks[0], ticks[-1]
        axes.append(_Axis(low, high, f"{low:g}", f"{high:g}"))
    _draw_panels(timelines, axes, ax)


def draw_means(timeline: Timeline, *, ax: Axes) -> None:
    """Draw one measurement's means over time, on axes of their own."""
    ax.plot(timeline.times, timeline.values, "o", color=ACCENT)
    for place, study in timeline.marked:
        dot = timeline.times[place], timeline.values[place]
        ax.plot(*dot, "o", color=ALERT, markersize=11, fillstyle="none")
        ax.annotate(literal(study), dot, (8, 0), textcoords="offset points", va="center", size=9)
    for limit in filter(np.isfinite, timeline.limits):
        ax.axhline(limit, color=ALERT, linewidth=1, linestyle="dashed")
    ax.set(xlabel="Start" if timeline.is_dated else "Study, in order", ylabel="Mean of controls")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.ticklabel_format(useOffset=False)
    ax.set_title(literal(timeline.title), size=10, loc="left")


def _shorten(text: str, most: int) -> str:
    """Return the text without its middle, if it is too long. Its end tells it from others."""
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def _fit_title(title: str) -> str:
    lines = textwrap.wrap(title, _TITLE_LETTERS)
    if len(lines) > 3:
        lines[2:] = [_shorten(" ".join(lines[2:]), _TITLE_LETTERS)]
    return literal("\n".join(lines))


def _draw_panels(timelines: Sequence[Timeline], axes: Sequence[_Axis], ax: Axes) -> None:
    """Draw all panels on one Axes, since hundreds of Axes would take minutes."""
    frames, limits, dots, rings = [], [], [], []
    write = partial(ax.text, size=_POINTS)
    for number, (line, axis) in enumerate(zip(timelines, axes, strict=True)):
        left, bottom = number % COLUMNS + _LEFT, number // COLUMNS + _BOTTOM
        top, times, scale = bottom - _HEIGHT, line.times, _HEIGHT / (axis.high - axis.low)
        across = 0.04 + 0.92 * (times - times.min()) / (np.ptp(times) or 1)
        dots.append([left + _WIDTH * across, bottom - scale * (line.values - axis.low)])
        rings.append(np.array(dots[-1])[:, [place for place, _ in line.marked]])
        frames.append([(left, top), (left, bottom), (left + _WIDTH, bottom)])
        for limit in line.limits:
            limits.append([(x, bottom - scale * (limit - axis.low)) for x in (left, left + _WIDTH)])
        write(left - 0.19, top - 0.04, _fit_title(line.title), va="bottom", linespacing=1)
        write(left - 0.02, top, axis.high_label, ha="right", va="top")
        if axis.low_label:
            write(left - 0.02, bottom, axis.low_label, ha="right", va="bottom")
        for x, side, end in ((left, "left", times.min()), (left + _WIDTH, "right", times.max())):
            if line.is_dated:
                write(x, bottom + 0.05, f"{int(end)}", ha=side, va="top")
        for _, study in line.marked[:1]:
            name = literal(_shorten(study, 12))
            write(left + _WIDTH / 2, bottom + 0.05, name, color=ALERT, ha="center", va="top")
    ax.add_collection(LineCollection(frames, colors=MID, linewidths=0.5))
    ax.add_collection(LineCollection(limits, colors=ALERT, linewidths=0.8, linestyles="dashed"))
    ax.plot(*np.hstack(dots), "o", color=ACCENT, markersize=2.8)
    ax.plot(*np.hstack(rings), "o", color=ALERT, markersize=7, fillstyle="none")
    ax.set(xlim=(0, COLUMNS), ylim=(-(-len(timelines) // COLUMNS), 0))
    ax.set_axis_off()
    ax.set_in_layout(False)
    if len(ax.figure.axes) == 1:
        ax.set_position((0, 0, 1, 1))


# Curves differ in dashes and marks, so that they can be told apart without colour.
_FIRST_LINE, _LAST_LINE = (MID, "-", "", 2.6), (INK, (0, (4, 1.5)), "^", 1.2)
_OTHER_LINES = ((ACCENT, ":"), (ALERT, "-"), (ACCENT, "-."))
_OTHER_MARKS = "osDvPX*"


def draw_survival(panels: Mapping[str, Mapping[str, Lifetimes]], *, ax: Any) -> None:
    """Draw a panel for each title, with a curve for each group from control to top dose."""
    for panel, (title, groups) in zip(np.ravel(ax), panels.items(), strict=True):
        between = islice(zip(cycle(_OTHER_LINES), cycle(_OTHER_MARKS)), max(len(groups) - 2, 0))
        looks = [_FIRST_LINE, *((*line, mark, 1.0) for line, mark in between), _LAST_LINE]
        for group, (colour, dashes, mark, width) in zip(groups.values(), looks, strict=False):
            days, shares = estimate_survival(group)
            marked = np.searchsorted(days, days[-1] * np.linspace(0.5, 1, 5)).clip(
                max=len(days) - 1
            )
            (line,) = panel.step(
                days, 100 * shares, where="post", color=colour, ls=dashes, lw=width
            )
            line.set(marker=mark, markevery=list(marked), markersize=4.5, markerfacecolor="white")
        panel.set(xlabel="Day", ylabel="Survival, %", xlim=(0, None), ylim=(0, 102))
        panel.set_title(literal(title), size=10, loc="left")
        panel.legend(
            panel.lines,
            map(literal, groups),
            frameon=False,
            fontsize=8,
            loc="lower left",
            handlelength=4,
        )
