"""Matching the rows of a table of measurements to the animals of the studies."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import meeting
from hclimits.io.tables.table import Table
from hclimits.laboratory.sources.doses import read_dose
from hclimits.laboratory.sources.exported_animals import read_groups, read_row_sexes
from hclimits.laboratory.sources.missing_facts import ask_about_animals
from hclimits.laboratory.sources.phase_names import read_phase
from hclimits.laboratory.sources.role_table import RoleTable
from hclimits.laboratory.sources.study import Animal, RecordLine, StatedGroup, Study

# The study's key, and the animal's name, sex, group and phase.
_Identity: TypeAlias = tuple[str, str, str, StatedGroup, str]


@dataclass
class MeasuredStudies:
    """The studies that take measurements, and those among them that such a table brought.

    `closed` has the keys of the studies that take none. Unless it `takes_new`, so do all others.
    """

    studies: list[Study]
    closed: set[str]
    takes_new: bool
    brought: list[list[Study]] = field(default_factory=list)
    doubts: list[RecordLine] = field(default_factory=list)


def choose_rows(read: RoleTable, measured: MeasuredStudies) -> Table:
    """Return the rows that --where keeps, of the studies that take them. Others are named."""
    table, studies = read.table, measured.studies
    asked = tuple(condition for condition in read.options.where if table.has(condition.column))
    table = table.take(meeting(table, ReadingOptions(where=asked).spelled_as_in(table).where))
    for role in ("study", "animal"):
        table.require_filled(read.roles[role], f"Every row needs its {role}.")
    known = table.matches(read.roles["study"], {key(study.name) for study in studies}.__contains__)
    if measured.takes_new and not _is_chosen_apart(read):
        known |= ~table.matches(read.roles["study"], measured.closed.__contains__)
    if not known.any() and not (studies and read.options.where):
        raise InputError(
            f"{table.name} holds organ weights or clinical pathology, of none of the studies that "
            "have findings. Give it to review, alone or beside the findings of the same studies."
        )
    if known.any() and not known.all():
        others = listed(table.take(~known).values(read.roles["study"])[1])
        detail = f"{table.name} has studies without findings, which are not used: {others}."
        measured.doubts.append(RecordLine(table.name, "Weights", detail, needs_check=True))
    return table.take(known)


def _is_chosen_apart(read: RoleTable) -> bool:
    return not all(read.table.has(condition.column) for condition in read.options.where)


def _open_studies(read: RoleTable, measured: MeasuredStudies, rows: Sequence[_Identity]) -> None:
    """Add the studies that no other source has, with their animals and facts."""
    known, firsts = {key(study.name) for study in measured.studies}, dict[_Identity, int]()
    for place, row in enumerate(rows):
        firsts.setdefault(row, place)
    if all(row[0] in known for row in firsts):
        return
    ask_about_animals(read, np.unique([firsts[row] for row in rows], return_inverse=True)[1], False)
    names, facts, opened = read.texts("study"), read.read_facts(), dict[str, Study]()
    for row, place in ((row, place) for row, place in firsts.items() if row[0] not in known):
        if row[0] not in opened:
            opened[row[0]] = Study(names[place], read.table.name, domain=read.options.domain)
            opened[row[0]].facts = {fact: values[place] for fact, values in facts.items()}
        opened[row[0]].animals.append(Animal(*row[1:]))
    for study in opened.values():
        study.has_findings = False
        study.note("Source", read.table.name)
        uses = Counter(animal.name for animal in study.animals)
        repeated = [name for name, count in uses.items() if count > 1]
        # Where many names recur, the groups are numbered anew.
        if 0 < 4 * len(repeated) < len(uses):
            raise study.error(f"Animal {listed(repeated, 6)} is in two groups, phases or sexes.")
    if any(study.has_findings for study in measured.studies):
        others = listed(study.name for study in opened.values())
        detail = f"{read.table.name} has studies without findings, which give only measurements"
        line = RecordLine(read.table.name, "Measurements alone", f"{detail}: {others}.", None, True)
        measured.doubts.append(line)
    measured.studies += opened.values()
    measured.brought.append(list(opened.values()))


def match_animals(
    read: RoleTable, measured: MeasuredStudies, phases: Sequence[str]
) -> tuple[list[Animal], Integers]:
    """Return the rows' animals, and each row's place among them. One that is new joins its study.

    Where --where chose the findings by a column that this table lacks, a row without an animal
    was probably not meant, and is dropped.
    """
    labels = read.texts("study", key), read.texts("animal"), read_row_sexes(read)[0]
    rows = list(zip(*labels, read_groups(read), phases, strict=True))
    _open_studies(read, measured, rows)
    studies, is_chosen_apart = measured.studies, _is_chosen_apart(read)
    by_name, known = {key(study.name): study for study in studies}, defaultdict(list)
    for study in studies:
        for animal in study.animals:
            known[key(study.name), key(animal.name)].append(animal)
    # Some laboratories number the animals anew in each group, phase or sex.
    numbered_anew = {name for (name, _), namesakes in known.items() if namesakes[1:]}
    places: dict[tuple[object, ...], int] = {}
    animals: dict[int, tuple[int, Animal]] = {}
    for row in dict.fromkeys(rows):
        stated, namesakes = Animal(*row[1:]), known[row[0], key(row[1])]
        fitting = [animal for animal in namesakes if _agree(animal, stated)]
        if not fitting and is_chosen_apart:
            continue
        if not fitting and (not namesakes or row[0] in numbered_anew):
            fitting = _enrol(by_name[row[0]], stated)
            namesakes += fitting
        if len(fitting) != 1:
            problem = (
                "its sex, group or phase differs from that in the findings. Correct one of them."
                if namesakes and not fitting
                else "its sex, group or phase is unclear. Name their columns, as with --column."
            )
            raise read.table.error(rows.index(row), None, f"for animal {stated.name}, {problem}")
        places[row] = animals.setdefault(id(fitting[0]), (len(animals), fitting[0]))[0]
    animal_of = np.array([places.get(row, -1) for row in rows], dtype=int)
    read.keep_rows(read.table.take(animal_of >= 0))
    return [animal for _, animal in animals.values()], animal_of[animal_of >= 0]


def _agree(animal: Animal, stated: Animal) -> bool:
    phases = (read_phase(record.stated_phase) or record.stated_phase for record in (animal, stated))
    pairs = (animal.sex, stated.sex), tuple(phases)
    is_same = all(key(one) == key(other) for one, other in pairs if one and other)
    return is_same and _is_same_group(animal.stated_group, stated.stated_group) is not False


def _is_same_group(one: StatedGroup, other: StatedGroup) -> bool | None:
    """Return None if the two tables have no way of naming groups in common."""
    said = []
    if one.dose and other.dose:
        doses = read_dose(one.dose), read_dose(other.dose)
        is_equal = doses[0].amount is not None and doses[0].amount == doses[1].amount
        is_equal &= len({dose.unit for dose in doses} - {""}) <= 1
        said.append(is_equal or key(one.dose) == key(other.dose))
    if all(group.label and group.label != group.dose for group in (one, other)):
        said.append(key(one.label) == key(other.label))
    return all(said) if said else key(one.label) == key(other.label) or None


def _enrol(study: Study, stated: Animal) -> list[Animal]:
    """Add an animal that was measured but not examined, if its rows say enough about it."""
    groups, peer = {animal.stated_group for animal in study.animals}, study.animals[0]
    answers = {group: _is_same_group(group, stated.stated_group) for group in groups}
    fitting = [
        group for group, is_same in answers.items() if is_same or not stated.stated_group.label
    ]
    is_unclear = bool(stated.sex) < bool(peer.sex) or bool(stated.stated_phase) < bool(
        peer.stated_phase
    )
    if fitting[1:] or is_unclear or not (fitting or False in answers.values()):
        return []
    stated.stated_group = fitting[0] if fitting else stated.stated_group
    stated.sex *= bool(peer.sex)
    study.animals.append(stated)
    return [stated]
