"""Telling the current study's rows from the other studies'."""

from dataclasses import replace

import numpy as np

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.io.reader import chosen_rows
from hclimits.io.tables import options as parse
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import selected
from hclimits.io.tables.table import Table
from hclimits.laboratory.endpoints.matching import study_names
from hclimits.laboratory.endpoints.roles import Roles


def choose_rows(
    table: Table, options: ReadingOptions, roles: Roles
) -> tuple[Table, Table, Table | None]:
    """The other studies, the current study, and rows that the history lacks."""
    if not options.current_where:
        only = chosen_rows(table, options)[0]
        _require_one_study(only, roles)
        return only.take(np.zeros(0, dtype=int)), only, None
    marked = selected(table, ReadingOptions(current_where=options.current_where))[1]
    assert marked is not None
    # What describes the whole current study chooses its history, and must not remove the study.
    narrowing = tuple(
        each
        for each in options.where
        if each.column not in (*roles.by, roles.group, roles.marker)
        and len(list(filter(None, marked.values(each.column)[1]))) <= 1
    )
    # A group that only the current study has would be taken for a misspelling in the history.
    marks = {each.column for each in options.current_where}
    on_groups = tuple(c for c in options.where if c.column == roles.group and c.column not in marks)
    table = selected(table, ReadingOptions(where=on_groups))[0]
    shared = tuple(each for each in options.where if each not in (*narrowing, *on_groups))
    pool = (*options.pool, *(each.column for each in narrowing if each.column not in roles.studies))
    history, current, absent = chosen_rows(table, replace(options, where=shared, pool=pool))
    if current is None or not len(current):
        raise InputError("--where leaves no row of the current study.")
    if not len(history):
        return history, current, None
    for each in (each for each in narrowing if not each.negated):
        if key(each.value) not in map(key, history.values(each.column)[1]):
            raise InputError(
                f"No historical study has {each}. They have: "
                f"{listed(history.values(each.column)[1])}."
            )
    kept = tuple(each for each in narrowing if _occurs(each, history, current))
    history = selected(history, ReadingOptions(where=kept))[0]
    for column in roles.studies:
        history.require_filled(column, "Every row needs its study.")
    if roles.studies:
        index, names = study_names(history, roles)
        own = set(map(key, study_names(current, roles)[1]))
        is_own = np.array([key(name) in own for name in names], dtype=bool)[index]
        history = history.without(is_own, "other rows of the current study")
    if roles.marker and "" not in roles.controls:
        history.require_filled(roles.marker, "If an empty cell means control, add --control ''.")
    return history, current, absent


def _require_one_study(table: Table, roles: Roles) -> None:
    names = study_names(table, roles)[1]
    if roles.studies and len(names) > 1:
        example = flag("current_where", f"{roles.studies[0]}={table.text(-1, roles.studies[0])}")
        raise InputError(
            f"{table.name} holds {len(names)} studies ({listed(names)}). Name the study to "
            f"review, as in {example}."
        )
    if not roles.studies and roles.group is None:
        raise InputError("Name the study to review, as in --current-where Study=S2.")


def _occurs(condition: parse.Condition, history: Table, current: Table) -> bool:
    """False for a condition that only bars the current study from its own history."""
    past, own = (map(key, table.values(condition.column)[1]) for table in (history, current))
    return key(condition.value) in past or key(condition.value) not in own


def name_study(current: Table, roles: Roles, options: ReadingOptions) -> str:
    names = list(filter(None, study_names(current, roles)[1])) if roles.studies else []
    if len(names) > 1:
        raise InputError(
            f"--current-where marks {len(names)} studies ({listed(names)}). Review one at a time."
        )
    return names[0] if names else " and ".join(map(str, options.current_where)) or current.name
