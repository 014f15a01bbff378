"""The posterior of stan/measurement.stan without sampling, for the many tests of a review.

The animals are reduced to a robust level for each study and one deviation. The two deviations
are then integrated on a grid, and the laboratory's level about its mode at each point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import poch, stdtr

from hclimits._utils.arrays import Floats
from hclimits.bayes.measurement.prediction import NODE_WEIGHTS, MeanPrediction, list_variances
from hclimits.bayes.measurement.scaled_history import ScaledHistory, scale_history
from hclimits.core.measurement_prior import MeasurementPrior
from hclimits.core.samples import Sample

_USUAL_PRIOR = MeasurementPrior()
_ANIMAL_STEPS, _CENSORED_STEPS, _CENTRE_STEPS = 8, 20, 3
_LEAST_INFORMATION = 0.1
_SD_SCORES = np.linspace(-2.6, 2.6, 5)
# With few animals to a study, the studies' spread tells more of the deviation than they do.
_LITTLE_FREEDOM, _FINE_SD_SCORES = 4, np.linspace(-4, 4, 33)
_RATIO_SCORES = np.arange(-4, 8, 0.6)
# More studies than this narrow the ratio's posterior, so the grid is laid again about its mode.
_FEW_STUDIES = 20
_LEAST_WEIGHT = 1e-5


class _Levels(NamedTuple):
    """Each study's level, and how many normal animals it and the animals' deviation are worth."""

    levels: Floats
    worth: Floats
    sd: float
    freedom: float


def fit_means(studies: Sequence[Sample], prior: MeasurementPrior = _USUAL_PRIOR) -> MeanPrediction:
    """Return the prediction for a new study, from a sample of each historical one."""
    history = scale_history([study for study in studies if len(study)])
    levels = _estimate_levels(history, prior)
    prediction = _integrate(history, prior, levels, _RATIO_SCORES)
    if len(studies) > _FEW_STUDIES:
        ratio = prediction.weights @ np.log(prediction.study_sd / prediction.animal_sd)
        score = (ratio - np.log(prior.ratio_median)) / prior.ratio_spread
        narrowed = score + (_RATIO_SCORES - 2) * np.sqrt(_FEW_STUDIES / len(studies))
        prediction = _integrate(history, prior, levels, narrowed)
    return prediction


def _estimate_levels(history: ScaledHistory, prior: MeasurementPrior) -> _Levels:
    """Return the animals' summary by EM, in which an odd animal weighs little."""
    scores, study, freedom = history.scores, history.study, prior.animal_freedom
    sizes = np.bincount(study)
    starts, ordered = sizes.cumsum() - sizes, scores[np.lexsort((scores, study))]
    levels = (ordered[starts + sizes // 2] + ordered[starts + (sizes - 1) // 2]) / 2
    spare = len(scores) - len(sizes)
    sd = max(1.2 * abs(scores - levels[study]).sum() / max(spare, 1), history.rounding)
    censored = np.flatnonzero(history.censoring)
    sides = history.censoring[censored]
    information = np.full(len(scores), (freedom + 1) / (freedom + 3))
    for _ in range(_CENSORED_STEPS if len(censored) else _ANIMAL_STEPS):
        residuals = (scores - levels[study]) / sd
        weights = (freedom + 1) / (freedom + residuals**2)
        pulls = weights * residuals
        squares = pulls * residuals
        if len(censored):
            bounds = -sides * residuals[censored]
            density = poch(freedom / 2, 0.5) / np.sqrt(freedom * np.pi)
            density *= (1 + bounds**2 / freedom) ** (-(freedom + 1) / 2)
            hazards = density / stdtr(freedom, bounds).clip(min=1e-300)
            pulls[censored], squares[censored] = sides * hazards, 1 - bounds * hazards
            weights[censored] = np.where(bounds > 0, 1, weights[censored])
            curvatures = hazards * (hazards + (freedom + 1) * bounds / (freedom + bounds**2))
            information[censored] = curvatures.clip(min=_LEAST_INFORMATION)
        levels = levels + sd * np.bincount(study, pulls) / np.bincount(study, weights)
        sd = max(sd * np.sqrt(squares.sum() / max(spare, 1)), history.rounding)
    known = max(spare - len(censored) / 2, 0)
    return _Levels(levels, np.bincount(study, information), sd, known * freedom / (freedom + 3))


def _integrate(
    history: ScaledHistory, prior: MeasurementPrior, summary: _Levels, ratio_scores: Floats
) -> MeanPrediction:
    levels, worth, estimate, freedom = summary
    # Stan's parameter is the deviation beyond rounding, whose logarithm has the normal prior.
    excess = max(estimate**2 - history.rounding**2, estimate**2 / np.sqrt(freedom + 1) / 4)
    information = 2 * freedom * (excess / (excess + history.rounding**2)) ** 2
    precision = information + prior.sd_spread**-2
    middle = information * np.log(excess) / 2 + np.log(prior.sd_median) / prior.sd_spread**2
    sd_scores = _SD_SCORES if freedom > _LITTLE_FREEDOM else _FINE_SD_SCORES
    log_sd = (middle / precision + sd_scores / np.sqrt(precision)).repeat(len(ratio_scores))
    ratio_scores = np.tile(ratio_scores, len(sd_scores))
    animal_sd = np.hypot(np.exp(log_sd), history.rounding)
    study_sd = animal_sd * prior.ratio_median * np.exp(prior.ratio_spread * ratio_scores)
    logs = -(ratio_scores**2 + ((log_sd - np.log(prior.sd_median)) / prior.sd_spread) ** 2) / 2
    logs -= freedom * (np.log(animal_sd) + (estimate / animal_sd) ** 2 / 2)

    # By node of Student's t, point of the grid and study.
    between = np.outer(list_variances(prior.study_freedom), study_sd**2)
    precisions = 1 / (between[:, :, None] + np.outer(animal_sd**2, 1 / worth))
    heights = NODE_WEIGHTS[:, None, None] * np.sqrt(precisions)
    study_freedom, spread = (
        prior.study_freedom,
        (study_sd**2 + animal_sd**2 / worth.mean())[:, None],
    )
    share = study_sd[:, None] ** 2 / spread
    tail_height = poch(study_freedom / 2, 0.5) * np.sqrt(
        2 * share**study_freedom / study_freedom / spread
    )
    centre = np.full(len(logs), np.sort(levels)[len(levels) // 2])
    for _ in range(_CENTRE_STEPS):
        residuals = levels - centre[:, None]
        densities = heights * np.exp(-(precisions * residuals**2).clip(max=400) / 2)
        # Beyond the widest normal Student's own tail takes over, so a far study weighs little.
        tails = tail_height * (1 + residuals**2 / (study_freedom * spread)) ** (
            -(study_freedom + 1) / 2
        )
        totals = np.maximum(densities.sum(axis=0), tails)
        weights = (densities * precisions).sum(axis=0) / totals + 1e-12
        centre = weights @ levels / weights.sum(axis=1)
    # Student's tails carry less information than their weights say.
    loss = 1 - 2 * share[:, 0] / (study_freedom + 3)
    variance = 1 / (loss * weights.sum(axis=1) + prior.centre_sd**-2)
    logs += np.log(totals.clip(min=1e-300)).sum(axis=1) + np.log(variance) / 2
    posterior = np.exp(logs - logs.max())
    kept = posterior > _LEAST_WEIGHT
    points = (values[kept] for values in (centre, variance, study_sd, animal_sd))
    return MeanPrediction(history, prior, posterior[kept] / posterior[kept].sum(), *points)
