"""How probable one endpoint's counts are with an effect and without, and the effect's size.

This is the posterior of `stan/dose_response.stan` in a millisecond. The levels are summed on a
grid, and the other parameters by importance sampling from fixed points, so no seed enters.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, betaln, expit, logit, ndtr, ndtri

from hclimits._utils.arrays import Floats
from hclimits.bayes.dose_response.priors import (
    Background,
    LevelChain,
    build_chain,
    count_levels,
    find_moments,
)
from hclimits.bayes.reweighting import LARGE_GROUP
from hclimits.core.dose_counts import DoseCounts, GradeCounts
from hclimits.core.effect_prior import EffectPrior
from hclimits.stats.importance import low_discrepancy_points
from hclimits.stats.multilevel import LOG_THETAS, weigh_litter_thetas

# The kinds of effect. The first two are its directions.
RISE, FALL, WORSENING = 0, 1, 2
_FEWEST_DRAWS, MOST_DRAWS, _DRAWS_PER_STEP = 64, 1024, 12
_DISMISSED = 0.5
_SCORES = np.linspace(-3.3, 3.3, 12)
# Numbers near the smallest float are slow to compute, and add nothing.
_TINY, _LEAST_LOG = 1e-60, -150.0
# Responders add to the litters' theta this times the squared excess of a normal score over a bound.
LITTER_RISE_SCALE = 5.0
_SHIFT_POINTS = (np.arange(400) + 0.5) / 400


class Evidence(NamedTuple):
    """Log marginal likelihoods, without the multinomial coefficients, and the posterior.

    Attributes
    ----------
    log_null, log_effect
        Of the counts without an effect, and with one.
    log_favoured
        As `log_effect`, with each background weighted by how far it raises the odds of an effect.
    states
        Given an effect: the probability of each direction and state, by treated group.
        An effect that only worsens grades has no extra risk, so it is in a rise's first state.
    worsening, worsened
        Given an effect, by treated group: the probability that its series has that kind, and
        that it also raises this group's mean grade by more than the prior's `least_risk`.
    shifts, shift_weights
        By treated group, draws of the change in the affected animals' mean grade, given that its
        series is affected. There are none without grades.
    """

    log_null: float
    log_effect: float
    log_favoured: float
    states: Floats
    worsening: Floats
    worsened: Floats
    shifts: Floats
    shift_weights: Floats


class Joint(NamedTuple):
    """One series' posterior, given that it is affected. `weights` are by kind and draw.

    For each dose, `states` are by direction, draw and state, and `responders` has a responder's
    shares by grade, direction and draw.
    """

    incidence: Floats
    weights: Floats
    states: list[Floats]
    responders: list[Floats]


class _Draws(NamedTuple):
    """A column per draw. `steps` are the background's, and `severity` the responders' extra."""

    steps: Floats
    severity: Floats
    waning: Floats
    log_weights: Floats
    # What each earlier littermate of a grade adds to that grade's share: j times their theta.
    mates: Floats
    # The same if all animals respond. At a dose, the two are mixed by the extra risk.
    responder_mates: Floats


def drop_unseen_grades(counts: DoseCounts) -> Floats:
    """Return the counts by group, with the grades above the worst one seen as a single grade."""
    table = np.array(counts.groups, dtype=float)
    return table[:, : np.flatnonzero(table.any(axis=0))[-1] + 2]


def tally_litters(counts: DoseCounts) -> tuple[Floats, Floats]:
    """Return the litters with more than j animals: by group, grade and j, and by group and j.

    A Dirichlet-multinomial litter is a product with a factor for each of these. Without litters
    there is only j = 0, which has the counts.
    """
    table = drop_unseen_grades(counts)
    if not counts.litters:
        return table[..., None], np.zeros((len(table), 1))
    groups = [np.array(own)[:, : table.shape[1]] for own in counts.litters]
    sizes = [litters.sum(axis=1) for litters in groups]
    more = np.arange(max(map(max, sizes)))
    tallies = [(own[..., None] > more).sum(axis=0) for own in groups]
    by_size = [(group[:, None] > more).sum(axis=0) for group in sizes]
    return np.array(tallies, dtype=float), np.array(by_size, dtype=float)


def count_steps(table: Floats) -> Floats:
    """Return the animals that reach each grade and those that stop below it, by row and step."""
    beyond = table.sum(axis=1, keepdims=True) - table.cumsum(axis=1)
    return np.stack([beyond[:, :-1].clip(0), table[:, :-1]])


@lru_cache(maxsize=4096)
def weigh_evidence(
    counts: DoseCounts, background: Background, prior: EffectPrior, most_draws: int = MOST_DRAWS
) -> Evidence:
    """Return the evidence under one background. Each set of series is as likely to be affected."""
    return weigh_jointly(counts, background, prior, most_draws)[0]


def weigh_jointly(
    counts: DoseCounts, background: Background, prior: EffectPrior, most_draws: int = MOST_DRAWS
) -> tuple[Evidence, Joint]:
    """Return the evidence, and the first series' posterior by draw, which is too large to keep."""
    tallies, by_size = tally_litters(counts)
    tallies[:, 0, 0] -= counts.lost or 0
    table = tallies.sum(axis=2)
    rows = [range(*ends) for ends in pairwise(np.cumsum([1, *map(len, counts.series)]))]
    draws = _draw_parameters(
        counts, table, [own[-1] for own in rows], background, prior, most_draws
    )
    chain = build_chain(prior, count_levels(table.sum(axis=1).max()))
    plain = _shares_of(draws.steps)[:, None] + draws.mates
    log_null = draws.log_weights + np.tensordot(tallies.sum(axis=0), np.log(plain))
    log_null -= by_size.sum(axis=0) @ np.log1p(draws.mates)
    passes = [_pass_upwards(tallies[own], by_size[own], draws, plain, chain) for own in rows]
    # These are by series, kind and draw, and relative to the likelihood without an effect.
    log_ratios = np.array([each.log_ratio for each in passes])
    falls = prior.falls * draws.steps[0]
    kinds = [1 - falls, falls]
    if is_graded := len(draws.steps) > 1:
        worse = [_weigh_worsening(tallies[own], draws, plain, prior.threshold) for own in rows]
        log_ratios = np.concatenate([log_ratios, [[own.log_ratio] for own in worse]], axis=1)
        share = prior.worsening * draws.steps[0]
        kinds = [(1 - falls) * (1 - share), falls, (1 - falls) * share]
    log_either = np.logaddexp(log_ratios, 0)
    log_start = log_null + np.log(np.maximum(kinds, _TINY))
    log_start -= np.log(2.0 ** len(rows) - 1)
    # Each set is counted at its first affected series, so that nothing is subtracted.
    log_later = log_either[::-1].cumsum(axis=0)[::-1] - log_either
    log_effect = log_start + np.logaddexp.reduce(log_ratios + log_later, axis=0)
    log_favour = np.log1p(prior.common_lesions * np.sqrt(draws.steps[0]))
    log_favoured = _log_sum(log_effect + log_favour)
    log_affected = log_start + log_favour + log_ratios + log_either.sum(axis=0) - log_either
    spared = np.exp(log_effect + log_favour - log_favoured).sum(axis=1)
    weights = np.exp(np.maximum(log_affected - log_favoured, _LEAST_LOG))
    joints = [
        _pass_downwards(upwards, series[:WORSENING], chain)
        for upwards, series in zip(passes, weights, strict=True)
    ]
    states = np.array([np.ones(joint.shape[1]) @ joint for series in joints for joint in series])
    spared[RISE] += spared[WORSENING:].sum()
    states[..., 0] = np.maximum(spared[:WORSENING] - states[..., 1:].sum(axis=-1), 0)
    if is_graded:
        by_series = zip(passes, joints, worse, weights[:, WORSENING], strict=True)
        parts = [_describe_grades(*series, draws, chain, prior.least_risk) for series in by_series]
        grades = [np.concatenate(part) for part in zip(*parts, strict=True)]
    else:
        grades = [*np.zeros((2, len(states))), *np.zeros((2, len(states), 0))]
    evidence = Evidence(_log_sum(log_null), _log_sum(log_effect), log_favoured, states, *grades)
    return evidence, Joint(draws.steps[0], weights[0], joints[0], passes[0].responders)


def weigh_absence(counts: DoseCounts, background: Background) -> float:
    """Return the log probability that no animal of these groups is affected, without an effect."""
    at_risk = sum(map(sum, counts.groups)) - sum(counts.lost)
    if counts.litters:
        # After j unaffected littermates, a foetus has about 1 / (1 + j theta) of the chance.
        by_size = tally_litters(counts)[1].sum(axis=0)
        at_risk = by_size @ (1 / (1 + np.arange(len(by_size)) * np.exp(background.litter[0])))
    reach, stop = background.reach[0], background.stop[0]
    return float(betaln(reach, stop + at_risk) - betaln(reach, stop))


def screen_evidence(counts: DoseCounts, background: Background, prior: EffectPrior) -> Evidence:
    """Return the evidence, but only roughly where large groups speak against an effect."""
    if sum(counts.control) >= LARGE_GROUP:
        rough = weigh_evidence(counts, background, prior, _FEWEST_DRAWS)
        if rough.log_effect - rough.log_null < np.log(_DISMISSED):
            return rough
    return weigh_evidence(counts, background, prior)


def mix_backgrounds(history: Evidence, vague: Evidence, weight: float) -> Evidence:
    """Return the evidence if the background is the history's with probability `weight`."""
    if weight in (0, 1) or history is vague:
        return history if weight else vague
    first, second = np.log(weight) + history[:3], np.log1p(-weight) + vague[:3]
    log_null, log_effect, log_favoured = np.logaddexp(first, second).tolist()
    share = np.exp(first[2] - log_favoured)
    return Evidence(
        log_null,
        log_effect,
        log_favoured,
        share * history.states + (1 - share) * vague.states,
        share * history.worsening + (1 - share) * vague.worsening,
        share * history.worsened + (1 - share) * vague.worsened,
        np.concatenate([history.shifts, vague.shifts], axis=1),
        np.concatenate([share * history.shift_weights, (1 - share) * vague.shift_weights], axis=1),
    )


def _draw_parameters(
    counts: DoseCounts,
    table: Floats,
    tops: Sequence[int],
    background: Background,
    prior: EffectPrior,
    most_draws: int,
) -> _Draws:
    """Draw from conjugate posteriors, and weight the draws so that they stand for the prior.

    Whichever doses are affected, the controls and the lower doses fix the background. So each
    proposal pools the groups up to some dose. Half of them fit the severity to the top dose.
    """
    steps, largest = (
        table.shape[1] - 1,
        max((sum(n) for own in counts.litters for n in own), default=1),
    )
    centre, spread = _propose_theta(counts.litters, background.litter) if largest > 1 else (0, 1)
    # Littermates say less than as many strangers do.
    table = table / (1 + 0.7 * (largest - 1) * expit(centre + spread / 2))
    pooled = count_steps(table.cumsum(axis=0))
    added = np.concatenate([pooled, np.zeros_like(pooled[..., 1:])], axis=2)
    further = count_steps(table[tops].sum(axis=0, keepdims=True))[..., 1:]
    if further.any():
        fitted = added[:, :-1].copy()
        fitted[..., steps:] = 0.7 * further
        added = np.concatenate([added, fitted], axis=1)
    severity = np.repeat(np.array(prior.severity)[:, None], steps - 1, axis=1)
    shapes = np.hstack([np.array(background[:2])[:, :steps], severity])[:, None]
    # Steps that split many animals need most draws.
    wanted = _FEWEST_DRAWS + _DRAWS_PER_STEP * np.sqrt(pooled[0, -1]).sum() * steps
    wanted *= 4 if largest > 1 else 1
    proposals = added.shape[1]
    each = int(min(wanted, most_draws) // proposals) + 1
    points = _spread_points(2 * steps, proposals, each)
    chances = _find_beta_quantiles(shapes + added, points[:-1].reshape(-1, proposals, each))
    # A proposal's density over the prior's is a likelihood, divided by its mean.
    log_means = (betaln(*(shapes + added)) - betaln(*shapes)).sum(axis=1, keepdims=True)
    log_ratios = added[0] @ np.log(chances) + added[1] @ np.log1p(-chances) - log_means
    log_weights = -np.logaddexp.reduce(log_ratios, axis=0) - np.log(each)
    scores = ndtri(_spread_points(2 * steps + 1, proposals, each)[-1])
    log_theta, (mean, sd) = centre + spread * scores, background.litter
    earlier = np.arange(largest)[:, None]
    theta = raised = np.exp(log_theta)
    if largest > 1:
        log_weights += (scores**2 - ((log_theta - mean) / sd) ** 2) / 2 + np.log(spread / sd)
        # Half of the draws raise theta, whatever the prior's chance of that is.
        tails = np.minimum(2 * _spread_points(2 * steps + 2, proposals, each)[-1], 1)
        excess = ndtri(prior.litter_rise) - ndtri(prior.litter_rise * tails)
        raised = theta + LITTER_RISE_SCALE * excess**2
        log_weights += np.log(2 * np.where(tails < 1, prior.litter_rise, 1 - prior.litter_rise))
    waning = np.sqrt(points[-1])
    return _Draws(
        chances[:steps], chances[steps:], waning, log_weights, earlier * theta, earlier * raised
    )


@lru_cache(maxsize=4)
def _propose_theta(
    litters: tuple[tuple[GradeCounts, ...], ...], prior: tuple[float, float]
) -> tuple[float, float]:
    """Return a normal for log theta that spans its posteriors with an effect and without."""
    groups, log_prior = (
        list(map(np.array, litters)),
        -(((LOG_THETAS - prior[0]) / prior[1]) ** 2) / 2,
    )
    # An effect may raise the theta of every dose, which leaves only the control to tell of it.
    means, deviations = np.transpose(
        [
            find_moments(LOG_THETAS, weigh_litter_thetas(telling, log_prior))
            for telling in (groups[:1], groups, [np.vstack(groups)])
        ]
    )
    lowest, highest = min(means - 1.2 * deviations), max(means + 1.2 * deviations)
    return (lowest + highest) / 2, (highest - lowest) / 2


def _find_beta_quantiles(shapes: Floats, points: Floats) -> Floats:
    """Return a row for each variable, from its points under each proposal's shapes."""
    reach, stop = shapes.transpose(0, 2, 1)[..., None]
    if points.shape[-1] <= len(_SCORES):
        chances = betaincinv(reach, stop, points)
    else:
        # Exact quantiles are slow. Beyond the incidence, their logits bend little with the score.
        known = logit(betaincinv(reach[1:], stop[1:], ndtr(_SCORES)).clip(1e-300, 1 - 1e-15))
        places = np.interp(
            ndtri(points[1:]), _SCORES, np.linspace(0, len(_SCORES) - 1.001, len(_SCORES))
        )
        lower, upper = (np.take_along_axis(known, places.astype(int) + n, axis=2) for n in (0, 1))
        further = expit(lower + (upper - lower) * (places % 1))
        chances = np.concatenate([betaincinv(reach[:1], stop[:1], points[:1]), further])
    return np.asarray(chances.reshape(len(points), -1).clip(_TINY, 1 - 1e-15))


@cache
def _spread_points(dimension: int, proposals: int, each: int) -> Floats:
    """Return `each` even points for each proposal. Those of the incidence are stratified."""
    strata = (np.arange(each) + (np.arange(proposals)[:, None] * 0.618 + 0.5) % 1) / each
    return np.vstack([strata.ravel(), low_discrepancy_points(dimension - 1, proposals * each)])


def _shares_of(steps: Floats) -> Floats:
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
    return _shares_of(own)


class _Pass(NamedTuple):
    """For each dose, its own likelihood and that of all doses up to it, by state and scaled."""

    own: list[Floats]
    upto: list[Floats]
    log_ratio: Floats
    # For each dose, as from `_responder_shares`.
    responders: list[Floats]


def _pass_upwards(
    tallies: Floats, by_size: Floats, draws: _Draws, plain: Floats, chain: LevelChain
) -> _Pass:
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
        own.append(np.exp(np.maximum(logs - peak[..., None], _LEAST_LOG)))
        upto.append(own[-1] * (upto[-1] @ chain.step_down.T) if upto else own[-1])
        size = upto[-1].max(axis=-1)
        upto[-1] = np.maximum(upto[-1] / size[..., None], _TINY)
        log_scale = log_scale + peak + np.log(size)
    return _Pass(own, upto, log_scale + np.log(upto[-1] @ chain.top), shares)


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


def _pass_downwards(upwards: _Pass, weights: Floats, chain: LevelChain) -> list[Floats]:
    """Return each dose's probabilities by direction, draw and state, given those of the draws."""
    above, ones, states = chain.top, np.ones_like(chain.top), []
    for own, upto in zip(upwards.own[::-1], upwards.upto[::-1], strict=True):
        joint = above * upto
        joint *= (weights / (joint @ ones))[..., None]
        states.append(joint)
        above = (above * own) @ chain.step_down
        above = np.maximum(above / (above @ ones)[..., None], _TINY)
    return states[::-1]


class _Worsening(NamedTuple):
    """By dose and draw: the chance that it is reached, and its shift in grades if so."""

    reached: Floats
    shifts: Floats
    log_ratio: Floats


def _weigh_worsening(tallies: Floats, draws: _Draws, plain: Floats, threshold: float) -> _Worsening:
    """Sum out the lowest dose of an effect that gives every affected animal the extra severity."""
    below_top = np.arange(len(tallies))[::-1, None]
    further = draws.steps[1:, None]
    further = further + (1 - further) * draws.severity[:, None] * draws.waning**below_top
    # The incidence is the background's, so the unaffected say nothing.
    shares = draws.steps[0] * _shares_of(further)[:, :, None] + draws.mates
    logs = np.einsum("dgj,gdjn->dn", tallies[:, 1:], np.log(shares / plain[1:, None]))
    log_lowest = logs[::-1].cumsum(axis=0)[::-1] + below_top * np.log1p(-threshold)
    log_lowest[1:] += np.log(threshold)
    peak = log_lowest.max(axis=0)
    reached = np.exp(np.maximum(log_lowest - peak, _LEAST_LOG)).cumsum(axis=0)
    shifts = further.cumprod(axis=0).sum(axis=0) - draws.steps[1:].cumprod(axis=0).sum(axis=0)
    return _Worsening(reached / reached[-1], shifts, peak + np.log(reached[-1]))


def _describe_grades(
    upwards: _Pass,
    joints: Sequence[Floats],
    worse: _Worsening,
    weights: Floats,
    draws: _Draws,
    chain: LevelChain,
    least_shift: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the last four fields of `Evidence` for one series. `weights` are the worsening's."""
    usual = draws.steps[1:].cumprod(axis=0).sum(axis=0)
    reached, shifts = weights * worse.reached, []
    for dose, (joint, responders) in enumerate(zip(joints, upwards.responders, strict=True)):
        # Even points pick from all rises and falls, then the worsenings, and last no change.
        chances = np.append(joint, reached[dose]).cumsum()
        total = chances[-1] + (weights - reached[dose]).sum()
        picks = chances.searchsorted(total * _SHIFT_POINTS)
        direction, draw, state = np.unravel_index(picks[picks < joint.size], joint.shape)
        added = chain.risks[state] * responders[1:, direction, draw]
        affected = added.sum(axis=0) + (1 - chain.risks[state]) * draws.steps[0, draw]
        moved = ((np.arange(len(added))[:, None] - usual[draw]) * added).sum(axis=0) / affected
        worsened = np.append(worse.shifts[dose], 0)[picks[len(moved) :] - joint.size]
        shifts.append(np.append(moved, worsened))
    return (
        np.full(len(joints), weights.sum()),
        (reached * (worse.shifts > least_shift)).sum(axis=1),
        np.array(shifts),
        np.full(np.shape(shifts), total / len(_SHIFT_POINTS)),
    )


def _log_sum(logs: Floats) -> float:
    peak = logs.max()
    return float(peak + np.log(np.exp(logs - peak).sum()))
