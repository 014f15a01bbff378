"""CSV and TSV: finding the delimiter, and splitting the rows."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

from hclimits._utils.errors import InputError
from hclimits.io.formats.cells import Cells, coded
from hclimits.io.formats.text import decode_text
from hclimits.io.formats.writing import unguard

_DELIMITERS = "\t;,|"
_WHOLE_CELL = re.compile(r"[^\t;,|]+|[\d\s.,]+")
_CODE_FENCE = re.compile(r"```\w*\r?\n(.*\n)```\s*", re.DOTALL)


def delimited_cells(data: bytes, name: str, encoding: str | None) -> Cells:
    text, remark = decode_text(data, name, encoding)
    # Fixed-width exports pad a cell's end with NULs.
    if "\x00" in text and re.search(r"\x00[^\x00\r\n\t;,|\"]|\A\x00", text):
        raise InputError(
            f"{name} is neither text nor a workbook. Save it as CSV or .xlsx. For UTF-16 without "
            "a byte-order mark, give --encoding utf-16-le."
        )
    text = text.replace("\r\r\n", "\n").rstrip("\x1a")
    if fenced := _CODE_FENCE.fullmatch(text):
        text = f"\n{fenced[1]}"  # the rows keep their numbers
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        delimiter = declared[1]
    else:
        delimiter = max(_DELIMITERS, key=lambda mark: _whole_cells(text[:100_000], mark))
    reader = _reader(text, delimiter if delimiter in _DELIMITERS else ",")
    try:
        codes, texts = coded(reader, name, unguard)
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num}: {error}. Is a quote left open?"
        ) from error
    _refuse_swallowed_rows(text, delimiter, name)
    return Cells(codes, texts, delimiter, remark)


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _whole_cells(sample: str, delimiter: str) -> int:
    """How many cells of the usual row come out free of other delimiters."""
    try:
        rows = [row for row in islice(_reader(sample, delimiter), 200) if len(row) > 1]
    except csv.Error:
        return 0
    tally = Counter[int]()
    for row in rows:
        tally[len(row)] += sum(bool(_WHOLE_CELL.fullmatch(cell)) for cell in row)
    return max(tally.values(), default=0)


def _refuse_swallowed_rows(text: str, delimiter: str, name: str) -> None:
    """A quote left open takes the rows after it into one cell, where they would be lost."""
    if '"' not in text or delimiter not in _DELIMITERS:
        return
    reader, line = _reader(text, delimiter), 1
    for row in reader:
        if reader.line_num > line:
            later = [part for cell in row for part in cell.split("\n")[1:]]
            if any(part.count(delimiter) >= max(len(row) - 1, 1) for part in later):
                raise InputError(
                    f"{name}, line {line}: a quote is opened and not closed. Close it."
                )
        line = reader.line_num + 1
