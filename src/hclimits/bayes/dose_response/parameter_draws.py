"""Importance sampling of every parameter but the doses' levels, from fixed points."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, betaln, expit, logit, ndtr, ndtri

from hclimits._utils.arrays import Floats
from hclimits.bayes.dose_response.priors import Background, find_moments
from hclimits.bayes.dose_response.tallies import count_steps
from hclimits.core.dose_counts import DoseCounts, GradeCounts
from hclimits.core.effect_prior import EffectPrior
from hclimits.stats.importance import low_discrepancy_points
from hclimits.stats.multilevel import LOG_THETAS, weigh_litter_thetas

FEWEST_DRAWS, MOST_DRAWS, _DRAWS_PER_STEP = 64, 1024, 12
_SCORES = np.linspace(-3.3, 3.3, 12)
# Numbers near the smallest float are slow to compute, and add nothing.
TINY, LEAST_LOG = 1e-60, -150.0
# Responders add to the litters' theta this times the squared excess of a normal score over a bound.
LITTER_RISE_SCALE = 5.0


class ParameterDraws(NamedTuple):
    """A column per draw. `steps` are the background's, and `severity` the responders' extra."""

    steps: Floats
    severity: Floats
    waning: Floats
    log_weights: Floats
    # What each earlier littermate of a grade adds to that grade's share: j times their theta.
    mates: Floats
    # The same if all animals respond. At a dose, the two are mixed by the extra risk.
    responder_mates: Floats


def draw_parameters(
    counts: DoseCounts,
    table: Floats,
    tops: Sequence[int],
    background: Background,
    prior: EffectPrior,
    most_draws: int,
) -> ParameterDraws:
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
    wanted = FEWEST_DRAWS + _DRAWS_PER_STEP * np.sqrt(pooled[0, -1]).sum() * steps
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
    return ParameterDraws(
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
    return np.asarray(chances.reshape(len(points), -1).clip(TINY, 1 - 1e-15))


@cache
def _spread_points(dimension: int, proposals: int, each: int) -> Floats:
    """Return `each` even points for each proposal. Those of the incidence are stratified."""
    strata = (np.arange(each) + (np.arange(proposals)[:, None] * 0.618 + 0.5) % 1) / each
    return np.vstack([strata.ravel(), low_discrepancy_points(dimension - 1, proposals * each)])
