"""The review's stage that estimates every endpoint's effect of treatment."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from hclimits.bayes.reweighting import WeightedDraws
from hclimits.laboratory.dataset.current_study import StudyEndpoint
from hclimits.laboratory.effects.assessment import estimate_size, weigh_sources
from hclimits.laboratory.effects.background import history_background
from hclimits.laboratory.effects.design import Design, GroupChoice, choose_groups
from hclimits.laboratory.effects.effect import HISTORY_WEIGHT, POSSIBLE, Effect
from hclimits.laboratory.effects.evidence import Evidence
from hclimits.laboratory.effects.probabilities import WeighedEndpoint, estimate_probabilities
from hclimits.laboratory.effects.trend import run_trend_test
from hclimits.laboratory.limits.p_values import adjust_p_values


class _Compared(NamedTuple):
    endpoint: StudyEndpoint
    choice: GroupChoice
    design: Design
    lesion: Hashable


def estimate_effects(
    endpoints: Sequence[StudyEndpoint],
    sex_column: str | None,
    draws: Mapping[StudyEndpoint, WeightedDraws],
    history_weight: float = HISTORY_WEIGHT,
) -> tuple[Effect, ...]:
    """One result per endpoint, in their order. `draws` are the posteriors of their histories."""
    found: dict[StudyEndpoint, Effect] = {}
    compared = []
    for endpoint, choice in zip(endpoints, choose_groups(endpoints), strict=True):
        if choice.design is None:
            found[endpoint] = Effect(endpoint, left_out=choice.left_out, reason=choice.reason)
        else:
            lesion = tuple(value for name, value in endpoint.by.items() if name != sex_column)
            compared.append(_Compared(endpoint, choice, choice.design, lesion))
    for phase in dict.fromkeys(each.endpoint.phase for each in compared):
        own = [each for each in compared if each.endpoint.phase == phase]
        effects = _estimate_phase(own, draws if history_weight else {}, history_weight)
        found |= {effect.endpoint: effect for effect in effects}
    tests = list(map(cache(run_trend_test), (each.design for each in compared)))
    p_values = np.array([test.p_value for test in tests])
    corrected = adjust_p_values(p_values, [test.attainable for test in tests])
    for each, p, q in zip(compared, p_values.tolist(), corrected.tolist(), strict=True):
        effect = found[each.endpoint]
        found[each.endpoint] = replace(effect, trend_p_value=p, adjusted_trend_p_value=q)
    return tuple(found[endpoint] for endpoint in endpoints)


def _estimate_phase(
    compared: list[_Compared], draws: Mapping[StudyEndpoint, WeightedDraws], history_weight: float
) -> Iterator[Effect]:
    weighed = list(_weigh(compared, draws))
    result = estimate_probabilities(weighed, history_weight)
    for index, (endpoint, choice, design, _) in enumerate(compared):
        parts = result.parts[index]
        probability = min(float(parts.sum()), 1.0)
        size = estimate_size(design, weighed[index].sources, parts)
        yield Effect(
            endpoint,
            probability=probability,
            direction=size.direction,
            from_groups=tuple(choice.treated[n] for n in size.firsts if probability > POSSIBLE),
            extra_risk=size.extra_risk,
            extra_risk_lower=size.lower,
            extra_risk_upper=size.upper,
            probability_without_history=float(result.without_history[index]),
            probability_lowest=float(result.lowest[index]),
            probability_highest=float(result.highest[index]),
            left_out=choice.left_out,
            cautions=choice.cautions,
        )


def _weigh(
    compared: list[_Compared], draws: Mapping[StudyEndpoint, WeightedDraws]
) -> Iterator[WeighedEndpoint]:
    # The history is skipped where no animal of either sex has the lesion: it would change nothing.
    present = {each.lesion for each in compared if not each.design.is_empty}

    @cache
    def weigh(design: Design, posterior: WeightedDraws | None, worst_first: bool) -> list[Evidence]:
        history = None if posterior is None else history_background(posterior, worst_first)
        return weigh_sources(design, history)

    for endpoint, _, design, lesion in compared:
        posterior = draws.get(endpoint) if lesion in present else None
        affected = endpoint.affected(endpoint.history).tolist()
        history_to_study_size = float(endpoint.history.sum()) / sum(map(sum, design.groups))
        yield WeighedEndpoint(
            lesion,
            endpoint.organ,
            design.is_empty,
            weigh(design, posterior, endpoint.lowest > 0),
            frozenset(name for name, n in zip(endpoint.studies, affected, strict=True) if n),
            history_to_study_size,
        )
