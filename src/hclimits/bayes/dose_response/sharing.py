"""The odds of an effect that each endpoint has before its own counts, given all the others'.

A lesion is one finding of one organ, with an endpoint for each sex. Each organ has its own odds,
which its lesions teach. Every organ is taken to have the same stock of lesions. Those that no
animal shows are no effects, whether or not the table lists them.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Mask
from hclimits.bayes.dose_response.evidence import Evidence
from hclimits.bayes.dose_response.level_sums import FALL
from hclimits.core.effect_prior import EffectPrior

# An organ's log odds are normal, and are summed out on this grid of standard scores.
_ORGAN_SCORES = np.linspace(-5, 6, 45)[:, None]
# Evidence beyond this is as good as certain, and cutting it off keeps differences of logs exact.
_MOST_LOG_RATIO = 200.0


def find_prior_log_odds(
    log_ratios: Floats,
    is_shown: Mask,
    lesions: Sequence[Hashable],
    organs: Sequence[Hashable],
    prior: EffectPrior,
) -> Floats:
    """Return the log odds by endpoint, for a rare lesion.

    `log_ratios` are the factors by which each endpoint's counts multiply its odds, and
    `is_shown` says whether any of its animals is affected.
    """
    lesion, organ = _number(lesions), _number(organs)
    logs = np.where(is_shown, np.minimum(log_ratios, _MOST_LOG_RATIO), -np.inf)
    # Alone, a sex has the organ's odds. Each further sex multiplies them by `both_sexes`.
    log_both = np.log(max(prior.both_sexes, 1e-30))
    this_sex = np.logaddexp(0, log_both + logs)
    all_sexes = np.bincount(lesion, this_sex)
    other_sexes = np.maximum(all_sexes[lesion] - this_sex, 0)

    # These have a row for each value that the organ's odds may have.
    log_odds = np.log(prior.odds) + prior.organ_sd * _ORGAN_SCORES
    by_lesion = np.logaddexp(0, log_odds - log_both + _log_expm1(all_sexes))
    without_this_sex = np.logaddexp(0, log_odds - log_both + _log_expm1(other_sexes))
    organ_of = organ[np.unique(lesion, return_index=True)[1]]
    by_organ = np.array([np.bincount(organ_of, lesion_logs) for lesion_logs in by_lesion])
    stock = np.maximum(np.bincount(organ_of, all_sexes > 0), prior.organ_lesions)
    # Add the scores' normal prior, and normalise the prior of each lesion in the organ's stock.
    by_organ -= _ORGAN_SCORES**2 / 2 + stock * np.log1p(2 * np.exp(log_odds))
    # A lesion's own counts are taken out, so that they do not count twice.
    rest = by_organ[:, organ] - by_lesion[:, lesion]
    with_effect = np.logaddexp.reduce(rest + log_odds + other_sexes, axis=0)
    return np.asarray(with_effect - np.logaddexp.reduce(rest + without_this_sex, axis=0))


def _log_expm1(values: Floats) -> Floats:
    """Return log(exp(values) - 1), without overflow."""
    with np.errstate(divide="ignore"):
        return np.asarray(values + np.log(-np.expm1(-values)))


def _number(keys: Sequence[Hashable]) -> Integers:
    """Return a number for each key, counting distinct keys from 0 as they first appear."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def lend_by_direction(
    evidence: Sequence[Evidence],
    is_shown: Mask,
    lesions: Sequence[Hashable],
    organs: Sequence[Hashable],
    prior: EffectPrior,
) -> tuple[Floats, Floats]:
    """Return the log Bayes factors and the posterior log odds, each by direction and endpoint.

    A rise lends strength only to rises, and a fall to falls.
    """
    log_ratios = np.array([endpoint.log_favoured - endpoint.log_null for endpoint in evidence])
    kinds = np.array([endpoint.states[0].sum(axis=-1) for endpoint in evidence]).T
    shares = np.delete(kinds, FALL, axis=0).sum(axis=0), kinds[FALL]
    log_factors = log_ratios + np.log(np.maximum(shares, 1e-300))
    return log_factors, log_factors + [
        find_prior_log_odds(log_factor, is_shown, lesions, organs, prior)
        for log_factor in log_factors
    ]
