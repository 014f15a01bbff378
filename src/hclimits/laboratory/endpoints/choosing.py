"""Choosing the current study's rows and its history's, and checking that they belong together."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.display import counted
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import direction, is_unaffected
from hclimits.io.reader import chosen_rows
from hclimits.io.tables.dates import order_values
from hclimits.io.tables.options import Condition, ReadingOptions
from hclimits.io.tables.selection import combinations, explain_unmet, selected
from hclimits.io.tables.table import Table
from hclimits.laboratory.endpoints.current_study import StudyEndpoint
from hclimits.laboratory.endpoints.roles import Roles
from hclimits.laboratory.sources.control_names import is_zero
from hclimits.laboratory.sources.doses import cut_date, duration_in_days, duration_in_words
from hclimits.laboratory.sources.phase_names import names_recovery
from hclimits.laboratory.sources.sexes import list_stray_sexes
from hclimits.laboratory.sources.terms import name_species


class Window(NamedTuple):
    """The years before the end in which a historical study must have started.

    The end is the current study's start. For a history alone it is `until`, or the latest start.
    """

    years: float | None = None
    until: str | None = None


_ISO = re.compile(r"(\d{4})(?:-(\d\d)(?:-(\d\d)(?:[T ].*)?)?)?")
# Studies of 28 and of 30 days are both four-week studies.
_SAME_DURATION = 1.15
_REASONS = {
    "not a control": "It has no control group.",
    "a pair-fed control": "Its only controls were pair-fed.",
    "no date": "It has no date.",
    "no finding": "None of its organs has a finding in any study.",
    "left out": "It was left out by --leave-out.",
}
_GAVAGE = {"gavage", "oral gavage", "intragastric"}
_LESION = re.compile(r"(oma|osis|itis|plasia|trophy|om|plasie)s?$")


def choose_rows(
    table: Table, options: ReadingOptions, roles: Roles, has_current: bool
) -> tuple[Table, Table, Table | None]:
    """Return the other studies, the current study, and rows that the history lacks."""
    if not has_current:
        history, _, absent = chosen_rows(table, options)
        return history, history.take(np.zeros(0, dtype=int)), absent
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
    kept = []
    for each in narrowing:
        stated = history.values(each.column)[1]
        is_in_history = key(each.value) in map(key, stated)
        if not (is_in_history or each.negated):
            raise InputError(f"No historical study has {each}. They have: {listed(stated)}.")
        # A condition may only bar the current study from its own history.
        if is_in_history or key(each.value) not in map(key, current.values(each.column)[1]):
            kept.append(each)
    history = selected(history, ReadingOptions(where=tuple(kept)))[0]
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
        example = flag("current_where", f"{roles.studies[0]}={table.text(-1, roles.studies[0])}")
        raise InputError(
            f"{table.name} holds {len(names)} studies ({listed(names)}). Name the study to "
            f"review, as in {example}."
        )
    if not roles.studies and roles.group is None:
        raise InputError("Name the study to review, as in --current-where Study=S2.")


def name_study(current: Table, roles: Roles, options: ReadingOptions) -> str:
    names = list(filter(None, study_names(current, roles)[1])) if roles.studies else []
    if len(names) > 1:
        raise InputError(
            f"--current-where marks {len(names)} studies ({listed(names)}). Review one at a time."
        )
    return names[0] if names else " and ".join(map(str, options.current_where)) or current.name


def study_names(table: Table, roles: Roles) -> tuple[Integers, list[str]]:
    """Each row's index into the studies' names. Without a column of studies, each row is one."""
    if not roles.studies:
        numbers, places = np.unique(abs(table.rows), return_inverse=True)
        return places, [f"row {number}" for number in numbers]
    index, firsts = combinations(table, roles.studies)
    return index, [" ".join(table.text(row, c) for c in roles.studies).strip() for row in firsts]


def start_years(table: Table, roles: Roles, options: ReadingOptions, needed: bool) -> Floats:
    """Each row's start as a year with a fraction, or NaN."""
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


def in_window(
    history: Table, start: float | None, window: Window, roles: Roles, options: ReadingOptions
) -> tuple[Table, tuple[str, ...]]:
    """Return the rows inside the window, and sentences on how the studies were chosen.

    `start` is the current study's, or None if there is none.
    """
    asked = " and ".join(map(str, options.where))
    chosen = (f"Only control groups{f' with {asked}' * bool(asked)} were taken.",)
    if not any(window):
        return history, chosen
    if start is not None and np.isnan(start):
        raise InputError("--years needs the current study's date, and the table has none for it.")
    starts, end, name = start_years(history, roles, options, True), start, "the current study"
    if window.until:
        iso = _ISO.fullmatch(window.until)
        if not iso or int(iso[2] or 1) > 12 or int(iso[3] or 1) > 31:
            raise InputError(
                f"--until takes a year or a date such as 2024-06-30, not {window.until!r}."
            )
        end, name = _year(iso[1], iso[2] or "12", iso[3] or "31"), f"the end of {window.until[:10]}"
    elif end is None:
        end, name = float(np.fmax.reduce(starts, initial=np.nan)), "the latest study"
    undated = np.isnan(starts)
    history, starts = history.without(undated, "no date"), starts[~undated]
    outside = (starts > end) | (starts < end - (window.years or np.inf) - 1e-9)
    period = (
        f"within {window.years:g} years before {name}" if window.years else f"started by {name}"
    )
    return history.without(outside, f"not {period}"), (*chosen, f"The studies are those {period}.")


def refuse_unfit_history(history: Table, roles: Roles) -> None:
    if not len(history):
        emptied = f"No historical control of {history.name} is left ({history.left_out[-1][0]})."
        raise InputError(f"{emptied} Check --where, --years, --until and --control.")
    column = roles.facts.get("Species")
    stated = history.values(column)[1] if column and column not in roles.by else []
    if len(species := sorted(set(map(name_species, stated)) - {""})) > 1:
        remedy = flag("where", f"{column}={max(stated)}")
        raise InputError(f"A history must be of one species, not {listed(species)}: add {remedy}.")


def list_left_out(
    whole: Table, kept: Table, roles: Roles, where: Sequence[Condition]
) -> Iterator[tuple[str, str]]:
    """Yield each study of which no row is kept, with what took its last rows."""
    index, names = study_names(whole, roles)
    study_of = dict(zip(whole.rows.tolist(), index.tolist(), strict=True))
    reasons = {study_of[row]: why for why, rows in kept.left_out for row in rows.tolist()}
    for study in sorted(reasons.keys() - set(map(study_of.get, abs(kept.rows).tolist()))):
        if any(str(each) in reasons[study] for each in where):
            yield names[study], explain_unmet(whole.take(index == study), where)
        else:
            yield names[study], _REASONS.get(reasons[study], f"It is {reasons[study]}.")


def without_other_species(history: Table, current: Table, roles: Roles) -> Table:
    """No history at all, if none of it can be of this study's species."""
    for column in (c for c in roles.matched if key(c) == "species"):
        own = set(map(name_species, current.values(column)[1])) - {""}
        if own and (own | {""}).isdisjoint(map(name_species, history.values(column)[1])):
            return history.without(np.ones(len(history), dtype=bool), "another species")
    return history


def differences(history: Table, current: Table, roles: Roles) -> Iterator[str]:
    study, names = study_names(history, roles)
    for column in roles.matched:
        own = list(filter(None, current.values(column)[1]))
        index, values = history.values(column)
        others = [
            f"{duration_in_words(value)} "
            f"({counted(len(np.unique(study[index == place])), 'study', 'studies')})"
            for place, value in enumerate(values)
            if value and own and not any(is_same_fact(value, each) for each in own)
        ]
        if not others:
            continue
        problem = (
            f"{column} is {listed(map(duration_in_words, own))} in this study, but {listed(others)}"
        )
        problem += f" in the history of {len(names)}."
        if key(column) == "species":
            remedy = flag("where", f"{column}={own[0]}")
            raise InputError(f"{problem} A history must be of the same species: add {remedy}.")
        yield problem


def differences_in_regions(table: Table, roles: Roles) -> Iterator[str]:
    """Studies that were tabulated apart may name a region where the others name only its organ."""
    if not roles.organ:
        return
    index, organs = table.values(roles.organ)
    pairs = np.unique(study_names(table, roles)[0] * len(organs) + index)
    studies = {
        organ: set(pairs[pairs % len(organs) == n] // len(organs)) for n, organ in enumerate(organs)
    }
    wholes = {site: site.rpartition(" (")[0] for site in organs if site.endswith(")")}
    if split := [
        site for site, organ in wholes.items() if studies.get(organ, set()) - studies[site]
    ]:
        yield (
            f"Some studies name a region, as in {listed(split, 4)}, and others only its organ, so "
            "their findings do not meet. Tables from release 1.1 have no regions. Tabulate all "
            "studies together, or map each region to its organ."
        )


def without_controls(others: Table, roles: Roles) -> Iterator[str]:
    """Such a study has often only called its control something else."""
    if not roles.studies or roles.group is None:
        return
    index, names = study_names(others, roles)
    lacking = [
        f"{names[study]} ({listed(others.take(index == study).values(roles.group)[1], 4)})"
        for study in np.setdiff1d(index, index[roles.are_controls(others)])
    ]
    if lacking:
        yield (
            f"These studies have no control group, and are not in the history: {listed(lacking)}. "
            "If one of those groups is a control, add --control with its name."
        )


def is_same_fact(value: str, other: str) -> bool:
    if {key(value), key(other)} <= _GAVAGE or name_species(value) == name_species(other):
        return True
    days = sorted(filter(None, map(duration_in_days, (value, other))))
    return days[1] <= _SAME_DURATION * days[0] if len(days) == 2 else key(value) == key(other)


def refuse_dosed_controls(history: Table, roles: Roles) -> None:
    """Group 2 may be a second control in one study and the low dose in the next."""
    if roles.dose is None or roles.group is None or roles.marker != roles.group:
        return
    dosed = history.matches(roles.dose, lambda dose: is_zero(dose) is False)
    if dosed.any():
        row, (index, names) = int(dosed.argmax()), study_names(history, roles)
        raise InputError(
            f"Group {history.text(row, roles.group)!r} of {names[index[row]]} is named as a "
            f"control, but has a dose of {history.text(row, roles.dose)}. Go by the dose, with "
            f"{flag('group', roles.dose)} --control 0, or if it is a control, add "
            f"{flag('ignore', roles.dose)}."
        )


def refuse_mixed_phases(table: Table, roles: Roles) -> None:
    if roles.group is None or roles.phase:
        return
    groups = table.values(roles.group)[1]
    late = list(filter(names_recovery, groups))
    if 0 < len(late) < len(groups):
        without = " ".join(flag("where", f"{roles.group}!={name}") for name in late)
        raise InputError(
            f"The recovery groups ({listed(late)}) need a history of their own. Give the table a "
            f"column Phase, with main or recovery, or review the main phase alone with {without}."
        )


def refuse_split_sexes(table: Table, roles: Roles) -> None:
    for column in roles.by:
        values = table.values(column)[1]
        sexes = list(map(vocabulary.sex_of, values))
        # F0 and F1 are generations.
        if all(sexes) and len(set(sexes)) < len(sexes) and not re.search(r"\d", "".join(values)):
            raise InputError(
                f"Column {column!r} spells one sex in two ways ({listed(values)}), which would "
                "split its history. Spell each in one way."
            )


def doubt_stray_sexes(table: Table, roles: Roles) -> Iterator[str]:
    if roles.sex:
        index, values = table.values(roles.sex)
        for stray in list_stray_sexes([values[place] for place in index]):
            studies = study_names(table.take(index == values.index(stray)), roles)[1]
            yield (
                f"{roles.sex} is {stray!r} in {listed(studies, 6)}, and those animals are counted "
                "apart from both sexes. If it is mistyped, correct it."
            )


def refuse_unclear_grades(endpoints: Sequence[StudyEndpoint]) -> None:
    """For categories that the user has not put in order."""
    for names in dict.fromkeys(each.categories for each in endpoints):
        if direction(names) != "unknown":
            continue
        if len(lesions := [name for name in names if _LESION.search(name.casefold())]) > 1:
            raise InputError(
                f"The columns {listed(lesions)} seem to be findings, and not grades of one. Give "
                "each finding its own rows, or if they are grades, list them with --categories."
            )
        alike = [each for each in endpoints if each.categories == names]
        controls = [each.current[group] for each in alike for group in each.controls]
        totals = np.vstack([each.history for each in alike]).sum(axis=0)
        if not totals.any():
            totals = np.vstack([totals, *controls]).sum(axis=0)
        if totals.argmax() and not is_unaffected(names[0]):
            raise InputError(
                f"The names ({listed(names)}) do not show which animals are unaffected. List the "
                "grades from unaffected to worst with --categories."
            )
