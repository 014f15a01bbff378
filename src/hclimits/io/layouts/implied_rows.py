"""What a table leaves to be understood: repeats, totals, and rows that are absent."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.io.formats.cells import MAX_CELLS, check_cells, too_large
from hclimits.io.tables.numbers import counts
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import combinations, divides
from hclimits.io.tables.table import Table


def repeated(table: Table, options: ReadingOptions) -> Table:
    """Each row as often as its frequency says."""
    if options.frequency is None:
        return table
    times = counts(table, options.frequency, options.decimal, None).astype(int)
    check_cells(table.name, times.sum() * len(table.header), "cells once its rows are repeated")
    table = table.without(times == 0, "frequency 0")
    return table.take(np.arange(len(table)).repeat(times[times > 0]))


def with_absent_rows(table: Table, options: ReadingOptions) -> Table | None:
    """The table, with rows for each finding in the studies that examined for it and list none.

    An added row is a copy of one of its study's; `Groups.with_absent_unaffected` clears it.
    """
    studies = list(options.study_columns) or list(filter(vocabulary.names_study, table.header))[:1]
    chosen = dict.fromkeys([*options.by, *(condition.column for condition in options.where)])
    splitting = [c for c in chosen if c not in studies and divides(table, studies, c)]
    findings = list(filter(vocabulary.names_finding, splitting))
    findings = findings or [c for c in splitting if options.size and not _is_population(table, c)]
    if not (studies and findings):
        if options.absent == "zero" and not studies:
            raise InputError("--absent zero needs the column of studies. Name it with --study.")
        return None
    marked = {condition.column for condition in (*options.current_where, *options.leave_out)}
    others = [c for c in table.header if c not in (*findings, *studies)]
    context = [c for c in others if c in splitting or vocabulary.names_organ(c)]
    lots = [c for c in others if c in (*marked, *options.pool) or _is_population(table, c)]
    lots = [c for c in lots if c not in (options.category_column, options.size)]
    rows = pd.DataFrame(
        {
            "row": np.arange(len(table)),
            "unit": combinations(table, [*studies, *context, *lots])[0],
            "context": combinations(table, context)[0],
            "finding": combinations(table, findings)[0],
        }
    )
    named = (table.codes[:, [table.header.index(c) for c in findings]] != 0).all(axis=1)
    units, known = rows.drop_duplicates("unit"), rows[named].drop_duplicates(["context", "finding"])
    pairs = units["context"].value_counts().mul(known["context"].value_counts()).sum()
    if pairs * len(table.header) > MAX_CELLS:
        if options.absent == "zero":
            raise too_large(table.name, "cells once absent rows are added", MAX_CELLS)
        return None
    wanted = units.merge(known, on="context", suffixes=("", "_new"))
    present = pd.MultiIndex.from_frame(rows[["unit", "finding"]])
    absent = wanted[~pd.MultiIndex.from_frame(wanted[["unit", "finding_new"]]).isin(present)]
    if absent.empty:
        return None
    if options.absent == "zero" and options.size:
        _refuse_two_sizes(table, options, rows["unit"].to_numpy(), absent["unit"].to_numpy())
    copies = absent[["unit", "finding", "row_new"]].merge(rows, on=["unit", "finding"])
    added = table.take(copies["row"].to_numpy())
    for place in map(table.header.index, findings):
        added.codes[:, place] = table.codes[copies["row_new"].to_numpy(), place]
    codes, numbers = np.vstack([table.codes, added.codes]), np.append(table.rows, -added.rows)
    # Studies keep the order in which the file first names them.
    order = np.argsort(np.append(rows["unit"], copies["unit"]), kind="stable")
    return replace(table, codes=codes, rows=numbers).take(order)


def _is_population(table: Table, column: str) -> bool:
    """Whether the column tells which animals or organs were looked at, not what was found."""
    named = vocabulary.names_population(column)
    sexes = vocabulary.are_sexes(table.values(column)[1][:3])
    return (named or sexes) and not vocabulary.names_finding(column)


def _refuse_two_sizes(
    table: Table, options: ReadingOptions, unit: Integers, used: Integers
) -> None:
    sizes = table.values(str(options.size))[0]
    firsts = np.unique(unit, return_index=True)[1]
    differing = (sizes != sizes[firsts][unit]) & np.isin(unit, used)
    if differing.any():
        raise table.error(
            differing,
            options.size,
            "this study has several sizes, so --absent zero cannot tell how many were examined "
            "for a finding that it does not list. Add those rows, with 0.",
        )


def without_totals(table: Table, options: ReadingOptions) -> Table:
    """Drop the rows whose label calls them a total, a mean or the like."""
    asked = {key(c.value) for c in options.conditions if not c.negated}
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
        elif (starts_here := first_filled == position).any():
            found = table.matches(column, vocabulary.TOTAL_LABEL.fullmatch) & starts_here
        else:
            continue
        totals |= found & ~table.matches(column, asked.__contains__)
    for row in range(len(table) - 1, 0, -1):
        column = table.header[first_filled[row]]
        if not totals[row] and not _is_foot(table, row, column, options, asked):
            break
        totals[row] = True
    return table.without(totals, "totals")


def _is_foot(table: Table, row: int, column: str, options: ReadingOptions, asked: set[str]) -> bool:
    label = key(table.text(row, column))
    if column == options.category_column or label in asked:
        return False
    is_summary = label in vocabulary.FOOT_ROW or vocabulary.SUMMARY_ROW.fullmatch(label)
    return bool(is_summary and table.matches(column, label.__eq__).sum() == 1)
