"""An endpoint's evidence under each source of background, and what follows from it."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit

from hclimits._utils.arrays import Floats
from hclimits.laboratory.effects.background import Background, vague_background
from hclimits.laboratory.effects.design import Design
from hclimits.laboratory.effects.effect import Direction
from hclimits.laboratory.effects.evidence import Evidence, weigh_evidence
from hclimits.laboratory.effects.response import UP, level_grid

_QUANTILES = (0.5, 0.025, 0.975)
_FINE_LEVELS = 281


class EffectSize(NamedTuple):
    """Given an effect. `firsts` has the place among the treated of each affected series' lowest
    affected dose, the plainest series first."""

    direction: Direction
    firsts: list[int]
    extra_risk: float
    lower: float
    upper: float


def weigh_sources(design: Design, history: Background | None) -> list[Evidence]:
    """The evidence with the history's background, with a vague one, and with none."""
    vague, induced = _weigh_without_history(design)
    return [vague if history is None else weigh_evidence(design, history), vague, induced]


@lru_cache(maxsize=4096)
def _weigh_without_history(design: Design) -> tuple[Evidence, Evidence]:
    vague = vague_background(len(design.control))
    return weigh_evidence(design, vague), weigh_evidence(design, None)


def estimate_size(design: Design, sources: Sequence[Evidence], posterior: Floats) -> EffectSize:
    """`posterior` is the probability of an effect, by source and direction."""
    way = UP if design.is_empty else int(posterior.sum(axis=0).argmax())
    weights = posterior[:, way] + 1e-300
    weights /= weights.sum()
    levels = np.tensordot(weights, [each.levels[way] for each in sources], 1)
    changed = weights @ [each.changed[way] for each in sources]
    series = int(levels.sum(axis=1).argmax())
    starts = np.cumsum([0, *map(len, design.series)]).tolist()
    first = [
        starts[n] + int(np.argmax(own > own.max() / 2))
        for n in dict.fromkeys([series, *range(len(design.series))])
        if (own := changed[starts[n] : starts[n + 1]]).max() > 0.5 or n == series
    ]
    median, lower, upper = _share_quantiles(levels[series])
    if way == UP:
        return EffectSize("up", first, median, lower, upper)
    return EffectSize("down", first, -median, -upper, -lower)


def _share_quantiles(chances: Floats) -> list[float]:
    """The grid is fine enough for sums but not for quantiles, so the density is interpolated."""
    levels, spline = _interpolation(len(chances))
    density = np.exp(spline @ np.log(chances / chances.max() + 1e-12))
    below = (density.cumsum() - density / 2) / density.sum()
    return list(map(float, expit(np.interp(_QUANTILES, below, levels))))


@cache
def _interpolation(size: int) -> tuple[Floats, Floats]:
    coarse = level_grid(size).levels
    fine = np.linspace(coarse[0], coarse[-1], _FINE_LEVELS)
    return fine, CubicSpline(coarse, np.eye(size))(fine)
