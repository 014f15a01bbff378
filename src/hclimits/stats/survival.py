"""Survival curves, the log-rank test, and the poly-3 test of tumours adjusted for survival."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from hclimits._utils.arrays import Floats, Mask
from hclimits.stats.p_values import Direction

# The power of time by which a lesion that comes with age grows more common.
AGE_POWER = 3
# One very young case, which may be a slip, must not outweigh all the others.
_LEAST_WEIGHT = 0.02
_HAZARD_FACTORS = np.exp(np.linspace(-1, 2, 61))


class Lifetimes(NamedTuple):
    """Each animal's last day, and whether it died then. The others are censored."""

    days: Floats
    died: Mask

    def count_at(self, times: Floats) -> Floats:
        """Return the animals at risk, and those that died, at each time."""
        is_last = self.days == times[:, None]
        return np.array([(self.days >= times[:, None]).sum(axis=1), is_last @ (1.0 * self.died)])


def estimate_survival(group: Lifetimes) -> tuple[Floats, Floats]:
    """Return the days from 0 to the last, and Kaplan and Meier's share that outlives each."""
    # Importing scipy.stats for its ecdf would add a fifth to the time of a two-year review.
    times = np.unique(np.append(group.days, 0))
    at_risk, deaths = group.count_at(times)
    return times, (1 - deaths / at_risk).cumprod()


def run_log_rank_test(groups: Sequence[Lifetimes]) -> float:
    """Return the two-sided p-value for any difference in survival among the groups."""
    times = np.unique(np.concatenate([each.days[each.died] for each in groups]))
    at_risk, deaths = np.array([each.count_at(times) for each in groups]).transpose(1, 0, 2)
    total, dead = at_risk.sum(axis=0), deaths.sum(axis=0)
    shares, spread = at_risk / total, dead * (total - dead) / np.maximum(total - 1, 1)
    excess = deaths.sum(axis=1) - shares @ dead
    covariance = np.diag(shares @ spread) - (shares * spread) @ shares.T
    if not (freedom := np.linalg.matrix_rank(covariance, tol=1e-9)):
        return 1.0
    return float(chdtrc(freedom, excess @ np.linalg.pinv(covariance, rcond=1e-9) @ excess))


class AdjustedGroup(NamedTuple):
    """A group's animals, each weighted by its time at risk (Bailer and Portier, 1988).

    An affected animal has the weight 1, and any other the cube of its share of the study's days,
    or 1 too if the lesion does not come with age.
    `size` is the sum of the weights, and `squares` that of their squares.
    """

    examined: int
    affected: int
    size: float
    squares: float

    @property
    def rate(self) -> float:
        return self.affected / self.size


def weigh_age(affected: Sequence[float], unaffected: Sequence[float]) -> float:
    """Return the log likelihood ratio of a hazard that grows by the cube, to age playing no part.

    The arguments are the shares of the study's days that one group's animals lived.
    """
    if not (affected and unaffected):
        return 0.0
    cases, others = (
        np.maximum(np.array(shares) ** AGE_POWER, _LEAST_WEIGHT)
        for shares in (affected, unaffected)
    )
    spared = others.sum()
    hazards = np.log1p(len(cases) / spared) * _HAZARD_FACTORS
    with_age = np.log(-np.expm1(-hazards[:, None] * cases)).sum(axis=1) - hazards * spared
    counts = np.array([len(cases), len(others)])
    return float(with_age.max() - counts @ np.log(counts / counts.sum()))


def run_poly3_test(
    groups: Sequence[AdjustedGroup], doses: Sequence[float]
) -> dict[Direction, float]:
    """Return the one-sided p-values, as the US National Toxicology Program computes them.

    The variance is that of Bieler and Williams (1993), and the slope is corrected for continuity.
    """
    examined, affected, sizes, squares = np.array(groups, dtype=float).T
    pooled = affected.sum() / sizes.sum()
    # Each animal's residual is 1 or 0, less the pooled rate times its weight.
    residual_squares = affected * (1 - 2 * pooled) + pooled**2 * squares
    within = (residual_squares - (affected - pooled * sizes) ** 2 / examined).sum()
    if not 0 < pooled < 1:
        return {"up": 1.0, "down": 1.0}
    # Where all of one group are affected and none of another, the groups have no variance.
    variance = within / (examined - 1).sum() if within > 1e-9 else pooled * (1 - pooled)
    weights = sizes**2 / examined
    centred = np.subtract(doses, weights @ doses / weights.sum())
    slope = weights * centred @ (affected / sizes)
    # Half of the most that the slope moves when one case goes to the next dose.
    correction = np.diff(sizes / examined * centred).max() / 2
    error = np.sqrt(variance * (weights @ centred**2))
    up, down = ndtr((correction - np.array([slope, -slope])) / error).tolist()
    return {"up": up, "down": down}
