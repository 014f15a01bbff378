"""The examined animals of all studies, with what was looked at and what was found."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits.laboratory.sources.records import GRADES
from hclimits.laboratory.sources.study import Animal, Cohort
from hclimits.laboratory.sources.tally import LesionName


class Combination(NamedTuple):
    """Tumours of one site that are also counted together, and the studies that have several."""

    site: str
    name: str
    parts: list[str]
    studies: set[str]


@dataclass(frozen=True, eq=False)
class AnimalRecords:
    """Who was examined for what, and what was found. SEND studies and exports both end here.

    Attributes
    ----------
    animals, cohort_of
        Those with a result, study by study, and each one's place in `cohorts`.
    examined
        A row for each animal, and a column for each of `sites`.
    findings
        A row for each animal, site and finding. 'animal' is a place in `animals`, 'grade' one in
        GRADES, counted from 1. It also has 'site', 'finding', 'modifiers' and 'tumour'.
    """

    animals: Sequence[Animal]
    cohorts: Sequence[Cohort]
    cohort_of: Integers
    sites: Sequence[LesionName]
    examined: Mask
    findings: pd.DataFrame
    combinations: Sequence[Combination] = ()

    def list_findings(self, cohorts: Collection[Cohort]) -> pd.DataFrame:
        """Return a row for each affected animal behind each count of these cohorts."""
        is_chosen = np.array([cohort in cohorts for cohort in self.cohorts])[self.cohort_of]
        found = self.findings[is_chosen[self.findings["animal"]]]
        animals = [self.animals[place] for place in found["animal"]]
        return pd.DataFrame(
            {
                "organ": found["site"].astype(str).array,
                "finding": found["finding"].astype(str).array,
                "animal": [animal.name for animal in animals],
                "group": [animal.group.name for animal in animals],
                "phase": [animal.phase for animal in animals],
                "sex": [animal.sex for animal in animals],
                "grade": np.array(GRADES)[found["grade"].to_numpy() - 1],
                "modifiers": found["modifiers"].array,
                "fate": [animal.fate.lower() for animal in animals],
                "day": np.array([animal.day for animal in animals], dtype=float),
                "litter": [animal.litter for animal in animals],
            }
        )
