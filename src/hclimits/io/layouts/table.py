"""A table with a header, whose cells can be named as the user sees them."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.errors import InputError
from hclimits._utils.options import one_of
from hclimits.io.formats.cells import Cells

_ZERO_DECIMALS = re.compile(r"(\d+)[.,]00?")


def key(text: str) -> str:
    """What two spellings of one value share: 'Slight' and 'slight', '2' and '2.0'."""
    if text.endswith("0") and (match := _ZERO_DECIMALS.fullmatch(text)):
        return match[1]
    return text.casefold()


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    header: tuple[str, ...]
    codes: Integers
    rows: Integers  # as numbered in the file
    cells: Cells
    title: str = ""
    left_out: tuple[tuple[str, Integers], ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: object, option: str) -> str:
        """The header's spelling of a column that an option names."""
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
        return replace(self.take(~rows), left_out=(*self.left_out, (reason, self.rows[rows])))

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.name}, row {self.rows[row]}" + (f", column {column!r}" if column else "")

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

    @cached_property
    def _spellings(self) -> dict[str, tuple[Integers, list[str]]]:
        return {}
