"""One group's measured values, and the scale on which they are modelled."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hclimits._utils.arrays import Floats, Integers

BELOW, EXACT, ABOVE = -1, 0, 1


@dataclass(frozen=True, eq=False)
class Sample:
    """A value for each animal of one group.

    Attributes
    ----------
    values, censoring
        A result such as '<0.5' is the value 0.5, marked BELOW.
    baselines
        Each animal's own value before dosing, or NaN.
    """

    values: Floats
    censoring: Integers
    baselines: Floats
    animals: tuple[str, ...]

    @classmethod
    def of(cls, values: ArrayLike, animals: Iterable[str] | None = None) -> Sample:
        """Return a sample of exact values without baselines. Unnamed animals are numbered."""
        values = np.asarray(values, dtype=float)
        names = map(str, range(1, len(values) + 1)) if animals is None else animals
        return cls(values, np.full(len(values), EXACT), np.full(len(values), np.nan), (*names,))

    @classmethod
    def pool(cls, samples: Sequence[Sample]) -> Sample:
        return cls(
            np.concatenate([sample.values for sample in samples]),
            np.concatenate([sample.censoring for sample in samples]),
            np.concatenate([sample.baselines for sample in samples]),
            tuple(animal for sample in samples for animal in sample.animals),
        )

    def __len__(self) -> int:
        return len(self.values)


class Scale(NamedTuple):
    """The logarithm of a value plus `offset`, or the value itself. Values are rounded to `step`."""

    is_log: bool
    offset: float
    step: float

    def apply(self, values: Floats) -> Floats:
        return np.log(values + self.offset) if self.is_log else values

    def invert(self, scaled: Floats) -> Floats:
        return np.maximum(np.exp(scaled) - self.offset, 0) if self.is_log else scaled


def choose_scale(values: Floats) -> Scale:
    """Return the logarithm for positive values, shifted if some are 0, and none for negative."""
    distinct = np.unique(values)
    step = float(np.diff(distinct).min()) if len(distinct) > 1 else 0.0
    if distinct[0] < 0:
        return Scale(False, 0.0, step)
    least_positive = float(distinct[1]) if len(distinct) > 1 else 1.0
    return Scale(True, 0.0 if distinct[0] > 0 else least_positive, step)
