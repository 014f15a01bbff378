"""Reading litters, laboratories and covariates, on top of the layouts that know only groups."""

from __future__ import annotations

import re
from dataclasses import asdict, dataclass, replace

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Numbers, frozen
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits.core import vocabulary
from hclimits.core.counts import Counts
from hclimits.core.structure import MAX_LITTER_SIZE, Litters, Structure, Term, as_term, format_value
from hclimits.io.layouts.assembly import Assembler
from hclimits.io.layouts.doubts import Doubts, doubt_mixed_rows, refuse_other_kind
from hclimits.io.layouts.groups import Groups
from hclimits.io.tables.dates import order_values
from hclimits.io.tables.numbers import looks_like_number, refuse_failed
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import combinations, divides
from hclimits.io.tables.table import Table

MAX_LEVELS = 200
_DATE = re.compile(
    r"\d{1,4}([-./ ])\d{1,2}\1\d{1,4}([ T].*)?|\d{4}[-/]\d\d?|\d\d?[-/.](19|20)\d\d|"
    r"(\d{1,2}\W*)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d.*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class StructureColumns:
    """The columns that `read_counts` was given for a history's structure."""

    litter: str | None = None
    laboratory: str | None = None
    covariates: tuple[str, ...] = ()
    date_format: str | None = None

    def __bool__(self) -> bool:
        return bool(self.litter or self.terms)

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(filter(None, [self.laboratory, *self.covariates]))

    def given(self) -> dict[str, object]:
        """The options that were set, as `read_counts` takes them."""
        return {name: value for name, value in asdict(self).items() if value and self}

    def spelled_as_in(self, table: Table) -> StructureColumns:
        spelled = replace(
            self,
            litter=self.litter and table.column(self.litter, "--litter"),
            laboratory=self.laboratory and table.column(self.laboratory, "--laboratory"),
            covariates=tuple(table.column(name, "--covariate") for name in self.covariates),
        )
        named = [*filter(None, [spelled.litter]), *spelled.terms]
        for column in (name for name in named if named.count(name) > 1):
            raise InputError(
                f"Column {column!r} is named twice among --litter, --laboratory and --covariate."
            )
        return spelled

    def adapt_options(self, options: ReadingOptions, table: Table) -> ReadingOptions:
        """Options under which the layouts read each litter as a group, and pass over the terms."""
        if not self:
            return options
        for column in set(filter(None, [self.litter, *self.terms])) & set(options.by):
            raise InputError(
                f"--by {column} splits the history by a column that the model is to use. Give it "
                "one role."
            )
        naming = list(options.study_columns)
        if self.litter and self.litter in naming:
            raise InputError(
                f"Column {self.litter!r} cannot name both the studies and the litters."
            )
        evident = list(filter(vocabulary.names_study, table.header))
        if not naming and len(evident) == 1:
            naming = evident
        if self.litter and not naming:
            raise InputError(
                f"Litters are read within studies, and no column of {table.name} clearly names "
                f"the studies. Name one of {listed(table.header)} with --study. At least 2 studies "
                "are needed to see how much studies vary."
            )
        # Laboratories may each number their studies from 1.
        if naming and self.laboratory and divides(table, naming, self.laboratory):
            naming.insert(0, self.laboratory)
        naming += filter(None, [self.litter])
        return replace(
            options,
            study=next(iter(naming), None),
            study_parts=tuple(naming[1:]),
            ignore=(*options.ignore, *self.terms),
        )


def litter_advice(table: Table, options: ReadingOptions) -> str | None:
    """Point out a column that seems to name litters."""
    for column in table.header:
        is_litter = vocabulary.names_litter(column)
        if is_litter and column not in options.ignore and len(table.values(column)[1]) > 1:
            return (
                f"Column {column!r} seems to name litters. Litter mates are alike, so limits that "
                "take litters for studies, or add them up, can be far too wide or too narrow. Add "
                f"{flag('litter', column)}, with --study COL for the studies that they belong to."
            )
    return None


def assemble_counts(
    assembler: Assembler, columns: StructureColumns, history: Table, current: Table | None
) -> Counts:
    """One endpoint's history with its structure. Litters are added up to their studies."""
    if not columns:
        return assembler.counts(history, current)
    options = assembler.options
    plain = assembler.counts(history, None if columns.litter else current)
    rows = assembler.groups(history)[0]
    keys = [name for name in options.group_columns if name != columns.litter]
    table, firsts = rows.table, rows.firsts
    group: Integers = np.arange(len(table))
    if columns.litter or options.category_column:
        group, firsts = combinations(table, keys)
    values, labels, order, counts = plain.values, list(plain.groups), plain.order, plain.current
    litters, categories = None, list(plain.categories)
    if columns.litter:
        current_counts = rows.counts[:0]
        if current is not None:
            current_counts = _read_current_litters(assembler, columns.litter, current, rows, keys)
        categories, adding, _ = assembler.merging(rows, rows.counts, current_counts)
        litters = Litters(
            frozen(rows.counts @ adding, np.int64),
            frozen(group[rows.firsts]),
            tuple(table.text(row, columns.litter) for row in rows.firsts),
            None if current is None else frozen(current_counts @ adding, np.int64),
        )
        _check_litter_rows(table, options, columns.litter, keys)
        _check_litters(litters, rows, columns.litter)
        values = np.zeros((len(firsts), len(categories)), dtype=int)
        np.add.at(values, litters.group, litters.counts)
        labels = [" ".join(table.text(row, name) for name in keys) for row in firsts]
        if order is not None:
            order = np.array([order[litters.group == k].min() for k in range(len(firsts))])
    reader = _TermReader(columns, options.decimal, table, group, firsts, current)
    laboratory = None if columns.laboratory is None else reader.read(columns.laboratory)
    covariates = tuple(map(reader.read, columns.covariates))
    if order is None:
        order = next((term.values for term in covariates if _is_time(term)), None)
    if order is not None and labels[0].startswith("row "):
        labels = list(map(format_value, order))
    assert plain.source is not None
    used = set(columns.terms)
    return Counts(
        values,
        categories,
        labels,
        order=order,
        current=counts if litters is None or litters.current is None else litters.current.sum(0),
        source=replace(
            plain.source, ignored=tuple(c for c in plain.source.ignored if c not in used)
        ),
        structure=Structure(laboratory, covariates, litters),
    )


def _is_time(term: Term) -> bool:
    return term.kind == "date" or (term.kind == "number" and vocabulary.names_time(term.name))


def _check_litters(litters: Litters, rows: Groups, column: str) -> None:
    table, group, labels = rows.table, litters.group, litters.labels
    if group.max() == 0:
        raise InputError(
            f"All {len(labels):,} litters of {table.name} are from one study. At least 2 studies "
            "are needed to see how much studies vary."
        )
    if group.max() + 1 == len(labels) or litters.sizes.max() == 1:
        only_one = "study has one litter" if litters.sizes.max() > 1 else "litter has one animal"
        raise InputError(
            f"In {table.name} every {only_one}, so nothing shows how alike litter mates are. Check "
            f"--study and --litter, or replace --litter with {flag('ignore', column)}."
        )
    if litters.sizes.max() > MAX_LITTER_SIZE:
        problem = f"the litter is larger than the limit of {MAX_LITTER_SIZE:,}."
        raise table.error(int(rows.firsts[litters.sizes.argmax()]), None, problem)


def _check_litter_rows(table: Table, options: ReadingOptions, column: str, keys: list[str]) -> None:
    for name in (*keys, column):
        _require_values(table, name, "Every row needs to name its study and its litter.")
    if options.category_column or options.frequency:
        return
    index, firsts = combinations(table, [*keys, column])
    if (repeated := firsts[index] != np.arange(len(table))).any():
        earlier = table.rows[firsts[index[repeated.argmax()]]]
        raise table.error(
            repeated,
            column,
            f"the study already has this litter in row {earlier}. If the rows are for different "
            "doses, sexes or findings, add --by COL or --where.",
        )


def _read_current_litters(
    assembler: Assembler, column: str, current: Table, history: Groups, keys: list[str]
) -> Floats:
    options, column = assembler.options, current.column(column, "--litter")
    keys = [current.column(name, "--study") for name in keys if current.has(name)]
    doubts = Doubts()
    doubt_mixed_rows(current, options, assembler.columns, doubts)
    doubts.stop_if_any(current)
    refuse_other_kind(current, history.table, options)
    _check_litter_rows(current, options, column, keys)
    if (studies := len(combinations(current, keys)[1])) > 1:
        raise InputError(
            f"The current group's litters in {current.name} are from {studies} studies, and one "
            "is needed. Narrow the choice with --where or --current-where."
        )
    litter = combinations(current, [column])[0]
    if not options.category_column:
        litter = np.arange(len(current))
    parts = (current.take(litter == number) for number in range(litter.max() + 1))
    counts = np.vstack([assembler.current_group(x, history.categories).counts for x in parts])
    if counts.sum(axis=1).max() > MAX_LITTER_SIZE:
        raise InputError(f"A current litter is larger than the limit of {MAX_LITTER_SIZE:,}.")
    return counts


def _require_values(table: Table, column: str, remedy: str) -> None:
    refuse_failed(table, column, allow_missing=True)
    if (missing := table.matches(column, vocabulary.MISSING.__contains__)).any():
        text = table.text(int(missing.argmax()), column)
        problem = f"the cell holds {text!r}, a missing value" if text else "the cell is empty"
        raise table.error(missing, column, f"{problem}. {remedy}")


@dataclass(frozen=True, eq=False)
class _TermReader:
    """`group` is each row's group, and `firsts` each group's first row."""

    columns: StructureColumns
    decimal: str | None
    history: Table
    group: Integers
    firsts: Integers
    current: Table | None

    def read(self, column: str) -> Term:
        table, is_laboratory = self.history, column == self.columns.laboratory
        leave_out = flag("leave_out", f"{column}=")
        _require_values(table, column, f"Fill it in, or drop such groups with {leave_out}VALUE.")
        is_category = is_laboratory or not _is_quantity(table, column)
        values = self._parse(table, column, is_category)
        first = self.firsts[self.group]
        if (differing := values != values[first]).any():
            raise table.error(
                differing,
                column,
                f"the value differs from this study's in row {table.rows[first[differing][0]]}. "
                "Give one value for each study. If these are separate groups, name the column "
                "with a second --study.",
            )
        term = as_term(column, values[self.firsts])
        _check_variety(term, table, "--laboratory" if is_laboratory else "--covariate")
        if (current := self.current) is None or not current.has(column):
            return term
        current_column = current.column(column, "the current group")
        _require_values(current, current_column, "The limits depend on the current group's value.")
        future = self._parse(current, current_column, is_category)
        if (future != future[0]).any():
            problem = "the current group has more than one value. Give it one."
            raise current.error(future != future[0], current_column, problem)
        return term.with_future(future[0])

    def _parse(self, table: Table, column: str, is_category: bool) -> Numbers:
        if is_category:
            index, names = table.values(column)
            return np.array(names)[index]
        texts = table.spellings(column)[1]
        # A format that is meant for the dates must not turn an age into one.
        is_time = vocabulary.names_time(column) or any(map(_DATE.fullmatch, texts))
        if not is_time and not all(map(looks_like_number, texts)):
            wrong = table.matches(column, lambda text: not looks_like_number(text))
            raise table.error(
                wrong,
                column,
                f"{table.text(int(wrong.argmax()), column)!r} is not a number like the column's "
                "other values. Correct it; or, for categories, give every value a name.",
            )
        date_format = self.columns.date_format if is_time else None
        return order_values(table, column, date_format, self.decimal)


def _is_quantity(table: Table, column: str) -> bool:
    """True even if only some cells are numbers or dates, so that a slip makes no category."""
    return any(looks_like_number(x) or _DATE.fullmatch(x) for x in table.spellings(column)[1])


def _check_variety(term: Term, table: Table, option: str) -> None:
    distinct, place = len(np.unique(term.values)), f"Column {term.name!r} of {table.name}"
    if distinct == 1:
        raise InputError(
            f"{place} is {table.text(0, term.name)!r} in every historical group, so its effect "
            f"cannot be learnt. {option} needs at least 2 different values: leave it out."
        )
    if term.kind == "category" and distinct == len(term.values):
        raise InputError(
            f"{place} has a different name in every historical group, so its effect cannot be "
            f"told from the groups' own. Leave out {option}, or add groups that share a value."
        )
    if term.kind == "category" and distinct > MAX_LEVELS:
        raise InputError(f"{place} has {distinct:,} different names; the limit is {MAX_LEVELS}.")
