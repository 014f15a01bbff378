"""The point estimates that frequentist limits report."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hclimits._utils.arrays import Floats
from hclimits.core.counts import by_category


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
