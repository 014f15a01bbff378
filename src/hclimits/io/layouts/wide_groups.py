"""Tables with one row per group."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits._utils.shell import flag
from hclimits.core import vocabulary
from hclimits.io.layouts import stated_sizes
from hclimits.io.layouts.groups import Groups
from hclimits.io.tables.dates import order_values
from hclimits.io.tables.numbers import counts, looks_like_number, numbers
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import combinations
from hclimits.io.tables.table import Table


def label_column(table: Table, options: ReadingOptions, counted: list[str]) -> str | None:
    """The column that names the groups: a study column, else any that tells the rows apart."""
    if options.study:
        return options.study
    skipped = {*counted, *options.ignore, *options.by, options.size}
    free = [column for column in table.header if column not in skipped]
    varied = [column for column in free if 2 * len(table.spellings(column)[1]) > len(table)]
    worded = [c for c in varied[:1] if not all(map(looks_like_number, table.spellings(c)[1]))]
    named = [*filter(vocabulary.names_study, varied), *filter(vocabulary.names_label, varied)]
    return next(iter(sorted([*named, *worded], key=vocabulary.names_time)), None)


def without_unlabelled_total(table: Table, options: ReadingOptions, columns: list[str]) -> Table:
    """Deal with a last row that is the sum of those above it."""
    if not columns:
        return table
    values = np.column_stack([numbers(table, c, options.decimal, strict=False) for c in columns])
    values = np.nan_to_num(values)
    if not values[-1].any() or (values[-1] != values[:-1].sum(axis=0)).any():
        return table
    last, label = len(table) - 1, label_column(table, options, columns)
    if label and not table.text(last, label):
        return table.without(np.arange(len(table)) == last, "totals")
    if len(table) > 3 and values[-1].sum() > 10:
        raise table.error(
            last,
            None,
            "the counts are the sums of the rows above. If this is a totals row, delete it or "
            "label it Total. If it is a group, move it up.",
        )
    return table


def wide_groups(table: Table, options: ReadingOptions, columns: list[str]) -> Groups:
    stated_sizes.refuse_named_percentages(table, options, columns)
    _refuse_overlong_rows(table, options, columns)
    values = np.column_stack([counts(table, c, options.decimal, options.empty) for c in columns])
    skipped = np.isnan(values).any(axis=1)
    table, values = table.without(skipped, "empty cells"), values[~skipped]
    label = label_column(table, options, columns)
    naming = [label, *options.study_parts] if label else []
    labels = [
        " ".join(table.text(row, column) for column in naming).strip() or f"row {number}"
        for row, number in enumerate(table.rows)
    ]
    groups = Groups(table, np.arange(len(table)), values, columns, labels)
    if options.size:
        table.require_filled(options.size, "Every group needs its size.")
        groups = groups.with_remainder(
            counts(table, options.size, options.decimal, "zero"), options
        )
    groups = stated_sizes.with_stated_sizes(groups, groups.firsts, columns, options)
    sums = groups.counts.sum(axis=1)
    totals = {
        column: numbers(table, column, options.decimal, strict=False)
        for column in table.header
        if vocabulary.names_size(column) and column not in (*columns, *options.columns())
    }
    cautions = list(_check_totals(groups, options, columns, totals))
    stated = options.size or stated_sizes.is_annotated(table, columns)
    if not stated and not any(np.array_equal(total, sums) for total in totals.values()):
        cautions += stated_sizes.check_sums_of_100(table, options, values)
    if label and vocabulary.names_study(label) and not options.frequency:
        cautions += _repeated_rows(table, label)
    order = None
    if options.order:
        order = order_values(table, options.order, options.date_format, options.decimal)
    return replace(groups, order=order, cautions=tuple(cautions))


def _repeated_rows(table: Table, label: str) -> Iterator[str]:
    if len(table.spellings(label)[1]) < len(table):
        index, firsts = combinations(table, table.header)
        for row in np.flatnonzero(firsts[index] != np.arange(len(table)))[:1].tolist():
            earlier = table.rows[firsts[index[row]]]
            yield f"{table.place(row)} repeats row {earlier} exactly. Both count as groups."


def _refuse_overlong_rows(table: Table, options: ReadingOptions, columns: list[str]) -> None:
    """A number beyond the header's end means that a stray delimiter has shifted the row."""
    last = table.header[-1]
    if last.startswith("column ") and last not in (*columns, *options.columns()):
        shifted = table.matches(last, looks_like_number)
        if shifted.any():
            raise table.error(
                shifted,
                None,
                "there are more cells than the header has names, so the counts may have shifted. "
                f"Correct the row, or add {flag('ignore', last)}.",
            )


def _check_totals(
    groups: Groups, options: ReadingOptions, columns: list[str], totals: dict[str, Floats]
) -> Iterator[str]:
    """Stop at a total that disagrees with its row; caution where animals may be missing."""
    table, sizes = groups.table, groups.counts.sum(axis=1)
    counted = groups.counts[:, int(groups.has_remainder) :].sum(axis=1)
    # A total may also cover categories that --categories leaves out.
    unused = [
        np.nan_to_num(numbers(table, column, options.decimal, strict=False))
        for column in table.header
        if column not in (*columns, *totals, *options.columns())
        and not (vocabulary.names_label(column) or vocabulary.names_other_number(column))
    ]
    sums = counted, sizes, counted + sum(unused)
    for column, total in totals.items():
        wrong = min(
            (~np.isnan(total) & (total != row_sums) for row_sums in sums), key=np.count_nonzero
        )
        if not wrong.any():
            continue
        larger = options.size is None and not (total < counted).any()
        as_size = (
            f"If it includes unaffected animals, add {flag('size', column)} --remainder None. "
        )
        if (wrong.mean() <= 0.5 and len(table) > 1) or vocabulary.names_total(column):
            row = int(wrong.argmax())
            raise table.error(
                wrong,
                column,
                f"the total is {total[row]:g}, but the counts add up to {counted[row]:g}. Correct "
                f"the row. {as_size * larger}If it is not a total, add {flag('ignore', column)}.",
            )
        if larger:
            yield f"Column {column!r} is larger than the counts in its row. {as_size}".strip()
