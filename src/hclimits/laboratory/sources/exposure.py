"""What SEND's EX says that each set was given, as a second source beside TX."""

import re
from collections import Counter, defaultdict
from itertools import permutations
from statistics import median
from typing import NamedTuple

from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.laboratory.sources.code_lists import name_frequency
from hclimits.laboratory.sources.control_names import is_zero, names_control
from hclimits.laboratory.sources.domain_files import Columns, list_rows
from hclimits.laboratory.sources.doses import find_dose, read_dose
from hclimits.laboratory.sources.study import StatedGroup, Study

_LEVEL = re.compile(r"(?i)\b(low|mid|middle|medium|intermediate|high)\b([ -]?dose)?")
# Doses per animal vary with body weight.
_CLEARLY_MORE = 1.5


class _Exposure(NamedTuple):
    """A set's test article and usual schedule, and its median dose if it had one unit."""

    article: str
    schedule: str
    amount: float
    unit: str | None
    sexes: frozenset[str]


def add_exposure(study: Study, ex: Columns) -> None:
    """Give each set the test article and schedule that TX lacks, and warn where the two differ."""
    given = _read_dosing(study, ex)
    stated, recorded = (
        {key(dosing.article) for dosing in dosings} for dosings in (given, given.values())
    )
    completed = {
        group: group._replace(
            article=group.article if len(stated - {""}) >= len(recorded) else dosing.article,
            schedule=group.schedule or dosing.schedule,
        )
        for group, dosing in given.items()
    }
    for animal in study.animals:
        animal.stated_group = completed.get(animal.stated_group, animal.stated_group)
    _check_doses(study, given)
    _check_frequencies(study)


def _check_frequencies(study: Study) -> None:
    groups = {animal.stated_group for animal in study.list_animals_with_rows()}
    schedules = {key(group.schedule) for group in groups if not is_zero(group.dose)} - {""}
    terms = {term for group in groups for term in group.schedule.split("; ")}
    if unknown := sorted(term for term in terms if name_frequency(term) is None):
        detail = f"SEND's code list FREQ does not have {listed(map(repr, unknown))}."
        if len(schedules) < 2:
            study.note("Terms", detail)
        else:
            study.warn(
                "Terms",
                f"{detail} Each is a schedule of its own, with its own series of doses. If two "
                "sets had one schedule, give them the same PDOSFRQ in TX.",
            )


def _read_dosing(study: Study, ex: Columns) -> dict[StatedGroup, _Exposure]:
    """Only the sets that were given more than a vehicle."""
    animals = {animal.name: animal for animal in study.list_animals_with_rows()}
    rows: dict[StatedGroup, list[tuple[str, str, str, float, str]]] = defaultdict(list)
    dosings = dict.fromkeys(list_rows(ex, "USUBJID EXTRT EXDOSFRQ EXDOSE EXDOSU"))
    for name, treatment, schedule, dose, unit in dosings:
        size = read_dose(dose).amount
        if name in animals and size and treatment and not names_control(treatment):
            rows[animals[name].stated_group].append((name, treatment, schedule, size, unit))
    # What every set got, such as an anaesthetic, is no test article.
    sets = Counter(
        treatment for group_rows in rows.values() for treatment in {row[1] for row in group_rows}
    )
    every = len({animal.stated_group for animal in animals.values()})
    articles_given = {name for name, number in sets.items() if number < every} or set(sets)
    found = {}
    for group, group_rows in rows.items():
        if group_rows := [row for row in group_rows if row[1] in articles_given]:
            names, treatments, schedules, sizes, units = zip(*group_rows, strict=True)
            articles = {key(name): name for name in map(_name_article, sorted(set(treatments)))}
            found[group] = _Exposure(
                " + ".join(filter(None, articles.values())),
                Counter(schedules).most_common(1)[0][0],
                median(sizes),
                units[0] if len(set(units)) == 1 else None,
                frozenset(animals[name].sex for name in names),
            )
    return found


def _name_article(treatment: str) -> str:
    """'XY-12' for 'XY-12, 100 mg/kg' or 'XY-12 high dose'."""
    if dose := find_dose(treatment).text:
        treatment = re.sub(re.escape(dose), "", treatment, flags=re.IGNORECASE)
    return " ".join(_LEVEL.sub("", treatment).replace("()", "").split()).strip(" ,;:-")


def _check_doses(study: Study, given: dict[StatedGroup, _Exposure]) -> None:
    articles = {dosing.article for group, dosing in given.items() if is_zero(group.dose) is False}
    for group, dosing in given.items():
        is_volume = bool(re.match(r"(?i)[mµu]?l\b", dosing.unit or ""))
        if is_zero(group.dose) and dosing.article in articles and not is_volume:
            study.warn(
                "Conflict in controls",
                f"{group.label!r} has a dose of 0 in TX, but EX gives it {dosing.article}. TX was "
                "used. If it was treated, name the true controls with --control.",
            )
    stated = {group: read_dose(group.dose) for group in given}
    plain = [group for group, dose in stated.items() if dose.is_plain and dose.amount]
    reversed_labels: dict[str, None] = {}
    for low, high in permutations(plain, 2):
        one, other = given[low], given[high]
        is_alike = one._replace(amount=0) == other._replace(amount=0) and one.unit is not None
        rises = (
            stated[low].unit == stated[high].unit and stated[low].readings < stated[high].readings
        )
        if is_alike and rises and one.amount > _CLEARLY_MORE * other.amount:
            reversed_labels |= dict.fromkeys(f"{g.label} ({g.dose})" for g in (low, high))
    if reversed_labels:
        study.warn(
            "Conflict in doses",
            f"TX and EX put the doses of {listed(reversed_labels)} in opposite orders. TX was "
            "used. Check both against the protocol.",
        )
