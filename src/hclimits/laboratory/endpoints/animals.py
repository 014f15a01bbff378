"""The animals behind a study's counts: their time at risk, and their litters."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.laboratory.endpoints.animal_records import AnimalRecords
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint, TimeAtRisk
from hclimits.laboratory.sources.study import Animal, Cohort, StudyGroup
from hclimits.laboratory.sources.terms import term_key, tumour_key
from hclimits.stats.survival import AdjustedGroup

# A group of the current study, or a historical study's name.
Owner: TypeAlias = StudyGroup | str


def add_animals(
    endpoints: Sequence[StudyEndpoint],
    records: AnimalRecords,
    owners: Sequence[Mapping[Owner, Sequence[Cohort]]],
    study: str,
    by_litter: bool,
) -> list[StudyEndpoint]:
    """Add the litters and the time at risk to each endpoint. `owners` has each one's cohorts."""
    combined = {_name(each.site, each.name): each.studies for each in records.combinations}
    tumours = records.findings.groupby(["site", "finding"], observed=True)["tumour"].any()
    is_tumour = {
        _name(*lesion): value for lesion, value in zip(tumours.index, tumours, strict=True)
    }
    is_needed = by_litter or any(math.isfinite(animal.lifetime) for animal in records.animals)
    finder, found = _AnimalFinder(records) if is_needed else None, []
    for endpoint, cohorts in zip(endpoints, owners, strict=True):
        name = _name(endpoint.organ, endpoint.finding)
        # With one form alone, a combination would only repeat that form's result.
        if name in combined and study and study not in combined[name]:
            continue
        kind = is_tumour.get(name, endpoint.is_tumour)
        endpoint = replace(endpoint, is_tumour=kind, is_combination=name in combined)
        if finder:
            examined, grades = finder.find(endpoint, cohorts)
            endpoint = finder.add_time_at_risk(endpoint, examined, grades)
            endpoint = finder.add_litters(endpoint, examined, grades) if by_litter else endpoint
        found.append(endpoint)
    return found


def _name(site: str, finding: str) -> tuple[str, str]:
    """A stored table beside the animals may spell a term in its own way."""
    return term_key(site), term_key(finding)


class _AnimalFinder:
    def __init__(self, records: AnimalRecords) -> None:
        self.members: dict[Cohort, list[int]] = defaultdict(list)
        for animal, cohort in enumerate(records.cohort_of.tolist()):
            self.members[records.cohorts[cohort]].append(animal)
        sites = (term_key(site.site) for site in records.sites)
        self.examined = dict(zip(sites, records.examined.T, strict=True))
        rows: dict[Any, Any] = records.findings.groupby(["site", "finding"], observed=True).indices
        self.rows = {_name(*lesion): places for lesion, places in rows.items()}
        self.affected, self.grades = records.findings[["animal", "grade"]].to_numpy().T
        self.animals = animals = records.animals
        self.shares = np.array([each.lifetime for each in animals]) ** 3
        self.lost = np.where([each.ended_early for each in animals], 1 - self.shares, 0)
        litters = [(each.group.name, each.litter) if each.litter else None for each in animals]
        self.litter_of = pd.factorize(pd.Series(litters, dtype=object))[0]

    def find(
        self, endpoint: StudyEndpoint, cohorts: Mapping[Owner, Sequence[Cohort]]
    ) -> tuple[dict[Owner, Integers], Integers]:
        """Return who was examined wherever animals are listed, and every animal's grade."""
        grades, found = np.zeros(len(self.animals), dtype=int), {}
        rows = self.rows.get(_name(endpoint.organ, endpoint.finding), [])
        grades[self.affected[rows]] = self.grades[rows]
        if (examined := self.examined.get(term_key(endpoint.organ))) is None:
            return {}, grades
        owners: list[Owner] = [*endpoint.current, *endpoint.studies]
        for owner in owners:
            if parts := [self.members[c] for c in cohorts[owner] if c in self.members]:
                animals = np.concatenate(parts)
                found[owner] = animals[examined[animals]]
        return found, grades

    def add_time_at_risk(
        self, endpoint: StudyEndpoint, owners: dict[Owner, Integers], grades: Integers
    ) -> StudyEndpoint:
        timed = {owner: own for owner, own in owners.items() if math.isfinite(self.shares[own[0]])}
        if not all(group in timed for group in endpoint.current):
            return endpoint
        times = {}
        for group in endpoint.current:
            is_affected = grades[own := timed[group]] > 0
            weights = np.where(is_affected, 1, self.shares[own])
            sums = float(weights.sum()), float(weights @ weights)
            adjusted = AdjustedGroup(len(own), int(is_affected.sum()), *sums)
            onsets = (_find_onset(self.animals[place], endpoint) for place in own[is_affected])
            first = min((day for day in onsets if day >= 1), default=math.nan)
            times[group] = TimeAtRisk(adjusted, float(self.lost[own[~is_affected]].sum()), first)
        # A history without days is taken to have lived as long as the concurrent control.
        past = [timed[name] for name in endpoint.studies if name in timed]
        if past := past or [timed[group] for group in endpoint.comparators]:
            spared = np.concatenate(past)
            spared = spared[grades[spared] == 0]
            endpoint = replace(
                endpoint, history_at_risk=1 - self.lost[spared].sum() / max(len(spared), 1)
            )
        return replace(endpoint, at_risk=times)

    def add_litters(
        self, endpoint: StudyEndpoint, owners: dict[Owner, Integers], grades: Integers
    ) -> StudyEndpoint:
        litters: dict[Owner, Integers] = {}
        assert endpoint.merging is not None
        for owner, own in owners.items():
            if self.litter_of[own[0]] >= 0:
                members = np.unique(self.litter_of[own])[:, None] == self.litter_of[own]
                litters[owner] = (members @ endpoint.merging[grades[own]]).astype(int)
        if lacking := [group.name for group in endpoint.current if group not in litters]:
            raise InputError(f"The current study names no litters in group {listed(lacking)}.")
        return replace(endpoint, litters=litters)


def _find_onset(animal: Animal, endpoint: StudyEndpoint) -> float:
    """Return the day on which its tumour was felt, or else that of its death."""
    terms = endpoint.finding.split(" OR ") if animal.onsets else ()
    felt = (animal.onsets.get(tumour_key(endpoint.organ, term)) for term in terms)
    return min(filter(None, felt), default=animal.day)
