"""The settings of an MCMC run, its diagnostics, and those of importance sampling."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hclimits._utils.display import Block, Printable, counted
from hclimits._utils.errors import Notice

MIN_ESS = 400
MAX_RHAT = 1.01
# Vehtari and others (2024) trust importance sampling up to this shape of the weights' tail.
MAX_PARETO_K = 0.7
# With an effective size near 400, R-hat often passes 1.01 by chance alone.
_MAX_BRIEF_RHAT = 1.05


@dataclass(frozen=True)
class Sampling:
    chains: int = 4
    draws: int = 2500
    warmup: int = 1000
    adapt_delta: float = 0.9
    max_treedepth: int = 10
    # For simulations: short chains on one core, added until the effective size is enough.
    brief: bool = False

    def for_retry(self) -> Sampling:
        """Settings for the one retry of a fit with problems."""
        if self.brief:
            return replace(self, draws=2 * self.draws, warmup=150, adapt_delta=0.95)
        return replace(
            self,
            draws=2 * self.draws,
            warmup=2 * self.warmup,
            adapt_delta=max(self.adapt_delta, 0.99),
            max_treedepth=self.max_treedepth + 2,
        )


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Printable):
    """How well the sampler did.

    Attributes
    ----------
    rhat, ess_bulk, ess_tail
        The worst value over the parameters in `to_frame`. The tail is 5 % and 95 %.
    divergences, max_treedepth_hits
        Numbers of draws that diverged, and that reached the greatest tree depth.
    retried
        Whether these draws are from a second, more careful run.
    """

    rhat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    max_treedepth_hits: int
    retried: bool
    _settings: Sampling
    _table: dict[str, Any]
    warnings: tuple[Notice, ...] = field(default=(), init=False)

    @property
    def problems(self) -> tuple[str, ...]:
        """What falls short of the usual standards, in words."""
        brief = self._settings.brief
        most = _MAX_BRIEF_RHAT if brief else MAX_RHAT
        ess = self.ess_bulk if brief else min(self.ess_bulk, self.ess_tail)
        tests = {
            f"R-hat is {self.rhat:.3f} (at most {most} is wanted)": self.rhat <= most,
            f"the effective sample size is {ess:.0f} ({MIN_ESS} is wanted)": ess >= MIN_ESS,
            f"{counted(self.divergences, 'draw')} diverged": not self.divergences,
            f"{counted(self.max_treedepth_hits, 'draw')} reached the greatest tree depth": (
                not self.max_treedepth_hits
            ),
        }
        return tuple(problem for problem, passed in tests.items() if not passed)

    @property
    def ok(self) -> bool:
        """Whether there are no problems."""
        return not self.problems

    @property
    def summary(self) -> str:
        """The diagnostics in one sentence."""
        return (
            f"{counted(self._settings.chains, 'chain')} of {self._settings.draws:,} draws"
            f"{' (second attempt)' if self.retried else ''}: R-hat {self.rhat:.3f}, effective "
            f"sample size {self.ess_bulk:,.0f} (bulk) and {self.ess_tail:,.0f} (tail), "
            f"{counted(self.divergences, 'divergence')}, {self.max_treedepth_hits:,} at the "
            "greatest tree depth."
        )

    def to_frame(self) -> pd.DataFrame:
        """R-hat and the effective sample sizes by parameter."""
        return pd.DataFrame(self._table).set_index("parameter")

    def to_dict(self) -> dict[str, Any]:
        """The diagnostics and the sampler's settings as plain values."""
        worst = {name: getattr(self, name) for name in ("rhat", "ess_bulk", "ess_tail")}
        settings = ("chains", "draws", "warmup", "adapt_delta", "max_treedepth")
        return {
            "ok": self.ok,
            **{name: value if np.isfinite(value) else None for name, value in worst.items()},
            "divergences": self.divergences,
            "max_treedepth_hits": self.max_treedepth_hits,
            "retried": self.retried,
            **{name: getattr(self._settings, name) for name in settings},
        }

    def _blocks(self) -> Iterator[Block]:
        yield from (self.summary, diagnostics_table(self))


@dataclass(frozen=True)
class WeightDiagnostics:
    """How well importance sampling did. `resolved`: its grid of shifts was fine enough."""

    draws: int
    pareto_k: float
    ess: float
    resolved: bool

    @property
    def ok(self) -> bool:
        return self.resolved and self.pareto_k <= MAX_PARETO_K and self.ess >= MIN_ESS

    @property
    def summary(self) -> str:
        return f"Importance sampling: effective size {self.ess:,.0f}, Pareto k {self.pareto_k:.2f}."

    def to_dict(self) -> dict[str, Any]:
        """With the keys of `Diagnostics.to_dict`; those that need chains are None or 0."""
        return {
            "ok": self.ok,
            **dict.fromkeys(("rhat", "ess_tail", "adapt_delta", "max_treedepth")),
            **dict.fromkeys(("divergences", "max_treedepth_hits", "chains", "warmup"), 0),
            "ess_bulk": self.ess,
            "retried": False,
            "draws": self.draws,
            "pareto_k": self.pareto_k,
        }


def diagnostics_table(diagnostics: Diagnostics) -> pd.DataFrame:
    rows = [
        [name, f"{rhat:.3f}", f"{bulk:,.0f}", f"{tail:,.0f}"]
        for name, rhat, bulk, tail in diagnostics.to_frame().itertuples()
    ]
    return pd.DataFrame(rows, columns=["Parameter", "R-hat", "Bulk ESS", "Tail ESS"])
