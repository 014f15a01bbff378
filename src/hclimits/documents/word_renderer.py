"""A document as a Word file, with real headings, tables and pictures."""

import datetime
import io
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from hclimits._utils.files import FilePath
from hclimits.documents.document import (
    Bullets,
    Cell,
    DataTable,
    Document,
    Heading,
    Paragraph,
    Picture,
)
from hclimits.documents.pictures import drawn
from hclimits.documents.word_styles import TEXT_WIDTH, new_file, parsed
from hclimits.io.formats.writing import xml_text
from hclimits.plots.canvas import WIDTH

_STYLES = {"small": "Small", "verdict": "Verdict", "verdict outside": "Verdict Outside"}
_TALLEST_INCHES = 8.8
_MOST_ROWS_TOGETHER = 12
# The width of a capital letter of table text, and of a cell's margins, in twentieths of a point.
_LETTER, _MARGINS = 95, 150


def is_word(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".docx"


def as_word(document: Document) -> bytes:
    file = new_file()
    properties = file.core_properties
    properties.title, properties.author = xml_text(document.title)[:255], "hclimits"
    properties.comments, properties.last_modified_by = "", ""
    properties.created = properties.modified = datetime.datetime.now(datetime.UTC)
    writer = _Writer(file)
    writer.paragraph(Paragraph(document.title), "Title")
    for part in document.parts:
        if isinstance(part, Heading):
            writer.heading(part)
        elif isinstance(part, Paragraph):
            writer.paragraph(part, _STYLES.get(part.role, "Normal"))
        elif isinstance(part, Bullets):
            if part.boxed_under:
                writer.paragraph(Paragraph("", lead=part.boxed_under), "Normal", "<w:keepNext/>")
            for item in part.items:
                writer.paragraph(item, "List Bullet")
        elif isinstance(part, DataTable):
            writer.table(part)
        else:
            writer.picture(part)
    saved = io.BytesIO()
    file.save(saved)
    return saved.getvalue()


def _run(text: str, look: str = "") -> str:
    return (
        f'<w:r><w:rPr>{look}</w:rPr><w:t xml:space="preserve">{escape(xml_text(text))}</w:t></w:r>'
    )


def _paragraph(style: str, content: str, layout: str = "") -> str:
    return (
        f'<w:p><w:pPr><w:pStyle w:val="{style.replace(" ", "")}"/>{layout}</w:pPr>{content}</w:p>'
    )


def _bookmark(name: str) -> str:
    return name.replace("-", "_")


class _Writer:
    """Writes XML itself, since python-docx searches the whole file at each cell and paragraph."""

    def __init__(self, file: Any) -> None:
        self.file, self.end, self.marks = file, file.element.body.sectPr, 0

    def paragraph(self, part: Paragraph, style: str, layout: str = "") -> None:
        lead = _run(f"{part.lead} ", "<w:b/>") if part.lead else ""
        layout = layout or ("<w:keepNext/>" if part.text.endswith(":") else "")
        self._add(_paragraph(style, lead + _run(part.text), layout))

    def heading(self, part: Heading) -> None:
        content = _run(part.text)
        if name := part.chapter or part.anchor:
            self.marks += 1
            start = f'<w:bookmarkStart w:id="{self.marks}" w:name="{_bookmark(name)}"/>'
            content = f'{start}{content}<w:bookmarkEnd w:id="{self.marks}"/>'
        layout = "<w:pageBreakBefore/>" if part.chapter else ""
        self._add(_paragraph(f"Heading{part.level}", content, layout))

    def picture(self, part: Picture) -> None:
        from docx.shared import Inches
        from docx.text.paragraph import Paragraph as WordParagraph

        holder = WordParagraph(self._add(_paragraph("Figure", "")), self.file)
        width = min(TEXT_WIDTH / 1440, _TALLEST_INCHES * WIDTH / part.height)
        shape = holder.add_run().add_picture(io.BytesIO(drawn(part, "png")), Inches(width))
        inline = shape._inline  # noqa: SLF001
        inline.docPr.set("descr", xml_text(part.caption))
        inline.attrib.update({"distL": "0", "distR": "0"})
        self.paragraph(Paragraph(part.caption), "Caption")

    def table(self, part: DataTable) -> None:
        for names, body in part.slices():
            headed = part.kind != "pairs"
            rows = ([[Cell(name) for name in names]] if headed else []) + body
            widths, lines = _widths(rows, headed), []
            for place, row in enumerate(rows):
                is_header, is_last = headed and not place, place == len(rows) - 1
                short = len(body) <= _MOST_ROWS_TOGETHER
                tied = part.with_next or is_header or (short and not is_last)
                cells = "".join(
                    _cell(cell, width, is_header, tied, part.kind == "numbers" and column > 0)
                    for column, (cell, width) in enumerate(zip(row, widths, strict=True))
                )
                traits = "<w:cantSplit/>" + ("<w:tblHeader/>" if is_header else "")
                lines.append(f"<w:tr><w:trPr>{traits}</w:trPr>{cells}</w:tr>")
            grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
            self._add(
                f'<w:tbl><w:tblPr><w:tblStyle w:val="Results"/><w:tblW w:w="{sum(widths)}" '
                'w:type="dxa"/><w:tblLayout w:type="fixed"/></w:tblPr>'
                f"<w:tblGrid>{grid}</w:tblGrid>{''.join(lines)}</w:tbl>"
            )
            # Word would join two tables that touch.
            self._add(_paragraph("Gap", "", ("<w:keepNext/>" if part.with_next else "")))

    def _add(self, xml: str) -> Any:
        self.end.addprevious(element := parsed(xml))
        return element


def _cell(cell: Cell, width: int, is_header: bool, tied: bool, right: bool) -> str:
    look = '<w:rFonts w:ascii="Consolas" w:hAnsi="Consolas"/>' if cell.code else ""
    if is_header or cell.flagged:
        look += "<w:b/>"
    if cell.flagged:
        look += '<w:color w:val="B2182B"/>'
    content = _run(cell.text, look)
    if cell.link:
        content = f'<w:hyperlink w:anchor="{_bookmark(cell.link)}">{content}</w:hyperlink>'
    layout = ("<w:keepNext/>" if tied else "") + ('<w:jc w:val="right"/>' if right else "")
    shade = '<w:shd w:val="clear" w:color="auto" w:fill="DDE6F0"/><w:vAlign w:val="bottom"/>'
    traits = f'<w:tcW w:w="{width}" w:type="dxa"/>{shade * is_header}'
    return f"<w:tc><w:tcPr>{traits}</w:tcPr>{_paragraph('TableText', content, layout)}</w:tc>"


def _widths(rows: list[list[Cell]], headed: bool) -> list[int]:
    """Each column gets room for its longest word, and the rest goes where text would wrap."""
    least, wanted = [], []
    for column in zip(*rows, strict=True):
        word = max(len(word) for cell in column for word in cell.text.split(" "))
        lengths = sorted(len(cell.text) for cell in column[headed:] or column)
        # A few long cells may wrap, so that the many need not.
        whole = lengths[len(lengths) * 4 // 5]
        least.append(_MARGINS + _LETTER * min(max(word, 2), 18))
        wanted.append(max(least[-1], _MARGINS + _LETTER * min(whole, 200)))
    for place, width in enumerate(wanted):
        is_brief = width <= _MARGINS + _LETTER * 16
        if is_brief and sum(least) + width - least[place] <= 0.85 * TEXT_WIDTH:
            least[place] = width
    spare = TEXT_WIDTH - sum(least)
    needs = [want - own for want, own in zip(wanted, least, strict=True)]
    if spare <= 0 or spare >= sum(needs):
        base = least if spare <= 0 else wanted
        return [width * TEXT_WIDTH // sum(base) for width in base]
    return [own + need * spare // sum(needs) for own, need in zip(least, needs, strict=True)]
