"""A result's columns, each described once for its frame, its JSON, its sheet and its tables."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Generic, TypeVar

import pandas as pd

from hclimits.core.endpoints import By
from hclimits.documents.document import Cell

Item = TypeVar("Item")
Outer = TypeVar("Outer")


@dataclass(frozen=True)
class Field(Generic[Item]):
    """One column of a result.

    Attributes
    ----------
    name, title
        In frames and JSON; and in a sheet, where the name with a capital would not do.
    read
        Gives an item's value: a function, or an attribute's path. By default that is the name.
    dtype, separator
        A frame's type for the column, and what it puts between the texts of a list.
    form
        How a table in a document writes the value.
    applies
        Whether an item has the field at all. A frame lacks a column that no item has.
    """

    name: str
    dtype: str | None = None
    read: Callable[[Item], Any] | str = ""
    title: str = ""
    form: Callable[[Any], str] | str = "{}"
    separator: str = "; "
    applies: Callable[[Item], object] | None = None

    @property
    def heading(self) -> str:
        return self.title or self.name.replace("_", " ").capitalize()

    def value_of(self, item: Item) -> Any:
        """Return the value, with None for NaN."""
        read = self.read or self.name
        value = attrgetter(read)(item) if isinstance(read, str) else read(item)
        return None if isinstance(value, float) and math.isnan(value) else value

    def within(self, name: str, find: Callable[[Outer], Item]) -> "Field[Outer]":
        """Return the field for items that each hold one of its own."""
        applies = self.applies
        return Field(
            name,
            self.dtype,
            lambda outer: self.value_of(find(outer)),
            applies=applies and (lambda outer: applies(find(outer))),
        )

    def cell(self, item: Item) -> Cell:
        value = self.value_of(item)
        return Cell(value, order=value, form=self.form)


def as_record(fields: Iterable[Field[Item]], item: Item) -> dict[str, Any]:
    return {f.name: f.value_of(item) for f in fields if f.applies is None or f.applies(item)}


def as_frame(fields: Iterable[Field[Item]], items: Sequence[Item]) -> pd.DataFrame:
    columns = {}
    for field in (f for f in fields if f.applies is None or any(map(f.applies, items))):
        values = (as_record([field], item).get(field.name) for item in items)
        cells = [field.separator.join(v) if isinstance(v, list) else v for v in values]
        columns[field.name] = pd.Series(cells, dtype=field.dtype)
    return pd.DataFrame(columns)


def as_sheet(fields: Iterable[Field[Item]], frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns={field.name: field.heading for field in fields})


def led_by(by: Sequence[str], endpoints: Sequence[By], frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame behind the columns that tell its endpoints apart."""
    names = pd.DataFrame(endpoints, columns=list(by), index=frame.index)
    return pd.concat(
        [names.rename(columns=lambda c: f"by {c}" if c in frame else c), frame], axis=1
    )
