"""The review's stage for weights and clinical pathology: their limits, and their effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hclimits.core.samples import Sample
from hclimits.laboratory.analysis.measured_effects import MeasuredEffect, estimate_changes
from hclimits.laboratory.analysis.measured_limits import MeanLimits, MeasuredLimits, judge_means
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.laboratory.sources.verdicts import StatedVerdict


class GroupMean(NamedTuple):
    """One measured endpoint in one group. What cannot be computed is NaN."""

    endpoint: MeasuredEndpoint
    group: StudyGroup
    examined: int
    mean: float
    sd: float
    percent_change: float
    p_value: float
    limits: MeanLimits


@dataclass(frozen=True, eq=False)
class MeasuredResult:
    endpoint: MeasuredEndpoint
    effect: MeasuredEffect
    limits: MeasuredLimits
    verdict: StatedVerdict | None = None

    @cached_property
    def means(self) -> dict[StudyGroup, GroupMean]:
        """By dose. A group that was stopped early is younger, and has no change."""
        endpoint, means = self.endpoint, {}
        controls = [endpoint.current[group] for group in endpoint.comparators]
        usual = float(Sample.pool(controls).values.mean()) if controls else np.nan
        for group in endpoint.dosing:
            values = endpoint.current[group].values
            is_compared = usual > 0 and group not in (*endpoint.comparators, *endpoint.stopped)
            means[group] = GroupMean(
                endpoint,
                group,
                examined=len(values),
                mean=float(values.mean()),
                sd=float(values.std(ddof=1)) if len(values) > 1 else np.nan,
                percent_change=100 * float(values.mean() / usual - 1) if is_compared else np.nan,
                p_value=self.effect.p_values.get(group, np.nan),
                limits=self.limits.by_group.get(group, MeanLimits()),
            )
        return means


def analyse_measurements(
    endpoints: Sequence[MeasuredEndpoint], level: float
) -> list[MeasuredResult]:
    parts = endpoints, estimate_changes(endpoints), judge_means(endpoints, level)
    return [MeasuredResult(*result) for result in zip(*parts, strict=True)]
