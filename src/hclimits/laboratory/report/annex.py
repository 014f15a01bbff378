"""The historical controls on their own, as an annex to a study report."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.display import Block, counted, percent
from hclimits._utils.errors import InputError, has_kind
from hclimits._utils.options import listed
from hclimits.documents.document import (
    Bullets,
    Cell,
    Column,
    CrossTable,
    Document,
    Heading,
    Paragraph,
    Part,
    Picture,
    Row,
)
from hclimits.io.formats.writing import safe_csv
from hclimits.laboratory.analysis.history_checks import Stability
from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.analysis.judging import GroupResult
from hclimits.laboratory.analysis.measured_checks import CheckedMeasurement
from hclimits.laboratory.endpoints.current_study import CurrentStudy, year_span
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.report import frames, measured_annex, wording
from hclimits.laboratory.report.fields import Field, as_frame, led_by
from hclimits.laboratory.report.group_fields import HISTORY_FIELDS
from hclimits.laboratory.report.history_tables import build_studies_table, tabulate_by_study
from hclimits.laboratory.report.litter_tables import LITTER_HISTORY_FIELDS, show_litter_history
from hclimits.laboratory.report.result import StudyReport, format_of
from hclimits.laboratory.report.sentences import pair_synonyms
from hclimits.laboratory.report.study_results import Lesion
from hclimits.laboratory.sources.doses import duration_in_words
from hclimits.laboratory.sources.records import STUDY_FACTS
from hclimits.reporting.record import record_parts
from hclimits.reporting.tables import FORMAT_VERSION, plain_records

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANELS_A_PAGE, _MOST_ON_TERMINAL = 32, 10
_ONE_PLOT_INCHES = 3.2


class AnnexRow(NamedTuple):
    """One endpoint's history. `future` is an imagined control group, which carries the limits."""

    lesion: Lesion
    name: str
    endpoint: StudyEndpoint
    future: GroupResult
    stability: Stability

    @property
    def limits(self) -> dict[str, int]:
        """The most animals of each grade or worse, the lowest grade first."""
        limits = self.future.limits[:: -1 if self.endpoint.lowest else 1]
        return {each.label: each.max_count for each in limits}

    @property
    def max_count(self) -> int | None:
        return next(iter(self.limits.values()), None)


def _of_history(field: Field[StudyEndpoint]) -> Field[AnnexRow]:
    name = "examined" if field.name == "animals" else field.name
    return field.within(name, lambda row: row.endpoint)


_FIELDS: tuple[Field[AnnexRow], ...] = (
    *(_of_history(field) for field in HISTORY_FIELDS if field.name != "years"),
    Field("future_size", read=lambda row: int(row.future.counts.sum())),
    Field("max_count", "Int64"),
    *map(_of_history, LITTER_HISTORY_FIELDS),
    Field("drift_p_value", "float", "stability.drift_p_value"),
    Field("outlier_study", read="stability.outlier_study"),
    Field("outlier_p_value", "float", "stability.outlier_p_value"),
    Field("dispersion", "float", "stability.dispersion"),
    Field("dispersion_p_value", "float", "stability.dispersion_p_value"),
    Field("doubts", read=lambda row: list(row.stability.doubts), separator=" "),
    Field("reason", read="future.reason"),
)


@dataclass(frozen=True, repr=False, eq=False)
class HistoryReview(StudyReport):
    """A laboratory's historical controls, finding by finding; see `review_history`.

    Attributes
    ----------
    title, warnings, command
        As in `Review`.
    """

    _rows: Sequence[AnnexRow]
    _measured: Sequence[CheckedMeasurement]

    def to_frame(self) -> pd.DataFrame:
        """Return a row per endpoint: its incidences, its limits and its checks.

        `max_count` is the most animals, of any grade, that a control group of `future_size` may
        have. Columns such as 'max Mild or worse' follow the checks.
        """
        further = (list(row.limits.items())[1:] for row in self._rows)
        limits = pd.DataFrame([{f"max {label}": most for label, most in row} for row in further])
        frame = pd.concat([as_frame(_FIELDS, self._rows), limits.astype("Int64")], axis=1)
        return led_by(self._results.study.by, [row.endpoint.by for row in self._rows], frame)

    @property
    def studies(self) -> pd.DataFrame:
        """A row per study of the sources: whether it was used or why not, and what describes it."""
        study = self._results.study
        used = [
            {"Study": each.name, "used": True, "reason": "", **each.facts} for each in study.history
        ]
        others = [{"Study": name, "used": False, "reason": why} for name, why in study.left_out]
        return pd.DataFrame(used + others)

    @property
    def by_study(self) -> pd.DataFrame:
        """A row per endpoint and study, with its year and its counts."""
        return frames.history_frame(self._results, [row.endpoint for row in self._rows])

    @property
    def measurements(self) -> pd.DataFrame:
        """A row per Sex, Phase and Test of weights and clinical pathology, with limits and checks.

        `lower` and `upper` are for the mean of a new control group of `future_size`.
        """
        return measured_annex.frame_measurements(self._measured)

    @property
    def measurements_by_study(self) -> pd.DataFrame:
        """A row per measurement and study, with its year, its animals, their mean and their SD."""
        return measured_annex.frame_study_means(self._measured)

    def to_dict(self) -> dict[str, Any]:
        """Return everything as plain values, as in the command line's JSON."""
        return {
            "format_version": FORMAT_VERSION,
            "errors": [{"by": by, "message": why} for by, why in self.errors],
            "warnings": list(map(str, self.warnings)),
            "record": dict(self._plain_record()),
            "studies": plain_records(self.studies),
            "findings": plain_records(self.to_frame()),
            "by_study": plain_records(self.by_study),
            "measurements": plain_records(self.measurements),
            "measurements_by_study": plain_records(self.measurements_by_study),
        }

    def plot(self, *, ax: Axes | None = None, **labels: str) -> Axes:
        """Draw incidences over time with their limits, as in `plot(Organ="LIVER", Sex="M")`.

        The doubtful findings come first, and at most 32 are drawn.
        """
        from hclimits.plots import canvas

        rows = [row for row in self._seen if row.endpoint.has(labels)]
        if not rows:
            raise InputError(f"No finding that was seen has {listed(labels.values())}.")
        picture = _picture(sorted(rows, key=lambda row: not row.stability.doubts)[:_PANELS_A_PAGE])
        picture.draw(ax=(ax := canvas.one_axes(ax, picture.height)))
        return ax

    def plot_measurement(self, *, ax: Axes | None = None, **labels: str) -> Axes:
        """Draw the studies' means over time, as in `plot_measurement(Test="ALT", Sex="M")`.

        If several measurements match, each has a small panel: at most 32, the doubtful first.
        """
        from hclimits.plots import canvas, timelines

        found = measured_annex.find_measurements(self._measured, labels)
        if len(found) == 1:
            ax = canvas.one_axes(ax, _ONE_PLOT_INCHES)
            timelines.draw_means(measured_annex.trace_means(found[0]), ax=ax)
        else:
            picture = measured_annex.picture_means(found[: measured_annex.MOST_PANELS])
            picture.draw(ax=(ax := canvas.one_axes(ax, picture.height)))
        return ax

    @cached_property
    def _seen(self) -> list[AnnexRow]:
        return [row for row in self._rows if row.endpoint.incidence.affected]

    @cached_property
    def _doubtful(self) -> list[AnnexRow]:
        found = (row for row in self._rows if row.stability.doubts)
        return sorted(found, key=lambda row: -row.stability.dispersion)

    def _sum_up(self) -> str:
        history, doubtful = self._results.study.history, len(self._doubtful)
        span = year_span(each.year for each in history)
        lesions = counted(len({row.lesion for row in self._seen}), "finding")
        checked = sum(not math.isnan(row.stability.dispersion) for row in self._seen)
        verdict = "None could be checked for stability."
        if checked:
            verdict = (
                f"Of {counted(checked, 'incidence')} checked, {doubtful or 'none'} raised a doubt."
            )
        if not any(row.limits for row in self._rows):
            verdict += f" There are no limits, which need {FEWEST_STUDIES} studies."
        subject = f"The controls of {counted(len(history), 'study', 'studies')}"
        subject += f" ({span})" * bool(span)
        sentences = [f"{subject} have {lesions}. {verdict}"] if self._rows else []
        if self._measured:
            subject = "They also" if self._rows else subject
            sentences.append(measured_annex.sum_up_measurements(subject, self._measured))
        return " ".join(sentences)

    def _build_document(self, for_page: bool) -> Document:
        study = self._results.study
        parts: list[Part] = [
            Paragraph(self._sum_up(), "verdict"),
            Heading("How the studies were chosen"),
        ]
        parts += (
            Paragraph(" ".join(_describe_selection(study)), "opening"),
            build_studies_table(study),
        )
        if study.left_out:
            head = [Column((name,), "left") for name in ("Study left out", "Reason")]
            parts.append(CrossTable(head, [Row(each) for each in study.left_out], "left-out"))
        if self._rows:
            parts += Heading("Evaluation"), Paragraph(_describe_checks(self._seen), "opening")
        if self._doubtful:
            head = [Column((name,), "left") for name in ("Finding", "History", "Doubt")]
            cells = (
                [r.name, wording.format_history(r.endpoint.incidence), " ".join(r.stability.doubts)]
                for r in self._doubtful
            )
            parts.append(CrossTable(head, list(map(Row, cells)), "doubts"))
        if pairs := [Row([own.name, usual]) for own, usual in pair_synonyms(self._results)]:
            text = (
                "No study uses both terms of a pair. If they are one lesion, its history is split."
            )
            head = [Column((name,), "left") for name in ("Term", "Looks like")]
            parts += (
                Paragraph(text, "opening", "Terms that may be synonyms."),
                CrossTable(head, pairs),
            )
        cautions = [each for each in self.warnings if not has_kind([each], "synonym")]
        if cautions := cautions + [
            f"{self._results.name_of(by)}: {why}" for by, why in self.errors
        ]:
            parts += Heading("Cautions"), Bullets(list(map(Paragraph, cautions)))
        if self._rows:
            parts += self._describe_incidences()
        if self._measured:
            parts += measured_annex.build_measured_chapter(
                self._measured, self._results.request.level
            )
        parts += (
            Heading("Methods and record", chapter="methods"),
            Paragraph(self._methods, "methods"),
        )
        return Document(self.title, [*parts, *record_parts(self._record)], self.title)

    def _describe_incidences(self) -> list[Part]:
        study, level = self._results.study, percent(self._results.request.level)
        parts: list[Part] = [Heading("Incidences and limits", chapter="incidence", may_turn=True)]
        explanation = (
            "Each study counts once in the mean, the standard deviation (SD) and the range. With "
            f"{level} probability, a new control group of the size given stays within all of a "
            f"row's limits. A row with fewer than {FEWEST_STUDIES} studies has none."
            + " These count foetuses, in litters like the history's."
            * study.has_litters
        )
        lesions = {each.lesion for each in self._seen}
        shown = [row for row in self._rows if row.lesion in lesions]
        parts += Paragraph(explanation, "small"), _build_incidence_table(shown or self._rows)
        parts.append(Heading("Incidences over time", chapter="time"))
        repeated = [
            r
            for r in self._seen
            if np.count_nonzero(r.endpoint.affected(r.endpoint.history)) > 1
            or r.stability.doubts
            or len(self._seen) <= _PANELS_A_PAGE
        ]
        parts += (
            _picture(repeated[n:][:_PANELS_A_PAGE]) for n in range(0, len(repeated), _PANELS_A_PAGE)
        )
        if alone := len(self._seen) - len(repeated):
            parts.append(
                Paragraph(
                    f"Not drawn: {counted(alone, 'incidence')} that one study alone had.", "small"
                )
            )
        parts.append(Heading("Study by study", chapter="studies"))
        for organ, own in groupby(self._seen, lambda row: row.lesion.organ):
            parts += [Heading(organ, 2)] if organ else []
            parts += tabulate_by_study(study, [(row.lesion.finding, row.endpoint) for row in own])
        return parts

    def render(self, form: str) -> str | bytes:
        """The contents of a file. Without findings, a 'csv' file holds the measurements."""
        if not self._rows and format_of(f"annex.{form}") == "csv":
            return safe_csv(self._with_record(self.measurements))
        return super().render(form)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        summary = [
            (self.title, self._sum_up()),
            ("Selection", " ".join(_describe_selection(self._results.study))),
            ("Evaluation", _describe_checks(self._seen)),
            *((row.name, " ".join(row.stability.doubts)) for row in self._doubtful),
            *measured_annex.list_doubts(self._measured),
            *(("Caution", text) for text in self.warnings),
            ("Methods", self._methods),
        ]
        measured = {"Measurements": self.measurements, "Means by study": self.measurements_by_study}
        return {
            "Summary": pd.DataFrame(summary, columns=["Subject", "Answer"]),
            "Findings": self.to_frame(),
            "By study": self.by_study,
            **(measured if self._measured else {}),
            "Studies": self.studies,
            "Record": pd.DataFrame(self._plain_record(), columns=["Item", "Value"]),
        }

    def _blocks(self) -> Iterator[Block]:
        yield f"{self.title}. {self._sum_up()}"
        yield " ".join(_describe_selection(self._results.study))
        yield from (
            f"Not in the history: {name}. {why}"
            for name, why in self._results.study.left_out[:_MOST_ON_TERMINAL]
        )
        yield from (
            f"{row.name}. {' '.join(row.stability.doubts)}"
            for row in self._doubtful[:_MOST_ON_TERMINAL]
        )
        doubts = measured_annex.list_doubts(self._measured)
        yield from (f"{name}. {doubt}" for name, doubt in doubts[:_MOST_ON_TERMINAL])


def _describe_selection(study: CurrentStudy) -> Iterator[str]:
    yield from filter(None, (*study.notes, study.unused))
    used, total = len(study.history), len(study.history) + len(study.left_out)
    yield f"Of the sources' {counted(total, 'study', 'studies')}, {used:,} went into the history."
    unknown = []
    for fact in STUDY_FACTS[1:]:
        tally = Counter(
            duration_in_words(each.facts.get(fact, "not stated")) for each in study.history
        )
        if set(tally) == {"not stated"}:
            unknown.append(fact.lower())
        elif len(tally) > 1:
            values = (f"{value} ({number})" for value, number in tally.most_common())
            yield f"They differ in {fact.lower()}: {listed(values, 8)}."
    if unknown:
        facts = wording.join_words(unknown).replace(" and ", " or ")
        yield f"The sources do not state the {facts}."


def _describe_checks(rows: Sequence[AnnexRow]) -> str:
    checked = sum(not math.isnan(row.stability.dispersion) for row in rows)
    dated = sum(not math.isnan(row.stability.drift_p_value) for row in rows)
    return (
        "The checks for outlying studies and overdispersion need three studies and two affected "
        f"animals, and were made for {checked:,} of {counted(len(rows), 'incidence')}. The check "
        f"for drift also needs five dated studies, and was made for {dated:,}. Among many "
        "findings, a few doubts arise by chance. No study was dropped for one."
    )


def _build_incidence_table(rows: Sequence[AnnexRow]) -> CrossTable:
    # Beyond the last grade that any limit allows, the columns would hold only zeros.
    further = [dict(list(row.limits.items())[1:]) for row in rows]
    labels = list(dict.fromkeys(label for own in further for label, most in own.items() if most))
    by_litter = ("Affected", "Mean % per litter") * any(row.endpoint.litters for row in rows)
    lines = []
    for before, row, own in zip([None, *rows], rows, further, strict=False):
        past, lesion = row.endpoint.incidence, row.lesion
        names = ["" if before and before.lesion.organ == lesion.organ else lesion.organ]
        names += (
            "" if before and before.lesion is lesion else lesion.finding,
            wording.name_cohort(row.endpoint),
        )
        shares = (Cell(each, form=wording.format_percent) for each in (past.mean, past.sd))
        history: list[Cell | str] = [
            Cell(past.studies),
            Cell(past.affected, form=f"{{}}/{past.animals}"),
        ]
        history += (
            *shares,
            wording.format_range(past),
            *show_litter_history(row.endpoint)[: len(by_litter)],
        )
        limits = int(row.future.counts.sum()), row.max_count, *map(own.get, labels)
        lines.append(Row([*names, *history, *map(Cell, limits)]))
    head = [Column((name,), "left") for name in ("Organ", "Finding", "Sex")]
    head += (Column(("History", name)) for name in ("Studies", "Affected", "Mean", "SD", "Range"))
    head += (Column(("Litters", name)) for name in by_litter)
    head += (Column(("Limits for a new group", name)) for name in ("Size", "Any grade", *labels))
    return CrossTable(head, lines, "incidences", 3)


def _picture(rows: Sequence[AnnexRow]) -> Picture:
    from hclimits.plots.timelines import COLUMNS, ROW_INCHES, Timeline, draw_timelines

    timelines = [
        Timeline(
            row.name,
            row.endpoint.years,
            100 * row.endpoint.affected(row.endpoint.history) / row.endpoint.history.sum(axis=1),
            () if row.max_count is None else (100 * row.max_count / row.future.counts.sum(),),
        )
        for row in rows
    ]
    caption = (
        "Each dot is a study, by its start, or in the sources' order where a date is lacking. "
    )
    caption += "The dashed line is any limit for a new group, in percent."
    return Picture(
        partial(draw_timelines, timelines), caption, ROW_INCHES * -(-len(rows) // COLUMNS)
    )
