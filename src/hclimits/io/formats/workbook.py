"""Excel workbooks, through calamine."""

import io
import posixpath
import re
import zipfile
from typing import Any, TypeAlias

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, one_of
from hclimits.io.formats.cells import (
    MAX_BYTES,
    UNSAVED,
    Cells,
    as_text,
    check_cells,
    coded,
    too_large,
)

Failed: TypeAlias = dict[tuple[int, int], str]
# The sheets that `tabulate` writes.
TABULATED = ("Counts", "Record")
_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_FORMULA_OR_ERROR = re.compile(rb"""<(?:\w+:)?f[ />]| t=["']e["']""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND_FILE))


def workbook_cells(data: bytes, name: str, sheet: str | int | None) -> Cells:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if data.startswith(_ZIP):
            _check_package(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if sheet is None and names[:2] == list(TABULATED):
            sheet = names[0]
        elif sheet is None:
            shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
            if len(shown) > 1:
                sheets = map(book.get_sheet_by_name, shown)
                shown = [s.name for s in sheets if s.height > 1 and s.width > 1] or shown
            if len(shown) != 1:
                raise InputError(
                    f"{name} has the sheets {listed(shown or names)}. Choose one with --sheet."
                )
            sheet = shown[0]
        elif str(sheet) not in names and str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            sheet = names[int(sheet) - 1]
        chosen = book.get_sheet_by_name(one_of(str(sheet), names, "sheet"))
        rows = chosen.to_python(skip_empty_area=False)
        find_failed = failed_in_xlsx if data.startswith(_ZIP) else failed_in_xls
        _put_in(rows, find_failed(data, chosen.name), name)
        merged: set[int] = set()
        # A label merged down over several rows belongs to each of them.
        for (top, left), (bottom, _) in chosen.merged_cell_ranges or ():
            if top < len(rows) and left < len(rows[top]) and isinstance(rows[top][left], str):
                for row in range(top + 1, min(bottom + 1, len(rows))):
                    rows[row][left] = rows[top][left]
                    merged |= {row} if rows[top][left] else set()
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). It may be damaged or have a "
            "password. Save it again as .xlsx or CSV."
        ) from error
    codes, texts = coded((list(map(as_text, row)) for row in rows), name)
    return Cells(codes, texts, remark=f"sheet {chosen.name}", merged_rows=frozenset(merged))


def _put_in(rows: list[list[Any]], failed: Failed, name: str) -> None:
    if not failed:
        return
    height = max(len(rows), 1 + max(row for row, _ in failed))
    width = max(max(map(len, rows), default=0), 1 + max(column for _, column in failed))
    check_cells(name, height * width)
    rows += [[] for _ in range(height - len(rows))]
    for cells in rows:
        cells += [""] * (width - len(cells))
    for (row, column), text in failed.items():
        rows[row][column] = text


def _check_package(data: bytes, name: str) -> None:
    """Refuse a zip that is no workbook, or one beyond the limits."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > MAX_BYTES:
            raise too_large(name, "bytes once unpacked", MAX_BYTES)
        if "xl/workbook.xml" not in (part.filename.replace("\\", "/") for part in parts):
            raise InputError(f"{name} is not an .xlsx workbook. Save it as .xlsx or CSV.")
        # The reader lays a sheet out in full, so one stray cell far away would fill the memory.
        for part in parts:
            content = archive.read(part)
            if b"sheetData" not in content:
                continue
            width = height = 0
            for cell in re.finditer(
                rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', content
            ):
                width = max(width, column_number(cell[1].decode()))
                height = max(height, int(cell[2]))
            check_cells(name, width * height, "cells between a sheet's first and last")


def column_number(letters: str) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def failed_in_xlsx(data: bytes, sheet: str) -> Failed:
    from lxml import etree

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {part.filename.replace("\\", "/").lower(): part for part in archive.infolist()}
        book = archive.read(parts["xl/workbook.xml"])
        links = archive.read(parts["xl/_rels/workbook.xml.rels"])
        content = archive.read(parts[_part_of(sheet, book, links).lower()])
    failed: Failed = {}
    results: Failed = {}
    if not _FORMULA_OR_ERROR.search(content):
        return failed
    row = 0
    for _, line in etree.iterparse(io.BytesIO(content), tag="{*}row", resolve_entities=False):
        row, column = int(line.get("r", row + 1)), 0
        for cell in line.iterfind("{*}c"):
            column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
            place, value, kind = (row - 1, column - 1), cell.findtext("{*}v"), cell.get("t")
            if kind == "e":
                failed[place] = value or "#VALUE!"
            elif cell.find("{*}f") is not None and kind != "inlineStr":
                # A formula may well have given an empty text.
                if value is None or (not value and kind != "str"):
                    failed[place] = UNSAVED
                else:
                    results[place] = value
        line.clear()
    # Some writers put 0 for every formula, and ask the spreadsheet to calculate on opening.
    if set(results.values()) == {"0"} and _RECALCULATE.search(book):
        failed |= dict.fromkeys(results, UNSAVED)
    return failed


def _part_of(sheet: str, book: bytes, links: bytes) -> str:
    from lxml import etree

    parser = etree.XMLParser(resolve_entities=False)
    entry = next(e for e in etree.XML(book, parser).iter("{*}sheet") if e.get("name") == sheet)
    name = next(value for attribute, value in entry.items() if attribute.endswith("}id"))
    target = next(e.get("Target") for e in etree.XML(links, parser) if e.get("Id") == name)
    return str(posixpath.normpath(posixpath.join("/xl", target.replace("\\", "/")))[1:])


def failed_in_xls(data: bytes, sheet: str) -> Failed:
    import xlrd

    lenient = {"ignore_workbook_corruption": True, "on_demand": True, "ragged_rows": True}
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), **lenient)
    failed: Failed = {}
    blank, numeric = [], set()
    for row, cells in enumerate(book.sheet_by_name(sheet).get_rows()):
        for column, cell in enumerate(cells):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                failed[row, column] = xlrd.error_text_from_code.get(cell.value, "#VALUE!")
            elif cell.ctype == xlrd.XL_CELL_NUMBER:
                numeric.add(column)
            elif cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:
                blank.append((row, column))
    # The format stores "no value" as an empty text, which beside numbers is a real result.
    return failed | {place: UNSAVED for place in blank if place[1] not in numeric}
