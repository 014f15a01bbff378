"""Combined tumours in stored tables."""

from collections.abc import Sequence

import numpy as np

from hclimits._utils.arrays import Mask
from hclimits.laboratory.endpoints.animal_records import Combination
from hclimits.laboratory.sources.tally import Tally
from hclimits.laboratory.sources.terms import term_key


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
