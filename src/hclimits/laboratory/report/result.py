"""A finished review, and the files that it can become."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from hclimits._utils.display import Block, Printable
from hclimits._utils.errors import InputError
from hclimits._utils.files import FilePath, write_whole
from hclimits.documents.document import Cell, Document
from hclimits.documents.html_renderer import as_html
from hclimits.documents.word_renderer import as_word
from hclimits.io.formats.writing import for_excel, safe_csv, workbook
from hclimits.laboratory.effects.views import effect_records, effects_frame
from hclimits.laboratory.report import frames, pictures, sentences
from hclimits.laboratory.report.content import in_brief, review_parts
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.reporting.record import record_parts
from hclimits.reporting.tables import FORMAT_VERSION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILE_FORMATS = ("docx", "html", "xlsx", "csv", "json")
# The checksums of hundreds of studies would be most of a CSV file.
_MOST_ITEMS_IN_A_CELL = 30


@dataclass(frozen=True, repr=False, eq=False)
class Review(Printable):
    """Every endpoint and group of one study against its history; see `review`.

    Attributes
    ----------
    title
        The heading of its documents.
    warnings
        How the history differs from the study, and the endpoints' cautions counted by kind.
    command
        The command that repeats it in the sources' folder; None unless those were files.
    """

    title: str
    warnings: tuple[str, ...]
    command: str | None
    _results: StudyResults
    _record: Sequence[tuple[str, str | Cell]]
    _versions: dict[str, str]
    _methods: str

    @property
    def errors(self) -> tuple[tuple[dict[str, str], str], ...]:
        """For each endpoint that failed, its `by` values and the reason."""
        return tuple(self._results.errors)

    @property
    def outside(self) -> int:
        """The number of results, one per endpoint and group, that are outside the limits."""
        return sum(result.is_outside for result in self._results.groups)

    @property
    def effects(self) -> pd.DataFrame:
        """A row per endpoint, with the probability that treatment changed it; the highest first.

        It ranks findings for a pathologist, and decides neither adversity nor a NOAEL.
        """
        return effects_frame(self._results.effects, self._results.study.by)

    @cached_property
    def html(self) -> str:
        """The page, which needs no other file and no network."""
        return as_html(self._document())

    def to_frame(self) -> pd.DataFrame:
        """A row per endpoint and group, in the report's order; `within` is NA if not judged."""
        return frames.results_frame(self._results)

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain values, as in the command line's JSON."""
        results = self._results
        return {
            "format_version": FORMAT_VERSION,
            "errors": [{"by": by, "message": why} for by, why in self.errors],
            "review": {
                "study": results.study.name,
                "summary": sentences.headline(results),
                "outside": self.outside,
                "expected_outside": sentences.expected_outside(results),
                "warnings": list(self.warnings),
                "notes": list(results.study.notes),
                "source": results.study.source.to_dict(),
                "record": dict(self._plain_record()),
                "command": self.command,
            },
            "results": frames.records(results, self._versions),
            "effects": effect_records(results.effects),
        }

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the number of endpoints outside the limits, by organ and group."""
        if not any(result.is_judged for result in self._results.groups):
            raise InputError("No endpoint was judged, so there is nothing to draw.")
        axes: Axes = pictures.overview(self._results).draw(ax=ax)
        return axes

    def save(self, path: FilePath) -> None:
        """Write a .docx, .html, .xlsx, .csv or .json file. The table read is never replaced."""
        form = format_of(path)
        self._results.study.provenance.protect(path)
        content = self.render(form)
        write_whole(
            path, for_excel(content) if form == "csv" and isinstance(content, str) else content
        )

    def render(self, form: str) -> str | bytes:
        """The contents of a 'docx', 'html', 'xlsx', 'csv' or 'json' file."""
        form = format_of(f"review.{form}")
        if form == "json":
            return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"
        if form == "csv":
            return safe_csv(self._with_record(self.to_frame()))
        if form == "xlsx":
            return workbook(self._sheets())
        return self.html if form == "html" else as_word(self._document())

    def _document(self) -> Document:
        parts = [*review_parts(self._results, self._methods), *record_parts(self._record)]
        return Document(self.title, parts)

    def _plain_record(self) -> list[tuple[str, str]]:
        return [(k, v.text if isinstance(v, Cell) else v) for k, v in self._record]

    def _with_record(self, frame: pd.DataFrame) -> pd.DataFrame:
        """In every row, so that a filtered copy still says where it came from."""
        rows = self._plain_record()[:_MOST_ITEMS_IN_A_CELL]
        others = "; ".join(f"{k}: {v}" for k, v in rows if k != "Command")
        added = pd.DataFrame({"record": others, "command": self.command}, index=frame.index)
        return pd.concat([frame, added], axis=1)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        results, frame = self._results, self.to_frame()
        summary = [
            (self.title, sentences.scope(results)),
            ("Result", sentences.headline(results)),
            *((each.lead.rstrip("."), each.text) for each in sentences.regions(results)),
            ("Meaning", sentences.NOT_PROOF),
            *(("Caution", text) for text in self.warnings),
            *(("Note", text) for text in results.study.notes),
            ("Columns", frames.KEY),
            ("Methods", self._methods),
        ]
        notable = (~frame["within"]).fillna(False) | frame["new"].fillna(False)
        return {
            "Summary": pd.DataFrame(summary, columns=["Subject", "Answer"]),
            "Outside or new": frame[notable],
            "All results": frame,
            "History": frames.history_frame(results),
            "Record": pd.DataFrame(self._plain_record(), columns=["Item", "Value"]),
        }

    def _blocks(self) -> Iterator[Block]:
        return in_brief(self._results, self.title)


def format_of(path: FilePath, otherwise: str | None = None) -> str:
    ending = Path(path).suffix.lower().lstrip(".")
    form = ending if ending in FILE_FORMATS else "html" if ending == "htm" else otherwise
    if form is None:
        endings = ", ".join(f".{each}" for each in FILE_FORMATS)
        raise InputError(f"Cannot tell what to write to {path}. End its name in one of {endings}.")
    return form
