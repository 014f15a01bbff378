"""Judging each group's mean against the limits that the historical controls give."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hclimits.bayes.measurement.prediction import MeanPrediction
from hclimits.bayes.measurement.quick_limits import fit_means
from hclimits.core.samples import ABOVE, BELOW, Sample
from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.p_values import Attainable, adjust_p_values

METHODS = (
    "Where at least three historical studies had a measurement, a Bayesian hierarchical model "
    "gave a prediction interval for a group's mean. It had Student's tails between studies and "
    "between animals, on a log scale unless values were negative, and allowed for censoring and "
    "rounding. Its p-values were adjusted over all measured means by Benjamini and Hochberg's rule."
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
    """Return each endpoint's limits, in their order, with p-values adjusted over them all."""
    found = [_judge_endpoint(endpoint, level) for endpoint in endpoints]
    p_values = np.array([mean.p_value for limits in found for mean in limits.by_group.values()])
    # Continuous tests can reach any p-value, so each of them is expected there at its own rate.
    reached = np.unique(p_values)
    all_tests = Attainable(reached, len(p_values) * np.diff(reached, prepend=0))
    adjusted = iter(adjust_p_values(p_values, [all_tests]).tolist())
    return [
        limits._replace(
            by_group={
                group: mean._replace(adjusted_p_value=next(adjusted))
                for group, mean in limits.by_group.items()
            }
        )
        for limits in found
    ]


def _judge_endpoint(endpoint: MeasuredEndpoint, level: float) -> MeasuredLimits:
    if len(endpoint.history) < FEWEST_STUDIES:
        return MeasuredLimits({})
    prediction = fit_means(list(endpoint.history.values()))
    sizes = {len(sample) for sample in endpoint.current.values()}
    by_size = {size: prediction.limits(size, level) for size in sizes}
    by_group = {
        group: _judge_group(prediction, sample, *by_size[len(sample)])
        for group, sample in endpoint.current.items()
    }
    return MeasuredLimits(by_group, prediction.reference(level))


def _judge_group(
    prediction: MeanPrediction, sample: Sample, lower: float, upper: float
) -> MeanLimits:
    """Return a group's mean judged against its limits.

    A mean counts censored values at their limits, so it is outside only if any true one is.
    """
    mean, size = float(sample.values.mean()), len(sample)
    excess = float(abs(sample.values[sample.censoring == BELOW]).sum() / size)
    is_open_above = bool((sample.censoring == ABOVE).any())
    nearest = mean
    if excess or is_open_above:
        median, _ = prediction.limits(size, 0)
        nearest = min(max(median, mean - excess), math.inf if is_open_above else mean)
    lower = min(lower, mean) if is_open_above else lower
    return MeanLimits(lower, upper + excess, prediction.p_value(nearest, size))
