"""How large an effect is, and from which dose, given that there is one.

`states` are those of `Evidence`: by treated group, direction and state.
"""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, softmax

from hclimits._utils.arrays import Floats
from hclimits.bayes.dose_response.evidence import Evidence, weigh_jointly
from hclimits.bayes.dose_response.level_sums import FALL, RISE
from hclimits.bayes.dose_response.priors import HIGHEST, LOWEST, Background
from hclimits.core.dose_counts import DoseCounts
from hclimits.core.effect_prior import EffectPrior

# A dose is named as affected only when that is this probable.
_SURE = 0.8
_BINS = 10_000
_QUANTILES = np.array([0.5, 0.025, 0.975])
# A finer grid of levels than the sums use, for quantiles.
_FINE = np.linspace(LOWEST, HIGHEST, 641)
_SIGNED_RISKS = np.concatenate([-expit(_FINE[::-1]), [0, 0], expit(_FINE)])


class EffectSize(NamedTuple):
    """The extra risk at one `dose` of the strongest series, with its 95 % interval.

    Doses are places among the treated groups. `lowest_doses` has the lowest affected one of each
    affected series, the strongest first. `shift` is as from `find_shift_quantiles`.
    """

    extra_risk: float
    lower: float
    upper: float
    lowest_doses: tuple[int, ...]
    dose: int
    shift: Sequence[float | None]


def estimate_size(counts: DoseCounts, evidence: Evidence, least_risk: float) -> EffectSize:
    """Return the size at the top dose, or at a lower one whose effect is clearly larger."""
    series_bounds = list(pairwise(accumulate(map(len, counts.series), initial=0)))
    states, tops = evidence.states, [stop - 1 for _, stop in series_bounds]
    affected = np.maximum(states[tops, :, 1:].sum(axis=(1, 2)) + evidence.worsening[tops], 1e-300)
    # Of series that are all surely affected, that with the highest level is the strongest.
    # The mean level is scaled to at most 0.01, so that it only breaks such ties.
    levels = states[..., 1:].sum(axis=1) @ np.linspace(0, 0.01, states.shape[2] - 1)
    strongest_series = int(
        (affected + [levels[start:stop].max() for start, stop in series_bounds]).argmax()
    )

    def find_risks(dose: int) -> list[float]:
        """Return the quantiles, given that the strongest series is affected."""
        given = states[dose].copy()
        given[:, 0] = max(affected[strongest_series] - given[:, 1:].sum(), 0) / 2
        return find_risk_quantiles(given)

    start, stop = series_bounds[strongest_series]
    dose, largest = stop - 1, start + int(levels[start:stop].argmax())
    median, lower, upper = find_risks(dose)
    # Among doses that are alike, the largest would be so by chance.
    if largest != dose and abs((risks := find_risks(largest))[0]) > max(-lower, upper):
        dose, (median, lower, upper) = largest, risks
    beyond = find_chance_affected(evidence, least_risk)[:, FALL if median < 0 else RISE]
    lowest = []
    for series in dict.fromkeys([strongest_series, *np.flatnonzero(affected > 0.5).tolist()]):
        doses = range(*series_bounds[series])
        last = dose if series == strongest_series else doses[-1]
        lowest.append(
            next((place for place in doses if beyond[place] > _SURE * affected[series]), last)
        )
    shift = find_shift_quantiles(evidence, dose)
    return EffectSize(median, lower, upper, tuple(lowest), dose, shift)


def find_shift_quantiles(evidence: Evidence, dose: int) -> Sequence[float | None]:
    """Return the median and 95 % interval of the change in the affected animals' mean grade."""
    shifts = evidence.shifts[dose]
    if not shifts.size:
        return [None] * len(_QUANTILES)
    order = shifts.argsort()
    weights = evidence.shift_weights[dose, order]
    below = weights.cumsum() - weights / 2
    return list(map(float, np.interp(_QUANTILES * weights.sum(), below, shifts[order])))


def find_risk_quantiles(states: Floats) -> list[float]:
    """Return the median and 95 % interval of one group's extra risk, negative in a fall."""
    rises, falls = _refine(states)
    chances = np.concatenate([falls[::-1], [0, 0], rises])
    below = chances.cumsum() - chances / 2
    # The chance of no extra risk is a jump between the two zeros of `_SIGNED_RISKS`.
    below[len(_FINE) + 1 :] += states[:, 0].sum()
    return list(map(float, np.interp(_QUANTILES * states.sum(), below, _SIGNED_RISKS)))


def find_chance_affected(evidence: Evidence, least_risk: float) -> Floats:
    """Return the probability of an effect beyond `least_risk`, by treated group and direction."""
    # The grid's cell that holds `least_risk` counts by the part of it that lies beyond.
    is_beyond = (0.5 + (_FINE - logit(least_risk)) / (_FINE[1] - _FINE[0])).clip(0, 1)
    chances: Floats = _refine(evidence.states) @ is_beyond
    chances[:, RISE] += evidence.worsened
    return chances


def find_incidence_quantiles(
    counts: DoseCounts, sources: Sequence[tuple[float, Background]], prior: EffectPrior
) -> Floats:
    """Return the median and 95 % interval of each group's true incidence, for a single series."""
    weighed = [
        (weight, *weigh_jointly(counts, source, prior)) for weight, source in sources if weight
    ]
    shares = softmax([np.log(weight) + evidence.log_favoured for weight, evidence, _ in weighed])
    chances, risks = np.zeros((len(counts.groups), _BINS + 1)), expit(_FINE)

    def tally(incidences: Floats, weights: Floats) -> Floats:
        """Return the weights summed into a histogram of incidences from 0 to 1."""
        bins = np.rint(_BINS * incidences).astype(int)
        return np.asarray(np.bincount(bins.ravel(), weights.ravel(), _BINS + 1), dtype=float)

    for share, (_, _, joint) in zip(shares, weighed, strict=True):
        background, weights = joint.incidence, joint.weights.sum(axis=0)
        chances[0] += share * tally(background, weights)
        for dose, states in enumerate(joint.states):
            changed, responders = _refine(states), 1 - joint.responders[dose][0]
            incidences = (1 - risks) * background[:, None] + risks * responders[..., None]
            unchanged = np.maximum(weights - changed.sum(axis=(0, 2)), 0)
            chances[dose + 1] += share * (tally(incidences, changed) + tally(background, unchanged))
    below = chances.cumsum(axis=1)
    return np.array([row.searchsorted(_QUANTILES * row[-1]) / _BINS for row in below])


def _refine(states: Floats) -> Floats:
    """Return the levels' probabilities on the fine grid, by cubic interpolation of their logs.

    A grid that serves for sums is too coarse for tails.
    """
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
    for place, node in enumerate(nodes):
        others = np.delete(nodes, place, axis=0)
        # Lagrange's weight of this node.
        matrix[node, np.arange(len(_FINE))] = ((places - others) / (node - others)).prod(axis=0)
    return matrix
