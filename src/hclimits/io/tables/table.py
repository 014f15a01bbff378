"""A table with a header, whose cells can be named as the user sees them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, one_of
from hclimits._utils.text import key
from hclimits.core.vocabulary import sex_of
from hclimits.io.formats.cells import Cells, coded

_NEEDED = ("finding", "examined", "none", "ungraded")


def _keys_must_differ(texts: list[str]) -> bool:
    """A quick proof for identifiers, which may be a million: one case, and no decimal mark."""
    joined = "".join(texts)
    one_case = joined.isascii() and joined in (joined.upper(), joined.lower())
    return one_case and "." not in joined and "," not in joined


def matching(name: str, names: Sequence[str]) -> int | None:
    """The place of this very spelling, or else of the first that shares its key."""
    if name in names:
        return names.index(name)
    return next((place for place, other in enumerate(names) if key(other) == key(name)), None)


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    header: tuple[str, ...]
    codes: Integers
    # As numbered in the file. A row that the reader added has the negative of its pattern's.
    rows: Integers
    cells: Cells
    title: str = ""
    left_out: tuple[tuple[str, Integers], ...] = ()
    cautions: tuple[str, ...] = ()
    # Whether each row was a column of the file.
    across: bool = False
    # Columns made from headings, whose values are never alike.
    kinds: tuple[str, ...] = ()
    # Pairs of a name that an option may use and the column that it means.
    aliases: tuple[tuple[str, str], ...] = ()
    _spellings: dict[str, tuple[Integers, list[str]]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: object, option: str) -> str:
        """The header's spelling of a column that an option names."""
        name = name if self.has(name) else dict(self.aliases).get(key(str(name)), name)
        return one_of(str(name), self.header, f"column for {option} in {self.name}:")

    def has(self, name: object) -> bool:
        return key(" ".join(str(name).split())) in map(key, self.header)

    def text(self, row: int, column: str) -> str:
        return self.cells.texts[int(self.codes[row, self.header.index(column)])]

    def spellings(self, column: str) -> tuple[Integers, list[str]]:
        """Each row's index into the column's distinct texts, in order of appearance."""
        if column not in self._spellings:
            index, codes = pd.factorize(self.codes[:, self.header.index(column)])
            self._spellings[column] = index, [self.cells.texts[code] for code in codes.tolist()]
        return self._spellings[column]

    def values(self, column: str) -> tuple[Integers, list[str]]:
        """Like `spellings`, with those of one value merged under the commonest."""
        index, texts = self.spellings(column)
        if _keys_must_differ(texts):
            return index, texts
        merged, keys = pd.factorize(np.array([key(text) for text in texts], dtype=object))
        if len(keys) == len(texts):
            return index, texts
        names = [""] * len(keys)
        for position in np.argsort(-np.bincount(index), kind="stable")[::-1]:
            names[merged[position]] = texts[position]
        return merged[index], names

    def matches(self, column: str, test: Callable[[str], object]) -> Mask:
        """The rows whose cell passes a test, which sees the cell's `key`."""
        index, texts = self.spellings(column)
        return np.array([bool(test(key(text))) for text in texts], dtype=bool)[index]

    def take(self, rows: Mask | Integers) -> Table:
        return replace(self, codes=self.codes[rows], rows=self.rows[rows])

    def without(self, rows: Mask, reason: str) -> Table:
        """The other rows, with a record of these."""
        if not rows.any():
            return self
        real = pd.unique(self.rows[rows & (self.rows > 0)])
        record = ((reason, real),) if len(real) else ()
        return replace(self.take(~rows), left_out=(*self.left_out, *record))

    def texts(self) -> list[list[str]]:
        return [[self.cells.texts[code] for code in row] for row in self.codes.tolist()]

    def rebuilt(self, header: Sequence[str], rows: list[list[str]], numbers: list[int]) -> Table:
        """Another table in this one's place; `numbers` say where its rows came from."""
        codes, texts = coded([header, *rows], self.name)
        cells = replace(self.cells, codes=codes, texts=texts)
        places = np.array(numbers, dtype=int)
        return replace(self, header=tuple(header), codes=codes[1:], rows=places, cells=cells)

    def with_texts(self, column: str, index: Integers, texts: Sequence[str]) -> Table:
        """Return the table with other texts in one column. `index` has each row's place in them."""
        known = {text: code for code, text in enumerate(self.cells.texts)}
        codes = self.codes.copy()
        new = np.array([known.setdefault(text, len(known)) for text in texts])
        codes[:, self.header.index(column)] = new[index]
        return replace(self, codes=codes, cells=replace(self.cells, texts=list(known)))

    def noting(self, caution: str) -> Table:
        return replace(self, cautions=(*self.cautions, caution))

    def place(self, row: int, column: str | None = None) -> str:
        numbered, named = ("column", "row") if self.across else ("row", "column")
        place = f"{self.name}, {numbered} {abs(self.rows[row])}"
        return place + (f", {named} {column!r}" if column else "")

    def error(self, row: int | Mask, column: str | None, problem: str) -> InputError:
        """An error at one row, or at the first of those marked."""
        others = ""
        if isinstance(row, np.ndarray):
            others = f" (and {row.sum() - 1:,} more)" if row.sum() > 1 else ""
            row = int(row.argmax())
        return InputError(f"{self.place(row, column)}{others}: {problem}")

    def require_filled(self, column: str, remedy: str = "Fill it in.") -> None:
        empty = self.codes[:, self.header.index(column)] == 0
        if empty.any():
            raise self.error(empty, column, f"the cell is empty. {remedy}")


def findings_columns(table: Table) -> list[str]:
    """The columns of counts, if this is such a table."""
    keys = [key(name) for name in table.header]
    if not set(_NEEDED) <= set(keys):
        return []
    return list(table.header[keys.index("none") : keys.index("ungraded") + 1])


class Opened(NamedTuple):
    table: Table
    sha256: str | None = None
    path: str | None = None


def refuse_unknown_columns(
    table: Table, known: Sequence[str], *, unread: Sequence[str] = (), advice: str = ""
) -> None:
    """Stop at the filled columns that a table written for this product cannot have.

    `unread` are a draft's columns that only inform. They may stay, but are never offered, since
    a column that took such a name would be ignored. `advice` ends the message.
    """
    allowed = {key(name) for name in (*known, *unread)}
    unknown = [c for c in table.header if key(c) not in allowed and any(table.values(c)[1])]
    if not unknown:
        return
    free = [name for name in known if not table.has(name)]
    hints = "".join(
        f" If {column!r} is {name!r}, call it so."
        for column in unknown
        if (name := _find_nearest(table, column, free))
    )
    raise InputError(
        f"{table.name} has the unknown column{'s' * (len(unknown) > 1)} "
        f"{listed(map(repr, unknown))}.{hints} The columns can be: {listed(known, len(known))}. "
        f"Rename a column that is one of these, and remove any other. {advice}".rstrip()
    )


def _find_nearest(table: Table, column: str, names: Sequence[str]) -> str | None:
    """Return the name that a column's values or its heading suggest."""
    if "Sex" in names and all(map(sex_of, filter(None, table.values(column)[1]))):
        return "Sex"
    spelled = {key(name): name for name in names}
    sharing = [name for name in spelled if set(name.split()) & set(key(column).split())]
    near = get_close_matches(key(column), sharing or spelled, 1, 0 if sharing else 0.7)
    return spelled[near[0]] if near else None
