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
    Picture,
    Row,
)
from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.analysis.measured_checks import CheckedMeasurement
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.fields import Field, as_frame

if TYPE_CHECKING:
    from hclimits.plots.timelines import Timeline

METHODS = (
    "Limits for a measurement came from a hierarchical model of animals within studies. Its "
    "studies' means were checked for drift by a t-test of a line over time, and for an outlier by "
    "the furthest study's tail probability given the others, with Bonferroni's correction. Each "
    "check's false discovery rate over the measurements was held by Benjamini and Hochberg's rule."
)
MOST_PANELS = 32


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


def describe_doubts(history: CheckedMeasurement) -> list[str]:
    doubts, show = [], _choose_form(history).format
    unit = f" {history.endpoint.quantity.unit}".rstrip()
    if history.drifts:
        is_dated = ~np.isnan(history.years)
        means = history.means[is_dated][np.argsort(history.years[is_dated], kind="stable")]
        early, late = (show(half.mean()) for half in np.array_split(means, 2))
        doubts.append(
            f"Drift: the mean {'rises' if history.correlation > 0 else 'falls'} over time, from "
            f"{early} in the earlier studies to {late}{unit} in the later ones "
            f"({p_text(history.drift_p_value)})."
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
    yield Heading("Weights and clinical pathology", chapter="measurements", may_turn=True)
    checks = (
        "The check for an outlying study needs four studies, and that for drift five dated ones. "
        "Both allow for the number of measurements, so a doubt is seldom chance."
    )
    yield Paragraph(checks, "opening")
    if doubts := list_doubts(histories):
        head = [Column((name,), "left") for name in ("Measurement", "Doubt")]
        yield CrossTable(head, list(map(Row, doubts)), "doubts")
    repeated = [history for history in histories if len(history.samples) > 1]
    if drawn := repeated if len(repeated) <= MOST_PANELS else list_doubted(histories):
        yield picture_means(drawn[:MOST_PANELS])
    if len(drawn) > MOST_PANELS:
        yield Paragraph(f"The {MOST_PANELS} strongest doubts are drawn.", "small")
    explanation = (
        "The mean, the standard deviation (SD) and the percentiles are of all animals together. "
        f"With {percent(level)} probability, the mean of a new control group of the size given "
        "lies within the limits, and a single animal within the reference interval. A row with "
        f"fewer than {FEWEST_STUDIES} studies has neither. An asterisk marks a doubt."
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


def _tabulate_histories(histories: Sequence[CheckedMeasurement]) -> CrossTable:
    head = [Column((name,), "left") for name in ("Test", "Unit")]
    head += (Column(("History", name)) for name in ("Studies", "Animals", "Mean", "SD"))
    head += (Column(("Percentiles", name)) for name in ("2.5", "50", "97.5"))
    head += (Column(("Limits for a mean", name)) for name in ("Size", "Lower", "Upper"))
    head += (Column(("Reference", name)) for name in ("Lower", "Upper"))
    rows = []
    for history in histories:
        values, form = history.pooled.values, _choose_form(history)
        described = values.mean(), _deviation(values), *np.percentile(values, [2.5, 50, 97.5])
        cells: list[Cell | str] = [
            history.endpoint.test + " *" * history.is_doubted,
            history.endpoint.quantity.unit,
            Cell(len(history.samples)),
            Cell(len(values)),
            *(_show(value, form) for value in described),
            Cell(history.future_size),
            *(_show(value, form) for value in (*history.limits, *history.reference)),
        ]
        rows.append(Row(cells))
    return CrossTable(head, rows, "incidences", 2)


def _show(value: float, form: str) -> Cell:
    return Cell(None if math.isnan(value) else float(value), form=form)


def find_measurements(
    histories: Sequence[CheckedMeasurement], labels: Mapping[str, str]
) -> list[CheckedMeasurement]:
    """Return those with these values of Sex, Phase, Test and unit, the doubted ones first."""
    fields = {key(field.name): field for field in (*_NAME_FIELDS, _UNIT)}
    if unknown := [name for name in labels if key(name) not in fields]:
        raise InputError(
            f"A measurement has a Test, Sex, Phase and unit, and no {listed(unknown)}."
        )
    found = [
        history
        for history in histories
        if all(key(fields[key(n)].value_of(history)) == key(str(v)) for n, v in labels.items())
    ]
    if not found:
        tests = listed(dict.fromkeys(history.endpoint.test for history in histories), 12)
        raise InputError(
            f"No measurement has {listed(labels.values())}. The tests are: {tests}."
            if histories
            else "The history has no weights and no clinical pathology."
        )
    return sorted(found, key=lambda history: not history.is_doubted)


def picture_means(histories: Sequence[CheckedMeasurement]) -> Picture:
    from hclimits.plots.timelines import COLUMNS, ROW_INCHES, draw_mean_timelines

    caption = (
        "Each dot is a study's mean, by its start, or in the sources' order where a date is "
        "lacking. The dashed lines are the limits for a new group's mean."
    )
    draw = partial(draw_mean_timelines, list(map(trace_means, histories)))
    return Picture(draw, caption, ROW_INCHES * -(-len(histories) // COLUMNS))


def trace_means(history: CheckedMeasurement) -> "Timeline":
    from hclimits.plots.timelines import Timeline

    unit = history.endpoint.quantity.unit
    title = _name_measurement(history) + f" ({unit})" * bool(unit)
    return Timeline(title, history.years, history.means, history.limits)
