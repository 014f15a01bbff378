"""What the review says, and in which order."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import pandas as pd

from hclimits._utils.display import Block, counted
from hclimits.documents.document import (
    Bullets,
    Cell,
    Column,
    CrossTable,
    Heading,
    Paragraph,
    Part,
    Row,
    text_of,
)
from hclimits.laboratory.analysis.effect import MEANING
from hclimits.laboratory.report import sentences
from hclimits.laboratory.report.design_table import build_design_table, explain_design, show_design
from hclimits.laboratory.report.dose_tables import build_endpoint_table, build_incidence_tables
from hclimits.laboratory.report.effect_fields import PROBABILITY
from hclimits.laboratory.report.history_tables import describe_historical_controls
from hclimits.laboratory.report.lesion_details import describe_lesion, show_call
from hclimits.laboratory.report.litter_tables import describe_litters
from hclimits.laboratory.report.measured_summary import count_changes, picture_changes, show_changes
from hclimits.laboratory.report.measured_tables import describe_measurements
from hclimits.laboratory.report.necropsy_tables import describe_necropsies, describe_organ
from hclimits.laboratory.report.second_look import list_second_looks, point_to_others
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.survival_tables import describe_survival, describe_tumours
from hclimits.laboratory.report.verdicts import list_verdicts, show_verdict
from hclimits.laboratory.report.wording import capitalise
from hclimits.reporting.record import record_parts

NOT_PROOF = "Outside the limits is not proof of an effect, and within them is not proof of none."
# This bounds the file's size and the time that drawing takes.
_MOST_PLOTS = 20
_MOST_ROWS_ON_TERMINAL = 40


def give_answer(results: StudyResults, cautions: Sequence[str]) -> Iterator[Part]:
    """Page 1: the headline, the effects, the design, the concurrent control and the gaps."""
    yield Paragraph(sentences.describe_scope(results), "small")
    headline = sentences.write_headline(results)
    yield Paragraph(
        headline, "verdict outside" if results.ranked or count_changes(results) else "verdict"
    )
    if results.ranked:
        yield _build_answer_table(results)
        yield Paragraph(_explain_answer_table(results), "small")
    yield from show_changes(results)
    yield from show_design(results.study)
    context = [*point_to_others(results), *sentences.describe_context(results)]
    if cautions:
        there = f"{counted(len(cautions), 'caution')} on the data, under Cautions."
        context.append(Paragraph(f"See {there}", lead="Read with care."))
    yield Bullets(context)
    yield Paragraph(MEANING if results.has_treated else NOT_PROOF, "small")


def _build_answer_table(results: StudyResults) -> CrossTable:
    rows: list[tuple[Lesion, EndpointResult, list[Cell]]] = [
        (
            lesion,
            each,
            [show_call(each.effect), PROBABILITY.cell(each.effect)]
            + [show_verdict(each.effect)] * results.has_verdicts,
        )
        for lesion in results.ranked_by_organ
        for each in lesion.in_flagged_phases
    ]
    last = [Column(("Effect", "Call")), Column(("Effect", "Prob."))]
    last += [Column(("Verdict",), "left")] * results.has_verdicts
    return build_endpoint_table(results, rows, last, "answer", linked=True)


def _explain_answer_table(results: StudyResults) -> str:
    key = "Affected/examined, in bold from the lowest dose that is probably affected."
    key += " Foetuses come first, and then litters." * results.study.has_litters
    if any(e.effect.left_out for lesion in results.ranked for e in lesion.in_flagged_phases):
        key += " Groups in brackets were examined only in part, and were not used."
    if any(each.effect.call == "unclear" for lesion in results.ranked for each in lesion.flagged):
        key += " Unclear: the model sees no sign, but a usual test does."
    if results.study.history:
        key += " History is all historical controls, with the range of their studies."
    return key


def give_reasons(results: StudyResults, cautions: Sequence[str]) -> Iterator[Part]:
    """Each effect in full, and what else deserves a look."""
    if results.ranked:
        yield Heading("Each effect in full", chapter="effects")
        key = (
            "Extra risk is the share of otherwise unaffected animals that the top dose affects, or "
            "a lower dose if it is named, given an effect, with its 95 % interval. The shift in "
            "grades is among the affected. Weight is the trust left in the history. The "
            "trend test follows the effect's "
            "direction, and uses this study alone. A sceptical prior has a tenth of a typical "
            "organ's odds of an effect, and a generous one ten times."
        )
        key += (
            " It permutes whole litters, and the limits allow for them." * results.study.has_litters
        )
        if any(each.is_judged for each in results.groups):
            key += " A limit is the count that the history allows; ▲ is above it and ▼ below."
        yield Paragraph(key, "small")
    plotted = set(results.ranked[:_MOST_PLOTS])
    for _, own in groupby(results.ranked_by_organ, lambda lesion: lesion.organ):
        for place, lesion in enumerate(own):
            yield Heading(lesion.name, 2, anchor=lesion.anchor)
            yield from describe_lesion(results, lesion, lesion in plotted)
            yield from () if place else describe_organ(results, lesion)
    if pictures := list(picture_changes(results)):
        yield Heading("The plainest changes in measurements")
        yield from pictures
    yield from list_second_looks(results)
    if cautions:
        yield Heading("Cautions")
        yield Bullets([Paragraph(text) for text in cautions])
    yield from describe_litters(results)
    yield from describe_survival(results)
    yield from describe_tumours(results)
    yield from describe_necropsies(results)


def give_appendices(
    results: StudyResults, methods: str, record: Sequence[tuple[str, str | Cell]]
) -> Iterator[Part]:
    yield from _list_incidences(results) if results.endpoints else ()
    yield from describe_measurements(results)
    yield from describe_historical_controls(results)
    yield from _close(results, methods, record)


def _list_incidences(results: StudyResults) -> Iterator[Part]:
    yield Heading("Incidence and severity of all findings", chapter="incidence", may_turn=True)
    key = "Each animal counts once for a finding, at its highest grade. Early deaths count in "
    key += "their phase. An empty column was not examined."
    if any(each.is_outside for each in results.groups):
        key += " ▲ and ▼ mark groups above and below the limits from the history, in any grade."
    yield Paragraph(key, "small")
    for phase, table in build_incidence_tables(results):
        if phase:
            yield Heading(f"{capitalise(phase)} phase" if phase.isalpha() else capitalise(phase), 2)
        yield table


def _close(
    results: StudyResults, methods: str, record: Sequence[tuple[str, str | Cell]]
) -> Iterator[Part]:
    yield Heading("Methods and record", chapter="methods")
    yield Paragraph(methods, "methods")
    yield from record_parts(record)
    if results.has_verdicts:
        yield from list_verdicts(results, sentences.write_headline(results))
    yield Heading("Signatures")
    called = (each for lesion in results.ranked for each in lesion.flagged)
    if results.has_verdicts and (waiting := sum(not each.verdict for each in called)):
        yield Paragraph(f"{counted(waiting, 'call has', 'calls have')} no verdict.", lead="Draft.")
    head = [Column((name,), "left") for name in ("", "Name", "Signature", "Date")]
    roles = ("Study pathologist", "Reviewer")
    yield CrossTable(head, [Row([role, "", "", ""], "tall") for role in roles], "signatures")


def give_brief(results: StudyResults, title: str) -> Iterator[Block]:
    """Page 1 for a terminal or a notebook."""
    yield f"{title}. {sentences.describe_scope(results)}"
    yield sentences.write_headline(results)
    if results.ranked:
        table = _build_answer_table(results)
        rows = [list(map(_plain, row.cells)) for row in table.rows[:_MOST_ROWS_ON_TERMINAL]]
        yield pd.DataFrame(rows, columns=[column.path[-1] for column in table.columns])
        if more := len(table.rows) - len(rows):
            yield f"The report has {counted(more, 'more row')}."
    for part in show_changes(results):
        yield _as_frame(part) if isinstance(part, CrossTable) else part.text
    design = build_design_table(results.study)
    yield f"Design as understood. {explain_design(results.study)}"
    yield _as_frame(design, 1)
    context = *point_to_others(results), *sentences.describe_context(results)
    yield from (f"{each.lead} {each.text}" for each in context)
    yield MEANING if results.has_treated else NOT_PROOF


def _as_frame(table: CrossTable, depth: int = 2) -> pd.DataFrame:
    """Return the table's texts, under the last `depth` headings of each column."""
    rows = [list(map(_plain, row.cells)) for row in table.rows]
    return pd.DataFrame(rows, columns=[" ".join(column.path[-depth:]) for column in table.columns])


def _plain(cell: Cell | str) -> str:
    """Without the signs that some terminals lack."""
    return text_of(cell).replace("\u00a0", " ").replace("\u2013", "-")
