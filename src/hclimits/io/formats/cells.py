"""A sheet of text cells, stored as codes so that a million rows stay small and quick."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits._utils.text import usual_width

MAX_BYTES = 200_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 50_000_000
# Stands for a formula that was saved without its value.
UNSAVED = "#UNSAVED!"
_ERROR = re.compile(r"#(?:[^\W\d_]{3,}|DIV/0)!|#(?:NAME\?|N/A|NV|GETTING_DATA)|Err:5\d\d")
_CHUNK_ROWS = 2_000
# A terminal's colour codes go whole.
_INVISIBLE = re.compile(
    "\x1b\\[[0-9;]*m|"
    "[\x00-\x1f\x7f-\x9f\xad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff\ufffe\uffff]"
)


@dataclass(frozen=True)
class Cells:
    """`codes` index `texts`, whose first entry is the empty cell."""

    codes: Integers
    texts: list[str]
    delimiter: str | None = None
    remark: str = ""
    # Rows that a cell merged from above reaches into.
    merged_rows: frozenset[int] = frozenset()

    @property
    def are_from_file(self) -> bool:
        return bool(self.delimiter or self.remark)


def fault(text: str) -> str | None:
    """What is wrong with a cell that a spreadsheet could not calculate, and what to do."""
    if text == UNSAVED:
        return (
            "the formula has no saved value. Open the workbook in Excel or LibreOffice, let it "
            "recalculate, and save it."
        )
    return f"the cell holds the error {text}. Correct it." if _ERROR.fullmatch(text) else None


def too_large(name: str, what: str, limit: int) -> InputError:
    return InputError(f"{name} has more than {limit:,} {what}, which is the limit.")


def check_cells(name: str, count: float, what: str = "cells") -> None:
    if count > MAX_CELLS:
        raise too_large(name, what, MAX_CELLS)


def coded(
    rows: Iterable[Sequence[str]], name: str, read: Callable[[str], str] = str
) -> tuple[Integers, list[str]]:
    known = {"": 0}
    blocks: list[Integers] = []
    height = width = 0
    remaining = iter(rows)
    while chunk := list(islice(remaining, _CHUNK_ROWS)):
        lengths = np.fromiter(map(len, chunk), dtype=np.intp)
        local, distinct = pd.factorize(np.fromiter(chain.from_iterable(chunk), dtype=object))
        lookup = [known.setdefault(cleaned(read(text)), len(known)) for text in distinct]
        flat = np.array(lookup, dtype=np.int32)[local]
        filled = np.flatnonzero(flat)
        row = np.arange(len(chunk)).repeat(lengths)[filled]
        column = filled - (lengths.cumsum() - lengths)[row]
        height, width = height + len(chunk), max(width, int(column.max(initial=0)) + 1)
        if width > MAX_COLUMNS:
            raise too_large(name, "columns", MAX_COLUMNS)
        check_cells(name, height * width)
        blocks.append(np.zeros((len(chunk), width), dtype=np.int32))
        blocks[-1][row, column] = flat[filled]
    codes = np.zeros((height, width), dtype=np.int32)
    for index, block in enumerate(blocks):
        codes[index * _CHUNK_ROWS : (index + 1) * _CHUNK_ROWS, : block.shape[1]] = block
    return codes, list(known)


def cleaned(text: str) -> str:
    """The text as it looks, without stray spaces and invisible characters."""
    text = " ".join(text.split())
    if text.isascii() and text.isprintable():
        return text
    return unicodedata.normalize("NFC", usual_width(_INVISIBLE.sub("", text))).strip()


def as_text(value: Any) -> str:
    """A typed cell, spelled so that it has one reading."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return ""
        text = f"{value:.15g}"
        return text + "0" if re.fullmatch(r"\d+\.\d{3}", text) else text
    if isinstance(value, datetime.datetime):
        return value.strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")
    return str(value)


def frame_cells(frame: pd.DataFrame) -> Cells:
    """A DataFrame's cells under its column names, with its index first unless that is plain."""
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError("The DataFrame has several levels of column names. Keep just one.")
    names, columns = list(frame.columns), [frame.iloc[:, i] for i in range(frame.shape[1])]
    index = frame.index
    if index.names != [None] or index.dtype.kind not in "iu":
        kept = [i for i, name in enumerate(index.names) if name is None or name not in names]
        names = [str(index.names[i] or "") or f"index {i + 1}" for i in kept] + names
        columns = [index.get_level_values(i).to_series() for i in kept] + columns
    if len(names) > MAX_COLUMNS:
        raise too_large("The DataFrame", "columns", MAX_COLUMNS)
    check_cells("The DataFrame", len(frame) * len(names))
    known, codes = {"": 0}, np.zeros((len(frame) + 1, len(names)), dtype=np.int32)
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        # Among objects, 1 equals True, and a list cannot be compared.
        cells = column.map(as_text) if column.dtype == object else column
        rows, distinct = pd.factorize(cells, use_na_sentinel=False)
        texts = (cleaned(as_text(value)) for value in (name, *distinct.tolist()))
        lookup = np.array([known.setdefault(text, len(known)) for text in texts])
        codes[:, place] = lookup[np.append(0, rows + 1)]
    return Cells(codes, list(known))
