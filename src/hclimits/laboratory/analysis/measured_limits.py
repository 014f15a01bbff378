"""Judging each group's mean against the limits that the historical controls give."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.means import predict_mean

METHODS = (
    "Where at least three historical studies had a measurement, a prediction interval for a "
    "group's mean allowed for the variation between and within studies, on a log scale."
)


class MeanLimits(NamedTuple):
    """The limits for a group's mean, and its p-values against the history. NaN without one."""

    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan
    adjusted_p_value: float = math.nan


class MeasuredLimits(NamedTuple):
    """`reference` is the interval for single animals of a new study."""

    by_group: Mapping[StudyGroup, MeanLimits]
    reference: tuple[float, float] = (math.nan, math.nan)


def judge_means(endpoints: Sequence[MeasuredEndpoint], level: float) -> list[MeasuredLimits]:
    """Return each endpoint's limits, in their order."""
    found = []
    for endpoint in endpoints:
        studies = [sample.values for sample in endpoint.history.values()]
        groups = endpoint.current.items() if len(studies) >= FEWEST_STUDIES else ()
        limits = {g: MeanLimits(*predict_mean(studies, len(sample), level)) for g, sample in groups}
        found.append(MeasuredLimits(limits))
    return found
