"""A pathology system's export: one row per animal, organ and finding."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.core.grade_names import is_unaffected, words
from hclimits.io.layouts import vocabulary
from hclimits.io.layouts.implied_rows import carried_down
from hclimits.io.layouts.numbers import numbers, refuse_failed
from hclimits.io.layouts.opening import Opened
from hclimits.io.layouts.reading_options import Condition, ReadingOptions, flag
from hclimits.io.layouts.selection import combinations, selected
from hclimits.io.layouts.table import Table, key
from hclimits.laboratory.findings.controls import (
    is_positive_control,
    is_zero,
    names_control,
    names_recovery,
    names_treatment,
)
from hclimits.laboratory.findings.export_columns import FACT_NAMES, role_columns, start_dates
from hclimits.laboratory.findings.study import Animal, Lot, Result, Study
from hclimits.laboratory.findings.terms import plain_term

# Necropsies of one phase lie within a few days.
_DAYS_APART = 10
_MOST_GROUPS = 12
_YES = ("yes", "y", "true", "1", "x", "ja")


@dataclass(frozen=True)
class ExportOptions:
    """`columns` are those that the user named, by role."""

    columns: Mapping[str, str] = field(default_factory=dict)
    where: tuple[Condition, ...] = ()
    control: tuple[str, ...] = ()
    recovery_from: int | None = None
    empty: str | None = None


def export_studies(opened: Opened, options: ExportOptions) -> Iterator[Study]:
    table = opened.table
    roles = role_columns(table, options.columns, options.recovery_from is not None)
    where = tuple(each for each in options.where if table.has(each.column))
    reading = ReadingOptions(where=where, study=roles["study"], category_column=roles["finding"])
    reading = reading.spelled_as_in(table)
    table = selected(carried_down(table, reading), reading)[0]
    for role, column in roles.items():
        refuse_failed(table, column)
        if role in ("study", "animal", "group", "dose", "sex"):
            table.require_filled(column, f"Every row needs its {role}.")
    export = _Export(table, roles, options)
    studies = list(export.studies())
    if not any(not result.finding for study in studies for result in study.results):
        raise InputError(
            f"{table.name} lists only affected animals, so it cannot say how many were examined. "
            "Export it again with the unremarkable organs. If an empty result means unaffected, "
            "add --empty zero; if another word does, write Normal in its place."
        )
    for study in studies:
        digest = f"; SHA-256 {opened.sha256}" if opened.sha256 else ""
        study.note("Source", f"{table.name}{digest}")
        if not study.results:
            study.left_out("its rows hold no results")
        elif all(result.finding for result in study.results):
            study.left_out("it lists only affected animals, so the number examined is unknown")
    # What holds for the whole file is said once.
    studies[0].entries[:0] = export.whole.entries
    yield from studies


class _Export:
    def __init__(self, table: Table, roles: dict[str, str], options: ExportOptions) -> None:
        self.table, self.roles, self.options = table, roles, options
        self.whole = Study(table.name, table.name)
        used = ", ".join(f"{role} {column!r}" for role, column in roles.items())
        self.whole.note("Columns", f"Taken as: {used}.")
        for why, rows in table.left_out:
            self.whole.note("Rows left out", f"{why[0].upper()}{why[1:]}.", len(rows))
        for caution in table.cautions:
            self.whole.warn("Columns", caution)
        if "grade" not in roles:
            self.whole.warn("Columns", "No column holds grades. If one does, name it with --grade.")

    def column(self, role: str, change: Callable[[str], str] = str) -> list[str]:
        if role not in self.roles:
            return [""] * len(self.table)
        index, texts = self.table.values(self.roles[role])
        return list(np.array([change(text) for text in texts], dtype=object)[index])

    def studies(self) -> Iterator[Study]:
        names, lots, animals = self.column("study"), self._lots(), self.column("animal")
        studies = {name: Study(name, self.table.name) for name in dict.fromkeys(names)}
        findings, skipped = self._findings(), Counter[str]()
        numbered = [int(text) if text.isdecimal() else None for text in self.column("number", key)]
        rest = self.column("organ"), findings, self.column("grade"), numbered, self.column("death")
        for name, lot, animal, organ, finding, grade, number, fate in zip(
            names, lots, animals, *rest, strict=True
        ):
            # Some laboratories number the animals anew in each group or sex.
            study, own = studies[name], f"{animal} ({' '.join(filter(None, lot))})"
            if own not in study.animals:
                planned = not fate or bool(set(words(fate)) & {"terminal", "scheduled", "recovery"})
                study.animals[own] = Animal(lot, "" if planned else fate.lower())
            if finding is None:
                skipped[name] += 1
            else:
                study.results.append(Result(own, organ, finding, grade, number))
        for name, rows in skipped.items():
            studies[name].note("Rows left out", "Not counted as examined: no result.", rows)
        for fact in (fact for fact in FACT_NAMES if fact in self.roles):
            values = self.column(fact, str.upper)
            values = start_dates(self.table, self.roles[fact]) if fact == "Start" else values
            for name, value in sorted(set(zip(names, values, strict=True)), reverse=True):
                before = studies[name].facts.get(fact, "")
                if fact == "Species" and value and before:
                    raise studies[name].error(f"It has several species ({value}, {before}).")
                studies[name].facts[fact] = value or before
        self._doubt_unnamed_lots(names)
        return iter(studies.values())

    def _findings(self) -> list[str | None]:
        """Empty for an unaffected organ, and None for one that was not examined."""
        table, roles, empty = self.table, self.roles, self.options.empty
        column = roles["finding"]
        nothing = np.zeros(len(table), dtype=bool)
        graded = (
            ~table.matches(roles["grade"], vocabulary.MISSING.__contains__)
            if "grade" in roles
            else nothing
        )
        lowest = (
            table.matches(roles["grade"], is_unaffected) & graded if "grade" in roles else nothing
        )
        unexamined = table.matches(column, vocabulary.NOT_EXAMINED.fullmatch) & ~graded
        unexamined |= table.matches(column, (vocabulary.MISSING - vocabulary.BLANK).__contains__)
        for role in ("status", "grade"):
            if role in roles:
                unexamined |= table.matches(roles[role], vocabulary.NOT_EXAMINED.fullmatch)
        blank = table.matches(column, vocabulary.BLANK.__contains__) & ~unexamined & ~lowest
        if (blank & graded).any():
            raise table.error(
                blank & graded, column, "there is a grade but no finding. Fill it in."
            )
        study, names = table.values(roles["study"])
        bare = [names[each] for each in np.setdiff1d(study[blank], study[~blank])]
        no_result = f"{listed(bare)} {'has' if len(bare) == 1 else 'have'} no result at all"
        if bare and empty == "zero":
            self.whole.warn(
                "Empty results", f"{no_result}. Every animal there counts as unaffected."
            )
        if blank.any() and empty is None:
            raise table.error(
                blank,
                column,
                "the result is empty, which is not the same as unaffected. If such organs were not "
                "examined, add --empty skip. If they were, and showed nothing, add --empty zero."
                + f" {no_result}, which speaks for skip."
                * bool(bare),
            )
        unexamined |= blank & (empty == "skip")
        table.take(~unexamined).require_filled(roles["organ"], "Every result needs its organ.")
        findings = np.array(self.column("finding"), dtype=object)
        findings[table.matches(column, vocabulary.NO_FINDING.fullmatch) | blank | lowest] = ""
        findings[unexamined] = None
        return list(findings)

    def _lots(self) -> list[Lot]:
        named = {role: self.column(role, plain_term) for role in ("group", "dose")}
        if "dose" in self.roles and "group" not in self.roles:
            lacking = self.table.matches(self.roles["dose"], vocabulary.MISSING.__contains__)
            if lacking.any() and not lacking.all() and "control" not in self.roles:
                problem = (
                    "there is no dose, so it is unknown whether this is a control. Fill it in."
                )
                raise self.table.error(lacking, self.roles["dose"], problem)
        sexes = self.column("sex", lambda text: vocabulary.sex_of(text) or text.upper())
        rows = list(
            zip(*named.values(), self.column("control"), self._phases(), sexes, strict=True)
        )
        kinds = {row[:3] for row in rows}
        controls = self._controls(kinds)
        lots = {
            row: Lot(
                row[0] or row[1] or None,
                row[1] or None,
                controls[row[:3]],
                row[3] or None,
                row[4] or None,
            )
            for row in set(rows)
        }
        return [lots[row] for row in rows]

    def _controls(self, kinds: set[tuple[str, str, str]]) -> dict[tuple[str, str, str], str | None]:
        values = sorted({text for kind in kinds for text in kind[:2] if text})
        asked = {key(value) for value in self.options.control}
        if unknown := asked - set(map(key, values)):
            hint = f"The groups are: {listed(values)}." if values else "Add --group COL."
            raise InputError(f"{flag('control', min(unknown))} matches no group. {hint}")

        def is_control(group: str, dose: str, marked: str) -> bool:
            if asked or marked:
                return bool({key(group), key(dose)} & asked) if asked else key(marked) in _YES
            if is_positive_control(group, dose):
                return False
            zero = is_zero(dose)
            return (names_control(group or dose) or bool(is_zero(group))) if zero is None else zero

        found = {kind: is_control(*kind) for kind in kinds}
        if any(found.values()):
            return {kind: "yes" if control else "no" for kind, control in found.items()}
        if len(kinds) > 1:
            raise InputError(
                f"{self.table.name}: none of the groups ({listed(values)}) is clearly a control. "
                f"Name it, as with {flag('control', values[0] if values else 'VALUE')}."
            )
        return {kind: self._sole_group(*kind) for kind in kinds}

    def _sole_group(self, group: str, dose: str, marked: str) -> str | None:
        """An export with one group is a history of controls, unless it shows a treatment."""
        if marked or is_zero(dose) is False or names_treatment(f"{group} {dose}"):
            return "no"
        if not (group or dose):
            return None
        self.whole.warn(
            "Controls",
            f"All animals are in one group, {group or dose!r}, and are taken for controls. If "
            "they were treated, give an export that holds the controls too.",
        )
        return "yes"

    def _phases(self) -> list[str]:
        table, roles, first_day = self.table, self.roles, self.options.recovery_from
        if first_day is not None:
            days = numbers(table, roles["phase"], None)
            if np.isnan(days).any():
                raise table.error(
                    np.isnan(days), roles["phase"], "--recovery-from needs a day here."
                )
            return ["recovery" if day >= first_day else "main" for day in days.tolist()]
        if "phase" not in roles:
            phases = self.column("group", lambda text: "recovery" * names_recovery(text))
            return [phase or "main" for phase in phases] if any(phases) else phases
        table.require_filled(roles["phase"], "Every row needs its phase.")
        if all(text.isdigit() for text in table.values(roles["phase"])[1]):
            raise InputError(f"{roles['phase']!r} holds numbers. Add --recovery-from and a number.")
        return self.column("phase", _phase)

    def _doubt_unnamed_lots(self, names: list[str]) -> None:
        """Warn of treated or recovery animals that would be pooled with the rest."""
        table, roles = self.table, self.roles
        if "day" in roles and "phase" not in roles:
            days: dict[str, set[float]] = defaultdict(set)
            for name, day in zip(
                names, numbers(table, roles["day"], None, strict=False).tolist(), strict=True
            ):
                days[name] |= set() if np.isnan(day) else {day}
            late = [
                later
                for each in map(sorted, days.values())
                for earlier, later in pairwise(each)
                if later - earlier >= _DAYS_APART
            ]
            if late:
                self.whole.warn(
                    "Phases",
                    f"In some studies, animals were examined weeks apart ({roles['day']}), and are "
                    "counted together. If the later ones are recovery animals, add "
                    f"{flag('phase', roles['day'])} --recovery-from {min(late):.0f}.",
                )
        if "group" in roles or "dose" in roles:
            return
        whole = [roles["study"], *(roles[role] for role in ("sex", "phase") if role in roles)]
        animals = [*whole, roles["animal"]]
        lots, each = (len(combinations(table, columns)[1]) for columns in (whole, animals))
        chosen = {key(condition.column) for condition in self.options.where}
        for column in (c for c in table.header if c not in roles.values() and key(c) not in chosen):
            values = table.values(column)[1]
            if not 1 < len(values) <= _MOST_GROUPS:
                continue
            divided = [len(combinations(table, [*by, column])[1]) for by in (whole, animals)]
            if lots < divided[0] < divided[1] == each:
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


def _phase(text: str) -> str:
    if names_recovery(text) or key(text) in ("r", "rec"):
        return "recovery"
    is_main = set(words(text)) & {
        "main",
        "terminal",
        "treatment",
        "dosing",
        "core",
        "haupt",
        "hauptgruppe",
        "m",
        "t",
    }
    return "main" if is_main else text.lower()
