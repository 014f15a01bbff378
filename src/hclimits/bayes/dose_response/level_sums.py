"""Summing out the doses' levels, by the forward-backward algorithm of a hidden Markov chain."""

from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits.bayes.dose_response.parameter_draws import LEAST_LOG, TINY, ParameterDraws
from hclimits.bayes.dose_response.priors import LevelChain

# The kinds of effect. The first two are its directions.
RISE, FALL, WORSENING = 0, 1, 2


class UpwardPass(NamedTuple):
    """For each dose, its own likelihood and that of all doses up to it, by state and scaled."""

    own: list[Floats]
    upto: list[Floats]
    log_ratio: Floats
    # For each dose, as from `_responder_shares`.
    responders: list[Floats]


def pass_upwards(
    tallies: Floats, by_size: Floats, draws: ParameterDraws, plain: Floats, chain: LevelChain
) -> UpwardPass:
    """Sum one series' levels out, from the lowest dose to the top."""
    own: list[Floats] = []
    upto: list[Floats] = []
    shares: list[Floats] = []
    log_scale = np.zeros(1)
    # These divide a litter's likelihood, as the ratios of its grades multiply it.
    totals = (1 + draws.responder_mates) / (1 + draws.mates)
    for dose, row in enumerate(tallies, 1):
        severity = draws.severity * draws.waning ** (len(tallies) - dose)
        shares.append(_responder_shares(draws.steps, severity))
        ratios = (shares[-1][:, None] + draws.responder_mates[:, None]) / plain[:, :, None]
        logs = _sum_mixed_logs(row[row != 0], ratios[row != 0], chain.risks)
        if len(totals) > 1:
            logs -= _sum_mixed_logs(by_size[dose - 1, 1:], totals[1:], chain.risks)
        peak = logs.max(axis=-1)
        own.append(np.exp(np.maximum(logs - peak[..., None], LEAST_LOG)))
        upto.append(own[-1] * (upto[-1] @ chain.step_down.T) if upto else own[-1])
        size = upto[-1].max(axis=-1)
        upto[-1] = np.maximum(upto[-1] / size[..., None], TINY)
        log_scale = log_scale + peak + np.log(size)
    return UpwardPass(own, upto, log_scale + np.log(upto[-1] @ chain.top), shares)


def pass_downwards(upwards: UpwardPass, weights: Floats, chain: LevelChain) -> list[Floats]:
    """Return each dose's probabilities by direction, draw and state, given those of the draws."""
    above, ones, states = chain.top, np.ones_like(chain.top), []
    for own, upto in zip(upwards.own[::-1], upwards.upto[::-1], strict=True):
        joint = above * upto
        joint *= (weights / (joint @ ones))[..., None]
        states.append(joint)
        above = (above * own) @ chain.step_down
        above = np.maximum(above / (above @ ones)[..., None], TINY)
    return states[::-1]


def convert_steps_to_shares(steps: Floats) -> Floats:
    """Return the share of each grade, along the first axis."""
    shares = np.empty((len(steps) + 1, *steps.shape[1:]))
    arriving: Floats = np.ones(1)
    for grade, step in enumerate(steps):
        shares[grade], arriving = arriving * (1 - step), arriving * step
    shares[-1] = arriving
    return np.maximum(shares, 1e-250)


def _responder_shares(steps: Floats, severity: Floats) -> Floats:
    """Return a responder's share of each grade, by grade, direction and draw."""
    own = np.zeros((len(steps), 2, steps.shape[1]))
    own[0, RISE], own[1:, RISE] = 1, steps[1:] + (1 - steps[1:]) * severity
    # In a fall it is a grade milder, so each of its steps is the background's next.
    own[:-1, FALL] = steps[1:] * (1 - severity)
    own[0, FALL] *= steps[0]
    return convert_steps_to_shares(own)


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
