"""Each measurement's history alone: its limits, and whether it holds still over the studies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median_low

import numpy as np
from scipy.special import stdtr

from hclimits._utils.arrays import Floats, Mask
from hclimits._utils.progress import progress
from hclimits.bayes.measurement.quick_limits import fit_means
from hclimits.checks.drift import FEWEST_GROUPS
from hclimits.checks.findings import ALARM_LEVEL
from hclimits.core.samples import Sample, choose_scale
from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.design.design import rank_stratum
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.sources.phase_names import MAIN


@dataclass(frozen=True, eq=False)
class CheckedMeasurement:
    """One measurement's historical controls. What could not be computed is NaN.

    Attributes
    ----------
    years
        The start of each study of the endpoint's history.
    limits, reference
        For the mean of a new group of `future_size`, and for single animals.
    correlation
        Of the studies' means with time.
    furthest
        The place of the study that `outlier_p_value` is about.
    drifts, has_outlier
        Whether the p-value is small even among those of all measurements.
    """

    endpoint: MeasuredEndpoint
    years: Floats
    future_size: int
    limits: tuple[float, float] = (np.nan, np.nan)
    reference: tuple[float, float] = (np.nan, np.nan)
    correlation: float = np.nan
    drift_p_value: float = np.nan
    furthest: int = 0
    outlier_p_value: float = np.nan
    drifts: bool = False
    has_outlier: bool = False

    @cached_property
    def samples(self) -> list[Sample]:
        return list(self.endpoint.history.values())

    @cached_property
    def pooled(self) -> Sample:
        return Sample.pool(self.samples)

    @cached_property
    def means(self) -> Floats:
        return np.array([sample.values.mean() for sample in self.samples])

    @property
    def outlier_study(self) -> str | None:
        return list(self.endpoint.history)[self.furthest] if self.has_outlier else None

    @property
    def is_doubted(self) -> bool:
        return self.drifts or self.has_outlier


def check_measurements(
    study: CurrentStudy, future_size: int | None, level: float
) -> list[CheckedMeasurement]:
    """Return the limits and checks of each measurement that has a history."""
    years = {past.name: past.year for past in study.history}
    endpoints = _list_distinct(study.measurements)
    histories = []
    with progress("Measurements", len(endpoints)) as advance:
        for endpoint in endpoints:
            starts = np.array([years[name] for name in endpoint.history])
            size = future_size or median_low(map(len, endpoint.history.values()))
            histories.append(_check_history(CheckedMeasurement(endpoint, starts, size), level))
            advance(1)
    drifting = _find_discoveries([history.drift_p_value for history in histories])
    outlying = _find_discoveries([history.outlier_p_value for history in histories])
    return [
        replace(history, drifts=bool(drifts), has_outlier=bool(has_outlier))
        for history, drifts, has_outlier in zip(histories, drifting, outlying, strict=True)
    ]


def _list_distinct(endpoints: Sequence[MeasuredEndpoint]) -> list[MeasuredEndpoint]:
    """Return those with a history, the main phase first. Of near days that share one, the first."""
    distinct: dict[object, MeasuredEndpoint] = {}
    for endpoint in sorted(endpoints, key=lambda e: rank_stratum(e.phase or MAIN, e.sex)):
        if values := tuple((s, sample.values.tobytes()) for s, sample in endpoint.history.items()):
            time = "day" if endpoint.phase.startswith("day") else endpoint.phase
            distinct.setdefault((time, endpoint.sex, endpoint.quantity, values), endpoint)
    return list(distinct.values())


def _check_history(history: CheckedMeasurement, level: float) -> CheckedMeasurement:
    samples = history.samples
    if len(samples) < FEWEST_STUDIES:
        return history
    fit, scale = fit_means(samples), choose_scale(history.pooled.values)
    centres = np.array([scale.apply(sample.values).mean() for sample in samples])
    correlation, drift = _test_drift(centres, history.years)
    furthest, outlier = _find_outlier(samples, centres)
    return replace(
        history,
        limits=fit.limits(history.future_size, level),
        reference=fit.reference(level),
        correlation=correlation,
        drift_p_value=drift,
        furthest=furthest,
        outlier_p_value=outlier,
    )


def _test_drift(centres: Floats, years: Floats) -> tuple[float, float]:
    """Return the correlation of the studies' means with time, and its p-value by Student's t.

    A permutation test could not give a p-value small enough to stand out among hundreds.
    """
    is_dated = ~np.isnan(years)
    centres, years = centres[is_dated], years[is_dated]
    if (
        len(years) < FEWEST_GROUPS
        or np.ptp(years) == 0
        or np.allclose(centres, centres[0], 1e-9, 0)
    ):
        return np.nan, np.nan
    correlation, freedom = float(np.corrcoef(years, centres)[0, 1]), len(years) - 2
    statistic = abs(correlation) * np.sqrt(freedom / max(1 - correlation**2, 1e-12))
    return correlation, float(2 * stdtr(freedom, -statistic))


def _find_outlier(samples: Sequence[Sample], centres: Floats) -> tuple[int, float]:
    """Return the study that lies furthest out, and its tail given the others, adjusted for all."""
    if len(samples) <= FEWEST_STUDIES:
        return 0, np.nan
    place = int(np.abs(centres - np.median(centres)).argmax())
    others, furthest = [*samples[:place], *samples[place + 1 :]], samples[place]
    tail = fit_means(others).p_value(float(furthest.values.mean()), len(furthest))
    return place, float(np.minimum(len(samples) * tail, 1))


def _find_discoveries(p_values: Sequence[float]) -> Mask:
    """Return which p-values Benjamini and Hochberg's rule rejects. NaN stands for no test."""
    values = np.array(p_values, dtype=float)
    ordered = np.sort(values[~np.isnan(values)])
    passing = ordered[ordered <= np.linspace(0, ALARM_LEVEL, len(ordered) + 1)[1:]]
    return np.asarray(values <= passing.max(initial=-1))
