"""The power of planned studies, as its user sees it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from hclimits._utils.display import Block, Printable
from hclimits._utils.errors import Notice
from hclimits.core.effect_prior import EffectPrior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Power(Printable):
    """How often each rule finds an effect, and how often it calls one falsely; `power` makes one.

    Attributes
    ----------
    runs, seed
        The studies simulated for each rate, and the `rng` that repeats them.
    calls
        The model's calls that were counted.
    prior, prior_probability, warnings
        As in `dose_effect`.
    """

    runs: int
    seed: int
    calls: tuple[str, ...]
    prior: EffectPrior
    prior_probability: float | None
    warnings: tuple[Notice, ...]
    _frame: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Return a row per design, extra risk, drift and `rule`, with `power` and `false_calls`.

        `power_error` and `false_calls_error` are the simulation's standard errors. They are 0
        only where the rate is exact.
        """
        return self._frame.copy()

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the power and the false calls. `ax`, if given, holds two Axes."""
        from hclimits.plots.study_power import plot_power

        return plot_power(self._frame, ax=ax)

    def _blocks(self) -> Iterator[Block]:
        frame, given = self._frame, self.prior_probability
        odds = "as one finding of many" if given is None else f"at a prior probability of {given:g}"
        yield (
            f"Power and false calls in {self.runs:,} simulated studies, ± one standard error. The "
            f"model's calls of {' or '.join(map(repr, self.calls))} are counted, under the prior "
            f"'{self.prior.label}' and {odds}. The trend test is one-sided, at 0.05."
        )
        table = frame[["rule", "sizes", "extra_risk"]].assign(drift=frame.drift.map("{:g}".format))
        for rate in ("power", "false_calls"):
            pairs = zip(frame[rate], frame[f"{rate}_error"], strict=True)
            table[rate] = [f"{p:.3f} " + (f"± {se:.3f}" if se else "(exact)") for p, se in pairs]
        yield table
        if (frame.drift == 1).all() and (frame.rule == "with history").any():
            yield "For a study that has moved away from its history, add a drift, such as 3."
        yield f"Seed {self.seed}."
