"""The one order of doses: how treated groups follow each other, by article and schedule.

A series is the treated groups of one test article and schedule, by rising dose. A dose's text can
have several readings, as '2.500' has; a plain dose has one amount however it is read. A doubt is a
warning for the user about an order that had to be guessed or given up.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from hclimits._utils.options import listed
from hclimits.laboratory.sources.control_names import is_zero
from hclimits.laboratory.sources.doses import (
    MILLIGRAMS,
    Dose,
    continues_daily,
    dose_level,
    find_dose,
    group_number,
    read_dose,
    without_dose,
)
from hclimits.laboratory.sources.study import StudyGroup

_ARTICLE_WORDS = {"drug", "compound", "cpd", "article", "item", "substance", "formulation"}
_ARTICLE_WORDS |= {"vaccine", "antibody", "candidate"}
_FILLER = re.compile(
    r"(group|grp|gr|g|gruppe|set|arm|t|d|dose)?\d*[mfr]?|dos(e|ed|is)|treat(ed|ment)|test|day|"
    r"low|mid|middle|medium|intermediate|high|[lmh]d|(fe)?males?|main|terminal|interim|recovery|"
    r"satellite|study|tox|tk|of|at|per|bw|very|ultra|extra|top|highest|lowest|once"
)
_COMBINED = {"+", "&", "and", "plus", "with"}
_HOW_TO_STATE = (
    "State each dose as one plain number with one unit, such as 2500 mg/kg/day, or call the "
    "groups Low, Mid and High."
)


class Dosing(NamedTuple):
    """A group's dose as understood. Series and ranks count from 1; untreated groups have 0."""

    series: int = 0
    rank: int = 0
    amount: float | None = None
    unit: str = ""
    text: str = ""


class _Dosed(NamedTuple):
    """A group with its dose read."""

    group: StudyGroup
    dose: Dose

    @property
    def name(self) -> str:
        return self.group.name

    @property
    def level(self) -> int | None:
        """A number that orders the words Low, Mid and High; None without such a word."""
        return dose_level(f"{self.dose.text} {self.name}")

    def describe(self) -> str:
        text = self.dose.text
        return self.name if text.casefold() in self.name.casefold() else f"{self.name} ({text})"


class _Series(NamedTuple):
    """Groups by rising dose, and their amounts as understood."""

    groups: tuple[_Dosed, ...]
    amounts: tuple[float | None, ...]
    unit: str
    doubt: str = ""


def order_doses(
    groups: Sequence[StudyGroup], names_are_doses: bool
) -> tuple[dict[StudyGroup, Dosing], list[str]]:
    """Return each group's place among these, and the doubts about their order.

    With `names_are_doses`, a name that is a bare number, such as '100', is read as a dose.
    """
    dosed = [_Dosed(group, _read_dose(group, names_are_doses)) for group in groups]
    found = _find_series([entry for entry in dosed if entry.group.is_treated])
    places = {group: _place_control(dose) for group, dose in dosed}
    for number, series in enumerate(found, 1):
        for rank, ((group, dose), size) in enumerate(zip(*series[:2], strict=True), 1):
            places[group] = Dosing(number, rank, size, _name_unit(series.unit, dose), dose.text)
    return places, [series.doubt for series in found if series.doubt]


def _read_dose(group: StudyGroup, names_are_doses: bool) -> Dose:
    """Return a group's dose. Its name fills in what the stated dose lacks."""
    dose, named = read_dose(group.dose), find_dose(group.name)
    if dose.amount is not None:
        is_bare = not dose.unit and dose.amount == named.amount
        return dose._replace(
            unit=named.unit if is_bare else dose.unit, schedule=dose.schedule or named.schedule
        )
    if named.amount is None and names_are_doses:
        named = read_dose(group.name)
    return dose if named.amount is None else named._replace(text=group.dose or named.text)


def _place_control(dose: Dose) -> Dosing:
    size = 0.0 if is_zero(dose.text) else dose.amount if dose.is_plain else None
    return Dosing(0, 0, size, _name_unit(dose.unit, dose), dose.text)


def _name_unit(unit: str, dose: Dose) -> str:
    return f"{unit}/day" if unit and dose.is_per_day else unit


def _find_series(groups: Sequence[_Dosed]) -> list[_Series]:
    """Return a series for each test article and schedule. A group in doubt is one of its own."""
    stated = [dosed.group.article for dosed in groups]
    articles = stated if len(set(stated) - {""}) > 1 else _read_articles(groups)
    found: list[_Series] = []
    for article in dict.fromkeys(articles):
        of_article = [
            group for group, name in zip(groups, articles, strict=True) if name == article
        ]
        for alike in _split_regimens(of_article):
            found += _order(alike)
    return found


def _are_distinct(values: Sequence[object]) -> bool:
    return None not in values and len(set(values)) == len(values)


def _kind_of_unit(dose: Dose) -> str:
    """Return the unit with its mass as mg, so that g/kg and mg/kg are of one kind."""
    return re.sub(rf"^({'|'.join(MILLIGRAMS)})\b", "mg", dose.unit)


def _split_regimens(groups: list[_Dosed]) -> list[list[_Dosed]]:
    """Return the groups by schedule. Low, Mid and High stay together, however they are given."""
    schedules = [group.dose.schedule or "once daily" for group in groups]
    if _are_distinct([group.level for group in groups]) or continues_daily(schedules):
        return [groups]
    alike: dict[str, list[_Dosed]] = {}
    for group, schedule in zip(groups, schedules, strict=True):
        alike.setdefault(schedule, []).append(group)
    return list(alike.values())


def _have_thousands_points(groups: Sequence[_Dosed]) -> bool:
    """Return whether a point in these doses separates thousands.

    Hardly anybody writes 2.500 for two and a half beside a dose that has no decimals.
    """
    texts = [group.dose.text for group in groups]
    is_padded = any(re.search(r"(?<![\d.,])[1-9]\d*\.\d\d0(?!\d)", text) for text in texts)
    return is_padded and not all("." in text for text in texts)


def _are_bare_doses_milligrams(doses: Sequence[Dose]) -> bool:
    """Return whether the doses without a unit are milligrams.

    Beside '1 g', 250 and 500 are milligrams, if that brings the doses closer together.
    """
    masses = [dose.unit.partition("/")[0] for dose in doses]
    amounts = np.array([dose.amount or np.nan for dose in doses])
    if "" not in masses or len(set(masses) & (MILLIGRAMS.keys() - {"mg"})) != 1:
        return False
    converted = amounts * [MILLIGRAMS.get(mass, 1) for mass in masses]
    return bool(np.ptp(np.log(converted)) < np.ptp(np.log(amounts)))


def _list_readings(groups: Sequence[_Dosed]) -> tuple[list[list[float]], str]:
    """Return the amounts under each reading that suits all doses, likeliest first; and the unit."""
    doses = [group.dose for group in groups]
    units = {dose.unit for dose in doses} - {""}
    units |= {""} if _are_bare_doses_milligrams(doses) else set()
    if len({_kind_of_unit(dose) for dose in doses} - {""}) > 1:
        return [], ""
    factors = [MILLIGRAMS.get(d.unit.partition("/")[0], 1) if len(units) > 1 else 1 for d in doses]
    # The styles are a decimal point, a decimal comma, and a space that parts two numbers.
    # A dose that changed during the study is read by its first amount, and by its last.
    styles = (1, 0, 2) if _have_thousands_points(groups) else (0, 1, 2)
    readings = [
        [dose.readings[style][step] * factor for dose, factor in zip(doses, factors, strict=True)]
        for style, step in product(styles, (0, -1))
        if all(dose.readings[style] for dose in doses)
    ]
    return readings, max(map(_kind_of_unit, doses)) if len(units) > 1 else "".join(units)


def _order(groups: list[_Dosed]) -> Iterator[_Series]:
    """Yield the groups as one series by rising dose, or as several where no order is sure.

    The order of the names (Low and High, or else group numbers) holds if any reading of the
    amounts fits it; but numbers alone do not order groups of one dose. Otherwise the amounts
    decide where all their readings agree. The branches after that are guesses.
    """
    readings, unit = _list_readings(groups)
    places = range(len(groups))

    def sort_by(values: Sequence[float | None]) -> list[int]:
        return sorted(places, key=lambda place: values[place] or 0)

    def build(order: list[int], amounts: Sequence[float | None], doubt: str = "") -> _Series:
        ordered = tuple(groups[place] for place in order)
        return _Series(ordered, tuple(amounts[place] for place in order), unit, doubt)

    levels, numbers = (
        [group.level for group in groups],
        _list_numbers([group.name for group in groups]),
    )
    by, ranks = ("names", levels) if _are_distinct(levels) else ("numbers", numbers)
    order_by_name = sort_by(ranks) if _are_distinct(ranks) else None
    fitting = [
        reading
        for reading in readings
        if order_by_name
        and all(reading[lower] <= reading[higher] for lower, higher in pairwise(order_by_name))
    ]
    orders = {tuple(sort_by(reading)) for reading in readings}
    shown = listed(group.describe() for group in groups)
    unknown = [None] * len(groups)
    if len(groups) == 1:
        yield build([0], readings[0] if readings else unknown)
    elif readings and len(set(readings[0])) == 1 and len(orders) == 1 and by != "names":
        doubt = f"These groups have one dose, so each is compared with the control alone: {shown}."
        yield from (build([place], readings[0], doubt) for place in places)
    elif order_by_name and fitting:
        yield build(order_by_name, fitting[0])
    elif len(orders) == 1:
        doubt = ""
        if order_by_name:
            doubt = f"The doses do not rise as the groups' {by} do: {shown}. The groups were "
            doubt += "ordered by dose. If a dose is wrong, correct it."
        elif not _are_distinct(readings[0]):
            doubt = f"Two groups have one dose, and stand side by side in the series: {shown}. If "
            doubt += "they had different test articles, say so in a column 'Test article'."
        elif _are_bare_doses_milligrams([group.dose for group in groups]):
            doubt = f"Doses without a unit were taken for milligrams: {shown}. If they are not, "
            doubt += "give each dose its unit."
        yield build(sort_by(readings[0]), readings[0], doubt)
    elif readings and not order_by_name and _have_thousands_points(groups):
        doubt = f"A point in these doses was taken to part thousands: {shown}. If it is a decimal "
        doubt += "point, drop the zeros at the end."
        yield build(sort_by(readings[0]), readings[0], doubt)
    elif order_by_name and (by == "names" or not any(group.dose.text for group in groups)):
        doubt = ""
        if any(group.dose.amount is not None for group in groups):
            doubt = f"The doses could not be ordered, so the groups' names were used: {shown}. "
            doubt += _HOW_TO_STATE.partition(", or call")[0] + "."
        yield build(order_by_name, unknown, doubt)
    else:
        yield from _order_what_is_plain(groups, shown)


def _list_numbers(names: Sequence[str]) -> list[float | None]:
    """Return the groups' numbers, or those in names that differ in nothing else, as 'Dose100'."""
    parts = [re.split(r"(\d+(?:\.\d\d?(?!\d))?)", name.casefold()) for name in names]
    # Words such as 'Drug' or 'XY-' name test articles, and their numbers are no order.
    words = {(pieces[0], *pieces[2:]) for pieces in parts}
    if len(words) == 1 and len(parts[0]) == 3 and not _list_article_words(parts[0][0]):
        return [float(number) for _, number, _ in parts]
    return [group_number(name) for name in names]


def _order_what_is_plain(groups: list[_Dosed], shown: str) -> Iterator[_Series]:
    """Yield a series for the plain doses of each unit, and one for each other group."""
    parts: dict[object, list[_Dosed]] = {}
    for group in groups:
        kind = _kind_of_unit(group.dose) if group.dose.is_plain else group
        parts.setdefault(kind, []).append(group)
    runs = list(parts.values()) if len(parts) > 1 else [[group] for group in groups]
    alone = listed(run[0].name for run in runs if len(run) == 1)
    outcome = (
        f"Compared with the control one by one: {alone}." if alone else "Each unit is a series."
    )
    doubt = f"The doses of these groups could not be ordered: {shown}. {outcome} {_HOW_TO_STATE}"
    for series in (series for run in runs for series in _order(run)):
        is_read = series.groups[0].dose.is_plain
        yield series._replace(doubt=doubt, amounts=series.amounts if is_read else (None,))


def _read_articles(groups: Sequence[_Dosed]) -> Sequence[object]:
    """Return, for each group, the words of its name that show a test article.

    The values only serve to tell articles apart, and are all equal if the names show none.
    """
    words = [_list_article_words(group.name) for group in groups]
    named = [name_words for name_words in words if name_words]
    # 'A', 'B' and 'C' are only labels. An article is called one, or stands beside a dose.
    is_shown = any(
        name_words & _ARTICLE_WORDS
        or find_dose(group.name).text
        or dose_level(group.name) is not None
        or len({g.dose for g, other in zip(groups, words, strict=True) if other == name_words}) > 1
        for group, name_words in zip(groups, words, strict=True)
        if name_words
    )
    if not is_shown or not any(len(word) > 1 for name_words in named for word in name_words):
        return [""] * len(groups)
    # 'X reduced to 60' is still X, but 'X + Y' is neither X nor Y.
    articles = [
        name_words
        for name_words in dict.fromkeys(named)
        if name_words & _COMBINED or not any(other < name_words for other in named)
    ]
    if len(named) < len(words) and any(name_words & _COMBINED for name_words in articles):
        articles.insert(0, frozenset())
    return [
        max((a for a in articles if a <= name_words), key=len, default=articles[0])
        for name_words in words
    ]


def _list_article_words(name: str) -> frozenset[str]:
    """Return the words of a group's name without its number, dose, sex and phase."""
    text = re.sub(r"\b(group|dose|set)-", " ", without_dose(name))
    parts = re.findall(r"[^\W\d]{2,}-\d+|[^\W_]+|[+&]", text)
    return frozenset(part for part in parts if not _FILLER.fullmatch(part))
