"""Each endpoint's counts, from a table of `tabulate` or from a user's own table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers, Mask
from hclimits._utils.errors import InputError
from hclimits.core.cautions import Caution
from hclimits.core.count_rules import MAX_GROUP_SIZE
from hclimits.core.endpoints import By
from hclimits.io.layouts.assembly import Assembler
from hclimits.io.layouts.denominators import about_unaffected
from hclimits.io.layouts.findings_table import merge_ungraded
from hclimits.io.tables import numbers
from hclimits.io.tables.selection import combinations
from hclimits.io.tables.table import Table
from hclimits.laboratory.endpoints.roles import Roles


class Grading(NamedTuple):
    """An endpoint's grades as recorded and as analysed; `merging` turns the first into these."""

    recorded: tuple[str, ...]
    analysed: tuple[str, ...]
    merging: Floats


class CountedRows(NamedTuple):
    """For each row of `table`, its endpoint and its counts by recorded grade, padded with zeros."""

    table: Table
    endpoint: Integers
    counts: Integers

    def take(self, rows: np.ndarray) -> "CountedRows":
        return CountedRows(self.table.take(rows), self.endpoint[rows], self.counts[rows])


MAX_ENDPOINTS = 50_000


class ReadEndpoints(NamedTuple):
    """The endpoints that the current study has. `unexamined` counts the history's others."""

    rows: CountedRows
    by: Sequence[By]
    gradings: Sequence[Grading]
    cautions: Sequence[Sequence[Caution]]
    history_rows: Sequence[int]
    unread: Sequence[tuple[By, str]]
    unexamined: int


class _OneEndpoint(NamedTuple):
    table: Table
    counts: Floats
    grading: Grading
    cautions: list[Caution]
    history_rows: int


class EndpointReader:
    """`is_current` and `declared` are indexed by the number of a row in the source.

    `declared` holds the counts of a table from `tabulate`, which needs no reading of its layout.
    """

    def __init__(
        self, assembler: Assembler, roles: Roles, is_current: Mask, declared: Floats | None
    ) -> None:
        self.assembler, self.roles = assembler, roles
        self.is_current, self.declared = is_current, declared

    def read_all(self, table: Table, pooling: bool) -> ReadEndpoints:
        by, found, unread, unexamined = self.roles.by, [], [], 0
        for column in by:
            table.require_filled(column, "Every row needs a value for --by.")
        endpoint, firsts = combinations(table, by)
        if len(firsts) > MAX_ENDPOINTS:
            raise InputError(
                f"There are {len(firsts):,} endpoints; the limit is {MAX_ENDPOINTS:,}."
            )
        columns = {column: table.values(column) for column in by}
        parts = np.split(np.argsort(endpoint, kind="stable"), np.bincount(endpoint).cumsum()[:-1])
        for first, places in zip(firsts, parts, strict=True):
            rows = table.take(places)
            names = {column: texts[index[first]] for column, (index, texts) in columns.items()}
            if not self.is_current[abs(rows.rows)].any():
                unexamined += 1
                continue
            try:
                found.append((names, *self._read_one(rows, pooling)))
            except InputError as error:
                unread.append((names, str(error)))
        if not found:
            raise InputError(unread[0][1])
        labels, tables, counts, gradings, cautions, history_rows = zip(*found, strict=True)
        sizes = np.array(list(map(len, tables)))
        padded = np.zeros((sizes.sum(), max(each.shape[1] for each in counts)), dtype=np.int32)
        for end, own in zip(sizes.cumsum(), counts, strict=True):
            padded[end - len(own) : end, : own.shape[1]] = own
        codes = np.vstack([each.codes for each in tables])
        joined = replace(table, codes=codes, rows=np.concatenate([each.rows for each in tables]))
        return ReadEndpoints(
            CountedRows(joined, np.arange(len(found)).repeat(sizes), padded),
            labels,
            gradings,
            cautions,
            history_rows,
            unread,
            unexamined,
        )

    def _read_one(self, rows: Table, pooling: bool) -> _OneEndpoint:
        options, texts = self.assembler.options, []
        if self.declared is None:
            groups = self.assembler.groups(rows)[0]
            read, firsts, counts = groups.table, groups.firsts, groups.counts
            names = groups.categories
            texts = [*groups.cautions, *about_unaffected(groups, options)]
        else:
            read, names = rows, self.assembler.columns
            counts = self._take_declared(rows, self.declared)
            firsts = np.arange(len(rows))
        examined = counts.any(axis=1)
        table, counts = read.take(firsts[examined]), counts[examined]
        now = self.is_current[abs(table.rows)]
        if not now.any():
            raise InputError("No animal of the current study was examined for it.")
        if self.declared is None:
            analysed, merging, said = self.assembler.merging(groups, counts[~now], counts[now])
        else:
            totals = counts[~now].sum(axis=0), counts[now].sum(axis=0)
            analysed, merging, said = merge_ungraded(names, *totals, options.merge)
        if not pooling:
            self._refuse_second_rows(table.take(now))
        cautions = [*(Caution.of("reading", text=text) for text in texts), *said]
        history_rows = int((~self.is_current[read.rows[read.rows > 0]]).sum())
        grading = Grading(tuple(names), tuple(analysed), merging)
        return _OneEndpoint(table, counts, grading, cautions, history_rows)

    def _take_declared(self, rows: Table, declared: Floats) -> Floats:
        counts, options = declared[abs(rows.rows)], self.assembler.options
        if not ((counts >= 0) & (counts <= MAX_GROUP_SIZE) & (counts % 1 == 0)).all():
            # This names the faulty cell, or gives an empty one the meaning that --empty does.
            read = [
                numbers.counts(rows, c, options.decimal, options.empty)
                for c in self.assembler.columns
            ]
            counts = np.column_stack(read)
            counts[np.isnan(counts).any(axis=1)] = 0
        # A row was added for a study that examined the organ and lists no such finding.
        added = rows.rows < 0
        counts[added, 0], counts[added, 1:] = counts[added].sum(axis=1), 0
        return counts

    def _refuse_second_rows(self, current: Table) -> None:
        group = self.roles.group
        index = current.values(group)[0] if group else np.zeros(len(current), dtype=int)
        if index.max() + 1 < len(current):
            row = int(pd.Index(index).duplicated().argmax())
            name = current.text(row, group) if group else "Control"
            raise current.error(
                row,
                None,
                f"this is a second row for group {name!r}. Name the column that tells them apart "
                "with --by, with --group if they are dose groups, or with --pool to add them up.",
            )
