"""A current study beside its history, endpoint by endpoint."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits.core.cautions import Caution
from hclimits.core.endpoints import By
from hclimits.core.grade_names import direction
from hclimits.core.incidence import Incidence, incidence_of
from hclimits.core.source import Source


class StudyGroup(NamedTuple):
    """Groups of one `column`, such as the two sexes at one dose, are shown under each other."""

    name: str
    column: str
    is_control: bool


@dataclass(frozen=True, eq=False)
class StudyEndpoint:
    """`history` has a row per study, in time order; `years` is NaN where unknown."""

    by: By
    categories: tuple[str, ...]
    studies: tuple[str, ...]
    years: Floats
    history: Integers
    current: dict[StudyGroup, Integers]
    rows: int
    cautions: tuple[Caution, ...] = ()

    @cached_property
    def lowest(self) -> int:
        return len(self.categories) - 1 if direction(self.categories) == "falling" else 0

    def affected(self, counts: Integers) -> Integers:
        """The animals above the lowest grade."""
        return np.asarray(counts.sum(axis=-1) - counts[..., self.lowest])

    @cached_property
    def incidence(self) -> Incidence:
        return incidence_of(self.affected(self.history), self.history.sum(axis=1))

    def is_new_in(self, group: StudyGroup) -> bool:
        unseen = self.incidence.animals > 0 and not self.incidence.affected
        return bool(unseen and self.affected(self.current[group]))


@dataclass(frozen=True, eq=False)
class CurrentStudy:
    """`organ` and `finding` name those of the `by` columns, if any is one."""

    name: str
    facts: dict[str, str]
    by: tuple[str, ...]
    organ: str | None
    finding: str | None
    groups: tuple[StudyGroup, ...]
    endpoints: tuple[StudyEndpoint, ...]
    unread: tuple[tuple[By, str], ...]
    source: Source
    # How the history differs from the study, and what else is worth knowing about it.
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(group.column for group in self.groups))


def year_span(years: Floats) -> str:
    known = years[~np.isnan(years)]
    if not len(known):
        return ""
    first, last = int(known.min()), int(known.max())
    return str(first) if first == last else f"{first}\u2013{last}"
