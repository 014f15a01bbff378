"""The columns of the effects."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from hclimits.laboratory.analysis.effect import Effect, rank_effects
from hclimits.laboratory.report.fields import Field, as_frame, as_record, led_by
from hclimits.laboratory.report.verdict_fields import VERDICT_FIELDS
from hclimits.laboratory.report.wording import format_p_value, format_probability


def _probability(name: str, title: str) -> Field[Effect]:
    return Field(name, "float", title=title, form=format_probability)


def _p_value(name: str, title: str) -> Field[Effect]:
    return Field(name, "float", title=title, form=format_p_value)


PROBABILITY = _probability("probability", "Probability of an effect")
WITHOUT_HISTORY = _probability("probability_without_history", "Probability without the history")
HISTORY_WEIGHT = _probability("posterior_history_weight", "Posterior weight of the history")
SCEPTICAL = _probability("probability_sceptical", "Probability under a sceptical prior")
GENEROUS = _probability("probability_generous", "Probability under a generous prior")
TREND = _p_value("trend_p_value", "Trend p")
ADJUSTED_TREND = _p_value("adjusted_trend_p_value", "Adjusted trend p")
POLY3 = _p_value("poly3_p_value", "Poly-3 trend p")
EFFECT_FIELDS: tuple[Field[Effect], ...] = (
    PROBABILITY,
    Field("call"),
    Field("direction"),
    Field(
        "from_group",
        read=lambda e: e.from_group and e.from_group.name,
        title="Lowest group affected",
    ),
    Field("extra_risk", "float"),
    Field("extra_risk_lower", "float", title="Extra risk, lower 95 % bound"),
    Field("extra_risk_upper", "float", title="Extra risk, upper 95 % bound"),
    Field(
        "extra_risk_group",
        read=lambda e: e.extra_risk_group and e.extra_risk_group.name,
        title="Group of the extra risk",
    ),
    Field("severity_shift", "float", title="Shift in grades"),
    Field("severity_shift_lower", "float", title="Shift in grades, lower 95 % bound"),
    Field("severity_shift_upper", "float", title="Shift in grades, upper 95 % bound"),
    Field("bayes_factor", "float"),
    Field("prior", read=lambda effect: effect.prior and effect.prior.label),
    HISTORY_WEIGHT,
    WITHOUT_HISTORY,
    SCEPTICAL,
    GENEROUS,
    Field("trend_direction"),
    TREND,
    ADJUSTED_TREND,
    POLY3,
    Field("comes_with_age", "boolean", "endpoint.comes_with_age"),
    Field("rarity"),
    Field("left_out", read=lambda e: [group.name for group in e.left_out], title="Groups left out"),
    Field("reason", title="Why not compared"),
    Field("warnings", read=lambda e: [*e.cautions, *filter(None, [e.disagreement])], separator=" "),
    *VERDICT_FIELDS,
)


def effect_records(effects: Sequence[Effect]) -> list[dict[str, Any]]:
    return [
        {"by": dict(e.endpoint.by), **as_record(EFFECT_FIELDS, e)} for e in rank_effects(effects)
    ]


def effects_frame(effects: Sequence[Effect], by: Sequence[str]) -> pd.DataFrame:
    ranked = rank_effects(effects)
    return led_by(by, [effect.endpoint.by for effect in ranked], as_frame(EFFECT_FIELDS, ranked))
