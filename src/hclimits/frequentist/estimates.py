"""Closed-form estimates of the proportions and the dispersion, and limits from multipliers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import Notice
from hclimits._utils.options import listed
from hclimits._utils.version import versions
from hclimits.core import caution_rules
from hclimits.core.counts import Counts, refuse_structure
from hclimits.core.method import Estimates, Method, PredictionRegion, Predictive
from hclimits.core.spec import LimitSpec
from hclimits.stats.builders import Bounds

# Pearson's statistic is a difference of sums; below this share of them it is rounding.
_ROUNDING = 1e-13


class Sums(NamedTuple):
    """All that the estimates need of a table: sums over groups, by category and replicate."""

    counts: Floats
    shares: Floats  # of x / n
    squares: Floats  # of x * x / n

    @classmethod
    def of(cls, tables: Integers) -> Sums:
        """From tables indexed by category, group and replicate."""
        inverse_sizes = 1 / tables.sum(axis=0, dtype=float)
        sums = np.empty((3, len(tables), tables.shape[2]))
        for category, counts in enumerate(tables):
            shares = counts * inverse_sizes
            sums[:, category] = (
                counts.sum(axis=0),
                shares.sum(axis=0),
                (shares * counts).sum(axis=0),
            )
        return cls(*sums)


def moments(sums: Sums, groups: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The total, pooled proportions, and Afroz's and Pearson's phi; no category may be empty."""
    free = len(sums.counts) - 1
    total = sums.counts.sum(axis=0)
    pi = sums.counts / total
    chi_square = (sums.squares / pi).sum(axis=0) - total
    pearson = np.where(chi_square > _ROUNDING * total, chi_square, 0) / ((groups - 1) * free)
    correction = ((sums.shares / pi).sum(axis=0) - groups) / (groups * free)
    return total, pi, pearson / correction, pearson


def prediction_error(pi: Floats, phi: Floats | float, total: Floats | float, size: int) -> Floats:
    """Standard error of a future count less its estimate (the paper's sep)."""
    return np.sqrt(phi * size * (1 + size / total) * pi * (1 - pi))


@dataclass(frozen=True, eq=False)
class PointFit:
    """A history's estimates, with what had to be assumed to get them."""

    history: Counts
    total: float
    pi: Floats
    phi: float
    pearson_phi: float
    cautions: tuple[Notice, ...]

    def sep(self, future_size: int) -> Floats:
        return prediction_error(self.pi, self.phi, self.total, future_size)


def point_fit(history: Counts) -> PointFit:
    refuse_structure(history, "The normal and bootstrap methods")
    table, notes = history.values, list(caution_rules.caution_about_history(history))
    unseen = np.flatnonzero(table.sum(axis=0) == 0)
    if len(unseen):
        # The largest groups change least. Ties go by the counts, so row order cannot matter.
        hosts = np.resize(np.lexsort((*table.T, -history.sizes)), len(unseen))
        table = table.copy()
        table[hosts, unseen] = 1
        added = (
            f"{history.categories[category]} (in group {history.groups[host]})"
            for category, host in zip(unseen, hosts, strict=True)
        )
        text = (
            "Frequentist methods cannot estimate a category that was never seen, so one count was "
            f"added to {listed(added)}."
        )
        notes.append(Notice(text, "added-count"))
    total, pi, afroz, pearson = moments(Sums.of(table.T[:, :, None]), len(table))
    phi = float(afroz[0])
    if phi == 0:
        text = (
            "All groups have identical proportions, so the dispersion is estimated as 0 and the "
            "limits would have no width. A dispersion of 1 (multinomial) is used instead."
        )
        notes.append(Notice(text, "no-dispersion"))
    elif phi < 1:
        text = (
            f"The dispersion is estimated as {phi:.3g}, below the multinomial's 1: the groups vary "
            "less than chance alone would make them. Frequentist limits may be too narrow."
        )
        notes.append(Notice(text, "low-dispersion"))
    return PointFit(history, float(total[0]), pi[:, 0], phi or 1.0, float(pearson[0]), tuple(notes))


def scaled_region(
    method: Method,
    fit: PointFit,
    spec: LimitSpec,
    bounds: Bounds,
    predictive: Predictive,
    cautions: Iterable[Notice],
    seed: int | None = None,
    draws: int | None = None,
) -> PredictionRegion:
    history, size = fit.history, spec.future_size
    expected, sep = size * fit.pi, fit.sep(size)
    lower, upper = bounds
    columns = {"pi": fit.pi, "sep": sep, "lower_multiplier": -lower, "upper_multiplier": upper}
    lower, upper = (spec.clip_bound(expected + multiplier * sep) for multiplier in bounds)
    region = PredictionRegion(
        method=method,
        history=history,
        cautions=fit.cautions,
        seed=seed,
        draws=draws,
        estimates=Estimates(fit.phi, fit.pearson_phi, history.categories, columns),
        spec=spec,
        lower=lower,
        upper=upper,
        expected=expected,
        predictive=predictive,
        versions=versions(),
    )
    return caution_rules.with_usual_cautions(region, cautions)
