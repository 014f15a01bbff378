"""A document as a Word file, with real headings, tables and pictures."""

import datetime
import io
import zipfile
from itertools import count
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

from hclimits._utils.files import FilePath
from hclimits.documents.document import (
    Bullets,
    CrossTable,
    DataTable,
    Document,
    Heading,
    Paragraph,
    Part,
    Picture,
)
from hclimits.documents.layout import choose_page, list_chapters
from hclimits.documents.word_styles import PORTRAIT, Page, new_file, parse_body
from hclimits.documents.word_tables import (
    bookmark_name,
    paragraph_xml,
    run_xml,
    table_xml,
)
from hclimits.io.formats.writing import xml_text
from hclimits.io.stored.outputs import WORD_SEAL

_STYLES = {"small": "Small", "verdict": "Verdict", "verdict outside": "VerdictOutside"}
_TALLEST_INCHES = 8.8
_EMUS_PER_INCH = 914_400
_DRAWING = (
    '<w:r><w:drawing><wp:inline distL="0" distR="0"><wp:extent {size}/>'
    '<wp:docPr id="{number}" name="Picture {number}" descr={caption}/><a:graphic><a:graphicData '
    'uri="http://schemas.openxmlformats.org/drawingml/2006/picture"><pic:pic><pic:nvPicPr>'
    '<pic:cNvPr id="0" name="Picture {number}"/><pic:cNvPicPr/></pic:nvPicPr><pic:blipFill>'
    '<a:blip r:embed="{image}"/><a:stretch><a:fillRect/></a:stretch></pic:blipFill><pic:spPr>'
    '<a:xfrm><a:off x="0" y="0"/><a:ext {size}/></a:xfrm><a:prstGeom prst="rect"/></pic:spPr>'
    "</pic:pic></a:graphicData></a:graphic></wp:inline></w:drawing></w:r>"
)


def is_word(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".docx"


def as_word(document: Document) -> bytes:
    file = new_file()
    properties = file.core_properties
    properties.title, properties.author = xml_text(document.title)[:255], "hclimits"
    properties.comments, properties.last_modified_by, properties.version = "", "", WORD_SEAL
    properties.created = properties.modified = datetime.datetime.now(datetime.UTC)
    footer = _add_footer(file, document.footer)
    # One text, parsed once: python-docx would search the whole file at each cell and paragraph.
    writer, page = _Writer(file), PORTRAIT
    xml = [paragraph_xml("Title", run_xml(document.title))]
    for chapter in list_chapters(document.parts):
        turned = choose_page(chapter)
        if turned != page:
            xml.append(paragraph_xml("Gap", "", page.section_xml(footer)))
        xml += (writer.part_xml(part, turned, on_new_page=turned != page) for part in chapter)
        page = turned
    file.element.replace(file.element.body, parse_body("".join(xml) + page.section_xml(footer)))
    saved = io.BytesIO()
    file.save(saved)
    with zipfile.ZipFile(saved, "a") as package:
        package.comment = WORD_SEAL.encode()
    return saved.getvalue()


def _add_footer(file: Any, text: str) -> str:
    """Returns the name by which sections refer to it."""
    page, pages = (
        f'<w:fldSimple w:instr="{field}">{run_xml("1")}</w:fldSimple>'
        for field in ("PAGE", "NUMPAGES")
    )
    content = run_xml(f"{text}, page " if text else "Page ") + page + run_xml(" of ") + pages
    footer = file.sections[0].footer
    empty = footer.paragraphs[0].paragraph_format.element
    line = paragraph_xml("Footer", content, '<w:jc w:val="right"/>')
    footer.part.element.replace(empty, parse_body(line)[0])
    return str(file.element.body.xpath(".//w:footerReference/@r:id")[0])


def _sentence_xml(part: Paragraph, style: str) -> str:
    lead = run_xml(f"{part.lead} ", "<w:b/>") if part.lead else ""
    leads_on = part.role == "opening" or part.text.endswith(":") or not part.text
    return paragraph_xml(style, lead + run_xml(part.text), "<w:keepNext/>" if leads_on else "")


class _Writer:
    """Numbers the bookmarks and pictures of one file."""

    def __init__(self, file: Any) -> None:
        self._file, self._numbers = file, count(1)

    def part_xml(self, part: Part, page: Page, on_new_page: bool) -> str:
        if isinstance(part, Heading):
            return self._heading_xml(part, on_new_page)
        if isinstance(part, Paragraph):
            return _sentence_xml(part, _STYLES.get(part.role, "Normal"))
        if isinstance(part, Bullets):
            items = "".join(_sentence_xml(item, "ListBullet") for item in part.items)
            title = Paragraph("", lead=part.boxed_under)
            return _sentence_xml(title, "Normal") + items if part.boxed_under else items
        if isinstance(part, DataTable):
            return "".join(table_xml(each, page.room) for each in part.slices())
        if isinstance(part, CrossTable):
            return table_xml(part, page.room)
        if isinstance(part, Picture):
            return self._picture_xml(part)
        raise TypeError(f"Word has no place for a {type(part).__name__}.")

    def _heading_xml(self, part: Heading, on_new_page: bool) -> str:
        content = run_xml(part.text)
        if name := part.chapter or part.anchor:
            number = next(self._numbers)
            start = f'<w:bookmarkStart w:id="{number}" w:name="{bookmark_name(name)}"/>'
            content = f'{start}{content}<w:bookmarkEnd w:id="{number}"/>'
        layout = "<w:pageBreakBefore/>" if part.chapter and not on_new_page else ""
        return paragraph_xml(f"Heading{part.level}", content, layout)

    def _picture_xml(self, part: Picture) -> str:
        from hclimits.documents.pictures import draw_picture
        from hclimits.plots.canvas import WIDTH

        image, _ = self._file.part.get_or_add_image(io.BytesIO(draw_picture(part, "png")))
        scale = _EMUS_PER_INCH * min(PORTRAIT.room / 1440 / WIDTH, _TALLEST_INCHES / part.height)
        drawing = _DRAWING.format(
            size=f'cx="{WIDTH * scale:.0f}" cy="{part.height * scale:.0f}"',
            number=next(self._numbers),
            caption=quoteattr(xml_text(part.caption)),
            image=image,
        )
        return paragraph_xml("Figure", drawing) + paragraph_xml("Caption", run_xml(part.caption))
