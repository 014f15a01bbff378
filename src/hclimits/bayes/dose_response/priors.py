"""The priors of one lesion's background and of an effect's levels, in the form that sums need.

Grades run from unaffected upwards. A step is the chance of reaching a grade from the one below, and
has its own Beta distribution. A level is the logit of the extra risk. Levels lie on a grid, so that
the doses form a hidden Markov chain, whose first state stands for no effect at that dose.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

from hclimits._utils.arrays import Floats
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.effect_prior import EffectPrior
from hclimits.core.priors import Graded
from hclimits.stats.grades import shifted_shares

_LEAST_SHAPE, _MOST_CONCENTRATION, _LEAST_DEVIATION = 0.02, 1e4, 0.15
# Gauss-Hermite quadrature averages over a new study's normal shift in grades.
_SHIFT_NODES, _SHIFT_WEIGHTS = hermegauss(7)
LOWEST, HIGHEST = -9.0, 7.0
_MOST_LEVELS = 321


class Background(NamedTuple):
    """Each step's Beta shapes: for reaching the next grade, and for stopping below it.

    `litter` is the mean and deviation of the logarithm of the litters' theta.
    """

    reach: tuple[float, ...]
    stop: tuple[float, ...]
    litter: tuple[float, float]

    def shorten(self, at_risk: float) -> "Background":
        """Return the background of a history whose unaffected had this share of time at risk."""
        return self._replace(stop=(max(at_risk * self.stop[0], _LEAST_SHAPE), *self.stop[1:]))


def vague_background(prior: EffectPrior, grades: int) -> Background:
    """Return the background that the prior gives without any history."""
    reach, stop = zip(prior.incidence, *[prior.grades] * (grades - 2), strict=True)
    return Background(reach, stop, (prior.litter_mean, prior.litter_sd))


@lru_cache(maxsize=64)
def history_background(
    posterior: WeightedDraws, prior: EffectPrior, worst_first: bool = False
) -> Background:
    """Return the Betas with the mean and variance of a new study's steps in the graded model."""
    pi = posterior.pi.astype(float)
    shares = shifted_shares(pi[:, None], _SHIFT_NODES[:, None] * posterior.shift_sd)
    at_least = (shares if worst_first else shares[::-1]).cumsum(axis=0)[::-1]
    arrivals, steps = at_least[:-1], at_least[1:] / at_least[:-1]
    # About its shifted proportions a study is Dirichlet, so each of its steps is a Beta.
    squares = steps * (steps * arrivals + posterior.theta) / (arrivals + posterior.theta)
    # The limits' prior expects a finding to occur. Of all that an organ could have, most never do.
    weights = (
        posterior.weights * np.maximum(steps[0, len(_SHIFT_NODES) // 2], 1e-8) ** -prior.rarity
    )
    # Each draw is weighted by the share of animals that come to the step.
    total, first_moment, second_moment = (
        _SHIFT_WEIGHTS @ (arrivals * power) @ weights for power in (1, steps, squares)
    )
    mean = first_moment / total
    variance = np.maximum(second_moment / total - mean**2, 1e-100)
    concentration = np.minimum(mean * (1 - mean) / variance - 1, _MOST_CONCENTRATION)
    shapes = np.maximum([mean * concentration, (1 - mean) * concentration], _LEAST_SHAPE)
    # Steps that the history says little about should be the vague ones, not all-or-nothing.
    shapes[:, 1:] += np.maximum(np.subtract(prior.grades, Graded().stick), 0)[:, None]
    (reach, stop), litter = shapes.tolist(), (prior.litter_mean, prior.litter_sd)
    if posterior.litter_theta is not None:
        litter = find_moments(np.log(posterior.litter_theta), posterior.weights)
    return Background(tuple(reach), tuple(stop), litter)


def find_moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """Return the mean and the deviation, for weights that sum to 1."""
    mean = float(weights @ values)
    return mean, max(float(np.sqrt(weights @ (values - mean) ** 2)), _LEAST_DEVIATION)


class LevelChain(NamedTuple):
    """By state: its extra risk, its chance at the top dose, and the chances one dose lower."""

    risks: Floats
    top: Floats
    step_down: Floats


def count_levels(largest_group: float) -> int:
    """Return enough levels for steps of under two deviations of the level that a group shows."""
    step = min(3.5 / np.sqrt(largest_group), 0.8)
    return int(min(np.ceil((HIGHEST - LOWEST) / step) + 1, _MOST_LEVELS))


def list_drops(prior: EffectPrior) -> list[tuple[float, float, float]]:
    """Return the weight, mean and deviation of each way in which a level changes by a dose."""
    return [
        (max(1 - prior.plateau - prior.reversal, 0), prior.drop_mean, prior.drop_sd),
        (prior.plateau, 0, prior.plateau_sd),
        (prior.reversal, 0, prior.reversal_sd),
    ]


@lru_cache(maxsize=256)
def build_chain(prior: EffectPrior, size: int) -> LevelChain:
    """Return the prior of the doses' states, on a grid of `size` levels."""
    levels, step = np.linspace(LOWEST, HIGHEST, size, retstep=True)
    # The two ends of the grid take all that lies beyond them.
    wide = np.arange(-2 * size, 3 * size)
    gather = np.eye(size)[wide.clip(0, size - 1)]

    def normal(means: Floats, deviation: float) -> Floats:
        """Return a row per mean: a normal distribution's probabilities on the grid."""
        density = np.exp(-(((LOWEST + step * wide - means[:, None]) / deviation) ** 2) / 2)
        return np.asarray(density @ gather / density.sum(axis=1, keepdims=True))

    drops = sum(weight * normal(levels - mean, sd) for weight, mean, sd in list_drops(prior))
    step_down = np.zeros((size + 1, size + 1))
    step_down[0, 0], step_down[1:, 0] = 1, prior.threshold
    step_down[1:, 1:] = (1 - prior.threshold) * drops
    top = normal(np.array([prior.size_mean]), prior.size_sd)[0]
    return LevelChain(np.append(0, expit(levels)), np.append(0, top), step_down)
