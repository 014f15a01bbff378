"""Putting one endpoint's history together from its rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits._utils.display import counted
from hclimits._utils.errors import InputError, Notice
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.count_rules import check_shape
from hclimits.core.counts import Counts
from hclimits.core.grade_names import in_grade_order
from hclimits.core.source import Source, row_ranges
from hclimits.io.layouts import long_tables, stated_sizes
from hclimits.io.layouts.doubts import Doubts, doubt_mixed_rows, refuse_other_kind
from hclimits.io.layouts.groups import Groups
from hclimits.io.layouts.wide_columns import count_columns, unknown_count_columns
from hclimits.io.layouts.wide_groups import label_column, wide_groups
from hclimits.io.tables.merging import merge_ungraded, merged
from hclimits.io.tables.numbers import refuse_failed
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.table import Opened, Table, findings_columns, matching

# These may differ from row to row without remark, whatever they hold.
_OF_STUDY = ("study", "start", "age", "vehicle")
_OF_TREATMENT = ("group", "dose", "test article", "positive control")
_OF_ANIMALS = ("control type", "early deaths", "group size", "region", "modifiers")
_OF_CASES = ("unit counted", "is tumour", "first detected on")
_BY_NUMBER = ("affected by number", "not examined by number", "fates by number")
# Each with the value that a history usually wants.
_NEVER_MIXED = {"control": "yes", "phase": "main", "species": None, "domain": None}


@dataclass(frozen=True, eq=False)
class Assembler:
    """What is decided once for a file, and then applied to each endpoint's rows."""

    opened: Opened
    options: ReadingOptions
    columns: list[str]
    scale: list[str] | None
    cautions: list[str]
    record: dict[str, Any]
    current_path: str | None = None
    endpoint: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(
        cls, opened: Opened, history: Table, options: ReadingOptions, record: dict[str, Any]
    ) -> "Assembler":
        doubts, columns, scale = Doubts(), [], None
        if options.category_column:
            options = long_tables.with_evident_columns(history, options, doubts)
            scale = long_tables.grade_scale(history, options)
        else:
            columns = count_columns(history, options, doubts)
        if columns and findings_columns(history):
            options = settled(history, options, doubts)
        doubt_mixed_rows(history, options, columns, doubts)
        doubts.stop_if_any(history)
        if options.remainder and not options.size:
            cells = [options.count_column] if options.count_column else columns
            if not stated_sizes.has_sizes(history, cells):
                raise InputError("--remainder has no effect without --size COL.")
        return cls(opened, options, columns, scale, [*history.cautions, *doubts.cautions], record)

    def noting_absent(self, added: Table | None) -> "Assembler":
        """A table of findings often has no row for a study in which a finding did not occur."""
        if added is None or not len(added):
            return self
        study = self.options.study or next(filter(vocabulary.names_study, added.header))
        caution = (
            f"There are no rows for {study} {listed(added.values(study)[1])}, so this history is "
            "without them. If they were examined and had no such finding, add --absent zero: "
            "otherwise the limits are too high. If they were not, confirm it with --absent skip."
        )
        return replace(self, cautions=[*self.cautions, caution])

    def counts(self, history: Table, current: Table | None) -> Counts:
        if not self.options.category_column:
            check_shape(len(history), max(len(self.columns), 2))
        groups, order_is = self.groups(history)
        check_shape(*groups.counts.shape)
        groups.check_sizes()
        cautions = [*groups.cautions, *stated_sizes.about_unaffected(groups, self.options)]
        current_counts = groups.counts[:0]
        if current is not None:
            refuse_other_kind(current, groups.table, self.options)
            found = self.current_group(current, groups.categories)
            current_counts = found.counts
            cautions += _about_current(found, current, groups)
        categories, adding, said = self.merging(groups, groups.counts, current_counts)
        return Counts(
            groups.counts @ adding,
            categories,
            groups.labels,
            order=groups.order,
            current=None if current is None else current_counts[0] @ adding,
            source=self.source(groups.table, order_is, [*cautions, *said]),
        )

    def groups(self, table: Table) -> tuple[Groups, str]:
        """The groups, and whether their categories' order was given, derived or changed."""
        groups = self._groups(table, self.options, self.columns)
        categories, order_is = self._categories(groups)
        self._refuse_others(groups, categories, "--categories")
        return groups.arranged(categories), order_is

    def merging(
        self, groups: Groups, past: Floats, current: Floats
    ) -> tuple[list[str], Floats, list[Notice]]:
        """The categories to analyse, the matrix that gives their counts, and cautions."""
        names, merges = groups.categories, self.options.merge
        if not self.options.categories and findings_columns(groups.table):
            return merge_ungraded(names, past.sum(axis=0), current.sum(axis=0), merges)
        return *merged(names, merges), []

    def _groups(self, table: Table, options: ReadingOptions, columns: list[str]) -> Groups:
        for column in set(options.columns()) - {*options.ignore, options.count_column}:
            refuse_failed(table, column, allow_missing=True)
        if options.category_column:
            stated_sizes.refuse_unexamined_as_unaffected(table, options)
            return long_tables.long_groups(table, options).with_absent_unaffected()
        return wide_groups(table, options, columns).with_absent_unaffected()

    def _categories(self, groups: Groups) -> tuple[list[str], str]:
        options, found = self.options, groups.categories
        remainder, rest = found[: groups.has_remainder], found[groups.has_remainder :]
        if options.categories:
            if remainder and matching(remainder[0], options.categories) is None:
                return [*remainder, *options.categories], "derived"
            return list(options.categories), "given"
        if options.category_column:
            shared = self.scale or []
            rest = [*shared, *(name for name in rest if key(name) not in map(key, shared))]
            rest = [name for name in rest if not options.is_remainder(name)]
            return remainder + (in_grade_order(rest) or rest), "derived"
        ordered = in_grade_order(rest) or rest
        order_is = "changed" if ordered != rest else "derived" if remainder else "given"
        return remainder + ordered, order_is

    def _refuse_others(self, groups: Groups, categories: list[str], owner: str) -> None:
        others = [name for name in groups.categories if key(name) not in map(key, categories)]
        column = self.options.category_column
        if others and column:
            every = in_grade_order([*categories, *others]) or [*categories, *others]
            raise groups.table.error(
                groups.table.matches(column, key(others[0]).__eq__),
                column,
                f"{others[0]!r} is not a category of {owner} ({listed(categories)}). Correct it, "
                f"or include it with {flag('categories', every)}.",
            )

    def current_group(self, table: Table, categories: list[str]) -> Groups:
        # A file of its own need not name its study or date.
        options = self.options
        options = replace(
            options,
            study=options.study if options.study and table.has(options.study) else None,
            animal=options.animal if options.animal and table.has(options.animal) else None,
            frequency=options.frequency if table.has(options.frequency) else None,
            study_parts=tuple(filter(table.has, options.study_parts)),
            pool=tuple(filter(table.has, options.pool)),
            ignore=tuple(filter(table.has, options.ignore)),
            where=(),
            current_where=(),
            leave_out=(),
            order=None,
            date_format=None,
        ).spelled_as_in(table)
        columns = [table.column(name, "the current group") for name in self.columns]
        doubts, chosen = Doubts(), replace(options, where=self.options.where)
        doubt_mixed_rows(table, chosen, columns, doubts)
        if options.category_column:
            long_tables.doubt_divided_groups(table, chosen, doubts)
        doubts.stop_if_any(table)
        if not options.category_column:
            for column in unknown_count_columns(table, options, self.opened.table):
                raise table.error(
                    0,
                    column,
                    f"the history has no such category ({listed(categories)}). Add the column to "
                    f"the history, with zeros; if it is not a count, add {flag('ignore', column)}.",
                )
        groups = self._groups(table, options, columns)
        if not len(groups.counts):
            raise table.error(0, None, "the current group has an empty cell. Fill it in.")
        if len(groups.counts) > 1:
            rows = row_ranges(tuple(np.unique(abs(table.rows)).tolist()))
            raise InputError(
                f"{table.name}, {rows}: these make {len(groups.counts)} current groups, and one is "
                "needed. Narrow the choice with --where or --current-where, or add --by."
            )
        self._refuse_others(groups, categories, "the history")
        groups.check_sizes()
        return groups.arranged(categories)

    def source(self, table: Table, order_is: str, cautions: list[str]) -> Source:
        options = self.options
        used = [*self.columns, *options.counting_columns]
        known = {*used, *options.columns(), label_column(table, options, used)}
        known -= set(options.ignore)
        remark = ", ".join(filter(None, [table.cells.remark, "transposed" if table.across else ""]))
        return Source(
            name=f"{table.name} ({remark})" if remark else table.name,
            sha256=self.opened.sha256,
            columns=tuple(used),
            ignored=tuple(column for column in table.header if column not in known),
            rows=int(np.count_nonzero(np.bincount(table.rows[table.rows > 0]))),
            left_out=tuple((why, tuple(rows.tolist())) for why, rows in table.left_out),
            options=tuple(self.record.items()),
            path=self.opened.path,
            current_path=self.current_path,
            category_order=order_is,
            warnings=(*self.cautions, *cautions),
            endpoint=self.endpoint,
        )


def _about_current(current: Groups, rows: Table, history: Groups) -> Iterator[str]:
    if skipped := len(rows) - len(current.table):
        yield f"The current group is without {counted(skipped, 'animal')} that had no grade."
    (label,) = current.labels
    for group in (index for index, name in enumerate(history.labels) if name == label):
        if (history.counts[group] == current.counts[0]).all() and not label.startswith("row "):
            yield (
                f"Group {label} is in the history with the current group's counts. A group must "
                "not be judged against itself: leave it out with --where COL!=VALUE."
            )


def without_organ_rows(table: Table, options: ReadingOptions) -> Table:
    """Drop the rows that only say how many animals had an organ examined."""
    column = table.column("Finding", "a table of findings")
    if any(condition.column == column and not condition.value for condition in options.where):
        return table
    return table.without(table.matches(column, "".__eq__), "no finding")


def settled(history: Table, options: ReadingOptions, doubts: Doubts) -> ReadingOptions:
    """The options with the describing columns pooled; doubts about rows that are never alike."""
    pooled = []
    for column in (c for c in history.header if c not in (*options.by, *options.pool)):
        name, (index, values) = key(column), history.values(column)
        chosen = any(
            condition.column == column and not condition.negated for condition in options.where
        )
        if name in _NEVER_MIXED and len(values) > 1 and not chosen:
            usual = _NEVER_MIXED[name] or values[np.bincount(index).argmax()]
            reason = f"The rows differ in {column!r} ({listed(values)}), and a history must not."
            doubts.add(reason, flag("where", f"{column}={usual}"))
        if name in (
            *_OF_STUDY,
            *_OF_TREATMENT,
            *_OF_ANIMALS,
            *_OF_CASES,
            *_BY_NUMBER,
            *_NEVER_MIXED,
        ):
            pooled.append(column)
    return replace(options, pool=(*options.pool, *pooled))
