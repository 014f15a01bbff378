"""Closed-form estimates of the proportions and the dispersion, and limits from multipliers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.options import listed
from hclimits._utils.version import versions
from hclimits.core import caution_rules
from hclimits.core.cautions import Caution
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
    notes: tuple[Caution, ...]

    def sep(self, future_size: int) -> Floats:
        return prediction_error(self.pi, self.phi, self.total, future_size)

    def cautions(self, future_size: int) -> Iterator[Caution]:
        yield from caution_rules.caution_about_history(self.history)
        yield from self.notes
        yield from caution_rules.caution_about_size(self.history, future_size)


def point_fit(history: Counts) -> PointFit:
    refuse_structure(history, "The normal and bootstrap methods")
    table, notes = history.values, []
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
        notes.append(Caution.of("added-count", places=listed(added)))
    total, pi, afroz, pearson = moments(Sums.of(table.T[:, :, None]), len(table))
    phi = float(afroz[0])
    if phi == 0:
        notes.append(Caution("no-dispersion"))
    elif phi < 1:
        notes.append(Caution.of("low-dispersion", phi=phi))
    return PointFit(history, float(total[0]), pi[:, 0], phi or 1.0, float(pearson[0]), tuple(notes))


def scaled_region(
    method: Method,
    fit: PointFit,
    spec: LimitSpec,
    bounds: Bounds,
    predictive: Predictive,
    cautions: Iterable[Caution],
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
        cautions=tuple(fit.cautions(size)),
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
