"""An empty Word file with our page and styles, which a reader can change in one place."""

from typing import Any, NamedTuple

_MARGIN = 964
TABLE_POINTS = 8
# Arial, or a font with its widths, is on nearly every computer.
_FONTS = '<w:rFonts w:ascii="Arial" w:hAnsi="Arial" w:cs="Arial"/>'
# Points of size, of space before and of space after, and the colour.
_TEXT = {
    "Normal": (9.5, 0, 5, "111111"),
    "Title": (17, 0, 3, "111111"),
    "Heading 1": (12.5, 10, 4, "1F4E79"),
    "Heading 2": (10.5, 10, 3, "1F4E79"),
    "List Bullet": (9.5, 0, 3, "111111"),
    "Caption": (8, 0, 5, "444444"),
    "Footer": (8, 0, 0, "444444"),
    "Small": (8, 0, 4, "444444"),
    "Verdict": (10.5, 6, 8, "111111"),
    "Verdict Outside": (10.5, 6, 8, "111111"),
    "Table Text": (TABLE_POINTS, 1, 1, "111111"),
    "Figure": (10, 2, 0, "111111"),
    "Gap": (5, 0, 0, "111111"),
}
_IN_TABLES = {
    "Centre": '<w:jc w:val="center"/>',
    "Number": '<w:jc w:val="right"/>',
    "Indent": '<w:ind w:left="170"/>',
}
_TABLE = (
    '<w:style w:type="table" w:customStyle="1" w:styleId="Results"><w:name w:val="Results"/>'
    '<w:tblPr><w:tblBorders><w:bottom w:val="single" w:sz="4" w:color="999999"/>'
    '<w:insideH w:val="single" w:sz="4" w:color="DDDDDD"/></w:tblBorders><w:tblCellMar>'
    '<w:left w:w="60" w:type="dxa"/><w:right w:w="60" w:type="dxa"/></w:tblCellMar></w:tblPr>'
    "</w:style>"
)
_SETTINGS = (
    '<w:compat><w:compatSetting w:name="compatibilityMode" '
    'w:uri="http://schemas.microsoft.com/office/word" w:val="15"/></w:compat>'
)


class Page(NamedTuple):
    """Lengths are in twentieths of a point."""

    width: int
    height: int

    @property
    def room(self) -> int:
        return self.width - 2 * _MARGIN

    def section_xml(self, footer: str) -> str:
        """What ends a run of such pages."""
        turn = "landscape" if self.width > self.height else "portrait"
        margins = " ".join(f'w:{side}="{_MARGIN}"' for side in ("top", "right", "bottom", "left"))
        return (
            f'<w:sectPr><w:footerReference w:type="default" r:id="{footer}"/>'
            f'<w:pgSz w:w="{self.width}" w:h="{self.height}" w:orient="{turn}"/><w:pgMar {margins} '
            f'w:header="{_MARGIN // 2}" w:footer="{_MARGIN // 2}" w:gutter="0"/></w:sectPr>'
        )


# A4
PORTRAIT, LANDSCAPE = Page(11906, 16838), Page(16838, 11906)


def parse_body(xml: str) -> Any:
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    return parse_xml(f"<w:body {nsdecls('w', 'r', 'wp', 'a', 'pic')}>{xml}</w:body>")


def new_file() -> Any:
    import docx
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Pt, RGBColor

    file: Any = docx.Document()
    # The template's settings are not valid, and would have Word open it in compatibility mode.
    file.settings.element[:] = parse_body(_SETTINGS)
    styles = file.styles
    for name, (size, before, after, colour) in _TEXT.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        style = styles[name]
        font, layout = style.font, style.paragraph_format
        font.size, font.color.rgb = Pt(size), RGBColor.from_string(colour)
        font.bold = name.startswith(("Title", "Heading", "Verdict"))
        layout.space_before, layout.space_after, layout.line_spacing = Pt(before), Pt(after), 1
        # A heading's theme font would overrule a font that is only named.
        look = style.element.rPr
        look.replace(look.get_or_add_rFonts(), parse_body(_FONTS)[0])
    styles["Figure"].paragraph_format.keep_with_next = True
    for name, colour in (("Verdict", "1F4E79"), ("Verdict Outside", "B2182B")):
        bar = f'<w:pBdr><w:left w:val="single" w:sz="36" w:space="6" w:color="{colour}"/></w:pBdr>'
        styles[name].paragraph_format.left_indent = Pt(10)
        styles[name].element.pPr.insert(0, parse_body(bar)[0])
    in_tables = "".join(
        f'<w:style w:type="paragraph" w:customStyle="1" w:styleId="Table{name}"><w:name '
        f'w:val="Table {name}"/><w:basedOn w:val="TableText"/><w:pPr>{layout}</w:pPr></w:style>'
        for name, layout in _IN_TABLES.items()
    )
    styles.element.extend(list(parse_body(in_tables + _TABLE)))
    return file
