"""The animals behind a study's counts: their time at risk, and their litters."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.laboratory.endpoints.animal_records import AnimalRecords
from hclimits.laboratory.endpoints.chosen_rows import ChosenRows, Owner
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint, TimeAtRisk
from hclimits.laboratory.endpoints.tallying import CountedSources
from hclimits.laboratory.sources.roster import Cases, Fate, lesion_key
from hclimits.laboratory.sources.study import Cohort
from hclimits.laboratory.sources.tally import LesionName
from hclimits.laboratory.sources.terms import term_key
from hclimits.stats.survival import AGE_POWER, AdjustedGroup, weigh_age


def add_animals(
    endpoints: Sequence[StudyEndpoint],
    counted: CountedSources,
    rows: ChosenRows,
    study: str,
    by_litter: bool,
) -> list[StudyEndpoint]:
    """Add the litters and the time at risk to each endpoint, and whether it is a tumour."""
    combined = {
        lesion_key(combination.site, combination.name): combination.studies
        for combination in counted.combinations
    }
    finder = _AnimalFinder(counted.records) if by_litter and counted.records else None
    is_timed, found = any(cohort.roster.fates for cohort in rows.cohorts), []
    for endpoint, lesion, cohorts in zip(endpoints, rows.lesions, rows.owners, strict=True):
        name = lesion_key(lesion.site, lesion.finding)
        # With one form alone, a combination would only repeat that form's result.
        if name in combined and study and study not in combined[name]:
            continue
        kind = name in combined or counted.tally.tumours.get(name, endpoint.is_tumour)
        endpoint = replace(endpoint, is_tumour=kind, is_combination=name in combined)
        if is_timed:
            sites = lesion.organ, lesion.site
            stated = counted.sources.mapping.find_age(study, sites, lesion.finding)
            endpoint = _add_time_at_risk(endpoint, lesion, cohorts, stated)
        found.append(
            finder.add_litters(endpoint, *finder.find(endpoint, cohorts)) if finder else endpoint
        )
    return found


class ExaminedFates(NamedTuple):
    """The ends of the animals examined for a lesion, and the day on which it was first felt."""

    affected: list[Fate]
    unaffected: list[Fate]
    detected: float


def list_fates(cohorts: Sequence[Cohort], lesion: LesionName) -> ExaminedFates:
    """Return the fates of the examined animals in those cohorts whose days are known."""
    affected, unaffected, detected = [], [], math.inf
    for roster in (cohort.roster for cohort in cohorts if cohort.roster.fates):
        cases = roster.cases.get(lesion_key(lesion.site, lesion.finding), Cases())
        spared = roster.find_examined(lesion.organ, lesion.site) - cases.numbers
        affected += [roster.fates[number] for number in sorted(cases.numbers)]
        unaffected += [roster.fates[number] for number in sorted(spared)]
        detected = min(detected, cases.detected)
    return ExaminedFates(affected, unaffected, detected)


def _add_time_at_risk(
    endpoint: StudyEndpoint,
    lesion: LesionName,
    cohorts: Mapping[Owner, Sequence[Cohort]],
    with_age: bool | None,
) -> StudyEndpoint:
    """Add the poly-3 weights. `with_age` is what the mapping says of the lesion, if anything."""
    timed: dict[Owner, ExaminedFates] = {}
    counts: list[tuple[Owner, Integers]] = [*endpoint.current.items()]
    for owner, owner_counts in (*counts, *zip(endpoint.studies, endpoint.history, strict=True)):
        fates = list_fates(cohorts[owner], lesion)
        is_listed = len(fates.affected) >= endpoint.affected(owner_counts)
        if is_listed and (fates.affected or fates.unaffected):
            timed[owner] = fates
    if not all(group in timed for group in endpoint.current):
        return endpoint
    past = [timed[name] for name in endpoint.studies if name in timed]
    if with_age is None:
        with_age = endpoint.is_tumour or _comes_with_age([timed[g] for g in endpoint.current], past)
    times, power = {}, AGE_POWER if with_age else 0
    for group in endpoint.current:
        affected, unaffected, detected = timed[group]
        weights = np.array([1.0] * len(affected) + [fate.lifetime**power for fate in unaffected])
        sums = float(weights.sum()), float(weights @ weights)
        adjusted = AdjustedGroup(len(weights), len(affected), *sums)
        days = filter(math.isfinite, (detected, *(fate.day for fate in affected)))
        times[group] = TimeAtRisk(
            adjusted, _sum_lost(unaffected, power), min(days, default=math.nan)
        )
    # A history without days is taken to have lived as long as the concurrent control.
    past = past or [timed[group] for group in endpoint.comparators]
    spared = [fate for fates in past for fate in fates.unaffected]
    share = 1 - _sum_lost(spared, power) / max(len(spared), 1)
    return replace(endpoint, at_risk=times, history_at_risk=share, comes_with_age=with_age)


def _comes_with_age(groups: Sequence[ExaminedFates], past: Sequence[ExaminedFates]) -> bool:
    """Return whether the cube fits the early deaths, unless a rate without age fits better.

    Each group has a rate of its own, so that an effect of the dose is not taken for one of age.
    """
    strata = [(group.affected, group.unaffected) for group in groups]
    cases = [fate for study in past for fate in study.affected]
    strata.append((cases, [fate for study in past for fate in study.unaffected]))
    ratios = (
        weigh_age([fate.lifetime for fate in affected], [fate.lifetime for fate in unaffected])
        for affected, unaffected in strata
        if affected and any(fate.ended_early for fate in (*affected, *unaffected))
    )
    return sum(ratios) >= 0


def _sum_lost(fates: Sequence[Fate], power: int) -> float:
    """Return the time that these animals lost by ending early, in animals."""
    return math.fsum(1 - fate.lifetime**power for fate in fates if fate.ended_early)


class _AnimalFinder:
    def __init__(self, records: AnimalRecords) -> None:
        self.members: dict[Cohort, list[int]] = defaultdict(list)
        for animal, cohort in enumerate(records.cohort_of.tolist()):
            self.members[records.cohorts[cohort]].append(animal)
        sites = (term_key(site.site) for site in records.sites)
        self.examined = dict(zip(sites, records.examined.T, strict=True))
        rows: dict[Any, Any] = records.findings.groupby(["site", "finding"], observed=True).indices
        self.rows = {lesion_key(*lesion): places for lesion, places in rows.items()}
        self.affected, self.grades = records.findings[["animal", "grade"]].to_numpy().T
        self.animals = animals = records.animals
        litters = [
            (animal.group.name, animal.litter) if animal.litter else None for animal in animals
        ]
        self.litter_of = pd.factorize(pd.Series(litters, dtype=object))[0]

    def find(
        self, endpoint: StudyEndpoint, cohorts: Mapping[Owner, Sequence[Cohort]]
    ) -> tuple[dict[Owner, Integers], Integers]:
        """Return who was examined wherever animals are listed, and every animal's grade."""
        grades, found = np.zeros(len(self.animals), dtype=int), {}
        rows = self.rows.get(lesion_key(endpoint.organ, endpoint.finding), [])
        grades[self.affected[rows]] = self.grades[rows]
        if (examined := self.examined.get(term_key(endpoint.organ))) is None:
            return {}, grades
        owners: list[Owner] = [*endpoint.current, *endpoint.studies]
        for owner in owners:
            if parts := [self.members[c] for c in cohorts[owner] if c in self.members]:
                animals = np.concatenate(parts)
                found[owner] = animals[examined[animals]]
        return found, grades

    def add_litters(
        self, endpoint: StudyEndpoint, owners: dict[Owner, Integers], grades: Integers
    ) -> StudyEndpoint:
        litters: dict[Owner, Integers] = {}
        assert endpoint.merging is not None
        for owner, owner_members in owners.items():
            if self.litter_of[owner_members[0]] >= 0:
                members = (
                    np.unique(self.litter_of[owner_members])[:, None]
                    == self.litter_of[owner_members]
                )
                litters[owner] = (members @ endpoint.merging[grades[owner_members]]).astype(int)
        if lacking := [group.name for group in endpoint.current if group not in litters]:
            raise InputError(f"The current study names no litters in group {listed(lacking)}.")
        return replace(endpoint, litters=litters)
