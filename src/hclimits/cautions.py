"""Warnings that apply to every method."""

import math
from collections.abc import Iterator

from hclimits.counts import Counts
from hclimits.question import Question

FEW_GROUPS = 5
_DRAWS_IN_TAIL = 10


def about_history(history: Counts) -> Iterator[str]:
    yield from history.warnings
    if len(history.groups) < FEW_GROUPS:
        yield (
            f"The history has only {len(history.groups)} groups. With fewer than {FEW_GROUPS}, "
            "the variation between studies is poorly known, and so are the limits."
        )


def about_question(question: Question) -> Iterator[str]:
    if question.sides == 1 and question.judged.all():
        other = "a lower" if question.alternative == "upper" else "an upper"
        yield (
            f"Counts add up to the group size, so the {question.alternative} limit on one "
            f"category is {other} limit on the rest. For one-sided limits on the findings alone, "
            "name them with judge (--judge)."
        )


def about_draws(question: Question, draws: int, noun: str, option: str) -> Iterator[str]:
    enough = math.ceil(_DRAWS_IN_TAIL / question.tail - 1e-6)
    if draws < enough:
        yield (
            f"Only about {draws * question.tail:.2g} of the {draws:,} {noun} lie beyond each "
            f"limit, too few to place it well. Set {option} to at least {enough:,}."
        )
