"""A document: headings, sentences, tables and pictures, with no word of how they are shown."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any, Literal, NamedTuple, TypeAlias

import pandas as pd


class Heading(NamedTuple):
    text: str
    level: int = 1
    # A chapter starts a page, and can be linked to by this name.
    chapter: str | None = None
    # A name to link to, without a new page.
    anchor: str | None = None
    # Whether the chapter's pages turn to landscape if one of its tables needs the room.
    may_turn: bool = False


class Paragraph(NamedTuple):
    """An 'opening' stays on one page with what follows."""

    text: str
    role: Literal["", "small", "verdict", "verdict outside", "methods", "opening"] = ""
    lead: str = ""  # in bold, before the text


class Bullets(NamedTuple):
    items: Sequence[Paragraph]
    boxed_under: str = ""


class Cell(NamedTuple):
    """A text or a number. `form` is the template or the function that writes it."""

    value: str | float | None
    flagged: bool = False
    link: str | None = None
    code: str | None = None  # a name, for text that is to be copied exactly
    shade: Literal["", "pale", "medium", "strong"] = ""
    # Only for a page: the `Explorer.details` that it opens, and its place in a sorted column.
    opens: tuple[str, ...] = ()
    order: float | None = None
    form: str | Callable[[Any], str] = "{}"
    # Of the tagged rows in what it opens, those with this tag are shown. It is URL-quoted text.
    only: str = ""

    @property
    def text(self) -> str:
        if not isinstance(self.form, str):
            return self.form(self.value)
        return "" if self.value is None else self.form.format(self.value)


class Column(NamedTuple):
    """`path` holds its headings from the top down. Neighbours share the ones they begin with."""

    path: tuple[str, ...]
    align: Literal["left", "center", "right"] = "center"


class Row(NamedTuple):
    """A lead row belongs to the one below it, and a minor row to the one above."""

    cells: Sequence[Cell | str]
    style: Literal["", "lead", "minor", "tall"] = ""
    # The choices of `Explorer.filters`, or the `Cell.only`, that keep it.
    tags: tuple[str, ...] = ()
    # Further words that a search finds it by.
    keywords: str = ""


class CrossTable(NamedTuple):
    """The first `stubs` columns name the rows, and are repeated if the table has to be split."""

    columns: Sequence[Column]
    rows: Sequence[Row]
    name: str | None = None
    stubs: int = 1
    # On one page with what follows.
    with_next: bool = False

    def header(self) -> list[list[tuple[str, int]]]:
        """For each row of the header, its headings and the number of columns that each spans."""
        depth = max(len(column.path) for column in self.columns)
        paths = [("",) * (depth - len(each.path)) + each.path for each in self.columns]
        upper = [
            [(start[-1], len(list(run))) for start, run in groupby(p[:level] for p in paths)]
            for level in range(1, depth)
        ]
        return [*upper, [(path[-1], 1) for path in paths]] if depth else []

    def select(self, start: int, stop: int) -> "CrossTable":
        """The stubs, and the columns from `start` up to `stop`."""
        stubs = self.stubs
        rows = [
            row._replace(cells=[*row.cells[:stubs], *row.cells[start:stop]]) for row in self.rows
        ]
        return self._replace(columns=[*self.columns[:stubs], *self.columns[start:stop]], rows=rows)


class DataTable(NamedTuple):
    """A table of `pairs` has no header. Numbers wrap into several tables after `most` columns."""

    frame: pd.DataFrame
    kind: Literal["numbers", "text", "compact", "pairs"] = "numbers"
    most: int = 6
    name: str | None = None
    # On one page with what follows.
    with_next: bool = False

    def slices(self) -> list[CrossTable]:
        """Tables of like width, each led by the first column."""
        columns = [
            Column(
                () if self.kind == "pairs" else (str(name),),
                "right" if place and self.kind == "numbers" else "left",
            )
            for place, name in enumerate(self.frame.columns)
        ]
        rows = [
            Row([cell if isinstance(cell, Cell) else str(cell) for cell in row])
            for row in self.frame.to_numpy(object)
        ]
        whole, others = CrossTable(columns, rows, self.name, 1, self.with_next), len(columns) - 1
        step = -(-others // -(-others // self.most)) if self.kind == "numbers" else others
        return [whole.select(start, start + step) for start in range(1, others + 1, step)]


class Picture(NamedTuple):
    """`draw` takes `ax`: one Axes, or a list of them if there are several panels."""

    draw: Callable[..., Any]
    caption: str
    height: float
    panels: int = 1
    columns: int = 1


class Explorer(NamedTuple):
    """Only for a page: an overview and a listing whose cells open `details`, by name.

    The listing can be searched, sorted, and narrowed by `filters`: by name, tags with their labels.
    """

    overview: CrossTable
    key: str
    listing: CrossTable
    filters: Mapping[str, Mapping[str, str]]
    details: Mapping[str, Sequence["Part"]]


Part: TypeAlias = Heading | Paragraph | Bullets | DataTable | CrossTable | Picture | Explorer


class Document(NamedTuple):
    title: str
    parts: Sequence[Part]
    # Stands beside the number of every page.
    footer: str = ""


def text_of(cell: Cell | str) -> str:
    return cell if isinstance(cell, str) else cell.text
