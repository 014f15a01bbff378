"""The rules that hold for every table of a laboratory, whatever its words are.

Every column is used, or is named as unused. A value in a used column is understood, or the run
stops. And it stops to ask where an unused column could hold a fact that is missing.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from hclimits._utils.arrays import Mask
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core.vocabulary import MISSING
from hclimits.io.tables.numbers import refuse_failed
from hclimits.io.tables.options import Condition
from hclimits.io.tables.table import Table
from hclimits.laboratory.sources.column_roles import FACT_NAMES, advise_column, read_fact, spell
from hclimits.laboratory.sources.control_names import (
    NO,
    YES,
    is_positive_control,
    is_zero,
    names_control,
)
from hclimits.laboratory.sources.doses import amount, dose_level, read_dose
from hclimits.laboratory.sources.mapping import TermMapping, advise_value
from hclimits.laboratory.sources.results import says_not_done

Value = TypeVar("Value")


class ExportOptions(NamedTuple):
    """`columns` has pairs of a role and the name that the user gave for it."""

    columns: tuple[tuple[str, str], ...] = ()
    ignore: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    recovery_from: int | None = None
    empty: str | None = None
    domain: str = "MI"
    decimal: str | None = None
    date_format: str | None = None
    mapping: TermMapping = TermMapping()

    def named_in(self, table: Table) -> dict[str, str]:
        """Return the roles that the user gave to this table's columns."""
        return {role: table.column(name, "") for role, name in self.columns if table.has(name)}

    def without_ignored(self, table: Table) -> Table:
        ignored = {key(name) for name in self.ignore} - {
            key(condition.column) for condition in self.where
        }
        kept = [place for place, column in enumerate(table.header) if key(column) not in ignored]
        if len(kept) == len(table.header):
            return table
        return replace(
            table, header=tuple(table.header[n] for n in kept), codes=table.codes[:, kept]
        )


def _is_dose(text: str) -> bool:
    is_named = names_control(text) or is_positive_control(text) or dose_level(text) is not None
    return is_named or amount(text) is not None or is_zero(text) is True


def is_excluded(text: str) -> bool:
    return text in (*YES, "exclude", "excluded")


def _is_yes_or_no(text: str) -> bool:
    return text in (*YES, *NO)


_EXAMINED = re.compile(r"(done|examined|evaluated|read|reviewed|complete|final|ok|yes|y)\w*")
_CATEGORY = re.compile(r".*(benign|malign|metasta|neoplas|tumou?r|plasi|centric|system|undeterm).*")
# For each role with coded values: whether a value is understood, and some that are.
_CODED: dict[str, tuple[Callable[[str], object], str]] = {
    "dose": (_is_dose, "an amount such as 30 mg/kg"),
    "dose unit": (lambda text: read_dose(f"1 {text}").unit, "a unit such as mg/kg"),
    "control": (_is_yes_or_no, "yes or no"),
    "unscheduled": (_is_yes_or_no, "yes or no"),
    "excluded": (lambda text: text in NO or is_excluded(text), "yes or no"),
    "baseline": (_is_yes_or_no, "yes or no"),
    "usable": (_is_yes_or_no, "yes or no"),
    "status": (lambda text: _EXAMINED.fullmatch(text) or says_not_done(text), "done or not done"),
    "category": (_CATEGORY.fullmatch, "benign, malignant or non-neoplastic"),
    "domain": (re.compile("ma|gross|mi|histo").match, "MI or MA"),
}
_ASKED = {"excluded": "marks to exclude", "usable": "marks to include"}
# These roles' usual headings have other meanings too, as a Category of malformations has.
_LOOSELY_NAMED = ("usable", "status", "category", "domain")


class RoleTable:
    """A table with the column of each role, after the mapping has set its values."""

    def __init__(self, table: Table, roles: Mapping[str, str], options: ExportOptions) -> None:
        self.roles, self.options = dict(roles), options
        self.table = options.mapping.set_values(table, roles)

    def keep_rows(self, table: Table) -> None:
        """Go on with some of the rows, whose coded values must all be understood."""
        self.table, named = table, self.options.named_in(table)
        for role, column in list(self.roles.items()):
            refuse_failed(table, column)
            if role in _CODED:
                is_understood, expected = _CODED[role]
                is_filled = ~table.matches(column, MISSING.__contains__)
                is_unknown = is_filled & ~table.matches(column, is_understood)
                if (
                    role in _LOOSELY_NAMED
                    and role not in named
                    and is_unknown.any()
                    and is_unknown[is_filled].all()
                ):
                    del self.roles[role]
                else:
                    self.refuse(role, is_unknown, expected)

    @property
    def unused(self) -> list[str]:
        table, used = self.table, {*self.roles.values()}
        chosen = {key(condition.column) for condition in self.options.where}
        free = (
            column for column in table.header if column not in used and key(column) not in chosen
        )
        return [column for column in free if any(table.spellings(column)[1])]

    def texts(self, role: str, change: Callable[[str], object] = str) -> np.ndarray:
        """Return each row's text in its commonest spelling, or '' if no column has the role."""
        return spell(self.table, self.roles.get(role), change)

    def marks(self, role: str, test: Callable[[str], object]) -> Mask:
        column = self.roles.get(role)
        return self.table.matches(column, test) if column else np.zeros(len(self.table), bool)

    def read(
        self, role: str, understand: Callable[[str], Value | None], expected: str
    ) -> np.ndarray:
        """Return each row's value, and stop at those for which `understand` gives None."""
        column = self.roles.get(role)
        index, texts = (
            self.table.spellings(column) if column else (np.zeros(len(self.table), int), [""])
        )
        values = list(map(understand, texts))
        self.refuse(role, np.array([value is None for value in values])[index], expected)
        return np.fromiter(values, dtype=object, count=len(values))[index]

    def read_facts(self) -> dict[str, list[str]]:
        roles, date_format = self.roles, self.options.date_format
        return {
            f: read_fact(self.table, f, roles[f], date_format) for f in FACT_NAMES if f in roles
        }

    def refuse(self, role: str, rows: Mask, expected: str) -> None:
        """Stop at rows whose value is not understood."""
        if rows.any():
            column = self.roles[role]
            values = self.table.take(rows).values(column)[1]
            advice = advise_value(column, role.lower(), values, expected)
            if role in _LOOSELY_NAMED:
                advice += f" If the column means something else, add {flag('ignore', column)}."
            raise self.table.error(rows, column, advice)

    def ask(self, role: str, could_hold: Callable[[str], object]) -> None:
        """Stop if no column has the role, and an unused one's values could be its."""
        for column in filter(could_hold, () if role in self.roles else self.unused):
            raise self.asking(column, role)

    def asking(self, column: str, *roles: str) -> InputError:
        values = listed(filter(None, self.table.values(column)[1]), 4)
        ways = (
            f"holds the {_ASKED.get(role, role.lower())}, add {advise_column(role, column)}."
            for role in roles
        )
        fact = _ASKED.get(roles[-1], roles[-1].lower())
        return InputError(
            f"{self.table.name}: no column is known to hold the {fact}, which would "
            f"change the result. If {column!r} ({values}) {' If it '.join(ways)} If not, add "
            f"{flag('ignore', column)}."
        )
