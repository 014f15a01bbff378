"""What an engine is asked to do, and what it gives back."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from hclimits._utils.arrays import Floats, Numbers
from hclimits.core.mcmc import Sampling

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


Draws: TypeAlias = dict[str, Floats]


class Program(NamedTuple):
    """A Stan program with its data, and the variables whose draws are wanted."""

    name: str
    text: str
    data: dict[str, Any]
    variables: tuple[str, ...]


class Chains(NamedTuple):
    """Named draws and the sampler's own columns, indexed by chain and draw first."""

    draws: Draws
    stats: dict[str, Numbers]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stats["diverging"].shape

    def concatenate(self, other: Chains) -> Chains:
        pairs = zip(self, other, strict=True)
        return Chains(*({key: np.concatenate([a[key], b[key]]) for key in a} for a, b in pairs))


class Engine(Protocol):
    name: str
    versions: dict[str, str]

    def sample(self, program: Program, settings: Sampling, seed: int) -> Chains:
        """Run NUTS, or raise EngineError."""
