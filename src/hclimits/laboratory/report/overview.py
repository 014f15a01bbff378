"""A study at a glance, and one endpoint beside its history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from hclimits._utils.arrays import Floats
from hclimits.laboratory.dataset.current_study import year_span
from hclimits.plots import canvas
from hclimits.plots.canvas import ALERT, INK, MID, PALE

_NEW = "#f3c26b"
_LONGEST = 24


@dataclass
class Tile:
    """The endpoints outside the limits in one organ and group."""

    known: int = 0
    new: int = 0


class Bar(NamedTuple):
    name: str
    affected: int
    size: int
    allowed: tuple[int, int] = (0, 0)


def _box(x: float, half: float, bottom: float, top: float) -> list[tuple[float, float]]:
    return [(x - half, bottom), (x + half, bottom), (x + half, top), (x - half, top)]


def _short(name: str, most: int = _LONGEST) -> str:
    """Cut in the middle, since like names differ at their ends."""
    cut = f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    return canvas.literal(name if len(name) <= most else cut)


def plot_overview(
    tiles: Mapping[tuple[str, str], Tile],
    groups: Sequence[str],
    organs: Sequence[str],
    *,
    ax: Axes | None = None,
) -> Axes:
    ax = canvas.one_axes(ax, 2.2 + 0.2 * len(groups))
    boxes, shades, size = [], [], 7.5 if len(organs) <= 40 else 6.5
    for y, group in enumerate(groups):
        for x, organ in enumerate(organs):
            if (tile := tiles.get((group, organ))) is None:
                continue
            boxes.append(_box(x, 0.5, y - 0.5, y + 0.5))
            shades.append(ALERT if tile.known else _NEW if tile.new else PALE)
            if count := tile.known + tile.new:
                ink = "white" if tile.known else INK
                ax.text(x, y, str(count), ha="center", va="center_baseline", size=size, color=ink)
    ax.add_collection(PolyCollection(boxes, facecolors=shades, edgecolors="white", linewidths=0.8))
    ax.set(xlim=(-0.5, max(len(organs), 8) - 0.5), ylim=(len(groups) - 0.5, -0.5))
    slant = (
        {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
        if len(organs) <= 40
        else {"rotation": 90}
    )
    ax.set_xticks(range(len(organs)), map(_short, organs), fontsize=size, **slant)
    ax.set_yticks(range(len(groups)), [_short(name, 34) for name in groups], fontsize=7.5)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    key = {"A known finding outside": ALERT, "Only new ones": _NEW, "All within": PALE}
    handles = [Patch(color=shade, label=label) for label, shade in key.items()]
    handles.append(
        Patch(facecolor="white", edgecolor=MID, linewidth=0.4, label="Not examined or not judged")
    )
    ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        frameon=False,
        fontsize=7.5,
        borderaxespad=0.1,
        handlelength=1,
    )
    return ax


def plot_incidence(past: Sequence[Bar], now: Sequence[Bar], years: Floats, *, ax: Axes) -> Axes:
    """The history takes the left half whatever its length, and the current groups the right."""
    shares = [100 * bar.affected / bar.size for bar in (*past, *now)]
    before = [(place + 0.5) / len(past) - 1 for place in range(len(past))]
    width = min(0.3, 1.4 / len(now))
    after = [0.05 + (place + 0.5) * width for place in range(len(now))]
    bands = [(100 * bar.allowed[0] / bar.size, 100 * bar.allowed[1] / bar.size) for bar in now]
    boxes = [_box(x, 0.35 * width, *band) for x, band in zip(after, bands, strict=True)]
    ax.add_collection(PolyCollection(boxes, facecolors=PALE, edgecolors="#9fb1c3", linewidths=1.2))
    ax.plot(before, shares[: len(past)], "o", color=MID, markersize=3.5, clip_on=False)
    for x, bar, share in zip(after, now, shares[len(past) :], strict=True):
        within = bar.allowed[0] <= bar.affected <= bar.allowed[1]
        mark = "o" if within else "^" if bar.affected > bar.allowed[1] else "v"
        ax.plot(x, share, mark, color=INK if within else ALERT, markersize=6, clip_on=False)
    span, top = year_span(years), max(*shares, *(band[1] for band in bands), 10)
    labels = [f"Historical studies{f', {span}' * bool(span)}"]
    labels += [canvas.name_label(bar.name, 14 if len(now) < 6 else 9, 2) for bar in now]
    ax.set_xticks([-0.5, *after], labels, fontsize=7.5)
    ax.axvline(0.025, color=MID, linewidth=0.6, linestyle=":")
    ax.set(xlim=(-1.02, after[-1] + 0.6 * width), ylim=(-0.08 * top, 1.08 * top))
    ax.set_ylabel("% of animals", fontsize=8)
    ax.locator_params(axis="y", nbins=3)
    ax.tick_params(axis="x", length=0)
    return ax
