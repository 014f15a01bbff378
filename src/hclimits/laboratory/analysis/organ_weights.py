"""The review's stage that compares organ weights with the control and with the history."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.means import predict_mean, run_dunnett_test

METHODS = (
    "Organ weights were those of the planned necropsies, also in percent of the terminal body "
    "weight and of the brain's. Treated groups were compared with the control by Dunnett's "
    "two-sided test. Where at least three historical studies had a weight, a prediction interval "
    "for a group's mean allowed for the variation between and within studies, on a log scale."
)


class GroupMean(NamedTuple):
    """One measured endpoint in one group. What cannot be computed is NaN."""

    endpoint: MeasuredEndpoint
    group: StudyGroup
    examined: int
    mean: float
    sd: float
    percent_change: float
    p_value: float
    lower: float
    upper: float


def compare_means(endpoints: Iterable[MeasuredEndpoint], level: float) -> list[GroupMean]:
    """Return a result for each endpoint and group, with the groups by dose."""
    found = []
    for endpoint in endpoints:
        compared, studies = _compare(endpoint), list(endpoint.history.values())
        for group in endpoint.dosing:
            values, interval = endpoint.current[group], (np.nan, np.nan)
            if len(studies) >= FEWEST_STUDIES:
                interval = predict_mean(studies, len(values), level)
            sd = float(values.std(ddof=1)) if len(values) > 1 else np.nan
            change = compared.get(group, (np.nan, np.nan))
            found.append(
                GroupMean(
                    endpoint, group, len(values), float(values.mean()), sd, *change, *interval
                )
            )
    return found


def _compare(endpoint: MeasuredEndpoint) -> dict[StudyGroup, tuple[float, float]]:
    """Return the percent change and the p-value. A group that was stopped early is younger."""
    samples = endpoint.current
    if not (used := endpoint.comparators):
        return {}
    control = np.concatenate([samples[group] for group in used])
    others = [group for group in samples if group not in (*used, *endpoint.stopped)]
    treated = [group for group in others if group.is_treated]
    tested = run_dunnett_test(control, [samples[group] for group in treated])
    p_values = dict(zip(treated, tested.tolist(), strict=True))
    return {
        group: (
            100 * float(samples[group].mean() / control.mean() - 1),
            p_values.get(group, np.nan),
        )
        for group in others
    }
