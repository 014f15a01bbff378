"""Each category over time, with limits for each group's own size."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.display import percent
from hclimits.bayes.fitted import PREDICTIVE_DRAWS, Fit
from hclimits.core.counts import Counts, time_text
from hclimits.core.method import Method, PredictionRegion
from hclimits.core.spec import LimitSpec
from hclimits.plots import canvas
from hclimits.plots.canvas import ACCENT, ALERT, INK, MID, PALE
from hclimits.stats.calibration import Calibration

_MOST_SIZES = 60
_DRAWS_OVER_ALL_SIZES = 400_000
_FEWEST_DRAWS = 20_000
_DRAWS_BY_GROUP = 10_000


def plot_control_chart(
    fit: Fit, method: Method, spec: LimitSpec, *, ax: Any, like: PredictionRegion | None = None
) -> Figure:
    """With `like`, the chart shows those limits for their own size."""
    history = fit.history
    times = np.arange(len(history.groups)) if history.order is None else history.order
    order = np.argsort(times, kind="stable")
    counts, labels = history.values[order], [_time_label(history, group) for group in order]
    if (current := history.current) is not None:
        counts, labels = np.vstack([counts, current]), [*labels, "current"]
    sizes = counts.sum(axis=1)
    means = fit.group_shares[order]
    if current is not None:
        means = np.vstack([means, fit.mean_shares])
    if history.structure:
        lower, upper = _limits_by_group(fit, order, method, spec, like)
    else:
        lower, upper = _limits_by_size(fit, sizes, method, spec, like)
    shares, positions = spec.to_scale(counts.T).T / sizes[:, None], np.arange(len(counts))
    outside = (shares < lower - 1e-9) | (shares > upper + 1e-9)
    edges, past = np.arange(len(counts) + 1) - 0.5, len(order)
    axes = canvas.panels(ax, *canvas.category_grid(len(spec.categories)))
    for c, panel in enumerate(axes):
        band: dict[str, Any] = {
            "fill": True,
            "facecolor": PALE,
            "edgecolor": ACCENT,
            "linewidth": 0.6,
        }
        named = f"{percent(spec.level)} limits"
        panel.stairs(upper[:, c], edges, baseline=lower[:, c], label=named, **band)
        mean = spec.to_scale(means.T)[c]
        panel.stairs(mean, edges, baseline=None, color=MID, linestyle=":", label="Mean")
        line: dict[str, Any] = {
            "color": INK,
            "markersize": 3 if past < 100 else 1,
            "linewidth": 0.6,
        }
        panel.plot(positions[:past], shares[:past, c], "o-", label="Historical groups", **line)
        if len(counts) > past and not outside[past, c]:
            panel.plot(past, shares[past, c], "D", color=INK, markersize=6, label="Current group")
        if outside[:, c].any():
            marked = positions[outside[:, c]], shares[outside[:, c], c]
            panel.plot(
                *marked, "X", color=ALERT, markersize=11, markeredgecolor="white", label="Outside"
            )
        _label(panel, spec.labels[c], labels)
    canvas.legend_below(axes, 5)
    return canvas.figure_of(axes)


def _limits_by_size(
    fit: Fit, sizes: Integers, method: Method, spec: LimitSpec, like: PredictionRegion | None
) -> tuple[Floats, Floats]:
    """Limits as proportions, by group and category; interpolated if the sizes are very many."""
    distinct = np.unique(sizes)
    if len(distinct) > _MOST_SIZES:
        spaced = distinct[np.linspace(0, len(distinct) - 1, _MOST_SIZES).astype(int)]
        distinct = np.union1d(spaced, sizes[-1:])
    draws = int(np.clip(_DRAWS_OVER_ALL_SIZES // len(distinct), _FEWEST_DRAWS, PREDICTIVE_DRAWS))

    def shares(size: int) -> Floats:
        region = like
        if region is None or region.spec.future_size != size:
            # The last size may be the current group's, which must match its verdict.
            count = PREDICTIVE_DRAWS if size == sizes[-1] else draws
            region = fit.compute_region(method, replace(spec, future_size=size), count)
        return np.concatenate([region.lower, region.upper]) / size

    found = np.array([shares(size) for size in distinct.tolist()])
    lower, upper = np.hsplit(
        np.column_stack([np.interp(sizes, distinct, end) for end in found.T]), 2
    )
    return lower, upper


def _limits_by_group(
    fit: Fit, order: Integers, method: Method, spec: LimitSpec, like: PredictionRegion | None
) -> tuple[Floats, Floats]:
    """Limits as proportions for each group's own litters, laboratory and covariates."""
    history, found = fit.history, []
    for group in order:
        size = int(history.sizes[group])
        draws = fit.with_model(fit.model.like_group(group)).predict_counts(size, _DRAWS_BY_GROUP)
        limits = Calibration(spec.to_scale(draws), method.rule, replace(spec, future_size=size))
        found.append(np.concatenate(limits.limits) / size)
    if history.structure and (current := history.current) is not None:
        size = int(current.sum())
        history.structure.check_future(size)
        if like is None or like.spec.future_size != size:
            like = fit.compute_region(method, replace(spec, future_size=size))
        found.append(np.concatenate([like.lower, like.upper]) / size)
    lower, upper = np.hsplit(np.array(found), 2)
    return lower, upper


def _time_label(history: Counts, group: int) -> str:
    return history.groups[group] if history.order is None else time_text(history, group)


def _label(panel: Axes, category: str, labels: list[str]) -> None:
    longest = min(max(map(len, labels)), 14)
    ticks = range(len(labels) - 1, -1, -math.ceil(len(labels) * (longest + 2) / 46))
    panel.set_xticks(ticks, [canvas.name_label(labels[tick], 14, 1) for tick in ticks])
    panel.use_sticky_edges = False
    panel.margins(x=0.01, y=0.08)
    if panel.get_ylim()[1] < 0.01:
        # A grade that nobody has would get an axis of hundredths of a percent.
        panel.set_ylim(-0.001, 0.011)
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.locator_params(axis="y", nbins=4)
    panel.set_title(canvas.name_label(category, 42, 2), loc="left", fontsize=9.5)
