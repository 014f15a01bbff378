"""Tables as Word's XML, in columns wide enough for every word."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from xml.sax.saxutils import escape

from hclimits.documents.document import Cell, CrossTable, Row, text_of
from hclimits.documents.word_styles import TABLE_POINTS
from hclimits.io.formats.writing import xml_text

_MOST_ROWS_TOGETHER = 12
# All lengths are in twentieths of a point.
_MARGINS, _INDENT, _SIGNATURE = 130, 170, 560
# Letters by their width in ems in DejaVu Sans Bold, the widest of the usual stand-ins for a font.
_EMS = {"ijlIJ.,:;/'| \u00a0": 0.38, "frt()-": 0.5, "mwMW%@": 1.1, "ABDGHNOQRUVX&<>=+▲▼": 0.85}
_EM_OF = {letter: width for letters, width in _EMS.items() for letter in letters}
# A longer word, such as a checksum, may break.
_LONGEST_WORD = 17 * 20 * TABLE_POINTS
_STYLES = {"left": "TableText", "center": "TableCentre", "right": "TableNumber"}
_FILLS = {"pale": "EEF2F6", "medium": "FCEBC8", "strong": "F6CDD0"}
_HEADER_FILL = "DDE6F0"
_RULE = '<w:tcBorders><w:{} w:val="single" w:sz="4" w:color="999999"/></w:tcBorders>'
_KEEP = "<w:keepNext/>"


def run_xml(text: str, look: str = "") -> str:
    traits = f"<w:rPr>{look}</w:rPr>" if look else ""
    return f'<w:r>{traits}<w:t xml:space="preserve">{escape(xml_text(text))}</w:t></w:r>'


def paragraph_xml(style: str, content: str, layout: str = "") -> str:
    return f'<w:p><w:pPr><w:pStyle w:val="{style}"/>{layout}</w:pPr>{content}</w:p>'


def bookmark_name(name: str) -> str:
    return name.replace("-", "_")


def least_width(table: CrossTable) -> int:
    return sum(_least_widths(table))


def table_xml(table: CrossTable, room: int) -> str:
    """One table, or several under each other if it is wider than `room`."""
    # Word would join two tables that touch.
    gap = paragraph_xml("Gap", "", _KEEP if table.with_next else "")
    return "".join(_one_table(part, room) + gap for part in _split(table, room))


@lru_cache(maxsize=50_000)
def _text_width(text: str) -> int:
    ems = sum(_EM_OF.get(letter, 0.72 if letter < "\u2e80" else 1) for letter in text)
    return int(ems * 20 * TABLE_POINTS)


def _word_width(text: str) -> int:
    return min(max(map(_text_width, text.split(" "))), _LONGEST_WORD) + _MARGINS


def _body(table: CrossTable) -> list[list[str]]:
    """The texts, column by column."""
    return [
        [text_of(row.cells[place]) for row in table.rows] for place in range(len(table.columns))
    ]


def _least_widths(table: CrossTable) -> list[int]:
    widths = [max(map(_word_width, {"00", *texts})) for texts in _body(table)]
    if any(row.style == "minor" for row in table.rows):
        widths[0] += _INDENT
    for headings in reversed(table.header()):
        start = 0
        for text, span in headings:
            lacking = max(_word_width(text) - sum(widths[start : start + span]), 0)
            for place in range(start, start + span):
                widths[place] += -(-lacking // span)
            start += span
    return widths


def _split(table: CrossTable, room: int) -> Iterator[CrossTable]:
    """Columns under one heading stay together where they can."""
    widths, stubs = _least_widths(table), table.stubs
    free = room - sum(widths[:stubs])

    def blocks(places: Sequence[int], depth: int) -> Iterator[Sequence[int]]:
        if len(places) == 1 or sum(widths[place] for place in places) <= free:
            yield places
        elif all(len(table.columns[place].path) < depth for place in places):
            yield from ([place] for place in places)
        else:
            for _, run in groupby(places, key=lambda place: table.columns[place].path[:depth]):
                yield from blocks(list(run), depth + 1)

    # Plain text wraps instead, and so does a table whose stubs alone fill the page.
    if sum(widths) <= room or free <= 0 or all(c.align == "left" for c in table.columns):
        yield table
        return
    start = stubs
    for block in blocks(range(stubs, len(widths)), 1):
        if block[0] > start and sum(widths[start : block[-1] + 1]) > free:
            yield table.select(start, block[0])
            start = block[0]
    yield table.select(start, len(widths))


def _widths(table: CrossTable, room: int) -> list[int]:
    """Each column gets room for its longest word, and the rest goes where text would wrap."""
    least, wanted = _least_widths(table), []
    for own, texts in zip(least, _body(table), strict=True):
        lengths = sorted(map(_text_width, filter(None, texts))) or [0]
        # A few long cells may wrap, so that the many need not.
        wanted.append(max(own, min(_MARGINS + lengths[len(lengths) * 9 // 10], 2 * room)))
    for place, width in enumerate(wanted):
        is_brief = width <= room // 5
        if is_brief and sum(least) + width - least[place] <= 0.85 * room:
            least[place] = width
    spare = room - sum(least)
    needs = [want - own for want, own in zip(wanted, least, strict=True)]
    if spare <= 0 or spare >= sum(needs):
        base = least if spare <= 0 else wanted
        return [width * room // sum(base) for width in base]
    return [own + need * spare // sum(needs) for own, need in zip(least, needs, strict=True)]


def _one_table(table: CrossTable, room: int) -> str:
    widths, header = _widths(table, room), table.header()
    # A rule stands where the heading above the last changes.
    above = [column.path[:-1] for column in table.columns]
    rules = [
        _RULE.format("left") if place and above[place] != above[place - 1] else ""
        for place in range(len(above))
    ]
    lines = [_header_row(table, headings, widths, rules) for headings in header]
    is_short = len(table.rows) <= _MOST_ROWS_TOGETHER
    for row, following in zip(table.rows, [*table.rows[1:], None], strict=False):
        if following is None:
            tied = table.with_next
        else:
            tied = is_short or row.style == "lead" or following.style == "minor"
        lines.append(_body_row(table, row, widths, rules, _KEEP if tied else ""))
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return (
        f'<w:tbl><w:tblPr><w:tblStyle w:val="Results"/><w:tblW w:w="{sum(widths)}" '
        'w:type="dxa"/><w:tblLayout w:type="fixed"/></w:tblPr>'
        f"<w:tblGrid>{grid}</w:tblGrid>{''.join(lines)}</w:tbl>"
    )


def _fill(colour: str) -> str:
    return f'<w:shd w:val="clear" w:color="auto" w:fill="{colour}"/>'


def _cell_xml(width: int, traits: str, paragraph: str) -> str:
    return f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{traits}</w:tcPr>{paragraph}</w:tc>'


def _header_row(
    table: CrossTable, headings: list[tuple[str, int]], widths: list[int], rules: list[str]
) -> str:
    cells, start = [], 0
    for text, span in headings:
        style = _STYLES[table.columns[start].align if span == 1 else "center"]
        traits = f'<w:gridSpan w:val="{span}"/>' if span > 1 else ""
        traits += f'{rules[start]}{_fill(_HEADER_FILL)}<w:vAlign w:val="bottom"/>'
        paragraph = paragraph_xml(style, run_xml(text, "<w:b/>"), _KEEP)
        cells.append(_cell_xml(sum(widths[start : start + span]), traits, paragraph))
        start += span
    return f"<w:tr><w:trPr><w:cantSplit/><w:tblHeader/></w:trPr>{''.join(cells)}</w:tr>"


def _body_row(table: CrossTable, row: Row, widths: list[int], rules: list[str], keep: str) -> str:
    height = f'<w:trHeight w:val="{_SIGNATURE}"/>' if row.style == "tall" else ""
    styles = [_STYLES[column.align] for column in table.columns]
    if row.style == "minor":
        styles[0] = "TableIndent"
    cells = [_body_cell(*each, keep) for each in zip(row.cells, styles, widths, rules, strict=True)]
    return f"<w:tr><w:trPr><w:cantSplit/>{height}</w:trPr>{''.join(cells)}</w:tr>"


# Most cells of a long table are alike.
@lru_cache(maxsize=10_000)
def _body_cell(cell: Cell | str, style: str, width: int, rule: str, keep: str) -> str:
    cell = Cell(cell) if isinstance(cell, str) else cell
    look = '<w:rFonts w:ascii="Consolas" w:hAnsi="Consolas"/>' if cell.code else ""
    if cell.flagged:
        look += '<w:b/><w:color w:val="B2182B"/>'
    content = run_xml(cell.text, look) if cell.text else ""
    if cell.link:
        content = f'<w:hyperlink w:anchor="{bookmark_name(cell.link)}">{content}</w:hyperlink>'
    fill = _fill(_FILLS[cell.shade]) if cell.shade else ""
    return _cell_xml(width, rule + fill, paragraph_xml(style, content, keep))
