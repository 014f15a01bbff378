"""What a verdict can be about, and which of those things and doses a row of verdicts names."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.like_terms import is_cycle_stage, look_alike
from hclimits.core.vocabulary import sex_of
from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.design.design import Design
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.report.dose_tables import DoseLabels
from hclimits.laboratory.report.measured_summary import list_changes
from hclimits.laboratory.report.study_results import EndpointResult, StudyResults
from hclimits.laboratory.sources.phase_names import MAIN, SATELLITE
from hclimits.laboratory.sources.study import Animal, StudyGroup
from hclimits.laboratory.sources.terms import term_key
from hclimits.laboratory.sources.verdicts import DEATH, FINDING, GROSS, MEASUREMENT, StatedVerdict

ALL_PHASES = ("", "all", "both")
BOTH_SEXES = (*ALL_PHASES, "m/f", "m+f", "m,f")
# A number and its unit. The 1 of 1x10^9 is not such a number.
_DOSE = re.compile(r"(\d*\.?\d+)(?![\d.,]|[xe\u00d7][-+]?\d)(.*)")
_THOUSANDS_MARK = re.compile(r"(?<=\d)(?<!^0),(?=\d{3}(?!\d))")
# The sex and phase of a gross finding, after its organ and its name.
_GrossKey: TypeAlias = tuple[str, str, str, str]


@dataclass(frozen=True, eq=False)
class Subject:
    """A finding, a measure, a gross finding or a death, in one sex and phase.

    It `is_called` if it needs a verdict, and `is_seen` if treated animals can be said to show it.
    `animals` are those with the gross finding, or the one that died.
    """

    kind: str
    organ: str
    finding: str
    sex: str
    phase: str
    is_called: bool
    is_seen: bool
    result: EndpointResult | MeasuredResult | None = None
    animals: Sequence[Animal] = ()
    synonym: str = ""

    @property
    def name(self) -> str:
        return _join_names(self.kind, self.organ, self.finding)

    def is_named(self, name: str) -> bool:
        return term_key(name) in map(term_key, filter(None, (self.name, self.synonym)))


def _join_names(kind: str, organ: str, finding: str) -> str:
    return (" " if kind == MEASUREMENT else ": ").join(filter(None, (organ, finding)))


def list_subjects(results: StudyResults) -> Iterator[Subject]:
    """Yield findings and measurements, each with the plainest first, then the necropsies'."""
    for lesion in results.effects_first:
        is_fall = any(result.effect.is_fall for result in lesion.endpoints)
        for result in lesion.endpoints:
            endpoint = result.endpoint
            names = lesion.organ, lesion.finding, endpoint.sex, endpoint.phase
            is_called = result.effect.is_called and not is_cycle_stage(lesion.finding)
            seen = result.affected if is_fall else result.count_affected(*result.treated)
            yield Subject(FINDING, *names, is_called, bool(seen), result)
    for change in list_changes(results):
        for measured in change.results:
            names = "", change.name, measured.endpoint.sex, change.phase
            is_called, test = measured in change.called, measured.endpoint.test
            yield Subject(MEASUREMENT, *names, is_called, True, measured, synonym=test)
    gross: dict[_GrossKey, list[Animal]] = defaultdict(list)
    for animal in results.study.design.animals:
        for organ, finding in dict.fromkeys((g.organ, g.finding) for g in animal.gross or ()):
            gross[organ, finding, animal.sex, animal.phase].append(animal)
        if animal.died_early:
            is_called = animal.group.is_treated and animal.phase != SATELLITE
            names = "", animal.name, animal.sex, animal.phase
            yield Subject(DEATH, *names, is_called, True, animals=[animal])
    for names, animals in sorted(gross.items(), key=lambda item: item[0][:2]):
        is_seen = any(animal.group.is_treated for animal in animals)
        yield Subject(GROSS, *names, False, is_seen, animals=animals)


def find_subjects(subjects: Sequence[Subject], verdict: StatedVerdict) -> list[Subject]:
    """Return those that a row names, or for 'all others' all of its kind, sex and phase."""
    name = _join_names(verdict.kind, verdict.organ, verdict.finding)
    peers = [subject for subject in subjects if subject.kind == verdict.kind]
    named = peers if verdict.is_for_others else [s for s in peers if s.is_named(name)]
    found = [
        subject
        for subject in named
        if fits_sex(verdict.sex, subject.sex)
        and term_key(verdict.phase) in (*ALL_PHASES, term_key(subject.phase or MAIN))
    ]
    if verdict.is_for_others and (found or not named):
        return found
    if found and (not verdict.claims_effect or any(map(_occurs, named))):
        return found
    who = ", ".join(filter(None, (verdict.sex, verdict.phase)))
    alike = dict.fromkeys(s.name for s in peers if _occurs(s) and look_alike(name, s.name))
    kinds = [
        subject.kind
        for subject in subjects
        if subject.is_named(_join_names(subject.kind, verdict.organ, verdict.finding))
    ]
    if named and not found:
        sexes = listed(dict.fromkeys(subject.sex for subject in named))
        phases = listed(dict.fromkeys(subject.phase or MAIN for subject in named))
        hint = f"Under Sex write {sexes or 'nothing'}, and under Phase {phases}. Empty means all."
    elif kinds and not named:
        hint = f"If the {kinds[0]} is meant, write {kinds[0]} under Kind."
    elif alike and not named:
        hint = f"It has {listed(alike, 3)}."
    elif verdict.kind == DEATH and peers:
        hint = f"Under Finding write one of {listed(subject.name for subject in peers)}."
    else:
        hint = "Check its words and --where."
    what = {FINDING: "", DEATH: "early death of "}.get(verdict.kind, f"{verdict.kind} ") + name
    raise InputError(f"{verdict.place}: the study has no {what}{f' ({who})' * bool(who)}. {hint}")


def _occurs(subject: Subject) -> bool:
    return not isinstance(subject.result, EndpointResult) or subject.result.affected > 0


def fits_sex(stated: str, sex: str) -> bool:
    if term_key(stated) in (*BOTH_SEXES, term_key(sex)):
        return True
    # `sex_of` passes over signs, and "F?" is not F.
    is_plain = re.fullmatch(r"[\w ♂♀]+\.?", stated) is not None
    return is_plain and sex_of(stated) == (sex_of(sex) or sex)


def find_dosed_groups(study: CurrentStudy, verdict: StatedVerdict) -> frozenset[StudyGroup]:
    """Return the groups from a row's From dose up. It may name one of each series, with ';'."""
    design = study.design
    fitting = {cohort.group for cohort in design.cohorts if fits_sex(verdict.sex, cohort.sex)}
    treated = [group for group in design.groups if group.is_treated and group in fitting]
    doses = {group: {_spell(name) for name in _name_dose(study, group)} for group in treated}
    found: set[StudyGroup] = set()
    for part in filter(None, map(str.strip, verdict.from_dose.split(";"))):
        # A group may be named 2 while another has the dose 2. The dose is what was asked for.
        firsts = [group for group in treated if _spell(part) in doses[group]] or [
            group
            for group in treated
            if _spell(part) in map(_spell, (group.name, design.columns[group]))
        ]
        if not firsts:
            choices = dict.fromkeys(group.dose or group.name for group in treated)
            raise InputError(
                f"{verdict.place}, column 'From dose': {part!r} is no treated group's dose. "
                f"Write one of: {listed(choices, comma='; ')}."
            )
        found.update(_list_onward(design, firsts))
    return frozenset(found)


def _name_dose(study: CurrentStudy, group: StudyGroup) -> Iterator[str]:
    """Yield a group's dose as the tables show it, with and without its unit."""
    column = study.design.columns[group]
    for text in group.dose, study.design.place([group])[group].text:
        yield text
        if parts := _DOSE.fullmatch(_spell(text)):
            yield parts[1]
    yield study.design.column_doses[column]
    for shown in study.groups, study.measured_groups:
        yield DoseLabels(study, shown).labels.get(column, "")


def _spell(dose: str) -> str:
    """Return what '20.0 mg/kg' and '20mg/kg' share."""
    text = _THOUSANDS_MARK.sub("", "".join(key(dose).split()))
    parts = _DOSE.fullmatch(text)
    return f"{float(parts[1])}{parts[2]}" if parts else text


def _list_onward(design: Design, firsts: Sequence[StudyGroup]) -> Iterator[StudyGroup]:
    columns = {design.columns[group] for group in firsts}
    for dosing in design.dosings:
        # The other sex may have groups of its own, which share these columns.
        starts = [dosing[group] for group in firsts if group in dosing] or [
            dose for group, dose in dosing.items() if design.columns[group] in columns
        ]
        for group, dose in dosing.items():
            if any(dose.series == start.series and dose.rank >= start.rank for start in starts):
                yield group
