"""A workbook's error cells and formulas without a value, which calamine gives as empty."""

import io
import posixpath
import re
import zipfile
from typing import TypeAlias

from hclimits.io.formats.cells import UNSAVED

Failed: TypeAlias = dict[tuple[int, int], str]
_FORMULA_OR_ERROR = re.compile(rb"""<(?:\w+:)?f[ />]| t=["']e["']""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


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
