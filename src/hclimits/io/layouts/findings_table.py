"""The table that `tabulate` makes: one row per study, group, organ and finding."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core.cautions import Caution
from hclimits.io.layouts.doubts import Doubts
from hclimits.io.layouts.merging import merged
from hclimits.io.tables.options import Merge, ReadingOptions
from hclimits.io.tables.table import Table

# These may differ from row to row without remark, whatever they hold.
_DESCRIPTIVE = ("study", "start", "vehicle", "group", "dose", "test article", "positive control")
_OF_ANIMALS = ("control type", "early deaths", "group size", "region", "modifiers")
# Each with the value that a history usually wants.
_NEVER_MIXED = {"control": "yes", "phase": "main", "species": None, "domain": None}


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
        if name in (*_DESCRIPTIVE, *_OF_ANIMALS, *_NEVER_MIXED):
            pooled.append(column)
    return replace(options, pool=(*options.pool, *pooled))


def merge_ungraded(
    names: list[str], past: Floats, own: Floats, merges: Sequence[Merge]
) -> tuple[list[str], Floats, list[Caution]]:
    """The grades to analyse, the matrix that gives their counts, and cautions.

    `past` and `own` are the totals of the history and the current animals, Ungraded last.
    """
    ungraded, graded = past[-1] + own[-1], (past + own)[1:-1].sum()
    # Taking most of a history for minimal would put any graded group outside it.
    if len(names) == 2 or (ungraded and not graded) or past[-1] > max(past[1:-1].sum(), 2):
        kept, adding = merged(names, [Merge("Present", tuple(names[1:]))])
        return kept, adding, [Caution("ungraded-history")] if graded else []
    kept, adding = merged(names[:-1], merges)
    cautions = [Caution.of("ungraded", grade=names[1])] if ungraded else []
    return kept, np.vstack([adding, adding[1]]), cautions
