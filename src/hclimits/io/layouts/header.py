"""Finding the table on a sheet: its header, and the titles and notes around it."""

import re
from collections.abc import Collection

import numpy as np

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.errors import InputError
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import distinct_names
from hclimits.io.formats.cells import Cells
from hclimits.io.layouts.headings import refuse_repeated, under_two_rows
from hclimits.io.tables.annotations import annotated
from hclimits.io.tables.numbers import looks_like_count, looks_like_number
from hclimits.io.tables.table import Table

_ROWS_SEARCHED = 200


def frame_table(cells: Cells, name: str) -> Table:
    """A table whose first row is known to be the header; data rows count from 1."""
    if cells.codes.size == 0:
        raise InputError(f"{name} is empty.")
    body = np.flatnonzero(cells.codes.any(axis=1)[1:]) + 1
    return _table(cells, name, 0, body, body)


def find_table(cells: Cells, name: str, wanted: Collection[str], of_counts: bool = True) -> Table:
    """The table on a sheet. `wanted` are column names that the options mention."""
    sheet = _Sheet.of(cells, name, of_counts)
    top, lower = sheet.rows[0], sheet.second_header()
    header = sheet.header_row({key(text) for text in wanted}, name) if lower is None else lower
    above, below = sheet.used[sheet.used < header], sheet.used[sheet.used > header]
    if lower is not None:
        unnamed = sheet.table(name, None, above[above != top], below)
        return under_two_rows(unnamed, *(sheet.texts(row, kept=True) for row in (top, lower)))
    table = sheet.table(name, header, above, below)
    repeats = (cells.codes[table.rows - 1] == cells.codes[header]).all(axis=1)
    _refuse_stacked_tables(table, repeats)
    # Under numbered grades, a group's counts can be the very numbers in the header.
    if all(map(looks_like_number, table.header)):
        return table
    return table.without(repeats, "the header again")


def find_block(cells: Cells, name: str) -> Table:
    """All rows between the titles and the notes, for a table whose studies run across."""
    sheet = _Sheet.of(cells, name)
    top = sheet.rows[0]
    return sheet.table(name, None, sheet.used[sheet.used < top], sheet.used[sheet.used >= top])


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
    def __init__(self, cells: Cells, filled: Mask, wide: Integers, of_counts: bool) -> None:
        self.cells, self.filled, self.used = cells, filled, np.flatnonzero(filled.any(axis=1))
        # The later rows are the likeliest to be data.
        sample = wide[len(wide) // 2 :][:_ROWS_SEARCHED]
        self.usual = filled[wide].mean(axis=0) > 0.5
        numbers = np.array([self.numbers(row) for row in sample])
        # Only among counts does a word in a column of numbers mark the header.
        self.numeric = (numbers.mean(axis=0) >= 0.5) & of_counts
        top = wide[:_ROWS_SEARCHED].tolist()
        ample = [r for r in top if 2 * (filled[r] & self.usual).sum() >= self.usual.sum()] or top
        # A row of headings that span columns has few cells.
        spanning = [r for r in top if r == ample[0] - 1 and self._spans(r, ample[0])]
        self.rows: list[int] = spanning + ample

    @classmethod
    def of(cls, cells: Cells, name: str, of_counts: bool = True) -> "_Sheet":
        filled = cells.codes != 0
        widths = filled.sum(axis=1)
        wide = np.flatnonzero(widths >= min(2, max(widths.max(initial=0), 1)))
        if len(wide) < 2:
            raise InputError(f"{name} holds no table: a header and rows of counts are needed.")
        return cls(cells, filled, wide, of_counts)

    def table(self, name: str, header: int | None, above: Integers, below: Integers) -> Table:
        table = _table(self.cells, name, header, below, below + 1, above)
        if any(row in self.cells.merged_rows for row in below[1:].tolist()[:10_000]):
            table = table.noting("Cells merged over several rows were carried down to each.")
        return table.without(self.notes(below), "notes")

    def texts(self, row: int, kept: bool = False) -> list[str]:
        codes = self.cells.codes[row, self.filled.any(axis=0) if kept else slice(None)]
        return [self.cells.texts[code] for code in codes]

    def numbers(self, row: int) -> Mask:
        return np.array([looks_like_count(text) for text in self.texts(row)])

    def second_header(self) -> int | None:
        """The second row, if the first has headings that it needs."""
        if len(self.rows) > 2 and self._spans(*self.rows[:2]):
            return self.rows[1]
        return None

    def _spans(self, upper: int, lower: int) -> bool:
        names = [
            key(t) for t, number in zip(self.texts(lower), self.numeric, strict=True) if number
        ]
        counted = self.texts(upper)
        over = [text for text, number in zip(counted, self.numeric, strict=True) if number]
        worded = [name for name in names if name and name not in vocabulary.MISSING]
        numbered = [name for name in worded if looks_like_count(name)]
        if numbered:
            # Numbered grades count as names only if they repeat, under headings that span them.
            distinct = list(dict.fromkeys(numbered))
            repeated = distinct * (len(numbered) // len(distinct)) == numbered != distinct
            headings = len(set(over) - {""}) == len(numbered) // len(distinct)
            return repeated and headings and _are_grade_numbers(distinct)
        distinct = distinct_names(worded)
        if len(set(distinct)) < len(distinct):
            return len(set(over) - {""}) > 1
        # 'Study' or 'Examined' stands alone in the upper row, beside a heading over the grades.
        alone = self.filled[upper] & ~self.filled[lower] & self.usual
        return bool(len(worded) > 1 and alone.any() and len(set(over) - {""}) < len(over))

    def is_full(self, row: int) -> bool:
        # The first column often has no name.
        return bool(self.filled[row][self.usual][int(self.usual.sum() > 2) :].all())

    def header_row(self, wanted: set[str], name: str) -> int:
        rows = self.rows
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
                "names the columns. If these are studies, one to a column, add --transpose."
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
        if any(map(annotated, names)) or set(names) & (vocabulary.MISSING - {"-"}):
            return False
        spelled = [
            t for t, numeric in zip(self.texts(row), self.numeric, strict=True) if numeric and t
        ]
        distinct = len(set(distinct_names(spelled))) == len(names)
        return bool(names) and distinct and ("-" not in names or "+" in names)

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
    header: int | None,
    body: Integers,
    rows: Integers,
    above: Integers | None = None,
) -> Table:
    codes = cells.codes[body]
    if header is None:
        kept = np.flatnonzero(cells.codes.any(axis=0))
        names = [f"column {c + 1}" for c in kept]
    else:
        kept = np.flatnonzero((cells.codes[header] != 0) | codes.any(axis=0))
        names = [cells.texts[cells.codes[header, c]] or f"column {c + 1}" for c in kept]
        refuse_repeated(names, (kept + 1).tolist(), f"{name}, row {header + 1}: columns")
    if above is None or not len(above):
        return Table(name, tuple(names), codes[:, kept], rows, cells)
    title = " ".join(cells.texts[code] for code in cells.codes[above].ravel() if code)
    left_out = (("above the header", above + 1),)
    return Table(name, tuple(names), codes[:, kept], rows, cells, title, left_out)
