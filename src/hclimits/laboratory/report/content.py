"""What the review says, and in which order."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from hclimits._utils.display import counted
from hclimits.documents.document import (
    Bullets,
    Cell,
    Column,
    CrossTable,
    Heading,
    Paragraph,
    Part,
    Row,
)
from hclimits.laboratory.report import sentences
from hclimits.laboratory.report.dose_tables import build_incidence_tables
from hclimits.laboratory.report.history_tables import describe_historical_controls
from hclimits.laboratory.report.lesion_details import describe_lesion
from hclimits.laboratory.report.litter_tables import describe_litters
from hclimits.laboratory.report.measured_summary import picture_changes
from hclimits.laboratory.report.measured_tables import describe_measurements
from hclimits.laboratory.report.necropsy_tables import describe_necropsies, describe_organ
from hclimits.laboratory.report.second_look import list_second_looks
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.laboratory.report.survival_tables import describe_survival, describe_tumours
from hclimits.laboratory.report.verdicts import list_verdicts
from hclimits.laboratory.report.wording import capitalise
from hclimits.reporting.record import record_parts

# This bounds the file's size and the time that drawing takes.
_MOST_PLOTS = 20


def give_reasons(results: StudyResults, cautions: Sequence[str]) -> Iterator[Part]:
    """Yield each effect in full, and what else deserves a look."""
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
        if any(group.is_judged for group in results.groups):
            key += " A limit is the count that the history allows; ▲ is above it and ▼ below."
        yield Paragraph(key, "small")
    plotted = set(results.ranked[:_MOST_PLOTS])
    for _, lesions in groupby(results.ranked_by_organ, lambda lesion: lesion.organ):
        for place, lesion in enumerate(lesions):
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
    if any(group.is_outside for group in results.groups):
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
    called = (result for lesion in results.ranked for result in lesion.flagged)
    if results.has_verdicts and (waiting := sum(not result.verdict for result in called)):
        yield Paragraph(f"{counted(waiting, 'call has', 'calls have')} no verdict.", lead="Draft.")
    head = [Column((name,), "left") for name in ("", "Name", "Signature", "Date")]
    roles = ("Study pathologist", "Reviewer")
    yield CrossTable(head, [Row([role, "", "", ""], "tall") for role in roles], "signatures")
