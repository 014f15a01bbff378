"""A table that `tabulate` made earlier, as studies that can be counted again beside others.

Each cohort gets stand-ins for its animals that give back its counts. So a mapping, new findings and
new regions meet a stored table by the very rules that hold for raw records.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.text import key
from hclimits.io.tables import numbers
from hclimits.io.tables.table import Table, findings_columns
from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.mapping import TermMapping
from hclimits.laboratory.sources.study import (
    Animal,
    CountedGroup,
    StatedGroup,
    StatedResult,
    Study,
)
from hclimits.laboratory.sources.terms import count_modifiers, term_key

_MOST_ANIMALS = 200_000
_OVERLAP = (
    "A table of counts cannot tell which animals of a group had both, and those count twice. For "
    "exact counts, give the study's raw records."
)


def read_stored_table(table: Table, decimal: str | None = None) -> pd.DataFrame:
    """Return a file's table as `tabulate` returned it."""
    spelled = {key(name): name for name in names.TABLE_COLUMNS}
    frame = pd.DataFrame(table.texts(), columns=[spelled.get(key(c), c) for c in table.header])
    for column in findings_columns(table):
        counts = numbers.counts(table, column, decimal, None)
        frame[spelled.get(key(column), column)] = counts.astype(int)
    return frame


def read_stored_studies(table: Table, mapping: TermMapping, domain: str) -> list[Study]:
    table.require_filled(table.column(names.ORGAN, ""), "Remove any row of totals.")
    frame = read_stored_table(table).reindex(columns=list(names.TABLE_COLUMNS), fill_value="")
    for name in (names.EARLY_DEATHS, names.GROUP_SIZE):
        is_stated = table.has(name)
        frame[name] = (
            numbers.counts(table, table.column(name, ""), None, "zero") if is_stated else 0
        )
    grades = [names.UNAFFECTED, *names.GRADES]
    frame[grades] = frame[grades].replace("", 0).astype(int)
    frame[names.EXAMINED] = frame[grades].sum(axis=1)
    if others := {own or "MI" for own in frame[names.DOMAIN]} - {domain}:
        raise InputError(f"{table.name} holds findings of {others.pop()}. Set --domain to suit it.")
    cohorts = frame.groupby([names.STUDY, *names.GROUP_COLUMNS], sort=False)
    if cohorts[names.EXAMINED].max().sum() > _MOST_ANIMALS:
        raise InputError(f"{table.name} has over {_MOST_ANIMALS:,} animals. Count fewer at once.")
    sites = dict(zip(frame[names.ORGAN], frame[names.REGION], strict=True))
    studies: dict[str, Study] = {}
    rows: dict[str, list[tuple[int, StatedResult]]] = defaultdict(list)
    for _, own in cohorts:
        records = own.to_dict("records")
        name = records[0][names.STUDY]
        facts = {fact: records[0][fact] for fact in names.STUDY_FACTS}
        study = studies.setdefault(name, Study(name, table.name, facts=facts, is_stored=True))
        first, size = len(study.animals), own[names.EXAMINED].max()
        study.animals += _stand_in(records[0], size, mapping)
        results = [
            *_list_examined(records, sites, size, domain),
            *_list_affected(study, records, mapping),
        ]
        rows[name] += ((first + place, result) for place, result in results)
    for name, study in studies.items():
        if not rows[name]:
            raise study.error("it has no animal examined. Correct its rows, or remove them.")
        animals, stated = zip(*rows[name], strict=True)
        study.set_rows(
            animals, dict(zip(StatedResult._fields, zip(*stated, strict=True), strict=True))
        )
        study.note("Source", f"{table.name}, a table of counts")
    return list(studies.values())


def _stand_in(row: dict[Any, Any], examined: int, mapping: TermMapping) -> Iterator[Animal]:
    is_positive = row[names.POSITIVE_CONTROL] == "yes"
    name, dose, article = (row[c] for c in (names.GROUP, names.DOSE, names.TEST_ARTICLE))
    group = CountedGroup(
        name, dose, article, key(row[names.CONTROL]), is_positive, row[names.CONTROL_TYPE]
    )
    phase = mapping.find_phase(row[names.STUDY], row[names.PHASE]) or row[names.PHASE]
    deaths, size = (int(row[c]) for c in (names.EARLY_DEATHS, names.GROUP_SIZE))
    for place in range(max(examined, size)):
        animal = Animal("", row[names.SEX], StatedGroup(group.name), group=group, phase=phase)
        animal.died_early, animal.fate = place < deaths, "early death" if place < deaths else ""
        yield animal


def _result(
    site: str, region: str, finding: str, grade: str = "", modifiers: str = ""
) -> StatedResult:
    organ = site.removesuffix(f" ({region})") if region else site
    return StatedResult(organ, region, finding, grade, "", "", "", "", modifiers, "", "")


def _list_examined(
    rows: list[dict[Any, Any]], sites: dict[str, str], size: int, domain: str
) -> Iterator[tuple[int, StatedResult]]:
    """Yield a normal result for each animal examined, and 'not done' where one would be implied."""
    examined = {row[names.ORGAN]: row[names.EXAMINED] for row in rows}
    bare = {row[names.ORGAN] for row in rows if not row[names.FINDING]}
    for site, region in sites.items():
        count, normal = examined.get(site, 0), _result(site, region, "")
        # A normal region would say that the study examined its organ region by region.
        if not region or site in bare or count != examined.get(normal.organ):
            yield from ((place, normal) for place in range(count))
        if region or domain == "MA":
            yield from ((place, normal._replace(status="NOT DONE")) for place in range(count, size))


def _list_affected(
    study: Study, rows: list[dict[Any, Any]], mapping: TermMapping
) -> Iterator[tuple[int, StatedResult]]:
    """Findings that the mapping joins go to different animals, as far as there are any."""
    taken: Counter[tuple[str, str]] = Counter()
    made = {term_key(row[names.FINDING]) for row in rows}
    for row in rows:
        site, finding = row[names.ORGAN], row[names.FINDING]
        if not (grades := [grade for grade in names.GRADES for _ in range(row[grade])]):
            continue
        new = mapping.rename(study.name, site, finding, "")
        rules = mapping.list_combinations(study.name, [site])
        joined = (rule.combination for rule in rules if rule.finding == term_key(finding))
        name = next((each for each in joined if term_key(each) not in made), "")
        target = term_key(new.organ or site), term_key(name or new.finding or finding)
        if taken[target]:
            study.warn("Mapping", f"{site}: {finding} is added to another finding. {_OVERLAP}")
        tally = count_modifiers(row[names.MODIFIERS])
        for place, grade in enumerate(grades):
            modifiers = ";".join(word for word, animals in tally.items() if place < animals)
            result = _result(site, row[names.REGION], finding, grade, modifiers)
            yield (taken[target] + place) % row[names.EXAMINED], result
        taken[target] += len(grades)
