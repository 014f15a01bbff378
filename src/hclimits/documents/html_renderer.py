"""A document as one HTML page that needs no other file."""

import base64
import hashlib
import operator
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from html import escape
from importlib.resources import files
from itertools import dropwhile

import pandas as pd

from hclimits._utils.text import printable
from hclimits.documents.document import (
    Cell,
    CrossTable,
    DataTable,
    Document,
    Explorer,
    Heading,
    Part,
    Picture,
    Row,
    text_of,
)
from hclimits.documents.layout import (
    CELL_MARGINS,
    choose_page,
    least_widths,
    list_chapters,
    list_texts,
    split_table,
    text_width,
)
from hclimits.documents.word_styles import PORTRAIT

_MOST_ROWS_TOGETHER = 12
_LONGEST_HEADING, _LONGEST_NAME, _LONGEST_UNWRAPPED = 14, 22, 20
_MOST_ROWS_WITHOUT_SEARCH = 100
# A telephone's screen holds as many letters as this much paper, in twentieths of a point.
_PHONE_ROOM = 4200


def as_html(document: Document) -> str:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    folder, parts = files("hclimits.documents"), document.parts
    explorer = next((part for part in parts if isinstance(part, Explorer)), None)
    chapters = [part for part in parts if isinstance(part, Heading) and part.chapter]
    rows = sum(len(part.rows) for part in parts if isinstance(part, CrossTable))
    is_long = bool(explorer or chapters) or rows > _MOST_ROWS_WITHOUT_SEARCH
    names = ["page.js"] * is_long + ["explorer.js"] * bool(explorer)
    script = "".join(folder.joinpath(name).read_text(encoding="utf-8") for name in names)
    template = folder.joinpath("page.html.jinja").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        title=document.title,
        footer=_css_text(document.footer),
        sheets=[(chapter, choose_page(chapter)) for chapter in list_chapters(parts)],
        portrait=PORTRAIT,
        chapters=chapters,
        most_columns=_count_columns([*parts, *(_list_explored(explorer) if explorer else ())]),
        explorer=explorer,
        script=script,
        # The page's policy allows this script and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        kind=lambda part: type(part).__name__,
        table=_table_html,
        fitted=_fitted_html,
        svg=_svg_base64,
    )
    return printable(page)


def _svg_base64(picture: Picture) -> str:
    from hclimits.documents.pictures import draw_picture

    # A control character would make the SVG invalid, and the browser would show nothing.
    return base64.b64encode(printable(draw_picture(picture, "svg").decode()).encode()).decode()


def _css_text(text: str) -> str:
    """Escape letter by letter, for a string in a style sheet."""
    return re.sub(r"[^A-Za-z0-9 ]", lambda found: f"\\{ord(found[0]):06x} ", text)


def _list_explored(explorer: Explorer) -> Iterator[Part]:
    yield explorer.listing
    for parts in explorer.details.values():
        yield from parts


def _count_columns(parts: Iterable[Part]) -> int:
    """Return the number of columns in the widest table."""
    tables = (part.frame if isinstance(part, DataTable) else part for part in parts)
    return max(
        (len(table.columns) for table in tables if isinstance(table, CrossTable | pd.DataFrame)),
        default=0,
    )


def _fitted_html(table: CrossTable, room: int) -> str:
    """Return the whole table, and its pieces for print if it is wider than the paper's `room`."""
    pieces = list(split_table(table, room))
    if len(pieces) == 1:
        return _table_html(table, room)
    printed = (_table_html(piece._replace(name=None), room, "on-paper") for piece in pieces)
    return _table_html(table, room, "on-screen") + "".join(printed)


def _choose_fit(table: CrossTable, room: int) -> Iterator[str]:
    """Yield the classes that say how a table gives way where there is no room for it."""
    least = least_widths(table)
    if sum(least) > _PHONE_ROOM and table.name != "overview":
        yield "stacks"
    unwrapped = (
        # Sentences and the rows' names wrap in any table.
        width
        if not place
        or (column.align == "left" and min(map(len, texts), default=0) > _LONGEST_UNWRAPPED)
        else max(width, CELL_MARGINS + max(map(text_width, texts), default=0))
        for place, (column, width, texts) in enumerate(
            zip(table.columns, least, list_texts(table), strict=True)
        )
    )
    if sum(unwrapped) > room:
        yield "wraps"
    if sum(least) > room:
        yield "crowded"


def _table_html(table: CrossTable, room: int, medium: str = "") -> str:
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
    rows = zip(table.rows, _list_omitted_names(table), strict=True)
    body = "\n".join(_row_html(row, classes, names) for row, names in rows)
    fit = ["long"] * (len(table.rows) > _MOST_ROWS_TOGETHER) + list(_choose_fit(table, room))
    traits = _traits(
        class_=" ".join(fit),
        id=table.name or "",
        data_stubs=str(table.stubs),
        style=_label_cells(table) if "stacks" in fit else "",
    )
    frame = " ".join(filter(None, ("scrolls", "tied" * table.with_next, medium)))
    return f'<div class="{frame}"><table{traits}>{head}<tbody>\n{body}\n</tbody></table></div>'


def _label_cells(table: CrossTable) -> str:
    """Return the style that gives each cell its heading, where rows are stacked."""
    uses = Counter(column.path[-1:] for column in table.columns)
    labels, above = [], None
    for place, (path, _) in enumerate(table.columns, 1):
        # A shared heading is said once, unless it is what tells columns apart.
        shown = path[-1:] if path[:-1] == above and uses[path[-1:]] == 1 else path
        labels.append(f"--c{place}:'{_css_text(', '.join(filter(None, shown)))}'")
        above = path[:-1]
    return ";".join(labels)


def _list_omitted_names(table: CrossTable) -> Iterator[str]:
    """Yield for each row the names that it leaves blank, since they stand in a row above."""
    above: list[str] = []
    for row in table.rows:
        written = list(dropwhile(operator.not_, map(text_of, row.cells[: table.stubs])))
        omitted = above[: table.stubs - len(written)] if written else []
        above = omitted + written
        yield ", ".join(omitted)


def _row_html(row: Row, classes: list[str], omitted: str) -> str:
    traits = _traits(
        class_=row.style,
        data_tags=" ".join(row.tags),
        data_words=row.keywords,
        data_omitted=omitted,
    )
    cells = [_cell_html("th", row.cells[0], "")]
    cells += (_cell_html("td", *each) for each in zip(row.cells[1:], classes[1:], strict=True))
    return f"<tr{traits}>{''.join(cells)}</tr>"


def _cell_html(tag: str, cell: Cell | str, classes: str) -> str:
    text = text_of(cell)
    is_sentence = "left" in classes and len(text) > _LONGEST_UNWRAPPED
    content = escape(text) if is_sentence else _breakable(text, _LONGEST_NAME)
    if is_sentence:
        classes += " words"
    if isinstance(cell, str):
        return (
            f'<{tag} class="{classes}">{content}</{tag}>'
            if classes
            else f"<{tag}>{content}</{tag}>"
        )
    if cell.link or cell.opens:
        target = f"#{cell.link or cell.opens[0]}"
        traits = _traits(href=target, data_opens=" ".join(cell.opens), data_only=cell.only)
        content = f"<a{traits}>{content}</a>"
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
