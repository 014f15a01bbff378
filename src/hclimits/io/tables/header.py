"""Finding the table on a sheet: its header, and the titles and notes around it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.errors import InputError
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import distinct_names, rough_rank
from hclimits.io.formats.cells import Cells
from hclimits.io.formats.loading import Readable, load_cells
from hclimits.io.tables.numbers import annotated, looks_like_count, looks_like_number
from hclimits.io.tables.table import Opened, Table

_ROWS_SEARCHED = 200


def frame_table(cells: Cells, name: str) -> Table:
    """A table whose first row is known to be the header; data rows count from 1."""
    if cells.codes.size == 0:
        raise InputError(f"{name} is empty.")
    body = np.flatnonzero(cells.codes.any(axis=1)[1:]) + 1
    return _table(cells, name, 0, body, body)


def find_table(cells: Cells, name: str, wanted: Collection[str], of_counts: bool = True) -> Table:
    """The table on a sheet. `wanted` are column names that the options mention."""
    sheet = _Sheet(cells, name, of_counts)
    top = sheet.rows[0]
    has_headings = len(sheet.rows) > 2 and sheet.spans(top, sheet.rows[1])
    header = sheet.rows[1] if has_headings else sheet.header_row({key(text) for text in wanted})
    above, below = sheet.used[sheet.used < header], sheet.used[sheet.used > header]
    if has_headings:
        unnamed = sheet.table(None, above[above != top], below)
        return under_two_rows(unnamed, *(sheet.texts(row, kept=True) for row in (top, header)))
    table = sheet.table(header, above, below)
    repeats = (cells.codes[table.rows - 1] == cells.codes[header]).all(axis=1)
    _refuse_stacked_tables(table, repeats)
    # Under numbered grades, a group's counts can be the very numbers in the header.
    if all(map(looks_like_number, table.header)):
        return table
    return table.without(repeats, "the header again")


def find_block(cells: Cells, name: str) -> Table:
    """All rows between the titles and the notes, for a table whose studies run across."""
    sheet = _Sheet(cells, name)
    top = sheet.rows[0]
    return sheet.table(None, sheet.used[sheet.used < top], sheet.used[sheet.used >= top])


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
    def __init__(self, cells: Cells, name: str, of_counts: bool = True) -> None:
        filled = cells.codes != 0
        widths = filled.sum(axis=1)
        wide = np.flatnonzero(widths >= min(2, max(widths.max(initial=0), 1)))
        if len(wide) < 2:
            raise InputError(f"{name} holds no table: a header and rows of counts are needed.")
        self.cells, self.name, self.filled, self.used = cells, name, filled, np.flatnonzero(widths)
        # The later rows are the likeliest to be data.
        sample = wide[len(wide) // 2 :][:_ROWS_SEARCHED]
        self.usual = filled[wide].mean(axis=0) > 0.5
        numbers = np.array([self.numbers(row) for row in sample])
        # Only among counts does a word in a column of numbers mark the header.
        self.numeric = (numbers.mean(axis=0) >= 0.5) & of_counts
        top = wide[:_ROWS_SEARCHED].tolist()
        ample = [r for r in top if 2 * (filled[r] & self.usual).sum() >= self.usual.sum()] or top
        # A row of headings that span columns has few cells.
        spanning = [r for r in top if r == ample[0] - 1 and self.spans(r, ample[0])]
        self.rows: list[int] = spanning + ample

    def table(self, header: int | None, above: Integers, below: Integers) -> Table:
        table = _table(self.cells, self.name, header, below, below + 1)
        if len(above):
            title = " ".join(text for row in above for text in self.texts(row) if text)
            table = replace(table, title=title, left_out=(("above the header", above + 1),))
        if any(row in self.cells.merged_rows for row in below[1:].tolist()[:10_000]):
            table = table.noting("Cells merged over several rows were carried down to each.")
        return table.without(self.notes(below), "notes")

    def texts(self, row: int, kept: bool = False) -> list[str]:
        codes = self.cells.codes[row, self.filled.any(axis=0) if kept else slice(None)]
        return [self.cells.texts[code] for code in codes]

    def in_numeric_columns(self, row: int) -> list[str]:
        return list(compress(self.texts(row), self.numeric))

    def numbers(self, row: int) -> Mask:
        return np.array([looks_like_count(text) for text in self.texts(row)])

    def spans(self, upper: int, lower: int) -> bool:
        """Whether the upper row has headings that the lower one needs."""
        names = map(key, self.in_numeric_columns(lower))
        over = self.in_numeric_columns(upper)
        headings = len(set(over) - {""})
        worded = [name for name in names if name not in vocabulary.MISSING]
        numbered = [name for name in worded if looks_like_count(name)]
        if numbered:
            # Numbered grades count as names only if they repeat, under headings that span them.
            distinct = list(dict.fromkeys(numbered))
            return distinct * headings == numbered != distinct and _are_grade_numbers(distinct)
        distinct = distinct_names(worded)
        if len(set(distinct)) < len(distinct):
            return headings > 1
        # 'Study' or 'Examined' stands alone in the upper row, beside a heading over the grades.
        alone = self.filled[upper] & ~self.filled[lower] & self.usual
        return bool(len(worded) > 1 and alone.any() and headings < len(over))

    def is_full(self, row: int) -> bool:
        # The first column often has no name.
        return bool(self.filled[row][self.usual][int(self.usual.sum() > 2) :].all())

    def header_row(self, wanted: set[str]) -> int:
        header = self.rows[0]
        for row in self.rows[1:]:
            if self._holds(header, wanted) or not self._replaces(row, header, wanted):
                break
            header = row
        numbers = list(filter(looks_like_count, self.texts(header)))
        if len(numbers) > 1 and not _are_grade_numbers(numbers) and not self._holds(header, wanted):
            raise InputError(
                f"{self.name}, row {header + 1}: the table starts with numbers. Add a header row "
                "that names the columns. If these are studies, one to a column, add --transpose."
            )
        return int(header)

    def _holds(self, row: int, wanted: set[str]) -> bool:
        return bool(wanted) and wanted <= set(map(key, self.texts(row)))

    def _replaces(self, row: int, header: int, wanted: set[str]) -> bool:
        """Whether `row` is the header, and what was taken for it a title."""
        if self._holds(row, wanted) and not all(map(looks_like_number, wanted)):
            return True
        spelled = list(filter(None, self.in_numeric_columns(row)))
        names = list(map(key, spelled))
        if numbers := list(filter(looks_like_number, names)):
            return not self.is_full(header) and self.is_full(row) and _are_grade_numbers(numbers)
        if not self.numeric.any():
            return not self.is_full(header)
        if any(map(annotated, names)) or set(names) & (vocabulary.MISSING - {"-"}):
            return False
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
        is_complete = bool(self.filled[row][self.usual].all())
        if not self.numeric.any():
            return is_complete
        numbers = int((self.numbers(row) & self.numeric).sum())
        first = self.cells.texts[self.cells.codes[row, self.filled[row].argmax()]]
        is_note = vocabulary.NOTE.match(first.casefold()) and 2 * numbers < self.numeric.sum()
        return numbers > 0 and (is_complete or not is_note)


def _are_grade_numbers(texts: list[str]) -> bool:
    keys = sorted((key(text) for text in texts), key=lambda text: (len(text), text))
    return len(keys) > 1 and any(keys == [str(s + i) for i in range(len(keys))] for s in (0, 1))


def _table(cells: Cells, name: str, header: int | None, body: Integers, rows: Integers) -> Table:
    codes = cells.codes[body]
    if header is None:
        kept = np.flatnonzero(cells.codes.any(axis=0))
        names = [f"column {c + 1}" for c in kept]
    else:
        kept = np.flatnonzero((cells.codes[header] != 0) | codes.any(axis=0))
        names = [cells.texts[cells.codes[header, c]] or f"column {c + 1}" for c in kept]
        refuse_repeated(names, (kept + 1).tolist(), f"{name}, row {header + 1}: columns")
    return Table(name, tuple(names), codes[:, kept], rows, cells)


def refuse_repeated(names: Sequence[str], places: Sequence[int], where: str) -> None:
    first: dict[str, int] = {}
    labels = [
        key(name) if vocabulary.names_label(name) or name[0].isdigit() else name for name in names
    ]
    for index, name in enumerate(distinct_names(labels)):
        if (earlier := first.setdefault(name, index)) != index:
            raise InputError(
                f"{where} {places[earlier]} and {places[index]} are both named "
                f"{names[earlier]!r}. Give each its own name."
            )


def under_two_rows(table: Table, upper: list[str], lower: list[str]) -> Table:
    """A table with one header, from one whose upper row has headings that span columns."""
    spanned = list(upper)
    for column in range(1, len(upper)):
        spanned[column] = upper[column] or spanned[column - 1]
    stands_alone = [
        not low or low == up or not span
        for up, span, low in zip(upper, spanned, lower, strict=True)
    ]
    names = [low or up or old for up, low, old in zip(upper, lower, table.header, strict=True)]
    inner = [c for c, alone in enumerate(stands_alone) if not alone]
    if any(vocabulary.names_percentage(lower[c]) for c in inner):
        return _with_percentages(table, names, spanned, inner)
    repeated = [c for c in inner if sum(key(lower[c]) == key(lower[d]) for d in inner) > 1]
    if not repeated:
        _refuse_repeats(table, names)
        aliases = tuple(zip(table.header, names, strict=True))
        return replace(table, header=tuple(names), aliases=aliases)
    headings = {spanned[c] for c in repeated}
    # A label beside the counts, such as 'Year' or 'Total', may follow the last heading.
    stacked = [
        c for c in inner if spanned[c] in headings and (c in repeated or rough_rank(lower[c]))
    ]
    if all(map(rough_rank, headings)) or vocabulary.are_sexes(lower[c] for c in stacked):
        spanned, lower = lower, spanned
    return _stacked(table, names, {c: (spanned[c], lower[c]) for c in stacked})


def _stacked(table: Table, names: list[str], places: dict[int, tuple[str, str]]) -> Table:
    """A row for each old row and heading."""
    _refuse_repeats(table, [" ".join(places.get(c, [name])) for c, name in enumerate(names)])
    shared = [c for c in range(len(names)) if c not in places]
    columns = {(key(heading), key(name)): c for c, (heading, name) in places.items()}
    headings, inner = ({key(pair[i]): pair[i] for pair in places.values()} for i in (0, 1))
    kind = "Sex" if vocabulary.are_sexes(headings) else "Heading"
    header = [*(names[c] for c in shared), kind, *inner.values()]
    _refuse_repeats(table, header)
    rows, numbers = [], []
    for cells, number in zip(table.texts(), table.rows.tolist(), strict=True):
        for heading, spelled in headings.items():
            inner_cells = [
                cells[columns[heading, n]] if (heading, n) in columns else None for n in inner
            ]
            # A study without this sex leaves the whole block empty.
            if any(inner_cells):
                counts = ["0" if text is None else text for text in inner_cells]
                rows.append([*(cells[c] for c in shared), spelled, *counts])
                numbers.append(number)
    return replace(table.rebuilt(header, rows, numbers), kinds=(kind,))


def _with_percentages(
    table: Table, names: list[str], spanned: list[str], inner: list[int]
) -> Table:
    """'n' and '%' under each grade become one cell, whose two parts are checked later."""
    shares = [c for c in inner if vocabulary.names_percentage(names[c])]
    kept = [c for c in range(len(names)) if c not in shares]
    header = [spanned[c] if c in inner else names[c] for c in kept]
    _refuse_repeats(table, header)
    rows = table.texts()
    for share in shares:
        counted = [c for c in inner if c not in shares and spanned[c] == spanned[share]]
        values = [cells[share].rstrip("% ").replace(",", ".") for cells in rows]
        # A spreadsheet keeps 18 % as 0.18, which is not checked.
        if counted and not all(value[:2] in ("0.", "0", "1", "") for value in values):
            for cells, value in zip(rows, values, strict=True):
                if cells[counted[0]].isdigit() and looks_like_count(value):
                    cells[counted[0]] += f" ({value[:6]} %)"
    return table.rebuilt(header, [[cells[c] for c in kept] for cells in rows], table.rows.tolist())


def _refuse_repeats(table: Table, names: list[str]) -> None:
    refuse_repeated(names, range(1, len(names) + 1), f"{table.name}, the two header rows: columns")


def open_plain(
    source: Readable, wanted: Collection[str], sheet: str | int | None, encoding: str | None
) -> Opened:
    """A table with one header row that is not one of counts."""
    cells, name, sha256, path = load_cells(source, sheet, encoding)
    if sha256 is None:
        return Opened(frame_table(cells, name))
    return Opened(find_table(cells, name, wanted, of_counts=False), sha256, path)
