"""Closed-form estimates of the proportions and the dispersion."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.options import listed
from hclimits.core.caution_rules import about_history
from hclimits.core.cautions import Caution
from hclimits.core.counts import Counts, by_category

# Pearson's statistic is a difference of sums; below this share of them it is rounding.
_ROUNDING = 1e-13
_FAR_SIZE_RATIO = 2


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


class Moments(NamedTuple):
    total: Floats
    pi: Floats
    afroz: Floats
    pearson: Floats


def moments(sums: Sums, groups: int) -> Moments:
    """Pooled proportions and both dispersion estimates, for tables with no empty category."""
    free = len(sums.counts) - 1
    total = sums.counts.sum(axis=0)
    pi = sums.counts / total
    chi_square = (sums.squares / pi).sum(axis=0) - total
    pearson = np.where(chi_square > _ROUNDING * total, chi_square, 0) / ((groups - 1) * free)
    correction = ((sums.shares / pi).sum(axis=0) - groups) / (groups * free)
    return Moments(total, pi, pearson / correction, pearson)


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
        yield from about_history(self.history)
        yield from self.notes
        sizes = self.history.sizes
        if not sizes.min() / _FAR_SIZE_RATIO <= future_size <= sizes.max() * _FAR_SIZE_RATIO:
            yield Caution.of("far-size", size=future_size, median=np.median(sizes))


def point_fit(history: Counts) -> PointFit:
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


@dataclass(frozen=True, repr=False, eq=False)
class Estimates:
    """What frequentist limits are made of: expected count -/+ multiplier * sep.

    Attributes
    ----------
    phi
        The dispersion used: the estimate of Afroz, Parry and Fletcher (2020).
    pearson_phi
        Pearson's estimate, for comparison.
    """

    phi: float
    pearson_phi: float
    _categories: tuple[str, ...]
    _columns: dict[str, Floats]

    @property
    def pi(self) -> pd.Series[float]:
        """Pooled proportions."""
        return self._series("pi")

    @property
    def sep(self) -> pd.Series[float]:
        """Standard errors of prediction."""
        return self._series("sep")

    @property
    def lower_multiplier(self) -> pd.Series[float]:
        """Standard errors from the expected count down to the limit; infinite for no limit."""
        return self._series("lower_multiplier")

    @property
    def upper_multiplier(self) -> pd.Series[float]:
        """Standard errors from the expected count up to the limit; infinite for no limit."""
        return self._series("upper_multiplier")

    @property
    def summary(self) -> str:
        """The dispersion in words."""
        return f"Dispersion {self.phi:.3g} (Pearson's: {self.pearson_phi:.3g})."

    def to_frame(self) -> pd.DataFrame:
        """Proportions, standard errors and multipliers by category."""
        return pd.concat([self._series(name) for name in self._columns], axis=1)

    def to_dict(self) -> dict[str, Any]:
        """The estimates as plain values; an infinite multiplier is None."""
        columns = {
            name: [value if math.isfinite(value) else None for value in values.tolist()]
            for name, values in self._columns.items()
        }
        return {"phi": self.phi, "pearson_phi": self.pearson_phi, **columns}

    def __repr__(self) -> str:
        return f"{self.summary}\n{self.to_frame().round(4)}"

    def _series(self, name: str) -> pd.Series[float]:
        return by_category(self._columns[name], self._categories, name)
