"""Each category with its limits: over time, over a covariate, or by laboratory."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from hclimits._utils.arrays import Floats, Integers, Numbers
from hclimits._utils.display import percent
from hclimits._utils.errors import InputError
from hclimits._utils.options import one_of
from hclimits.bayes.fitted import PREDICTIVE_DRAWS, Fit
from hclimits.core.counts import Counts, time_text
from hclimits.core.method import Method, PredictionRegion
from hclimits.core.spec import LimitSpec, future_or_median_size
from hclimits.core.structure import Term, Value, describe_future
from hclimits.plots import canvas
from hclimits.plots.canvas import ACCENT, ALERT, INK, MID, PALE
from hclimits.stats.calibration import Calibration

_MOST_SIZES = 60
_DRAWS_OVER_ALL_SIZES = 400_000
_FEWEST_DRAWS = 20_000
_DRAWS_BY_GROUP = 10_000
_POINTS = 13
_DRAWS = 20_000
_NEW = "New"
_BAND: dict[str, Any] = {"facecolor": PALE, "edgecolor": ACCENT, "linewidth": 0.6}


def plot_control_chart(
    fit: Fit, method: Method, spec: LimitSpec, *, ax: Any, like: PredictionRegion | None = None
) -> Figure:
    """With `like`, the chart shows those limits for their own size."""
    history = fit.history
    times = np.arange(len(history.groups)) if history.order is None else history.order
    order = np.argsort(times, kind="stable")
    counts, labels = history.values[order], [_time_label(history, group) for group in order]
    means = fit.group_shares[order]
    if (current := history.current) is not None:
        counts, labels = np.vstack([counts, current]), [*labels, "current"]
        means = np.vstack([means, fit.mean_shares])
    sizes = counts.sum(axis=1)
    if history.structure:
        lower, upper = _limits_by_group(fit, order, method, spec, like)
    else:
        lower, upper = _limits_by_size(fit, sizes, method, spec, like)
    shares, positions = spec.to_scale(counts.T).T / sizes[:, None], np.arange(len(counts))
    outside = (shares < lower - 1e-9) | (shares > upper + 1e-9)
    edges, past = np.arange(len(counts) + 1) - 0.5, len(order)
    axes = canvas.panels(ax, *canvas.category_grid(len(spec.categories)))
    for c, panel in enumerate(axes):
        named = f"{percent(spec.level)} limits"
        panel.stairs(upper[:, c], edges, baseline=lower[:, c], fill=True, label=named, **_BAND)
        mean = spec.to_scale(means.T)[c]
        panel.stairs(mean, edges, baseline=None, color=MID, linestyle=":", label="Mean")
        line: dict[str, Any] = {
            "color": INK,
            "markersize": 3 if past < 100 else 1,
            "linewidth": 0.6,
        }
        panel.plot(positions[:past], shares[:past, c], "o-", label="Historical groups", **line)
        if current is not None and not outside[past, c]:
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
        draws = replace(fit, model=fit.model.like_group(group)).predict_counts(
            size, _DRAWS_BY_GROUP
        )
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


def choose_covariate(history: Counts, name: str | None) -> Term:
    terms = {term.name: term for term in history.structure.covariates} if history.structure else {}
    if not terms:
        raise InputError("The history has no covariate. Name one in read_counts, with covariates.")
    return terms[next(iter(terms)) if name is None else one_of(name, terms, "covariate")]


def choose_laboratory(history: Counts) -> Term:
    if history.structure is None or history.structure.laboratory is None:
        raise InputError("The history has no laboratories. Name their column in read_counts.")
    return history.structure.laboratory


def plot_term(
    fit: Fit, term: Term, method: Method, spec: LimitSpec, future_size: int | None, *, ax: Any
) -> Figure:
    history = fit.history
    assert history.structure is not None
    spec = replace(spec, future_size=future_or_median_size(history, future_size))
    values = _values_shown(term, term is history.structure.laboratory)
    lower, expected, upper = np.stack([_limits_at(fit, term, x, method, spec) for x in values], 2)
    shares = spec.to_scale(history.values.T) / history.sizes
    named = f"{percent(spec.level)} limits for a group of {spec.future_size:,}"
    others = history.structure.without_term(term)
    if setting := describe_future(others, spec.future_size):
        named += canvas.literal(f" ({setting})")
    places, groups, current = _places(term, values)
    axes = canvas.panels(ax, *canvas.category_grid(len(spec.categories)))
    for c, panel in enumerate(axes):
        mean: dict[str, Any] = {"color": MID, "linestyle": ":", "label": "Expected"}
        if term.kind == "category":
            panel.bar(places, upper[c] - lower[c], 0.7, lower[c], label=named, **_BAND)
            panel.hlines(expected[c], places - 0.35, places + 0.35, **mean)
        else:
            panel.fill_between(places, lower[c], upper[c], label=named, **_BAND)
            panel.plot(places, expected[c], **mean)
        dots: dict[str, Any] = {"markersize": 3, "alpha": 1 if len(groups) < 60 else 0.3}
        panel.plot(groups, shares[c], "o", color=INK, label="Historical groups", **dots)
        if (counts := history.current) is not None and current is not None:
            share = spec.to_scale(counts.to_numpy())[c] / counts.sum()
            marker: dict[str, Any] = {"markerfacecolor": "white", "markersize": 6}
            panel.plot(current, [share], "D", color=INK, label="Current group", **marker)
        _label_term(panel, spec.labels[c], term, values)
    canvas.legend_below(axes, 2)
    return canvas.figure_of(axes)


def _values_shown(term: Term, is_laboratory: bool) -> list[Value | None]:
    """None stands for a new laboratory or category."""
    if term.kind == "category":
        is_new = is_laboratory or (term.is_new and term.future is not None)
        return [*term.levels, None] if is_new else [*term.levels]
    known = term.values if term.future is None else np.append(term.values, term.future)
    return [known.min() + step * np.ptp(known) / (_POINTS - 1) for step in range(_POINTS)]


def _places(term: Term, values: list[Value | None]) -> tuple[Numbers, Numbers, Numbers | None]:
    """Where the limits, the historical groups and the future group lie along the axis."""
    if term.kind != "category":
        future = None if term.future is None else np.array([term.future])
        return np.array(values), term.values, future
    groups = np.array([values.index(value) for value in term.values], dtype=float)
    for place in range(len(term.levels)):
        # Side by side in the table's order, so that equal counts do not hide each other.
        at_level = term.values == values[place]
        groups[at_level] += np.linspace(-0.3, 0.3, at_level.sum() + 2)[1:-1]
    value = None if term.is_new else term.future
    future = np.array([values.index(value)]) if value in values else None
    return np.arange(len(values)), groups, future


def _limits_at(
    fit: Fit, term: Term, value: Value | None, method: Method, spec: LimitSpec
) -> Floats:
    """The lower limit, the expected share and the upper limit, by category."""
    structure = fit.history.structure
    assert structure is not None
    history = fit.history.with_structure(structure.with_term(replace(term, future=value)))
    draws = spec.to_scale(fit.with_future_of(history).predict_counts(spec.future_size, _DRAWS))
    lower, upper = Calibration(draws, method.rule, spec).limits
    return np.array([lower, draws.mean(axis=1), upper]) / spec.future_size


def _label_term(panel: Axes, category: str, term: Term, values: list[Value | None]) -> None:
    if term.kind == "category":
        names = [canvas.name_label(_NEW if x is None else str(x), 12, 2) for x in values]
        crowded = sum(min(len(name), 12) + 1 for name in names) > 45
        panel.set_xticks(range(len(names)), names, rotation=90 if crowded else 0)
    elif term.kind == "date":
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_locator(locator)
        dates = ConciseDateFormatter(locator, show_offset=False)  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_formatter(dates)
    else:
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=not (term.values % 1).any()))
        panel.ticklabel_format(axis="x", useOffset=False)
    panel.use_sticky_edges = False
    panel.margins(y=0.08)
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.locator_params(axis="y", nbins=4)
    panel.set_xlabel(canvas.name_label(term.name, 42, 1), fontsize=8.5)
    panel.set_title(canvas.name_label(category, 42, 2), loc="left", fontsize=9.5)
