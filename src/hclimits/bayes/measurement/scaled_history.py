"""One test's historical values, on the scale on which they are modelled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits.core.samples import Sample, Scale, choose_scale


class ScaledHistory(NamedTuple):
    """A score for each animal: its scaled value less `origin`, in multiples of `unit`.

    `rounding` is the deviation that rounding alone gives a score. `study` counts from 0.
    """

    scores: Floats
    censoring: Integers
    study: Integers
    scale: Scale
    origin: float
    unit: float
    rounding: float

    def to_values(self, scores: Floats) -> Floats:
        return self.scale.invert(self.origin + self.unit * scores)

    def to_score(self, value: float) -> float:
        """Return a value's score, which is minus infinity below the logarithm's range."""
        if self.scale.is_log and value + self.scale.offset <= 0:
            return -np.inf
        return (float(self.scale.apply(np.array(value))) - self.origin) / self.unit


def scale_history(studies: Sequence[Sample]) -> ScaledHistory:
    """Return the animals of all studies, scored about their median."""
    values = np.concatenate([study.values for study in studies])
    scale = choose_scale(values)
    scaled = scale.apply(values)
    median = np.sort(values)[len(values) // 2]
    # The finest step anywhere understates the rounding of values that have significant digits.
    distances = abs(values - median)
    distances = distances[distances > 1e-9 * abs(median)]
    step = distances.min() if len(distances) else _find_last_digit(median)
    origin, above = scale.apply(np.array([median, median + step]))
    unit = 1.0 if scale.is_log else float(max(values.std(), step))
    return ScaledHistory(
        scores=(scaled - origin) / unit,
        censoring=np.concatenate([study.censoring for study in studies]),
        study=np.arange(len(studies)).repeat([len(study) for study in studies]),
        scale=scale,
        origin=float(origin),
        unit=unit,
        rounding=float((above - origin) / unit / np.sqrt(12)),
    )


def _find_last_digit(value: float) -> float:
    """Return the worth of a number's last decimal, or 1 if it has none."""
    return 10.0 ** -len(np.format_float_positional(value, precision=9).partition(".")[2])
