"""An empty Word file with our page and styles, which a reader can change in one place."""

from typing import Any

# In twentieths of a point: an A4 page, and its width between the margins.
_PAGE, _MARGIN = (11906, 16838), 964
TEXT_WIDTH = _PAGE[0] - 2 * _MARGIN
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
# Points of size, of space before and of space after, and the colour.
_TEXT = {
    "Normal": (10, 0, 5, "111111"),
    "Title": (18, 0, 3, "111111"),
    "Heading 1": (12.5, 10, 3, "1F4E79"),
    "Heading 2": (10.5, 9, 3, "1F4E79"),
    "List Bullet": (10, 0, 3, "111111"),
    "Caption": (8.5, 0, 5, "444444"),
    "Small": (8.5, 0, 4, "444444"),
    "Verdict": (11, 6, 8, "111111"),
    "Verdict Outside": (11, 6, 8, "111111"),
    "Table Text": (8.5, 1, 1, "111111"),
    "Figure": (10, 2, 0, "111111"),
    "Gap": (4, 0, 0, "111111"),
}
_TABLE = (
    '<w:style w:type="table" w:customStyle="1" w:styleId="Results"><w:name w:val="Results"/>'
    '<w:tblPr><w:tblBorders><w:bottom w:val="single" w:sz="4" w:color="999999"/>'
    '<w:insideH w:val="single" w:sz="4" w:color="DDDDDD"/></w:tblBorders><w:tblCellMar>'
    '<w:left w:w="60" w:type="dxa"/><w:right w:w="60" w:type="dxa"/></w:tblCellMar></w:tblPr>'
    "</w:style>"
)


def parsed(xml: str) -> Any:
    from docx.oxml import parse_xml

    return parse_xml(f"<w:body {_NAMESPACE}>{xml}</w:body>")[0]


def new_file() -> Any:
    import docx
    from docx.enum.style import WD_STYLE_TYPE
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt, RGBColor, Twips

    file: Any = docx.Document()
    page, styles = file.sections[0], file.styles
    page.page_width, page.page_height = map(Twips, _PAGE)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Twips(_MARGIN)
    page.footer_distance = Twips(_MARGIN // 2)
    for name, (size, before, after, colour) in _TEXT.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        font, layout = styles[name].font, styles[name].paragraph_format
        font.size, font.color.rgb = Pt(size), RGBColor.from_string(colour)
        font.bold = name.startswith(("Title", "Heading", "Verdict"))
        layout.space_before, layout.space_after, layout.line_spacing = Pt(before), Pt(after), 1
    styles["Normal"].font.name = "Calibri"
    styles["Figure"].paragraph_format.keep_with_next = True
    for name, colour in (("Verdict", "1F4E79"), ("Verdict Outside", "B2182B")):
        bar = f'<w:pBdr><w:left w:val="single" w:sz="36" w:space="6" w:color="{colour}"/></w:pBdr>'
        styles[name].paragraph_format.left_indent = Pt(10)
        styles[name].element.pPr.insert(0, parsed(bar))
    styles.element.append(parsed(_TABLE))
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    number = '<w:fldSimple w:instr="PAGE"><w:r><w:t>1</w:t></w:r></w:fldSimple>'
    footer.paragraph_format.element.append(parsed(number))
    return file
