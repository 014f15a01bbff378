"""Reading every endpoint and group of one study, with the other studies' controls."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers
from hclimits._utils.display import counted
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, positive
from hclimits.core.cautions import Caution
from hclimits.core.endpoints import By
from hclimits.io.layouts import reading_options as parse
from hclimits.io.layouts.assembly import Assembler
from hclimits.io.layouts.denominators import about_unaffected
from hclimits.io.layouts.opening import Opened, Readable
from hclimits.io.layouts.reading_options import ReadingOptions
from hclimits.io.layouts.selection import combinations, endpoints, selected
from hclimits.io.layouts.table import Table, key
from hclimits.io.reader import chosen_rows
from hclimits.laboratory.dataset import mixtures
from hclimits.laboratory.dataset.building import CountedRows, Grading, build_dataset
from hclimits.laboratory.dataset.current_study import CurrentStudy
from hclimits.laboratory.dataset.matching import (
    differences,
    in_window,
    start_years,
    study_names,
    without_controls,
    without_other_species,
)
from hclimits.laboratory.dataset.roles import Roles, roles_in
from hclimits.laboratory.dataset.sources import open_sources
from hclimits.laboratory.tabulating import CountingOptions
from hclimits.reporting.record import digest

MAX_ENDPOINTS = 50_000


def read_study(sources: Readable | Iterable[Readable], **keywords: Any) -> CurrentStudy:
    """`keywords` are those of `review` that choose the study and say how to read or count."""
    years = keywords.pop("years", None)
    years = None if years is None else positive(years, "--years")
    given, counting, record = _sort_keywords(keywords)
    record |= {"years": years} if years else {}
    found = open_sources(sources, given, counting)
    made = found.tabulation
    if made is None:
        group, controls = parse.name_or_none(counting.group), parse.names(counting.control)
        given = replace(given, animal=parse.name_or_none(counting.animal))
        study = _read_table(found.opened, given, group, controls, years, record)
        frame_digest = digest(sources) if isinstance(sources, pd.DataFrame) else None
        return replace(study, provenance=replace(found.provenance, digest=frame_digest))
    study = _read_table(found.opened, found.options, None, (), years, record)
    # Those of the current study come first.
    counted = sorted(made.warnings, key=lambda text: not text.startswith(f"{study.name}: "))
    animals, roster = (
        frame[frame["study"].map(key) == key(study.name)].reset_index(drop=True)
        for frame in (made.findings, made.animals)
    )
    return replace(
        study,
        warnings=(*study.warnings, *counted),
        animals=animals,
        roster=roster,
        provenance=found.provenance,
    )


def _sort_keywords(
    keywords: dict[str, Any],
) -> tuple[ReadingOptions, CountingOptions, dict[str, Any]]:
    """The options for a table and for counting, which share some, and the record of both."""
    for_counting = {each.name for each in fields(CountingOptions)}
    for_reading = {k: v for k, v in keywords.items() if k not in for_counting - parse.KEYWORDS}
    # Without --category-column, it is an export's column of animals.
    given = parse.reading_options(**for_reading | {"animal": None})
    own = {k: v for k, v in keywords.items() if k in for_counting and v is not None}
    own |= {"control": parse.names(own.get("control")), "study": given.study}
    record = given.given()
    for name, value in own.items():
        if name in ("mapping", "studies"):
            is_file = isinstance(value, str | os.PathLike)
            record[name] = Path(value).name if is_file else "a table in memory"
        elif name not in ("where", "study", "empty") and value is not False and value != ():
            record[name] = value
    return given, CountingOptions(**own), record


def _read_table(
    opened: Opened,
    given: ReadingOptions,
    group: str | None,
    controls: tuple[str, ...],
    years: float | None,
    record: dict[str, Any],
) -> CurrentStudy:
    given = given.spelled_as_in(opened.table)
    roles = roles_in(opened.table, given, group, controls)
    options = roles.applied(given, opened.table)
    others, current, absent = _chosen(opened.table, options, roles)
    history = others.without(~roles.are_controls(others), "not a control")
    history = without_other_species(history, current, roles)
    controlled = study_names(history, roles)[1]
    name = _name(current, roles, options)
    start = float(np.fmin.reduce(start_years(current, roles, given, years is not None)))
    if years is not None:
        history = in_window(history, start_years(history, roles, given, True), start, years)
    index, names = study_names(history, roles)
    times = start_years(history, roles, given, False)[np.unique(index, return_index=True)[1]]
    mixtures.refuse_dosed_controls(history, roles)
    warnings = [*differences(history, current, roles), *without_controls(others, roles)]
    if len(others) and not len(history):
        reason = history.left_out[-1][0]
        warnings.append(f"No historical control is left in {history.name} ({reason}).")
    both = replace(
        history,
        codes=np.vstack([history.codes, current.codes]),
        rows=np.append(history.rows, current.rows),
    )
    mixtures.refuse_mixed_phases(both, roles)
    mixtures.refuse_split_sexes(both, roles)
    assembler = Assembler.of(opened, both, options, record)
    is_current = np.zeros(abs(both.rows).max() + 1, dtype=bool)
    is_current[abs(current.rows)] = True
    read = _EndpointReader(assembler, roles, is_current, bool(given.pool)).each(both)
    now = is_current[abs(read.rows.table.rows)]
    past = read.rows.take(~now)
    years_by_study = dict(zip(map(key, names), times, strict=True))
    index, kept = study_names(past.table, roles)
    starts = np.array([years_by_study[key(each)] for each in kept], dtype=float)[index]
    data = build_dataset(past, read.rows.take(now), read.by, read.gradings, starts, roles)
    data.coords["history_rows"] = "endpoint", read.history_rows
    facts = {column: listed(filter(None, current.values(column)[1])) for column in roles.matched}
    study = CurrentStudy(
        data=data,
        name=name,
        source=replace(assembler.source(history, "given", []), ignored=given.ignore),
        organ=roles.organ,
        finding=roles.finding,
        sex=roles.sex,
        phase=roles.phase,
        facts={column: value for column, value in facts.items() if value},
        unread=tuple(read.unread),
        cautions=_cautions(read, absent, names, roles),
        warnings=(*warnings, *assembler.cautions),
        notes=tuple(_notes(names, controlled, times > start, read.unexamined)),
    )
    if not given.categories:
        mixtures.refuse_unclear_grades(study.endpoints)
    return study


def _chosen(
    table: Table, options: ReadingOptions, roles: Roles
) -> tuple[Table, Table, Table | None]:
    """The other studies, the current study, and rows that the history lacks."""
    if not options.current_where:
        only = chosen_rows(table, options)[0]
        _require_one_study(only, roles)
        return only.take(np.zeros(0, dtype=int)), only, None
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
    if not len(history):
        return history, current, None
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
        is_own = np.array([key(name) in own for name in names], dtype=bool)[index]
        history = history.without(is_own, "other rows of the current study")
    if roles.marker and "" not in roles.controls:
        history.require_filled(roles.marker, "If an empty cell means control, add --control ''.")
    return history, current, absent


def _require_one_study(table: Table, roles: Roles) -> None:
    names = study_names(table, roles)[1]
    if roles.studies and len(names) > 1:
        example = parse.flag(
            "current_where", f"{roles.studies[0]}={table.text(-1, roles.studies[0])}"
        )
        raise InputError(
            f"{table.name} holds {len(names)} studies ({listed(names)}). Name the study to "
            f"review, as in {example}."
        )
    if not roles.studies and roles.group is None:
        raise InputError("Name the study to review, as in --current-where Study=S2.")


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
    return names[0] if names else " and ".join(map(str, options.current_where)) or current.name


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


class _Read(NamedTuple):
    rows: CountedRows
    by: pd.DataFrame
    gradings: list[Grading]
    cautions: list[list[Caution]]
    history_rows: list[int]
    unread: list[tuple[By, str]]
    unexamined: int


def _cautions(
    read: _Read, absent: Table | None, studies: list[str], roles: Roles
) -> dict[int, tuple[Caution, ...]]:
    lacking = (
        {} if absent is None or not len(absent) else endpoints(absent, roles.by, MAX_ENDPOINTS)
    )
    known, found = set(map(key, studies)), {}
    for index, (by, texts) in enumerate(zip(read.by.to_numpy(), read.cautions, strict=True)):
        cautions, rows = list(texts), lacking.get(tuple(map(key, by)))
        missing = [n for n in study_names(rows[1], roles)[1] if key(n) in known] if rows else []
        if missing:
            cautions.append(Caution.of("absent-rows", studies=listed(missing)))
        found[index] = tuple(cautions)
    return found


@dataclass(frozen=True, eq=False)
class _EndpointReader:
    assembler: Assembler
    roles: Roles
    # By the number of a row in the file.
    is_current: Any
    pooling: bool

    def each(self, table: Table) -> _Read:
        by, found, unread, unexamined = self.roles.by, [], [], 0
        for values, rows in endpoints(table, by, MAX_ENDPOINTS).values():
            if not self.is_current[abs(rows.rows)].any():
                unexamined += 1
                continue
            try:
                found.append((values, *self._one(rows)))
            except InputError as error:
                unread.append((dict(zip(by, values, strict=True)), str(error)))
        if not found:
            raise InputError(unread[0][1])
        names, tables, counts, gradings, cautions, sizes = map(list, zip(*found, strict=True))
        width = max(each.shape[1] for each in counts)
        counted = CountedRows(
            replace(
                table,
                codes=np.vstack([each.codes for each in tables]),
                rows=np.concatenate([each.rows for each in tables]),
            ),
            np.arange(len(found)).repeat(list(map(len, tables))),
            np.vstack([np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in counts]),
        )
        frame = pd.DataFrame(names, columns=list(by), index=range(len(names)), dtype=object)
        return _Read(counted, frame, gradings, cautions, sizes, unread, unexamined)

    def _one(self, rows: Table) -> tuple[Table, Integers, Grading, list[Caution], int]:
        read, group = self.assembler.groups(rows)[0], self.roles.group
        examined = read.counts.any(axis=1)
        table, counts = read.table.take(read.firsts[examined]), read.counts[examined]
        now = self.is_current[abs(table.rows)]
        names, merging, said = self.assembler.merging(read, counts[~now], counts[now])
        if not now.any():
            raise InputError("No animal of the current study was examined for it.")
        current = table.take(now)
        index, firsts = combinations(current, [group] if group else [])
        if len(firsts) < len(current) and not self.pooling:
            row = int((firsts[index] != np.arange(len(current))).argmax())
            name = current.text(row, group) if group else "Control"
            raise current.error(
                row,
                None,
                f"this is a second row for group {name!r}. Name the column that tells "
                "them apart with --by, with --group if they are dose groups, or with --pool "
                "to add them up.",
            )
        texts = [*read.cautions, *about_unaffected(read, self.assembler.options)]
        return (
            table,
            counts.astype(np.int32),
            Grading(tuple(read.categories), tuple(names), merging),
            [*(Caution.of("reading", text=text) for text in texts), *said],
            int((~self.is_current[read.table.rows[read.table.rows > 0]]).sum()),
        )
