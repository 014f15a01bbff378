"""The model of how treatment shifts a measurement, integrated on grids.

Shifts are in units of the deviation between animals. Down a series of doses they form a Markov
chain, so one pass sums over all shapes of response, for each level and deviation on the grid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, stdtrit

from hclimits._utils.arrays import Floats
from hclimits.bayes.measurement.group_summaries import GroupSummaries

PRIOR_PROBABILITY = 0.04
# That of an effect in the same direction, given one in the other sex.
_SHARED_PROBABILITY = 0.5
_MEDIAN_SHIFT, _LOG_DEVIATION = 2.2, 0.8
# With each step down an effect ends; or else it stays, is drawn afresh, or shrinks by a Beta.
ENDS, _STAYS, _AFRESH, _SHRINKING = 0.25, 0.1, 0.01, (1.5, 1.5)
# The chance that the highest affected dose is not the top one.
BELOW_TOP = 0.04
# A treated group spreads this many times more, with this chance. It is the same with an effect
# and without, so that spread alone is no evidence of a shift.
WIDER, WIDER_CHANCE = 3.0, 0.1
# Each shift on the grid stands for a normal about it, of this relative deviation.
_RATIO, BLUR = 1.4, 0.17
_MAGNITUDES = 0.3 * _RATIO ** np.arange(21)
SHIFTS = np.concatenate([-_MAGNITUDES, _MAGNITUDES])
# The control's true mean, in standard errors from its observed one.
_LEVELS = np.linspace(-3.85, 3.85, 15)
_MOST_DEVIATIONS = 24


def _build_chain() -> tuple[Floats, Floats]:
    """Return the prior of the highest affected dose's shift, and the matrix of a step down."""
    first = np.exp(-((np.log(_MAGNITUDES / _MEDIAN_SHIFT) / _LOG_DEVIATION) ** 2) / 2)
    first = np.tile(first, 2) / (2 * first.sum())
    edges = np.minimum(_MAGNITUDES * np.sqrt(_RATIO) / _MAGNITUDES[:, None], 1)
    shrunk = np.diff(betainc(*_SHRINKING, edges), prepend=0)
    onward = (1 - _STAYS - _AFRESH) * shrunk + _STAYS * np.eye(len(shrunk))
    return first, np.kron(np.eye(2), onward) + _AFRESH * first


FIRST_SHIFT, STEP_DOWN = _build_chain()


class ShiftEvidence(NamedTuple):
    """The Bayes factor for an effect, and where it lies given that there is one.

    `lowest` has, for each series and dose, the probability that it is the lowest affected.
    """

    bayes_factor: float
    lowest: list[Floats]


def weigh_shifts(groups: GroupSummaries, series: Sequence[Sequence[int]]) -> ShiftEvidence:
    """Return the evidence. Each series lists the positions of its groups, from the lowest dose."""
    deviations, weights = _place_deviations(groups)
    unaffected, affected = _compute_likelihoods(groups, deviations)
    weights = np.outer(weights, np.exp(-(_LEVELS**2) / 2)).ravel()
    chains = [[group - 1 for group in doses] for doses in series]
    nulls = np.array([unaffected[chain].prod(axis=0) for chain in chains])
    endings = [_descend(unaffected[chain], affected[chain]) for chain in chains]
    # Every set of affected series, apart from the empty one, is as likely as any other.
    either = nulls + [ending.sum(axis=0) for ending in endings]
    lowest, effect = [], 0.0
    for n, ending in enumerate(endings):
        later = weights * either[n + 1 :].prod(axis=0)
        lowest.append(ending @ (later * either[:n].prod(axis=0)))
        effect += ending.sum(axis=0) @ (later * nulls[:n].prod(axis=0))
    effect = max(effect, 1e-280)
    null = max(nulls.prod(axis=0) @ weights * (2 ** len(series) - 1), effect * 1e-12)
    return ShiftEvidence(float(effect / null), [doses / effect for doses in lowest])


def compute_probability(bayes_factor: float, other_sex: float = 1, agrees: bool = True) -> float:
    """Return the probability of an effect, given also the other sex's Bayes factor."""
    both = PRIOR_PROBABILITY * _SHARED_PROBABILITY
    alone = PRIOR_PROBABILITY - both
    neither = 1 - both - 2 * alone
    support = other_sex if agrees else min(other_sex, 1)
    effect = bayes_factor * (alone + both * support)
    return effect / (effect + neither + alone * support)


def estimate_difference(groups: GroupSummaries, group: int) -> Floats:
    """Return a group's difference from the control, then the ends of its 95 % interval.

    The prior on the difference is flat. A group that spreads more than the rest widens it.
    """
    variance, freedom = groups.pooled
    size = groups.sizes[group]
    spread = max(variance, groups.squares[group] / max(size - 1, 1))
    of_control, of_group = variance / groups.sizes[0], spread / size
    extra = (spread - variance) / size
    total = of_control + of_group
    freedom = total**2 / ((total - extra) ** 2 / freedom + extra**2 / max(size - 1, 1))
    reach = stdtrit(freedom, 0.975) * np.sqrt(total)
    return np.asarray(groups.means[group] - groups.means[0] + reach * np.array([0, -1, 1]))


def _place_deviations(groups: GroupSummaries) -> tuple[Floats, Floats]:
    """Return a grid of deviations, and their weights given the control and the history."""
    variance, freedom = groups.pooled
    error = 1 / np.sqrt(2 * freedom)
    least, most = -np.log(WIDER) / 2 - 2.5 * error, 0.2 + 4 * error
    count = min(int((most - least) / (1.4 * error)) + 2, _MOST_DEVIATIONS)
    deviations = np.sqrt(variance) * np.exp(np.linspace(least, most, count))
    squares = groups.squares[0] + groups.lent.variance * groups.lent.freedom
    logs = -(groups.sizes[0] - 1 + groups.lent.freedom) * np.log(deviations)
    logs -= squares / deviations**2 / 2
    return deviations, np.exp(logs - logs.max())


def _compute_likelihoods(groups: GroupSummaries, deviations: Floats) -> tuple[Floats, Floats]:
    """Return the treated groups' likelihoods by point of the grid: unshifted, and by shift."""
    # The axes are the spread, the group, the deviation, the level and the shift.
    sizes, means, squares = (column[1:, None, None, None] for column in groups[:3])
    spreads = np.array([1, WIDER])[:, None, None, None, None]
    deviations = deviations[:, None, None]
    shifts = np.append(0, SHIFTS)
    variances = spreads**2 / sizes + (BLUR * shifts) ** 2
    within = -sizes * np.log(deviations) - (sizes - 1) * np.log(spreads)
    within = within - squares / (spreads * deviations) ** 2 / 2
    within -= within.max(axis=(0, 2), keepdims=True)
    factors = np.log(np.where(spreads > 1, WIDER_CHANCE, 1 - WIDER_CHANCE) / np.sqrt(variances))
    scores = (means - groups.means[0]) / deviations - _LEVELS[:, None] / np.sqrt(groups.sizes[0])
    logs = (scores - shifts) ** 2 * (-0.5 / variances)
    logs += within + factors
    # Arithmetic near underflow is slow.
    np.maximum(logs, -150, out=logs)
    likelihoods = np.exp(logs, out=logs).sum(axis=0).reshape(len(sizes), -1, len(shifts))
    return likelihoods[..., 0], likelihoods[..., 1:]


def _descend(unaffected: Floats, affected: Floats) -> Floats:
    """Return the likelihood that each dose is the lowest affected, by point of the grid."""
    top = len(affected) - 1
    starts = [*[BELOW_TOP / max(top, 1)] * top, 1 - BELOW_TOP if top else 1]
    endings = np.empty_like(unaffected)
    reached = np.zeros_like(affected[0])
    for dose in range(top, -1, -1):
        begun = np.outer(starts[dose] * unaffected[dose + 1 :].prod(axis=0), FIRST_SHIFT)
        reached = (begun + (1 - ENDS) * reached @ STEP_DOWN) * affected[dose]
        endings[dose] = reached.sum(axis=1) * (ENDS if dose else 1) * unaffected[:dose].prod(axis=0)
    return endings
