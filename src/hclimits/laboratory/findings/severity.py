"""Grades as laboratories write them, on the table's five steps."""

import re
from typing import NamedTuple

from hclimits.core.grade_names import rough_rank
from hclimits.io.layouts.vocabulary import MISSING
from hclimits.laboratory.findings.columns import GRADES

UNGRADED = len(GRADES)
# The columns that the steps of a shorter scale take, if no study has another scale.
SHORT_SCALES = {3: (2, 3, 5), 4: (1, 2, 3, 5)}
_OF = re.compile(r"([0-9]) ?(?:of|/) ?([345])")
_NO_GRADE = MISSING | {"present", "p", "x", "yes", "ungraded", "not graded"}


class Severity(NamedTuple):
    """`step` counts from 1, and is 0 for no finding. `steps` is the scale's length, if stated."""

    step: int
    steps: int | None = None
    is_word: bool = False


def severity(text: str) -> Severity | None:
    """None for a grade that has no place on these scales."""
    text = text.casefold()
    if text in _NO_GRADE:
        return Severity(UNGRADED)
    if match := _OF.fullmatch(text):
        step, steps = int(match[1]), int(match[2])
        return Severity(step, steps) if step <= steps else None
    scale, step = rough_rank(re.sub(r"\.0+$", "", text)) or ("", 9)
    if scale == "signs":
        step = text.count("+") if set(text) == {"+"} else 9
    return Severity(step, 5, scale == "words") if step <= 5 else None


def is_table_grade(text: str) -> bool:
    found = severity(text)
    return found is not None and found.steps in (None, 5)
