"""The animals of all studies, their findings, and the columns of the table that counts them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.text import key
from hclimits.laboratory.sources.study import Animal

# The table of counts. It always has Study, Organ, Finding and the counts; the rest only if known.
STUDY, SPECIES = "Study", "Species"
STUDY_FACTS = ("Start", SPECIES, "Strain", "Route", "Duration", "Vehicle", "Laboratory", "Age")
# 'MA' for macroscopic findings. Absent or empty for microscopic ones.
DOMAIN = "Domain"
GROUP, DOSE, TEST_ARTICLE = "Group", "Dose", "Test article"
# 'yes' or 'no'. A positive control is not a control.
CONTROL, POSITIVE_CONTROL = "Control", "Positive control"
# 'vehicle', 'negative', 'untreated' or 'pair-fed', in a study that has several kinds.
CONTROL_TYPE = "Control type"
# 'main', 'recovery', 'interim', or 'interim, day 15' if there are several.
PHASE = "Phase"
SEX = "Sex"
# The animals of that group, phase and sex that died before their planned necropsy.
EARLY_DEATHS = "Early deaths"
# All its animals, examined or not. It is given only for a group that was examined in part.
GROUP_SIZE = "Group size"
# An organ's name ends with its region, which Region repeats.
ORGAN, REGION, FINDING = "Organ", "Region", "Finding"
# For reading only, with the number of animals: 'hepatocyte (4); periportal (3)'.
MODIFIERS = "Modifiers"
EXAMINED, UNAFFECTED = "Examined", "None"
GRADES = ("Minimal", "Mild", "Moderate", "Marked", "Severe", "Ungraded")

GROUP_COLUMNS = (GROUP, DOSE, TEST_ARTICLE, CONTROL, POSITIVE_CONTROL, CONTROL_TYPE, PHASE, SEX)
COUNT_COLUMNS = (EXAMINED, UNAFFECTED, *GRADES)
TABLE_COLUMNS = (
    *(STUDY, *STUDY_FACTS, DOMAIN, *GROUP_COLUMNS, EARLY_DEATHS, GROUP_SIZE),
    *(ORGAN, REGION, FINDING, MODIFIERS, *COUNT_COLUMNS),
)

# A row per result of any source, once the rules and the mapping have read it. `animal` is a place
# in the list of all animals, and `site` the organ with its region. `finding` is empty if the site
# was normal or not examined. The grade is `step` on a scale of `steps`, which is 0 if ungraded.
RESULT_COLUMNS = (
    *("animal", "organ", "region", "site", "examined"),
    *("finding", "step", "steps", "modifiers", "tumour"),
)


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
    animals, roster
        Those with a result, study by study; and all of them.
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
    roster: Sequence[Animal]
    combinations: Sequence[Combination] = ()

    def list_findings(self, study: str) -> pd.DataFrame:
        """Return a row for each affected animal behind each count of one study."""
        is_own = np.array(
            [bool(each.name) and key(each.study) == key(study) for each in self.animals]
        )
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
            }
        )
