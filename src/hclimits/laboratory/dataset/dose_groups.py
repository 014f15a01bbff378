"""The current study's groups: which are controls, and how the others follow each other by dose."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits.io.layouts import vocabulary
from hclimits.io.layouts.selection import combinations
from hclimits.io.layouts.table import Table
from hclimits.laboratory.dataset.roles import Roles
from hclimits.laboratory.findings.columns import POSITIVE_CONTROL, TEST_ARTICLE
from hclimits.laboratory.findings.controls import amount, dose_level, is_positive_control

_MILLIGRAMS = {"ng": 1e-6, "ug": 1e-3, "\u03bcg": 1e-3, "mcg": 1e-3, "mg": 1.0, "g": 1e3}
_UNITS = rf"{'|'.join(_MILLIGRAMS)}|ppm|ppb|%|ml|iu|mkd|mpk"
# As in 'Group 2, 10 mg/kg/day'.
_STATED_DOSE = re.compile(
    rf"(?<![\w.])(?:\d+(?:[, ]\d{{3}})+|\d*[.,]?\d+) ?({_UNITS})(?![^\W\d])(?:/(\w+))?[/\w]*"
)
_ARTICLE_WORDS = {"drug", "compound", "cpd", "article", "item", "substance", "formulation"}
_FILLER = re.compile(
    r"(group|grp|gr|g|gruppe|set|arm|t|d|dose)?\d*[mfr]?|dos(e|ed|is)|treat(ed|ment)|test|day|"
    r"low|mid|middle|medium|intermediate|high|[lmh]d|(fe)?males?|main|terminal|interim|recovery|"
    r"satellite|study|tox|tk|of|at|per|bw"
)
_COMBINED = {"+", "&", "and", "plus", "with"}


class Dose(NamedTuple):
    """`place` orders doses of one `unit`: the amount, or the level of 'low', 'mid' and 'high'."""

    text: str
    number: float
    place: float
    unit: str


def describe_groups(
    current: Table, endpoint: Integers, endpoints: int, roles: Roles
) -> tuple[Integers, xr.Dataset]:
    """Each row's group, and the groups' coordinates. `endpoint` is each row's endpoint."""
    index: Integers = np.zeros(len(current), dtype=np.intp)
    names = ["Control"]
    if roles.group:
        current.require_filled(roles.group, "Every row of the current study needs its group.")
        index, names = current.values(roles.group)
    controls = _find_controls(current, roles, index, names)
    positives = ~controls & np.array([is_positive_control(name) for name in names])
    if roles.marker:
        positives[index[current.matches(roles.marker, is_positive_control)]] = True
    if column := roles.declared.get(POSITIVE_CONTROL):
        positives[index[current.matches(column, "yes".__eq__)]] = True
    positives &= ~controls
    kind, firsts = combinations(current, filter(None, [roles.group, roles.dose]))
    are_doses = _names_are_doses(roles.group or "", names)
    doses = [
        _read_dose(
            current.text(row, roles.dose) if roles.dose else "", names[index[row]], are_doses
        )
        for row in firsts
    ]
    # For each endpoint and group, its place in `doses`; -1 if it was not examined.
    given = np.full((endpoints, len(names)), -1)
    given[endpoint[::-1], index[::-1]] = kind[::-1]
    own = [[doses[k] for k in np.flatnonzero(index[firsts] == g)] for g in range(len(names))]
    treated = ~controls & ~positives
    articles = _number_articles(names, own, np.flatnonzero(treated).tolist())
    if column := roles.declared.get(TEST_ARTICLE):
        articles[index] = current.values(column)[0]
    places = [_display_place(*pair) for pair in zip(names, own, strict=True)]
    order = np.lexsort(np.array([places, articles, ~controls, positives]))
    patterns, pattern = np.unique(given, axis=0, return_inverse=True)
    ranked = np.array([_rank(np.where(treated, row, -1), doses, articles) for row in patterns])
    series, rank = ranked[pattern.ravel()].transpose(1, 0, 2)
    rank[(given >= 0) & controls] = 0
    both = ("endpoint", "group")
    coordinates = {
        "group": np.array(names, dtype=object),
        "column": ("group", _columns(names, [each[0].text for each in own], given >= 0)),
        "is_control": ("group", controls),
        "is_positive_control": ("group", positives),
        "dose": (both, np.array([*(dose.number for dose in doses), np.nan])[given]),
        "dose_text": (both, np.array([*(dose.text for dose in doses), ""], dtype=object)[given]),
        "dose_series": (both, series),
        "dose_rank": (both, rank),
    }
    return np.argsort(order)[index], xr.Dataset(coords=coordinates).isel(group=order)


def _find_controls(current: Table, roles: Roles, index: Integers, names: list[str]) -> np.ndarray:
    share = np.bincount(index, roles.are_controls(current)) / np.bincount(index)
    for group in np.flatnonzero((share > 0) & (share < 1)):
        raise InputError(f"Group {names[group]!r} is a control in some rows and not in others.")
    return np.asarray(share == 1)


def _names_are_doses(column: str, names: list[str]) -> bool:
    """Groups 0, 10 and 100 are doses, and groups 1, 2 and 3 are only numbered."""
    is_named = vocabulary.names_dose(column) or vocabulary.names_dose_unit(column)
    return is_named or any(amount(name) == 0 for name in names)


def _read_dose(text: str, group: str, names_are_doses: bool) -> Dose:
    stated = _STATED_DOSE.search(text.casefold()) or _STATED_DOSE.search(group.casefold())
    number = amount(text)
    if number is None and stated:
        number = amount(stated[0])
        text = text or group[slice(*stated.span())]
    elif number is None and names_are_doses and (number := amount(group)) is not None:
        text = text or group
    if number is None:
        level = dose_level(f"{text} {group}")
        return Dose(text, np.nan, np.nan if level is None else level, "level")
    if stated is None:
        return Dose(text, number, number, "")
    if stated[1] in _MILLIGRAMS:
        return Dose(text, number, number * _MILLIGRAMS[stated[1]], f"mg/{stated[2] or ''}")
    return Dose(text, number, number, stated[1])


def _display_place(name: str, doses: Sequence[Dose]) -> float:
    """Groups of no known dose stand by their numbers, or else as in the table."""
    places = [dose.place for dose in doses if not np.isnan(dose.place)]
    return min(places, default=amount(name) or 0)


def _number_articles(names: list[str], doses: list[list[Dose]], treated: list[int]) -> Integers:
    """Number the test articles that the treated groups' names show."""
    found = np.zeros(len(names), dtype=np.intp)
    words = {group: _article_words(names[group]) for group in treated}
    named = [each for each in words.values() if each]
    # 'A', 'B' and 'C' are only labels. An article is called one, or stands beside a dose.
    is_shown = any(
        own & _ARTICLE_WORDS
        or _STATED_DOSE.search(names[group].casefold())
        or dose_level(names[group]) is not None
        or len({doses[other][0].place for other in treated if words[other] == own}) > 1
        for group, own in words.items()
        if own
    )
    if not is_shown or not any(len(word) > 1 for each in named for word in each):
        return found
    # 'X reduced to 60' is still X, but 'X + Y' is neither X nor Y.
    articles = [
        own
        for own in dict.fromkeys(named)
        if own & _COMBINED or not any(other < own for other in named)
    ]
    if len(named) < len(words) and any(own & _COMBINED for own in articles):
        articles.insert(0, frozenset())
    for group, own in words.items():
        within = [n for n, article in enumerate(articles) if article <= own]
        found[group] = max(within, key=lambda n: len(articles[n]), default=0)
    return found


def _article_words(name: str) -> frozenset[str]:
    """What is left of a group's name without its number, dose, sex and phase."""
    text = _STATED_DOSE.sub(" ", name.casefold())
    parts = re.findall(r"[^\W\d]{2,}-\d+|[^\W_]+|[+&]", re.sub(r"\b(group|dose|set)-", " ", text))
    return frozenset(part for part in parts if not _FILLER.fullmatch(part))


def _rank(given: Integers, doses: Sequence[Dose], articles: Integers) -> Integers:
    """Each group's series and its rank in it, or -1. `given` is its place in `doses`, or -1."""
    alike: dict[tuple[int, str], list[int]] = {}
    for group in np.flatnonzero(given >= 0).tolist():
        alike.setdefault((articles[group], doses[given[group]].unit), []).append(group)
    runs: list[list[int]] = []
    for groups in alike.values():
        places = pd.Index([doses[given[group]].place for group in groups])
        if places.is_unique and not places.hasnans:
            runs.append([groups[place] for place in places.argsort()])
        else:
            runs += [[group] for group in groups]
    found = np.full((2, len(given)), -1)
    for number, run in enumerate(runs):
        found[0, run], found[1, run] = number, np.arange(1, len(run) + 1)
    return found


def _columns(names: list[str], doses: list[str], examined: np.ndarray) -> np.ndarray:
    """'M-High' and 'F-High' never meet in an endpoint, and so share their dose's column."""
    columns = np.array(names, dtype=object)
    for dose in filter(None, set(doses)):
        peers = np.array(doses) == dose
        if peers.sum() > 1 and examined[:, peers].sum(axis=1).max() <= 1:
            columns[peers] = dose
    return columns
