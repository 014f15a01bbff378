"""Reading every endpoint and group of one study, with the other studies' controls."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.display import counted
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, positive
from hclimits.core.cautions import Caution
from hclimits.core.endpoints import By
from hclimits.io.layouts import reading_options as parse
from hclimits.io.layouts import vocabulary
from hclimits.io.layouts.assembly import Assembler
from hclimits.io.layouts.denominators import about_unaffected
from hclimits.io.layouts.findings_table import findings_columns
from hclimits.io.layouts.opening import Readable, open_table
from hclimits.io.layouts.reading_options import Names, ReadingOptions
from hclimits.io.layouts.selection import endpoints, selected
from hclimits.io.layouts.table import Table, key
from hclimits.io.reader import chosen_rows
from hclimits.laboratory.dataset import mixtures
from hclimits.laboratory.dataset.current_study import CurrentStudy, StudyEndpoint, StudyGroup
from hclimits.laboratory.dataset.dose_groups import dose_groups
from hclimits.laboratory.dataset.matching import (
    differences,
    in_window,
    start_years,
    study_names,
    without_controls,
)
from hclimits.laboratory.dataset.roles import Roles, roles_in

MAX_ENDPOINTS = 50_000


def read_study(
    source: Readable,
    group: str | None,
    control: Names,
    years: float | None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    **keywords: Any,
) -> CurrentStudy:
    given, controls = parse.reading_options(**keywords), parse.names(control)
    if not given.current_where:
        raise InputError("Name the study to review, as in --current-where Study=S2.")
    years = None if years is None else positive(years, "--years")
    own = {"group": group, "control": controls, "years": years, "sheet": sheet}
    record = given.given() | {k: v for k, v in (own | {"encoding": encoding}).items() if v}
    opened = open_table(source, given, sheet, encoding)
    given = given.spelled_as_in(opened.table)
    _refuse_animals(opened.table, given)
    roles = roles_in(opened.table, given, parse.name_or_none(group), controls)
    options = roles.applied(given, opened.table)
    others, current, absent = _chosen(opened.table, options, roles)
    history = others.without(~roles.are_controls(others), "not a control")
    controlled = study_names(history, roles)[1]
    name = _name(current, roles, options)
    starts = start_years(current, roles, given, years is not None)
    start = float(np.fmin.reduce(starts))
    if years is not None:
        history = in_window(history, start_years(history, roles, given, True), start, years)
    if not len(history):
        reasons = listed(why for why, _ in history.left_out)
        raise InputError(f"No historical control is left in {history.name} ({reasons}).")
    index, names = study_names(history, roles)
    times = start_years(history, roles, given, False)[np.unique(index, return_index=True)[1]]
    mixtures.refuse_dosed_controls(history, roles)
    warnings = [*differences(history, current, roles), *without_controls(others, roles)]
    both = replace(
        history,
        codes=np.vstack([history.codes, current.codes]),
        rows=np.append(history.rows, current.rows),
    )
    mixtures.refuse_mixed_phases(both, roles)
    mixtures.refuse_split_sexes(both, roles)
    assembler = Assembler.of(opened, both, options, record)
    groups = dose_groups(current, roles)
    is_current = np.zeros(abs(both.rows).max() + 1, dtype=bool)
    is_current[abs(current.rows)] = True
    years_by_study = dict(zip(map(key, names), times, strict=True))
    reader = _EndpointReader(assembler, roles, groups, is_current, years_by_study, bool(given.pool))
    found, unread, unexamined = reader.each(both, absent)
    if unread and not found:
        raise InputError(unread[0][1])
    if not given.categories:
        mixtures.refuse_unclear_grades(found)
    notes = list(_notes(names, controlled, times > start, unexamined))
    facts = {column: listed(filter(None, current.values(column)[1])) for column in roles.matched}
    return CurrentStudy(
        name=name,
        facts={column: value for column, value in facts.items() if value},
        by=roles.by,
        organ=next(filter(vocabulary.names_organ, roles.by), None),
        finding=next(filter(vocabulary.names_finding, roles.by), None),
        groups=tuple(groups.values()),
        endpoints=tuple(found),
        unread=tuple(unread),
        source=replace(assembler.source(history, "given", []), ignored=given.ignore),
        warnings=(*warnings, *assembler.cautions),
        notes=tuple(notes),
    )


def _refuse_animals(table: Table, options: ReadingOptions) -> None:
    listing = any(map(vocabulary.names_finding, table.header)) and not options.category_column
    if listing and not findings_columns(table) and any(map(_names_animals, table.header)):
        raise InputError(
            f"{table.name} lists findings by animal. Count them first with `hclimits tabulate`, "
            "and review its table."
        )


def _names_animals(column: str) -> bool:
    return key(column) in ("usubjid", "animal", "animal id", "animal no", "animal number")


def _chosen(
    table: Table, options: ReadingOptions, roles: Roles
) -> tuple[Table, Table, Table | None]:
    """The other studies, the current study, and rows that the history lacks."""
    marked = selected(table, ReadingOptions(current_where=options.current_where))[1]
    assert marked is not None
    # What describes the whole current study chooses its history, and must not remove the study.
    narrowing = tuple(
        each
        for each in options.where
        if each.column not in (*roles.by, roles.group, roles.marker)
        and len(list(filter(None, marked.values(each.column)[1]))) <= 1
    )
    # A group that only the current study has would be taken for a misspelling in the history.
    marks = {each.column for each in options.current_where}
    on_groups = tuple(c for c in options.where if c.column == roles.group and c.column not in marks)
    table = selected(table, ReadingOptions(where=on_groups))[0]
    shared = tuple(each for each in options.where if each not in (*narrowing, *on_groups))
    pool = (*options.pool, *(each.column for each in narrowing if each.column not in roles.studies))
    history, current, absent = chosen_rows(table, replace(options, where=shared, pool=pool))
    if current is None or not len(current):
        raise InputError("--where leaves no row of the current study.")
    for each in (each for each in narrowing if not each.negated):
        if key(each.value) not in map(key, history.values(each.column)[1]):
            raise InputError(
                f"No historical study has {each}. They have: "
                f"{listed(history.values(each.column)[1])}."
            )
    kept = tuple(each for each in narrowing if _occurs(each, history, current))
    history = selected(history, ReadingOptions(where=kept))[0]
    for column in roles.studies:
        history.require_filled(column, "Every row needs its study.")
    if roles.studies:
        index, names = study_names(history, roles)
        own = set(map(key, study_names(current, roles)[1]))
        is_own = np.array([key(name) in own for name in names])[index]
        history = history.without(is_own, "other rows of the current study")
    if roles.marker and "" not in roles.controls:
        history.require_filled(roles.marker, "If an empty cell means control, add --control ''.")
    return history, current, absent


def _occurs(condition: parse.Condition, history: Table, current: Table) -> bool:
    """False for a condition that only bars the current study from its own history."""
    past, own = (map(key, table.values(condition.column)[1]) for table in (history, current))
    return key(condition.value) in past or key(condition.value) not in own


def _name(current: Table, roles: Roles, options: ReadingOptions) -> str:
    names = list(filter(None, study_names(current, roles)[1])) if roles.studies else []
    if len(names) > 1:
        raise InputError(
            f"--current-where marks {len(names)} studies ({listed(names)}). Review one at a time."
        )
    return names[0] if names else " and ".join(map(str, options.current_where))


def _notes(studies: list[str], before: list[str], later: Any, unexamined: int) -> Iterator[str]:
    if untimely := sorted(set(before) - set(studies)):
        yield f"Not in the history, for lying outside the window of years: {listed(untimely, 30)}."
    if later.any():
        yield (
            f"{later.sum()} of the {len(studies)} historical studies started after this one. "
            "With --years, only earlier ones are used."
        )
    if unexamined:
        verb = "has" if unexamined == 1 else "have"
        yield (
            f"{counted(unexamined, 'endpoint')} of the history {verb} no rows in this study. As a "
            "rule, it did not examine that organ, sex or phase."
        )


@dataclass(frozen=True, eq=False)
class _EndpointReader:
    assembler: Assembler
    roles: Roles
    groups: dict[str, StudyGroup]
    # By the number of a row in the file.
    is_current: Any
    years_by_study: dict[str, float]
    pooling: bool

    def each(
        self, table: Table, absent: Table | None
    ) -> tuple[list[StudyEndpoint], list[tuple[By, str]], int]:
        by, found, unread, unexamined = self.roles.by, [], [], 0
        lacking = {} if absent is None or not len(absent) else endpoints(absent, by, MAX_ENDPOINTS)
        for keys, (values, rows) in endpoints(table, by, MAX_ENDPOINTS).items():
            named = dict(zip(by, values, strict=True))
            if not self.is_current[abs(rows.rows)].any():
                unexamined += 1
                continue
            try:
                found.append(self._one(named, rows, lacking[keys][1] if keys in lacking else None))
            except InputError as error:
                unread.append((named, str(error)))
        return found, unread, unexamined

    def _one(self, by: By, rows: Table, absent: Table | None) -> StudyEndpoint:
        read, roles = self.assembler.groups(rows)[0], self.roles
        categories, merged = self.assembler.merged(read, read.counts)
        table, (index, names) = read.table, study_names(read.table, roles)
        history: dict[str, Integers] = {}
        current: dict[StudyGroup, Integers] = {}
        for row, counts in zip(read.firsts.tolist(), merged.astype(int), strict=True):
            if not counts.any():
                continue
            if not self.is_current[abs(table.rows[row])]:
                # A study's control groups share its pathologist, and count as one.
                history[names[index[row]]] = history.get(names[index[row]], 0) + counts
                continue
            group = self.groups[key(table.text(row, roles.group)) if roles.group else ""]
            if group in current and not self.pooling:
                raise table.error(
                    row,
                    None,
                    f"this is a second row for group {group.name!r}. Name the column that tells "
                    "them apart with --by, with --group if they are dose groups, or with --pool "
                    "to add them up.",
                )
            current[group] = current.get(group, 0) + counts
        if not current:
            raise InputError("No animal of the current study was examined for it.")
        years = np.array([self.years_by_study[key(name)] for name in history], dtype=float)
        order, studies = np.argsort(years, kind="stable"), list(history)
        said = [*read.cautions, *about_unaffected(read, self.assembler.options)]
        cautions = [Caution.of("reading", text=text) for text in said]
        if absent is not None and (missing := self._missing(absent)):
            cautions.append(Caution.of("absent-rows", studies=listed(missing)))
        return StudyEndpoint(
            by=by,
            categories=tuple(categories),
            studies=tuple(studies[place] for place in order),
            years=years[order],
            history=np.array(list(history.values()), dtype=int).reshape(-1, len(categories))[order],
            current={group: current[group] for group in self.groups.values() if group in current},
            rows=int((~self.is_current[table.rows[table.rows > 0]]).sum()),
            cautions=tuple(cautions),
        )

    def _missing(self, absent: Table) -> list[str]:
        return [n for n in study_names(absent, self.roles)[1] if key(n) in self.years_by_study]
