"""Choosing rows: totals out, conditions applied, current group apart, endpoints split."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.io.tables.options import Condition, ReadingOptions
from hclimits.io.tables.table import Table

MAX_ENDPOINTS = 1_000


def selected(
    table: Table, options: ReadingOptions, of_current: bool = False
) -> tuple[Table, Table | None]:
    """The historical rows, and those of the current group if --current-where marks any."""
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows.")
    current = None
    if options.leave_out:
        table = table.without(_require_meeting(table, options.leave_out, "leave_out"), "left out")
        if not len(table):
            raise InputError(f"--leave-out marks every row of {table.name}: no history is left.")
    if options.current_where:
        marked = _require_meeting(table, options.current_where, "current_where")
        # `--where Trial=Historical` must not drop the row that `Trial=Current` marks.
        markers = {condition.column for condition in options.current_where}
        shared = [condition for condition in options.where if condition.column not in markers]
        current = table.take(marked)
        current = current.take(_require_meeting(current, shared, "where", of_current=True))
        table = table.without(marked, "current group")
        if not len(table):
            return table, current
    reason = f"not {' and '.join(map(str, options.where))}"
    return table.without(
        ~_require_meeting(table, options.where, "where", of_current), reason
    ), current


def allows(
    conditions: Iterable[Condition], value: str, spell: Callable[[str], object] = key
) -> bool:
    """Return whether a value meets the conditions on its column, whose values are alternatives."""
    matched = [
        (spell(condition.value) == spell(value), condition.negated) for condition in conditions
    ]
    wanted = [is_match for is_match, negated in matched if not negated]
    return (True, True) not in matched and (any(wanted) or not wanted)


def meeting(table: Table, conditions: Sequence[Condition]) -> Mask:
    """Return the rows that meet the conditions on every column."""
    kept = np.ones(len(table), dtype=bool)
    for column, on_column in _by_column(conditions).items():
        kept &= table.matches(column, partial(allows, on_column))
    return kept


def refuse_unmatched(table: Table, conditions: Sequence[Condition], option: str) -> None:
    """A misspelt value among several would silently change the selection."""
    for condition in conditions:
        column, values = condition.column, table.values(condition.column)[1]
        if condition.value and key(condition.value) not in map(key, values):
            near = [repr(value) for value in values if key(condition.value) in key(value)]
            hint = f" Did you mean {listed(near, 3, ' or ')}?" if near else ""
            held = listed(filter(None, values), comma="; " if "," in "".join(values) else ", ")
            raise InputError(
                f"{flag(option, str(condition))} matches no row of {table.name}.{hint} Column "
                f"{column!r} holds: {held}."
            )


def _by_column(conditions: Iterable[Condition]) -> dict[str, list[Condition]]:
    found = defaultdict(list)
    for condition in conditions:
        found[condition.column].append(condition)
    return found


def _require_meeting(
    table: Table, conditions: Sequence[Condition], option: str, of_current: bool = False
) -> Mask:
    if not of_current:
        refuse_unmatched(table, conditions, option)
    for column, on_column in _by_column(conditions).items() if option == "where" else ():
        if all(condition.value for condition in on_column) and not all(
            condition.negated for condition in on_column
        ):
            table.require_filled(
                column, f"Fill it in, or leave such rows out with {flag(option, f'{column}!=')}."
            )
    kept = meeting(table, conditions)
    if conditions and not kept.any():
        asked = " ".join(flag(option, str(condition)) for condition in conditions)
        whose = " of the current group" if of_current else ""
        raise InputError(f"No row{whose} in {table.name} meets {asked}.")
    return kept


def explain_unmet(rows: Table, conditions: Sequence[Condition]) -> str:
    """Return a sentence on why the conditions keep none of one study's rows."""
    for column, on_column in _by_column(conditions).items():
        if not meeting(rows, on_column).any():
            if len(values := rows.values(column)[1]) == 1:
                return f"Its {column} is {values[0] or 'not stated'}."
            return f"It has no row with {' or '.join(map(str, on_column))}."
    return f"It has no row with {' and '.join(map(str, conditions))}."


def combinations(table: Table, columns: Iterable[str]) -> tuple[Integers, Integers]:
    """Each row's combination of values, numbered in order of appearance, and their first rows."""
    index = np.zeros(len(table), dtype=np.intp)
    for column in columns:
        values, names = table.values(column)
        index = pd.factorize(index * len(names) + values)[0]
    return index, np.unique(index, return_index=True)[1]


def divides(table: Table, keys: Sequence[str], column: str) -> bool:
    """Whether some rows that agree in `keys` differ in `column`."""
    return len(combinations(table, [*keys, column])[1]) > len(combinations(table, keys)[1])


def endpoints(
    table: Table, by: Sequence[str], most: int = MAX_ENDPOINTS
) -> dict[tuple[str, ...], tuple[tuple[str, ...], Table]]:
    """The rows of each combination of the `by` columns, with its spelling, under its keys."""
    for column in by:
        table.require_filled(column, "Every row needs a value for --by.")
    index, firsts = combinations(table, by)
    if len(firsts) > most:
        raise InputError(f"--by gives {len(firsts):,} analyses; the limit is {most:,}.")
    columns = [table.values(column) for column in by]
    parts = np.split(np.argsort(index, kind="stable"), np.bincount(index).cumsum()[:-1])
    found = {}
    for first, rows in zip(firsts, parts, strict=False):
        spelled = tuple(names[values[first]] for values, names in columns)
        found[tuple(map(key, spelled))] = spelled, table.take(rows)
    return found
