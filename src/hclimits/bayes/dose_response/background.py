"""The prior for a lesion's background in a study: the history's, or a vague one.

Grades run from unaffected upwards. A step is the chance of reaching a grade from the one below,
and each step has its own Beta distribution. The first step is the incidence.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.effect_prior import EffectPrior
from hclimits.core.priors import Graded
from hclimits.stats.grades import shifted_shares

_LEAST_SHAPE, _MOST_CONCENTRATION = 0.02, 1e4
_SHIFT_NODES, _SHIFT_WEIGHTS = hermegauss(7)


class Background(NamedTuple):
    """Each step's Beta shapes: for reaching the next grade, and for stopping below it."""

    reach: tuple[float, ...]
    stop: tuple[float, ...]


def vague_background(prior: EffectPrior, grades: int) -> Background:
    return Background(*zip(prior.incidence, *[prior.grades] * (grades - 2), strict=True))


def history_background(
    posterior: WeightedDraws, prior: EffectPrior, worst_first: bool = False
) -> Background:
    """Return the Betas with the mean and variance of a new study's steps in the graded model."""
    shares = shifted_shares(posterior.pi[:, None], _SHIFT_NODES[:, None] * posterior.shift_sd)
    at_least = (shares if worst_first else shares[::-1]).cumsum(axis=0)[::-1]
    arrivals, steps = at_least[:-1], at_least[1:] / at_least[:-1]
    # About its shifted proportions a study is Dirichlet, so each of its steps is a Beta.
    squares = steps * (steps * arrivals + posterior.theta) / (arrivals + posterior.theta)
    # The limits' prior expects a finding to occur. Of all that an organ could have, most never do.
    weights = (
        posterior.weights * np.maximum(steps[0, len(_SHIFT_NODES) // 2], 1e-8) ** -prior.rarity
    )
    # Each draw is weighted by the share of animals that come to the step.
    total, first, second = (
        _SHIFT_WEIGHTS @ (arrivals * each) @ weights for each in (1, steps, squares)
    )
    mean = first / total
    variance = np.maximum(second / total - mean**2, 1e-100)
    concentration = np.minimum(mean * (1 - mean) / variance - 1, _MOST_CONCENTRATION)
    shapes = np.maximum([mean * concentration, (1 - mean) * concentration], _LEAST_SHAPE)
    # Steps that the history says little about should be the vague ones, not all-or-nothing.
    shapes[:, 1:] += np.maximum(np.subtract(prior.grades, Graded().stick), 0)[:, None]
    return Background(*map(tuple, shapes.tolist()))
