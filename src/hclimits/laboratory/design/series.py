"""The current study's groups: which are controls, and how the others follow each other by dose."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

from hclimits._utils.options import listed
from hclimits.laboratory.sources.doses import (
    MILLIGRAMS,
    Dose,
    continues_daily,
    dose_level,
    find_dose,
    group_number,
    without_dose,
)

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


class TreatedGroup(NamedTuple):
    name: str
    dose: Dose
    article: str = ""

    def describe(self) -> str:
        text = self.dose.text
        return self.name if text.casefold() in self.name.casefold() else f"{self.name} ({text})"

    @property
    def level(self) -> int | None:
        return dose_level(f"{self.dose.text} {self.name}")


class Series(NamedTuple):
    """Groups by rising dose, and their amounts as understood."""

    groups: tuple[TreatedGroup, ...]
    amounts: tuple[float | None, ...]
    unit: str
    doubt: str = ""


def find_series(groups: Sequence[TreatedGroup]) -> list[Series]:
    """Return a series for each test article and schedule. A group in doubt is one of its own."""
    is_stated = len({group.article for group in groups} - {""}) > 1
    articles = [group.article for group in groups] if is_stated else _read_articles(groups)
    found: list[Series] = []
    for article in dict.fromkeys(articles):
        own = [group for group, each in zip(groups, articles, strict=True) if each == article]
        for alike in _split_regimens(own):
            found += _order(alike)
    return found


def _are_distinct(values: Sequence[object]) -> bool:
    return None not in values and len(set(values)) == len(values)


def _kind_of_unit(dose: Dose) -> str:
    return re.sub(rf"^({'|'.join(MILLIGRAMS)})\b", "mg", dose.unit)


def _split_regimens(groups: list[TreatedGroup]) -> list[list[TreatedGroup]]:
    """Groups called Low, Mid and High are one series, however their doses are given."""
    schedules = [group.dose.schedule or "once daily" for group in groups]
    if _are_distinct([group.level for group in groups]) or continues_daily(schedules):
        return [groups]
    alike: dict[str, list[TreatedGroup]] = {}
    for group, schedule in zip(groups, schedules, strict=True):
        alike.setdefault(schedule, []).append(group)
    return list(alike.values())


def _have_thousands_points(groups: Sequence[TreatedGroup]) -> bool:
    """Hardly anybody writes 2.500 for two and a half beside a dose that has no decimals."""
    texts = [group.dose.text for group in groups]
    is_padded = any(re.search(r"(?<![\d.,])[1-9]\d*\.\d\d0(?!\d)", text) for text in texts)
    return is_padded and not all("." in text for text in texts)


def _list_readings(groups: Sequence[TreatedGroup]) -> tuple[list[list[float]], str]:
    """The amounts under each reading that suits all the doses, likeliest first, and their unit."""
    doses = [group.dose for group in groups]
    units = {dose.unit for dose in doses} - {""}
    if len({_kind_of_unit(dose) for dose in doses} - {""}) > 1:
        return [], ""
    factors = [MILLIGRAMS.get(d.unit.partition("/")[0], 1) if len(units) > 1 else 1 for d in doses]
    styles = (1, 0, 2) if _have_thousands_points(groups) else (0, 1, 2)
    readings = [
        [dose.readings[style][step] * factor for dose, factor in zip(doses, factors, strict=True)]
        for style, step in product(styles, (0, -1))
        if all(dose.readings[style] for dose in doses)
    ]
    return readings, max(map(_kind_of_unit, doses)) if len(units) > 1 else "".join(units)


def _order(groups: list[TreatedGroup]) -> Iterator[Series]:
    readings, unit = _list_readings(groups)
    places = range(len(groups))

    def sort_by(values: Sequence[float | None]) -> list[int]:
        return sorted(places, key=lambda place: values[place] or 0)

    def build(order: list[int], amounts: Sequence[float | None], doubt: str = "") -> Series:
        own = tuple(groups[place] for place in order)
        return Series(own, tuple(amounts[place] for place in order), unit, doubt)

    levels, numbers = [g.level for g in groups], [group_number(g.name) for g in groups]
    by, ranks = ("names", levels) if _are_distinct(levels) else ("numbers", numbers)
    named = sort_by(ranks) if _are_distinct(ranks) else None
    fitting = [r for r in readings if named and all(r[a] <= r[b] for a, b in pairwise(named))]
    orders = {tuple(sort_by(reading)) for reading in readings}
    shown = listed(group.describe() for group in groups)
    unknown = [None] * len(groups)
    if len(groups) == 1:
        yield build([0], readings[0] if readings else unknown)
    elif readings and len(set(readings[0])) == 1 and len(orders) == 1 and by != "names":
        doubt = f"These groups have one dose, so each is compared with the control alone: {shown}."
        yield from (build([place], readings[0], doubt) for place in places)
    elif named and fitting:
        yield build(named, fitting[0])
    elif len(orders) == 1:
        doubt = ""
        if named:
            doubt = f"The doses do not rise as the groups' {by} do: {shown}. The groups were "
            doubt += "ordered by dose. If a dose is wrong, correct it."
        elif not _are_distinct(readings[0]):
            doubt = f"Two groups have one dose, and stand side by side in the series: {shown}. If "
            doubt += "they had different test articles, say so in a column 'Test article'."
        yield build(sort_by(readings[0]), readings[0], doubt)
    elif readings and not named and _have_thousands_points(groups):
        doubt = f"A point in these doses was taken to part thousands: {shown}. If it is a decimal "
        doubt += "point, drop the zeros at the end."
        yield build(sort_by(readings[0]), readings[0], doubt)
    elif named and (by == "names" or not any(group.dose.text for group in groups)):
        doubt = ""
        if any(group.dose.amount is not None for group in groups):
            doubt = f"The doses could not be ordered, so the groups' names were used: {shown}. "
            doubt += _HOW_TO_STATE.partition(", or call")[0] + "."
        yield build(named, unknown, doubt)
    else:
        yield from _order_what_is_plain(groups, shown)


def _order_what_is_plain(groups: list[TreatedGroup], shown: str) -> Iterator[Series]:
    """The plain doses of one unit still make a series, and the others stand alone."""
    parts: dict[object, list[TreatedGroup]] = {}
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


def _read_articles(groups: Sequence[TreatedGroup]) -> Sequence[object]:
    """Return, for each group, the words of its name that show a test article."""
    words = [_list_article_words(group.name) for group in groups]
    named = [each for each in words if each]
    # 'A', 'B' and 'C' are only labels. An article is called one, or stands beside a dose.
    is_shown = any(
        own & _ARTICLE_WORDS
        or find_dose(group.name).text
        or dose_level(group.name) is not None
        or len({g.dose for g, other in zip(groups, words, strict=True) if other == own}) > 1
        for group, own in zip(groups, words, strict=True)
        if own
    )
    if not is_shown or not any(len(word) > 1 for each in named for word in each):
        return [""] * len(groups)
    # 'X reduced to 60' is still X, but 'X + Y' is neither X nor Y.
    articles = [
        own
        for own in dict.fromkeys(named)
        if own & _COMBINED or not any(other < own for other in named)
    ]
    if len(named) < len(words) and any(own & _COMBINED for own in articles):
        articles.insert(0, frozenset())
    return [max((a for a in articles if a <= own), key=len, default=articles[0]) for own in words]


def _list_article_words(name: str) -> frozenset[str]:
    """What is left of a group's name without its number, dose, sex and phase."""
    text = re.sub(r"\b(group|dose|set)-", " ", without_dose(name))
    parts = re.findall(r"[^\W\d]{2,}-\d+|[^\W_]+|[+&]", text)
    return frozenset(part for part in parts if not _FILLER.fullmatch(part))
