"""Reading every endpoint and group of one study, with the other studies' controls."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from hclimits._utils.arrays import Mask
from hclimits._utils.display import counted
from hclimits._utils.errors import InputError, as_notices
from hclimits._utils.options import listed, positive
from hclimits._utils.text import key
from hclimits.core.caution_rules import caution_about_absent_rows
from hclimits.io.formats.loading import Readable
from hclimits.io.layouts.assembly import Assembler
from hclimits.io.tables import options as parse
from hclimits.io.tables.selection import endpoints
from hclimits.io.tables.table import Table
from hclimits.laboratory.endpoints import building, choosing
from hclimits.laboratory.endpoints.animals import add_animals, list_past_controls, list_roster
from hclimits.laboratory.endpoints.choosing import Window, study_names
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.dose_groups import describe_groups
from hclimits.laboratory.endpoints.roles import Roles, roles_in
from hclimits.laboratory.endpoints.sources import OpenedSources, find_bare_organs, open_sources
from hclimits.laboratory.sources.column_roles import spell
from hclimits.laboratory.tabulating import CountingOptions, Purpose


def read_study(sources: Readable | Iterable[Readable], **keywords: Any) -> CurrentStudy:
    """Return the current study with its historical controls. `keywords` are those of `review`."""
    return _read(sources, Window(keywords.pop("years", None)), keywords, "review")


def read_history(sources: Readable | Iterable[Readable], **keywords: Any) -> CurrentStudy:
    """Return the historical controls alone. `keywords` are those of `review_history`."""
    if keywords.get("current_where"):
        raise InputError("A history has no current study. Drop one with --leave-out Study=NAME.")
    window = Window(keywords.pop("years", None), parse.name_or_none(keywords.pop("until", None)))
    return _read(sources, window, keywords, "history")


def _read(
    sources: Readable | Iterable[Readable],
    window: Window,
    keywords: dict[str, Any],
    purpose: Purpose,
) -> CurrentStudy:
    """Sort the keywords into the options for a table and for counting, and record them all."""
    if window.years is not None:
        window = window._replace(years=positive(window.years, "--years"))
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
    record |= {name: value for name, value in window._asdict().items() if value}
    found = open_sources(sources, given, CountingOptions(**own), purpose)
    return select_endpoints(found, window, record, has_current=purpose == "review")


def select_endpoints(
    found: OpenedSources, window: Window, record: dict[str, Any], has_current: bool
) -> CurrentStudy:
    """Return the endpoints of the study that the options mark, each with its history."""
    opened, made = found.opened, found.tabulation
    given = found.options.spelled_as_in(opened.table)
    roles = roles_in(opened.table, given, found.group, found.controls)
    options = roles.applied(given, opened.table)
    others, current, absent = choosing.choose_rows(opened.table, options, roles, has_current)
    history = others.without(~roles.are_controls(others), "not a control")
    history = history.without(roles.are_pair_fed(history), "a pair-fed control")
    history = choosing.without_other_species(history, current, roles)
    unwindowed = study_names(history, roles)[1]
    name = choosing.name_study(current, roles, options) if has_current else ""
    starts = choosing.start_years(current, roles, given, any(window))
    start = float(np.fmin.reduce(starts, initial=np.nan)) if has_current else None
    history, chosen = choosing.in_window(history, start, window, roles, given)
    if not has_current:
        choosing.refuse_unfit_history(history, roles)
    index, names = study_names(history, roles)
    firsts = np.unique(index, return_index=True)[1]
    times = choosing.start_years(history, roles, given, False)[firsts]
    choosing.refuse_dosed_controls(history, roles)
    warnings = list(choosing.differences(history, current, roles))
    warnings += choosing.without_controls(others, roles)
    if len(others) and not len(history):
        reason = history.left_out[-1][0]
        warnings.append(f"No historical control is left in {history.name} ({reason}).")
    both = replace(
        history,
        codes=np.vstack([history.codes, current.codes]),
        rows=np.append(history.rows, current.rows),
    )
    choosing.refuse_mixed_phases(both, roles)
    choosing.refuse_split_sexes(both, roles)
    warnings += () if made else choosing.doubt_stray_sexes(both, roles)
    assembler = Assembler.of(opened, both, options, record)
    is_current = np.zeros(abs(both.rows).max() + 1, dtype=bool)
    is_current[abs(current.rows)] = True
    reader = building.EndpointReader(assembler, roles, is_current, found.declared)
    read = reader.read_all(both, bool(given.pool))
    now = is_current[abs(read.rows.table.rows)]
    past, own = read.rows.take(~now), read.rows.take(now)
    years = dict(zip(map(key, names), times, strict=True))
    controls = building.describe_history(past, years, roles)
    groups = describe_groups(own.table, own.endpoint, len(read.endpoints), roles)
    bare = None
    if found.declared is not None and roles.finding:
        warnings += choosing.differences_in_regions(both, roles)
        bare = find_bare_organs(opened.table, found.declared, options, roles.finding)
    examined = building.count_examined(own, bare, groups.groups, roles)
    sizes = building.size_cohorts(examined) if bare else {}
    if absent:
        read = read._replace(endpoints=list(_note_absent_rows(read, absent, names, roles)))
    # The history has one species by now. The current study's warnings come first.
    counting = [each for each in made.warnings if each.kind != "species"] if made else []
    counting.sort(key=lambda each: each.study != name)
    notes = chosen if start is None else _notes(names, unwindowed, times > start, read.unexamined)
    left_out = choosing.list_left_out(opened.table, both, roles, options.where)
    study = CurrentStudy(
        name=name,
        source=replace(assembler.source(history, "given", []), ignored=given.ignore),
        by=roles.by,
        endpoints=tuple(building.build_endpoints(read, controls, own, groups, sizes, roles)),
        groups=groups.groups,
        history=controls.studies,
        examined=examined,
        facts=building.list_facts(current, np.zeros(len(current), dtype=int), roles)[0],
        organ=roles.organ,
        finding=roles.finding,
        sex=roles.sex,
        phase=roles.phase,
        unread=tuple(read.unread),
        warnings=(
            *as_notices("design", groups.doubts),
            *as_notices("history", warnings),
            *as_notices("reading", assembler.cautions),
            *counting,
        ),
        notes=tuple(notes),
        left_out=(*left_out, *(made.left_out if made else ())),
        animals=made.records if made else None,
        provenance=found.provenance,
    )
    if records := study.animals:
        pairs = set(zip(controls.place_of.tolist(), spell(past.table, roles.group), strict=True))
        groups_used = {(key(controls.studies[place].name), key(group)) for place, group in pairs}
        study = replace(
            study,
            endpoints=tuple(add_animals(study, records, groups_used, "litter" in record)),
            roster=list_roster(records, name, study.groups, (*given.where, *given.current_where)),
            past_controls=list_past_controls(records, groups_used, given.where),
        )
    if not given.categories:
        choosing.refuse_unclear_grades(study.endpoints)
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


def _note_absent_rows(
    read: building.ReadEndpoints, absent: Table, studies: list[str], roles: Roles
) -> Iterator[building.ReadEndpoint]:
    """Yield each endpoint, with a caution for the studies that have no row for it."""
    lacking = endpoints(absent, roles.by, building.MAX_ENDPOINTS)
    known = set(map(key, studies))
    for each in read.endpoints:
        rows = lacking.get(tuple(map(key, each.by.values())))
        missing = [n for n in study_names(rows[1], roles)[1] if key(n) in known] if rows else []
        added = [caution_about_absent_rows(missing)] if missing else []
        yield each._replace(cautions=(*each.cautions, *added))
