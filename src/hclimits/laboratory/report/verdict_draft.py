"""The table of verdicts as it is drafted, to be filled in."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import pandas as pd

from hclimits.core.like_terms import is_cycle_stage
from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.report.dose_tables import DoseLabels
from hclimits.laboratory.report.measured_tables import label_doses
from hclimits.laboratory.report.study_results import EndpointResult, StudyResults
from hclimits.laboratory.report.verdict_subjects import Subject, find_subjects, list_subjects
from hclimits.laboratory.report.verdicts import choose_meant, has_verdict
from hclimits.laboratory.report.wording import format_history, in_prose
from hclimits.laboratory.sources.verdicts import (
    DEATH,
    DRAFT_COLUMNS,
    EVIDENCE,
    FINDING,
    GROSS,
    MEASUREMENT,
    NOAEL,
    OTHERS,
    StatedVerdict,
)

_Row = dict[str, object]
_HINTS = {
    MEASUREMENT: "For every called measurement that is left without a verdict.",
    DEATH: "For every death of a treated animal that is left without a verdict.",
    NOAEL: "If you state a NOAEL, write it under Finding.",
}


def draft_verdicts(results: StudyResults) -> pd.DataFrame:
    """Return the rows that were given, then the calls without a verdict, then other findings."""
    subjects = list(list_subjects(results))
    rows = [_repeat_row(results, subjects, verdict) for verdict in results.stated_verdicts]
    by_row: dict[tuple[str, ...], list[Subject]] = defaultdict(list)
    for subject in subjects:
        sex = "" if subject.kind in (MEASUREMENT, GROSS) else subject.sex
        by_row[subject.kind, subject.organ, subject.finding, sex, subject.phase].append(subject)
    called: dict[str, list[_Row]] = {FINDING: [], MEASUREMENT: [], DEATH: []}
    others = []
    for names, members in by_row.items():
        waiting = [subject for subject in members if not has_verdict(results, subject)]
        row: _Row = dict(zip(DRAFT_COLUMNS, names, strict=False))
        if any(subject.is_called for subject in waiting):
            called[members[0].kind].append(row | _show_evidence(results, members))
        elif any(map(_is_offered, waiting)):
            others.append(row | _show_evidence(results, members))
    for kind, calls in called.items():
        rows += calls
        if kind in _HINTS and len(calls) > 1:
            rows.append({"Kind": kind, "Finding": OTHERS, "By dose": _HINTS[kind]})
    if results.has_treated and not results.noael:
        rows.append({"Kind": NOAEL, "By dose": _HINTS[NOAEL]})
    draft = pd.DataFrame([*rows, *others], columns=[*DRAFT_COLUMNS, *EVIDENCE])
    texts = draft.columns.drop("Probability")
    draft[texts] = draft[texts].astype(object).fillna("")
    return draft


def _is_offered(subject: Subject) -> bool:
    """Return whether it is a treated animal's finding, which gets a row although not called."""
    if isinstance(result := subject.result, EndpointResult):
        return result.count_affected(*result.treated) > 0 and not is_cycle_stage(subject.finding)
    return subject.kind == GROSS and subject.is_seen


def _repeat_row(results: StudyResults, subjects: Sequence[Subject], verdict: StatedVerdict) -> _Row:
    """Return a row as it was stated, since any other form could change what it covers."""
    row: _Row = {name: getattr(verdict, name.lower().replace(" ", "_")) for name in DRAFT_COLUMNS}
    if verdict.kind == NOAEL or verdict.is_for_others:
        return row
    return row | _show_evidence(results, choose_meant(find_subjects(subjects, verdict)))


def _show_evidence(results: StudyResults, subjects: Sequence[Subject]) -> _Row:
    row: _Row = {"By dose": " | ".join(_list_counts(results, subjects))}
    modelled = [subject.result for subject in subjects if subject.result]
    called = [subject.result for subject in subjects if subject.result and subject.is_called]
    if modelled:
        most_probable = max(called or modelled, key=lambda result: result.effect.probability or 0)
        row |= {"Call": most_probable.effect.call, "Probability": most_probable.effect.probability}
        if isinstance(most_probable, EndpointResult):
            row["History"] = format_history(most_probable.endpoint.incidence)
    return row


def _list_counts(results: StudyResults, subjects: Sequence[Subject]) -> Iterator[str]:
    """Yield each subject's numbers by dose, led by what tells it from the others."""
    for subject in subjects:
        result, lead = subject.result, [subject.sex]
        if isinstance(result, EndpointResult):
            doses = DoseLabels(results.study)
            parts = [
                f"{doses.label(g)}: {result.count_affected(g)}/{result.count_examined(g)}"
                for g in result.endpoint.current
            ]
        elif isinstance(result, MeasuredResult):
            doses = label_doses(results)
            lead.append(result.endpoint.quantity.measure * result.endpoint.is_weight)
            parts = [
                f"{doses.label(group)}: {mean.percent_change:+z.0f} %"
                for group, mean in result.means.items()
                if not math.isnan(mean.percent_change)
            ]
        else:
            parts = list(_count_animals(results, subject))
        lead.append(subject.phase * (len({other.phase for other in subjects}) > 1))
        who = ", ".join(filter(None, lead)) if len(subjects) > 1 or subject.kind == GROSS else ""
        yield f"({who}) " * bool(who) + "; ".join(parts)


def _count_animals(results: StudyResults, subject: Subject) -> Iterator[str]:
    if subject.kind == DEATH:
        (animal,) = subject.animals
        day = "" if math.isnan(animal.day) else f"day {animal.day:.0f}"
        dose = animal.group.dose or animal.group.name
        yield from filter(None, (dose, day, in_prose(animal.fate), animal.cause))
        return
    affected = Counter(animal.group for animal in subject.animals)
    necropsied = Counter(
        animal.group
        for animal in results.study.design.animals
        if (animal.sex, animal.phase) == (subject.sex, subject.phase) and animal.gross is not None
    )
    for group, examined in necropsied.items():
        yield f"{group.dose or group.name}: {affected[group]}/{examined}"
