"""One group judged against limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers
from hclimits._utils.display import Block, Printable, number, percent, probability
from hclimits.core.counts import by_category
from hclimits.core.limit_text import heading, limits_table, record
from hclimits.core.method import Answer

if TYPE_CHECKING:
    from hclimits.core.limits import Limits


@dataclass(frozen=True, repr=False, eq=False)
class Verdict(Printable):
    """Whether a group lies within the limits; `Limits.check` makes one.

    A verdict is true when the group is within.

    Attributes
    ----------
    limits
        The limits that the group was judged against.
    warnings
        Those of the limits, and any about the group's counts.
    """

    limits: Limits
    _answer: Answer
    _observed: Integers
    warnings: tuple[str, ...]

    @property
    def within(self) -> bool:
        """Whether every count is within its limits."""
        return not self.outside

    @property
    def observed(self) -> pd.Series[int]:
        """The group's counts by category; on the cumulative scale, at that grade or worse."""
        return by_category(self._observed, self.limits.categories, "observed")

    @property
    def outside(self) -> dict[str, str]:
        """The categories outside their limits, each with 'above' or 'below'."""
        answer = self._answer
        rows = zip(self.limits.categories, self._observed, answer.lower, answer.upper, strict=True)
        return {
            name: "below" if count < lower else "above"
            for name, count, lower, upper in rows
            if not lower <= count <= upper
        }

    @property
    def tail_probability(self) -> pd.Series[float]:
        """Predictive probability of a count at least this far out, category by category.

        It is one tail (the smaller, for two-sided limits) and is not adjusted
        for the number of categories.
        """
        at_most, at_least = self._answer.predictive.tails(self._observed)
        # Frequentist predictions run past 0 and the group size, where no count can lie.
        at_least = np.where(self._observed == 0, 1.0, at_least)
        at_most = np.where(self._observed == self.limits.future_size, 1.0, at_most)
        by_side = {"upper": at_least, "lower": at_most, "two-sided": np.minimum(at_most, at_least)}
        tails = by_side[self.limits.alternative]
        return by_category(tails, self.limits.categories, "tail_probability")

    @property
    def borderline(self) -> bool:
        """Whether Monte Carlo error, and so another seed, could flip the verdict."""
        lower, upper = self._answer.rebuilt
        reruns = ((lower <= self._observed) & (self._observed <= upper)).all(axis=1)
        return bool((reruns != self.within).any())

    @property
    def summary(self) -> str:
        """The verdict in words."""
        limits, label = self.limits, self._answer.question.label
        text = f"The current group is {verdict_word(self)} the {percent(limits.level)} limits"
        reasons = [
            f"{label(name)} is {side} its limit ({self.observed[name]} against "
            f"{number((limits.upper if side == 'above' else limits.lower)[name])})"
            for name, side in self.outside.items()
        ]
        text += f": {'; '.join(reasons)}." if reasons else "."
        if self.borderline:
            text += " This is borderline: Monte Carlo error could flip the verdict."
        return text

    def to_frame(self) -> pd.DataFrame:
        """The limits' table with each category's count, side and tail probability."""
        sides = [self.outside.get(name) for name in self.limits.categories]
        frame = self.limits.to_frame()
        # Added columns go last, for programs that count them.
        return frame.drop(columns="judged").assign(
            observed=self.observed,
            within=[side is None for side in sides],
            side=by_category(np.array(sides), self.limits.categories, "side"),
            tail_probability=self.tail_probability,
            judged=frame["judged"],
        )

    def to_dict(self) -> dict[str, Any]:
        """The limits and the verdict as plain values, as in the command line's JSON."""
        rows = self.to_frame().reset_index().to_dict("records")
        return self.limits.to_dict() | {
            "within": self.within,
            "warnings": list(self.warnings),
            "borderline": self.borderline,
            "limits": [{**row, "side": self.outside.get(row["category"])} for row in rows],
        }

    def __bool__(self) -> bool:
        return self.within

    def _blocks(self) -> Iterator[Block]:
        answer = self._answer
        yield from (heading(answer), verdict_table(answer, self), self.summary, record(answer))


def verdict_word(verdict: Verdict, flagged: bool = False) -> str:
    word = "within" if verdict.within else "outside"
    return f"{word} (borderline)" if flagged and verdict.borderline else word


def verdict_table(answer: Answer, verdict: Verdict | None) -> pd.DataFrame:
    if verdict is None:
        return limits_table(answer)
    outside, question = verdict.outside, answer.question
    marks = [
        outside.get(name, "").upper() or ("within" if name in question.judge else "not judged")
        for name in question.categories
    ]
    columns: dict[str, Any] = {
        "Observed": verdict.observed.to_numpy(),
        "Tail probability": [probability(value) for value in verdict.tail_probability],
        "Verdict": marks,
    }
    return limits_table(answer).assign(**columns)
