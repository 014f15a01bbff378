"""The multilevel model's limits over a covariate, and for laboratories side by side."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from hclimits._utils.arrays import Floats, Numbers
from hclimits._utils.display import percent
from hclimits._utils.errors import InputError
from hclimits._utils.options import one_of
from hclimits.bayes.fitted import Fit
from hclimits.core.counts import Counts
from hclimits.core.method import Method
from hclimits.core.spec import LimitSpec, future_or_median_size
from hclimits.core.structure import Term, Value
from hclimits.core.structure_text import describe_future
from hclimits.plots import canvas
from hclimits.plots.canvas import ACCENT, INK, MID, PALE
from hclimits.stats.calibration import Calibration

_POINTS = 13
_DRAWS = 20_000
_NEW = "New"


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
        band: dict[str, Any] = {"facecolor": PALE, "edgecolor": ACCENT, "linewidth": 0.6}
        mean: dict[str, Any] = {"color": MID, "linestyle": ":", "label": "Expected"}
        if term.kind == "category":
            panel.bar(places, upper[c] - lower[c], 0.7, lower[c], label=named, **band)
            panel.hlines(expected[c], places - 0.35, places + 0.35, **mean)
        else:
            panel.fill_between(places, lower[c], upper[c], label=named, **band)
            panel.plot(places, expected[c], **mean)
        dots: dict[str, Any] = {"markersize": 3, "alpha": 1 if len(groups) < 60 else 0.3}
        panel.plot(groups, shares[c], "o", color=INK, label="Historical groups", **dots)
        if (counts := history.current) is not None and current is not None:
            share = spec.to_scale(counts.to_numpy())[c] / counts.sum()
            marker: dict[str, Any] = {"markerfacecolor": "white", "markersize": 6}
            panel.plot(current, [share], "D", color=INK, label="Current group", **marker)
        _label(panel, spec.labels[c], term, values)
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
        own = term.values == values[place]
        groups[own] += np.linspace(-0.3, 0.3, own.sum() + 2)[1:-1]
    value = None if term.is_new else term.future
    future = np.array([values.index(value)]) if value in values else None
    return np.arange(len(values)), groups, future


def _limits_at(
    fit: Fit, term: Term, value: Value | None, method: Method, spec: LimitSpec
) -> Floats:
    """The lower limit, the expected share and the upper limit, by category."""
    model, structure = fit.model, fit.history.structure
    assert structure is not None
    history = fit.history.with_structure(structure.with_term(replace(term, future=value)))
    moved = fit.with_model(type(model)(history, model.prior, model.reason))
    draws = spec.to_scale(moved.predict_counts(spec.future_size, _DRAWS))
    lower, upper = Calibration(draws, method.rule, spec).limits
    return np.array([lower, draws.mean(axis=1), upper]) / spec.future_size


def _label(panel: Axes, category: str, term: Term, values: list[Value | None]) -> None:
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
