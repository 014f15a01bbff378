"""Finding the table on a sheet: its header, and the titles and notes around it."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.errors import InputError
from hclimits.io.formats.cells import Cells
from hclimits.io.layouts import vocabulary
from hclimits.io.layouts.numbers import looks_like_number
from hclimits.io.layouts.table import Table, key

_ROWS_SEARCHED = 200


def frame_table(cells: Cells, name: str) -> Table:
    """A table whose first row is known to be the header; data rows count from 1."""
    if cells.codes.size == 0:
        raise InputError(f"{name} is empty.")
    body = np.flatnonzero(cells.codes.any(axis=1)[1:]) + 1
    return _table(cells, name, 0, body, body)


def find_table(cells: Cells, name: str, wanted: Collection[str]) -> Table:
    """The table on a sheet. `wanted` are column names that the options mention."""
    filled = cells.codes != 0
    widths = filled.sum(axis=1)
    wide = np.flatnonzero(widths >= min(2, max(widths.max(initial=0), 1)))
    if len(wide) < 2:
        raise InputError(f"{name} holds no table: a header and rows of counts are needed.")
    sheet = _Sheet(cells, filled, wide)
    header = sheet.header_row({key(text) for text in wanted}, name)
    used = np.flatnonzero(widths)
    above, below = used[used < header], used[used > header]
    table = _table(cells, name, header, below, below + 1, above)
    table = table.without(sheet.notes(below), "notes")
    repeats = (cells.codes[table.rows - 1] == cells.codes[header]).all(axis=1)
    _refuse_stacked_tables(table, repeats)
    # Under numbered grades, a group's counts can be the very numbers in the header.
    if all(map(looks_like_number, table.header)):
        return table
    return table.without(repeats, "the header again")


def _refuse_stacked_tables(table: Table, repeats: Mask) -> None:
    """A title inside the table starts a block of other animals, which must not be pooled."""
    alone = np.flatnonzero(np.count_nonzero(table.codes[:-1], axis=1) == 1)
    for row in alone[:_ROWS_SEARCHED].tolist() if len(table.header) > 1 else ():
        title = table.cells.texts[table.codes[row].max()]
        if repeats[row + 1] or re.search(r"\b(fe)?males?\b", title, re.IGNORECASE):
            raise table.error(
                row,
                None,
                f"{title!r} seems to start another table. Give each its own file or sheet, or "
                "make one table with a column that tells them apart.",
            )


class _Sheet:
    def __init__(self, cells: Cells, filled: Mask, wide: Integers) -> None:
        self.cells, self.filled, self.wide = cells, filled, wide
        # The later rows are the likeliest to be data.
        sample = wide[len(wide) // 2 :][:_ROWS_SEARCHED]
        self.usual = filled[wide].mean(axis=0) > 0.5
        numbers = np.array([self.numbers(row) for row in sample])
        self.numeric = numbers.mean(axis=0) >= 0.5

    def texts(self, row: int) -> list[str]:
        return [self.cells.texts[code] for code in self.cells.codes[row]]

    def numbers(self, row: int) -> Mask:
        return np.array([looks_like_number(text) for text in self.texts(row)])

    def is_full(self, row: int) -> bool:
        # The first column often has no name.
        return bool(self.filled[row][self.usual][int(self.usual.sum() > 2) :].all())

    def header_row(self, wanted: set[str], name: str) -> int:
        top = self.wide[:_ROWS_SEARCHED].tolist()
        rows = [
            r for r in top if 2 * (self.filled[r] & self.usual).sum() >= self.usual.sum()
        ] or top
        header = rows[0]
        for row in rows[1:]:
            if wanted and wanted <= set(map(key, self.texts(header))):
                break
            if not self._replaces(row, header, wanted):
                break
            header = row
        numbers = [t for t, n in zip(self.texts(header), self.numbers(header), strict=True) if n]
        named = wanted and wanted <= set(map(key, self.texts(header)))
        if len(numbers) > 1 and not _are_grade_numbers(numbers) and not named:
            raise InputError(
                f"{name}, row {header + 1}: the table starts with numbers. Add a header row that "
                "names the columns."
            )
        return int(header)

    def _replaces(self, row: int, header: int, wanted: set[str]) -> bool:
        """Whether `row` is the header, and what was taken for it a title."""
        keys = [key(text) for text in self.texts(row)]
        if wanted and wanted <= set(keys) and not all(map(looks_like_number, wanted)):
            return True
        names = [text for text, numeric in zip(keys, self.numeric, strict=True) if numeric and text]
        if any(map(looks_like_number, names)):
            numbers = list(filter(looks_like_number, names))
            return not self.is_full(header) and self.is_full(row) and _are_grade_numbers(numbers)
        if not self.numeric.any():
            return not self.is_full(header)
        return bool(names) and len(set(names)) == len(names) and not set(names) & vocabulary.MISSING

    def notes(self, rows: Integers) -> Mask:
        """Remarks below the table, and lines that are commented out."""
        notes = np.zeros(len(rows), dtype=bool)
        for position in np.flatnonzero(self.filled[rows].sum(axis=1) == 1).tolist():
            notes[position] = self.cells.texts[self.cells.codes[rows[position]].max()][:2] == "# "
        tail = range(max(len(rows) - _ROWS_SEARCHED, 1), len(rows))
        data = [p for p in tail if self._has_data(rows[p])]
        set_apart = False
        for position in range(data[-1] + 1 if data else tail.start, len(rows)):
            row = rows[position]
            column = self.filled[row].argmax()
            first = self.cells.codes[row, column]
            set_apart |= row > rows[position - 1] + 1
            # A label that was seen above marks a row of data with cells missing.
            is_new = first not in self.cells.codes[rows[:position], column] or notes[position - 1]
            worded = vocabulary.NOTE.match(self.cells.texts[first].casefold())
            notes[position] |= bool(is_new and (set_apart or worded))
        return notes

    def _has_data(self, row: int) -> bool:
        if not self.numeric.any():
            return bool(self.filled[row][self.usual].all())
        numbers = int((self.numbers(row) & self.numeric).sum())
        first = self.cells.texts[self.cells.codes[row, self.filled[row].argmax()]]
        is_note = vocabulary.NOTE.match(first.casefold()) and 2 * numbers < self.numeric.sum()
        return bool(self.filled[row][self.usual].all() and numbers) or (numbers > 0 and not is_note)


def _are_grade_numbers(texts: list[str]) -> bool:
    keys = sorted((key(text) for text in texts), key=lambda text: (len(text), text))
    return len(keys) > 1 and any(keys == [str(s + i) for i in range(len(keys))] for s in (0, 1))


def _table(
    cells: Cells,
    name: str,
    header: int,
    body: Integers,
    rows: Integers,
    above: Integers | None = None,
) -> Table:
    codes = cells.codes[body]
    kept = np.flatnonzero((cells.codes[header] != 0) | codes.any(axis=0))
    names = [cells.texts[cells.codes[header, c]] or f"column {c + 1}" for c in kept]
    repeated = [text for text, times in Counter(map(key, names)).items() if times > 1]
    if repeated:
        clash = [
            (c + 1, text) for c, text in zip(kept, names, strict=True) if key(text) == repeated[0]
        ]
        raise InputError(
            f"{name}, row {header + 1}: columns {clash[0][0]} and {clash[1][0]} are both named "
            f"{clash[0][1]!r}. Give each column its own name."
        )
    if above is None or not len(above):
        return Table(name, tuple(names), codes[:, kept], rows, cells)
    title = " ".join(cells.texts[code] for code in cells.codes[above].ravel() if code)
    left_out = (("above the header", above + 1),)
    return Table(name, tuple(names), codes[:, kept], rows, cells, title, left_out)
