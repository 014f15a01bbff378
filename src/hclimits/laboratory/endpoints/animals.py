"""The animals behind a study's counts: its roster, their time at risk, and their litters."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.like_terms import organ_key
from hclimits.io.tables.options import Condition
from hclimits.laboratory.endpoints.current_study import (
    CurrentStudy,
    StudyEndpoint,
    TimeAtRisk,
    rank_cohort,
)
from hclimits.laboratory.sources.doses import amount
from hclimits.laboratory.sources.records import AnimalRecords
from hclimits.laboratory.sources.study import Animal, StudyGroup
from hclimits.laboratory.sources.terms import tumour_key
from hclimits.stats.survival import AdjustedGroup

# A group of the current study, or a historical study's name.
_Owner: TypeAlias = StudyGroup | str


def add_animals(
    study: CurrentStudy, records: AnimalRecords, controls: set[tuple[str, str]], by_litter: bool
) -> Iterator[StudyEndpoint]:
    """Yield the endpoints with those facts. `controls` has the history's studies and groups."""
    combined = {(each.site, each.name): each.studies for each in records.combinations}
    tumours = records.findings.groupby(["site", "finding"], observed=True)["tumour"].any().to_dict()
    is_needed = by_litter or any(math.isfinite(each.lifetime) for each in records.animals)
    finder = _AnimalFinder(study, records, controls) if is_needed else None
    for endpoint in study.endpoints:
        name = endpoint.organ, endpoint.finding
        # With one form alone, a combination would only repeat that form's result.
        if name in combined and study.name and study.name not in combined[name]:
            continue
        is_tumour = tumours.get(name, endpoint.is_tumour)
        endpoint = replace(endpoint, is_tumour=is_tumour, is_combination=name in combined)
        if finder:
            owners, grades = finder.find(endpoint)
            endpoint = finder.add_time_at_risk(endpoint, owners, grades)
            endpoint = finder.add_litters(endpoint, owners, grades) if by_litter else endpoint
        yield endpoint


class _AnimalFinder:
    def __init__(
        self, study: CurrentStudy, records: AnimalRecords, controls: set[tuple[str, str]]
    ) -> None:
        groups = {key(group.name): group for group in study.groups}
        studies = {key(each.name): each.name for each in study.history}
        places: dict[tuple[str, str], dict[_Owner, list[int]]] = defaultdict(dict)
        for place, animal in enumerate(records.animals):
            name, group = key(animal.study), key(animal.group.name)
            owner: _Owner | None = studies.get(name) if (name, group) in controls else None
            owner = groups.get(group or "control") if name == key(study.name) else owner
            if owner:
                places[animal.phase or "main", animal.sex].setdefault(owner, []).append(place)
        self.cohorts = {c: {o: np.array(p) for o, p in own.items()} for c, own in places.items()}
        self.examined = dict(zip(records.sites["site"], records.examined.T, strict=True))
        self.rows = records.findings.groupby(["site", "finding"], observed=True).indices
        self.affected, self.grades = records.findings[["animal", "grade"]].to_numpy().T
        self.animals = animals = records.animals
        self.shares = np.array([each.lifetime for each in animals]) ** 3
        self.lost = np.where([each.ended_early for each in animals], 1 - self.shares, 0)
        litters = [(each.group.name, each.litter) if each.litter else None for each in animals]
        self.litter_of = pd.factorize(pd.Series(litters, dtype=object))[0]

    def find(self, endpoint: StudyEndpoint) -> tuple[dict[_Owner, Integers], Integers]:
        """Return who was examined, wherever they are those counted, and every animal's grade."""
        if (examined := self.examined.get(endpoint.organ)) is None:
            return {}, np.zeros(0, dtype=int)
        rows = self.rows.get((endpoint.organ, endpoint.finding), [])
        grades = np.zeros(len(examined), dtype=int)
        grades[self.affected[rows]] = self.grades[rows]
        counted = [*endpoint.current.items(), *zip(endpoint.studies, endpoint.history, strict=True)]
        cohort = self.cohorts.get((endpoint.phase or "main", endpoint.sex), {})
        found = ((o, cohort[o][examined[cohort[o]]], n.sum()) for o, n in counted if o in cohort)
        return {owner: own for owner, own, size in found if len(own) == size}, grades

    def add_time_at_risk(
        self, endpoint: StudyEndpoint, owners: dict[_Owner, Integers], grades: Integers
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
        self, endpoint: StudyEndpoint, owners: dict[_Owner, Integers], grades: Integers
    ) -> StudyEndpoint:
        litters: dict[_Owner, Integers] = {}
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


def list_roster(
    records: AnimalRecords, name: str, groups: Sequence[StudyGroup], where: Sequence[Condition]
) -> tuple[Animal, ...]:
    """Return the study's animals that `where` keeps, by phase, sex and dose."""
    animals = _choose(records, {key(name)}, where)
    places = {group.name: place for place, group in enumerate(groups)}
    # A dose that nobody examined under the microscope is not among the review's groups.
    is_placed = all(each.group.name in places for each in animals if each.weights or each.gross)

    def rank(animal: Animal) -> tuple[object, ...]:
        group = animal.group
        by_dose = group.control == "no", group.is_positive_control, group.article
        place = places.get(group.name, len(places))
        order = (place,) if is_placed else (*by_dose, amount(group.dose) or 0, place)
        return rank_cohort(animal), order, group.name

    return tuple(sorted(animals, key=rank))


def list_past_controls(
    records: AnimalRecords, groups: set[tuple[str, str]], where: Sequence[Condition]
) -> tuple[Animal, ...]:
    """`groups` has the keys of the history's studies, each with those of its control groups."""
    animals = _choose(records, {study for study, _ in groups}, where)
    return tuple(each for each in animals if (key(each.study), key(each.group.name)) in groups)


def _choose(records: AnimalRecords, studies: set[str], where: Sequence[Condition]) -> list[Animal]:
    def is_kept(column: str, value: str) -> bool:
        spell = organ_key if column == "organ" else key
        own = [
            (spell(e.value) == spell(value), e.negated) for e in where if key(e.column) == column
        ]
        wanted = [is_met for is_met, negated in own if not negated]
        return (True, True) not in own and (any(wanted) or not wanted)

    animals = [each for each in records.roster if each.name and key(each.study) in studies]
    if not where:
        return animals
    return [
        replace(
            each,
            weights={name: g for name, g in each.weights.items() if is_kept("organ", name[0])},
            gross=each.gross and [own for own in each.gross if is_kept("organ", own.organ)],
        )
        for each in animals
        if all(map(is_kept, ("sex", "phase", "group"), (each.sex, each.phase, each.group.name)))
    ]
