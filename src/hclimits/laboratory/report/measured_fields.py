"""The columns of the results for weights and clinical pathology."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from hclimits.laboratory.analysis.measurements import GroupMean, MeasuredResult
from hclimits.laboratory.report.fields import Field, as_frame
from hclimits.laboratory.report.verdict_fields import VERDICT_FIELDS

# These four serve a group's mean and a whole measurement alike.
_SEX: Field[Any] = Field("Sex", read="endpoint.sex")
_PHASE: Field[Any] = Field("Phase", read=lambda result: result.endpoint.phase or "main")
_TEST: Field[Any] = Field("Test", read="endpoint.test")
_UNIT: Field[Any] = Field("unit", read="endpoint.quantity.unit")
_GROUP_FIELDS: tuple[Field[GroupMean], ...] = (
    Field("group", read="group.name"),
    Field("examined"),
    *(Field(name, "float") for name in ("mean", "sd", "percent_change", "p_value")),
    *(Field(name, "float", f"limits.{name}") for name in ("lower", "upper")),
    Field("studies", read=lambda mean: len(mean.endpoint.history)),
)
WEIGHT_FIELDS: tuple[Field[GroupMean], ...] = (
    _SEX,
    _PHASE,
    Field("Organ", read="endpoint.quantity.name"),
    Field("measure", read="endpoint.quantity.measure"),
    *_GROUP_FIELDS,
    _UNIT,
)
MEAN_FIELDS: tuple[Field[GroupMean], ...] = (
    _SEX,
    _PHASE,
    _TEST,
    *_GROUP_FIELDS,
    Field("history_p_value", "float", "limits.p_value"),
    Field("adjusted_p_value", "float", "limits.adjusted_p_value"),
    Field("censored", read=lambda m: int((m.endpoint.current[m.group].censoring != 0).sum())),
    _UNIT,
)
CHANGE_FIELDS: tuple[Field[MeasuredResult], ...] = (
    _SEX,
    _PHASE,
    _TEST,
    Field("probability", "float", "effect.probability"),
    *(Field(name, read=f"effect.{name}") for name in ("call", "direction")),
    Field(
        "from_group",
        read=lambda result: next((group.name for group in result.effect.from_groups), None),
        title="Lowest group affected",
    ),
    Field("bayes_factor", "float", "effect.bayes_factor"),
    Field("percent_change", "float", "effect.change", "Change at the top dose, %"),
    Field("percent_change_lower", "float", "effect.change_lower", "Change, lower 95 % bound"),
    Field("percent_change_upper", "float", "effect.change_upper", "Change, upper 95 % bound"),
    Field("odd_animals", read=lambda result: list(result.effect.odd_animals)),
    Field("reference_lower", "float", lambda result: result.limits.reference[0]),
    Field("reference_upper", "float", lambda result: result.limits.reference[1]),
    Field("name", read="endpoint.title"),
    _UNIT,
    Field("reason", read="effect.reason"),
    *VERDICT_FIELDS,
)


def weights_frame(results: Iterable[MeasuredResult]) -> pd.DataFrame:
    weights = (result for result in results if result.endpoint.is_weight)
    return as_frame(WEIGHT_FIELDS, [mean for result in weights for mean in result.means.values()])


def means_frame(results: Iterable[MeasuredResult]) -> pd.DataFrame:
    return as_frame(MEAN_FIELDS, [mean for result in results for mean in result.means.values()])


def changes_frame(results: Iterable[MeasuredResult]) -> pd.DataFrame:
    """Return a row for each measurement, the most probable effect first."""
    return as_frame(CHANGE_FIELDS, sorted(results, key=lambda r: -(r.effect.probability or 0)))
