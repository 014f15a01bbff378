"""One endpoint's counts, in the forms that its likelihood takes."""

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits.core.dose_counts import DoseCounts


def drop_unseen_grades(counts: DoseCounts) -> Floats:
    """Return the counts by group, with the grades above the worst one seen as a single grade."""
    table = np.array(counts.groups, dtype=float)
    return table[:, : np.flatnonzero(table.any(axis=0))[-1] + 2]


def tally_litters(counts: DoseCounts) -> tuple[Floats, Floats]:
    """Return the litters with more than j animals: by group, grade and j, and by group and j.

    A Dirichlet-multinomial litter is a product with a factor for each of these. Without litters
    there is only j = 0, which has the counts.
    """
    table = drop_unseen_grades(counts)
    if not counts.litters:
        return table[..., None], np.zeros((len(table), 1))
    groups = [np.array(litters)[:, : table.shape[1]] for litters in counts.litters]
    sizes = [litters.sum(axis=1) for litters in groups]
    thresholds = np.arange(max(map(max, sizes)))
    tallies = [(litters[..., None] > thresholds).sum(axis=0) for litters in groups]
    by_size = [(litter_sizes[:, None] > thresholds).sum(axis=0) for litter_sizes in sizes]
    return np.array(tallies, dtype=float), np.array(by_size, dtype=float)


def count_steps(table: Floats) -> Floats:
    """Return the animals that reach each grade and those that stop below it, by row and step."""
    beyond = table.sum(axis=1, keepdims=True) - table.cumsum(axis=1)
    return np.stack([beyond[:, :-1].clip(0), table[:, :-1]])
