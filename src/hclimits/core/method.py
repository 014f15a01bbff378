"""A method of setting limits, and the prediction region that it computes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import pandas as pd

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import Notice, has_kind
from hclimits.core.affected_litters import AffectedLitters
from hclimits.core.counts import Counts, by_category
from hclimits.core.mcmc import Diagnostics, WeightDiagnostics
from hclimits.core.priors import Prior
from hclimits.core.spec import LimitSpec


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


@dataclass(frozen=True)
class Method:
    """`rule` is its family's step to bounds, `wording` says that step, and a prior has a model."""

    name: str
    family: Literal["normal", "bootstrap", "bayes", "baseline"]
    rule: Callable[..., Any]
    wording: str = ""
    simultaneous: bool = True
    prior: Prior | None = None

    @property
    def label(self) -> str:
        return f"{self.name} ({self.prior.label})" if self.prior else self.name


class Predictive(Protocol):
    """What a method knows of the future counts, beyond the limits themselves."""

    def tails(self, observed: Integers) -> tuple[Floats, Floats]:
        """Per category, the probabilities of at most and of at least the count observed."""

    def rebuilt(self) -> tuple[Floats, Floats] | None:
        """Lower and upper limits, a row per re-run, that vary as Monte Carlo error would."""


class Stretch(NamedTuple):
    """How far limits were widened about their mean, and the historical count that asked it."""

    factor: float
    group: str
    category: str


@dataclass(frozen=True, eq=False, kw_only=True)
class PredictionRegion:
    """One method's limits for one `LimitSpec`, as plain values; `Limits` shows them to users."""

    method: Method
    history: Counts
    spec: LimitSpec
    lower: Floats
    upper: Floats
    expected: Floats
    predictive: Predictive
    cautions: tuple[Notice, ...]
    versions: dict[str, str]
    engine: str | None = None
    seed: int | None = None
    draws: int | None = None
    diagnostics: Diagnostics | WeightDiagnostics | None = None
    estimates: Estimates | None = None
    model: str | None = None
    model_reason: str | None = None
    remarks: tuple[str, ...] = ()
    stretch: Stretch | None = None
    # It costs a second simulation, and so waits until it is asked for.
    limit_litters: Callable[[], AffectedLitters] | None = None

    @cached_property
    def affected_litters(self) -> AffectedLitters | None:
        return None if self.limit_litters is None else self.limit_litters()

    @cached_property
    def rebuilt(self) -> tuple[Floats, Floats]:
        return self.predictive.rebuilt() or (self.lower[None], self.upper[None])

    def warns_of(self, kind: str) -> bool:
        return has_kind(self.cautions, kind)
