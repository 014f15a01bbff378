"""What an engine is asked to do, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from hclimits._utils.arrays import Floats, Numbers

# Stan's sampler columns, under the names that ArviZ looks for.
SAMPLER_STATS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}


@dataclass(frozen=True)
class Sampling:
    chains: int = 4
    draws: int = 2500
    warmup: int = 1000
    adapt_delta: float = 0.9
    max_treedepth: int = 10
    # For simulations: short chains on one core, added until the effective size is enough.
    brief: bool = False

    def careful(self) -> Sampling:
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


class Chains(NamedTuple):
    """Draws, indexed by chain and draw first."""

    pi: Floats
    logit_icc: Floats
    stats: dict[str, Numbers]

    def joined(self, other: Chains) -> Chains:
        return Chains(
            np.concatenate([self.pi, other.pi]),
            np.concatenate([self.logit_icc, other.logit_icc]),
            {name: np.concatenate([mine, other.stats[name]]) for name, mine in self.stats.items()},
        )


class Engine(Protocol):
    name: str
    versions: dict[str, str]

    def sample(self, program: str, data: dict[str, Any], settings: Sampling, seed: int) -> Chains:
        """Run NUTS on a named program, or raise EngineError."""
