"""Putting one endpoint's history together from its rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from hclimits._utils.display import counted
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.core.count_rules import check_shape
from hclimits.core.counts import Counts
from hclimits.core.grade_names import in_grade_order
from hclimits.core.source import Source, row_ranges
from hclimits.io.layouts import vocabulary
from hclimits.io.layouts.doubts import Doubts, doubt_mixed_rows, refuse_other_kind
from hclimits.io.layouts.groups import Groups
from hclimits.io.layouts.long_columns import doubt_divided_groups, grade_scale, with_evident_columns
from hclimits.io.layouts.long_groups import long_groups
from hclimits.io.layouts.opening import Opened
from hclimits.io.layouts.reading_options import ReadingOptions, flag
from hclimits.io.layouts.table import Table, key
from hclimits.io.layouts.wide_columns import count_columns, unknown_count_columns
from hclimits.io.layouts.wide_groups import label_column, wide_groups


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
            options = with_evident_columns(history, options, doubts)
            scale = grade_scale(history, options)
        else:
            columns = count_columns(history, options, doubts)
        doubt_mixed_rows(history, options, columns, doubts)
        doubts.stop_if_any(history)
        return cls(opened, options, columns, scale, doubts.cautions, record)

    def noting_absent_studies(self, whole: Table, rows: Table) -> "Assembler":
        """A table of findings often has no row for a study in which a finding did not occur."""
        study = self.options.study or next(filter(vocabulary.names_study, whole.header), None)
        if not (self.options.size and study):
            return self
        present = set(map(key, rows.values(study)[1]))
        absent = [name for name in whole.values(study)[1] if key(name) not in present]
        caution = (
            f"There are no rows for {study} {listed(absent)}, so this history is without them. If "
            "they were examined and had no such finding, add rows with 0: otherwise the limits "
            "are too high."
        )
        return replace(self, cautions=[*self.cautions, caution]) if absent else self

    def counts(self, history: Table, current: Table | None) -> Counts:
        options = self.options
        if not options.category_column:
            check_shape(len(history), len(self.columns) + bool(options.remainder))
        groups = self._groups(history, options, self.columns)
        categories, order_is = self._categories(groups)
        self._refuse_others(groups, categories, "--categories")
        groups = groups.arranged(categories)
        check_shape(*groups.counts.shape)
        groups.check_sizes()
        judged, cautions = None, list(groups.cautions)
        if current is not None:
            refuse_other_kind(current, groups.table, options)
            found = self._current(current, categories)
            judged = found.counts[0]
            cautions += _about_current(found, current, groups)
        return Counts(
            groups.counts,
            categories,
            groups.labels,
            order=groups.order,
            current=judged,
            source=self._source(groups.table, order_is, cautions),
        )

    def _groups(self, table: Table, options: ReadingOptions, columns: list[str]) -> Groups:
        if options.category_column:
            return long_groups(table, options)
        return wide_groups(table, options, columns)

    def _categories(self, groups: Groups) -> tuple[list[str], str]:
        """Their names in order, and whether that order was given, derived or changed."""
        options, found = self.options, groups.categories
        if options.categories:
            if options.remainder and not any(map(options.is_remainder, options.categories)):
                return [options.remainder, *options.categories], "derived"
            return list(options.categories), "given"
        remainder, rest = found[: bool(options.remainder)], found[bool(options.remainder) :]
        if options.category_column:
            shared = self.scale or []
            rest = [*shared, *(name for name in rest if key(name) not in map(key, shared))]
            rest = [name for name in rest if not options.is_remainder(name)]
            return remainder + (in_grade_order(rest) or rest), "derived"
        ordered = in_grade_order(rest) or rest
        return (
            remainder + ordered,
            "changed" if ordered != rest else "derived" if remainder else "given",
        )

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

    def _current(self, table: Table, categories: list[str]) -> Groups:
        # A file of its own need not name its study or date.
        options = self.options
        options = replace(
            options,
            study=options.study if options.study and table.has(options.study) else None,
            animal=options.animal if options.animal and table.has(options.animal) else None,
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
            doubt_divided_groups(table, chosen, doubts)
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
            rows = row_ranges(tuple(table.rows.tolist()))
            raise InputError(
                f"{table.name}, {rows}: these make {len(groups.counts)} current groups, and one is "
                "needed. Narrow the choice with --where or --current-where, or add --by."
            )
        self._refuse_others(groups, categories, "the history")
        groups.check_sizes()
        return groups.arranged(categories)

    def _source(self, table: Table, order_is: str, cautions: list[str]) -> Source:
        options = self.options
        roles = (options.category_column, options.count_column, options.size)
        used = [*self.columns, *filter(None, roles)]
        known = {*used, *options.columns(), label_column(table, options, used)} - set(
            options.ignore
        )
        remark = table.cells.remark
        return Source(
            name=f"{table.name} ({remark})" if remark else table.name,
            sha256=self.opened.sha256,
            columns=tuple(used),
            ignored=tuple(column for column in table.header if column not in known),
            rows=len(table),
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
