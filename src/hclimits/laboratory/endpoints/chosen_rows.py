"""The counts of the chosen cohorts, dealt into endpoints."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from hclimits._utils.errors import InputError
from hclimits.io.tables.merging import merge_ungraded
from hclimits.io.tables.options import Merge
from hclimits.io.tables.selection import combinations
from hclimits.laboratory.endpoints.building import (
    CountedRows,
    EndpointGrades,
    StudyCounts,
    refuse_many_endpoints,
)
from hclimits.laboratory.endpoints.choosing import Choice
from hclimits.laboratory.endpoints.labels import LESION_COLUMNS
from hclimits.laboratory.endpoints.roles import Roles
from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.column_roles import spell
from hclimits.laboratory.sources.study import Cohort, StudyGroup
from hclimits.laboratory.sources.tally import LesionName, Tally

_NO_FINDING = "No finding"
# A group of the current study, or a historical study's name.
Owner: TypeAlias = StudyGroup | str


class ChosenRows:
    """The tally's rows of the current study and its history, dealt into endpoints.

    A stratum is the cohorts that share their endpoints: as a rule, those of one phase and sex.
    `lesions` and `owners` have each endpoint's lesion, and its stratum's cohorts by their owner,
    which is a group of the current study or the name of a historical one.
    """

    def __init__(self, tally: Tally, choice: Choice, roles: Roles, has_domain: bool) -> None:
        both, self.choice = choice.both, choice
        chosen, past = both.rows - 1, len(choice.history)
        self.cohorts = [tally.cohorts[place] for place in chosen[past:]]
        is_examined = [tally.cohorts[place].is_examined for place in chosen]
        for column in roles.by:
            both.take(np.array(is_examined)).require_filled(
                column, "Every row needs a value for --by."
            )
        self.stratum_of, firsts = combinations(both, roles.by)
        self.strata = [{c: str(spell(both, c)[row]) for c in roles.by} for row in firsts]
        self.owner_of = np.append(
            choice.place_studies(choice.history, roles), np.arange(len(self.cohorts))
        )
        self.is_current = np.arange(len(both)) >= past
        # From here on, a row's cohort is a place among those chosen, the history's first.
        place_of = np.full(len(tally.cohorts), -1)
        place_of[chosen] = range(len(chosen))
        tally = replace(
            tally, cohorts=[tally.cohorts[n] for n in chosen], cohort_of=place_of[tally.cohort_of]
        )
        self.tally = tally.take(
            np.argsort(tally.cohort_of, kind="stable")[(tally.cohort_of < 0).sum() :]
        )
        first = [c for c in roles.by if c in (roles.phase, roles.sex)]
        by = *[names.DOMAIN] * has_domain, *first, names.ORGAN, names.FINDING, *roles.by
        self.roles = replace(
            roles, by=tuple(dict.fromkeys(by)), organ=names.ORGAN, finding=names.FINDING
        )
        # A study without any finding is still reviewed, with its organs as the endpoints.
        has_finding = np.array([bool(lesion.finding) for lesion in tally.lesions], dtype=bool)
        is_finding = has_finding[self.tally.lesion_of]
        # So is a history of chosen organs, none of which has one.
        self.is_bare = ~is_finding & (has_finding if choice.name else is_finding).any()
        self.lesions: list[LesionName] = []
        self.owners: list[dict[Owner, list[Cohort]]] = []

    @property
    def history_rows(self) -> int:
        return int((~self.is_bare & ~self.is_current[self.tally.cohort_of]).sum())

    def count_endpoints(self, merges: Sequence[Merge]) -> StudyCounts:
        tally = self.tally.take(~self.is_bare)
        cells = self.stratum_of[tally.cohort_of] * len(tally.lesions) + tally.lesion_of
        now, every = self.is_current[tally.cohort_of], len(np.unique(cells))
        refuse_many_endpoints(every)
        if self.choice.name:
            kept = np.isin(cells, cells[now])
            tally, cells, now = tally.take(kept), cells[kept], now[kept]
        asked = self.cohorts if self.choice.name else tally.cohorts
        if not len(cells) and all(cohort.study.has_findings for cohort in asked):
            whose = "current study" if self.choice.name else "history"
            raise InputError(f"--where leaves no row of the {whose}.")
        endpoint_of, distinct = pd.factorize(cells)
        totals = np.zeros((len(distinct), 2, len(tally.grades)))
        np.add.at(totals, (endpoint_of, now.astype(int)), tally.counts)
        history_rows = np.bincount(endpoint_of[~now], minlength=len(distinct)).tolist()
        owners, endpoints = self._list_owners(), []
        for cell, (past, current), count in zip(
            distinct.tolist(), totals, history_rows, strict=True
        ):
            stratum, place = divmod(cell, len(tally.lesions))
            self.lesions.append(lesion := tally.lesions[place])
            self.owners.append(owners[stratum])
            labels = dict(zip(LESION_COLUMNS, lesion, strict=True)) | self.strata[stratum]
            labels[names.FINDING] = lesion.finding or _NO_FINDING
            by = {column: labels[column] for column in self.roles.by}
            analysed, merging, said = merge_ungraded(list(tally.grades), past, current, merges)
            endpoints.append(
                EndpointGrades(by, tally.grades, tuple(analysed), merging, tuple(said), count)
            )
        columns = endpoint_of, self.owner_of[tally.cohort_of], tally.counts, tally.modifiers
        rows = (CountedRows(*(column[side] for column in columns)) for side in (~now, now))
        return StudyCounts(endpoints, next(rows), next(rows), self.cohorts, every - len(distinct))

    def _list_owners(self) -> list[dict[Owner, list[Cohort]]]:
        owners: list[dict[Owner, list[Cohort]]] = [defaultdict(list) for _ in self.strata]
        for place, cohort in enumerate(self.tally.cohorts):
            is_current, found = self.is_current[place], owners[self.stratum_of[place]]
            owner = cohort.group if is_current else self.choice.studies[self.owner_of[place]].name
            found[owner].append(cohort)
        return owners

    def list_bare_organs(self) -> Iterator[tuple[str, str, StudyGroup, str, int]]:
        """Yield the current study's animals examined for organs in which no study had a finding."""
        bare = self.tally.take(self.is_bare & self.is_current[self.tally.cohort_of])
        sizes: Counter[tuple[int, StudyGroup, str]] = Counter()
        for cohort, lesion, counts in zip(bare.cohort_of, bare.lesion_of, bare.counts, strict=True):
            label = self.stratum_of[cohort], bare.cohorts[cohort].group, bare.lesions[lesion].site
            sizes[label] += int(counts.sum())
        for (stratum, group, organ), size in sizes.items():
            phase, sex = (self.strata[stratum].get(c, "") for c in (names.PHASE, names.SEX))
            yield phase, sex, group, organ, size
