"""The pathologist's verdicts: what each row holds for, which are missing, and their table."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from hclimits._utils.display import counted
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.documents.document import Cell, Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.analysis.effect import Effect
from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.report.dose_tables import build_endpoint_table
from hclimits.laboratory.report.effect_fields import PROBABILITY
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.verdict_subjects import (
    ALL_PHASES,
    BOTH_SEXES,
    Subject,
    find_dosed_groups,
    find_subjects,
    fits_sex,
    list_subjects,
)
from hclimits.laboratory.sources.phase_names import MAIN
from hclimits.laboratory.sources.terms import term_key
from hclimits.laboratory.sources.verdicts import (
    DEATH,
    FINDING,
    GROSS,
    KINDS,
    MEASUREMENT,
    NOAEL,
    NOT_RELATED,
    RELATED,
    Noael,
    StatedVerdict,
)

# Each row, with all that its names, sex and phase cover.
_Covered = Mapping[StatedVerdict, Sequence[Subject]]


def apply_verdicts(results: StudyResults, verdicts: Sequence[StatedVerdict]) -> StudyResults:
    """Return the results with their verdicts. A narrower row overrules a broader one.

    A row with a comment alone overrules nothing, and its comment is added.
    """
    covered, errors = _match_rows(results, verdicts)
    chosen, conflicts = _choose_rows(covered)
    noael, noael_errors = _read_noael(results, verdicts)
    if errors := [*errors, *conflicts, *noael_errors]:
        lead = [f"The verdicts have {counted(len(errors), 'error')}:"] * (len(errors) > 1)
        raise InputError("\n".join([*lead, *errors]))
    meant: set[Subject] = set()
    for verdict, subjects in covered.items():
        won = [subject for subject in subjects if chosen.get(subject) == verdict]
        shown = subjects if verdict.is_for_others else choose_meant(subjects)
        meant.update([subject for subject in won if subject in shown] or choose_meant(won))
    for remark in (row for row in covered if not row.verdict):
        for subject in choose_meant(covered[remark]):
            if subject not in chosen:
                meant.add(subject)
            chosen[subject] = _add_comment(chosen.get(subject), remark)
    judged = _attach(results, chosen, meant)
    return replace(judged, has_verdicts=bool(covered), noael=noael, stated_verdicts=verdicts)


def _match_rows(
    results: StudyResults, verdicts: Sequence[StatedVerdict]
) -> tuple[_Covered, list[str]]:
    """Return the sound rows with their doses and subjects, and the errors of the others."""
    study, subjects = results.study, list(list_subjects(results))
    covered: dict[StatedVerdict, Sequence[Subject]] = {}
    errors: list[str] = []
    for verdict in verdicts:
        problems = list(verdict.errors)
        if verdict.study and term_key(key(verdict.study)) != term_key(key(study.name)):
            problems.append(
                f"{verdict.place} is for study {verdict.study}, and this review is of "
                f"{study.name}. Remove the row, or write {study.name} under Study if it is meant "
                "for this one."
            )
        elif verdict.kind in KINDS and verdict.kind != NOAEL:
            found, groups = [], verdict.groups
            try:
                found = find_subjects(subjects, verdict)
            except InputError as error:
                problems.append(str(error))
            try:
                groups = find_dosed_groups(study, verdict) if verdict.from_dose else groups
            except InputError as error:
                problems.append(str(error))
            if verdict.kind == DEATH and groups and found:
                found = [death for death in found if death.animals[0].group in groups]
                if not (found or verdict.is_for_others):
                    problems.append(f"{verdict.place}: that animal had less than the From dose.")
            if not problems:
                covered[verdict._replace(groups=groups)] = found
        errors += problems
    named = {s for row in covered if row.verdict and not row.is_for_others for s in covered[row]}
    for verdict in (row for row in covered if row.is_for_others):
        covered[verdict] = _list_others(s for s in covered[verdict] if s not in named)
    return covered, errors


def _list_others(unnamed: Iterable[Subject]) -> list[Subject]:
    """Return the calls with their other sex and measures, and treated animals' gross findings."""
    alike: dict[tuple[str, str], list[Subject]] = defaultdict(list)
    for subject in unnamed:
        alike[subject.name, subject.phase].append(subject)
    return [
        subject
        for subjects in alike.values()
        if any(s.is_seen if s.kind == GROSS else s.is_called for s in subjects)
        for subject in choose_meant(subjects)
    ]


def _choose_rows(covered: _Covered) -> tuple[dict[Subject, StatedVerdict], list[str]]:
    """Return each subject's narrowest row, and an error for two that are as narrow and differ."""
    chosen: dict[Subject, StatedVerdict] = {}
    conflicts: dict[str, None] = {}
    for verdict in sorted((row for row in covered if row.verdict), key=_rank):
        for subject in covered[verdict]:
            rival = chosen.get(subject, verdict)
            if _rank(rival) == _rank(verdict) and rival.wording != verdict.wording:
                places = f"{verdict.place} and {rival.place}"
                conflicts[f"{places} differ on {subject.name}. Remove one of them."] = None
            chosen[subject] = verdict
    return chosen, list(conflicts)


def _rank(verdict: StatedVerdict) -> int:
    """A From dose narrows only deaths. A finding has one verdict for all its doses."""
    has_sex = term_key(verdict.sex) not in BOTH_SEXES
    has_phase = term_key(verdict.phase) not in ALL_PHASES
    return has_sex + has_phase + (verdict.kind == DEATH and bool(verdict.from_dose))


def choose_meant(subjects: Sequence[Subject]) -> list[Subject]:
    """Return those that a row speaks of: each sex that shows it, in the phases that are called."""
    phases = {subject.phase for subject in subjects if subject.is_called}
    if not phases and subjects and subjects[0].kind == MEASUREMENT:
        # Every phase has a mean, which says nothing of whether the change lasted.
        phases = {subjects[0].phase}
    shown = [
        subject
        for subject in subjects
        if subject.is_called or (subject.is_seen and (subject.phase in phases or not phases))
    ]
    return shown or list(subjects)


def _add_comment(verdict: StatedVerdict | None, remark: StatedVerdict) -> StatedVerdict:
    if not verdict:
        return remark
    comments = dict.fromkeys(filter(None, (verdict.comment, remark.comment)))
    return verdict._replace(comment="; ".join(comments), has_remark=True)


def _read_noael(
    results: StudyResults, verdicts: Sequence[StatedVerdict]
) -> tuple[list[Noael], list[str]]:
    """Return the stated levels with each sex as the study writes it, and their errors."""
    sexes = list(dict.fromkeys(cohort.sex for cohort in results.study.design.cohorts))
    levels: dict[str, Noael] = {}
    errors = []
    for row in (row for row in verdicts if row.kind == NOAEL and not row.errors):
        is_for_both = term_key(row.sex) in BOTH_SEXES
        sex = "" if is_for_both else next((s for s in sexes if fits_sex(row.sex, s)), None)
        if sex is None:
            errors.append(f"{row.place}: under Sex write {listed(sexes) or 'nothing'}.")
        elif sex in levels:
            errors.append(f"{row.place} states a second NOAEL for the same sex. Remove one.")
        else:
            levels[sex] = Noael(row.finding, sex, row.comment)
    return list(levels.values()), errors


def _attach(
    results: StudyResults, chosen: Mapping[Subject, StatedVerdict], meant: set[Subject]
) -> StudyResults:
    effects, measurements, gross, deaths = {}, {}, {}, {}
    for subject, verdict in chosen.items():
        result = subject.result
        if isinstance(result, EndpointResult):
            effect = result.effect
            effects[effect] = replace(effect, verdict=verdict, verdict_applies=subject in meant)
        elif subject not in meant and not verdict.has_remark:
            continue
        elif isinstance(result, MeasuredResult):
            measurements[result] = replace(result, verdict=verdict)
        elif subject.kind == GROSS:
            gross[subject.organ, subject.finding, subject.sex, subject.phase] = verdict
        else:
            deaths[subject.finding] = verdict
    return replace(
        results,
        effects=[effects.get(effect, effect) for effect in results.effects],
        measurements=[measurements.get(result, result) for result in results.measurements],
        gross_verdicts=gross,
        death_verdicts=deaths,
    )


def has_verdict(results: StudyResults, subject: Subject) -> bool:
    """Return whether it has a verdict, and not only a comment."""
    if isinstance(subject.result, EndpointResult):
        return bool(subject.result.verdict)
    if subject.result:
        verdict = subject.result.verdict
    elif subject.kind == GROSS:
        names = subject.organ, subject.finding, subject.sex, subject.phase
        verdict = results.gross_verdicts.get(names)
    else:
        verdict = results.death_verdicts.get(subject.finding)
    return bool(verdict and verdict.verdict)


def list_missing_verdicts(results: StudyResults) -> list[str]:
    """Return the name of each called finding, called measurement and early death without one."""
    calls = (subject for subject in list_subjects(results) if subject.is_called)
    return list(dict.fromkeys(_name_call(s) for s in calls if not has_verdict(results, s)))


def _name_call(subject: Subject) -> str:
    if isinstance(subject.result, EndpointResult):
        return subject.result.name
    if subject.kind == DEATH:
        return f"Death of animal {subject.name}"
    is_main = subject.phase.casefold() in ("", MAIN)
    return subject.name if is_main else f"{subject.name}, {subject.phase}"


def is_disputed(effect: Effect) -> bool:
    """Return whether the verdict and the model's call point opposite ways."""
    verdict = effect.verdict.verdict if effect.verdict and effect.verdict_applies else ""
    return (verdict, effect.call) in ((RELATED, "no sign"), (NOT_RELATED, "likely"))


def show_verdict(effect: Effect) -> Cell:
    if not (effect.verdict and effect.verdict.verdict and effect.verdict_applies):
        return Cell("no verdict yet" if effect.is_called else "", flagged=True)
    return Cell(
        effect.verdict.label + "; model disagrees" * is_disputed(effect), is_disputed(effect)
    )


def list_verdicts(results: StudyResults, conclusion: str) -> Iterator[Part]:
    """Yield the conclusion, and every verdict with its comment."""
    yield Heading("Conclusion", chapter="conclusion", may_turn=True)
    yield Paragraph(conclusion)
    rows: list[tuple[Lesion, EndpointResult, list[Cell | str]]] = [
        (
            lesion,
            result,
            [
                PROBABILITY.cell(result.effect),
                show_verdict(result.effect),
                result.effect.verdict.comment if result.effect.verdict else "",
            ],
        )
        for lesion in results.effects_first
        for result in lesion.endpoints
        if result.effect.verdict_applies
        or result.effect.is_called
        or (result.effect.verdict and result.effect.verdict.has_remark)
    ]
    if rows:
        last = [Column(("Prob.",)), *(Column((name,), "left") for name in ("Verdict", "Comment"))]
        yield build_endpoint_table(results, rows, last, "verdicts")
    others = [
        Row([row.kind, _name_subject(row), row.label, row.comment])
        for row in results.stated_verdicts
        if row.kind != FINDING
    ]
    if others:
        head = [Column((name,), "left") for name in ("Kind", "Subject", "Verdict", "Comment")]
        yield CrossTable(head, others, "other-verdicts")


def _name_subject(row: StatedVerdict) -> str:
    return ", ".join(filter(None, (row.organ, row.finding, row.sex, row.phase)))
