"""Whether an unused column holds a fact that is missing, judged by its values alone."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers, Mask
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core.vocabulary import BLANK, MISSING, NO_EXAMINATION, NOT_EXAMINED, are_sexes
from hclimits.io.tables.selection import combinations, divides
from hclimits.laboratory.sources.column_roles import spell
from hclimits.laboratory.sources.control_names import NO, YES, names_control
from hclimits.laboratory.sources.doses import amount, read_dose
from hclimits.laboratory.sources.exported_animals import TIME_ROLES
from hclimits.laboratory.sources.fates import number_date, read_day, read_fate
from hclimits.laboratory.sources.lab_units import is_lab_unit
from hclimits.laboratory.sources.phase_names import MAIN, RECOVERY, names_recovery, read_phase
from hclimits.laboratory.sources.role_table import RoleTable
from hclimits.laboratory.sources.terms import name_species, read_grade
from hclimits.laboratory.sources.units import read_grams, read_percents, read_plain_number
from hclimits.laboratory.sources.weights import place_organ

_MOST_GROUPS = 12
_SPECIES = {"RAT", "MOUSE", "DOG", "RABBIT", "MONKEY", "PIG", "MINIPIG", "HAMSTER", "GUINEA PIG"}
# A long study has at least so many days, weeks or months.
_SHORTEST = 6
# No study lasts more days.
_LONGEST = 1100


def _list_values(read: RoleTable, column: str) -> list[str]:
    return [value for value in read.table.values(column)[1] if key(value) not in MISSING]


def _is_constant(read: RoleTable, column: str, owner_of: Integers) -> bool:
    """Return whether the column has one value for each owner, such as an animal."""
    index, values = read.table.values(column)
    is_filled = np.array(list(map(bool, values)))[index]
    return len(np.unique((owner_of * len(values) + index)[is_filled])) == len(
        np.unique(owner_of[is_filled])
    )


def _by_animal(
    read: RoleTable, column: str, animal_of: Integers, understand: Callable[[str], float | None]
) -> Floats | None:
    """Return each animal's number, if the column has one for each and nothing else."""
    index, texts = read.table.spellings(column)
    values = list(map(understand, texts))
    if None in values or not _is_constant(read, column, animal_of):
        return None
    found = np.full(animal_of.max() + 1, np.nan)
    np.fmax.at(found, animal_of, np.array(values)[index])
    return found


def ask_for_species(read: RoleTable) -> None:
    def could_hold(column: str) -> bool:
        return (
            len(species := set(map(name_species, _list_values(read, column)))) > 1
            and species <= _SPECIES
        )

    read.ask("Species", could_hold)


def ask_for_fates(read: RoleTable, animal_of: Integers) -> None:
    def could_hold(column: str) -> bool:
        fates = pd.Series(spell(read.table, column, lambda text: read_fate(text) or ""))
        kinds = set(fates) - {""}
        is_mixed = len(kinds) > 1 and bool(kinds & {"planned", "open"})
        return is_mixed and (fates != "").mean() > 0.9 and _is_constant(read, column, animal_of)

    read.ask("fate", could_hold)


def ask_about_animals(read: RoleTable, animal_of: Integers, pools_sexes: bool) -> None:
    """Ask for the sexes, the phases, the groups with their doses, and the species."""

    def holds_phases(column: str) -> bool:
        told = {MAIN, *read.texts("fate", read_phase), *read.texts("group", read_phase)}
        phases = set(map(read_phase, _list_values(read, column)))
        is_named = "" not in phases and bool(phases - told)
        is_hinted = RECOVERY not in told and _marks_recovery(read, column, animal_of)
        return (is_named or is_hinted) and _is_constant(read, column, animal_of)

    def holds_doses(column: str) -> bool:
        amounts = list(map(amount, _list_values(read, column)))
        is_series = 1 < len(amounts) <= _MOST_GROUPS and 0 in amounts and None not in amounts
        if "group" not in read.roles:
            # Zeros and ones are more often marks.
            return is_series and set(amounts) != {0, 1} and _is_constant(read, column, animal_of)
        owners = [read.roles[role] for role in ("study", "group", "sex") if role in read.roles]
        return is_series and len(amounts) > 2 and not divides(read.table, owners, column)

    def holds_groups(column: str) -> bool:
        values = _list_values(read, column)
        is_mixed = 0 < sum(map(names_control, values)) < len(values) <= _MOST_GROUPS
        return is_mixed and "dose" not in read.roles and _is_constant(read, column, animal_of)

    def holds_dose_units(column: str) -> bool:
        units = {read_dose(f"1 {value}").unit for value in _list_values(read, column)}
        is_mixed = "dose" in read.roles and len(units) > 1 and "" not in units
        return is_mixed and _is_constant(read, column, animal_of)

    if not pools_sexes:
        read.ask("sex", lambda column: are_sexes(_list_values(read, column)))
    ask_for_fates(read, animal_of)
    read.ask("phase", holds_phases)
    read.ask("group", holds_groups)
    read.ask("dose", holds_doses)
    read.ask("dose unit", holds_dose_units)
    ask_for_species(read)


def _marks_recovery(read: RoleTable, column: str, animal_of: Integers) -> bool:
    """Recovery animals are the fewer, and are extra ones in some groups, or end weeks later."""
    index, values = read.table.values(column)
    if len(values) != 2:
        return False
    if names_recovery(column) or {value.casefold() for value in values} in ({"t", "r"}, {"m", "r"}):
        return True
    firsts = np.unique(animal_of, return_index=True)[1]
    groups = combinations(
        read.table, filter(None, map(read.roles.get, ("study", "group", "dose")))
    )[0]
    sizes = (
        pd.crosstab(groups[firsts], index[firsts]).reindex(columns=[0, 1], fill_value=0).to_numpy()
    )
    usual, fewer = np.argsort(-sizes.sum(axis=0), kind="stable")
    is_extra = np.ptp(sizes[:, usual]) == 0 and 2 <= np.count_nonzero(sizes[:, fewer]) < len(sizes)
    times = [
        np.nan if read_plain_number(v) is not None else _read_time(v) or np.nan for v in values
    ]
    is_later = times[fewer] - times[usual] >= 14 and np.count_nonzero(sizes[:, fewer]) > 1
    return bool(is_extra or (is_later and not read.roles.keys() & TIME_ROLES))


def ask_about_results(read: RoleTable, is_lesion: Mask) -> None:
    """Ask for the grades, and for the organs that were not examined."""

    def holds_grades(column: str) -> bool:
        grades = [read_grade(value) for value in read.table.values(column)[1]]
        steps = np.array([grade.step * bool(grade.steps) if grade else -1 for grade in grades])
        step_of = steps[read.table.values(column)[0]]
        return (
            steps.min() >= 0
            and len(set(step_of[is_lesion]) - {0}) > 0
            and not step_of[~is_lesion].any()
        )

    def holds_status(column: str) -> bool:
        said = [
            value for value in _list_values(read, column) if NO_EXAMINATION.fullmatch(key(value))
        ]
        is_counted = ~read.marks(
            "finding", lambda text: text in BLANK or NOT_EXAMINED.fullmatch(text)
        )
        is_denied = read.table.matches(column, NO_EXAMINATION.fullmatch) & is_counted
        return len(_list_values(read, column)) - len(said) <= 1 and bool(is_denied.any())

    read.ask("grade", holds_grades)
    read.ask("status", holds_status)


def ask_for_days(read: RoleTable, animal_of: Integers, is_early: Mask) -> None:
    """Days of death show a final kill, which has many animals, and the early deaths before it."""

    def could_hold(column: str) -> bool:
        if (days := _by_animal(read, column, animal_of, _read_time)) is None:
            return False
        early, others = days[is_early], days[~is_early]
        if np.isnan(others).all():
            return bool(is_early.any() and (early >= _SHORTEST).all())
        kill = np.nanquantile(others, 0.9)
        start = kill - min(7, 0.05 * kill)
        at_kill = ((others >= start) & (others <= 2 * kill - start)).mean()
        if is_early.any():
            return bool(kill >= _SHORTEST and at_kill >= 0.4 and (early < start).mean() >= 0.75)
        # Without fates, only a spread of earlier days shows deaths. Cages lie evenly.
        earlier = np.unique(others[others < start], return_counts=True)[1]
        most = np.unique(others[others >= start], return_counts=True)[1].max()
        is_spread = len(earlier) >= 3 and most >= 5 * np.median(earlier)
        return bool("fate" not in read.roles and kill >= 26 and at_kill >= 0.15 and is_spread)

    if read.roles.keys() & TIME_ROLES or read.options.recovery_from is not None:
        return
    for column in filter(could_hold, read.unused):
        last = np.nanmax(np.array(list(map(_read_time, read.table.spellings(column)[1])), float))
        # A final kill at 104 may be a week or a day, and only the user knows which.
        raise read.asking(
            column,
            *(role for role in ("month", "week") if last * TIME_ROLES[role] <= _LONGEST),
            "day",
        )


def _read_time(text: str) -> float | None:
    date = number_date(text)
    return read_day(text) if date is None else date


def ask_for_litters(read: RoleTable, animal_of: Integers) -> None:
    def could_hold(column: str) -> bool:
        litters = len(read.table.values(column)[1])
        return _MOST_GROUPS // 2 <= litters <= (animal_of.max() + 1) / 2 and _is_constant(
            read, column, animal_of
        )

    read.ask("litter", could_hold)


def ask_about_weighings(read: RoleTable) -> None:
    """Ask for the sides, the kinds of test, and the marks on weights that are to be left out."""

    def holds_tests(column: str) -> bool:
        is_ratio = read.marks("unit", read_percents).astype(int)
        index, values = read.table.values(column)
        return (
            bool(is_ratio.any())
            and len(values) <= _MOST_GROUPS
            and len(set(2 * index + is_ratio)) == len(values)
        )

    def holds_sides(column: str) -> bool:
        return {"left", "right"} <= {
            place_organ("Kidney", v)[1] for v in _list_values(read, column)
        }

    read.ask("test", holds_tests)
    read.ask("side", holds_sides)
    _ask_for_marks(read)


def ask_about_assays(read: RoleTable) -> None:
    """Ask for the units, the specimens, and the marks on results that are to be left out."""

    def holds_units(column: str) -> bool:
        values = _list_values(read, column)
        return 2 * sum(map(is_lab_unit, values)) > len(values)

    def holds_specimens(column: str) -> bool:
        values = set(map(key, _list_values(read, column)))
        return "urine" in values and len(values) > 1

    if "value" in read.roles:
        read.ask("unit", holds_units)
    read.ask("specimen", holds_specimens)
    _ask_for_marks(read)


def _ask_for_marks(read: RoleTable) -> None:
    def holds_marks(column: str) -> bool:
        index, values = read.table.values(column)
        are_marks = all(key(v) in (*YES, *NO, "") or "exclu" in key(v) for v in values)
        return are_marks and len(values) == 2 and 5 * int(np.bincount(index).min()) <= len(index)

    for column in filter(
        holds_marks, () if read.roles.keys() & {"excluded", "usable"} else read.unused
    ):
        index, values = read.table.values(column)
        raise read.asking(
            column, "usable" if key(values[np.bincount(index).argmin()]) in NO else "excluded"
        )


def ask_for_units(read: RoleTable, assumed: str) -> None:
    """`assumed` is the unit of a weight that states none."""

    def could_hold(column: str) -> bool:
        sizes = {
            read_grams(value) or (read_percents(value) and -1)
            for value in _list_values(read, column)
        }
        return None not in sizes and bool(sizes - {read_grams(assumed)})

    read.ask("unit", could_hold)


def ask_for_body_weights(read: RoleTable, animal_of: Integers, grams: Floats) -> None:
    """A body outweighs its organs, in grams or kilograms, and differs from animal to animal."""
    organs = np.median(np.bincount(animal_of, np.nan_to_num(grams)))

    def could_hold(column: str) -> bool:
        bodies = _by_animal(read, column, animal_of, read_plain_number)
        if bodies is None or np.isnan(bodies).mean() > 0.5:
            return False
        distinct, usual = np.unique(bodies[~np.isnan(bodies)]), np.nanmedian(bodies)
        is_numbering = len(distinct) < 3 or (np.diff(distinct) == 1).mean() >= 0.75
        is_numbering &= not re.search(r"(?i)weight|bw|gewicht|poids|mass", column)
        is_varied = 0.005 * usual < distinct.std() < 0.4 * usual
        is_heavier = any(4 * organs < usual * unit < 5000 * organs for unit in (1, 1000))
        return bool(is_varied and is_heavier and not is_numbering)

    read.ask("body weight", could_hold)


def doubt_unnamed_groups(read: RoleTable, animal_of: Integers) -> Iterator[str]:
    """Yield a warning for each column that divides the animals, which may then be treated ones."""
    table, roles = read.table, read.roles
    strata = [roles[role] for role in ("study", "sex", "phase") if role in roles]
    loose = [roles[role] for role in ("test article", "Vehicle") if role in roles]
    for column in () if roles.keys() & {"group", "dose"} else (*read.unused, *loose):
        values = table.values(column)[1]
        is_few = 1 < len(values) <= min(_MOST_GROUPS, int(animal_of.max()))
        if is_few and divides(table, strata, column) and _is_constant(read, column, animal_of):
            if column in loose and 0 < sum(map(names_control, values)) < len(values):
                raise InputError(
                    f"{table.name}: column {column!r} ({listed(values, 6)}) seems to hold dose "
                    f"groups. Add {flag('group', column)}."
                )
            yield (
                f"Column {column!r} ({listed(values, 6)}) divides a study's animals, which are "
                f"pooled. If it is the dose group, add {flag('group', column)}."
            )
