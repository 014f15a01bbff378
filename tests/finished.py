"""What a reader sees in a finished file. Parts are found by their headings, never by place."""

import io
import re
from typing import NamedTuple

import docx
import lxml.html
import openpyxl


class Text(str):
    """A cell's words. On a page, `order` is the number that its column is sorted by."""

    bold, order = False, None


class Row(dict):
    """Cells by their headings. The lowest will do, as in row['p'] or row['Trend test', 'p']."""

    def __missing__(self, name):
        found = self.matching(name)
        assert len(found) == 1, f"{len(found)} columns are named {name!r}, of {list(self)}"
        return found[0]

    def matching(self, name):
        end = name if isinstance(name, tuple) else (name,)
        return [cell for path, cell in self.items() if path[-len(end) :] == end]

    def under(self, heading):
        """The cells of all columns that a heading spans."""
        return [cell for path, cell in self.items() if heading in path[:-1]]

    @property
    def name(self):
        return next(iter(self.values()))


class Finished(NamedTuple):
    """Paragraphs and rows of tables, each with the headings that it stands under."""

    parts: list

    def under(self, *headings):
        found = [(path, part) for path, part in self.parts if set(headings) <= set(path)]
        assert found, f"Nothing stands under {headings}"
        return Finished(found)

    @property
    def paragraphs(self):
        return [part for _, part in self.parts if isinstance(part, str)]

    def paragraph(self, words):
        """The first that holds these words."""
        found = [each for each in self.paragraphs if words in each]
        assert found, f"No paragraph holds {words!r}"
        return found[0]

    def numbers(self, pattern):
        """The numbers that stand in place of each # in the first paragraph that fits."""
        wanted = re.escape(pattern).replace(r"\#", r"(-?\d+(?:\.\d+)?)")
        found = next(filter(None, (re.search(wanted, each) for each in self.paragraphs)), None)
        assert found, f"No paragraph fits {pattern!r}"
        return list(map(float, found.groups()))

    def rows(self, *columns):
        """Of all the tables that have these columns."""
        rows = (part for _, part in self.parts if isinstance(part, Row))
        return [row for row in rows if all(map(row.matching, columns))]

    def row(self, name, *columns):
        """The one row that starts with this name, in a table with these columns."""
        found = [row for row in self.rows(*columns) if row.name == name]
        assert len(found) == 1, f"{len(found)} rows are named {name!r}"
        return found[0]


def read_word(content):
    parts, path = [], ()
    for each in docx.Document(io.BytesIO(content)).iter_inner_content():
        if isinstance(each, docx.table.Table):
            head, body = [], []
            for row in each.rows:
                cells = [_text(c.text, c._tc.xpath(".//w:b")) for c in row.cells]
                (head if row._tr.xpath("w:trPr/w:tblHeader") else body).append(cells)
            parts += [(path, row) for row in _rows(head, body)]
        elif level := re.fullmatch(r"Heading(\d)", each._p.style or ""):
            path = (*path[: int(level[1]) - 1], _text(each.text))
        elif each.text:
            parts.append((path, _text(each.text)))
    return Finished(parts)


def read_page(html):
    def cells(row):
        return [
            _text(cell.text_content(), "flag" in cell.classes, cell.get("data-order"))
            for cell in row
            for _ in range(int(cell.get("colspan", 1)))
        ]

    parts, path = [], ()
    for each in lxml.html.fromstring(html).iter("h2", "h3", "h4", "p", "li", "table"):
        # A wide table is in the page twice: whole for the screen, and in pieces for paper.
        if each.xpath("ancestor-or-self::*[contains(@class, 'on-paper')]"):
            continue
        if each.tag == "table":
            head, body = (list(map(cells, each.xpath(f"{n}/tr"))) for n in ("thead", "tbody"))
            parts += [(path, row) for row in _rows(head, body)]
        elif each.tag.startswith("h"):
            path = (*path[: int(each.tag[1]) - 2], _text(each.text_content()))
        else:
            parts.append((path, _text(each.text_content())))
    return Finished(parts)


def read_workbook(content):
    """Each sheet's rows, as dictionaries by heading."""
    sheets = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(content)):
        head, *body = sheet.values
        sheets[sheet.title] = [dict(zip(head, row, strict=True)) for row in body]
    return sheets


def the_row(sheet, **values):
    """The one row of a sheet that has these values."""
    found = [row for row in sheet if all(row[name] == values[name] for name in values)]
    assert len(found) == 1, f"{len(found)} rows have {values}"
    return found[0]


def numbers_in(text):
    return [float(each) for each in re.findall(r"-?\d+(?:\.\d+)?", text)]


def _text(words, bold=False, order=None):
    """With plain spaces and hyphens, which are easier to write in a test."""
    text = Text(" ".join(words.replace("\u2013", "-").split()))
    text.bold, text.order = bool(bold), None if order is None else float(order)
    return text


def _rows(head, body):
    paths = [tuple(filter(None, column)) for column in zip(*head, strict=True)]
    # Columns without a heading, or with the same one, are told apart by their place.
    paths = [(n, *path) if path in paths[:n] else path for n, path in enumerate(paths)]
    return [Row(zip(paths or [(n,) for n in range(len(row))], row, strict=True)) for row in body]
