"""What an export's rows say of their animals: sex, group, phase, fate and day of death."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import InputError
from hclimits._utils.text import key
from hclimits.core.vocabulary import MISSING
from hclimits.io.tables.selection import combinations
from hclimits.laboratory.sources.column_roles import read_fact
from hclimits.laboratory.sources.control_names import NO, YES
from hclimits.laboratory.sources.fates import number_date, read_day, read_fate
from hclimits.laboratory.sources.phase_names import MAIN, RECOVERY, names_recovery, read_phase
from hclimits.laboratory.sources.role_table import RoleTable
from hclimits.laboratory.sources.sexes import read_sexes
from hclimits.laboratory.sources.study import Animal, StatedGroup
from hclimits.laboratory.sources.terms import plain_term

# No study lasts so long, so a larger number is one of Excel's dates.
_LAST_DAY = 20_000
# The roles that say when an animal ended, each with the days in its unit.
TIME_ROLES = {"day": 1, "week": 7, "month": 30.4}


def read_groups(read: RoleTable) -> list[StatedGroup]:
    """Return each row's group. A dose takes its unit from the column of units."""
    if "dose" in read.roles and not read.roles.keys() & {"group", "control"}:
        lacking = read.marks("dose", MISSING.__contains__)
        if lacking.any() and not lacking.all():
            problem = "there is no dose, so it is unknown whether this is a control. Fill it in."
            raise read.table.error(lacking, read.roles["dose"], problem)
    roles = ("group", "dose", "dose unit", "test article", "control type", "control", "schedule")
    index, firsts = combinations(read.table, [read.roles[r] for r in roles if r in read.roles])
    groups = []
    for label, dose, unit, article, kind, mark, schedule in zip(
        *(read.texts(role, plain_term)[firsts] for role in roles), strict=True
    ):
        if dose[-1:].isdigit() and key(unit) not in MISSING:
            dose = f"{dose} {unit}"
        groups.append(StatedGroup(label or dose, dose, article, "", kind, mark, schedule=schedule))
    return [groups[place] for place in index.tolist()]


def read_row_sexes(read: RoleTable) -> tuple[list[str], list[int]]:
    """Return each row's sex, and the rows in which only a misspelling or other rows told it."""
    written = read.texts("sex").tolist()
    if "sex" not in read.roles:
        return written, []
    named = [
        read.roles[role] for role in ("study", "animal", "group", "dose") if role in read.roles
    ]
    sexes, doubtful = read_sexes(written, combinations(read.table, named)[0].tolist())
    is_unknown = np.zeros(len(sexes), dtype=bool)
    is_unknown[[row for row in doubtful if sexes[row] not in ("M", "F", "U", "UNKNOWN")]] = True
    read.refuse("sex", is_unknown, "M, F, or U if it is unknown")
    return sexes, doubtful


def read_phases(read: RoleTable) -> list[str]:
    table, column, first_day = read.table, read.roles.get("phase"), read.options.recovery_from
    if first_day is not None and (column or read.roles.keys() & TIME_ROLES):
        days = read_days(read)
        if np.isnan(days).any():
            raise table.error(np.isnan(days), column, "--recovery-from needs a day here.")
        return [RECOVERY if day >= first_day else MAIN for day in days.tolist()]
    if column:
        table.require_filled(column, "Every row needs its phase.")
        if all(text.isdigit() for text in table.values(column)[1]):
            raise InputError(f"{column!r} holds numbers. Add --recovery-from and a number.")
        if names_recovery(column) and read.marks("phase", (*YES, *NO).__contains__).all():
            return [
                RECOVERY if is_late else MAIN for is_late in read.marks("phase", YES.__contains__)
            ]
    return list(read.texts("phase"))


def read_days(read: RoleTable) -> Floats:
    """Return each row's day of study, from days, weeks, or dates beside the study's start."""
    by_phase = read.options.recovery_from is not None and "phase" in read.roles
    role = "phase" if by_phase else next(filter(read.roles.__contains__, TIME_ROLES), "day")
    # A heading such as 'Weeks on test' overrules the role.
    words = f"{read.roles.get(role, '')} {role}".casefold()
    unit = next((days for name, days in TIME_ROLES.items() if days > 1 and name in words), 1)
    if (is_date := read.marks(role, number_date)).any():
        column, date_format = read.roles[role], read.options.date_format
        texts = read.texts(role)
        texts[is_date] = read_fact(read.table.take(is_date), "Start", column, date_format)
        index, distinct = pd.factorize(texts)
        read.table = read.table.with_texts(column, index, list(distinct))

    def understand(text: str) -> float | None:
        return number_date(text) or read_day(text, unit)

    days = read.read(role, understand, "a day of the study, such as 365").astype(float)
    if (is_date := days > _LAST_DAY).any():
        starts = read.read_facts().get("Start", [""] * len(days))
        first = np.array([number_date(start) or np.nan for start in starts])
        if (undated := is_date & np.isnan(first)).any():
            problem = (
                "this is a date, and no day of the study. Give the days, or the first day of "
                "dosing in a column Start, as in 2024-03-01."
            )
            raise read.table.error(undated, read.roles[role], problem)
        days = np.where(is_date, days - first + 1, days)
    return days


def add_fates(read: RoleTable, animals: Sequence[Animal], animal_of: Integers) -> None:
    """Give the animals what the rows say of their ends. They may know it from another table."""
    fates = zip(animal_of.tolist(), read.texts("fate"), strict=True)
    for place, fate in (pair for pair in dict.fromkeys(fates) if key(pair[1]) not in MISSING):
        animal, meaning = animals[place], (read_fate(fate), read_phase(fate))
        if animal.fate and (read_fate(animal.fate), read_phase(animal.fate)) != meaning:
            problem = f"animal {animal.name} has two dispositions, {animal.fate!r} and {fate!r}."
            raise read.table.error(animal_of == place, read.roles["fate"], problem)
        animal.fate = animal.fate or fate
    for place in np.unique(animal_of[read.marks("unscheduled", YES.__contains__)]).tolist():
        animals[place].is_unscheduled = True
    for place, cause in dict.fromkeys(zip(animal_of.tolist(), read.texts("cause"), strict=True)):
        animals[place].cause = animals[place].cause or cause
    days = np.full(len(animals), np.nan)
    np.fmax.at(days, animal_of, read_days(read))
    for animal, day in zip(animals, days.tolist(), strict=True):
        animal.day = day if np.isnan(animal.day) else animal.day
