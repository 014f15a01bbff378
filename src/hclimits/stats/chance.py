"""How many of several verdicts chance alone puts outside."""

from collections.abc import Sequence

import numpy as np


def chance_of_at_least(count: int, rates: Sequence[float]) -> float:
    """The chance that `count` or more independent verdicts are outside, each at its own rate.

    Limits on counts are passed less often than their level allows, so the rates are those that
    they attain. The number outside is then Poisson-binomial.
    """
    if count < 1:
        return 1.0
    # The chances of 0, 1, ... outside so far; the last entry gathers `count` or more.
    chances = np.append(1.0, np.zeros(count))
    for rate in rates:
        moving = rate * chances[:-1]
        chances[:-1] -= moving
        chances[1:] += moving
    return float(chances[-1])
