"""A document: headings, sentences, tables and pictures, with no word of how they are shown."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import pandas as pd


class Heading(NamedTuple):
    text: str
    level: int = 1
    # A chapter starts a page, and can be linked to by this name.
    chapter: str | None = None
    # A name to link to, without a new page.
    anchor: str | None = None


class Paragraph(NamedTuple):
    text: str
    role: Literal["", "small", "verdict", "verdict outside", "methods"] = ""
    lead: str = ""  # in bold, before the text


class Bullets(NamedTuple):
    items: Sequence[Paragraph]
    boxed_under: str = ""


class Cell(NamedTuple):
    text: str
    flagged: bool = False
    link: str | None = None
    code: str | None = None  # a name, for text that is to be copied exactly


class DataTable(NamedTuple):
    """A table of `pairs` has no header. Numbers wrap into several tables after `most` columns."""

    frame: pd.DataFrame
    kind: Literal["numbers", "text", "compact", "pairs"] = "numbers"
    most: int = 6
    name: str | None = None
    # On one page with what follows.
    with_next: bool = False

    def slices(self) -> list[tuple[list[str], list[list[Cell]]]]:
        """Header and rows of tables of like width, each led by the first column."""
        header, others = list(map(str, self.frame.columns)), self.frame.shape[1] - 1
        step = -(-others // -(-others // self.most)) if self.kind == "numbers" else others
        rows = [
            [cell if isinstance(cell, Cell) else Cell(str(cell)) for cell in row]
            for row in self.frame.to_numpy(object)
        ]
        return [
            (header[:1] + header[at : at + step], [row[:1] + row[at : at + step] for row in rows])
            for at in range(1, others + 1, step)
        ]


class Picture(NamedTuple):
    """`draw` takes `ax`: one Axes, or a list of them if there are several panels."""

    draw: Callable[..., Any]
    caption: str
    height: float
    panels: int = 1
    columns: int = 1


Part: TypeAlias = Heading | Paragraph | Bullets | DataTable | Picture


class Document(NamedTuple):
    title: str
    parts: Sequence[Part]
