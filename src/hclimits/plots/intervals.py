"""Limits drawn as a row per category: one method, several methods, or several priors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hclimits._utils.arrays import Floats
from hclimits._utils.display import percent
from hclimits.core.limit_text import allowed_counts
from hclimits.core.limits import Verdict
from hclimits.core.method import PredictionRegion
from hclimits.plots import canvas
from hclimits.plots.canvas import ACCENT, ALERT, INK, MARKERS, MID, PALE

_MOST_DOTS = 500
# On an even axis, limits narrower than this share of it could not be read.
_NARROW = 0.05


def plot_limits(
    limits: PredictionRegion, verdict: Verdict | None, title: str = "", *, ax: Axes | None
) -> Axes:
    rows = np.arange(len(limits.spec.categories))
    ax = canvas.one_axes(ax, canvas.rows_height(len(rows)))
    judged, lower, upper = limits.spec.judged, limits.lower, limits.upper
    ax.barh(
        rows[judged],
        (upper - lower)[judged],
        0.7,
        lower[judged],
        color=PALE,
        edgecolor=ACCENT,
        label=f"{percent(limits.spec.level)} limits",
    )
    ax.vlines(limits.expected, rows - 0.35, rows + 0.35, color=ACCENT, label="Expected")
    _history_dots(ax, limits, by_shape=False)
    _current_marks(ax, verdict)
    for row in range(len(rows)):
        text = allowed_counts(lower[row], upper[row]) if judged[row] else "not judged"
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center", fontsize=8.5)
    ax.text(1.02, 1.01, "Allowed", transform=ax.transAxes, va="bottom", fontsize=8.5, weight="bold")
    stretch = limits.stretch and f", stretched {limits.stretch.factor:.2f} times"
    ax.set_title(f"{title or limits.method.label}{stretch or ''}", loc="left", fontsize=9)
    _count_axes([ax], [limits], verdict)
    canvas.legend_below([ax], 4 if len(ax.get_legend_handles_labels()[1]) < 5 else 3)
    return ax


def plot_comparison(
    shown: Sequence[PredictionRegion], verdict: Verdict | None, *, ax: Any
) -> Figure:
    left, right = axes = canvas.panels(ax, 2, 2, stacked_height(shown), width=9)
    _history_dots(left, shown[0], by_shape=True)
    _stacked(right, shown, [region.method.label for region in shown], verdict)
    left.set_title("Historical groups", loc="left", fontsize=10)
    right.set_title(f"{percent(shown[0].spec.level)} prediction limits", loc="left", fontsize=10)
    _count_axes(axes, shown, verdict)
    right.set_yticks([])
    canvas.legend_below(axes, 4)
    return canvas.figure_of(axes)


def plot_limits_by_prior(
    limits: Sequence[PredictionRegion],
    verdict: Verdict | None,
    names: Sequence[str] = (),
    *,
    ax: Axes | None,
) -> Axes:
    ax = canvas.one_axes(ax, stacked_height(limits))
    labels = [prior.label for region in limits if (prior := region.method.prior)]
    _stacked(ax, limits, list(names or labels), verdict)
    _count_axes([ax], limits, verdict)
    canvas.legend_below([ax], 2 if names else 4)
    return ax


def stacked_height(limits: Sequence[PredictionRegion]) -> float:
    return canvas.rows_height(len(limits[0].spec.categories), max(0.55, 0.11 * len(limits)))


def _scaled_history(limits: PredictionRegion) -> Floats:
    history = limits.history
    scaled = history.values.T * (limits.spec.future_size / history.sizes)
    return np.asarray(limits.spec.to_scale(scaled).T)


def _history_dots(ax: Axes, limits: PredictionRegion, by_shape: bool) -> None:
    counts, label = _scaled_history(limits), "Historical groups"
    if (limits.history.sizes != limits.spec.future_size).any():
        label += f", scaled to {limits.spec.future_size:,}"
    if len(counts) > _MOST_DOTS:
        # Evenly spaced ranks keep each category's shape and both of its extremes.
        counts = np.sort(counts, axis=0)[np.linspace(0, len(counts) - 1, _MOST_DOTS).astype(int)]
        label += f" ({_MOST_DOTS} shown)"
    rows = np.arange(counts.shape[1]) + np.linspace(-0.26, 0.26, len(counts))[:, None]
    style: dict[str, Any] = {"color": MID, "fillstyle": "none"}
    if by_shape and len(counts) <= len(MARKERS):
        for group, marker in enumerate(MARKERS[: len(counts)]):
            named = f"{label} (a shape each)" if group == 0 else None
            ax.plot(counts[group], rows[group], marker, markersize=5, label=named, **style)
    else:
        ax.plot(counts.ravel(), rows.ravel(), "o", markersize=3.5, label=label, **style)


def _current_marks(ax: Axes, verdict: Verdict | None) -> None:
    if verdict is None:
        return
    outside = np.array([name in verdict.outside for name in verdict.observed.index])
    for rows, marker, colour, size, label in (
        (~outside, "D", INK, 7.5, "Current group"),
        (outside, "X", ALERT, 12, "Current group, outside"),
    ):
        if rows.any():
            style: dict[str, Any] = {
                "color": colour,
                "markersize": size,
                "markeredgecolor": "white",
            }
            ax.plot(
                verdict.observed.to_numpy()[rows],
                rows.nonzero()[0],
                marker,
                label=label,
                zorder=5,
                **style,
            )


def _stacked(
    ax: Axes, limits: Sequence[PredictionRegion], labels: list[str], verdict: Verdict | None
) -> None:
    rows = np.arange(len(limits[0].spec.categories))
    judged = limits[0].spec.judged
    for index, (region, label) in enumerate(zip(limits, labels, strict=True)):
        heights = (rows + 0.84 * ((index + 0.5) / len(limits) - 0.5))[judged]
        colour, face = (ACCENT, ACCENT) if index % 2 == 0 else (MID, "white")
        ax.hlines(heights, region.lower[judged], region.upper[judged], color=colour, linewidth=1.6)
        style: dict[str, Any] = {"color": colour, "markerfacecolor": face, "markersize": 4.5}
        ax.plot(
            region.expected[judged], heights, MARKERS[index % len(MARKERS)], label=label, **style
        )
    if verdict is not None:
        ax.vlines(
            verdict.observed.to_numpy(),
            rows - 0.48,
            rows + 0.48,
            ALERT,
            "dashed",
            label="Current group",
        )


def _count_axes(
    axes: Sequence[Axes], limits: Sequence[PredictionRegion], verdict: Verdict | None
) -> None:
    first, judged = limits[0], limits[0].spec.judged
    size = first.spec.future_size
    reach = [_scaled_history(first).max(), *(region.upper[judged].max() for region in limits)]
    most = float(max(*reach, 1 if verdict is None else verdict.observed.to_numpy().max()))
    stretched = size >= 100 and (first.upper - first.lower)[judged].min() < _NARROW * most
    for ax in axes:
        canvas.name_rows(ax, first.spec.labels)
        if stretched:
            _stretch_ends(ax, size, most)
        else:
            ax.set_xlim(-0.025 * most, 1.025 * most)
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        note = " (axis stretched at its ends)" if stretched else ""
        ax.set_xlabel(f"Count in a group of {size:,}{note}", fontsize=9)


def _stretch_ends(ax: Axes, size: int, most: float) -> None:
    """The arcsine scale, on which rare and common categories vary about equally."""
    margin = 0.002 * size

    def forward(counts: Any) -> Any:
        return np.arcsin(np.sqrt(np.clip((counts + margin) / (size + 2 * margin), 0, 1)))

    def inverse(angles: Any) -> Any:
        return np.sin(angles) ** 2 * (size + 2 * margin) - margin

    ax.set_xscale("function", functions=(forward, inverse))
    ax.set_xlim(-0.7 * margin, min(1.05 * most, size + 0.7 * margin))
    ticks = [0.0, float(size)] if most > 0.9 * size else [0.0]
    gap = float(forward(most)) / (11 if ax.bbox.width > 450 else 7)
    for power in range(len(str(size)) - 1, -1, -1):
        for step in (10**power, 5 * 10**power // 10):
            for tick in range(step, int(most) + 1, step) if step > 0 and most / step < 400 else ():
                if min(abs(forward(tick) - forward(other)) for other in ticks) > gap:
                    ticks.append(tick)
    ax.set_xticks(sorted(ticks), [f"{tick:,.0f}" for tick in sorted(ticks)])
