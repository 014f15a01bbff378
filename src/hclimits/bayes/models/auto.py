"""Which histories `model="auto"` leaves to the paper's model.

That is only those like the paper's own example, where its limits hold their level and are
informative. benchmarks/auto_jump.py measures how far the limits move at the edge.
"""

import numpy as np

from hclimits.core.caution_rules import is_rare, rarity
from hclimits.core.counts import Counts

FEWEST_GROUPS, FEWEST_ANIMALS, MOST_ANIMALS, MOST_CATEGORIES = 10, 30, 100, 5
MOST_SHARE, MOST_ICC, MOST_DEVIATIONS = 0.6, 0.05, 5.5


def find_difference_from_paper(history: Counts) -> str:
    """Why the history is unlike the paper's example, or '' if it is like it."""
    (affected, animals), sizes = rarity(history), history.sizes
    if affected < (1 - MOST_SHARE) * animals:
        return (
            f"the finding is {'rare' if is_rare(history) else 'not very common'}, with "
            f"{affected:,} of {animals:,} animals outside the commonest category"
        )
    if len(sizes) < FEWEST_GROUPS:
        return f"the history has fewer than {FEWEST_GROUPS} groups"
    if sizes.min() < FEWEST_ANIMALS or sizes.max() > MOST_ANIMALS:
        return f"not all groups have {FEWEST_ANIMALS} to {MOST_ANIMALS} animals"
    if len(history.categories) > MOST_CATEGORIES:
        return f"there are more than {MOST_CATEGORIES} categories"
    counts = history.values[:, history.values.any(axis=0)]
    expected = np.outer(sizes, counts.sum(axis=0) / animals)
    pearson = ((counts - expected) ** 2 / expected).sum()
    dispersion = pearson / ((len(sizes) - 1) * (counts.shape[1] - 1))
    # On the scale of 2 sqrt(count), a multinomial count has a deviation of at most about 1.
    furthest = 2 * np.abs(np.sqrt(counts + 0.5) - np.sqrt(expected + 0.5)).max()
    if (dispersion - 1) / (sizes.mean() - 1) > MOST_ICC or furthest > MOST_DEVIATIONS:
        return "the groups differ widely"
    return ""
