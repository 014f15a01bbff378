"""When a history, a question or a set of limits calls for a caution, whatever the method."""

import math
from collections.abc import Iterator

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits.core.cautions import Caution
from hclimits.core.counts import Counts
from hclimits.core.question import Question

FEW_GROUPS = 5
_DRAWS_IN_TAIL = 10
# A limit must exclude more than this share of the counts on its side of the expected one.
_LEAST_ROOM = 0.1
# Where some count has strayed far, a limit is not blamed for going this many times as far.
_FAR = 3


def about_history(history: Counts) -> Iterator[Caution]:
    yield from (Caution.of("reading", text=text) for text in history.warnings)
    if len(history.groups) < FEW_GROUPS:
        yield Caution.of("few-groups", groups=len(history.groups), wanted=FEW_GROUPS)


def about_question(question: Question) -> Iterator[Caution]:
    if question.sides == 1 and question.judged.all():
        other = "a lower" if question.alternative == "upper" else "an upper"
        yield Caution.of("one-sided", side=question.alternative, other=other)


def draws_needed(question: Question) -> int:
    return math.ceil(_DRAWS_IN_TAIL / question.tail - 1e-6)


def about_draws(question: Question, draws: int, noun: str, option: str) -> Iterator[Caution]:
    enough = draws_needed(question)
    if draws < enough:
        facts = {"draws": draws, "noun": noun, "option": option, "enough": enough}
        yield Caution.of("few-draws", beyond=draws * question.tail, **facts)


def about_reach(
    label: str, history: Counts, question: Question, expected: Floats, lower: Floats, upper: Floats
) -> Iterator[Caution]:
    """Warn of limits that hardly any group could exceed."""
    size, judged = question.future_size, question.judged
    least, most = np.ceil(lower), np.floor(upper)
    room = np.maximum(least - _LEAST_ROOM * expected, size - most - _LEAST_ROOM * (size - expected))
    scaled = history.values * (size / history.sizes[:, None])
    beyond = np.zeros((2, len(judged)))
    if question.alternative != "upper":
        beyond[0] = scaled.min(axis=0) - least
    if question.alternative != "lower":
        beyond[1] = most - scaled.max(axis=0)
    beyond *= judged
    far = beyond > max(size / 2 + 1, _FAR * np.abs(scaled - expected).max())
    # An upper limit is the easier to picture.
    side = int(far[1].any())
    if far.any():
        category = int(beyond[side].argmax())
        count, word = (least, most)[side][category], ("less", "more")[side]
        share = (scaled.min(axis=0), scaled.max(axis=0))[side][category] / size
        why = (
            f"they allow {count:.0f} of {size:,} in {history.categories[category]}, where no "
            f"historical group had {word} than {100 * share:.3g} %"
        )
    elif (room[judged] <= 0).all():
        why = f"hardly any group of {size:,} could lie outside them"
    else:
        return
    yield Caution.of("uninformative", label=label, why=why)
