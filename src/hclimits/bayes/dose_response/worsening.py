"""An effect that only worsens grades, and the change in mean grade under any kind of effect."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits.bayes.dose_response.level_sums import UpwardPass, convert_steps_to_shares
from hclimits.bayes.dose_response.parameter_draws import LEAST_LOG, ParameterDraws
from hclimits.bayes.dose_response.priors import LevelChain

# Evenly spaced quantiles, which pick equally weighted draws of the change in mean grade.
_SHIFT_POINTS = (np.arange(400) + 0.5) / 400


class Worsening(NamedTuple):
    """By dose and draw: the chance that it is reached, and its shift in grades if so."""

    reached: Floats
    shifts: Floats
    log_ratio: Floats


def weigh_worsening(
    tallies: Floats, draws: ParameterDraws, null_shares: Floats, threshold: float
) -> Worsening:
    """Sum out the lowest dose of an effect that gives every affected animal the extra severity."""
    below_top = np.arange(len(tallies))[::-1, None]
    worse_steps = draws.steps[1:, None]
    worse_steps = (
        worse_steps + (1 - worse_steps) * draws.severity[:, None] * draws.waning**below_top
    )
    # The incidence is the background's, so the unaffected say nothing.
    shares = draws.steps[0] * convert_steps_to_shares(worse_steps)[:, :, None] + draws.mates
    # The axes are dose (d), grade (g), earlier littermates (j) and draw (n).
    logs = np.einsum("dgj,gdjn->dn", tallies[:, 1:], np.log(shares / null_shares[1:, None]))
    # The likelihood if each dose is the lowest affected, times the geometric prior of that.
    log_lowest = logs[::-1].cumsum(axis=0)[::-1] + below_top * np.log1p(-threshold)
    log_lowest[1:] += np.log(threshold)
    peak = log_lowest.max(axis=0)
    reached = np.exp(np.maximum(log_lowest - peak, LEAST_LOG)).cumsum(axis=0)
    # The mean grade above the mildest is the sum of the chances of reaching each further grade.
    shifts = worse_steps.cumprod(axis=0).sum(axis=0) - draws.steps[1:].cumprod(axis=0).sum(axis=0)
    return Worsening(reached / reached[-1], shifts, peak + np.log(reached[-1]))


def describe_grades(
    upwards: UpwardPass,
    joints: Sequence[Floats],
    worsening: Worsening,
    weights: Floats,
    draws: ParameterDraws,
    chain: LevelChain,
    least_shift: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return one series' `worsening`, `worsened`, `shifts` and `shift_weights` for `Evidence`.

    `weights` are the posterior probabilities, by draw, that the effect is a worsening.
    """
    background_grade = draws.steps[1:].cumprod(axis=0).sum(axis=0)
    reached, shifts = weights * worsening.reached, []
    for dose, (joint, responders) in enumerate(zip(joints, upwards.responders, strict=True)):
        # Even points pick from all rises and falls, then the worsenings, and last no change.
        chances = np.append(joint, reached[dose]).cumsum()
        total = chances[-1] + (weights - reached[dose]).sum()
        picks = chances.searchsorted(total * _SHIFT_POINTS)
        direction, draw, state = np.unravel_index(picks[picks < joint.size], joint.shape)
        added = chain.risks[state] * responders[1:, direction, draw]
        affected = added.sum(axis=0) + (1 - chain.risks[state]) * draws.steps[0, draw]
        responder_shifts = ((np.arange(len(added))[:, None] - background_grade[draw]) * added).sum(
            axis=0
        ) / affected
        worsened = np.append(worsening.shifts[dose], 0)[picks[len(responder_shifts) :] - joint.size]
        shifts.append(np.append(responder_shifts, worsened))
    return (
        np.full(len(joints), weights.sum()),
        (reached * (worsening.shifts > least_shift)).sum(axis=1),
        np.array(shifts),
        np.full(np.shape(shifts), total / len(_SHIFT_POINTS)),
    )
