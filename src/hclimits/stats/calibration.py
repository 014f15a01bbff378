"""Limits from simulated draws, and what else those draws can tell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Numbers
from hclimits.core.spec import LimitSpec
from hclimits.stats.builders import Bounds, Builder

_BLOCKS = 16
_TIE = 1e-8


@dataclass(frozen=True, eq=False)
class Calibration:
    """A builder applied to draws, one row per category, that stand for counts.

    A draw d stands for the count centre + scale * d: itself for predictive
    counts, and a multiple of the standard error for bootstrap residuals.
    """

    draws: Numbers
    builder: Builder
    spec: LimitSpec
    centre: Floats | float = 0.0
    scale: Floats | float = 1.0

    @cached_property
    def limits(self) -> Bounds:
        return self.as_counts(self.bounds())

    def bounds(self, draws: Numbers | None = None) -> Bounds:
        """Bounds on the draws' scale; infinite where no limit is asked for."""
        draws = self.draws if draws is None else draws
        spec = self.spec
        judged = draws if spec.judged.all() else draws[spec.judged]
        return spec.expand_bounds(*self.builder(judged, spec.alpha, spec.alternative))

    def as_counts(self, bounds: Bounds) -> Bounds:
        lower, upper = (self.spec.clip_bound(self.centre + self.scale * end) for end in bounds)
        return lower, upper

    def tails(self, observed: Integers) -> tuple[Floats, Floats]:
        position = ((observed - self.centre) / self.scale)[:, None]
        at_most = (self.draws <= position + _TIE).sum(axis=1)
        at_least = (self.draws >= position - _TIE).sum(axis=1)
        # Counting the observation as a draw keeps a simulated probability above zero.
        total = self.draws.shape[1] + 1
        return (at_most + 1) / total, (at_least + 1) / total

    def rebuilt(self) -> Bounds:
        """The limits from 30 balanced halves of the draws.

        Half-sample limits scatter about the full-sample ones as those scatter about
        the truth. The halves are made of long blocks, which keeps MCMC's autocorrelation.
        """
        blocks = np.array_split(self.draws, _BLOCKS, axis=1)
        reruns = []
        for pattern in range(1, _BLOCKS):
            for side in (0, 1):
                picked = (i for i in range(_BLOCKS) if (pattern & i).bit_count() % 2 == side)
                half = np.hstack([blocks[i] for i in picked])
                reruns.append(self.as_counts(self.bounds(half)))
        lower, upper = zip(*reruns, strict=True)
        return np.array(lower), np.array(upper)
