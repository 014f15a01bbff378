"""How large an effect is, and from which dose, given that there is one.

`states` are those of `Evidence`: by treated group, direction and state.
"""

from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from hclimits._utils.arrays import Floats
from hclimits.bayes.dose_response.evidence import FALL, RISE
from hclimits.bayes.dose_response.priors import HIGHEST, LOWEST
from hclimits.core.dose_counts import DoseCounts

# A dose is named as affected only when that is this probable.
_SURE = 0.8
_QUANTILES = np.array([0.5, 0.025, 0.975])
_FINE = np.linspace(LOWEST, HIGHEST, 641)
_SIGNED_RISKS = np.concatenate([-expit(_FINE[::-1]), [0, 0], expit(_FINE)])


class EffectSize(NamedTuple):
    """The extra risk at the top of the plainest series, with its 95 % interval.

    `lowest_doses` has, for each affected series, the place of its lowest affected dose among the
    treated groups. The plainest series comes first.
    """

    extra_risk: float
    lower: float
    upper: float
    lowest_doses: tuple[int, ...]


def estimate_size(counts: DoseCounts, states: Floats, least_risk: float) -> EffectSize:
    ends = list(pairwise(accumulate(map(len, counts.series), initial=0)))
    tops = states[[stop - 1 for _, stop in ends], :, 1:]
    affected = np.maximum(tops.sum(axis=(1, 2)), 1e-300)
    # Of series that are all surely affected, that with the highest level is the plainest.
    plainest = int((tops.sum(axis=1) @ np.linspace(1, 1.01, tops.shape[2])).argmax())
    median, lower, upper = find_risk_quantiles(np.insert(tops[plainest], 0, 0, axis=1))
    beyond = find_chance_beyond(states[:, FALL if median < 0 else RISE], least_risk)
    lowest = []
    for series in dict.fromkeys([plainest, *np.flatnonzero(affected > 0.5).tolist()]):
        doses = range(*ends[series])
        lowest.append(next((n for n in doses if beyond[n] > _SURE * affected[series]), doses[-1]))
    return EffectSize(median, lower, upper, tuple(lowest))


def find_risk_quantiles(states: Floats) -> list[float]:
    """Return the median and 95 % interval of one group's extra risk, negative in a fall."""
    rises, falls = _refine(states)
    chances = np.concatenate([falls[::-1], [0, 0], rises])
    below = chances.cumsum() - chances / 2
    below[len(_FINE) + 1 :] += states[:, 0].sum()
    return list(map(float, np.interp(_QUANTILES * states.sum(), below, _SIGNED_RISKS)))


def find_chance_beyond(states: Floats, risk: float) -> Floats:
    """Return the probability that the extra risk exceeds `risk`, for states on the last axis."""
    is_beyond = (0.5 + (_FINE - logit(risk)) / (_FINE[1] - _FINE[0])).clip(0, 1)
    return np.asarray(_refine(states) @ is_beyond)


def _refine(states: Floats) -> Floats:
    """Interpolate the levels' density, since a grid that serves for sums is coarse for tails."""
    coarse = states[..., 1:]
    peak = coarse.max(axis=-1, keepdims=True) + 1e-300
    density = np.exp(np.log(coarse / peak + 1e-12) @ _build_cubics(coarse.shape[-1]))
    scale = coarse.sum(axis=-1, keepdims=True) / density.sum(axis=-1, keepdims=True)
    return np.asarray(density * scale)


@cache
def _build_cubics(size: int) -> Floats:
    """Return the matrix that gives each fine level the cubic through its four nearest nodes."""
    places = np.linspace(0, size - 1, len(_FINE))
    nodes = (places.astype(int) - 1).clip(0, size - 4) + np.arange(4)[:, None]
    matrix = np.zeros((size, len(_FINE)))
    for own, node in enumerate(nodes):
        others = np.delete(nodes, own, axis=0)
        matrix[node, np.arange(len(_FINE))] = ((places - others) / (node - others)).prod(axis=0)
    return matrix
