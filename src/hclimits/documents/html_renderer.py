"""A document as one HTML page that needs no other file."""

import base64
import hashlib
import re
from html import escape
from importlib.resources import files

from hclimits._utils.text import printable
from hclimits.documents.document import (
    Cell,
    CrossTable,
    Document,
    Explorer,
    Heading,
    Picture,
    Row,
    text_of,
)

_MOST_ROWS_TOGETHER = 12
_LONGEST_HEADING, _LONGEST_NAME = 14, 28


def as_html(document: Document) -> str:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    folder, parts = files("hclimits.documents"), document.parts
    explorer = next((part for part in parts if isinstance(part, Explorer)), None)
    script = folder.joinpath("explorer.js").read_text(encoding="utf-8") if explorer else ""
    template = folder.joinpath("page.html.jinja").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        title=document.title,
        # Escaped letter by letter, since it stands in the style sheet.
        footer=re.sub(r"[^A-Za-z0-9]", lambda found: f"\\{ord(found[0]):06x} ", document.footer),
        parts=parts,
        chapters=[part for part in parts if isinstance(part, Heading) and part.chapter],
        explorer=explorer,
        script=script,
        # The page's policy allows this script and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        kind=lambda part: type(part).__name__,
        table=_table_html,
        svg=_svg_base64,
    )
    return printable(page)


def _svg_base64(picture: Picture) -> str:
    from hclimits.documents.pictures import draw_picture

    # A control character would make the SVG invalid, and the browser would show nothing.
    return base64.b64encode(printable(draw_picture(picture, "svg").decode()).encode()).decode()


def _table_html(table: CrossTable) -> str:
    """Written here, since a template takes too long over many thousands of cells."""
    classes = ["" if each.align == "center" else each.align for each in table.columns]
    # A rule stands where the heading above the last changes.
    for place in range(1, len(classes)):
        if table.columns[place].path[:-1] != table.columns[place - 1].path[:-1]:
            classes[place] = f"{classes[place]} rule".strip()
    header = []
    for headings in table.header():
        cells, start = [], 0
        for text, span in headings:
            own = classes[start] if span == 1 else "rule" if "rule" in classes[start] else ""
            traits = _traits(scope="col", colspan=str(span) if span > 1 else "", class_=own)
            cells.append(f"<th{traits}>{_breakable(text, _LONGEST_HEADING)}</th>")
            start += span
        header.append(f"<tr>{''.join(cells)}</tr>")
    head = f"<thead>{''.join(header)}</thead>" if header else ""
    body = "\n".join(_row_html(row, classes) for row in table.rows)
    long = "long" if len(table.rows) > _MOST_ROWS_TOGETHER else ""
    return (
        f'<div class="{"scrolls tied" if table.with_next else "scrolls"}">'
        f"<table{_traits(class_=long, id=table.name or '')}>{head}<tbody>\n{body}\n</tbody>"
        "</table></div>"
    )


def _row_html(row: Row, classes: list[str]) -> str:
    start = (
        f"<tr{_traits(class_=row.style, data_tags=' '.join(row.tags), data_words=row.keywords)}>"
    )
    cells = [_cell_html("th", row.cells[0], "")]
    cells += (_cell_html("td", *each) for each in zip(row.cells[1:], classes[1:], strict=True))
    return f"{start}{''.join(cells)}</tr>"


def _cell_html(tag: str, cell: Cell | str, classes: str) -> str:
    text = text_of(cell)
    content = _breakable(text, _LONGEST_NAME) if tag == "th" else escape(text)
    if "left" in classes and len(text) > 20:
        classes += " words"
    if isinstance(cell, str):
        return (
            f'<{tag} class="{classes}">{content}</{tag}>'
            if classes
            else f"<{tag}>{content}</{tag}>"
        )
    if cell.link or cell.opens:
        target = f"#{cell.link or cell.opens[0]}"
        content = f"<a{_traits(href=target, data_opens=' '.join(cell.opens))}>{content}</a>"
    elif cell.code:
        content = f"<code{_traits(id=cell.code)}>{content}</code>"
    classes = " ".join(filter(None, (classes, "flag" if cell.flagged else "", cell.shade)))
    order = "" if cell.order is None else f"{cell.order:.6g}"
    return f"<{tag}{_traits(class_=classes, data_order=order)}>{content}</{tag}>"


def _traits(**traits: str) -> str:
    """The attributes that have a value."""
    return "".join(
        f' {name.strip("_").replace("_", "-")}="{escape(value)}"'
        for name, value in traits.items()
        if value
    )


def _breakable(text: str, most: int) -> str:
    """A long word may wrap after an underscore, or anywhere if it gives no other chance."""
    if all(len(word) <= most for word in text.split()):
        return escape(text)
    pieces = re.findall(rf"(?s)[^_\s]{{0,{most - 1}}}[_\s]|.{{1,{most}}}", text)
    return "<wbr>".join(map(escape, pieces))
