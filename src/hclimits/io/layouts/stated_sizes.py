"""What the denominators and percentages inside cells say of the groups' sizes."""

from collections.abc import Iterator, Sequence

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits.core.grade_names import is_unaffected, rough_rank
from hclimits.io.layouts.groups import Groups
from hclimits.io.tables.annotations import Annotated, annotated
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.table import Table


def has_sizes(table: Table, columns: Sequence[str]) -> bool:
    return any(cell.size is not None for _, _, cell in _cells(table, columns))


def is_annotated(table: Table, columns: Sequence[str]) -> bool:
    return any(_cells(table, columns))


def with_stated_sizes(
    groups: Groups, group: Integers, columns: Sequence[str], options: ReadingOptions
) -> Groups:
    """Add the unaffected that a denominator implies, and check every cell against its group."""
    table, cells = groups.table, list(_cells(groups.table, columns))
    stated = np.full(len(groups.counts), np.nan)
    for row, _, cell in reversed(cells):
        stated[group[row]] = stated[group[row]] if cell.size is None else cell.size
    sums = groups.counts.sum(axis=1)
    complete = options.size or any(map(is_unaffected, groups.categories))
    if not complete and (stated > sums).any():
        names = groups.categories
        if len(names) > 1 and not options.categories and not all(map(rough_rank, names)):
            raise InputError(
                f"{table.name}: {listed(names)} may be separate findings, which one animal can "
                f"have together. Take one at a time, as with {flag('categories', names[:1])}. If "
                "they exclude each other, name them all there."
            )
        for lacking in np.flatnonzero(np.isnan(stated))[:1]:
            problem = "the group has no denominator, as the others do. Write it like 0/50."
            raise table.error(int(groups.firsts[lacking]), None, problem)
        groups = groups.with_remainder(stated, options)
        sums = stated
    for row, column, cell in cells:
        size, text = sums[group[row]], table.text(row, column)
        if cell.size not in (None, size) or not cell.fits(size):
            raise table.error(
                row,
                column,
                f"{text!r} does not fit a group of {size:.0f}. Correct the cell or its group. If "
                "unaffected animals are missing, add a column of group sizes and give "
                "--size COL --remainder None.",
            )
    return groups


def _cells(table: Table, columns: Sequence[str]) -> Iterator[tuple[int, str, Annotated]]:
    for column in columns:
        index, texts = table.spellings(column)
        found = [annotated(text) for text in texts]
        for row, code in enumerate(index.tolist() if any(found) else ()):
            if cell := found[code]:
                yield row, column, cell
