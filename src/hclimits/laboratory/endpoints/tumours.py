"""The benign and the malignant tumours of one cell type and organ, taken together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Mask
from hclimits.laboratory.endpoints.animal_records import AnimalRecords, Combination
from hclimits.laboratory.sources.mapping import group_tumours
from hclimits.laboratory.sources.tally import Tally
from hclimits.laboratory.sources.terms import UNGRADED, term_key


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


def add_up_combinations(tally: Tally, combinations: Sequence[Combination]) -> None:
    """Give each combination the sum of its parts in the stored cohorts, which list no animals."""
    is_stored = np.array([cohort.study.is_stored for cohort in tally.cohorts])[tally.cohort_of]
    affected = tally.counts[:, 1:].sum(axis=1)

    def find_rows(site: str, terms: Sequence[str]) -> Mask:
        keys = {(term_key(site), term_key(term)) for term in terms}
        is_named = [(term_key(e.site), term_key(e.finding)) in keys for e in tally.lesions]
        return np.asarray(np.array(is_named)[tally.lesion_of] & is_stored)

    for site, name, parts, _ in combinations if is_stored.any() else ():
        sums = np.bincount(tally.cohort_of, affected * find_rows(site, parts)).astype(int)
        rows = find_rows(site, [name]) & (affected == 0)
        tally.counts[rows, -1] = np.minimum(sums[tally.cohort_of[rows]], tally.counts[rows, 0])
        tally.counts[rows, 0] -= tally.counts[rows, -1]
