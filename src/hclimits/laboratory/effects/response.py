"""What an effect does to an animal's grade, and how it wanes with each step down in dose.

An effect's level is the logit of the share of animals that respond. Levels lie on a grid, so
that the doses form a hidden Markov chain which can be summed exactly.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hclimits._utils.arrays import Floats

UP, DOWN = 0, 1
# The mean level at the top dose: the usual prior, then those for weaker and stronger effects.
TOP_MEANS, TOP_SD = (0.0, -1.5, 1.5), 2.0
# The fall in level for a step down in dose is a mixture of normals: weight, mean and deviation.
# The last part lets a lower dose show more, as when a worse lesion or death hides the finding.
DROPS = ((0.35, 1.2, 1.0), (0.6, 4.0, 2.0), (0.05, 0.0, 4.0))
# The logit that an induced lesion passes the first grade is one of these, plus half the level.
SEVERITIES = ((-4.0, 0.25), (-2.0, 0.25), (0.0, 0.2), (2.0, 0.17), (4.5, 0.1), (7.5, 0.03))
GRADE_GAP, SEVERITY_SLOPE = 3.5, 0.5
# A lesion that is lessened loses one grade, and then each further one with one of these chances.
FURTHER_LOSSES = ((0.3, 0.5), (0.9, 0.5))
_LOWEST, _HIGHEST = -8.0, 6.0


class LevelGrid(NamedTuple):
    """`top` has a row per prior; `step_down` is the chance of each level given the dose above."""

    levels: Floats
    top: Floats
    step_down: Floats


class Response(NamedTuple):
    """`moves` is by grade shown, background grade, kind and level; `weights` are the kinds'."""

    moves: Floats
    weights: Floats


def grid_size(largest_group: int) -> int:
    """Enough levels for steps of under two deviations of the level that a group shows."""
    step = min(3.5 / np.sqrt(largest_group), 1.0)
    return int(min(np.ceil((_HIGHEST - _LOWEST) / step), 200)) + 1


@cache
def level_grid(size: int) -> LevelGrid:
    levels, step = np.linspace(_LOWEST, _HIGHEST, size, retstep=True)
    # The two ends of the grid take all that lies beyond them.
    wide = np.arange(-2 * size, 3 * size)
    gather = np.eye(size)[wide.clip(0, size - 1)]

    def normal(means: Floats, deviation: float) -> Floats:
        density = np.exp(-(((_LOWEST + step * wide - means[:, None]) / deviation) ** 2) / 2)
        return np.asarray(density @ gather / density.sum(axis=1, keepdims=True))

    step_down = sum(weight * normal(levels - mean, sd) for weight, mean, sd in DROPS)
    return LevelGrid(levels, normal(np.array(TOP_MEANS), TOP_SD), np.asarray(step_down))


@cache
def response(direction: int, grades: int, size: int) -> Response:
    kinds, weights = np.array(SEVERITIES if direction == UP else FURTHER_LOSSES).T
    if grades == 2:
        kinds, weights = kinds[:1], np.ones(1)
    levels, kinds = level_grid(size).levels, kinds[:, None]
    step = np.arange(grades - 1)[:, None, None]
    if direction == UP:
        further = expit(kinds + SEVERITY_SLOPE * levels - GRADE_GAP * (step - 1))
        further[0] = 1
    else:
        further = kinds**step
    # By amount: the chance of inducing that grade or worse, or of losing that many or more.
    at_least = np.concatenate([np.ones((1, len(kinds), size)), expit(levels) * further])
    exactly = -np.diff(at_least, axis=0, append=0)
    moves = np.zeros((grades, grades, len(kinds), size))
    for own, amount in np.ndindex(grades, grades):
        moves[max(own, amount) if direction == UP else max(own - amount, 0), own] += exactly[amount]
    return Response(moves, weights)
