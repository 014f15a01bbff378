"""Summing out the doses' levels, by the forward-backward algorithm of a hidden Markov chain.

A dose's hidden state is either no extra risk, or one level: a logit of the extra risk on a grid.
The prior runs from the top dose down: `chain.top` is the top dose's, and `chain.step_down` has a
row for a dose's state and a column for the next lower dose's. So the upward pass carries only
likelihoods, and meets the prior at the top. A draw is one value of all the other parameters.
"""

from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits.bayes.dose_response.parameter_draws import LEAST_LOG, TINY, ParameterDraws
from hclimits.bayes.dose_response.priors import LevelChain

# The kinds of effect. The first two are its directions.
RISE, FALL, WORSENING = 0, 1, 2


class UpwardPass(NamedTuple):
    """One series' forward pass. Each list has an array per dose, by direction, draw and state.

    `likelihoods` are of that dose's counts, and `forward` of all counts up to it, given its state;
    both are scaled. `log_ratio` is the log of the series' likelihood with an effect over that
    without, by direction and draw.
    """

    likelihoods: list[Floats]
    forward: list[Floats]
    log_ratio: Floats
    # For each dose, as from `_responder_shares`.
    responders: list[Floats]


def pass_upwards(
    tallies: Floats, by_size: Floats, draws: ParameterDraws, null_shares: Floats, chain: LevelChain
) -> UpwardPass:
    """Sum one series' levels out, from the lowest dose to the top.

    `tallies` and `by_size` are this series' rows of `tally_litters`. An animal's chance is taken
    relative to `null_shares`, its chance without an effect.
    """
    likelihoods: list[Floats] = []
    forward: list[Floats] = []
    shares: list[Floats] = []
    log_scale = np.zeros(1)
    # These divide a litter's likelihood, as the ratios of its grades multiply it.
    size_ratios = (1 + draws.responder_mates) / (1 + draws.mates)
    for dose, dose_tallies in enumerate(tallies, 1):
        # A responder's extra chance of a worse grade shrinks with each dose below the top.
        severity = draws.severity * draws.waning ** (len(tallies) - dose)
        shares.append(_responder_shares(draws.steps, severity))
        ratios = (shares[-1][:, None] + draws.responder_mates[:, None]) / null_shares[:, :, None]
        logs = _sum_mixed_logs(
            dose_tallies[dose_tallies != 0], ratios[dose_tallies != 0], chain.risks
        )
        if len(size_ratios) > 1:
            logs -= _sum_mixed_logs(by_size[dose - 1, 1:], size_ratios[1:], chain.risks)
        # Each dose is scaled to a largest value of 1 against underflow; `log_scale` undoes that.
        peak = logs.max(axis=-1)
        likelihoods.append(np.exp(np.maximum(logs - peak[..., None], LEAST_LOG)))
        forward.append(
            likelihoods[-1] * (forward[-1] @ chain.step_down.T) if forward else likelihoods[-1]
        )
        scale = forward[-1].max(axis=-1)
        forward[-1] = np.maximum(forward[-1] / scale[..., None], TINY)
        log_scale = log_scale + peak + np.log(scale)
    return UpwardPass(likelihoods, forward, log_scale + np.log(forward[-1] @ chain.top), shares)


def pass_downwards(upwards: UpwardPass, weights: Floats, chain: LevelChain) -> list[Floats]:
    """Return each dose's probabilities by direction, draw and state, given those of the draws."""
    backward, ones, states = chain.top, np.ones_like(chain.top), []
    for likelihood, forward in zip(upwards.likelihoods[::-1], upwards.forward[::-1], strict=True):
        joint = backward * forward
        # A product with ones sums over the states, and is quicker than `sum`.
        joint *= (weights / (joint @ ones))[..., None]
        states.append(joint)
        backward = (backward * likelihood) @ chain.step_down
        backward = np.maximum(backward / (backward @ ones)[..., None], TINY)
    return states[::-1]


def convert_steps_to_shares(steps: Floats) -> Floats:
    """Return each grade's share along the first axis: the animals that reach it and stop there."""
    shares = np.empty((len(steps) + 1, *steps.shape[1:]))
    arriving: Floats = np.ones(1)
    for grade, step in enumerate(steps):
        shares[grade], arriving = arriving * (1 - step), arriving * step
    shares[-1] = arriving
    return np.maximum(shares, 1e-250)


def _responder_shares(steps: Floats, severity: Floats) -> Floats:
    """Return a responder's share of each grade, by grade, direction and draw."""
    responder_steps = np.zeros((len(steps), 2, steps.shape[1]))
    # In a rise it has the lesion, and a second chance, `severity`, at each further step.
    responder_steps[0, RISE], responder_steps[1:, RISE] = 1, steps[1:] + (1 - steps[1:]) * severity
    # In a fall it is a grade milder, so each of its steps is the background's next.
    responder_steps[:-1, FALL] = steps[1:] * (1 - severity)
    # To keep the lesion at all, it must have had it and reached the second grade.
    responder_steps[0, FALL] *= steps[0]
    return convert_steps_to_shares(responder_steps)


def _sum_mixed_logs(counts: Floats, ratios: Floats, risks: Floats) -> Floats:
    """Return the sum of count * log(1 - risk + risk * ratio), with the risks on a last axis."""
    # This takes most of the time. A matrix product and work in place make no further arrays.
    pairs = np.stack([np.ones_like(ratios), ratios], axis=-1).reshape(len(counts), -1, 2)
    mixing, total = np.array([1 - risks, risks]), np.zeros((pairs.shape[1], len(risks)))
    term = np.empty_like(total)
    for count, pair in zip(counts, pairs, strict=True):
        np.log(np.matmul(pair, mixing, out=term), out=term)
        term *= count
        total += term
    return total.reshape(*ratios.shape[1:], -1)
