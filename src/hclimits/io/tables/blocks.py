"""Names that a table writes once for a block of rows."""

from dataclasses import replace

import numpy as np

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.options import listed
from hclimits.core import vocabulary
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.table import Table


def carried_down(table: Table, options: ReadingOptions) -> Table:
    """Fill the empty cells under a name that is written once for a block of rows."""
    # In a column that marks rows, an empty cell is no mark.
    marks = {condition.column for condition in (*options.current_where, *options.leave_out)}
    marks |= {
        condition.column for condition in options.where if not condition.value or condition.negated
    }
    needed = {*options.study_columns, *options.by, *options.pool, options.size, options.order}
    needed |= {condition.column for condition in options.where} - marks
    carried: list[str] = []
    codes, starts = table.codes, np.zeros(len(table), dtype=bool)
    for place, column in enumerate(table.header):
        filled = table.codes[:, place] != 0
        if filled.all() or not filled[:1].any() or column in options.ignore:
            continue
        is_name = vocabulary.names_kind(column) or vocabulary.names_label(column)
        is_name &= column not in marks and not vocabulary.marks_time(column)
        is_counted = column in (options.category_column, options.count_column)
        is_wanted = column in needed or is_name or vocabulary.names_study(column)
        if is_counted or not is_wanted or vocabulary.names_animal(column):
            continue
        if column in (options.size, options.order):
            is_block = np.array_equal(filled, starts)
        else:
            is_block = _heads_blocks(table.codes[:, place], starts)
            # An animal without a finding has that cell empty.
            by_animal = options.category_column and not options.count_column
            is_block &= not (by_animal and vocabulary.names_finding(column))
        if is_block:
            codes = codes if carried else codes.copy()
            codes[:, place] = codes[np.maximum.accumulate(np.arange(len(table)) * filled), place]
            carried.append(repr(column))
            starts |= filled
    if not carried:
        return table
    caution = f"The names in {listed(carried)} were carried down to the empty cells below them."
    return replace(table, codes=codes).noting(caution)


def _heads_blocks(codes: Integers, outer_starts: Mask) -> bool:
    """One name left out by mistake does not make blocks, nor does a name that is written again."""
    heads = np.flatnonzero(codes)
    again = (np.diff(codes[heads]) == 0) & ~outer_starts[heads[1:]]
    long_blocks = (np.diff(heads, append=len(codes)) > 1).sum()
    return bool(not again.any() and long_blocks >= max(2, len(heads) / 3))
