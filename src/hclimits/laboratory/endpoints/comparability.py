"""Checking that a study and its history belong together."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from hclimits._utils.display import counted
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import direction, is_unaffected
from hclimits.io.tables.table import Table
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.endpoints.roles import Roles, study_names
from hclimits.laboratory.sources.control_names import is_zero
from hclimits.laboratory.sources.doses import duration_in_days, duration_in_words
from hclimits.laboratory.sources.phase_names import names_recovery
from hclimits.laboratory.sources.sexes import list_stray_sexes
from hclimits.laboratory.sources.terms import name_species

# Studies of 28 and of 30 days are both four-week studies.
_SAME_DURATION = 1.15
_GAVAGE = {"gavage", "oral gavage", "intragastric"}
_LESION = re.compile(r"(oma|osis|itis|plasia|trophy|om|plasie)s?$")


def refuse_unfit_history(history: Table, roles: Roles) -> None:
    if not len(history):
        emptied = f"No historical control of {history.name} is left ({history.left_out[-1][0]})."
        raise InputError(f"{emptied} Check --where, --years, --until and --control.")
    column = roles.facts.get("Species")
    stated = history.values(column)[1] if column and column not in roles.by else []
    if len(species := sorted(set(map(name_species, stated)) - {""})) > 1:
        remedy = flag("where", f"{column}={max(stated)}")
        raise InputError(f"A history must be of one species, not {listed(species)}: add {remedy}.")


def without_other_species(history: Table, current: Table, roles: Roles) -> Table:
    """Return the history, or an empty one if none of it can be of this study's species."""
    for column in (c for c in roles.matched if key(c) == "species"):
        current_species = set(map(name_species, current.values(column)[1])) - {""}
        if current_species and (current_species | {""}).isdisjoint(
            map(name_species, history.values(column)[1])
        ):
            return history.without(np.ones(len(history), dtype=bool), "another species")
    return history


def differences(history: Table, current: Table, roles: Roles) -> Iterator[str]:
    study, names = study_names(history, roles)
    for column in roles.matched:
        stated = list(filter(None, current.values(column)[1]))
        index, values = history.values(column)
        others = [
            f"{duration_in_words(value)} "
            f"({counted(len(np.unique(study[index == place])), 'study', 'studies')})"
            for place, value in enumerate(values)
            if value
            and stated
            and not any(is_same_fact(value, current_fact) for current_fact in stated)
        ]
        if not others:
            continue
        shown = listed(map(duration_in_words, stated))
        problem = f"{column} is {shown} in this study, but {listed(others)}"
        problem += f" in the history of {len(names)}."
        if key(column) == "species":
            remedy = flag("where", f"{column}={stated[0]}")
            raise InputError(f"{problem} A history must be of the same species: add {remedy}.")
        yield problem


def without_controls(others: Table, roles: Roles) -> Iterator[str]:
    """Yield a warning about historical studies that have no control group.

    Such a study has often only called its control something else.
    """
    if not roles.studies or roles.group is None:
        return
    index, names = study_names(others, roles)
    lacking = [
        f"{names[study]} ({listed(others.take(index == study).values(roles.group)[1], 4)})"
        for study in np.setdiff1d(index, index[roles.are_controls(others)])
    ]
    if lacking:
        yield (
            f"These studies have no control group, and are not in the history: {listed(lacking)}. "
            "If one of those groups is a control, add --control with its name."
        )


def is_same_fact(value: str, other: str) -> bool:
    if {key(value), key(other)} <= _GAVAGE or name_species(value) == name_species(other):
        return True
    days = sorted(filter(None, map(duration_in_days, (value, other))))
    return days[1] <= _SAME_DURATION * days[0] if len(days) == 2 else key(value) == key(other)


def refuse_dosed_controls(history: Table, roles: Roles) -> None:
    """Refuse a history whose control groups may have been dosed.

    Group 2 may be a second control in one study and the low dose in the next.
    """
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
    """Refuse categories whose order is unclear, where the user has not put them in order."""
    for names in dict.fromkeys(endpoint.categories for endpoint in endpoints):
        if direction(names) != "unknown":
            continue
        if len(lesions := [name for name in names if _LESION.search(name.casefold())]) > 1:
            raise InputError(
                f"The columns {listed(lesions)} seem to be findings, and not grades of one. Give "
                "each finding its own rows, or if they are grades, list them with --categories."
            )
        alike = [endpoint for endpoint in endpoints if endpoint.categories == names]
        controls = [endpoint.current[group] for endpoint in alike for group in endpoint.controls]
        totals = np.vstack([endpoint.history for endpoint in alike]).sum(axis=0)
        if not totals.any():
            totals = np.vstack([totals, *controls]).sum(axis=0)
        if totals.argmax() and not is_unaffected(names[0]):
            raise InputError(
                f"The names ({listed(names)}) do not show which animals are unaffected. List the "
                "grades from unaffected to worst with --categories."
            )
