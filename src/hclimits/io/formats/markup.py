"""Tables in HTML or Excel's XML of 2003, which web systems export under the name .xls."""

import re
from collections.abc import Mapping

from hclimits._utils.errors import InputError
from hclimits.io.formats.cells import MAX_COLUMNS, UNSAVED, Cells, check_cells, coded, too_large
from hclimits.io.formats.text import WESTERN, decode_text

_ROWS, _CELLS = ("tr", "row"), ("td", "th", "cell")
_UNSEEN = ("script", "style", "title", "template", "comment")
_BREAKS = ("br", "p", "div", "li", "sup")
_OPENING = re.compile(rb"\s*<(!|\?xml|html|head|body|table|meta|div|style|p\b|h\d)", re.IGNORECASE)
# Pages that declare Latin-1 mean Windows-1252.
_CODE_PAGE = re.compile(
    rb"""(?:charset|encoding)=["']?(?!utf|iso-8859-1\b)([\w-]+)""", re.IGNORECASE
)


def is_markup(data: bytes) -> bool:
    return bool(_OPENING.match(data[:4000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")))


def markup_cells(data: bytes, name: str, sheet: str | int | None, encoding: str | None) -> Cells:
    from lxml import etree

    declared = _CODE_PAGE.search(data[:2000])
    text, _ = decode_text(data, name, encoding, declared[1].decode() if declared else WESTERN)
    collector = _Collector(name)
    # The parser is fed text and calls us back. It opens no link, picture or document type.
    parser = etree.HTMLParser(target=collector, no_network=True, huge_tree=True)
    try:
        parser.feed(text)
        parser.close()
    except etree.LxmlError as error:
        raise InputError(
            f"{name} cannot be read as a web page ({error}). Save it as CSV."
        ) from None
    grids = [grid for grid in collector.grids if grid.is_table()]
    if not grids:
        raise InputError(f"{name} is a web page without a table. Save the counts as CSV or .xlsx.")
    choices = [str(number) for number in range(1, len(grids) + 1)]
    if (sheet is not None or len(grids) > 1) and str(sheet) not in choices:
        raise InputError(f"{name} has tables 1 to {len(grids)}. Choose one, as with --sheet 1.")
    grid = grids[int(sheet or 1) - 1]
    remark = f"table {sheet or 1} of the page"
    return Cells(*coded(grid.rows, name), remark=remark, merged_rows=frozenset(grid.merged))


class _Grid:
    def __init__(self) -> None:
        self.rows: list[list[str]] = []
        self.merged: set[int] = set()
        self.pieces: list[str] | None = None
        self.span = (1, 1)
        self.is_formula = False
        # By column, the text of a cell that spans rows, and the row after its last.
        self._hanging: dict[int, tuple[str, int]] = {}

    def is_table(self) -> bool:
        return sum(sum(bool(cell.strip()) for cell in row) > 1 for row in self.rows) > 1

    def close_cell(self) -> int:
        """Put the open cell in its place, and return the number of cells that were added."""
        if self.pieces is None:
            return 0
        text, self.pieces = "".join(self.pieces), None
        row, before = self.rows[-1], len(self.rows[-1])
        self.take_hanging()
        for offset in range(self.span[1]):
            cell_text = "" if offset else text or UNSAVED * self.is_formula
            self._hanging[len(row)] = cell_text, len(self.rows) + self.span[0]
            row.append(cell_text)
        self.take_hanging()
        return len(row) - before

    def take_hanging(self) -> None:
        row = self.rows[-1]
        while (above := self._hanging.get(len(row))) and above[1] > len(self.rows):
            # A count belongs to one row, however far its cell reaches.
            text = "" if above[0].strip().isdigit() else above[0]
            row.append(text)
            self.merged |= {len(self.rows) - 1} if text.strip() else set()


class _Collector:
    """Takes the parser's events."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.grids: list[_Grid] = []
        self._open: list[_Grid] = []
        self._unseen = self._cells = 0

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        tag, grid = _local(tag), self._open[-1] if self._open else None
        self._unseen += tag in _UNSEEN
        if tag == "table":
            self._open.append(_Grid())
            self.grids.append(self._open[-1])
        elif tag in _BREAKS:
            self.data(" ")
        elif grid and tag in (*_ROWS, *_CELLS):
            self._close_cell(grid)
            given = {_local(name): value for name, value in attributes.items()}
            if tag in _ROWS or not grid.rows:
                grid.rows.append([])
            if tag in _CELLS:
                grid.take_hanging()
                while len(grid.rows[-1]) < _whole(given, "index") - 1:
                    grid.pieces, grid.span, grid.is_formula = [], (1, 1), False
                    self._close_cell(grid)
                down = max(_whole(given, "rowspan"), _whole(given, "mergedown") + 1)
                across = max(_whole(given, "colspan"), _whole(given, "mergeacross") + 1)
                grid.pieces, grid.span = [], (down, min(across, MAX_COLUMNS))
                grid.is_formula = "formula" in given
        elif grid and tag == "data":
            grid.is_formula = False

    def end(self, tag: str) -> None:
        tag = _local(tag)
        self._unseen -= tag in _UNSEEN
        if self._open and tag in ("table", *_ROWS, *_CELLS):
            self._close_cell(self._open.pop() if tag == "table" else self._open[-1])

    def data(self, text: str) -> None:
        if self._open and not self._unseen and (pieces := self._open[-1].pieces) is not None:
            pieces.append(text)

    def close(self) -> None:
        for grid in self._open:
            self._close_cell(grid)

    def _close_cell(self, grid: _Grid) -> None:
        self._cells += grid.close_cell()
        check_cells(self.name, self._cells)
        if grid.rows and len(grid.rows[-1]) > 2 * MAX_COLUMNS:
            raise too_large(self.name, "columns", MAX_COLUMNS)


def _local(name: str) -> str:
    return name.rpartition(":")[2].lower()


def _whole(attributes: Mapping[str, str], name: str) -> int:
    digits = re.match(r"\s*([0-9]{1,7})", attributes.get(name) or "")
    return int(digits[1]) if digits else 0
