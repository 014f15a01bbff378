"""Refusing tables in which a history would hold what it must not, or be counted upside down."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits.core import vocabulary
from hclimits.core.grade_names import direction, is_unaffected
from hclimits.io.tables.table import Table
from hclimits.laboratory.endpoints.choosing import study_names
from hclimits.laboratory.endpoints.current_study import StudyEndpoint
from hclimits.laboratory.endpoints.roles import Roles
from hclimits.laboratory.findings.controls import is_zero
from hclimits.laboratory.findings.phases import names_recovery
from hclimits.laboratory.findings.sexes import list_stray_sexes

_LESION = re.compile(r"(oma|osis|itis|plasia|trophy|om|plasie)s?$")


def refuse_dosed_controls(history: Table, roles: Roles) -> None:
    """Group 2 may be a second control in one study and the low dose in the next."""
    if roles.dose is None or roles.group is None or roles.marker != roles.group:
        return
    dosed = history.matches(roles.dose, lambda dose: is_zero(dose) is False)
    if dosed.any():
        row, (index, names) = int(dosed.argmax()), study_names(history, roles)
        raise InputError(
            f"Group {history.text(row, roles.group)!r} of {names[index[row]]} is named as a "
            f"control, but has a dose of {history.text(row, roles.dose)}. Go by the dose, with "
            f"{flag('group', roles.dose)} --control 0, or if it is a control, add "
            f"{flag('ignore', roles.dose)}."
        )


def refuse_mixed_phases(table: Table, roles: Roles) -> None:
    if roles.group is None or roles.phase:
        return
    groups = table.values(roles.group)[1]
    late = list(filter(names_recovery, groups))
    if 0 < len(late) < len(groups):
        without = " ".join(flag("where", f"{roles.group}!={name}") for name in late)
        raise InputError(
            f"The recovery groups ({listed(late)}) need a history of their own. Give the table a "
            f"column Phase, with main or recovery, or review the main phase alone with {without}."
        )


def refuse_split_sexes(table: Table, roles: Roles) -> None:
    for column in roles.by:
        values = table.values(column)[1]
        sexes = list(map(vocabulary.sex_of, values))
        # F0 and F1 are generations.
        if all(sexes) and len(set(sexes)) < len(sexes) and not re.search(r"\d", "".join(values)):
            raise InputError(
                f"Column {column!r} spells one sex in two ways ({listed(values)}), which would "
                "split its history. Spell each in one way."
            )


def doubt_stray_sexes(table: Table, roles: Roles) -> Iterator[str]:
    if roles.sex:
        index, values = table.values(roles.sex)
        for stray in list_stray_sexes([values[place] for place in index]):
            studies = study_names(table.take(index == values.index(stray)), roles)[1]
            yield (
                f"{roles.sex} is {stray!r} in {listed(studies, 6)}, and those animals are counted "
                "apart from both sexes. If it is mistyped, correct it."
            )


def refuse_unclear_grades(endpoints: Sequence[StudyEndpoint]) -> None:
    """For categories that the user has not put in order."""
    for names in dict.fromkeys(each.categories for each in endpoints):
        if direction(names) != "unknown":
            continue
        if len(lesions := [name for name in names if _LESION.search(name.casefold())]) > 1:
            raise InputError(
                f"The columns {listed(lesions)} seem to be findings, and not grades of one. Give "
                "each finding its own rows, or if they are grades, list them with --categories."
            )
        alike = [each for each in endpoints if each.categories == names]
        controls = [each.current[group] for each in alike for group in each.controls]
        totals = np.vstack([each.history for each in alike]).sum(axis=0)
        if not totals.any():
            totals = np.vstack([totals, *controls]).sum(axis=0)
        if totals.argmax() and not is_unaffected(names[0]):
            raise InputError(
                f"The names ({listed(names)}) do not show which animals are unaffected. List the "
                "grades from unaffected to worst with --categories."
            )
