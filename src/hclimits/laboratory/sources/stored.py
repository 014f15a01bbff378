"""A table that `tabulate` made earlier, as studies with their cohorts and counts."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.io.tables import numbers
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import combinations, divides, selected
from hclimits.io.tables.table import Opened, Table, findings_columns
from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.column_roles import check_controls, spell
from hclimits.laboratory.sources.control_names import is_positive_control, read_control_type
from hclimits.laboratory.sources.mapping import TermMapping
from hclimits.laboratory.sources.measured_cells import read_measurements
from hclimits.laboratory.sources.results import ResultReader
from hclimits.laboratory.sources.roster import Cases, LesionKey, Roster, lesion_key, unite_cases
from hclimits.laboratory.sources.roster_cells import read_rosters, read_tumours
from hclimits.laboratory.sources.study import Cohort, SourceFile, Study, StudyGroup
from hclimits.laboratory.sources.tally import LesionName, Tally
from hclimits.laboratory.sources.terms import count_modifiers, is_tumour, term_key

_OF_COHORT = (names.STUDY, names.DOMAIN, *names.GROUP_COLUMNS)
_OF_LESION = (names.DOMAIN, names.ORGAN, names.REGION, names.FINDING)
# A cohort's place, and a lesion.
_Cell: TypeAlias = tuple[int, LesionName]
_OVERLAP = (
    "A table of counts cannot tell which animals of a group had both, and those count twice. For "
    "exact counts, give the study's raw records."
)
_GRADES_OVERLAP = (
    "An animal with both counts once, but the table cannot tell its grade, so the worst grades "
    "stay. For exact grades, give the study's raw records."
)


def is_stored_table(table: Table) -> bool:
    return bool(findings_columns(table)) and table.has(names.STUDY) and table.has(names.ORGAN)


def read_stored_table(
    opened: Opened, options: ReadingOptions, group: str | None, controls: Collection[str]
) -> Tally:
    """Return the table's counts. Its cohorts lead to its studies.

    `group` and `controls` overrule the table's own columns of groups and controls.
    """
    table, grades = opened.table, findings_columns(opened.table)
    known = {key(name): name for name in names.TABLE_COLUMNS}
    ignored = set(map(key, options.ignore)) - set(map(key, (*_OF_LESION, names.PHASE, names.SEX)))
    columns = {known.get(key(c), c): c for c in table.header if key(c) not in ignored}
    columns |= {names.GROUP: table.column(group, "--group")} if group else {}
    table.take(_find_counted(table, columns)).require_filled(
        columns[names.ORGAN], "Remove any row of totals."
    )
    table.require_filled(columns[names.STUDY], "Every row needs its study.")
    further = [c for name, c in columns.items() if name not in known.values() and c not in grades]
    telling = [columns[name] for name in _OF_COHORT if name in columns]
    # A column that the user added is a label if it says one thing of each cohort, or is named.
    named = set(map(key, (*options.by, *options.pool, *(c.column for c in options.conditions))))
    varying = [column for column in further if divides(table, telling, column)]
    where = tuple(
        condition for condition in options.where if key(condition.column) in map(key, varying)
    )
    table = selected(table, ReadingOptions(where=where).spelled_as_in(table))[0]
    telling += [column for column in further if key(column) in named or column not in varying]
    cohort_of, cohort_rows = combinations(table, telling)
    labels = [column for column in telling if column in further]
    cohorts = _read_cohorts(
        opened._replace(table=table.take(cohort_rows)), columns, labels, controls
    )
    if column := columns.get(names.MEASUREMENTS):
        cohorts += read_measurements(table, column, cohort_of, cohorts)
    is_counted = _find_counted(table, columns)
    table, cohort_of = table.take(is_counted), cohort_of[is_counted]
    _mark_examined(cohorts, [cohorts[place] for place in np.unique(cohort_of)])
    lesion_of, lesion_rows = combinations(table, [columns[n] for n in _OF_LESION if n in columns])
    _refuse_second_rows(table, cohort_of * len(lesion_rows) + lesion_of, further)

    def read(name: str, rows: Integers) -> list[str]:
        return list(spell(table, columns.get(name))[rows])

    terms = zip(*(read(name, lesion_rows) for name in _OF_LESION), strict=True)
    lesions = [LesionName(domain or "MI", *rest) for domain, *rest in terms]
    counts = np.column_stack(
        [numbers.counts(table, c, options.decimal, options.empty) for c in grades]
    )
    counts[np.isnan(counts).any(axis=1)] = 0
    modifiers = np.full(len(table), None)
    if column := columns.get(names.MODIFIERS):
        index, texts = table.spellings(column)
        modifiers = np.array([count_modifiers(text) or None for text in texts], dtype=object)[index]
    scale = tuple(known.get(key(grade), grade) for grade in grades)
    tally = Tally(cohorts, lesions, cohort_of, lesion_of, counts.astype(int), modifiers, scale)
    if options.empty != "skip":
        _refuse_empty_studies(tally)
    read_rosters(table, columns, tally)
    return replace(tally, tumours=read_tumours(table, columns, tally))


def _find_counted(table: Table, columns: Mapping[str, str]) -> Mask:
    """Return the rows of counts. A row with measurements and no organ only carries those."""
    has_organ = spell(table, columns[names.ORGAN]) != ""
    if has_organ.all() or not table.has(names.MEASUREMENTS):
        return np.ones(len(table), dtype=bool)
    return np.asarray(has_organ | (spell(table, table.column(names.MEASUREMENTS, "")) == ""))


def _mark_examined(cohorts: Sequence[Cohort], counted: Sequence[Cohort]) -> None:
    with_findings = {cohort.study for cohort in counted}
    for cohort in cohorts:
        cohort.study.has_findings = cohort.study in with_findings
    for animal in (animal for cohort in counted for animal in cohort.stored_animals):
        animal.is_examined = True


def _refuse_second_rows(table: Table, cells: Integers, further: list[str]) -> None:
    if (again := pd.Index(cells).duplicated()).any():
        others = f" If {listed(map(repr, further), comma=' or ')} tells them apart, name it"
        advice = f"{others} with --where, --by or --pool." if further else " Keep one."
        raise table.error(again, None, f"this is a second row for its group and finding.{advice}")


def _refuse_empty_studies(tally: Tally) -> None:
    examined = np.unique(tally.cohort_of[tally.counts.any(axis=1)])
    sound = {tally.cohorts[place].study.name for place in examined.tolist()}
    sound |= {cohort.study.name for cohort in tally.cohorts if not cohort.study.has_findings}
    for study in (cohort.study for cohort in tally.cohorts if cohort.study.name not in sound):
        raise study.error("it has no animal examined. Correct its rows, or remove them.")


def _read_cohorts(
    opened: Opened, columns: dict[str, str], labels: list[str], controls: Collection[str]
) -> list[Cohort]:
    """Return a cohort for each row of the table."""
    table = opened.table
    described = (name for name in (*names.TABLE_COLUMNS, *labels) if name != names.MEASUREMENTS)
    texts = {name: spell(table, columns.get(name)) for name in described}
    deaths, sizes = (
        numbers.counts(table, columns[name], None, "zero") if name in columns else [0] * len(table)
        for name in (names.EARLY_DEATHS, names.GROUP_SIZE)
    )
    if controls or names.CONTROL not in columns:
        check_controls(table, columns.get(names.GROUP), controls)
    studies: dict[tuple[str, str], Study] = {}
    cohorts: list[Cohort] = []
    for place in range(len(table)):
        row = {name: values[place] for name, values in texts.items()}
        if (name := (row[names.STUDY], row[names.DOMAIN] or "MI")) not in studies:
            study = studies[name] = Study(name[0], table.name, is_stored=True, domain=name[1])
            study.facts = {fact: row[fact] for fact in names.STUDY_FACTS}
            study.files = [SourceFile("", table.name, opened.sha256)] if opened.sha256 else []
            study.names_groups = bool(row[names.GROUP] or row[names.CONTROL])
            study.note("Source", f"{table.name}, a table of counts")
        stated = int(deaths[place]), int(sizes[place]), {label: row[label] for label in labels}
        is_control = key(row[names.CONTROL]) in ("yes", "")
        is_control = key(row[names.GROUP]) in map(key, controls) if controls else is_control
        about = row[names.PHASE], row[names.SEX], read_group(row, is_control)
        cohorts.append(
            Cohort(studies[name], *about, [], *stated, has_litters=bool(row[names.UNIT_COUNTED]))
        )
        studies[name].cohorts.append(cohorts[-1])
    return cohorts


def read_group(row: Mapping[str, str], is_control: bool) -> StudyGroup:
    """Return the group of a row of counts, which has the columns that `tabulate` gives."""
    name, dose = row[names.GROUP] or "Control", row[names.DOSE]
    if is_control:
        return StudyGroup(name, dose, control_type=read_control_type(row[names.CONTROL_TYPE], name))
    is_positive = key(row[names.POSITIVE_CONTROL]) == "yes"
    is_positive |= is_positive_control(name, row[names.CONTROL])
    return StudyGroup(name, dose, row[names.TEST_ARTICLE], False, is_positive)


def map_stored_counts(tally: Tally, reader: ResultReader) -> Tally:
    """Return the counts under the mapping's terms. Findings that it joins are added up."""
    homes = _map_phases(tally.cohorts, reader.mapping)
    largest: Counter[_Cell] = Counter()
    examined: dict[_Cell, frozenset[int]] = defaultdict(frozenset)
    # The findings that make each new one, with their cases if those are known.
    parts: dict[_Cell, list[tuple[LesionName, Cases | None]]] = defaultdict(list)
    tumours: dict[LesionKey, bool] = {}
    affected: dict[_Cell, Counter[int]] = defaultdict(Counter)
    modifiers: dict[_Cell, Counter[str]] = defaultdict(Counter)
    stated = defaultdict(set)
    rows = list(zip(tally.cohort_of.tolist(), tally.lesion_of.tolist(), strict=True))
    for cohort, lesion in rows:
        stated[tally.cohorts[cohort].study.name].add(term_key(tally.lesions[lesion].finding))
    for (cohort, place), counts, words in zip(
        rows, tally.counts.tolist(), tally.modifiers, strict=True
    ):
        study, lesion = tally.cohorts[cohort].study, tally.lesions[place]
        roster, name = tally.cohorts[cohort].roster, lesion_key(lesion.site, lesion.finding)
        for site, _ in reader.map_stored(study, lesion.bare, "", stated[study.name]):
            examined[cohort, site] |= roster.examined.get(name[0], frozenset())
            size = max(len(examined[cohort, site]), sum(counts))
            largest[cohort, site] = max(largest[cohort, site], size)
        moved: dict[LesionName, Counter[int]] = defaultdict(Counter)
        for grade, count in zip(tally.grades[1:], counts[1:], strict=True):
            for new, step in (
                reader.map_stored(study, lesion, grade, stated[study.name]) if count else ()
            ):
                moved[new][step] += count
        for new, steps in ((new, steps) for new, steps in moved.items() if new.finding):
            # Where only some grades move, the table does not say whose.
            is_whole = steps.total() == sum(counts[1:])
            parts[cohort, new].append((lesion, roster.cases.get(name) if is_whole else None))
            if name in tally.tumours:
                is_renamed_so = is_tumour(new.finding) and not is_tumour(lesion.finding)
                new_name = lesion_key(new.site, new.finding)
                tumours[new_name] = tumours.get(new_name) or tally.tumours[name] or is_renamed_so
            affected[homes[cohort], new] += steps
            modifiers[homes[cohort], new] += words or Counter()
    sizes: Counter[_Cell] = Counter()
    for (cohort, site), size in largest.items():
        sizes[homes[cohort], site] += size
    for member in tally.cohorts:
        member.roster = Roster(member.roster.fates)
    for (cohort, site), numbers_examined in examined.items():
        tally.cohorts[cohort].roster.examined[term_key(site.site)] = numbers_examined
    for (cohort, new), cases in parts.items():
        _join_cases(tally.cohorts[cohort], new, cases, len(+affected[homes[cohort], new]))
    return replace(_build_tally(tally.cohorts, sizes, affected, modifiers), tumours=tumours)


def _join_cases(
    cohort: Cohort, new: LesionName, parts: Sequence[tuple[LesionName, Cases | None]], grades: int
) -> None:
    """Give a mapped finding the cases of its parts, and warn of what the table cannot tell."""
    known, doubt = [cases for _, cases in parts if cases], _OVERLAP
    if len(known) == len(parts):
        united = cohort.roster.cases[lesion_key(new.site, new.finding)] = unite_cases(known)
        if grades == 1 or len(united.numbers) == sum(len(cases.numbers) for cases in known):
            return
        doubt = _GRADES_OVERLAP
    for lesion, _ in parts[1:]:
        detail = f"{lesion.site}: {lesion.finding} is added to another finding."
        cohort.study.warn("Mapping", f"{detail} {doubt}")


def _map_phases(cohorts: Sequence[Cohort], mapping: TermMapping) -> list[int]:
    """Return the place of the cohort that each one joins, once its phase has been mapped."""
    places: dict[tuple[object, ...], int] = {}
    homes = []
    for place, cohort in enumerate(cohorts):
        cohort.phase = mapping.find_phase(cohort.study.name, cohort.phase) or cohort.phase
        for animal in cohort.stored_animals:
            animal.lab_results = {
                (mapping.find_phase(cohort.study.name, phase) or phase, test): result
                for (phase, test), result in animal.lab_results.items()
            }
            animal.phase = cohort.phase
        label = cohort.study, cohort.phase, cohort.sex, cohort.group, *cohort.labels.values()
        homes.append(places.setdefault(label, place))
        if homes[-1] != place:
            cohorts[homes[-1]].early_deaths += cohort.early_deaths
            cohorts[homes[-1]].stored_animals += cohort.stored_animals
            cohort.stored_animals = []
            # Each numbered its own animals, and measured their lives by its own phase.
            cohort.roster, cohorts[homes[-1]].roster = Roster(), Roster()
            cohort.study.cohorts.remove(cohort)
    return homes


def _build_tally(
    cohorts: Sequence[Cohort],
    sizes: Counter[_Cell],
    affected: Mapping[_Cell, Counter[int]],
    modifiers: Mapping[_Cell, Counter[str]],
) -> Tally:
    cells = [*sizes, *affected]
    lesions = {lesion: n for n, lesion in enumerate(dict.fromkeys(name for _, name in cells))}
    counts = np.array(
        [[affected[cell][step] for step in range(1 + len(names.GRADES))] for cell in cells]
    )
    # No more can be affected than were examined, and the worst grades are those that stay.
    counts[:, 0] = examined = np.array([sizes[cohort, lesion.bare] for cohort, lesion in cells])
    worse = np.minimum(counts[:, ::-1].cumsum(axis=1), examined[:, None])
    for row, (cohort, lesion) in enumerate(cells):
        if cases := cohorts[cohort].roster.cases.get(lesion_key(lesion.site, lesion.finding)):
            worse[row, :-1] = worse[row, :-1].clip(max=len(cases.numbers))
    return Tally(
        cohorts,
        list(lesions),
        np.array([cohort for cohort, _ in cells]),
        np.array([lesions[lesion] for _, lesion in cells]),
        np.diff(worse, axis=1, prepend=0)[:, ::-1],
        np.array([modifiers[cell] or None for cell in cells], dtype=object),
    )


def drop_second_measurements(studies: Sequence[Study]) -> None:
    """Keep a study's measurements once. Its tables of MI and of MA findings both have them."""
    measured = set()
    for study in sorted(studies, key=lambda study: study.is_stored):
        for cohort in study.cohorts if study.is_left_out or key(study.name) in measured else ():
            for animal in cohort.stored_animals:
                animal.measurements, animal.lab_results = {}, {}
        if not study.is_left_out and any(cohort.is_measured for cohort in study.cohorts):
            measured.add(key(study.name))
