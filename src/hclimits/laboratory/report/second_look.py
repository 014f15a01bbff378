"""What is no effect by the numbers, but may still need the pathologist's eye."""

from collections.abc import Iterator
from itertools import combinations, groupby

import numpy as np

from hclimits._utils.display import counted
from hclimits.core.grade_names import rough_rank
from hclimits.core.like_terms import is_cycle_stage, look_alike
from hclimits.documents.document import Cell, Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.report.dose_tables import DoseLabels, build_endpoint_table
from hclimits.laboratory.report.sentences import list_unjudged, name_by_organ
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.wording import format_p_value, in_prose

# The place of 'marked' among the words for grades, and of 4 among their numbers.
_SEVERE_FROM = 4
_CLUSTER, _MOST_NAMED = 4, 6


def list_second_looks(results: StudyResults) -> Iterator[Part]:
    if rows := _find_others(results):
        yield Heading("Other findings that deserve a look")
        yield build_endpoint_table(results, rows, [Column(("Why",), "left")], "few")
    yield from _list_controls(results)
    yield from _list_synonyms(results)
    yield from _list_unjudged(results)


def point_to_others(results: StudyResults) -> Iterator[Paragraph]:
    """Where nothing is called, page 1 must not read as if there were nothing to see."""
    if not results.ranked and (rows := _find_others(results)):
        number = len({lesion for lesion, *_ in rows})
        text = counted(number, "other finding deserves", "other findings deserve") + " a look"
        named = name_by_organ(results, {result for _, result, _ in rows})
        yield Paragraph(f"{text}: {named}." if number <= _MOST_NAMED else f"{text}.", lead="Also.")


def _find_others(results: StudyResults) -> list[tuple[Lesion, EndpointResult, list[str]]]:
    return [
        (lesion, result, ["; ".join(reasons)])
        for lesion in results.lesions
        for result in lesion.endpoints
        if not lesion.flagged and (reasons := list(_find_reasons(lesion, result)))
    ]


def _find_reasons(lesion: Lesion, result: EndpointResult) -> Iterator[str]:
    """Why treated animals' findings must stay in sight although they give no sign of an effect."""
    endpoint, affected = result.endpoint, result.count_affected(*result.treated)
    if is_cycle_stage(lesion.finding) or not affected:
        return
    if result.effect.depends_on_history:
        yield f"{result.effect.call_without_history} without the history"
    in_controls = result.count_affected(*endpoint.controls)
    # A long study's tumours have a table of their own.
    if lesion.is_tumour and not endpoint.at_risk and (affected <= 2 or not in_controls):
        yield "a tumour"
    if endpoint.litters and affected >= _CLUSTER and not in_controls:
        litters = sum(endpoint.count_units(group)[1] for group in result.treated)
        yield f"{affected} foetuses in {counted(litters, 'litter')}, and none in the controls"
    names = endpoint.recorded_grades
    ranks = np.array([(rough_rank(name) or ("", 0))[1] for name in names])
    treated, controls = (
        sum((endpoint.recorded[g][: len(names)] for g in groups), 0 * ranks)
        * (ranks >= _SEVERE_FROM)
        for groups in (result.treated, endpoint.controls)
    )
    if treated.any() and not controls.any():
        worst = np.flatnonzero(treated)[-1]
        yield f"{in_prose(names[worst])} in {counted(int(treated[worst]), 'animal')}"
    at_top = result.count_affected(*(doses[-1] for doses in endpoint.dose_series))
    is_new = len(endpoint.studies) >= FEWEST_STUDIES and not any(
        other.endpoint.incidence.affected or other.count_affected(*other.endpoint.controls)
        for other in lesion.endpoints
    )
    if is_new and at_top == affected:
        yield "new, and only at the top dose"


def _list_controls(results: StudyResults) -> Iterator[Part]:
    doses, rows, singles = DoseLabels(results.study), [], []
    for lesion in (
        candidate for candidate in results.lesions if not is_cycle_stage(candidate.finding)
    ):
        for endpoint_result in lesion.endpoints:
            outside = [r for r in endpoint_result.groups if r.is_outside and r.group.is_control]
            if not outside:
                continue
            if (
                endpoint_result.standing == "new"
                and endpoint_result.count_affected(*endpoint_result.endpoint.controls) == 1
            ):
                singles.append(endpoint_result.name)
                continue
            result = min(outside, key=lambda result: result.p_value or 1)
            limit = result.crossed[0]
            allowed = limit.max_count if limit.side == "above" else limit.min_count
            text = f"{limit.observed} {in_prose(limit.label)}; limit {allowed}"
            text += (
                f" ({doses.label(result.group)})" if endpoint_result.endpoint.controls[1:] else ""
            )
            cells: list[Cell | str] = [text, Cell(result.adjusted_p_value, form=format_p_value)]
            rows.append((lesion, endpoint_result, cells))
    if rows or singles:
        yield Heading("Concurrent controls outside their limits")
    if rows:
        last = [Column(("Control against its limit",), "left"), Column(("Adjusted p",))]
        yield build_endpoint_table(results, rows, last, "controls")
    if singles:
        lead = "In one control animal, and never in the history:"
        yield Paragraph(f"{'; '.join(singles)}.", "small", lead)


def _list_synonyms(results: StudyResults) -> Iterator[Part]:
    """Pairs in which this study's term is new to the history, or which it uses side by side."""

    def count_past(lesion: Lesion) -> int:
        return sum(result.endpoint.incidence.affected for result in lesion.endpoints)

    rows = []
    for organ, lesions in groupby(results.lesions, key=lambda lesion: lesion.organ):
        seen = [e for e in lesions if (e.affected or count_past(e)) and not e.is_combination]
        for pair in combinations(seen, 2):
            new, old = sorted(pair, key=lambda lesion: (count_past(lesion), -lesion.affected))
            is_renamed = not count_past(new) and count_past(old) > 0
            # Where a split would matter, it is enough that one term is part of the other.
            matters = is_renamed or (old.affected and (new.flagged or old.flagged))
            if new.affected and look_alike(new.finding, old.finding, wholly=not matters):
                counts = (
                    [Cell(synonym.affected), Cell(count_past(synonym))] for synonym in (new, old)
                )
                rows.append(Row([organ, new.finding, *next(counts), old.finding, *next(counts)]))
    if rows:
        yield Heading("Terms that may be synonyms")
        numbers = [Column(("Animals", "Here")), Column(("Animals", "History"))]
        names = [Column((name,), "left") for name in ("Organ", "Term", "Looks like")]
        yield CrossTable([*names[:2], *numbers, names[2], *numbers], rows, "synonyms", 2)
        advice = "If two terms mean one lesion, merge them in a mapping table and review again."
        yield Paragraph(advice, "small")


def _list_unjudged(results: StudyResults) -> Iterator[Part]:
    unjudged = set(list_unjudged(results))
    rows = [
        (
            lesion,
            result,
            [str(result.effect.reason if results.has_treated else result.groups[0].reason)],
        )
        for lesion in results.lesions
        for result in lesion.endpoints
        if result in unjudged
    ]
    if rows or results.errors:
        yield Heading("Not judged")
    if rows:
        yield build_endpoint_table(results, rows, [Column(("Reason",), "left")], "unjudged")
    if results.errors:
        head = [Column((name,), "left") for name in ("Endpoint", "Fault")]
        yield CrossTable(head, [Row([results.name_of(by), why]) for by, why in results.errors])
