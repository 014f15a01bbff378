"""The review's stage that estimates every endpoint's effect of treatment."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from hclimits._utils.arrays import Floats
from hclimits._utils.progress import progress
from hclimits.bayes.dose_response.evidence import (
    Evidence,
    mix_backgrounds,
    screen_evidence,
    weigh_absence,
    weigh_evidence,
)
from hclimits.bayes.dose_response.priors import (
    Background,
    history_background,
    vague_background,
)
from hclimits.bayes.dose_response.sharing import lend_by_direction
from hclimits.bayes.dose_response.size import estimate_size
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.dose_counts import DoseCounts
from hclimits.core.effect_prior import EffectPrior, choose_effect_prior
from hclimits.laboratory.analysis.comparison import GroupChoice, choose_groups
from hclimits.laboratory.analysis.effect import Effect, call_of
from hclimits.laboratory.analysis.usual_tests import add_usual_tests
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.sources.phase_names import names_recovery

# A larger one would be no number in JSON.
_MOST_LOG_FACTOR = 690.0
_LEAST_SHARE = 1e-300


class _Compared(NamedTuple):
    """An endpoint with its evidence under the history's background, and under a vague one."""

    endpoint: StudyEndpoint
    choice: GroupChoice
    counts: DoseCounts
    lesion: Hashable
    prior: EffectPrior
    sources: tuple[Evidence, Evidence]
    posterior: WeightedDraws | None


def estimate_effects(
    endpoints: Sequence[StudyEndpoint],
    sex_column: str | None,
    draws: Mapping[StudyEndpoint, WeightedDraws],
    prior: EffectPrior,
    prior_probability: float | None = None,
    history_weight: float | None = None,
) -> tuple[Effect, ...]:
    """Return one result per endpoint, in their order.

    `draws` are the posteriors of their histories. A `prior_probability` takes the place of the
    odds that the endpoints lend each other. Each gets the variant of `prior` that suits it.
    """
    by_endpoint: dict[StudyEndpoint, Effect] = {}
    compared, weigh = [], screen_evidence if endpoints[1:] else weigh_evidence
    is_prespecified = prior_probability is not None
    priors = {
        kind: choose_effect_prior(
            prior, history_weight, is_tumour=kind, is_prespecified=is_prespecified
        )
        for kind in (False, True)
    }
    with progress("Effects", len(endpoints)) as advance:
        for endpoint, choice in zip(endpoints, choose_groups(endpoints), strict=True):
            advance(1)
            if (counts := choice.counts) is None:
                by_endpoint[endpoint] = Effect(
                    endpoint, left_out=choice.left_out, reason=choice.reason
                )
                continue
            lesion = tuple(value for name, value in endpoint.by.items() if name != sex_column)
            # Without an affected animal, the time at risk hardly matters, and results are shared.
            weighed = counts._replace(lost=()) if counts.is_empty else counts
            chosen = priors[endpoint.is_tumour]
            applied = apply_prior(chosen, count_group_size(counts), is_prespecified)
            backgrounds = list_backgrounds(endpoint, counts, draws.get(endpoint), applied)
            history, vague = (weigh(weighed, background, applied) for background in backgrounds)
            sources, posterior = (history, vague), draws.get(endpoint)
            compared.append(_Compared(endpoint, choice, counts, lesion, chosen, sources, posterior))
    # Findings lend strength only to those with the same prior.
    for chosen in set(priors.values()):
        if alike := [finding for finding in compared if finding.prior == chosen]:
            effects = _conclude(alike, chosen, prior_probability)
            by_endpoint |= {effect.endpoint: effect for effect in effects}
    return tuple(add_usual_tests([by_endpoint[endpoint] for endpoint in endpoints]))


def count_group_size(counts: DoseCounts) -> int:
    """Return the animals of the largest treated group, since controls may be pooled."""
    return max(map(sum, counts.groups[1:]))


@lru_cache(maxsize=256)
def apply_prior(prior: EffectPrior, group_size: int, is_prespecified: bool) -> EffectPrior:
    """Return the prior as it applies to groups of this size."""
    sized = prior.for_groups(group_size)
    # A probability that the user states holds whatever the background is.
    return replace(sized, common_lesions=0) if is_prespecified else sized


def list_backgrounds(
    endpoint: StudyEndpoint, counts: DoseCounts, posterior: WeightedDraws | None, prior: EffectPrior
) -> tuple[Background, Background]:
    """Return the history's background and the vague one, which stands in for a lacking history."""
    vague = vague_background(prior, len(counts.control))
    # Where no animal is affected there is nothing for the history to explain.
    if posterior is None or not prior.history_weight or counts.is_empty:
        return vague, vague
    history = history_background(posterior, prior, endpoint.lowest > 0)
    return history.shorten(endpoint.history_at_risk), vague


def _conclude(
    compared: Sequence[_Compared], prior: EffectPrior, prior_probability: float | None
) -> list[Effect]:
    """Return the effects of endpoints that share a prior, after they lend each other strength."""
    is_shown = np.array([not finding.counts.is_empty for finding in compared])
    lesions = [finding.lesion for finding in compared]
    # A combination stands apart, or its tumours would lend strength to themselves.
    organs = [
        (endpoint.phase, endpoint.organ, endpoint.is_combination) for endpoint, *_ in compared
    ]
    recoveries = _pair_recoveries(compared)
    mixtures = {
        weight: [mix_backgrounds(*finding.sources, weight) for finding in compared]
        for weight in {0, prior.history_weight}
    }

    def find_log_odds(variant: EffectPrior) -> Floats:
        """Return the posterior log odds under a prior that differs in its odds or weight alone."""
        mixed = mixtures[variant.history_weight]
        if prior_probability is not None:
            log_ratios: Floats = np.array(
                [evidence.log_favoured - evidence.log_null for evidence in mixed]
            )
            return log_ratios + float(logit(prior_probability) + np.log(variant.odds / prior.odds))
        log_factors, log_odds = lend_by_direction(mixed, is_shown, lesions, organs, variant)
        log_probabilities = log_odds - np.logaddexp.reduce([np.zeros(len(compared)), *log_odds])
        # An effect before recovery may persist, which adds to the odds of one after it.
        for recovery, earlier in recoveries.items():
            lasting = np.log(max(variant.persistence, _LEAST_SHARE)) + log_probabilities[
                :, earlier
            ].max(axis=1)
            log_odds[:, recovery] = np.logaddexp(
                log_odds[:, recovery], lasting + log_factors[:, recovery]
            )
        return np.asarray(np.logaddexp(*log_odds))

    priors = prior, replace(prior, history_weight=0), prior.sceptical(), prior.generous()
    effects, sizes = [], {}
    for finding, log_odds in zip(
        compared, np.transpose(list(map(find_log_odds, priors))), strict=True
    ):
        evidence = mix_backgrounds(*finding.sources, prior.history_weight)
        # Most endpoints have no affected animal, and share one result.
        if (key := tuple(map(id, finding.sources))) not in sizes:
            sizes[key] = estimate_size(finding.counts, evidence, prior.least_risk)
        size, log_factor = sizes[key], evidence.log_effect - evidence.log_null
        probability, without, sceptical, generous = expit(log_odds).tolist()
        factor, vague_factor = map(_find_bayes_factor, (evidence, finding.sources[1]))
        lowest_doses = size.lowest_doses if call_of(probability, factor) != "no sign" else ()
        effects.append(
            Effect(
                finding.endpoint,
                probability=probability,
                bayes_factor=factor,
                prior_probability=float(expit(log_odds[0] - log_factor)),
                direction="down" if size.extra_risk < 0 else "up",
                from_groups=tuple(finding.choice.treated[dose] for dose in lowest_doses),
                extra_risk=size.extra_risk,
                extra_risk_lower=size.lower,
                extra_risk_upper=size.upper,
                extra_risk_group=finding.choice.treated[size.dose],
                severity_shift=size.shift[0],
                severity_shift_lower=size.shift[1],
                severity_shift_upper=size.shift[2],
                posterior_history_weight=_weigh_history(finding, prior, probability),
                probability_without_history=without,
                bayes_factor_without_history=vague_factor,
                prior=prior,
                probability_sceptical=sceptical,
                probability_generous=generous,
                left_out=finding.choice.left_out,
                cautions=finding.choice.cautions,
                compared=finding.choice,
                evidence=evidence,
            )
        )
    return effects


def _weigh_history(compared: _Compared, prior: EffectPrior, probability: float) -> float | None:
    """Return the probability that the background is the history's, given that of an effect."""
    endpoint, counts, (history, vague) = compared.endpoint, compared.counts, compared.sources
    if compared.posterior is None:
        return None
    log_odds = logit(prior.history_weight)
    if counts.is_empty:
        # The evidence did without the history, which may well have expected some animals.
        past = history_background(compared.posterior, prior, endpoint.lowest > 0)
        log_odds += weigh_absence(counts, past.shorten(endpoint.history_at_risk))
        return float(expit(log_odds - weigh_absence(counts, vague_background(prior, 2))))
    without = expit(log_odds + history.log_null - vague.log_null)
    with_effect = expit(log_odds + history.log_favoured - vague.log_favoured)
    return float(without + probability * (with_effect - without))


def _pair_recoveries(compared: Sequence[_Compared]) -> dict[int, list[int]]:
    """Return, for each finding seen after recovery, the places of that finding before it."""
    earlier: dict[Hashable, list[int]] = {}
    later = {}
    for place, finding in enumerate(compared):
        phase = finding.endpoint.phase
        label = tuple(value for value in finding.endpoint.by.values() if value != phase)
        if finding.counts.is_empty:
            continue
        if names_recovery(phase):
            later[place] = label
        else:
            earlier.setdefault(label, []).append(place)
    return {place: earlier[label] for place, label in later.items() if label in earlier}


def _find_bayes_factor(evidence: Evidence) -> float:
    """Return the Bayes factor for an effect, kept within what a float holds."""
    log_factor = evidence.log_effect - evidence.log_null
    return math.exp(min(max(log_factor, -_MOST_LOG_FACTOR), _MOST_LOG_FACTOR))
