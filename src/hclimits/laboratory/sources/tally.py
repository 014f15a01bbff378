"""Animals by cohort, lesion and grade, as a stored table states them or as they were counted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Integers, Mask
from hclimits.laboratory.sources.records import GRADES, UNAFFECTED
from hclimits.laboratory.sources.roster import LesionKey
from hclimits.laboratory.sources.study import Cohort


class LesionName(NamedTuple):
    """A finding at a site, which is an organ with any region. Without one, the site itself."""

    domain: str
    site: str
    region: str
    finding: str

    @property
    def organ(self) -> str:
        return self.site.removesuffix(f" ({self.region})")

    @property
    def bare(self) -> "LesionName":
        return self._replace(finding="")


@dataclass(frozen=True, eq=False)
class Tally:
    """A row of counts for some pairs of a cohort and a lesion.

    Attributes
    ----------
    cohort_of, lesion_of
        Each row's place in `cohorts` and in `lesions`.
    counts
        A column for each of `grades`, the unaffected first.
    modifiers
        For each row, None or the number of animals with each modifier.
    tumours
        Whether a finding is a tumour, where a source says so. Elsewhere its words decide.
    """

    cohorts: Sequence[Cohort]
    lesions: Sequence[LesionName]
    cohort_of: Integers
    lesion_of: Integers
    counts: Integers
    modifiers: np.ndarray
    grades: tuple[str, ...] = (UNAFFECTED, *GRADES)
    tumours: Mapping[LesionKey, bool] = field(default_factory=dict)

    def take(self, rows: Mask | Integers) -> "Tally":
        return replace(
            self,
            cohort_of=self.cohort_of[rows],
            lesion_of=self.lesion_of[rows],
            counts=self.counts[rows],
            modifiers=self.modifiers[rows],
        )


_NO_ROWS = np.zeros(0, dtype=int)
EMPTY_TALLY = Tally((), (), _NO_ROWS, _NO_ROWS, np.zeros((0, 1 + len(GRADES)), int), np.zeros(0))
