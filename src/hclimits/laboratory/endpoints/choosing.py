"""Choosing the current study and its history, from the rows of a table or from labelled cohorts."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.io.tables.dates import order_values
from hclimits.io.tables.options import Condition, ReadingOptions
from hclimits.io.tables.selection import explain_unmet, selected
from hclimits.io.tables.table import Table
from hclimits.laboratory.endpoints import comparability
from hclimits.laboratory.endpoints.current_study import HistoricalStudy
from hclimits.laboratory.endpoints.roles import Roles, study_names
from hclimits.laboratory.sources.doses import cut_date


class Window(NamedTuple):
    """The years before the end in which a historical study must have started.

    The end is the current study's start. For a history alone it is `until`, or the latest start.
    """

    has_current: bool
    years: float | None = None
    until: str | None = None

    @property
    def is_set(self) -> bool:
        return bool(self.years or self.until)


# Returns a table's historical rows, its current ones, and those that the history lacks.
Selection: TypeAlias = Callable[[Table, ReadingOptions], tuple[Table, Table | None, Table | None]]


_ISO = re.compile(r"(\d{4})(?:-(\d\d)(?:-(\d\d)(?:[T ].*)?)?)?")
_REASONS = {
    "not a control": "It has no control group.",
    "a pair-fed control": "Its only controls were pair-fed.",
    "no date": "It has no date.",
    "no finding": "None of its organs has a finding in any study.",
    "left out": "It was left out by --leave-out.",
}


class Choice(NamedTuple):
    """The rows of the current study and of its history. A history alone has no `name`.

    `absent` has the rows that historical studies lack.
    """

    name: str
    history: Table
    current: Table
    absent: Table | None
    studies: tuple[HistoricalStudy, ...]
    start: float
    facts: dict[str, str]
    warnings: list[str]
    notes: list[str]
    left_out: list[tuple[str, str]]

    @property
    def both(self) -> Table:
        return _stack(self.history, self.current)

    def place_studies(self, rows: Table, roles: Roles) -> Integers:
        """Return the place in `studies` of each of the history's rows."""
        places = {key(study.name): place for place, study in enumerate(self.studies)}
        index, names = study_names(rows, roles)
        return np.array([places[key(name)] for name in names], dtype=int)[index]


def choose_studies(
    table: Table, given: ReadingOptions, roles: Roles, window: Window, select: Selection
) -> Choice:
    """Return the study that the options mark, and the controls of those that are its history."""
    options = roles.applied(given, table)
    others, current, absent = _choose_rows(table, options, roles, window.has_current, select)
    history = others.without(~roles.are_controls(others), "not a control")
    history = history.without(roles.are_pair_fed(history), "a pair-fed control")
    history = comparability.without_other_species(history, current, roles)
    unwindowed = study_names(history, roles)[1]
    name = _name_study(current, roles, options) if window.has_current else ""
    start = float(
        np.fmin.reduce(_start_years(current, roles, given, window.is_set), initial=np.nan)
    )
    end = start if window.has_current else _find_left_out_start(table, others, roles, given)
    history, notes = _in_window(history, end, window, roles, given)
    if not window.has_current:
        comparability.refuse_unfit_history(history, roles)
    comparability.refuse_dosed_controls(history, roles)
    warnings = list(comparability.differences(history, current, roles))
    warnings += comparability.without_controls(others, roles)
    if len(others) and not len(history):
        reason = history.left_out[-1][0]
        warnings.append(f"No historical control is left in {history.name} ({reason}).")
    both = _stack(history, current)
    comparability.refuse_mixed_phases(both, roles)
    comparability.refuse_split_sexes(both, roles)
    studies = _describe_studies(history, roles, given)
    return Choice(
        name,
        history,
        current,
        absent,
        studies,
        start,
        _list_facts(current, np.zeros(len(current), dtype=int), roles)[0],
        warnings,
        list(_note_times(studies, unwindowed, start) if window.has_current else notes),
        list(_list_left_out(table, both, roles, options.where)),
    )


def _stack(first: Table, second: Table) -> Table:
    codes, rows = np.vstack([first.codes, second.codes]), np.append(first.rows, second.rows)
    return replace(first, codes=codes, rows=rows)


def _describe_studies(
    history: Table, roles: Roles, options: ReadingOptions
) -> tuple[HistoricalStudy, ...]:
    index, names = study_names(history, roles)
    starts = _start_years(history, roles, options, False)[np.unique(index, return_index=True)[1]]
    facts = _list_facts(history, index, roles)
    return tuple(HistoricalStudy(name, float(starts[n]), facts[n]) for n, name in enumerate(names))


def _choose_rows(
    table: Table, options: ReadingOptions, roles: Roles, has_current: bool, select: Selection
) -> tuple[Table, Table, Table | None]:
    """Return the other studies, the current study, and rows that the history lacks."""
    if not has_current:
        history, _, absent = select(table, options)
        return history, history.take(np.zeros(0, dtype=int)), absent
    if not options.current_where:
        only = select(table, options)[0]
        _require_one_study(only, roles)
        return only.take(np.zeros(0, dtype=int)), only, None
    marked = selected(table, ReadingOptions(current_where=options.current_where))[1]
    assert marked is not None
    # What describes the whole current study chooses its history, and must not remove the study.
    narrowing = tuple(
        condition
        for condition in options.where
        if condition.column not in (*roles.by, roles.group, roles.marker)
        and len(list(filter(None, marked.values(condition.column)[1]))) <= 1
    )
    # A group that only the current study has would be taken for a misspelling in the history.
    marks = {condition.column for condition in options.current_where}
    on_groups = tuple(c for c in options.where if c.column == roles.group and c.column not in marks)
    table = selected(table, ReadingOptions(where=on_groups))[0]
    shared = tuple(
        condition for condition in options.where if condition not in (*narrowing, *on_groups)
    )
    pool = (
        *options.pool,
        *(condition.column for condition in narrowing if condition.column not in roles.studies),
    )
    history, current, absent = select(table, replace(options, where=shared, pool=pool))
    if current is None or not len(current):
        raise InputError("--where leaves no row of the current study.")
    if not len(history):
        return history, current, None
    kept = []
    for condition in narrowing:
        stated = history.values(condition.column)[1]
        is_in_history = key(condition.value) in map(key, stated)
        if not (is_in_history or condition.negated):
            raise InputError(f"No historical study has {condition}. They have: {listed(stated)}.")
        # A condition may only bar the current study from its own history.
        if is_in_history or key(condition.value) not in map(
            key, current.values(condition.column)[1]
        ):
            kept.append(condition)
    history = selected(history, ReadingOptions(where=tuple(kept)))[0]
    for column in roles.studies:
        history.require_filled(column, "Every row needs its study.")
    if roles.studies:
        index, names = study_names(history, roles)
        current_names = set(map(key, study_names(current, roles)[1]))
        is_own = np.array([key(name) in current_names for name in names], dtype=bool)[index]
        history = history.without(is_own, "other rows of the current study")
    if roles.marker and "" not in roles.controls:
        history.require_filled(roles.marker, "If an empty cell means control, add --control ''.")
    return history, current, absent


def _require_one_study(table: Table, roles: Roles) -> None:
    names = study_names(table, roles)[1]
    if roles.studies and len(names) > 1:
        starts = np.nan_to_num(_start_years(table, roles, ReadingOptions(), False))
        latest = len(table) - 1 - int(starts[::-1].argmax())
        name = table.text(latest, roles.studies[0])
        example = flag("current_where", f"{roles.studies[0]}={name}")
        raise InputError(
            f"{table.name} holds {len(names)} studies ({listed(names)}). Name the study to "
            f"review, as in {example}."
        )
    if not roles.studies and roles.group is None:
        raise InputError("Name the study to review, as in --current-where Study=S2.")


def _name_study(current: Table, roles: Roles, options: ReadingOptions) -> str:
    names = list(filter(None, study_names(current, roles)[1])) if roles.studies else []
    if len(names) > 1:
        raise InputError(
            f"--current-where marks {len(names)} studies ({listed(names)}). Review one at a time."
        )
    return names[0] if names else " and ".join(map(str, options.current_where)) or current.name


def _start_years(table: Table, roles: Roles, options: ReadingOptions, needed: bool) -> Floats:
    """Return each row's start as a year with a fraction, or NaN."""
    years = np.full(len(table), np.nan)
    if roles.time is None:
        if needed:
            raise InputError("--years needs the studies' dates. Name their column with --order.")
        return years
    index, texts = table.spellings(roles.time)
    # SEND's dates may end after the year or the month.
    found = [_ISO.fullmatch(cut_date(text) if "--" in text else text) for text in texts]
    if not options.date_format and all(iso for iso, t in zip(found, texts, strict=True) if t):
        return np.array([_year(*iso.groups("1")) if iso else np.nan for iso in found])[index]
    dated = table.matches(roles.time, bool)
    try:
        times = order_values(table.take(dated), roles.time, options.date_format, options.decimal)
        if times.dtype.kind == "M":
            years[dated] = [_year(*str(day).split("-")) for day in times.astype("datetime64[D]")]
        elif ((times > 1900) & (times < 2200)).all():
            years[dated] = times
        elif needed:
            raise InputError(f"--years needs years or dates, and {roles.time!r} holds neither.")
    except InputError:
        if needed or options.order:
            raise
    return years


def _year(year: str, month: str, day: str) -> float:
    return int(year) + (int(month) - 1 + (int(day) - 1) / 31) / 12


def _find_left_out_start(whole: Table, kept: Table, roles: Roles, options: ReadingOptions) -> float:
    """Return the latest start of the studies that --leave-out names, or NaN.

    An annex goes with the review of such a study, and so counts its years from the same day.
    """
    rows = [row for why, rows in kept.left_out if why == "left out" for row in rows.tolist()]
    starts = _start_years(whole.take(np.isin(whole.rows, rows)), roles, options, False)
    return float(np.fmax.reduce(starts, initial=np.nan))


def _in_window(
    history: Table, start: float, window: Window, roles: Roles, options: ReadingOptions
) -> tuple[Table, tuple[str, ...]]:
    """Return the rows inside the window, and sentences on how the studies were chosen.

    `start` is the current study's, or for a history alone that of a study that was left out.
    """
    asked = " and ".join(map(str, options.where))
    chosen = (f"Only control groups{f' with {asked}' * bool(asked)} were taken.",)
    if not window.is_set:
        return history, chosen
    if window.has_current and np.isnan(start):
        raise InputError("--years needs the current study's date, and the table has none for it.")
    starts, end, name = _start_years(history, roles, options, True), start, "the current study"
    if window.until:
        iso = _ISO.fullmatch(window.until)
        if not iso or int(iso[2] or 1) > 12 or int(iso[3] or 1) > 31:
            raise InputError(
                f"--until takes a year or a date such as 2024-06-30, not {window.until!r}."
            )
        end, name = _year(iso[1], iso[2] or "12", iso[3] or "31"), f"the end of {window.until[:10]}"
    elif not window.has_current:
        end, name = float(np.fmax.reduce(starts, initial=start)), "the latest study"
    undated = np.isnan(starts)
    history, starts = history.without(undated, "no date"), starts[~undated]
    outside = (starts > end) | (starts < end - (window.years or np.inf) - 1e-9)
    period = (
        f"within {window.years:g} years before {name}" if window.years else f"started by {name}"
    )
    return history.without(outside, f"not {period}"), (*chosen, f"The studies are those {period}.")


def _list_left_out(
    whole: Table, kept: Table, roles: Roles, where: Sequence[Condition]
) -> Iterator[tuple[str, str]]:
    """Yield each study of which no row is kept, with what took its last rows."""
    index, names = study_names(whole, roles)
    study_of = dict(zip(whole.rows.tolist(), index.tolist(), strict=True))
    reasons = {study_of[row]: why for why, rows in kept.left_out for row in rows.tolist()}
    for study in sorted(reasons.keys() - set(map(study_of.get, abs(kept.rows).tolist()))):
        if any(str(condition) in reasons[study] for condition in where):
            yield names[study], explain_unmet(whole.take(index == study), where)
        else:
            yield names[study], _REASONS.get(reasons[study], f"It is {reasons[study]}.")


def _list_facts(table: Table, study_of: Integers, roles: Roles) -> dict[int, dict[str, str]]:
    """Return each study's values in the columns that describe whole studies."""
    found: dict[int, dict[str, str]] = defaultdict(dict)
    for fact, column in roles.facts.items():
        index, values = table.values(column)
        for pair in pd.unique(study_of * len(values) + index).tolist():
            study_facts, value = found[pair // len(values)], values[pair % len(values)]
            if value:
                earlier = study_facts.get(fact)
                study_facts[fact] = value if earlier is None else f"{earlier}, {value}"
    return found


def _note_times(
    studies: Sequence[HistoricalStudy], before: list[str], start: float
) -> Iterator[str]:
    if outside := sorted(set(before) - {study.name for study in studies}):
        yield f"Not in the history, for lying outside the window of years: {listed(outside, 30)}."
    if later := sum(study.year > start for study in studies):
        yield (
            f"{later} of the {len(studies)} historical studies started after this one. "
            "With --years, only earlier ones are used."
        )
