"""A pathology system's export, with a row per animal, organ and finding, as studies."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import is_unaffected
from hclimits.core.vocabulary import NOT_EXAMINED
from hclimits.io.tables.blocks import carried_down
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import divides, explain_unmet, selected
from hclimits.io.tables.table import Opened, Table
from hclimits.laboratory.sources.column_roles import find_roles, names_role
from hclimits.laboratory.sources.control_names import NO
from hclimits.laboratory.sources.exported_animals import (
    add_fates,
    read_groups,
    read_phases,
    read_row_sexes,
)
from hclimits.laboratory.sources.fates import read_fate
from hclimits.laboratory.sources.identities import refuse_merged_animals
from hclimits.laboratory.sources.litters import (
    WHOLE_FOETUS,
    check_litters,
    holds_foetuses,
    name_columns,
)
from hclimits.laboratory.sources.missing_facts import (
    ask_about_animals,
    ask_about_results,
    ask_for_days,
    ask_for_litters,
    doubt_unnamed_groups,
)
from hclimits.laboratory.sources.results import is_finding
from hclimits.laboratory.sources.role_table import ExportOptions, RoleTable
from hclimits.laboratory.sources.study import Animal, SourceFile, Study


class Export:
    """An export's studies. `whole` holds the record of the file as a whole."""

    def __init__(self, opened: Opened, options: ExportOptions) -> None:
        self.options, name = options, opened.table.name
        table = options.without_ignored(opened.table)
        named = name_columns(table, options.named_in(table))
        roles = find_roles(table, named, options.recovery_from is not None, options.domain)
        self.read = RoleTable(table, roles, options)
        self.roles = self.read.roles
        self.read.keep_rows(self._select_rows(self.read.table))
        self.table = self.read.table
        self.dismissed_litters = self._read_dismissed_litters(opened.table)
        if self._is_region_of_study():
            del self.roles["region"]
        self.whole = Study(name, name)
        self.whole.files = [SourceFile("", name, opened.sha256)] if opened.sha256 else []
        self._record_columns()
        self.studies = self._read_studies()
        for study in self.studies:
            study.note("Source", f"{name}; SHA-256 {opened.sha256}" if opened.sha256 else name)
        kept = {key(study.name) for study in self.studies}
        asked = tuple(
            condition for condition in options.where if opened.table.has(condition.column)
        )
        asked = ReadingOptions(where=asked).spelled_as_in(opened.table).where
        index, every = opened.table.values(self.roles["study"])
        self.left_out = [
            (name, explain_unmet(opened.table.take(index == place), asked))
            for place, name in enumerate(every)
            if asked and name and key(name) not in kept
        ]

    def _select_rows(self, table: Table) -> Table:
        roles, domain = self.roles, self.options.domain
        where = tuple(condition for condition in self.options.where if table.has(condition.column))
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
            if role in ("study", "animal", "group", "dose", "sex"):
                table.require_filled(column, f"Every row needs its {role}.")
        return table

    def _read_dismissed_litters(self, whole: Table) -> list[str]:
        """Return each row's litter where that column is ignored. It still tells foetuses apart."""
        ignored = (column for column in whole.header if column not in self.table.header)
        if not (column := next((c for c in ignored if names_role(c, "litter")), None)):
            return [""] * len(self.table)
        index, names = whole.values(column)
        litters = pd.Series(np.array(names, dtype=object)[index], whole.rows)
        # A report names a litter once, above its rows.
        return litters.mask(litters == "").ffill().fillna("").reindex(self.table.rows).tolist()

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

    def _read_animals(self) -> tuple[Integers, list[Animal], Integers]:
        """Return each row's animal, the animals, and their first rows."""
        read, (sexes, doubtful) = self.read, read_row_sexes(self.read)
        litters = read.texts("litter", lambda t: "" if key(t) in vocabulary.MISSING else t)
        labels = read.texts("study"), read.texts("animal"), sexes, read_phases(read)
        groups = read_groups(read)
        # Some laboratories number the animals anew in each group, phase, sex or litter.
        places: dict[tuple[Any, ...], int] = {}
        identities = zip(*labels, groups, litters, self.dismissed_litters, strict=True)
        animal_of = np.array([places.setdefault(identity, len(places)) for identity in identities])
        # A litter's males and females are one unit, unless the user asks for them apart.
        is_foetal = holds_foetuses(read)
        pools_sexes = (
            is_foetal and "litter" in self.roles and "sex" not in self.options.named_in(self.table)
        )
        animals = [
            Animal(name, "" if pools_sexes else sex, group, phase, litter=litter)
            for _, name, sex, phase, group, litter, _ in places
        ]
        for row in () if pools_sexes else doubtful:
            animals[animal_of[row]].stray_sex = self.table.text(row, self.roles["sex"])
        add_fates(read, animals, animal_of)
        ask_about_animals(read, animal_of, is_foetal)
        self._check_rows(animals, animal_of)
        if is_foetal:
            ask_for_litters(read, animal_of)
        for doubt in doubt_unnamed_groups(read, animal_of):
            self.whole.warn("Controls", doubt)
        return animal_of, animals, np.unique(animal_of, return_index=True)[1]

    def _check_rows(self, animals: Sequence[Animal], animal_of: Integers) -> None:
        read = self.read
        is_result = self._find_results()
        is_lesion = is_result & read.marks("finding", lambda text: is_finding(text, ""))
        is_lesion &= ~read.marks("grade", lambda text: text and is_unaffected(text))
        ask_about_results(read, is_lesion)
        # A finding that is listed as absent, with a grade of 0, does not call its organ normal.
        is_normal = is_result & ~read.marks("finding", lambda text: is_finding(text, ""))
        if twice := refuse_merged_animals(read, animal_of, is_normal, is_result):
            detail = "These organs have a normal row beside another. Each counts once, as affected"
            self.whole.note("Results", f"{detail} if any row says so.", twice)
        is_early = [a.is_unscheduled or read_fate(a.fate) in ("died", "censored") for a in animals]
        ask_for_days(read, animal_of, np.array(is_early))

    def _read_studies(self) -> list[Study]:
        table, roles = self.table, self.roles
        animal_of, animals, firsts = self._read_animals()
        plain = ("organ", "region", "finding", "grade", "status", "usable", "category")
        columns = {role: self.read.texts(role) for role in (*plain, "side", "focus")}
        if "examination" in roles:
            regions = self.read.texts("region", lambda t: "" if WHOLE_FOETUS.fullmatch(t) else t)
            columns["region"] = np.where(regions == columns["organ"], "", regions)
        columns["grade_number"] = self.read.texts(
            "grade number", lambda t: key(t) if t[:1].isdecimal() else ""
        )
        parts = map(self.read.texts, ("modifiers", "distribution", "chronicity"))
        columns["modifiers"] = np.array(list(map(";".join, zip(*parts, strict=True))), dtype=object)
        facts = self.read.read_facts()
        study_of, names = table.values(roles["study"])
        by_study = np.split(
            np.argsort(study_of, kind="stable"), np.bincount(study_of).cumsum()[:-1]
        )
        studies = []
        for name, rows in zip(names, by_study, strict=True):
            study = Study(name, table.name, domain=self.options.domain)
            study_animals, places = np.unique(animal_of[rows], return_inverse=True)
            study.animals = [animals[place] for place in study_animals.tolist()]
            study.set_rows(
                places.tolist(), {name: cells[rows].tolist() for name, cells in columns.items()}
            )
            for fact, values in facts.items():
                stated = sorted({values[row] for row in firsts[study_animals].tolist()} - {""})
                if fact == "Species" and len(stated) > 1:
                    raise study.error(f"It has several species ({listed(stated)}).")
                if fact == "Age" and stated[2:]:
                    stated.sort(key=lambda age: (len(age), age))
                    stated = [f"{stated[0]} to {stated[-1]}"]
                study.facts[fact] = "; ".join(stated[:1] if fact == "Start" else stated)
            check_litters(study)
            self._check_identities(study)
            studies.append(study)
        return studies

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

    def _find_results(self) -> Mask:
        """Return the rows of organs that were examined, once it is clear what empty ones mean."""
        table, roles, empty, select = self.table, self.roles, self.options.empty, self.read.marks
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
        bare = [names[code] for code in np.setdiff1d(study[blank], study[~blank])]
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
        return ~omitted
