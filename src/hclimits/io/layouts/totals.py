"""Rows that sum up other rows, and so are not groups."""

import numpy as np

from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.table import Table


def without_totals(table: Table, options: ReadingOptions) -> Table:
    """Drop the rows whose label calls them a total, a mean or the like."""
    conditions = (*options.where, *options.current_where, *options.leave_out)
    asked = {key(c.value) for c in conditions if not c.negated}
    first_filled = (table.codes != 0).argmax(axis=1)
    totals = np.zeros(len(table), dtype=bool)
    for position, column in enumerate(table.header):
        # Among the categories, a group's own total is checked against its counts later.
        if column == options.category_column:
            continue
        # 'Total tumours' can be a finding, 'SD' a strain, and 'total' the extent of a lesion.
        if column in options.by or vocabulary.names_kind(column):
            found = table.matches(column, vocabulary.TOTAL_ROW.__contains__)
        elif column == options.study or vocabulary.names_label(column) or column == "column 1":
            found = table.matches(column, vocabulary.SUMMARY_ROW.fullmatch)
        elif (first_filled == position).any():
            found = table.matches(column, vocabulary.TOTAL_LABEL.fullmatch) & (
                first_filled == position
            )
        else:
            continue
        totals |= found & ~table.matches(column, asked.__contains__)
    for row in range(len(table) - 1, 0, -1):
        if not totals[row] and not _is_foot(
            table, row, table.header[first_filled[row]], options, asked
        ):
            break
        totals[row] = True
    return table.without(totals, "totals")


def _is_foot(table: Table, row: int, column: str, options: ReadingOptions, asked: set[str]) -> bool:
    label = key(table.text(row, column))
    if column == options.category_column or label in asked:
        return False
    is_summary = label in vocabulary.FOOT_ROW or vocabulary.SUMMARY_ROW.fullmatch(label)
    return bool(is_summary and table.matches(column, label.__eq__).sum() == 1)
