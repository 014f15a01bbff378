"""Tables as CSV or as a workbook, in which users' text stays text."""

import datetime
import io
import re
import textwrap
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hclimits._utils.errors import InputError

# By column, the words that its cells offer in a list.
Choices: TypeAlias = Mapping[str, Sequence[str]]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MOST_ROWS = 1_048_575
_MOST_CHARACTERS = 32_767
_LONG_TEXTS = "Long texts"
# Short enough for a cell even if Excel counts each character as two.
_PIECE = 16_000
_WIDEST, _TALLEST = 60, 409
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def safe_csv(frame: pd.DataFrame) -> str:
    """CSV in which no text can be taken for a formula by a spreadsheet."""
    safe = frame.copy()
    for place, (_, column) in enumerate(frame.items()):
        if column.dtype.kind not in "iufb":
            cells = column.tolist()
            if any(map(_is_formula, {cell for cell in cells if isinstance(cell, str)})):
                safe.isetitem(place, pd.array(list(map(_guarded, cells)), dtype=object))
    header = [str(_guarded(name)) for name in frame.columns]
    return safe.to_csv(index=False, header=header, lineterminator="\n")


def csv_file(frame: pd.DataFrame) -> str:
    return for_excel(safe_csv(frame))


def for_excel(text: str) -> str:
    """Without the mark, Excel reads names that are not ASCII in the wrong encoding."""
    return text if text.isascii() else "\ufeff" + text


def _is_formula(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lstrip(" '").startswith(_FORMULA_STARTS)


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if _is_formula(cell) else cell


def unguard(text: str) -> str:
    """A cell of a CSV file as it was before `safe_csv`."""
    return text[1:] if text.startswith("'") and _is_formula(text) else text


def xml_text(text: str) -> str:
    """The text, with a visible sign for each character that Word and Excel cannot hold."""
    return _NOT_XML.sub("\ufffd", text)


def fits_cell(text: str) -> bool:
    """Whether a cell of Excel, which counts in UTF-16, holds the text."""
    return len(text.encode("utf-16-le", "replace")) <= 2 * _MOST_CHARACTERS


def workbook(sheets: Mapping[str, pd.DataFrame], choices: Choices | None = None) -> bytes:
    """A sheet per table, with numbers as numbers, filters, and the header frozen."""
    import xlsxwriter

    file, long_texts = io.BytesIO(), dict[str, int]()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        # A fixed date gives the same bytes for the same tables.
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        for name, frame in sheets.items():
            if len(frame) > _MOST_ROWS:
                raise InputError(f"Excel holds {_MOST_ROWS:,} rows, not {len(frame):,}. Use .csv.")
            _fill(book, sheet := book.add_worksheet(name), frame, long_texts)
            for column, allowed in (choices or {}).items():
                place = frame.columns.get_loc(column)
                rule = {"validate": "list", "source": [*allowed]}
                sheet.data_validation(1, place, _MOST_ROWS, place, rule)
        if long_texts:
            pieces = [
                (number, text[start : start + _PIECE])
                for text, number in long_texts.items()
                for start in range(0, len(text), _PIECE)
            ]
            whole = pd.DataFrame(pieces, columns=["Number", "Text"])
            _fill(book, book.add_worksheet(_LONG_TEXTS), whole, {})
    return file.getvalue()


def _fill(book: Any, sheet: Any, frame: pd.DataFrame, long_texts: dict[str, int]) -> None:
    """Write one sheet, and number in `long_texts` those that no cell holds."""
    bold = book.add_format({"bold": True, "bottom": 1, "bg_color": "#DDE6F0"})
    lines: dict[int, int] = {}
    clean = cache(xml_text)
    for column, (name, values) in enumerate(frame.items()):
        sheet.write_string(0, column, xml_text(str(name)), bold)
        longest, rows = 0, np.flatnonzero(values.notna()) + 1
        for row, cell in zip(rows.tolist(), values.dropna().tolist(), strict=True):
            if isinstance(cell, bool):
                sheet.write_boolean(row, column, cell)
            elif isinstance(cell, int | float):
                sheet.write_number(row, column, cell)
            elif text := clean(str(cell)):
                if len(text) > _PIECE and not fits_cell(text):
                    number = long_texts.setdefault(text, len(long_texts) + 1)
                    where = f"The whole text is number {number} on the sheet {_LONG_TEXTS}"
                    text = f"[Too long for a cell. {where}.] {text[:_PIECE]}"
                sheet.write_string(row, column, text)
                longest = max(longest, len(text))
                if len(text) > _WIDEST:
                    lines[row] = max(lines.get(row, 1), len(textwrap.wrap(text, _WIDEST - 2)))
        # Capitals run wide, and the filter's button needs room.
        width = max(min(1.2 * longest + 1, _WIDEST), len(str(name)) + 4)
        look = {"valign": "top", "text_wrap": longest > _WIDEST, "num_format": _shown_as(values)}
        sheet.set_column(column, column, width, book.add_format(look))
    # LibreOffice does not fit rows to wrapped text by itself.
    for row, count in lines.items():
        sheet.set_row(row, min(15 * count, _TALLEST))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(frame), max(frame.shape[1] - 1, 0))
    sheet.set_landscape()
    sheet.set_paper(9)
    sheet.repeat_rows(0)
    sheet.fit_to_pages(1 + frame.shape[1] // 16, 0)


def _shown_as(values: "pd.Series[Any]") -> str:
    """The cells keep all their digits."""
    if values.dtype.kind == "b":
        return '"TRUE";;"FALSE"'
    if values.dtype.kind == "O" and values.eq("").any():
        # What is typed into such a column stays text, even if it starts like a formula.
        return "@" if all(isinstance(value, str) for value in values) else "General"
    if values.dtype.kind != "f" or not (values.dropna() % 1).any():
        return "General"
    if values.abs().max() <= 1:
        return "0.00000"
    # One column may hold a body's weight and a pituitary's.
    return "0.0####" if values.abs().between(0, 1, inclusive="neither").any() else "0.0"
