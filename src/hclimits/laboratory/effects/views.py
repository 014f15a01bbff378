"""Effects as plain values, as a frame, as a plot's data, and in a methods paragraph."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hclimits.core.effect_prior import EffectPrior
from hclimits.laboratory.effects.comparison import unaffected_first
from hclimits.laboratory.effects.effect import LIKELY, POSSIBLE, Effect

if TYPE_CHECKING:
    from hclimits.plots.dose_response import DoseResponse

_NUMBERS = (
    *("extra_risk", "extra_risk_lower", "extra_risk_upper", "probability_without_history"),
    *("trend_p_value", "adjusted_trend_p_value", "probability_lowest", "probability_highest"),
)
_LATER_NUMBERS = ("bayes_factor", "probability_sceptical", "probability_generous")
_COLUMNS = (
    *("probability", "call", "direction", "from_group", *_NUMBERS),
    *("left_out", "reason", "warnings", *_LATER_NUMBERS),
)


def rank_effects(effects: Sequence[Effect]) -> list[Effect]:
    """The most probable first, and those that could not be compared last."""
    return sorted(effects, key=lambda each: 1 if each.probability is None else -each.probability)


def effect_records(effects: Sequence[Effect]) -> list[dict[str, Any]]:
    return [{"by": dict(each.endpoint.by), **effect_values(each)} for each in rank_effects(effects)]


def effects_frame(effects: Sequence[Effect], by: Sequence[str]) -> pd.DataFrame:
    ranked = rank_effects(effects)
    frame = pd.DataFrame(list(map(effect_values, ranked)), columns=list(_COLUMNS))
    frame = frame.astype(dict.fromkeys(("probability", *_NUMBERS, *_LATER_NUMBERS), float))
    frame = frame.assign(
        left_out=frame["left_out"].map("; ".join), warnings=frame["warnings"].map(" ".join)
    )
    names = pd.DataFrame([each.endpoint.by for each in ranked], frame.index, list(by))
    names = names.rename(columns=lambda name: f"by {name}" if name in _COLUMNS else name)
    return pd.concat([names, frame], axis=1)


def effect_values(effect: Effect) -> dict[str, Any]:
    return {
        "probability": effect.probability,
        "call": effect.call,
        "direction": effect.direction,
        "from_group": None if effect.from_group is None else effect.from_group.name,
        **{name: getattr(effect, name) for name in _NUMBERS},
        "left_out": [group.name for group in effect.left_out],
        "reason": effect.reason,
        "warnings": [*effect.cautions, *filter(None, [effect.disagreement])],
        **{name: getattr(effect, name) for name in _LATER_NUMBERS},
    }


def dose_response_of(effect: Effect) -> "DoseResponse":
    """It has no title, and names each group by its dose where those differ."""
    # Matplotlib is slow to import, and a review that is not drawn does without it.
    from hclimits.plots.dose_response import DoseResponse

    endpoint = effect.endpoint
    groups = list(endpoint.current)
    doses = [endpoint.dosing[group].text for group in groups]
    are_distinct = all(doses) and len(set(doses)) == len(doses)
    start = endpoint.comparators[-1:]
    return DoseResponse(
        title="",
        groups=doses if are_distinct else [group.name for group in groups],
        counts=unaffected_first(endpoint, np.array(list(endpoint.current.values()))),
        grades=endpoint.categories[::-1] if endpoint.lowest else endpoint.categories,
        history=unaffected_first(endpoint, endpoint.history),
        series=[
            [groups.index(g) for g in (*start, *own)] for own in endpoint.dose_series if own[1:]
        ],
        left_out=[groups.index(group) for group in effect.left_out],
    )


def describe_methods(prior: EffectPrior, has_history: bool) -> str:
    background = "a vague prior"
    if has_history and prior.history_weight:
        background = (
            f"a mixture of the historical controls' prediction for a new study (weight "
            f"{prior.history_weight:.2g}) and a vague prior, after Schmidli and others (2014)"
        )
    return (
        "The probability that treatment changed each finding came from a Bayesian model of the "
        "grades in the concurrent control and the dose groups. Their shared background had "
        f"{background}. Findings of one organ, and one lesion in both sexes, informed each other; "
        f"phases were analysed apart. The prior was '{prior.label}'. The sceptical and the "
        "generous prior had a tenth and ten times its odds of an effect. "
        f"A probability above {LIKELY:g} was called likely, and one "
        f"above {POSSIBLE:g} possible. Groups examined only in part were left out. An exact "
        "one-sided permutation test of grade against the dose's rank used this study alone, and "
        "was adjusted for the false discovery rate across the study (Heyse, 2011)."
    )
