"""The table that `tabulate` makes: one row per study, group, organ and finding."""

from dataclasses import replace

import numpy as np

from hclimits._utils.options import listed
from hclimits.io.layouts.doubts import Doubts
from hclimits.io.layouts.reading_options import Merge, ReadingOptions, flag
from hclimits.io.layouts.table import Table, key

UNGRADED, PRESENT = "Ungraded", "Present"
_NEEDED = ("finding", "examined", "none", "ungraded")
# These describe a group, and may differ from study to study without remark.
_DESCRIPTIVE = ("start", "group", "dose")
# Each with the value that a history usually wants.
_NEVER_MIXED = {"control": "yes", "phase": "main", "species": None}


def findings_columns(table: Table) -> list[str]:
    """The columns of counts, if this is such a table."""
    keys = [key(name) for name in table.header]
    if not set(_NEEDED) <= set(keys):
        return []
    return list(table.header[keys.index("none") : keys.index("ungraded") + 1])


def without_organ_rows(table: Table, options: ReadingOptions) -> Table:
    """Drop the rows that only say how many animals had an organ examined."""
    column = table.column("Finding", "a table of findings")
    if any(each.column == column and not each.value for each in options.where):
        return table
    return table.without(table.matches(column, "".__eq__), "no finding")


def settled(history: Table, options: ReadingOptions, doubts: Doubts) -> ReadingOptions:
    """The options with the describing columns pooled; doubts about rows that are never alike."""
    pooled = []
    for column in (c for c in history.header if c not in (*options.by, *options.pool)):
        name, values = key(column), history.values(column)[1]
        chosen = any(each.column == column and not each.negated for each in options.where)
        if name in _NEVER_MIXED and len(values) > 1 and not chosen:
            usual = (
                _NEVER_MIXED[name] or values[int(np.bincount(history.values(column)[0]).argmax())]
            )
            reason = f"The rows differ in {column!r} ({listed(values)}), and a history must not."
            doubts.add(reason, flag("where", f"{column}={usual}"))
        if name in (*_DESCRIPTIVE, *_NEVER_MIXED):
            pooled.append(column)
    return replace(options, pool=(*options.pool, *pooled))


def as_analysed(categories: list[str], has_ungraded: bool) -> Merge:
    """An endpoint with ungraded animals is present or absent; in any other, that column is idle."""
    if has_ungraded or len(categories) == 2:
        return Merge(PRESENT, tuple(categories[1:]))
    return Merge(categories[-2], tuple(categories[-2:]))
