"""The benign and the malignant tumours of one cell type and organ, taken together."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hclimits.laboratory.endpoints.animal_records import AnimalRecords, Combination
from hclimits.laboratory.sources.terms import UNGRADED
from hclimits.laboratory.sources.tumour_pairs import group_tumours


def combine_tumours(records: AnimalRecords) -> AnimalRecords:
    """Return the records with a further finding for each such pair, once for each animal."""
    findings = records.findings.astype({"finding": str})
    added, combinations = [], []
    for site, own in findings[findings["tumour"]].groupby("site", observed=True):
        affected = {term: set(rows) for term, rows in own.groupby("finding")["animal"]}
        for parts in group_tumours([str(term) for term in affected if " OR " not in str(term)]):
            rows, name = own[own["finding"].isin(parts)], " OR ".join(parts)
            others = (animals for term, animals in affected.items() if term not in parts)
            # The user's mapping may have made this combination already.
            if set(rows["animal"]) in others or name in affected:
                continue
            cohorts = (records.cohorts[place] for place in records.cohort_of[rows["animal"]])
            forms = rows["finding"].groupby(np.array([c.study.name for c in cohorts])).nunique()
            combinations.append(Combination(str(site), name, parts, {*forms.index[forms > 1]}))
            added.append(rows.drop_duplicates("animal").assign(finding=name, grade=UNGRADED))
    return replace(records, findings=pd.concat([findings, *added]), combinations=combinations)
