"""The review's stage that estimates every endpoint's effect of treatment."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from hclimits._utils.arrays import Floats
from hclimits.bayes.dose_response.evidence import Evidence, mix_backgrounds, weigh_evidence
from hclimits.bayes.dose_response.priors import (
    Background,
    history_background,
    vague_background,
)
from hclimits.bayes.dose_response.sharing import find_prior_log_odds
from hclimits.bayes.dose_response.size import estimate_size
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.dose_counts import DoseCounts
from hclimits.core.effect_prior import EffectPrior
from hclimits.laboratory.effects.comparison import GroupChoice, choose_groups
from hclimits.laboratory.effects.effect import POSSIBLE, Effect
from hclimits.laboratory.endpoints.current_study import StudyEndpoint
from hclimits.stats.p_values import adjust_p_values
from hclimits.stats.trend import run_trend_test

# A larger one would be no number in JSON.
_MOST_LOG_FACTOR = 690.0


class _Compared(NamedTuple):
    """An endpoint with its evidence under the history's background, and under a vague one."""

    endpoint: StudyEndpoint
    choice: GroupChoice
    counts: DoseCounts
    lesion: Hashable
    sources: tuple[Evidence, Evidence]


def estimate_effects(
    endpoints: Sequence[StudyEndpoint],
    sex_column: str | None,
    draws: Mapping[StudyEndpoint, WeightedDraws],
    prior: EffectPrior,
    prior_probability: float | None = None,
) -> tuple[Effect, ...]:
    """Return one result per endpoint, in their order.

    `draws` are the posteriors of their histories. A `prior_probability` takes the place of the
    odds that the endpoints lend each other.
    """
    found: dict[StudyEndpoint, Effect] = {}
    compared, summarise = [], cache(history_background)
    for endpoint, choice in zip(endpoints, choose_groups(endpoints), strict=True):
        if (counts := choice.counts) is None:
            found[endpoint] = Effect(endpoint, left_out=choice.left_out, reason=choice.reason)
            continue
        history = None
        if uses_history(counts, posterior := draws.get(endpoint), prior):
            history = summarise(posterior, prior, endpoint.lowest > 0)
        lesion = tuple(value for name, value in endpoint.by.items() if name != sex_column)
        sources = _weigh_sources(counts, history, prior)
        compared.append(_Compared(endpoint, choice, counts, lesion, sources))
    if compared:
        tests = list(map(cache(run_trend_test), (each.counts for each in compared)))
        p_values = np.array([test.p_value for test in tests])
        adjusted = adjust_p_values(p_values, [test.attainable for test in tests])
        effects = _conclude(compared, prior, prior_probability)
        for effect, p, q in zip(effects, p_values.tolist(), adjusted.tolist(), strict=True):
            found[effect.endpoint] = replace(effect, trend_p_value=p, adjusted_trend_p_value=q)
    return tuple(found[endpoint] for endpoint in endpoints)


def uses_history(counts: DoseCounts, posterior: WeightedDraws | None, prior: EffectPrior) -> bool:
    """Where no animal is affected there is nothing for the history to explain."""
    return posterior is not None and prior.history_weight > 0 and not counts.is_empty


def _weigh_sources(
    counts: DoseCounts, history: Background | None, prior: EffectPrior
) -> tuple[Evidence, Evidence]:
    vague = weigh_evidence(counts, vague_background(prior, len(counts.control)), prior)
    return vague if history is None else weigh_evidence(counts, history, prior), vague


def _conclude(
    compared: Sequence[_Compared], prior: EffectPrior, prior_probability: float | None
) -> list[Effect]:
    is_shown = np.array([not each.counts.is_empty for each in compared])
    lesions = [each.lesion for each in compared]
    organs = [(each.endpoint.phase, each.endpoint.organ) for each in compared]

    def find_log_odds(other: EffectPrior) -> Floats:
        """Return the posterior log odds under a prior that differs in its odds or weight alone."""
        mixed = (mix_backgrounds(*each.sources, other.history_weight) for each in compared)
        log_ratios: Floats = np.array([each.log_favoured - each.log_null for each in mixed])
        if prior_probability is not None:
            return log_ratios + float(logit(prior_probability) + np.log(other.odds / prior.odds))
        return log_ratios + find_prior_log_odds(log_ratios, is_shown, lesions, organs, other)

    priors = prior, replace(prior, history_weight=0), prior.sceptical(), prior.generous()
    effects, sizes = [], {}
    for each, log_odds in zip(
        compared, np.transpose(list(map(find_log_odds, priors))), strict=True
    ):
        evidence = mix_backgrounds(*each.sources, prior.history_weight)
        # Most endpoints have no affected animal, and share one result.
        if (key := tuple(map(id, each.sources))) not in sizes:
            sizes[key] = estimate_size(each.counts, evidence.states, prior.least_risk)
        size, log_factor = sizes[key], evidence.log_effect - evidence.log_null
        probability, without, sceptical, generous = expit(log_odds).tolist()
        firsts = size.lowest_doses if probability > POSSIBLE else ()
        effects.append(
            Effect(
                each.endpoint,
                probability=probability,
                bayes_factor=float(
                    np.exp(np.clip(log_factor, -_MOST_LOG_FACTOR, _MOST_LOG_FACTOR))
                ),
                prior_probability=float(expit(log_odds[0] - log_factor)),
                direction="down" if size.extra_risk < 0 else "up",
                from_groups=tuple(each.choice.treated[n] for n in firsts),
                extra_risk=size.extra_risk,
                extra_risk_lower=size.lower,
                extra_risk_upper=size.upper,
                probability_without_history=without,
                probability_sceptical=sceptical,
                probability_generous=generous,
                left_out=each.choice.left_out,
                cautions=each.choice.cautions,
                compared=each.choice,
                states=evidence.states,
            )
        )
    return effects
