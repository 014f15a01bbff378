"""An effect's level at each dose, on a grid, so that the doses form a hidden Markov chain.

A level is the logit of the extra risk. The chain's first state stands for no effect at that dose.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hclimits._utils.arrays import Floats
from hclimits.core.effect_prior import EffectPrior

LOWEST, HIGHEST = -9.0, 7.0
_MOST_LEVELS = 321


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
    levels, step = np.linspace(LOWEST, HIGHEST, size, retstep=True)
    # The two ends of the grid take all that lies beyond them.
    wide = np.arange(-2 * size, 3 * size)
    gather = np.eye(size)[wide.clip(0, size - 1)]

    def normal(means: Floats, deviation: float) -> Floats:
        density = np.exp(-(((LOWEST + step * wide - means[:, None]) / deviation) ** 2) / 2)
        return np.asarray(density @ gather / density.sum(axis=1, keepdims=True))

    drops = sum(weight * normal(levels - mean, sd) for weight, mean, sd in list_drops(prior))
    step_down = np.zeros((size + 1, size + 1))
    step_down[0, 0], step_down[1:, 0] = 1, prior.threshold
    step_down[1:, 1:] = (1 - prior.threshold) * drops
    top = normal(np.array([prior.size_mean]), prior.size_sd)[0]
    return LevelChain(np.append(0, expit(levels)), np.append(0, top), step_down)
