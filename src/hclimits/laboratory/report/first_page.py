"""The review's first page, and the page that takes what does not fit on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from hclimits._utils.display import Block, counted
from hclimits._utils.options import listed
from hclimits.documents.document import (
    Bullets,
    Cell,
    Column,
    CrossTable,
    Heading,
    Paragraph,
    Part,
    text_of,
)
from hclimits.laboratory.analysis.effect import MEANING
from hclimits.laboratory.report import sentences
from hclimits.laboratory.report.design_table import (
    build_design_table,
    explain_design,
    show_design,
    sum_up_design,
)
from hclimits.laboratory.report.dose_tables import build_endpoint_table
from hclimits.laboratory.report.effect_fields import PROBABILITY
from hclimits.laboratory.report.lesion_details import show_call
from hclimits.laboratory.report.measured_summary import (
    MOST_ROWS,
    list_reported_changes,
    show_changes,
)
from hclimits.laboratory.report.necropsy_tables import EARLY_DEATHS
from hclimits.laboratory.report.page_room import FIRST_PAGE_HEIGHT, estimate_height
from hclimits.laboratory.report.second_look import point_to_others
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.verdicts import show_verdict
from hclimits.laboratory.report.wording import join_words

NOT_PROOF = "Outside the limits is not proof of an effect, and within them is not proof of none."
_CONTINUED = "Summary, continued"
# No page has room for more.
_MOST_LESIONS = 45
_MOST_ROWS_ON_TERMINAL = 40
# Findings may take this many times the room of the measurements, or of the notes.
_FINDINGS_SHARE = 1.7


@dataclass(frozen=True)
class _Layout:
    """What stays on the page: the numbers of lesions and of changes, the notes, the design."""

    lesions: int
    changes: int
    notes: Sequence[Paragraph]
    has_design_table: bool = True


def give_answer(results: StudyResults, cautions: Sequence[str]) -> Iterator[Part]:
    """Yield page 1, and then a page with all that it had no room for."""
    changes = len(list_reported_changes(results))
    opening = [
        Paragraph(sentences.describe_scope(results), "small"),
        Paragraph(
            sentences.write_headline(results),
            "verdict outside" if results.ranked or changes else "verdict",
        ),
    ]
    notes = [*point_to_others(results), *sentences.describe_context(results)]
    if cautions:
        there = f"{counted(len(cautions), 'caution')} on the data, under Cautions."
        notes.append(Paragraph(f"See {there}", lead="Read with care."))
    layout = _Layout(min(len(results.ranked), _MOST_LESIONS), min(changes, MOST_ROWS), notes)
    while True:
        page = [*opening, *_fill_page(results, layout, notes)]
        if estimate_height(page) <= FIRST_PAGE_HEIGHT or not (shorter := _shorten(results, layout)):
            break
        layout = shorter
    yield from page
    if rest := list(_continue_page(results, layout, notes)):
        yield Heading(_CONTINUED, chapter="continued")
        yield from rest


def _fill_page(
    results: StudyResults, layout: _Layout, notes: Sequence[Paragraph]
) -> Iterator[Part]:
    yield from _show_effects(results, results.ranked[: layout.lesions])
    yield from show_changes(results, stop=layout.changes)
    if moved := list(_count_moved(results, layout, notes)):
        yield Paragraph(f"{join_words(moved)}.", lead=f"On the next page, under {_CONTINUED}:")
    study = results.study
    yield from show_design(study) if layout.has_design_table else [sum_up_design(study)]
    yield Bullets(layout.notes)
    yield Paragraph(MEANING if results.has_treated else NOT_PROOF, "small")


def _shorten(results: StudyResults, layout: _Layout) -> _Layout | None:
    """Return the layout without the design's table, or else with less of its tallest block."""
    if layout.has_design_table:
        return replace(layout, has_design_table=False)
    options = []
    if layout.lesions:
        height = estimate_height(_show_effects(results, results.ranked[: layout.lesions]))
        options.append((height / _FINDINGS_SHARE, replace(layout, lesions=layout.lesions - 1)))
    if layout.changes:
        height = estimate_height(show_changes(results, stop=layout.changes))
        options.append((height, replace(layout, changes=layout.changes - 1)))
    if layout.notes:
        longest = max(layout.notes, key=lambda note: (note.lead != EARLY_DEATHS, len(note.text)))
        kept = [note for note in layout.notes if note is not longest]
        options.append((estimate_height(layout.notes), replace(layout, notes=kept)))
    return max(options, key=lambda option: option[0])[1] if options else None


def _count_moved(
    results: StudyResults, layout: _Layout, notes: Sequence[Paragraph]
) -> Iterator[str]:
    lesions = results.ranked[layout.lesions :]
    changes = list_reported_changes(results)[layout.changes :]
    kinds: dict[str, Sequence[str]] = {
        "more finding": [lesion.call for lesion in lesions],
        "more measured change": [change.call_in() for change in changes],
    }
    for kind, calls in kinds.items():
        if calls:
            likely = f" ({calls.count('likely'):,} likely)" if "likely" in calls else ""
            yield counted(len(calls), kind) + likely
    if not layout.has_design_table:
        yield "the design's table"
    if leads := [f"'{note.lead.rstrip('.')}'" for note in notes if note not in layout.notes]:
        yield f"{counted(len(leads), 'note')} ({', '.join(leads)})"


def _continue_page(
    results: StudyResults, layout: _Layout, notes: Sequence[Paragraph]
) -> Iterator[Part]:
    for part in (
        *_show_effects(results, results.ranked[layout.lesions :]),
        *show_changes(results, start=layout.changes),
    ):
        # A table's name is its id on the page, and must not repeat.
        yield part._replace(name=f"{part.name}-continued") if isinstance(part, CrossTable) else part
    if moved := [note for note in notes if note not in layout.notes]:
        yield Bullets(moved)
    if not layout.has_design_table:
        yield Paragraph("", "opening", lead="The design's table.")
        yield build_design_table(results.study)


def _show_effects(results: StudyResults, lesions: Sequence[Lesion]) -> Iterator[Part]:
    if lesions:
        yield _build_answer_table(results, lesions)
        yield Paragraph(_explain_answer_table(results), "small")


def _build_answer_table(results: StudyResults, lesions: Sequence[Lesion]) -> CrossTable:
    """Return the table of effects: the likely ones first, and those of one call by organ."""
    blocks = [(lesion.call, lesion.organ) for lesion in lesions]
    ordered = sorted(lesions, key=lambda lesion: blocks.index((lesion.call, lesion.organ)))
    rows: list[tuple[Lesion, EndpointResult, list[Cell]]] = [
        (
            lesion,
            result,
            [show_call(result.effect), PROBABILITY.cell(result.effect)]
            + [show_verdict(result.effect)] * results.has_verdicts,
        )
        for lesion in ordered
        for result in lesion.in_flagged_phases
    ]
    last = [Column(("Effect", "Call")), Column(("Effect", "Prob."))]
    last += [Column(("Verdict",), "left")] * results.has_verdicts
    return build_endpoint_table(results, rows, last, "answer", linked=True)


def _explain_answer_table(results: StudyResults) -> str:
    key = "Affected/examined, in bold from the lowest dose that is probably affected."
    key += " Foetuses come first, and then litters." * results.study.has_litters
    if any(e.effect.left_out for lesion in results.ranked for e in lesion.in_flagged_phases):
        key += " Groups in brackets were examined only in part, and were not used."
    if any(
        result.effect.call == "unclear" for lesion in results.ranked for result in lesion.flagged
    ):
        key += " Unclear: the model sees no sign, but a usual test does."
    if results.study.history:
        key += " History is all historical controls, with the range of their studies."
    return key


def give_brief(results: StudyResults, title: str) -> Iterator[Block]:
    """Yield page 1 for a terminal or a notebook."""
    yield f"{title}. {sentences.describe_scope(results)}"
    yield sentences.write_headline(results)
    if results.ranked:
        table = _build_answer_table(results, results.ranked)
        rows = [list(map(_plain, row.cells)) for row in table.rows[:_MOST_ROWS_ON_TERMINAL]]
        yield pd.DataFrame(rows, columns=[column.path[-1] for column in table.columns])
        if more := len(table.rows) - len(rows):
            yield f"The report has {counted(more, 'more row')}."
    for part in show_changes(results, stop=MOST_ROWS):
        yield _as_frame(part) if isinstance(part, CrossTable) else part.text
    if others := [change.label for change in list_reported_changes(results)[MOST_ROWS:]]:
        yield f"Also called: {listed(others, 12, '; ')}."
    design = build_design_table(results.study)
    yield f"Design as understood. {explain_design(results.study)}"
    yield _as_frame(design, 1)
    context = *point_to_others(results), *sentences.describe_context(results)
    yield from (f"{remark.lead} {remark.text}" for remark in context)
    yield MEANING if results.has_treated else NOT_PROOF


def _as_frame(table: CrossTable, depth: int = 2) -> pd.DataFrame:
    """Return the table's texts, under the last `depth` headings of each column."""
    rows = [list(map(_plain, row.cells)) for row in table.rows]
    return pd.DataFrame(rows, columns=[" ".join(column.path[-depth:]) for column in table.columns])


def _plain(cell: Cell | str) -> str:
    """Without the signs that some terminals lack."""
    return text_of(cell).replace("\u00a0", " ").replace("\u2013", "-")
