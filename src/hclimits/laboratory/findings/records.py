"""The animals of all studies and their findings, from which every count is derived."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.text import key
from hclimits.laboratory.findings.columns import GRADES
from hclimits.laboratory.findings.study import Animal


@dataclass(frozen=True, eq=False)
class AnimalRecords:
    """Who was examined for what, and what was found. SEND studies and exports both end here.

    Attributes
    ----------
    animals
        Those with a result, study by study.
    cohorts, cohort_of
        The animals of one study, group, phase and sex are a cohort. It has a row with the first
        columns of the table of counts, and each animal has the number of its row.
    sites, examined
        A row for each organ or region, with its 'site' and 'region'. `examined` has a row for each
        animal, and a column for each of these.
    findings
        A row for each animal, site and finding. 'animal' is a place in `animals`, 'grade' one in
        GRADES, counted from 1. It also has 'site', 'finding', 'modifiers' and 'tumour'.
    """

    animals: Sequence[Animal]
    cohorts: pd.DataFrame
    cohort_of: Integers
    sites: pd.DataFrame
    examined: Mask
    findings: pd.DataFrame

    def list_findings(self, study: str) -> pd.DataFrame:
        """Return a row for each affected animal behind each count of one study."""
        is_own = np.array([key(animal.study) == key(study) for animal in self.animals])
        own = self.findings[is_own[self.findings["animal"]]]
        animals = [self.animals[place] for place in own["animal"]]
        return pd.DataFrame(
            {
                "organ": own["site"].astype(str).array,
                "finding": own["finding"].astype(str).array,
                "animal": [each.name for each in animals],
                "group": [each.group.name for each in animals],
                "phase": [each.phase for each in animals],
                "sex": [each.sex for each in animals],
                "grade": np.array(GRADES)[own["grade"].to_numpy() - 1],
                "modifiers": own["modifiers"].array,
                "fate": [each.fate.lower() for each in animals],
                "day": np.array([each.day for each in animals], dtype=float),
                "tumour": own["tumour"].array,
            }
        )
