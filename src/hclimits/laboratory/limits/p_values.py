"""One p-value for all categories at once, and its adjustment over many discrete tests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers


class Attainable(NamedTuple):
    """The p-values that a test can give, rising, and the chance of each if nothing has changed."""

    values: Floats
    chances: Floats

    def chance_of_at_most(self, p: float) -> float:
        return float(self.chances[self.values <= p].sum())


class RankTest:
    """The p-value is the least alpha at which the rank builder's box excludes the counts."""

    def __init__(self, draws: Integers, size: int, alternative: str) -> None:
        self._total = total = draws.shape[1]
        tally = np.array([np.bincount(row, minlength=size + 1) for row in draws])
        under = tally.cumsum(axis=1) - tally
        sides = {"upper": [under], "lower": [total - under - tally]}
        # By category and count: the draws that the count lies beyond.
        self._passed = np.max(sides.get(alternative, [*sides["upper"], *sides["lower"]]), axis=0)
        worst = np.take_along_axis(self._passed + (tally + 1) // 2, draws, axis=1).max(axis=0)
        self._ranked_over = total - np.bincount(worst, minlength=total + 1).cumsum()
        own = self._p(np.take_along_axis(self._passed, draws, axis=1).max(axis=0))
        values, times = np.unique(own, return_counts=True)
        # A group beyond every draw is rare, not impossible.
        least = 1 / (total + 1)
        self.attainable = Attainable(np.append(least, values), np.append(1, times) * least)

    def p_value(self, observed: Integers) -> float:
        return float(self._p(self._passed[np.arange(len(observed)), observed].max()))

    def _p(self, passed: Integers) -> Floats:
        return np.asarray(
            np.maximum(self._ranked_over[passed] / self._total, 1 / (self._total + 1))
        )


def adjusted(p_values: Floats, tests: Sequence[Attainable]) -> Floats:
    """Benjamini and Hochberg's adjustment for discrete tests (Heyse, 2011).

    The number of tests times p gives way to the number of p-values that small which chance
    would bring, so a test that cannot reach a p-value costs the others nothing.
    """
    if not len(p_values):
        return p_values
    values, chances = (np.concatenate(part) for part in zip(*tests, strict=True))
    rising, order = np.argsort(values), np.argsort(p_values)
    reached = values[rising].searchsorted(p_values[order], side="right")
    by_chance = np.append(0, chances[rising].cumsum())[reached]
    rates = by_chance / np.arange(1, len(order) + 1)
    result = np.empty(len(order))
    result[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return np.asarray(result.clip(p_values, 1))
