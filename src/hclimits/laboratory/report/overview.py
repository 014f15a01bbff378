"""A map of the endpoints outside their limits, by organ and group."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from hclimits.laboratory.report.study_results import StudyResults
from hclimits.plots import canvas
from hclimits.plots.canvas import ALERT, INK, MID, PALE

_NEW = "#f3c26b"
_LONGEST, _MOST_ORGANS = 24, 60


@dataclass
class Tile:
    """The endpoints outside the limits in one organ and group."""

    known: int = 0
    new: int = 0


def _box(x: float, half: float, bottom: float, top: float) -> list[tuple[float, float]]:
    return [(x - half, bottom), (x + half, bottom), (x + half, top), (x - half, top)]


def _short(name: str, most: int = _LONGEST) -> str:
    """Return the name cut in the middle, since like names differ at their ends."""
    cut = f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    return canvas.literal(name if len(name) <= most else cut)


def _count_outside(
    results: StudyResults,
) -> tuple[dict[tuple[str, str], Tile], list[str], list[str]]:
    """Return the tiles by group and organ, the groups, and the organs with the most outside."""
    study = results.study
    across = study.organ or study.finding
    tiles: dict[tuple[str, str], Tile] = defaultdict(Tile)
    rows: dict[str, tuple[str, int]] = {}
    outside = Counter[str]()
    for endpoint_result in results.endpoints:
        by = endpoint_result.endpoint.by
        population, organ = (
            (results.population_of(by), by[across]) if across else ("", endpoint_result.name)
        )
        for result in (result for result in endpoint_result.groups if result.is_judged):
            column = study.design.columns[result.group]
            row = f"{column} ({population})" if population else column
            rows[row] = population, study.columns.index(column)
            tiles[row, organ].known += result.is_outside and not result.is_new
            tiles[row, organ].new += result.is_outside and result.is_new
            outside[organ] += result.is_outside
    organs = sorted(organ for organ, _ in outside.most_common(_MOST_ORGANS))
    return tiles, sorted(rows, key=rows.__getitem__), organs


def plot_overview(results: StudyResults, ax: Axes | None) -> Axes:
    tiles, groups, organs = _count_outside(results)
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
    ax.set_yticks(
        range(len(groups)), [_short(name, 34) for name in groups], fontsize=canvas.SMALL_TEXT
    )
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
        fontsize=canvas.SMALL_TEXT,
        borderaxespad=0.1,
        handlelength=1,
    )
    return ax
