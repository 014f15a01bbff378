"""The rosters of the cohorts whose animals are listed, and doubts about those without one."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hclimits._utils.errors import InputError, Notice
from hclimits._utils.options import listed
from hclimits.laboratory.design.lifetimes import LONG_FROM_DAY
from hclimits.laboratory.endpoints.animal_records import AnimalRecords
from hclimits.laboratory.sources.doses import duration_in_days
from hclimits.laboratory.sources.roster import Cases, Fate, Roster, lesion_key
from hclimits.laboratory.sources.study import Animal, Cohort
from hclimits.laboratory.sources.tally import Tally
from hclimits.laboratory.sources.terms import is_tumour, term_key, tumour_key

NO_DAYS = "table-without-days"
# So many early deaths in one group are rare in a short study.
_MANY_DEATHS = 5


def make_rosters(records: AnimalRecords) -> None:
    """Number each cohort's animals, and note what a long study or a tumour needs of them."""
    numbers: dict[int, int] = {}
    for cohort in records.cohorts:
        members = [animal for animal in cohort.animals if animal.is_examined or animal.ending]
        is_timed = all(animal.ending for animal in members)
        members.sort(key=_rank_by_death if is_timed else lambda animal: animal.name)
        numbers |= {id(animal): number for number, animal in enumerate(members)}
        fates = (Fate(a.day, a.ending, a.ended_early, a.lifetime) for a in members if is_timed)
        cohort.roster = Roster(tuple(fates))
        cohort.has_litters = any(animal.litter for animal in members)
    number_of = np.array([numbers[id(animal)] for animal in records.animals])
    for place, cohort in enumerate(records.cohorts):
        if cohort.roster.fates:
            rows = np.flatnonzero(records.cohort_of == place)
            for site, is_seen in zip(records.sites, records.examined[rows].T, strict=True):
                examined = frozenset(number_of[rows[is_seen]].tolist())
                cohort.roster.examined[term_key(site.site)] = examined
    _note_cases(records, number_of.tolist())


def _rank_by_death(animal: Animal) -> tuple[object, ...]:
    return animal.day if animal.day >= 1 else math.inf, animal.ending, animal.name


def _note_cases(records: AnimalRecords, number_of: Sequence[int]) -> None:
    findings = records.findings.assign(cohort=records.cohort_of[records.findings["animal"]])
    is_timed = np.array([bool(cohort.roster.fates) for cohort in records.cohorts])
    is_growth = findings.groupby(["cohort", "site", "finding"], observed=True)["tumour"]
    findings = findings[is_timed[findings["cohort"]] | is_growth.transform("any").to_numpy(bool)]
    affected = defaultdict(list)
    for *cell, animal in findings[["cohort", "site", "finding", "animal"]].to_numpy().tolist():
        affected[tuple(cell)].append(animal)
    for (cohort, site, finding), places in affected.items():
        felt = (
            animal.onsets.get(tumour_key(site, term), math.nan)
            for animal in (records.animals[place] for place in places)
            for term in finding.split(" OR ")
            if animal.onsets and animal.ending
        )
        first = min((day for day in felt if day >= 1), default=math.inf)
        cases = Cases(frozenset(number_of[place] for place in places), first)
        records.cohorts[cohort].roster.cases[lesion_key(site, finding)] = cases


def doubt_stored_counts(tally: Tally, current: Sequence[Cohort]) -> Iterator[Notice]:
    """Yield what stored tables lack for a review. `tally` has the study and its history.

    A study of foetuses cannot be reviewed from one at all.
    """
    if any(cohort.has_litters and cohort.study.is_stored for cohort in current):
        raise InputError(
            "The table of counts does not keep the litters, and foetuses taken as independent "
            "would overstate the evidence. Give this study's export, with the table as history. "
            "To count foetuses all the same, delete the table's column Unit counted."
        )
    lacking = dict.fromkeys(cohort.study for cohort in _list_untimed(tally))
    if any(cohort.roster.fates or cohort.study in lacking for cohort in current) and lacking:
        yield Notice(
            f"Survival could not be allowed for in {listed((s.name for s in lacking), 6)}: the "
            "table of counts has early deaths, but does not give the days of death behind its "
            f"counts. For a study of {LONG_FROM_DAY} days or more, tabulate its records again, "
            "with their days of death and any mapping.",
            NO_DAYS,
        )


def _list_untimed(tally: Tally) -> Iterator[Cohort]:
    """Yield the stored cohorts with early deaths that seem to be of a long study, and lack days."""
    seen = tally.take(tally.counts[:, 1:].any(axis=1))
    unlisted: dict[int, list[str]] = defaultdict(list)
    has_deaths = {c.study for c in tally.cohorts if c.study.is_stored and c.early_deaths}
    for place, lesion in zip(seen.cohort_of.tolist(), seen.lesion_of.tolist(), strict=True):
        if (cohort := tally.cohorts[place]).study in has_deaths:
            _, site, _, finding = tally.lesions[lesion]
            if lesion_key(site, finding) not in cohort.roster.cases:
                unlisted[place].append(finding)
    for place, cohort in enumerate(tally.cohorts):
        if cohort.study not in has_deaths:
            continue
        if cohort.roster.fates:
            is_lacking = bool(unlisted[place])
        elif days := duration_in_days(cohort.study.facts.get("Duration", "")):
            is_lacking = days >= LONG_FROM_DAY and cohort.early_deaths > 0
        else:
            is_lacking = cohort.early_deaths >= _MANY_DEATHS or any(map(is_tumour, unlisted[place]))
        if is_lacking:
            yield cohort
