"""What SEND says of each animal's necropsy: its weights, gross findings and cause of death."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.vocabulary import NOT_EXAMINED
from hclimits.laboratory.sources.code_lists import (
    ANSWERS,
    BODY_TESTS,
    LATERALITIES,
    MACROSCOPIC_TESTS,
    ORGAN_TESTS,
    PORTIONS,
    STATUSES,
    code_answer,
)
from hclimits.laboratory.sources.domain_files import Columns, list_rows, read_number
from hclimits.laboratory.sources.fates import MISHAP
from hclimits.laboratory.sources.related_records import list_links
from hclimits.laboratory.sources.results import is_finding
from hclimits.laboratory.sources.sides import name_dosing_site
from hclimits.laboratory.sources.study import Animal, GrossFinding, Study
from hclimits.laboratory.sources.terms import name_site, plain_term
from hclimits.laboratory.sources.weights import BODY, Weighing, add_weights

CAUSES = "USUBJID DDSTRESC DDORRES DDRESCAT"
WANTED = {
    "om": "USUBJID OMTESTCD OMSPEC OMANTREG OMLAT OMPORTOT OMSPCUFL OMSTAT OMSTRESN OMSTRESU "
    "OMORRES OMORRESU OMEXCLFL",
    "bw": "USUBJID BWTESTCD BWSTAT BWSTRESN BWSTRESU BWORRES BWORRESU BWEXCLFL BWDY BWNOMDY "
    "VISITDY",
    "ma": "USUBJID FOCID MASEQ MASPID MALNKID MATESTCD MASPEC MALAT MASTRESC MAORRES MASTAT",
    "relrec": "RDOMAIN USUBJID IDVAR IDVARVAL RELID",
}
# Of these there is one, so a SINGLE one is all there is.
_UNPAIRED = {"BRAIN", "HEART", "LIVER", "PANCREAS", "SPLEEN", "THYMUS", "UTERUS"}
_UNPAIRED |= {"GLAND, PINEAL", "GLAND, PITUITARY", "GLAND, PROSTATE"}
_ABSENCE = re.compile(r"(missing|not present)\.?")
# Without a terminal body weight, one from this few days before the necropsy serves.
_DAYS_BEFORE, _DAYS_TO_COMPARE = 3, 10


def add_necropsy(study: Study, data: Mapping[str, Columns], microscopic: Columns) -> None:
    """`data` has the domains of WANTED. The columns of `microscopic` start with '--'."""
    animals = {animal.name: animal for animal in study.animals}
    for domain in ("om", "ma"):
        if strangers := sorted(set(data[domain]["USUBJID"]) - animals.keys()):
            detail = f"{domain.upper()} has animals that DM lacks: {listed(strangers, 6)}."
            study.warn("Conflict", f"{detail} Their rows are not used.", len(strangers))
    if organs := list(_list_organ_weights(study, animals, data["om"])):
        # Satellite animals often have a terminal body weight too.
        weighed = {organ.animal.name: organ.animal for organ in organs}
        add_weights(study, [*_list_body_weights(study, weighed, data["bw"]), *organs])
    _add_gross_findings(study, animals, data["ma"], microscopic, data["relrec"])


def add_causes(study: Study, dd: Columns, microscopic: Columns) -> None:
    """Give the animals their causes of death, which survival needs even in a table of counts."""
    animals = {animal.name: animal for animal in study.animals}
    diagnosed, fatal = defaultdict(list), defaultdict(list)
    for name, term, text, category in list_rows(dd, CAUSES):
        diagnosed[name].append(term or text)
        if name in animals and MISHAP.search(category):
            animals[name].is_accident = True
    for name, organ, term, mark in list_rows(microscopic, "USUBJID --SPEC --STRESC --DTHREL"):
        if code_answer(mark) == "Y":
            fatal[name].append(f"{organ}: {term}")
    for name, animal in animals.items():
        animal.cause = "; ".join(dict.fromkeys(filter(None, diagnosed[name] or fatal[name])))


def _list_results(
    study: Study, columns: Columns, domain: str, tests: Mapping[str, bool], others: str
) -> Iterator[tuple[float, str, list[str]]]:
    """Yield the number and unit of each result that may be used, and the other columns."""
    names = ("STRESN", "STRESU", "ORRES", "ORRESU", "TESTCD", "STAT", "EXCLFL")
    rows = list_rows(columns, " ".join([*(domain + name for name in names), others]))
    usabilities = columns.get(f"{domain}SPCUFL", [""] * len(columns["USUBJID"]))
    unknown, unusable = Counter[str](), 0
    for row, usable in zip(rows, usabilities, strict=True):
        value, unit, text, own_unit, test, status, excluded, *rest = row
        if not (value or text) or NOT_EXAMINED.fullmatch(key(text)) or status.upper() in STATUSES:
            continue
        if test and test.upper() not in tests:
            unknown[f"{domain}TESTCD {test!r}"] += 1
        elif status:
            unknown[f"{domain}STAT {status!r}"] += 1
        elif code_answer(excluded) not in ANSWERS:
            unknown[f"{domain}EXCLFL {excluded!r}"] += 1
        elif code_answer(usable) not in ANSWERS:
            unknown[f"{domain}SPCUFL {usable!r}"] += 1
        elif code_answer(usable) == "N":
            unusable += 1
        elif code_answer(excluded) != "Y" and tests.get(test.upper(), True):
            yield read_number(value or text), unit if value else own_unit, rest
    if unusable:
        study.note("Weights", "Weights of unusable specimens are not used.", unusable)
    for term, number in unknown.items():
        detail = f"Results with {term} are not used, since SEND does not define that term."
        study.warn("Weights", f"{detail} If they are weights to use, correct it.", number)


def _list_organ_weights(
    study: Study, animals: Mapping[str, Animal], om: Columns
) -> Iterator[Weighing]:
    """Yield the weights. Less than the whole organ is named so, and never pooled with the whole."""
    for column, terms in (("OMLAT", LATERALITIES), ("OMPORTOT", PORTIONS)):
        if unknown := sorted({term.upper() for term in om[column]} - {"", *terms}):
            detail = f"{column} has {listed(map(repr, unknown))}, which SEND does not define. Such "
            detail += f"weights are shown apart. To pool them, write one of {listed(terms)}."
            study.warn("Weights", detail)
    others = "USUBJID OMSPEC OMANTREG OMLAT OMPORTOT OMTESTCD"
    for value, unit, row in _list_results(study, om, "OM", ORGAN_TESTS, others):
        name, organ, region, side, portion, test = row
        side = LATERALITIES.get(side.upper(), side)
        portion = PORTIONS.get(portion.upper(), portion)
        if portion == "SINGLE" and (side or organ.upper() in _UNPAIRED):
            portion = ""
        # Only a left and a right add up to the whole.
        half = side if side in ("LEFT", "RIGHT") else ""
        part = ", ".join(filter(None, (region, "" if half else side, portion)))
        if name in animals:
            yield Weighing(animals[name], name_site(organ, part), half, test, value, unit)


def _list_body_weights(
    study: Study, animals: Mapping[str, Animal], bw: Columns
) -> Iterator[Weighing]:
    terminal: dict[str, Weighing] = {}
    in_life: dict[str, tuple[float, Weighing]] = {}
    rows = _list_results(study, bw, "BW", BODY_TESTS, "USUBJID BWTESTCD BWDY BWNOMDY VISITDY")
    for value, unit, (name, test, day, nominal_day, visit_day) in rows:
        if name not in animals:
            continue
        weighing = Weighing(animals[name], BODY, "", "", value, unit)
        # A nominal day is compared with the necropsy's nominal one, if it has one.
        end = animals[name].day if day else animals[name].planned_day
        end = animals[name].day if math.isnan(end) else end
        before = end - read_number(day or nominal_day or visit_day)
        if test.upper() == "TERMBW":
            terminal[name] = weighing
        elif 0 <= before <= in_life.get(name, (_DAYS_TO_COMPARE,))[0]:
            in_life[name] = before, weighing
    odd = [
        f"{name} ({terminal[name].grams:g} g after {last.grams:g} g)"
        for name, (_, last) in in_life.items()
        if name in terminal and abs(terminal[name].grams - last.grams) > last.grams / 4
    ]
    if odd:
        detail = f"Terminal body weights far from the last one in life are used: {listed(odd, 6)}."
        study.warn("Weights", f"{detail} They distort the ratios to the body.", len(odd))
    late = {name: last for name, (before, last) in in_life.items() if before <= _DAYS_BEFORE}
    yield from (late | terminal).values()


def is_absence(result: str) -> bool:
    """Whether a gross result says that something was missing, and not that nobody looked."""
    return bool(_ABSENCE.fullmatch(key(result)))


def _add_gross_findings(
    study: Study, animals: Mapping[str, Animal], ma: Columns, mi: Columns, relrec: Columns
) -> None:
    correlates = defaultdict(set)
    results = list_rows(mi, "--SPEC --STRESC")
    for links, (organ, term) in zip(
        list_links(study, mi, "MI", "--", relrec), results, strict=True
    ):
        for link in links:
            correlates[link].add(f"{organ}: {term}".upper())
    if unknown := sorted({term.upper() for term in ma["MASTAT"]} - {"", *STATUSES}):
        detail = f"Gross results with MASTAT {listed(map(repr, unknown))} are not used, since SEND "
        study.warn("Terms", f"{detail}does not define that. If the organ was examined, empty it.")
    rows = list_rows(ma, "USUBJID MATESTCD MASPEC MALAT FOCID MASTRESC MAORRES MASTAT")
    for links, row in zip(list_links(study, ma, "MA", "MA", relrec), rows, strict=True):
        name, test, organ, side, focus, term, text, status = row
        finding = term or text
        is_unseen = NOT_EXAMINED.fullmatch(key(finding)) and not is_absence(finding)
        if name not in animals or status or is_unseen:
            continue
        found = animals[name].gross = animals[name].gross or []
        if is_finding(finding, "") and MACROSCOPIC_TESTS.get(test.upper(), True):
            linked = sorted({correlate for link in links for correlate in correlates.get(link, ())})
            site = name_site(organ, name_dosing_site(organ, side, focus) or focus)
            found.append(GrossFinding(site.upper(), plain_term(finding).upper(), (*linked,)))
