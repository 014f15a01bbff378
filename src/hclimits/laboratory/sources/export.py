"""A pathology system's export, with a row per animal, organ and finding, as studies."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import is_unaffected
from hclimits.core.vocabulary import NOT_EXAMINED
from hclimits.io.tables.blocks import carried_down
from hclimits.io.tables.numbers import numbers, refuse_failed
from hclimits.io.tables.options import Condition, ReadingOptions
from hclimits.io.tables.selection import combinations, divides, explain_unmet, selected
from hclimits.io.tables.table import Opened, Table
from hclimits.laboratory.sources.column_roles import FACT_NAMES, find_roles, read_fact, spell
from hclimits.laboratory.sources.control_names import NO, names_control
from hclimits.laboratory.sources.litters import WHOLE_FOETUS, check_litters, name_columns
from hclimits.laboratory.sources.phase_names import MAIN, RECOVERY
from hclimits.laboratory.sources.sexes import read_sexes
from hclimits.laboratory.sources.study import Animal, SourceFile, StatedGroup, Study
from hclimits.laboratory.sources.terms import plain_term

_MOST_GROUPS = 12


class ExportOptions(NamedTuple):
    """`columns` are those that the user named, by role."""

    columns: Mapping[str, str]
    where: tuple[Condition, ...]
    recovery_from: int | None
    empty: str | None
    domain: str
    litter: str | None = None


class Export:
    """An export's studies. `whole` holds the record of the file as a whole."""

    def __init__(self, opened: Opened, options: ExportOptions) -> None:
        self.options, name = options, opened.table.name
        by_day = options.recovery_from is not None
        named = name_columns(opened.table, options.columns, options.litter)
        self.roles = find_roles(opened.table, named, by_day, options.domain)
        self.table = self._select_rows(opened.table)
        # A litter's males and females are one unit, unless the user asks for them apart.
        if options.litter and "sex" not in named:
            self.roles.pop("sex", None)
        if self._is_region_of_study():
            del self.roles["region"]
        self.whole = Study(name, name)
        self.whole.files = [SourceFile("", name, opened.sha256)] if opened.sha256 else []
        self._record_columns()
        self._check_empty_results()
        self.studies = self._read_studies()
        for study in self.studies:
            study.note("Source", f"{name}; SHA-256 {opened.sha256}" if opened.sha256 else name)
        self._doubt_unnamed_groups()
        kept = {key(study.name) for study in self.studies}
        asked = tuple(each for each in options.where if opened.table.has(each.column))
        asked = ReadingOptions(where=asked).spelled_as_in(opened.table).where
        index, every = opened.table.values(self.roles["study"])
        self.left_out = [
            (name, explain_unmet(opened.table.take(index == place), asked))
            for place, name in enumerate(every)
            if asked and name and key(name) not in kept
        ]

    def _select_rows(self, table: Table) -> Table:
        roles, domain = self.roles, self.options.domain
        where = tuple(each for each in self.options.where if table.has(each.column))
        reading = ReadingOptions(
            where=where, study=roles["study"], category_column=roles["finding"]
        )
        reading = reading.spelled_as_in(table)
        table = selected(carried_down(table, reading), reading)[0]
        if "domain" in roles:
            others = ("ma", "macro", "gross") if domain == "MI" else ("mi", "histo")
            foreign = table.matches(roles["domain"], lambda text: text.startswith(others))
            if foreign.all():
                raise InputError(f"{table.name} has no row of domain {domain}. Set --domain.")
            table = table.without(foreign, f"not of domain {domain}")
        for role, column in roles.items():
            refuse_failed(table, column)
            if role in ("study", "animal", "group", "dose", "sex"):
                table.require_filled(column, f"Every row needs its {role}.")
        return table

    def _is_region_of_study(self) -> bool:
        """Whether a column Region says where each study was done, and not where a lesion lay."""
        column, table = self.roles.get("region", ""), self.table
        if key(column) != "region" or "" in table.values(column)[1]:
            return False
        study = [self.roles["study"]]
        return not divides(table, study, column) and divides(table, study, self.roles["organ"])

    def _record_columns(self) -> None:
        used = ", ".join(f"{role} {column!r}" for role, column in self.roles.items())
        self.whole.note("Columns", f"Taken as: {used}.")
        for why, rows in self.table.left_out:
            self.whole.note("Rows left out", f"{why[0].upper()}{why[1:]}.", len(rows))
        for caution in self.table.cautions:
            self.whole.warn("Columns", caution)
        if (litter := self.roles.get("litter")) and not self.options.litter:
            detail = f"Column {litter!r} names litters, but each animal is taken as independent. If"
            self.whole.warn(
                "Litters", f"{detail} they are foetuses, review with {flag('litter', litter)}."
            )
        if "grade" not in self.roles and self.options.domain == "MI" and not litter:
            self.whole.warn("Columns", "No column holds grades. If one does, name it with --grade.")

    def _read(self, role: str, change: Callable[[str], str] = str) -> np.ndarray:
        return spell(self.table, self.roles.get(role), change)

    def _read_studies(self) -> list[Study]:
        table, roles = self.table, self.roles
        animal_of, animals, firsts = self._read_animals()
        plain = ("organ", "region", "finding", "grade", "status", "usable", "category")
        columns = {role: self._read(role) for role in (*plain, "side", "focus")}
        if self.options.litter:
            regions = self._read("region", lambda t: "" if WHOLE_FOETUS.fullmatch(t) else t)
            columns["region"] = np.where(regions == columns["organ"], "", regions)
        columns["grade_number"] = self._read(
            "number", lambda t: key(t) if t[:1].isdecimal() else ""
        )
        parts = map(self._read, ("modifiers", "distribution", "chronicity"))
        columns["modifiers"] = np.array(list(map(";".join, zip(*parts, strict=True))), dtype=object)
        facts = {fact: read_fact(table, fact, roles[fact]) for fact in FACT_NAMES if fact in roles}
        study_of, names = table.values(roles["study"])
        by_study = np.split(
            np.argsort(study_of, kind="stable"), np.bincount(study_of).cumsum()[:-1]
        )
        studies = []
        for name, rows in zip(names, by_study, strict=True):
            study = Study(name, table.name, domain=self.options.domain)
            own, places = np.unique(animal_of[rows], return_inverse=True)
            study.animals = [animals[place] for place in own.tolist()]
            study.set_rows(
                places.tolist(), {name: each[rows].tolist() for name, each in columns.items()}
            )
            for fact, values in facts.items():
                stated = sorted({values[row] for row in firsts[own].tolist()} - {""})
                if fact == "Species" and len(stated) > 1:
                    raise study.error(f"It has several species ({listed(stated)}).")
                if fact == "Age" and stated[2:]:
                    stated.sort(key=lambda age: (len(age), age))
                    stated = [f"{stated[0]} to {stated[-1]}"]
                study.facts[fact] = "; ".join(stated[:1] if fact == "Start" else stated)
            if self.options.litter:
                check_litters(study)
            self._check_identities(study)
            studies.append(study)
        return studies

    def _read_animals(self) -> tuple[Integers, list[Animal], Integers]:
        """Each row's animal, the animals, and their first rows."""
        table, roles = self.table, self.roles
        if "dose" in roles and not roles.keys() & {"group", "control"}:
            lacking = table.matches(roles["dose"], vocabulary.MISSING.__contains__)
            if lacking.any() and not lacking.all():
                problem = (
                    "there is no dose, so it is unknown whether this is a control. Fill it in."
                )
                raise table.error(lacking, roles["dose"], problem)
        sexes = written = self._read("sex").tolist()
        doubtful: list[int] = []
        if "sex" in roles:
            named = [roles[role] for role in ("study", "animal", "group", "dose") if role in roles]
            sexes, doubtful = read_sexes(written, combinations(table, named)[0].tolist())
        litters = self._read("litter", lambda t: "" if key(t) in vocabulary.MISSING else t)
        # A column that the user did not name must not split an animal at an empty cell.
        if not (self.options.litter or all(litters)):
            litters[:] = ""
        names = self._read("study"), self._read("animal")
        of_group = ("group", "dose", "control", "test article", "schedule")
        groups = (self._read(role, plain_term) for role in of_group)
        identities = zip(*names, sexes, self._read_phases(), *groups, litters, strict=True)
        # Some laboratories number the animals anew in each group, phase or sex.
        places: dict[tuple[str, ...], int] = {}
        animal_of = np.array([places.setdefault(each, len(places)) for each in identities])
        firsts = np.unique(animal_of, return_index=True)[1]
        animals = [
            Animal(
                name,
                sex,
                StatedGroup(group or dose, dose, article, "", kind, mark, schedule=schedule),
                phase,
                litter=litter,
            )
            for (_, name, sex, phase, group, dose, mark, article, schedule, litter), kind in zip(
                places, self._read("control type")[firsts], strict=True
            )
        ]
        for row in doubtful:
            animals[animal_of[row]].stray_sex = written[row]
        fates = zip(animal_of.tolist(), self._read("death"), strict=True)
        for place, fate in dict.fromkeys(fates):
            if key(fate) not in vocabulary.MISSING:
                if (animal := animals[place]).fate:
                    both = f"{animal.fate!r} and {fate!r}"
                    problem = f"animal {animal.name} has two dispositions, {both}."
                    raise table.error(int(firsts[place]), roles["death"], problem)
                animal.fate = fate
        for animal, mark in zip(animals, self._read("unscheduled", key)[firsts], strict=True):
            animal.is_unscheduled = mark in ("y", "yes")
        for place, cause in zip(animal_of.tolist(), self._read("cause"), strict=True):
            animals[place].cause = animals[place].cause or cause
        day = roles.get("day" if self.options.recovery_from is None else "phase")
        if day:
            days = np.full(len(animals), np.nan)
            np.fmax.at(days, animal_of, numbers(table, day, None, strict=False))
            for animal, last in zip(animals, days.tolist(), strict=True):
                animal.day = last
        return animal_of, animals, firsts

    def _read_phases(self) -> list[str]:
        table, column, first_day = self.table, self.roles.get("phase"), self.options.recovery_from
        if column and first_day is not None:
            days = numbers(table, column, None)
            if np.isnan(days).any():
                raise table.error(np.isnan(days), column, "--recovery-from needs a day here.")
            return [RECOVERY if day >= first_day else MAIN for day in days.tolist()]
        if column:
            table.require_filled(column, "Every row needs its phase.")
            if all(text.isdigit() for text in table.values(column)[1]):
                raise InputError(f"{column!r} holds numbers. Add --recovery-from and a number.")
        return list(self._read("phase"))

    def _check_identities(self, study: Study) -> None:
        """Where few names recur, the groups are not numbered anew, and a repeat is a slip."""
        uses = Counter(animal.name for animal in study.animals)
        if repeated := [name for name, count in uses.items() if count > 1]:
            kinds = f"groups, {'litters, ' * ('litter' in self.roles)}phases or sexes"
            problem = f"Animal {listed(repeated, 6)} is in two {kinds}"
            if key(self.roles["animal"]) == "usubjid":
                raise study.error(f"{problem}.")
            if 4 * len(repeated) < len(uses):
                study.warn("Conflict", f"{problem}, and counts in each. If it is one, correct it.")

    def _check_empty_results(self) -> None:
        table, roles, empty = self.table, self.roles, self.options.empty

        def select(role: str, test: Callable[[str], object]) -> np.ndarray:
            return table.matches(roles[role], test) if role in roles else np.zeros(len(table), bool)

        omitted = select("usable", NO.__contains__)
        for role in ("status", "grade"):
            omitted |= select(role, NOT_EXAMINED.fullmatch)
        graded = select("grade", lambda text: text not in vocabulary.MISSING)
        blank = select("finding", vocabulary.BLANK.__contains__) & ~omitted
        blank &= ~(graded & select("grade", is_unaffected))
        if (blank & graded).any():
            problem = "there is a grade but no finding. Fill it in."
            raise table.error(blank & graded, roles["finding"], problem)
        study, names = table.values(roles["study"])
        bare = [names[each] for each in np.setdiff1d(study[blank], study[~blank])]
        no_result = f"{listed(bare)} {'has' if len(bare) == 1 else 'have'} no result at all"
        if bare and empty == "zero":
            self.whole.warn(
                "Empty results", f"{no_result}. Every animal there counts as unaffected."
            )
        if blank.any() and empty is None:
            hint = f" {no_result}, which speaks for skip." if bare else ""
            raise table.error(
                blank,
                roles["finding"],
                "the result is empty, which is not the same as unaffected. If such organs were not "
                f"examined, add --empty skip. If they were, and showed nothing, add "
                f"--empty zero.{hint}",
            )
        omitted |= select("finding", NOT_EXAMINED.fullmatch) | (blank & (empty == "skip"))
        table.take(~omitted).require_filled(roles["organ"], "Every result needs its organ.")

    def _doubt_unnamed_groups(self) -> None:
        """Warn of a column that divides the animals, which may then be treated ones."""
        table, roles = self.table, self.roles
        if "group" in roles or "dose" in roles:
            return
        whole = [roles["study"], *(roles[role] for role in ("sex", "phase") if role in roles)]
        animals = [*whole, roles["animal"]]
        cohorts, each = (len(combinations(table, columns)[1]) for columns in (whole, animals))
        chosen = {key(condition.column) for condition in self.options.where}
        taken = {
            column for role, column in roles.items() if role not in ("test article", "Vehicle")
        }
        for column in (c for c in table.header if c not in taken and key(c) not in chosen):
            values = table.values(column)[1]
            if not 1 < len(values) <= _MOST_GROUPS:
                continue
            divided = [len(combinations(table, [*by, column])[1]) for by in (whole, animals)]
            if cohorts < divided[0] < divided[1] == each:
                if 0 < sum(map(names_control, values)) < len(values):
                    raise InputError(
                        f"{table.name}: column {column!r} ({listed(values, 6)}) seems to hold "
                        f"dose groups. Add {flag('group', column)}."
                    )
                self.whole.warn(
                    "Controls",
                    f"Column {column!r} ({listed(values, 6)}) divides a study's animals, "
                    f"which are pooled. If it is the dose group, add {flag('group', column)}.",
                )
