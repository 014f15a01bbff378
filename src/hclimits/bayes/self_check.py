"""The stretch that a history asks of its own limits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hclimits.core.counts import Counts
from hclimits.core.method import Stretch
from hclimits.stats.builders import Bounds
from hclimits.stats.calibration import Calibration
from hclimits.stats.stretch import needed_factor, span_of

_MOST_SIZES = 8


def checked_sizes(history: Counts) -> list[int]:
    """The historical sizes that get limits of their own; any others lie between these."""
    sizes = np.unique(history.sizes)
    places = np.linspace(0, len(sizes) - 1, min(len(sizes), _MOST_SIZES)).round().astype(int)
    return [int(size) for size in sizes[places]]


@dataclass(frozen=True, eq=False)
class SelfCheck:
    history: Counts
    by_size: Sequence[Calibration]

    @cached_property
    def stretch(self) -> Stretch:
        factor, group, category = self._needed(each.limits for each in self.by_size)
        names = self.by_size[0].spec.categories
        return Stretch(factor, self.history.groups[group], names[category])

    def other_factors(self) -> list[float]:
        reruns = (zip(*each.rebuilt(), strict=True) for each in self.by_size)
        return [self._needed(limits)[0] for limits in zip(*reruns, strict=True)]

    def _needed(self, limits: Iterable[Bounds]) -> tuple[float, int, int]:
        spec = self.by_size[0].spec
        spans = {
            each.spec.future_size: span_of(ends, each.median, each.spec.future_size)
            for each, ends in zip(self.by_size, limits, strict=True)
        }
        counts = spec.to_scale(self.history.values.T).T
        return needed_factor(counts, self.history.sizes, spans, spec.alpha)
