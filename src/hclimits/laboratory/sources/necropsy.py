"""What SEND says of each animal's necropsy: its weights, gross findings and cause of death."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.vocabulary import NOT_EXAMINED
from hclimits.laboratory.sources.domain_files import Columns, list_rows, read_number
from hclimits.laboratory.sources.results import is_finding
from hclimits.laboratory.sources.study import Animal, GrossFinding, Study
from hclimits.laboratory.sources.terms import name_site, plain_term
from hclimits.laboratory.sources.weights import BODY, Weighing, add_weights

WANTED = {
    "om": "USUBJID OMTESTCD OMSPEC OMANTREG OMLAT OMSTRESN OMSTRESU OMORRES OMORRESU OMEXCLFL",
    "bw": "USUBJID BWTESTCD BWSTRESN BWSTRESU BWORRES BWORRESU BWEXCLFL BWDY VISITDY",
    "ma": "USUBJID MASEQ MAGRPID MASPID MALNKID MATESTCD MASPEC MASTRESC MAORRES MASTAT",
    "dd": "USUBJID DDSTRESC DDORRES",
    "relrec": "RDOMAIN USUBJID IDVAR IDVARVAL RELID",
}
# Without a terminal body weight, one from this few days before the necropsy serves.
_DAYS_BEFORE, _DAYS_TO_COMPARE = 3, 10


def add_necropsy(study: Study, data: Mapping[str, Columns], microscopic: Columns) -> None:
    """`data` has the domains of WANTED. The columns of `microscopic` start with '--'."""
    animals = {animal.name: animal for animal in study.animals}
    for domain in ("om", "ma", "dd"):
        if strangers := sorted(set(data[domain]["USUBJID"]) - animals.keys()):
            detail = f"{domain.upper()} has animals that DM lacks: {listed(strangers, 6)}."
            study.warn("Conflict", f"{detail} Their rows are not used.", len(strangers))
    if organs := list(_list_organ_weights(animals, data["om"])):
        # Satellite animals often have a terminal body weight too.
        weighed = {each.animal.name: each.animal for each in organs}
        add_weights(study, [*_list_body_weights(study, weighed, data["bw"]), *organs])
    _add_gross_findings(animals, data["ma"], microscopic, data["relrec"])
    diagnosed, fatal = defaultdict(list), defaultdict(list)
    for name, term, text in list_rows(data["dd"], "USUBJID DDSTRESC DDORRES"):
        diagnosed[name].append(term or text)
    for name, organ, term, mark in list_rows(microscopic, "USUBJID --SPEC --STRESC --DTHREL"):
        if key(mark) == "y":
            fatal[name].append(f"{organ}: {term}")
    for name, animal in animals.items():
        animal.cause = "; ".join(dict.fromkeys(filter(None, diagnosed[name] or fatal[name])))


def _list_results(
    columns: Columns, domain: str, others: str
) -> Iterator[tuple[float, str, list[str]]]:
    """Yield the number and unit of each result that is not excluded, and the other columns."""
    names = " ".join(domain + each for each in ("STRESN", "STRESU", "ORRES", "ORRESU", "EXCLFL"))
    for value, unit, text, own_unit, excluded, *rest in list_rows(columns, f"{names} {others}"):
        if (value or text) and key(excluded) != "y" and not NOT_EXAMINED.fullmatch(key(text)):
            yield read_number(value or text), unit if value else own_unit, rest


def _list_organ_weights(animals: Mapping[str, Animal], om: Columns) -> Iterator[Weighing]:
    rows = _list_results(om, "OM", "USUBJID OMSPEC OMANTREG OMLAT OMTESTCD")
    for value, unit, (name, organ, region, side, test) in rows:
        if name in animals:
            yield Weighing(animals[name], name_site(organ, region), side, test, value, unit)


def _list_body_weights(
    study: Study, animals: Mapping[str, Animal], bw: Columns
) -> Iterator[Weighing]:
    terminal: dict[str, Weighing] = {}
    in_life: dict[str, tuple[float, Weighing]] = {}
    rows = _list_results(bw, "BW", "USUBJID BWTESTCD BWDY VISITDY")
    for value, unit, (name, test, day, visit) in (row for row in rows if row[2][0] in animals):
        weighing = Weighing(animals[name], BODY, "", "", value, unit)
        before = animals[name].day - read_number(day or visit)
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


def _add_gross_findings(
    animals: Mapping[str, Animal], ma: Columns, mi: Columns, relrec: Columns
) -> None:
    correlates = defaultdict(set)
    results = list_rows(mi, "--SPEC --STRESC")
    for links, (organ, term) in zip(_list_links(mi, "MI", "--", relrec), results, strict=True):
        for link in links:
            correlates[link].add(f"{organ}: {term}".upper())
    rows = list_rows(ma, "USUBJID MATESTCD MASPEC MASTRESC MAORRES MASTAT")
    for links, row in zip(_list_links(ma, "MA", "MA", relrec), rows, strict=True):
        name, test, organ, term, text, status = row
        if name not in animals or status or NOT_EXAMINED.fullmatch(key(term or text)):
            continue
        found = animals[name].gross = animals[name].gross or []
        # A clinical sign that was followed up is no gross finding.
        if is_finding(term or text, "") and test.upper() != "CLSFUP":
            linked = sorted({each for link in links for each in correlates.get(link, ())})
            found.append(GrossFinding(organ.upper(), plain_term(term or text).upper(), (*linked,)))


def _list_links(
    columns: Columns, domain: str, prefix: str, relrec: Columns
) -> Iterator[list[tuple[str, str, str]]]:
    """Yield each result's keys. Results of two domains that share one are related."""
    related, shared = defaultdict(list), {"SPID", "LNKID"}
    for own, animal, column, value, name in list_rows(relrec, WANTED["relrec"]):
        if own.upper() == domain and animal:
            related[animal, column[2:].upper(), key(value)].append((animal, "RELID", name))
        elif own.upper() == domain:
            shared.add(column[2:].upper())
    kinds = ("SEQ", "GRPID", "SPID", "LNKID")
    for animal, *values in list_rows(columns, " ".join(["USUBJID", *(prefix + k for k in kinds)])):
        keys = [(animal, kind, key(v)) for kind, v in zip(kinds, values, strict=True) if v]
        stated = (link for each in keys for link in related.get(each, ()))
        yield [*(each for each in keys if each[1] in shared), *stated]
