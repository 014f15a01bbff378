"""Reading every endpoint and group of one study, with the other studies' controls."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Mask
from hclimits._utils.display import counted
from hclimits._utils.options import listed, positive
from hclimits._utils.text import key
from hclimits.core.cautions import Caution
from hclimits.io.formats.loading import Readable
from hclimits.io.layouts.assembly import Assembler
from hclimits.io.tables import options as parse
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import endpoints
from hclimits.io.tables.table import Table
from hclimits.laboratory.endpoints import mixtures
from hclimits.laboratory.endpoints.building import build_dataset
from hclimits.laboratory.endpoints.choosing import (
    choose_rows,
    differences,
    differences_in_regions,
    in_window,
    name_study,
    start_years,
    study_names,
    without_controls,
    without_other_species,
)
from hclimits.laboratory.endpoints.counts import MAX_ENDPOINTS, EndpointReader, ReadEndpoints
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.group_sizes import size_groups
from hclimits.laboratory.endpoints.roles import Roles, roles_in
from hclimits.laboratory.endpoints.sources import OpenedSources, find_bare_organs, open_sources
from hclimits.laboratory.tabulating import SEVERAL_SPECIES, CountingOptions
from hclimits.reporting.record import digest


def read_study(sources: Readable | Iterable[Readable], **keywords: Any) -> CurrentStudy:
    """Read the current study and its historical controls. `keywords` are those of `review`."""
    years = keywords.pop("years", None)
    years = None if years is None else positive(years, "--years")
    given, counting, record = _sort_keywords(keywords)
    record |= {"years": years} if years else {}
    found = open_sources(sources, given, counting)
    tabulation = found.tabulation
    if tabulation is None:
        group, controls = parse.name_or_none(counting.group), parse.names(counting.control)
        given = replace(given, animal=parse.name_or_none(counting.animal))
        study = _read_table(replace(found, options=given), group, controls, years, record)
        frame_digest = digest(sources) if isinstance(sources, pd.DataFrame) else None
        return replace(study, provenance=replace(found.provenance, digest=frame_digest))
    study = _read_table(found, None, (), years, record)
    # The history has one species by now. The current study's warnings come first.
    warnings = [text for text in tabulation.warnings if not text.startswith(SEVERAL_SPECIES)]
    warnings.sort(key=lambda text: not text.startswith(f"{study.name}: "))
    animals, roster = (
        frame[frame["study"].map(key) == key(study.name)].reset_index(drop=True)
        for frame in (tabulation.findings, tabulation.animals)
    )
    return replace(
        study,
        warnings=(*study.warnings, *warnings),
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
    # `animal` may name an export's column, so it is set later, for a table of counts alone.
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
    found: OpenedSources,
    group: str | None,
    controls: tuple[str, ...],
    years: float | None,
    record: dict[str, Any],
) -> CurrentStudy:
    opened = found.opened
    given = found.options.spelled_as_in(opened.table)
    roles = roles_in(opened.table, given, group, controls)
    options = roles.applied(given, opened.table)
    others, current, absent = choose_rows(opened.table, options, roles)
    history = others.without(~roles.are_controls(others), "not a control")
    history = history.without(roles.are_pair_fed(history), "a pair-fed control")
    history = without_other_species(history, current, roles)
    before_window = study_names(history, roles)[1]
    name = name_study(current, roles, options)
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
    warnings += () if found.tabulation else mixtures.doubt_stray_sexes(both, roles)
    assembler = Assembler.of(opened, both, options, record)
    is_current = np.zeros(abs(both.rows).max() + 1, dtype=bool)
    is_current[abs(current.rows)] = True
    read = EndpointReader(assembler, roles, is_current, found.declared).read_all(
        both, bool(given.pool)
    )
    now = is_current[abs(read.rows.table.rows)]
    past = read.rows.take(~now)
    years_by_study = dict(zip(map(key, names), times, strict=True))
    index, kept = study_names(past.table, roles)
    starts = np.array([years_by_study[key(each)] for each in kept], dtype=float)[index]
    data, doubts = build_dataset(past, read.rows.take(now), read.by, read.gradings, starts, roles)
    data.coords["history_rows"] = "endpoint", list(read.history_rows)
    examined = None
    if found.declared is not None and roles.finding:
        warnings += differences_in_regions(both, roles)
        bare = find_bare_organs(opened.table, options, roles.finding)
        examined = _list_examined(bare, roles, found.declared)
        data["group_size"].values = size_groups(data, examined, roles)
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
        warnings=(*doubts, *warnings, *assembler.cautions),
        design_doubts=tuple(doubts),
        notes=tuple(_notes(names, before_window, times > start, read.unexamined)),
        examined=examined,
    )
    if not given.categories:
        mixtures.refuse_unclear_grades(study.endpoints)
    return study


def _notes(studies: list[str], before: list[str], later: Mask, unexamined: int) -> Iterator[str]:
    if outside := sorted(set(before) - set(studies)):
        yield f"Not in the history, for lying outside the window of years: {listed(outside, 30)}."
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


def _cautions(
    read: ReadEndpoints, absent: Table | None, studies: list[str], roles: Roles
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


def _list_examined(bare: Table, roles: Roles, declared: Floats) -> pd.DataFrame:
    columns = {column: column for column in roles.by if column != roles.finding}
    columns |= {"group": roles.group} if roles.group else {}
    texts = {name: [bare.text(r, c) for r in range(len(bare))] for name, c in columns.items()}
    examined = np.nan_to_num(declared[bare.rows]).sum(axis=1).astype(int)
    return pd.DataFrame({"group": ["Control"] * len(bare), **texts, "examined": examined})
