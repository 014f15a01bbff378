"""From each endpoint's evidence to its probability, with strength lent by related endpoints.

A lesion is one finding of one organ, with an endpoint for each sex. An organ is a target of
treatment or not. In a target, effects fall on its background lesions and bring lesions of their
own. How common targets are, and lesions that the history never saw, is learned from the study.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from hclimits._utils.arrays import Floats, Integers, Mask

HISTORY, VAGUE, INDUCED = range(3)
# The chance that an affected lesion is affected in a given sex.
SEX_SHARE = 0.7
# The chance that a lesion rises or falls, and that a sex goes the lesion's way or the other.
DIRECTIONS, SAME_WAY = np.array([0.9, 0.1]), np.array([[0.99, 0.01], [0.01, 0.99]])
# A background lesion's odds of being affected, over the organ's rate of induced lesions.
BACKGROUND_ODDS = 0.35
# The mean and deviation of the logarithm of a target's rate, and of the logit of targets' share.
TARGET_RATE, TARGET_SHARE = (-1.8, 0.7), (-2.3, 0.7)
# The deviations of the log rate of new spontaneous lesions: of studies, and of a study's organs.
NOVELTY_SD, ORGAN_NOVELTY_SD = 1.0, 0.8
_RATES = np.append(0, np.exp(np.arange(-3, 3.1, 0.5)))
_LOG_NOVELTIES = np.arange(-6, 5.1, 0.4)
_SHARES = np.arange(-6, 3.1, 0.5)


class Lesions(NamedTuple):
    """The endpoints' evidence, and how they belong together.

    Attributes
    ----------
    log_null, log_empty
        By endpoint and source (the history's background, a vague one, or none): the log
        probability without an effect of the counts, and of no affected animal.
    log_effect
        By endpoint, source and direction: that of the counts with an effect.
    unseen
        By endpoint: the chance that a rise changes no animal.
    lesion
        Each endpoint's lesion, numbered from 0.
    organ, is_new
        Each lesion's organ, numbered from 0, and whether it is listed only because this study
        had it.
    novelty
        The number of new spontaneous lesions that an organ is expected to have.
    """

    log_null: Floats
    log_empty: Floats
    log_effect: Floats
    unseen: Floats
    lesion: Integers
    organ: Integers
    is_new: Mask
    novelty: float


def share_strength(lesions: Lesions, history_weight: float, odds: float = 1.0) -> Floats:
    """By endpoint, source and direction, the posterior probability of an effect.

    `odds` multiplies the prior odds that an organ is a target.
    """
    lesion, is_new = lesions.lesion, lesions.is_new

    def total(values: Floats) -> Floats:
        return _sum_by(lesion, values)

    # By endpoint, source, the lesion's direction and the endpoint's own.
    affected = lesions.log_effect[:, :, None] + np.log(SEX_SHARE * SAME_WAY)
    spared = np.log1p(-SEX_SHARE) + lesions.log_null[..., None]
    either = np.logaddexp(np.logaddexp.reduce(affected, axis=3), spared)
    with np.errstate(divide="ignore"):
        sources = np.log([history_weight, 1 - history_weight, 1])
        ways = np.log(np.vstack([DIRECTIONS, DIRECTIONS, [1, 0]]))
    null = (sources + total(lesions.log_null))[:, :INDUCED]
    effect = sources[:, None] + ways + total(either)

    # A new lesion is listed because an animal had it, so its counts are conditional on that.
    empty = total(lesions.log_empty)[is_new]
    missed = total(np.log1p(-SEX_SHARE * (1 - lesions.unseen)))[is_new]
    null[is_new] -= _log_complement(empty[:, :INDUCED])
    effect[is_new] -= _log_complement(empty[..., None] + np.outer(missed, [1, 0])[:, None])
    effect[~is_new, INDUCED] = -np.inf

    scale = np.maximum(null.max(axis=1), effect.max(axis=(1, 2)))
    chances = np.exp(effect - scale[:, None, None])
    no_effect = np.exp(null - scale[:, None]).sum(axis=1)
    weights = _source_weights(lesions, no_effect, chances.sum(axis=2), odds)
    given_lesion = np.exp(affected - either[..., None])
    return np.asarray(
        np.einsum("esd,esdo->eso", (weights[..., None] * chances)[lesion], given_lesion)
    )


def _source_weights(lesions: Lesions, no_effect: Floats, effect: Floats, odds: float) -> Floats:
    """By lesion and source, the factor from an effect's likelihood to its probability."""
    # These are by lesion, the organ's rate of induced lesions, and its rate of new ones.
    rates, novelties = _RATES[:, None], np.exp(_LOG_NOVELTIES)
    chance = BACKGROUND_ODDS * rates / (1 + BACKGROUND_ODDS * rates)
    new_lesion_rate = np.where(lesions.is_new[:, None, None], novelties, 1.0)
    on_background = effect[:, :INDUCED].sum(axis=1)[:, None, None]
    likelihood = new_lesion_rate * (
        (1 - chance) * no_effect[:, None, None] + chance * on_background
    )
    likelihood = np.maximum(likelihood + rates * effect[:, INDUCED, None, None], 1e-300)
    organs = _sum_by(lesions.organ, np.log(likelihood)) - rates - novelties
    posterior = _organ_posteriors(organs, lesions.novelty, odds)[lesions.organ] / likelihood
    background = (posterior * new_lesion_rate * chance).sum(axis=(1, 2))
    return np.column_stack([background, background, (posterior * rates).sum(axis=(1, 2))])


def _organ_posteriors(log_likelihood: Floats, novelty: float, odds: float) -> Floats:
    """Each organ's posterior on its two rates, with the study's two averages summed out."""
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=(1, 2), keepdims=True))
    shares = expit(_SHARES + np.log(odds))[:, None]
    rate_given = np.hstack([1 - shares, shares * _normal(np.log(_RATES[1:]), *TARGET_RATE)])
    novelty_given = _normal(_LOG_NOVELTIES, _LOG_NOVELTIES[:, None], ORGAN_NOVELTY_SD)
    marginal = np.maximum(rate_given @ likelihood @ novelty_given.T, 1e-300)
    prior = np.outer(
        _normal(_SHARES, *TARGET_SHARE), _normal(_LOG_NOVELTIES, np.log(novelty), NOVELTY_SD)
    )
    study = np.log(prior) + np.log(marginal).sum(axis=0)
    others = np.exp(study - logsumexp(study)) / marginal
    return np.asarray(likelihood * (rate_given.T @ others @ novelty_given))


def _normal(grid: Floats, mean: float | Floats, deviation: float) -> Floats:
    density = np.exp(-(((grid - mean) / deviation) ** 2) / 2)
    return np.asarray(density / density.sum(axis=-1, keepdims=True))


def _sum_by(index: Integers, values: Floats) -> Floats:
    sums = np.zeros((index.max() + 1, *values.shape[1:]))
    np.add.at(sums, index, values)
    return sums


def _log_complement(log_chance: Floats) -> Floats:
    return np.log(np.maximum(-np.expm1(log_chance), 1e-12))
