"""Choosing the history for a current study, and saying where the two differ."""

import re
from collections.abc import Iterator

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.display import counted
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.io.tables.dates import order_values
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import combinations
from hclimits.io.tables.table import Table
from hclimits.laboratory.endpoints.roles import Roles
from hclimits.laboratory.findings.durations import cut_date, duration_in_days, duration_in_words
from hclimits.laboratory.findings.terms import name_species

_ISO = re.compile(r"(\d{4})(?:-(\d\d)(?:-(\d\d)(?:[T ].*)?)?)?")
# Studies of 28 and of 30 days are both four-week studies.
_SAME_DURATION = 1.15
_GAVAGE = {"gavage", "oral gavage", "intragastric"}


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


def in_window(history: Table, starts: Floats, start: float, years: float) -> Table:
    if np.isnan(start):
        raise InputError("--years needs the current study's date, and the table has none for it.")
    undated = np.isnan(starts)
    history, starts = history.without(undated, "no date"), starts[~undated]
    outside = (starts > start) | (starts < start - years - 1e-9)
    return history.without(outside, f"not within {years:g} years before the current study")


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
