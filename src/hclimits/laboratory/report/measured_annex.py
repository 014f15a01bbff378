"""Weights and clinical pathology in the annex: their columns, tables, sentences and plots."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats
from hclimits._utils.display import counted, percent
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.checks.findings import p_text
from hclimits.core.samples import EXACT
from hclimits.documents.document import (
    Cell,
    Column,
    CrossTable,
    Heading,
    Paragraph,
    Part,
    Row,
)
from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.analysis.measured_checks import CheckedMeasurement
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.annex_plots import (
    KEY,
    MEAN_PLOTS,
    MOST_PANELS,
    link_plot,
    number_plots,
)
from hclimits.laboratory.report.fields import Field, as_frame

if TYPE_CHECKING:
    from hclimits.plots.timelines import Timeline

METHODS = (
    "Limits for a measurement came from a hierarchical model of animals within studies. Its "
    "studies' means were checked for drift by a t-test of a line over time, and for an outlier by "
    "the furthest study's tail probability given the others, with Bonferroni's correction. Each "
    "check's false discovery rate over the measurements was held by Benjamini and Hochberg's rule."
)


def _deviation(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def _percentile(share: float, history: CheckedMeasurement) -> float:
    return float(np.percentile(history.pooled.values, share))


def _choose_form(history: CheckedMeasurement) -> str:
    """Return the format that gives a measurement's usual values three digits."""
    usual = float(np.abs(history.pooled.values).mean()) or 1
    return f"{{:.{max(0, 2 - math.floor(math.log10(usual)))}f}}"


def _name_measurement(history: CheckedMeasurement) -> str:
    return ", ".join(filter(None, (history.endpoint.test, wording.name_cohort(history.endpoint))))


def _bracket_unit(history: CheckedMeasurement) -> str:
    """Return the unit to follow a test's name. A test with several units has it there already."""
    unit = history.endpoint.quantity.unit
    return f" ({unit})" if unit and not history.endpoint.test.endswith(f"{unit})") else ""


def _find_ends(history: CheckedMeasurement) -> list[int]:
    """Return the places of the first and the last dated study, if there are any."""
    dated = np.flatnonzero(~np.isnan(history.years)).tolist()
    return dated[:1] + dated[-1:]


def describe_doubts(history: CheckedMeasurement) -> list[str]:
    doubts, show = [], _choose_form(history).format
    unit = f" {history.endpoint.quantity.unit}".rstrip()
    if history.drifts:
        is_dated = ~np.isnan(history.years)
        means = history.means[is_dated][np.argsort(history.years[is_dated], kind="stable")]
        early, late = (show(half.mean()) for half in np.array_split(means, 2))
        first, last = (list(history.endpoint.history)[place] for place in _find_ends(history))
        doubts.append(
            f"Drift: the mean {'rises' if history.correlation > 0 else 'falls'} over time, from "
            f"{early} in the earlier studies to {late}{unit} in the later ones "
            f"({p_text(history.drift_p_value)}). The first is {first}, and the last {last}."
        )
    if history.has_outlier:
        others = np.delete(history.means, history.furthest)
        doubts.append(
            f"Outlier: {history.outlier_study} has a mean of "
            f"{show(history.means[history.furthest])}, and the others {show(others.min())} to "
            f"{show(others.max())}{unit} ({p_text(history.outlier_p_value)})."
        )
    return doubts


_NAME_FIELDS: tuple[Field[CheckedMeasurement], ...] = (
    Field("Sex", read="endpoint.sex"),
    Field("Phase", read=lambda history: history.endpoint.phase or "main"),
    Field("Test", read="endpoint.test"),
)
_UNIT: Field[CheckedMeasurement] = Field("unit", read="endpoint.quantity.unit")
_FIELDS: tuple[Field[CheckedMeasurement], ...] = (
    *_NAME_FIELDS,
    Field("studies", read=lambda history: len(history.samples)),
    Field("examined", read=lambda history: len(history.pooled)),
    Field("censored", read=lambda history: int((history.pooled.censoring != EXACT).sum())),
    Field("mean", "float", lambda history: history.pooled.values.mean()),
    Field("sd", "float", lambda history: _deviation(history.pooled.values)),
    Field("percentile_2_5", "float", partial(_percentile, 2.5)),
    Field("median", "float", partial(_percentile, 50)),
    Field("percentile_97_5", "float", partial(_percentile, 97.5)),
    Field("min_mean", "float", lambda history: history.means.min()),
    Field("max_mean", "float", lambda history: history.means.max()),
    Field("future_size"),
    Field("lower", "float", lambda history: history.limits[0]),
    Field("upper", "float", lambda history: history.limits[1]),
    Field("reference_lower", "float", lambda history: history.reference[0]),
    Field("reference_upper", "float", lambda history: history.reference[1]),
    Field("drift_p_value", "float"),
    Field("outlier_study"),
    Field("outlier_p_value", "float"),
    Field("doubts", read=describe_doubts, separator=" "),
    Field("name", read="endpoint.title"),
    _UNIT,
)


def frame_measurements(histories: Sequence[CheckedMeasurement]) -> pd.DataFrame:
    return as_frame(_FIELDS, histories)


def frame_study_means(histories: Sequence[CheckedMeasurement]) -> pd.DataFrame:
    rows = [
        (
            *(field.value_of(history) for field in _NAME_FIELDS),
            *(study, year, len(sample), sample.values.mean(), _deviation(sample.values)),
            _UNIT.value_of(history),
        )
        for history in histories
        for (study, sample), year in zip(
            history.endpoint.history.items(), history.years, strict=True
        )
    ]
    names = [field.name for field in _NAME_FIELDS]
    return pd.DataFrame(rows, columns=[*names, "Study", "year", "examined", "mean", "sd", "unit"])


def list_doubted(histories: Sequence[CheckedMeasurement]) -> list[CheckedMeasurement]:
    """Return the measurements with a doubt, the strongest first."""
    doubted = (history for history in histories if history.is_doubted)
    return sorted(doubted, key=lambda h: np.fmin(h.drift_p_value, h.outlier_p_value))


def list_doubts(histories: Sequence[CheckedMeasurement]) -> list[tuple[str, str]]:
    return [(_name_measurement(h), " ".join(describe_doubts(h))) for h in list_doubted(histories)]


def sum_up_measurements(subject: str, histories: Sequence[CheckedMeasurement]) -> str:
    checked = sum(not np.isnan([h.drift_p_value, h.outlier_p_value]).all() for h in histories)
    text = f"{subject} have {counted(len(histories), 'measurement')}, by sex and phase."
    if not checked:
        return f"{text} None has enough studies to be checked."
    return (
        f"{text} Of {checked:,} checked, {len(list_doubted(histories)) or 'none'} raised a doubt."
    )


def build_measured_chapter(histories: Sequence[CheckedMeasurement], level: float) -> Iterator[Part]:
    yield Heading("Weights and clinical pathology", anchor="measurements")
    explanation = (
        f"With {percent(level)} probability, the mean of a new control group of the size given "
        "lies within the limits, and a single animal within the reference interval. A row with "
        f"fewer than {FEWEST_STUDIES} studies has neither. N is the animals, with the studies in "
        "brackets. The mean, the standard deviation (SD) and the percentiles are of all animals "
        "together. An asterisk marks a doubt."
    )
    if any((history.pooled.censoring != EXACT).any() for history in histories):
        explanation += " A result such as <0.5 counts as 0.5 in the mean, SD and percentiles."
    yield Paragraph(explanation, "small")
    cohorts = defaultdict(list)
    for history in histories:
        cohorts[history.endpoint.sex, history.endpoint.phase].append(history)
    for (sex, phase), members in cohorts.items():
        if len(cohorts) > 1 or sex:
            animals = wording.name_animals(sex, phase).removeprefix("in ")
            yield Heading(wording.capitalise(animals or "main phase"), 2)
        yield _tabulate_histories(members)
    yield from _evaluate_measurements(histories)


def _evaluate_measurements(histories: Sequence[CheckedMeasurement]) -> Iterator[Part]:
    """Yield the doubts, and the plots, of which theirs are the first."""
    from hclimits.plots.timelines import draw_mean_timelines

    yield Heading("Evaluation of the measurements", 2)
    checks = (
        "The check for an outlying study needs four studies, and that for drift five dated ones. "
        "Both allow for the number of measurements, so a doubt is seldom chance."
    )
    doubts = list_doubts(histories)
    yield Paragraph(checks + " None was raised." * (not doubts))
    if doubts:
        head = [Column((name,), "left") for name in ("Measurement", "Doubt", "Plot")]
        rows = [Row([*doubt, link_plot(place, MEAN_PLOTS)]) for place, doubt in enumerate(doubts)]
        yield CrossTable(head, rows, "measured-doubts")
    drawn = list_doubted(histories)
    repeated = [history for history in histories if len(history.samples) > 1]
    if len(repeated) <= MOST_PANELS:
        drawn += (history for history in repeated if not history.is_doubted)
    if timelines := list(map(trace_means, drawn)):
        yield Paragraph(KEY, "opening")
        yield from number_plots(timelines, draw_mean_timelines, MEAN_PLOTS, "The controls' means.")


def _tabulate_histories(histories: Sequence[CheckedMeasurement]) -> CrossTable:
    head = [Column(("Test",), "left")]
    head += (Column(("Limits for a mean", name)) for name in ("Size", "Limits"))
    head += (Column((name,)) for name in ("Reference interval", "N", "Mean", "SD"))
    head += (Column(("Percentiles", name)) for name in ("50", "2.5 to 97.5"))
    rows = []
    for history in histories:
        values, form = history.pooled.values, _choose_form(history)
        cells: list[Cell | str] = [
            history.endpoint.test + _bracket_unit(history) + " *" * history.is_doubted,
            Cell(history.future_size),
            _show_interval(history.limits, form),
            _show_interval(history.reference, form),
            f"{len(values)}\u00a0({len(history.samples)})",
            *(
                _show(v, form)
                for v in (values.mean(), _deviation(values), _percentile(50, history))
            ),
            _show_interval([_percentile(share, history) for share in (2.5, 97.5)], form),
        ]
        rows.append(Row(cells))
    return CrossTable(head, rows)


def _show_interval(ends: Sequence[float], form: str) -> str:
    return "" if np.isnan(ends).all() else " to ".join(map(form.format, ends))


def _show(value: float, form: str) -> Cell:
    return Cell(None if math.isnan(value) else float(value), form=form)


def find_measurements(
    histories: Sequence[CheckedMeasurement], labels: Mapping[str, str]
) -> list[CheckedMeasurement]:
    """Return those with these values of Sex, Phase, Test and unit, the doubted ones first."""
    known = {key(field.name) for field in (*_NAME_FIELDS, _UNIT)}
    if unknown := [name for name in labels if key(name) not in known]:
        raise InputError(
            f"A measurement has a Test, Sex, Phase and unit, and no {listed(unknown)}."
        )
    found = [history for history in histories if history.endpoint.has(labels)]
    if not found:
        tests = listed(dict.fromkeys(history.endpoint.test for history in histories), 12)
        raise InputError(
            f"No measurement has {listed(labels.values())}. The tests are: {tests}."
            if histories
            else "The history has no weights and no clinical pathology."
        )
    return sorted(found, key=lambda history: not history.is_doubted)


def trace_means(history: CheckedMeasurement) -> "Timeline":
    from hclimits.plots.timelines import Timeline

    title = _name_measurement(history) + _bracket_unit(history)
    places = [history.furthest] * history.has_outlier + _find_ends(history) * history.drifts
    studies = list(history.endpoint.history)
    marked = tuple((place, studies[place]) for place in places)
    return Timeline(title, history.years, history.means, history.limits, marked)
