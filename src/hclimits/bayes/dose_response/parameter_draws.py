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
# The normal scores at which Beta quantiles are computed exactly; others are interpolated.
_SCORES = np.linspace(-3.3, 3.3, 12)
# Numbers near the smallest float are slow to compute, and add nothing.
TINY, LEAST_LOG = 1e-60, -150.0
# Responders add to the litters' theta this times the squared excess of a normal score over a bound.
LITTER_RISE_SCALE = 5.0


class ParameterDraws(NamedTuple):
    """Weighted draws that stand for the prior, with a column per draw.

    Attributes
    ----------
    steps
        The background's chance of reaching each grade from the one below. Row 0 is the incidence.
    severity
        By step beyond the first, a responder's extra chance of taking it at the top dose.
    waning
        The factor by which that severity shrinks with each dose below the top.
    log_weights
        The prior's density over the proposals', divided by the number of draws.
    mates
        Row j is j times the litters' theta: what j earlier littermates of a grade add to its share.
    responder_mates
        The same if all animals respond. At a dose, the two are mixed by the extra risk.
    """

    steps: Floats
    severity: Floats
    waning: Floats
    log_weights: Floats
    mates: Floats
    responder_mates: Floats


def draw_parameters(
    counts: DoseCounts,
    grade_counts: Floats,
    top_rows: Sequence[int],
    background: Background,
    prior: EffectPrior,
    most_draws: int,
) -> ParameterDraws:
    """Draw from conjugate posteriors, and weight the draws so that they stand for the prior.

    Whichever doses are affected, the controls and the lower doses fix the background. So each
    proposal pools the groups up to some dose. Half of them fit the severity to the top dose.
    """
    step_count = grade_counts.shape[1] - 1
    largest_litter = max(
        (sum(litter) for litters in counts.litters for litter in litters), default=1
    )
    centre, spread = (
        _propose_theta(counts.litters, background.litter) if largest_litter > 1 else (0, 1)
    )
    # Littermates say less than as many strangers do, so the counts are divided by a design effect.
    # This and the factors of 0.7 only shape the proposals, which the weights correct for.
    grade_counts = grade_counts / (1 + 0.7 * (largest_litter - 1) * expit(centre + spread / 2))
    pooled = count_steps(grade_counts.cumsum(axis=0))
    # What each proposal adds to the prior's Beta shapes: by reach or stop, proposal and variable.
    # The variables are the background's steps, and then the severities.
    added_counts = np.concatenate([pooled, np.zeros_like(pooled[..., 1:])], axis=2)
    top_dose_steps = count_steps(grade_counts[top_rows].sum(axis=0, keepdims=True))[..., 1:]
    if top_dose_steps.any():
        fitted = added_counts[:, :-1].copy()
        fitted[..., step_count:] = 0.7 * top_dose_steps
        added_counts = np.concatenate([added_counts, fitted], axis=1)
    severity = np.repeat(np.array(prior.severity)[:, None], step_count - 1, axis=1)
    shapes = np.hstack([np.array(background[:2])[:, :step_count], severity])[:, None]
    # Steps that split many animals need most draws.
    wanted = FEWEST_DRAWS + _DRAWS_PER_STEP * np.sqrt(pooled[0, -1]).sum() * step_count
    wanted *= 4 if largest_litter > 1 else 1
    proposals = added_counts.shape[1]
    per_proposal = int(min(wanted, most_draws) // proposals) + 1
    points = _spread_points(2 * step_count, proposals, per_proposal)
    chances = _find_beta_quantiles(
        shapes + added_counts, points[:-1].reshape(-1, proposals, per_proposal)
    )
    # A proposal's density over the prior's is a likelihood, divided by its mean.
    log_means = (betaln(*(shapes + added_counts)) - betaln(*shapes)).sum(axis=1, keepdims=True)
    log_ratios = (
        added_counts[0] @ np.log(chances) + added_counts[1] @ np.log1p(-chances) - log_means
    )
    # Each draw is weighted against the mixture of all proposals, so a poor one does no harm.
    log_weights = -np.logaddexp.reduce(log_ratios, axis=0) - np.log(per_proposal)
    scores = ndtri(_spread_points(2 * step_count + 1, proposals, per_proposal)[-1])
    log_theta, (mean, sd) = centre + spread * scores, background.litter
    earlier_mates = np.arange(largest_litter)[:, None]
    theta = responder_theta = np.exp(log_theta)
    if largest_litter > 1:
        # Log theta comes from a normal proposal: this is the prior's density over that one's.
        log_weights += (scores**2 - ((log_theta - mean) / sd) ** 2) / 2 + np.log(spread / sd)
        # Half of the draws raise theta, whatever the prior's chance of that is.
        tails = np.minimum(2 * _spread_points(2 * step_count + 2, proposals, per_proposal)[-1], 1)
        excess = ndtri(prior.litter_rise) - ndtri(prior.litter_rise * tails)
        responder_theta = theta + LITTER_RISE_SCALE * excess**2
        log_weights += np.log(2 * np.where(tails < 1, prior.litter_rise, 1 - prior.litter_rise))
    # The root of a uniform point has the waning's prior, Beta(2, 1).
    waning = np.sqrt(points[-1])
    return ParameterDraws(
        chances[:step_count],
        chances[step_count:],
        waning,
        log_weights,
        earlier_mates * theta,
        earlier_mates * responder_theta,
    )


@lru_cache(maxsize=4)
def _propose_theta(
    litters: tuple[tuple[GradeCounts, ...], ...], prior: tuple[float, float]
) -> tuple[float, float]:
    """Return the mean and sd of a normal for log theta, which spans its possible posteriors."""
    groups = list(map(np.array, litters))
    log_prior = -(((LOG_THETAS - prior[0]) / prior[1]) ** 2) / 2
    # An effect may raise the theta of every dose, which leaves only the control to tell of it.
    means, deviations = np.transpose(
        [
            find_moments(LOG_THETAS, weigh_litter_thetas(informative, log_prior))
            for informative in (groups[:1], groups, [np.vstack(groups)])
        ]
    )
    lowest, highest = min(means - 1.2 * deviations), max(means + 1.2 * deviations)
    return (lowest + highest) / 2, (highest - lowest) / 2


def _find_beta_quantiles(shapes: Floats, points: Floats) -> Floats:
    """Return the Beta quantiles at `points`, a row per variable, under each proposal's shapes."""
    reach, stop = shapes.transpose(0, 2, 1)[..., None]
    if points.shape[-1] <= len(_SCORES):
        chances = betaincinv(reach, stop, points)
    else:
        # Exact quantiles are slow. Beyond the incidence, their logits bend little with the score.
        node_logits = logit(betaincinv(reach[1:], stop[1:], ndtr(_SCORES)).clip(1e-300, 1 - 1e-15))
        places = np.interp(
            ndtri(points[1:]), _SCORES, np.linspace(0, len(_SCORES) - 1.001, len(_SCORES))
        )
        lower, upper = (
            np.take_along_axis(node_logits, places.astype(int) + n, axis=2) for n in (0, 1)
        )
        later_steps = expit(lower + (upper - lower) * (places % 1))
        chances = np.concatenate([betaincinv(reach[:1], stop[:1], points[:1]), later_steps])
    return np.asarray(chances.reshape(len(points), -1).clip(TINY, 1 - 1e-15))


@cache
def _spread_points(dimension: int, proposals: int, per_proposal: int) -> Floats:
    """Return evenly spread points in the unit cube, a column per draw.

    The first row, which gives the incidence, has one point in each of `per_proposal` equal strata.
    """
    # Each proposal's points are offset by the golden ratio, so that no two proposals share them.
    strata = (
        np.arange(per_proposal) + (np.arange(proposals)[:, None] * 0.618 + 0.5) % 1
    ) / per_proposal
    return np.vstack(
        [strata.ravel(), low_discrepancy_points(dimension - 1, proposals * per_proposal)]
    )
