"""Prediction limits: the result that every method returns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.display import Block, Printable, number, percent
from hclimits._utils.errors import InputError, warn
from hclimits._utils.options import listed
from hclimits.core.counts import Counts, Group, about_order, by_category, current_counts, described
from hclimits.core.question import Question, check_total
from hclimits.core.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hclimits.bayes.diagnostics import Diagnostics
    from hclimits.frequentist.estimates import Estimates


class Predictive(Protocol):
    """What a method knows of the future counts, beyond the limits themselves."""

    def tails(self, observed: Integers) -> tuple[Floats, Floats]:
        """Per category, the probabilities of at most and of at least the count observed."""

    def rebuilt(self) -> tuple[Floats, Floats] | None:
        """Lower and upper limits, a row per re-run, that vary as Monte Carlo error would."""


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Limits(Printable):
    """Simultaneous prediction limits for one future group.

    Attributes
    ----------
    method, prior
        Their names; `prior` is None for frequentist methods.
    history
        The counts that the limits rest on.
    engine, seed, draws
        The Stan engine, the seed that repeats the result, and the number of
        predictive draws or bootstrap replicates; None where a method has none.
    diagnostics
        MCMC diagnostics of a Bayesian method.
    estimates
        Proportions, dispersion, standard errors and multipliers of a frequentist one.
    warnings
        Reasons to read the limits with care.
    """

    method: str
    history: Counts
    warnings: tuple[str, ...]
    prior: str | None = None
    engine: str | None = None
    seed: int | None = None
    draws: int | None = None
    diagnostics: Diagnostics | None = None
    estimates: Estimates | None = None
    _question: Question
    _lower: Floats
    _upper: Floats
    _expected: Floats
    _predictive: Predictive
    _versions: dict[str, str]
    _prior_parameters: dict[str, Any] | None = None
    _prior_label: str | None = None

    @property
    def lower(self) -> pd.Series[float]:
        """Lower limit by category. A count on a limit is within."""
        return by_category(self._lower, self.categories, "lower")

    @property
    def upper(self) -> pd.Series[float]:
        """Upper limit by category."""
        return by_category(self._upper, self.categories, "upper")

    @property
    def expected(self) -> pd.Series[float]:
        """Expected count by category."""
        return by_category(self._expected, self.categories, "expected")

    @property
    def categories(self) -> tuple[str, ...]:
        """All categories, in order."""
        return self.history.categories

    @property
    def judge(self) -> tuple[str, ...]:
        """The categories that have limits; the others may take any count."""
        marks = zip(self.categories, self._question.judged, strict=True)
        return tuple(name for name, judged in marks if judged)

    @property
    def future_size(self) -> int:
        """Size of the group that the limits are for."""
        return self._question.future_size

    @property
    def level(self) -> float:
        """Intended probability that all judged counts are within at once."""
        return self._question.level

    @property
    def alternative(self) -> str:
        """'two-sided', 'upper' or 'lower'."""
        return self._question.alternative

    @property
    def prior_parameters(self) -> dict[str, Any] | None:
        """The prior's hyperparameters by name."""
        return None if self._prior_parameters is None else dict(self._prior_parameters)

    @property
    def versions(self) -> dict[str, str]:
        """Versions of the software that computed the limits."""
        return dict(self._versions)

    @property
    def label(self) -> str:
        """The method's name, with its prior if it has one."""
        return f"{self.method} ({self._prior_label})" if self.prior else self.method

    def check(self, current: Group | None = None) -> Verdict:
        """Judge a group against the limits.

        Parameters
        ----------
        current
            Counts in the order of `categories`, or a dict or Series by name.
            By default, the current group that was read with the history.
        """
        current = self.history.current if current is None else current
        if current is None:
            raise InputError("There is no current group to check. Pass its counts.")
        observed = current_counts(current, self.history)
        check_total(observed, self.future_size)
        doubts = about_order(current, self.history)
        warn(doubts)
        return Verdict(self, observed, (*self.warnings, *doubts))

    def to_frame(self) -> pd.DataFrame:
        """Expected count, limits, the whole counts allowed, and which categories are judged."""
        frame = pd.concat([self.expected, self.lower, self.upper], axis=1)
        return frame.assign(
            min_count=np.ceil(self._lower).astype(int),
            max_count=np.floor(self._upper).astype(int),
            judged=self._question.judged,
        )

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, as in the command line's JSON."""
        unjudged = dict.fromkeys(("observed", "within", "side", "tail_probability"))
        rows = self.to_frame().reset_index().to_dict("records")
        return {
            "method": self.method,
            "prior": self.prior,
            "prior_parameters": self.prior_parameters,
            "level": self.level,
            "alternative": self.alternative,
            "judge": list(self.judge),
            "future_size": self.future_size,
            "within": None,
            "borderline": None,
            "warnings": list(self.warnings),
            "limits": [{**row, **unjudged} for row in rows],
            "engine": self.engine,
            "seed": self.seed,
            "draws": self.draws,
            "diagnostics": self.diagnostics and self.diagnostics.to_dict(),
            "estimates": self.estimates and self.estimates.to_dict(),
            "groups": len(self.history.groups),
            "source": self.history.source and self.history.source.to_dict(),
            "versions": self.versions,
        }

    def plot(self, current: Group | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the limits over the historical counts, with the current group if it fits them."""
        from hclimits.plots.intervals import plot_limits

        return plot_limits(self, current, ax=ax)

    @cached_property
    def _verdict(self) -> Verdict | None:
        """That of the current group kept with the history, if it has the future size."""
        current = self.history._current
        if current is None or current.sum() != self.future_size:
            return None
        return Verdict(self, current, self.warnings)

    @cached_property
    def _rebuilt(self) -> tuple[Floats, Floats]:
        return self._predictive.rebuilt() or (self._lower[None], self._upper[None])

    def _heading(self, kind: str | None = None) -> str:
        kind = kind or ("pointwise" if self.method == "normal-pointwise" else "simultaneous")
        side = "" if self.alternative == "two-sided" else f"{self.alternative} "
        scope = "" if self.judge == self.categories else f" on {listed(self.judge)}"
        return (
            f"{percent(self.level)} {kind} {side}prediction limits{scope} for a group of "
            f"{self.future_size:,}, from {described(self.history)}"
        )

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "Category": self.categories,
                "Expected": [f"{value:.2f}" for value in self._expected],
                "Lower": map(number, self._lower),
                "Upper": map(number, self._upper),
                "Allowed": map(allowed_counts, self._lower, self._upper),
            }
        )

    def _record(self) -> str:
        engine = f", engine {self.engine}" if self.engine else ""
        seed = f", seed {self.seed}" if self.seed is not None else ""
        details = (
            self.diagnostics.summary
            if self.diagnostics
            else self.estimates and self.estimates.summary
        )
        return f"Method {self.label}{engine}{seed}. {details} {self.history.source or ''}".strip()

    def _blocks(self) -> Iterator[Block]:
        yield from (self._heading(), self._table(), self._record())


def allowed_counts(lower: float, upper: float) -> str:
    least, most = math.ceil(lower), math.floor(upper)
    return f"{least} to {most}" if least <= most else "none"
