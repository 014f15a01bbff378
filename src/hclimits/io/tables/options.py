"""The reader's options, checked and put into one form."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, NamedTuple, TypeAlias

from hclimits._utils.errors import InputError
from hclimits._utils.options import one_of
from hclimits._utils.shell import flag, quote_in_list
from hclimits._utils.text import key
from hclimits.core.grade_names import distinct_names
from hclimits.io.formats.cells import as_text, cleaned
from hclimits.io.tables.table import Table

Names: TypeAlias = Iterable[object] | str | None
Conditions: TypeAlias = Mapping[str, object] | Iterable[str] | str | None
Merges: TypeAlias = Mapping[str, Iterable[object]] | Iterable[str] | str | None
CONDITIONS = ("where", "current_where", "leave_out")
REPEATED = (*CONDITIONS, "merge", "study", "control", "future_covariate", "column")
_ONE_COLUMN = ("study", "size", "order", "category_column", "count_column", "animal", "frequency")
_MANY_COLUMNS = ("by", "pool", "ignore", "study_parts")
_DECIMAL_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}


class Condition(NamedTuple):
    column: str
    value: str
    negated: bool = False

    def __str__(self) -> str:
        return f"{self.column}{'!=' if self.negated else '='}{self.value}"


class Merge(NamedTuple):
    name: str
    parts: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.name}={','.join(map(quote_in_list, self.parts))}"


@dataclass(frozen=True)
class ReadingOptions:
    categories: tuple[str, ...] = ()
    study: str | None = None
    where: tuple[Condition, ...] = ()
    by: tuple[str, ...] = ()
    size: str | None = None
    remainder: str | None = None
    order: str | None = None
    category_column: str | None = None
    count_column: str | None = None
    animal: str | None = None
    current_where: tuple[Condition, ...] = ()
    leave_out: tuple[Condition, ...] = ()
    pool: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    empty: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    not_percent: bool = False
    frequency: str | None = None
    absent: str | None = None
    transpose: bool = False
    merge: tuple[Merge, ...] = ()
    # The identifier's other columns, if `study` is not enough.
    study_parts: tuple[str, ...] = ()
    # Set by the reader, on the scale -, +, ++.
    dash_is_grade: bool = False

    def __post_init__(self) -> None:
        if self.size and not self.remainder:
            raise InputError(
                "--size needs --remainder NAME for the animals that no count includes, such as "
                "--remainder None."
            )
        for option, needed in (
            ("count_column", "category_column"),
            ("animal", "category_column"),
            ("date_format", "order"),
        ):
            if getattr(self, option) and not getattr(self, needed):
                raise InputError(f"{flag(option)} has no effect without {flag(needed)} COL.")
        spelled = [key(name) if name[:1].isdigit() else name for name in self.categories]
        if len(set(distinct_names(spelled))) < len(spelled):
            raise InputError("--categories names a category twice.")

    @property
    def study_columns(self) -> tuple[str, ...]:
        return (self.study, *self.study_parts) if self.study else ()

    @property
    def group_columns(self) -> tuple[str, ...]:
        """The columns that tell one endpoint's groups apart."""
        return (*self.study_columns, *self.pool)

    @property
    def counting_columns(self) -> tuple[str, ...]:
        """The columns of categories, counts, sizes and frequencies that were named."""
        roles = (self.category_column, self.count_column, self.size, self.frequency)
        return tuple(filter(None, roles))

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return (*self.where, *self.current_where, *self.leave_out)

    @property
    def describes_layout(self) -> bool:
        return bool(self.categories or self.remainder or self.category_column or self.transpose)

    def is_remainder(self, name: str) -> bool:
        return self.remainder is not None and key(name) == key(self.remainder)

    def columns(self) -> list[str]:
        """The columns that have a role other than holding one category's counts."""
        single = [name for option in _ONE_COLUMN if (name := getattr(self, option))]
        several = [name for option in _MANY_COLUMNS for name in getattr(self, option)]
        return [*single, *(condition.column for condition in self.conditions), *several]

    def spelled_as_in(self, table: Table) -> ReadingOptions:
        """The options with the header's own spelling of each column, which must exist."""
        changes: dict[str, Any] = {}
        for option in _ONE_COLUMN:
            name = getattr(self, option)
            changes[option] = name and table.column(name, flag(option))
        for option in _MANY_COLUMNS:
            changes[option] = tuple(
                table.column(name, flag(option.removesuffix("_parts")))
                for name in getattr(self, option)
            )
        for option in CONDITIONS:
            changes[option] = tuple(
                condition._replace(column=table.column(condition.column, flag(option)))
                for condition in getattr(self, option)
            )
        return replace(self, **changes)

    def given(self) -> dict[str, Any]:
        """The options that were set, as `read_counts` takes them."""
        plain = asdict(self) | {
            option: tuple(map(str, getattr(self, option))) for option in (*CONDITIONS, "merge")
        }
        if plain.pop("study_parts"):
            plain["study"] = self.study_columns
        return {option: value for option, value in plain.items() if value}


def name_or_none(value: object) -> str | None:
    return None if value is None else cleaned(as_text(value))


def names(given: object) -> tuple[str, ...]:
    if given is None:
        return ()
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return tuple(cleaned(as_text(name)) for name in listed)


def conditions(given: Conditions, option: str) -> tuple[Condition, ...]:
    if isinstance(given, Mapping):
        return tuple(
            Condition(cleaned(str(column)), value)
            for column, values in given.items()
            for value in names(values) or ("",)
        )
    found = []
    for text in names(given):
        column, equals, value = text.partition("=")
        if not equals or not column.rstrip("! "):
            raise InputError(f"{flag(option)} takes COLUMN=VALUE or COLUMN!=VALUE, not {text!r}.")
        found.append(Condition(column.rstrip("! "), value.strip(), column.endswith("!")))
    return tuple(found)


def merges(given: Merges) -> tuple[Merge, ...]:
    if isinstance(given, Mapping):
        found = [Merge(cleaned(as_text(name)), names(parts)) for name, parts in given.items()]
    else:
        # The '=' of '>=2' belongs to the name.
        pairs = ([*re.split(r"(?<![<>])=", text, maxsplit=1), ""] for text in names(given))
        found = [
            Merge(name.strip(), names(next(csv.reader([parts], skipinitialspace=True))))
            for name, parts, *_ in pairs
        ]
    if not all(merge.name and merge.parts and all(merge.parts) for merge in found):
        raise InputError("--merge takes NEW=OLD,OLD, such as Moderate+=Moderate,Severe.")
    return tuple(found)


KEYWORDS = {field.name for field in fields(ReadingOptions)} - {"study_parts", "dash_is_grade"}


def reading_options(**given: Any) -> ReadingOptions:
    """From the keywords of `read_counts`, in any of the forms that it takes."""
    if unknown := sorted(set(given) - KEYWORDS):
        raise TypeError(f"{unknown[0]!r} is not an option for reading a table.")
    studies = tuple(dict.fromkeys(names(given.get("study"))))
    values: dict[str, Any] = {
        option: name_or_none(given.get(option)) for option in (*_ONE_COLUMN, "remainder")
    }
    values |= {option: names(given.get(option)) for option in ("categories", "pool", "ignore")}
    values |= {option: conditions(given.get(option), option) for option in CONDITIONS}
    for option, what in (("empty", "an empty cell"), ("absent", "an absent row")):
        meaning = given.get(option)
        values[option] = meaning and one_of(meaning, ("zero", "skip"), f"meaning of {what}")
    decimal = given.get("decimal")
    values |= {
        "study": next(iter(studies), None),
        "study_parts": studies[1:],
        "by": tuple(dict.fromkeys(names(given.get("by")))),
        "decimal": decimal and _DECIMAL_MARKS[one_of(decimal, _DECIMAL_MARKS, "decimal mark")],
        "merge": merges(given.get("merge")),
    }
    return ReadingOptions(**given | values)
