"""From a table's rows to typed endpoints, groups and historical studies."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers, Mask
from hclimits._utils.errors import InputError, Notice, as_notices
from hclimits._utils.text import key
from hclimits.core.count_rules import MAX_GROUP_SIZE
from hclimits.core.endpoints import By
from hclimits.core.grade_names import direction
from hclimits.io.layouts.assembly import Assembler, merge_ungraded
from hclimits.io.layouts.stated_sizes import about_unaffected
from hclimits.io.tables.numbers import counts as read_counts_of
from hclimits.io.tables.numbers import numbers
from hclimits.io.tables.selection import combinations
from hclimits.io.tables.table import Table
from hclimits.laboratory.endpoints.choosing import study_names
from hclimits.laboratory.endpoints.current_study import Cohort, HistoricalStudy, StudyEndpoint
from hclimits.laboratory.endpoints.dose_groups import DoseGroups
from hclimits.laboratory.endpoints.roles import Roles
from hclimits.laboratory.sources.column_roles import spell
from hclimits.laboratory.sources.records import EARLY_DEATHS, GROUP_SIZE, MODIFIERS
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.laboratory.sources.terms import count_modifiers, is_tumour

MAX_ENDPOINTS = 50_000
_MOST_COUNTS = 100_000_000


class CountedRows(NamedTuple):
    """For each row of `table`, its endpoint and its counts by recorded grade, padded with zeros."""

    table: Table
    endpoint: Integers
    counts: Integers

    def take(self, rows: np.ndarray) -> "CountedRows":
        return CountedRows(self.table.take(rows), self.endpoint[rows], self.counts[rows])


class ReadEndpoint(NamedTuple):
    """`merging` turns counts by the grades as `recorded` into those by the grades as `analysed`."""

    by: By
    recorded: tuple[str, ...]
    analysed: tuple[str, ...]
    merging: Floats
    cautions: tuple[Notice, ...]
    history_rows: int


class ReadEndpoints(NamedTuple):
    """The endpoints that the current study has. `unexamined` counts the history's others."""

    rows: CountedRows
    endpoints: Sequence[ReadEndpoint]
    unread: Sequence[tuple[By, str]]
    unexamined: int


class EndpointReader:
    """`is_current` and `declared` are indexed by the number of a row in the source.

    `declared` holds the counts of a table from `tabulate`, which needs no reading of its layout.
    """

    def __init__(
        self, assembler: Assembler, roles: Roles, is_current: Mask, declared: Floats | None
    ) -> None:
        self.assembler, self.roles = assembler, roles
        self.is_current, self.declared = is_current, declared
        self.has_current = bool(is_current.any())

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
            if self.has_current and not self.is_current[abs(rows.rows)].any():
                unexamined += 1
                continue
            try:
                found.append(self._read_one(names, rows, pooling))
            except InputError as error:
                unread.append((names, str(error)))
        if not found:
            raise InputError(unread[0][1])
        endpoints, tables, counts = zip(*found, strict=True)
        sizes = np.array(list(map(len, tables)))
        padded = np.zeros((sizes.sum(), max(each.shape[1] for each in counts)), dtype=np.int32)
        for end, own in zip(sizes.cumsum(), counts, strict=True):
            padded[end - len(own) : end, : own.shape[1]] = own
        codes = np.vstack([each.codes for each in tables])
        joined = replace(table, codes=codes, rows=np.concatenate([each.rows for each in tables]))
        counted = CountedRows(joined, np.arange(len(found)).repeat(sizes), padded)
        return ReadEndpoints(counted, endpoints, unread, unexamined)

    def _read_one(self, by: By, rows: Table, pooling: bool) -> tuple[ReadEndpoint, Table, Floats]:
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
        if not (now.any() if self.has_current else len(now)):
            raise InputError(
                f"No animal {'of the current study ' * self.has_current}was examined for it."
            )
        if self.declared is None:
            analysed, merging, said = self.assembler.merging(groups, counts[~now], counts[now])
        else:
            totals = counts[~now].sum(axis=0), counts[now].sum(axis=0)
            analysed, merging, said = merge_ungraded(names, *totals, options.merge)
        if self.has_current and not pooling:
            self._refuse_second_rows(table.take(now))
        cautions = (*as_notices("reading", texts), *said)
        history_rows = int((~self.is_current[read.rows[read.rows > 0]]).sum())
        endpoint = ReadEndpoint(by, tuple(names), tuple(analysed), merging, cautions, history_rows)
        return endpoint, table, counts

    def _take_declared(self, rows: Table, declared: Floats) -> Floats:
        counts, options = declared[abs(rows.rows)], self.assembler.options
        if not ((counts >= 0) & (counts <= MAX_GROUP_SIZE) & (counts % 1 == 0)).all():
            # This names the faulty cell, or gives an empty one the meaning that --empty does.
            read = [
                read_counts_of(rows, c, options.decimal, options.empty)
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


class HistoryRows(NamedTuple):
    """The historical studies in time order, their rows, and each row's place among them."""

    studies: tuple[HistoricalStudy, ...]
    rows: CountedRows
    place_of: Integers


def describe_history(rows: CountedRows, years: dict[str, float], roles: Roles) -> HistoryRows:
    """`years` has each study's start, under its key."""
    index, names = study_names(rows.table, roles)
    starts = [years[key(name)] for name in names]
    facts, order = list_facts(rows.table, index, roles), np.argsort(starts, kind="stable")
    studies = tuple(HistoricalStudy(names[n], float(starts[n]), facts[n]) for n in order)
    return HistoryRows(studies, rows, np.argsort(order)[index])


def list_facts(table: Table, study_of: Integers, roles: Roles) -> dict[int, dict[str, str]]:
    """Return each study's values in the columns that describe whole studies."""
    found: dict[int, dict[str, str]] = defaultdict(dict)
    for fact, column in roles.facts.items():
        index, values = table.values(column)
        for pair in pd.unique(study_of * len(values) + index).tolist():
            own, value = found[pair // len(values)], values[pair % len(values)]
            own |= {fact: f"{own[fact]}, {value}" if fact in own else value} if value else {}
    return found


def count_examined(
    current: CountedRows, bare: CountedRows | None, groups: Sequence[StudyGroup], roles: Roles
) -> dict[Cohort, dict[str, int]]:
    """Return the animals examined, by cohort and organ. `bare` has the organs without a finding."""
    examined: dict[Cohort, dict[str, int]] = defaultdict(dict)
    by_name = {group.name: group for group in groups}
    for rows in filter(None, (current, bare)):
        labels = [spell(rows.table, c) for c in (roles.group, roles.phase, roles.sex, roles.organ)]
        # Rows that --pool adds up are one group.
        sizes = pd.Series(rows.counts.sum(axis=1)).groupby([*labels, rows.endpoint]).sum()
        for (name, phase, sex, organ, _), size in zip(sizes.index.tolist(), sizes, strict=True):
            if group := by_name.get(name or "Control"):
                own = examined[Cohort(phase, sex, group)]
                own[organ] = max(own.get(organ, 0), size)
    return examined


def size_cohorts(examined: dict[Cohort, dict[str, int]]) -> dict[Cohort, int]:
    """Return all the animals of those cohorts that were examined whole.

    Such a cohort's animals had about as many organs examined as the others. Those that were chosen
    for a gross lesion are few, and have few organs.
    """
    sizes = {cohort: max(organs.values()) for cohort, organs in examined.items()}
    breadth = {cohort: sum(examined[cohort].values()) / max(n, 1) for cohort, n in sizes.items()}
    return {
        cohort: sizes[cohort]
        for cohort, own in breadth.items()
        if 2 * own > max(organs for other, organs in breadth.items() if other[:2] == cohort[:2])
        and (sizes[cohort] >= 3 or own >= 5)
    }


def build_endpoints(
    read: ReadEndpoints,
    history: HistoryRows,
    current: CountedRows,
    groups: DoseGroups,
    sizes: dict[Cohort, int],
    roles: Roles,
) -> Iterator[StudyEndpoint]:
    count, studies = len(read.endpoints), len(history.studies)
    if count * studies * current.counts.shape[1] > _MOST_COUNTS:
        raise InputError(
            f"{count:,} endpoints in {studies:,} studies are too many. Name the column of studies "
            "with --study, or choose fewer rows with --where."
        )
    # A study's control groups share its pathologist, and count as one.
    past = _add_up(history.rows, history.place_of, (count, studies))
    now = _add_up(current, groups.place_of, (count, len(groups.groups)))
    deaths = _read_numbers(current, groups, roles.declared.get(EARLY_DEATHS))
    stated_sizes = _read_numbers(current, groups, roles.declared.get(GROUP_SIZE))
    modifiers = _read_modifiers(current, history.rows, groups, roles.declared.get(MODIFIERS))
    names = np.array([study.name for study in history.studies], dtype=object)
    years, find_direction = np.array([study.year for study in history.studies]), cache(direction)
    parts = roles.organ, roles.finding, roles.sex, roles.phase
    for index, (by, before, after, merging, cautions, history_rows) in enumerate(read.endpoints):
        step = -1 if find_direction(after) == "falling" else 1
        counts, is_examined = past[index, :, : len(before)], past[index].any(axis=1)
        by_group = zip(groups.groups, now[index], strict=True)
        recorded = {group: row[: len(before)] for group, row in by_group if row.any()}
        organ, finding, sex, phase = (by[column] if column else "" for column in parts)
        whole = {g: size for g in recorded if (size := sizes.get(Cohort(phase, sex, g)))}
        yield StudyEndpoint(
            by=by,
            categories=after,
            studies=tuple(names[is_examined]),
            years=years[is_examined],
            history=(counts[is_examined] @ merging).astype(int),
            current={group: (row @ merging).astype(int) for group, row in recorded.items()},
            dosing=groups.dosing[index],
            rows=history_rows,
            cautions=cautions,
            organ=organ,
            finding=finding,
            sex=sex,
            phase=phase,
            recorded_grades=before[::step],
            merging=merging,
            recorded={group: row[::step] for group, row in recorded.items()},
            early_deaths=deaths[index],
            group_sizes=whole | {group: n for group, n in stated_sizes[index].items() if n},
            modifiers=modifiers[index],
            is_tumour=is_tumour(finding or ", ".join(by.values())),
        )


def _add_up(rows: CountedRows, place: Integers, shape: tuple[int, int]) -> Integers:
    total = np.zeros((*shape, rows.counts.shape[1]), dtype=np.int32)
    np.add.at(total, (rows.endpoint, place), rows.counts)
    return total


def _read_numbers(
    rows: CountedRows, groups: DoseGroups, column: str | None
) -> dict[int, dict[StudyGroup, int]]:
    """Return a column's numbers by endpoint and group."""
    found: dict[int, dict[StudyGroup, int]] = defaultdict(dict)
    values = numbers(rows.table, column, None, strict=False) if column else np.zeros(0)
    for row in np.flatnonzero(values >= 0):
        found[rows.endpoint[row]][groups.groups[groups.place_of[row]]] = int(values[row])
    return found


def _read_modifiers(
    current: CountedRows, past: CountedRows, groups: DoseGroups, column: str | None
) -> dict[int, dict[StudyGroup | None, Counter[str]]]:
    """Return the animals with each modifier by endpoint and group, the history's under None."""
    found: dict[int, dict[StudyGroup | None, Counter[str]]] = defaultdict(dict)
    if column:
        for rows in (current, past):
            stated = rows.table.matches(column, bool) & rows.counts[:, 1:].any(axis=1)
            for row in np.flatnonzero(stated).tolist():
                owner = groups.groups[groups.place_of[row]] if rows is current else None
                tally = count_modifiers(rows.table.text(row, column))
                found[rows.endpoint[row]].setdefault(owner, Counter()).update(tally)
    return found
