"""Tables as Word's XML, in columns wide enough for every word."""

from functools import lru_cache
from xml.sax.saxutils import escape

from hclimits.documents.document import Cell, CrossTable, Row
from hclimits.documents.layout import (
    CELL_MARGINS,
    least_widths,
    list_texts,
    split_table,
    text_width,
)
from hclimits.io.formats.writing import xml_text

_MOST_ROWS_TOGETHER = 12
# All lengths are in twentieths of a point.
_SIGNATURE = 560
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


def table_xml(table: CrossTable, room: int) -> str:
    """One table, or several under each other if it is wider than `room`."""
    # Word would join two tables that touch.
    gap = paragraph_xml("Gap", "", _KEEP if table.with_next else "")
    return "".join(_one_table(part, room) + gap for part in split_table(table, room))


def _widths(table: CrossTable, room: int) -> list[int]:
    """Each column gets room for its longest word, and the rest goes where text would wrap."""
    least, wanted = least_widths(table), []
    for own, texts in zip(least, list_texts(table), strict=True):
        lengths = sorted(map(text_width, filter(None, texts))) or [0]
        # A few long cells may wrap, so that the many need not.
        wanted.append(max(own, min(CELL_MARGINS + lengths[len(lengths) * 9 // 10], 2 * room)))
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
