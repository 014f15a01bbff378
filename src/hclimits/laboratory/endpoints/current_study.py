"""One study beside its historical controls, endpoint by endpoint."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import Notice
from hclimits._utils.files import FilePath
from hclimits._utils.text import key
from hclimits.core.counts import Incidence, incidence_of
from hclimits.core.endpoints import By
from hclimits.core.grade_names import direction
from hclimits.core.source import Source
from hclimits.laboratory.sources.control_names import CONTROL_TYPES
from hclimits.laboratory.sources.packages import protect_sources
from hclimits.laboratory.sources.records import AnimalRecords
from hclimits.laboratory.sources.study import Animal, SourceFile, StudyGroup
from hclimits.stats.survival import AdjustedGroup


@dataclass(frozen=True, eq=False)
class Provenance:
    """What a review read. It has `mappings` only if it counted the animals itself."""

    # Each source's full path; None for a DataFrame or a stream.
    paths: tuple[str | None, ...] = ()
    # The tables of the mapping, of the studies and of the verdicts.
    other_paths: tuple[str, ...] = ()
    # The checksum of a DataFrame, written as CSV.
    digest: str | None = None
    files: tuple[SourceFile, ...] = ()
    mappings: tuple[str, ...] = ()

    def add(self, name: str, sha256: str | None, path: str | None) -> "Provenance":
        """Return it with one more table that is no source."""
        files = (*self.files, SourceFile("", name, sha256)) if sha256 else self.files
        return replace(self, other_paths=(*self.other_paths, *filter(None, [path])), files=files)

    def protect(self, output: FilePath) -> None:
        protect_sources(output, (*self.paths, *self.other_paths))


class Dosing(NamedTuple):
    """A group's dose in one endpoint. Series and ranks count from 1; other groups have 0."""

    series: int = 0
    rank: int = 0
    amount: float | None = None
    unit: str = ""
    text: str = ""


class Cohort(NamedTuple):
    """The animals of the current study that are counted together."""

    phase: str
    sex: str
    group: StudyGroup


class TimeAtRisk(NamedTuple):
    """One group's poly-3 weights, and the day of its first case, which is NaN without one.

    `lost` is the time that its unaffected animals lost by ending early, in animals.
    """

    adjusted: AdjustedGroup
    lost: float
    first_day: float


class HistoricalStudy(NamedTuple):
    """`year` is NaN where unknown. `facts` holds those of STUDY_FACTS that the source states."""

    name: str
    year: float
    facts: dict[str, str]


@dataclass(frozen=True, eq=False)
class StudyEndpoint:
    """One finding of one organ, sex and phase, in the studies and groups that examined it.

    `history` has a row per study, in time order; `years` is NaN where unknown. Counts follow
    `categories`, which keep the table's order, so the unaffected are at `lowest`. `recorded` has
    the current counts before grades were merged, unaffected first.
    """

    by: By
    categories: tuple[str, ...]
    studies: tuple[str, ...]
    years: Floats
    history: Integers
    current: dict[StudyGroup, Integers]
    dosing: dict[StudyGroup, Dosing]
    rows: int = 0
    cautions: tuple[Notice, ...] = ()
    organ: str = ""
    finding: str = ""
    sex: str = ""
    phase: str = ""
    recorded_grades: tuple[str, ...] = ()
    recorded: dict[StudyGroup, Integers] = field(default_factory=dict)
    # The matrix that turns counts by recorded grade, in the table's order, into those analysed.
    merging: Floats | None = None
    # Empty if the source does not say.
    early_deaths: dict[StudyGroup, int] = field(default_factory=dict)
    # All of a group's animals, examined or not, where that is known.
    group_sizes: dict[StudyGroup, int] = field(default_factory=dict)
    # The animals with each modifier, by group, and under None in the history.
    modifiers: dict[StudyGroup | None, Counter[str]] = field(default_factory=dict)
    # Only in a long study. Then also the share of its time that the history's unaffected had.
    at_risk: dict[StudyGroup, TimeAtRisk] = field(default_factory=dict)
    history_at_risk: float = 1.0
    # Only where litters are the unit: a row of counts for each, by group and historical study.
    litters: dict[StudyGroup | str, Integers] = field(default_factory=dict)
    is_tumour: bool = False
    # Whether it was made from a benign and a malignant tumour, which have their own endpoints.
    is_combination: bool = False

    @cached_property
    def dose_series(self) -> tuple[tuple[StudyGroup, ...], ...]:
        """Each holds treated groups by rising dose. Groups of different series have no order."""
        treated = [group for group in self.current if self.dosing[group].series]
        treated.sort(key=lambda group: self.dosing[group][:2])
        return tuple(tuple(own) for _, own in groupby(treated, lambda g: self.dosing[g].series))

    @cached_property
    def lowest(self) -> int:
        return len(self.categories) - 1 if direction(self.categories) == "falling" else 0

    @property
    def controls(self) -> tuple[StudyGroup, ...]:
        return tuple(group for group in self.current if group.is_control)

    @cached_property
    def comparators(self) -> tuple[StudyGroup, ...]:
        """The controls that the treated groups are compared with: the vehicle, if there is one."""
        types = [group.control_type for group in self.controls]
        best = min(types, key=CONTROL_TYPES.index, default="")
        return tuple(group for group in self.controls if group.control_type == best)

    def unaffected_first(self, counts: Integers) -> Integers:
        return counts[..., ::-1] if self.lowest else counts

    def affected(self, counts: Integers) -> Integers:
        """The animals above the lowest grade."""
        return np.asarray(counts.sum(axis=-1) - counts[..., self.lowest])

    @cached_property
    def incidence(self) -> Incidence:
        return incidence_of(self.affected(self.history), self.history.sum(axis=1))

    def count_litters(self, owner: StudyGroup | str) -> tuple[int, int, float]:
        """Return the litters examined and affected, and their mean percent of affected foetuses."""
        shares = self.affected(self.litters[owner]) / self.litters[owner].sum(axis=1)
        return len(shares), int((shares > 0).sum()), float(100 * shares.mean())

    def count_units(self, group: StudyGroup) -> tuple[int, int]:
        """Return the litters examined and affected if they are the unit, and else the animals."""
        if group in self.litters:
            return self.count_litters(group)[:2]
        return int(self.current[group].sum()), int(self.affected(self.current[group]))

    @property
    def is_adjusted(self) -> bool:
        """Whether survival is worth showing: for any tumour, and where an animal lost time."""
        return any(self.is_tumour or each.lost for each in self.at_risk.values())

    @cached_property
    def has_littermates(self) -> bool:
        return any(own.sum() > len(own) for own in self.litters.values())

    def has(self, labels: Mapping[str, str]) -> bool:
        """Return whether it has these values in the columns that tell endpoints apart."""
        own = {(key(column), key(value)) for column, value in self.by.items()}
        return all((key(column), key(value)) in own for column, value in labels.items())

    def is_new_in(self, group: StudyGroup) -> bool:
        unseen = self.incidence.animals > 0 and not self.incidence.affected
        return bool(unseen and self.affected(self.current[group]))


@dataclass(frozen=True, eq=False)
class CurrentStudy:
    """The study under review, with its historical controls. A history alone has no `name`.

    Attributes
    ----------
    by
        The columns that tell endpoints apart. `organ`, `finding`, `sex` and `phase` name those of
        them that have such a role.
    groups
        Controls, then treated groups by dose, then positive controls.
    history
        In time order.
    examined
        The animals examined for each organ, also for those that have no endpoint.
    facts
        Those of STUDY_FACTS that the source states.
    warnings, notes
        How the history differs from the study, and what else is worth knowing about it.
    left_out
        The sources' other studies that are not in the history, each with the reason.
    animals
        Those of every study, if the sources list them.
    roster, past_controls
        All animals of this study by phase, sex and dose, examined or not; and the history's.
    """

    name: str
    source: Source
    by: tuple[str, ...]
    endpoints: tuple[StudyEndpoint, ...]
    groups: tuple[StudyGroup, ...]
    history: tuple[HistoricalStudy, ...]
    examined: dict[Cohort, dict[str, int]]
    facts: dict[str, str]
    organ: str | None = None
    finding: str | None = None
    sex: str | None = None
    phase: str | None = None
    unread: tuple[tuple[By, str], ...] = ()
    warnings: tuple[Notice, ...] = ()
    notes: tuple[str, ...] = ()
    left_out: tuple[tuple[str, str], ...] = ()
    animals: AnimalRecords | None = None
    roster: tuple[Animal, ...] = ()
    past_controls: tuple[Animal, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(group.column for group in self.groups))

    @property
    def has_litters(self) -> bool:
        return any(each.litters for each in self.endpoints)

    @cached_property
    def findings(self) -> pd.DataFrame | None:
        """A row for each affected animal behind each count, if the source lists animals."""
        return None if self.animals is None else self.animals.list_findings(self.name)

    def list_warnings(self, kind: str) -> list[Notice]:
        """Return the warnings of one kind that are not about another study."""
        own = ("", self.name)
        return [each for each in self.warnings if each.kind == kind and each.study in own]

    def count_controls(self) -> Counter[tuple[str, str, str]]:
        """Return the controls by study, sex and phase: the most examined for any endpoint."""
        most: Counter[tuple[str, str, str]] = Counter()
        for each in self.endpoints:
            own = sum(int(each.current[group].sum()) for group in each.controls)
            past = zip(each.studies, each.history.sum(axis=1).tolist(), strict=True)
            for study, size in ((self.name, own), *past):
                most[study, each.sex, each.phase] = max(most[study, each.sex, each.phase], size)
        return +most


def rank_cohort(own: StudyEndpoint | Animal) -> tuple[bool, int, str, bool, str]:
    """The main phase before the others, and males before females."""
    phase, sex = own.phase.casefold(), own.sex.casefold()
    return phase != "main", len(phase) if "day" in phase else 99, phase, sex[:1] != "m", sex


def year_span(years: Iterable[float]) -> str:
    if not (known := [int(year) for year in years if not math.isnan(year)]):
        return ""
    first, last = min(known), max(known)
    return str(first) if first == last else f"{first}\u2013{last}"
