"""A stated change in the future group's proportions."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, one_of
from hclimits.simulation.generators import Shares

Shift: TypeAlias = Mapping[str, float] | Sequence[float]
_SLACK = 1e-6


def shift_probabilities(pi: Iterable[float], categories: Sequence[str], shift: Shift) -> Shares:
    """Add the changes, taking any balance from the other categories in proportion.

    Values for all categories that add up to 1 are the new proportions themselves.
    """
    given: Any = shift
    if hasattr(given, "items"):
        changes = {one_of(name, categories, "category to shift:"): v for name, v in given.items()}
    elif isinstance(given, Iterable) and len(values := list(given)) == len(categories):
        changes = dict(zip(categories, values, strict=True))
    else:
        raise InputError(f"The shift needs names, or one number for each of {listed(categories)}.")
    if not all(isinstance(value, Real) and np.isfinite(float(value)) for value in changes.values()):
        raise InputError(
            "Each part of the shift must be a number, such as 0.1 for ten points more."
        )
    change = np.array([changes.get(name, 0.0) for name in categories], dtype=float)
    free = np.array([name not in changes for name in categories])
    result = np.array(list(pi)) + change
    if free.any():
        result[free] *= 1 - change.sum() / result[free].sum()
    elif abs(change.sum() - 1) < _SLACK:
        result = change
    elif abs(change.sum()) > _SLACK:
        raise InputError(
            f"The shift adds up to {change.sum():g}. Give changes that add up to 0, or new "
            "proportions that add up to 1."
        )
    if result.min() < -_SLACK:
        name = categories[int(result.argmin())]
        raise InputError(f"The shift would leave {name} at {result.min():.3g}, below 0.")
    # The generators work with logarithms, so an emptied category keeps a trace.
    result = np.maximum(result, 1e-12)
    return tuple((result / result.sum()).tolist())
