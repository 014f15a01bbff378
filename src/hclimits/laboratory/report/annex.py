"""The historical controls on their own, as an annex to a study report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from hclimits._utils.display import Block, counted
from hclimits._utils.errors import InputError, has_kind
from hclimits._utils.options import listed
from hclimits.documents.document import (
    Bullets,
    Column,
    CrossTable,
    Document,
    Heading,
    Paragraph,
    Part,
    Row,
)
from hclimits.io.formats.writing import safe_csv
from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.analysis.measured_checks import CheckedMeasurement
from hclimits.laboratory.endpoints.current_study import year_span
from hclimits.laboratory.report import frames, measured_annex
from hclimits.laboratory.report.annex_checks import (
    build_selection_chapter,
    describe_checks,
    describe_selection,
    describe_synonyms,
    tabulate_doubts,
)
from hclimits.laboratory.report.annex_plots import (
    KEY,
    MOST_PANELS,
    picture_panels,
    plot_incidences,
    trace_incidence,
)
from hclimits.laboratory.report.annex_rows import AnnexRow, frame_rows
from hclimits.laboratory.report.annex_tables import (
    describe_by_study,
    describe_clear_organs,
    describe_incidences,
    frame_clear_organs,
)
from hclimits.laboratory.report.fields import led_by
from hclimits.laboratory.report.result import StudyReport, format_of
from hclimits.reporting.record import record_parts
from hclimits.reporting.tables import FORMAT_VERSION, plain_records

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ON_TERMINAL = 10
_ONE_PLOT_INCHES = 3.2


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
        frame = frame_rows(self._rows)
        return led_by(self._results.study.by, [row.endpoint.by for row in self._rows], frame)

    @property
    def studies(self) -> pd.DataFrame:
        """A row per study of the sources: whether it was used or why not, and what describes it."""
        study = self._results.study
        used = [
            {"Study": past.name, "used": True, "reason": "", **past.facts} for past in study.history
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
            "no_finding": plain_records(frame_clear_organs(self._results.study.clear_organs)),
            "by_study": plain_records(self.by_study),
            "measurements": plain_records(self.measurements),
            "measurements_by_study": plain_records(self.measurements_by_study),
        }

    def plot(self, *, ax: Axes | None = None, **labels: str) -> Axes:
        """Draw incidences over time with their limits, as in `plot(Organ="LIVER", Sex="M")`.

        The doubtful findings come first, and at most 32 are drawn.
        """
        from hclimits.plots import canvas, timelines

        rows = [row for row in self._seen if row.endpoint.has(labels)]
        if not rows:
            raise InputError(f"No finding that was seen has {listed(labels.values())}.")
        rows = sorted(rows, key=lambda row: not row.stability.doubts)[:MOST_PANELS]
        picture = picture_panels(list(map(trace_incidence, rows)), timelines.draw_timelines, KEY)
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
            means = list(map(measured_annex.trace_means, found[:MOST_PANELS]))
            picture = picture_panels(means, timelines.draw_mean_timelines, KEY)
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
        span = year_span(past.year for past in history)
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
        study, level = self._results.study, self._results.request.level
        parts: list[Part] = [Paragraph(self._sum_up(), "verdict")]
        if self._rows:
            lesions = {row.lesion for row in self._seen}
            shown = [row for row in self._rows if row.lesion in lesions]
            parts += describe_incidences(shown or self._rows, self._doubtful, level, for_page)
            parts += describe_clear_organs(study.clear_organs)
            parts += (
                Heading("Evaluation", anchor="evaluation"),
                Paragraph(describe_checks(self._seen), "opening"),
            )
            if self._doubtful:
                parts.append(tabulate_doubts(self._doubtful))
            parts += describe_synonyms(self._results)
            parts += plot_incidences(self._seen, self._doubtful, for_page)
            parts += describe_by_study(study, self._seen, for_page)
        if self._measured:
            parts += measured_annex.build_measured_chapter(self._measured, level)
        parts += build_selection_chapter(study)
        cautions: list[str] = [text for text in self.warnings if not has_kind([text], "synonym")]
        cautions += (f"{self._results.name_of(by)}: {why}" for by, why in self.errors)
        if cautions:
            parts += Heading("Cautions", anchor="cautions"), Bullets(list(map(Paragraph, cautions)))
        head = [Column((name,), "left") for name in ("", "Name", "Signature", "Date")]
        signers = [Row([role, "", "", ""], "tall") for role in ("Prepared by", "Reviewed by")]
        parts += (
            Heading("Methods and record", anchor="methods"),
            Paragraph(self._methods, "methods"),
            *record_parts(self._record),
            Heading("Signatures", anchor="signing"),
            CrossTable(head, signers, "signatures"),
        )
        if for_page:
            # The first section stays under the summary. In Word all run on, which saves pages.
            parts[2:] = map(_make_chapter, parts[2:])
        return Document(self.title, parts, self.title)

    def render(self, form: str) -> str | bytes:
        """Return the contents of a file. Without findings, a 'csv' file holds the measurements."""
        if not self._rows and format_of(f"annex.{form}") == "csv":
            return safe_csv(self._with_record(self.measurements))
        return super().render(form)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        summary = [
            (self.title, self._sum_up()),
            ("Selection", " ".join(describe_selection(self._results.study))),
            ("Evaluation", describe_checks(self._seen)),
            *((row.name, " ".join(row.stability.doubts)) for row in self._doubtful),
            *measured_annex.list_doubts(self._measured),
            *(("Caution", text) for text in self.warnings),
            ("Methods", self._methods),
        ]
        clear = self._results.study.clear_organs
        measured = {"Measurements": self.measurements, "Means by study": self.measurements_by_study}
        return {
            "Summary": pd.DataFrame(summary, columns=["Subject", "Answer"]),
            "Findings": self.to_frame(),
            **({"No finding": frame_clear_organs(clear)} if clear else {}),
            "By study": self.by_study,
            **(measured if self._measured else {}),
            "Studies": self.studies,
            "Record": pd.DataFrame(self._plain_record(), columns=["Item", "Value"]),
        }

    def _blocks(self) -> Iterator[Block]:
        yield f"{self.title}. {self._sum_up()}"
        yield " ".join(describe_selection(self._results.study))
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


def _make_chapter(part: Part) -> Part:
    """Return a section's heading as a chapter's, which a page lists in its contents."""
    if isinstance(part, Heading) and part.level == 1:
        return Heading(part.text, chapter=part.anchor)
    return part
