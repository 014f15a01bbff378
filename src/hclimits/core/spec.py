"""What limits are asked for: the group size, the level, the sides, the categories and the scale."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from typing import TypeVar, cast

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Mask, Numbers, frozen
from hclimits._utils.errors import InputError, Notice
from hclimits._utils.options import fraction, one_of, set_fields, whole
from hclimits.core.count_rules import MAX_GROUP_SIZE
from hclimits.core.counts import Counts, Group, caution_about_order, current_counts
from hclimits.core.grade_names import direction
from hclimits.core.source import with_other_current

ALTERNATIVES = ("two-sided", "upper", "lower")
SCALES = ("grades", "cumulative")
Judge = Iterable[str] | str | None
# A limit that is a whole count in exact arithmetic must not lose that count to rounding.
_ROUNDING = 1e-6
Measure = TypeVar("Measure", bound=Numbers)


@dataclass(frozen=True, eq=False)
class LimitSpec:
    """`categories` are those with a limit: on the cumulative scale, all but the lowest grade."""

    future_size: int
    level: float
    alternative: str
    categories: tuple[str, ...]
    judged: Mask
    scale: str = "grades"
    worst_first: bool = False

    @property
    def labels(self) -> tuple[str, ...]:
        """The categories as a reader sees them."""
        worst = self.categories[0 if self.worst_first else -1]
        plain = self.scale == "grades"
        return tuple(c if plain or c == worst else f"{c} or worse" for c in self.categories)

    def label(self, category: str) -> str:
        return self.labels[self.categories.index(category)]

    def to_scale(self, counts: Measure) -> Measure:
        """Counts by grade, along the first axis, as the limits see them."""
        if self.scale == "grades":
            return counts
        sums = np.array(counts[:-1] if self.worst_first else counts[1:])
        inwards = sums if self.worst_first else sums[::-1]
        # Along a short first axis this is several times faster than cumsum.
        for grade in range(1, len(sums)):
            inwards[grade] += inwards[grade - 1]
        return cast(Measure, sums)

    @property
    def judge(self) -> tuple[str, ...]:
        return tuple(compress(self.categories, self.judged))

    @property
    def alpha(self) -> float:
        return 1 - self.level

    @property
    def sides(self) -> int:
        return 2 if self.alternative == "two-sided" else 1

    @property
    def tail(self) -> float:
        """Each limit's Bonferroni share of alpha."""
        return self.alpha / (self.sides * int(self.judged.sum()))

    def expand_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Bounds of the judged categories, spread over all; the rest get no bound."""
        all_lower, all_upper = (np.full(len(self.judged), end) for end in (-np.inf, np.inf))
        if self.alternative != "upper":
            all_lower[self.judged] = lower
        if self.alternative != "lower":
            all_upper[self.judged] = upper
        return all_lower, all_upper

    def clip_bound(self, bound: Floats) -> Floats:
        bound = np.clip(bound, 0, self.future_size)
        nearest = np.rint(bound)
        return frozen(np.where(np.abs(bound - nearest) < _ROUNDING, nearest, bound) + 0.0)


@dataclass(frozen=True)
class Request:
    """A user's options, which become a `LimitSpec` once there is a history."""

    future_size: int | None = None
    level: float = 0.95
    alternative: str = "two-sided"
    judge: Judge = None
    scale: str = "grades"

    def __post_init__(self) -> None:
        if (judge := self.judge) is not None:
            one = isinstance(judge, str) or not isinstance(judge, Iterable)
            set_fields(self, judge=(judge,) if one else tuple(judge))

    def resolve(self, history: Counts) -> LimitSpec:
        scale, categories = one_of(self.scale, SCALES, "scale"), history.categories
        worst_first = scale == "cumulative" and direction(categories) == "falling"
        if scale == "cumulative":
            categories = categories[:-1] if worst_first else categories[1:]
        names = categories
        if self.judge is not None:
            names = tuple(one_of(name, categories, "category to judge:") for name in self.judge)
            if not names:
                raise InputError("judge names no category. Leave it out to judge them all.")
        size = future_size_for(history, self.future_size)
        if history.structure:
            history.structure.check_future(size)
        return LimitSpec(
            future_size=size,
            level=fraction(self.level, "The level"),
            alternative=one_of(self.alternative, ALTERNATIVES, "alternative"),
            categories=categories,
            judged=frozen([name in names for name in categories]),
            scale=scale,
            worst_first=worst_first,
        )


def future_size_for(history: Counts, given: int | None) -> int:
    """The size given, else the future litters', the current group's or that of all groups."""
    if given is not None:
        return whole(given, "The future size", 1, MAX_GROUP_SIZE)
    litters = history.structure and history.structure.litters
    if litters and litters.future_sizes:
        return sum(litters.future_sizes)
    if (current := history.current) is not None:
        return int(current.sum())
    if litters:
        raise InputError(
            "The limits depend on the sizes of the future group's litters. Read a current group, "
            "or give --future-litters 12,14,9,... (in Python, with_future(litter_sizes=[...]))."
        )
    sizes = history.sizes
    if sizes.min() != sizes.max():
        raise InputError(
            f"The historical groups differ in size ({sizes.min():,} to {sizes.max():,}), so the "
            "size of the future group is needed. Give --future-size M (future_size=M in Python), "
            "or the current group."
        )
    return int(sizes[0])


def future_or_median_size(history: Counts, given: int | None) -> int:
    litters = history.structure and history.structure.litters
    if given is None and history.current is None and not (litters and litters.future_sizes):
        return round(float(np.median(history.sizes)))
    return future_size_for(history, given)


def with_current(history: Counts, future_size: int | None, current: Group | None) -> Counts:
    """The history with the group to be judged, whose total must be the future size."""
    if current is not None:
        values, doubts = current_counts(current, history), caution_about_order(current, history)
        if values.sum() == 100 and np.abs(history.sizes - 100).min() > 10:
            text = "The current group adds up to 100, as percentages would. It takes counts."
            doubts += (Notice(text, "reading"),)
        source = history.source and with_other_current(history.source, doubts)
        history = Counts(
            history.values,
            history.categories,
            history.groups,
            order=history.order,
            current=values,
            source=source,
            structure=history.structure and history.structure.without_current_litters(),
        )
    if (counts := history.current) is not None:
        check_total(counts.to_numpy(), future_size_for(history, future_size))
    return history


def check_total(current: Integers, future_size: int) -> None:
    if current.sum() != future_size:
        raise InputError(
            f"The current group's counts add up to {current.sum():,}, but the future size is "
            f"{future_size:,}. Correct one or the other."
        )
