"""A history as regulators ask for it."""

from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Integers


class Incidence(NamedTuple):
    """Shares are percentages, and each study counts once."""

    studies: int
    animals: int
    affected: int
    mean: float
    sd: float
    least: float
    most: float


def incidence_of(affected: Integers, sizes: Integers) -> Incidence:
    shares = 100 * affected / sizes if len(sizes) else np.array([np.nan])
    sd = shares.std(ddof=1) if len(sizes) > 1 else np.nan
    spread = map(float, (shares.mean(), sd, shares.min(), shares.max()))
    return Incidence(len(sizes), int(sizes.sum()), int(affected.sum()), *spread)
