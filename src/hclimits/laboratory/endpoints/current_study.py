"""One study beside its historical controls, endpoint by endpoint."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import pandas as pd

from hclimits._utils.errors import Notice
from hclimits.core.endpoints import By
from hclimits.core.source import Source
from hclimits.laboratory.design.design import Design
from hclimits.laboratory.endpoints.animal_records import AnimalRecords
from hclimits.laboratory.endpoints.clear_organs import ClearOrgan
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint, StudyEndpoint
from hclimits.laboratory.endpoints.provenance import Provenance
from hclimits.laboratory.sources.study import StudyGroup

Examined: TypeAlias = dict[tuple[str, str, StudyGroup], dict[str, int]]


class HistoricalStudy(NamedTuple):
    """`year` is NaN where unknown. `facts` holds those of STUDY_FACTS that the source states."""

    name: str
    year: float
    facts: dict[str, str]


@dataclass(frozen=True, eq=False)
class CurrentStudy:
    """The study under review, with its historical controls. A history alone has no `name`.

    Attributes
    ----------
    by
        The columns that tell endpoints apart. `organ`, `finding`, `sex` and `phase` name those of
        them that have such a role.
    endpoints, measurements
        The counted endpoints, and the measured ones.
    history
        In time order.
    examined
        By phase, sex and group, the animals examined for each organ, with or without an endpoint.
    start, facts
        The year of its start or NaN, and those of STUDY_FACTS that the source states.
    warnings, notes
        How the history differs from the study, and what else is worth knowing about it.
    unused
        The line that names the columns which played no part, if there are any.
    left_out
        The sources' other studies that are not in the history, each with the reason.
    animals
        Those of every study, if the sources list them.
    clear_organs
        Only for a history alone: the organs that were examined and had no finding.
    has_foetuses
        Whether the history counts foetuses, even in a stored table, which keeps no litters.
    """

    name: str
    source: Source
    by: tuple[str, ...]
    endpoints: tuple[StudyEndpoint, ...]
    design: Design
    history: tuple[HistoricalStudy, ...]
    examined: Examined
    start: float
    facts: dict[str, str]
    organ: str | None = None
    finding: str | None = None
    sex: str | None = None
    phase: str | None = None
    unread: tuple[tuple[By, str], ...] = ()
    warnings: tuple[Notice, ...] = ()
    notes: tuple[str, ...] = ()
    unused: str = ""
    left_out: tuple[tuple[str, str], ...] = ()
    animals: AnimalRecords | None = None
    measurements: tuple[MeasuredEndpoint, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)
    clear_organs: tuple[ClearOrgan, ...] = ()
    has_foetuses: bool = False

    @cached_property
    def groups(self) -> tuple[StudyGroup, ...]:
        """The groups that were examined for findings, in the design's order."""
        examined = {group for endpoint in self.endpoints for group in endpoint.current}
        return tuple(group for group in self.design.groups if group in examined)

    @cached_property
    def measured_groups(self) -> tuple[StudyGroup, ...]:
        measured = {group for endpoint in self.measurements for group in endpoint.current}
        return tuple(group for group in self.design.groups if group in measured)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self.design.columns[group] for group in self.groups))

    @property
    def has_litters(self) -> bool:
        return any(endpoint.litters for endpoint in self.endpoints)

    @cached_property
    def findings(self) -> pd.DataFrame | None:
        """A row for each affected animal behind each count, if the source lists animals."""
        return self.animals.list_findings(set(self.design.cohorts)) if self.animals else None

    def list_warnings(self, kind: str) -> list[Notice]:
        """Return the warnings of one kind that are not about another study."""
        study_names = ("", self.name)
        return [
            warning
            for warning in self.warnings
            if warning.kind == kind and warning.study in study_names
        ]

    def count_controls(self) -> Counter[tuple[str, str, str]]:
        """Return the controls by study, sex and phase: the most examined for any endpoint."""
        most: Counter[tuple[str, str, str]] = Counter()
        for endpoint in self.endpoints:
            examined = sum(int(endpoint.current[group].sum()) for group in endpoint.controls)
            past = zip(endpoint.studies, endpoint.history.sum(axis=1).tolist(), strict=True)
            for study, size in ((self.name, examined), *past):
                most[study, endpoint.sex, endpoint.phase] = max(
                    most[study, endpoint.sex, endpoint.phase], size
                )
        return +most


def year_span(years: Iterable[float]) -> str:
    if not (known := [int(year) for year in years if not math.isnan(year)]):
        return ""
    first, last = min(known), max(known)
    return str(first) if first == last else f"{first}\u2013{last}"
