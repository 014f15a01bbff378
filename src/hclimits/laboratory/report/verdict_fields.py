"""The columns in which frames, JSON and sheets give a verdict."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from hclimits.laboratory.report.fields import Field, as_frame
from hclimits.laboratory.sources.verdicts import StatedVerdict


def _text(name: str) -> Field[Any]:
    return Field(name, read=lambda judged: getattr(judged.verdict, name, "") or None)


# They serve anything whose `verdict` is a stated one or None.
VERDICT_FIELDS: tuple[Field[Any], ...] = (
    _text("verdict"),
    Field(
        "adverse",
        read=lambda judged: (
            judged.verdict and {"yes": True, "no": False}.get(judged.verdict.adverse)
        ),
    ),
    *map(_text, ("comment", "from_dose", "reversibility")),
)
STATED_FIELDS: tuple[Field[StatedVerdict], ...] = (
    *map(Field, ("kind", "organ", "finding", "sex", "phase", "verdict", "from_dose")),
    Field("adverse", "boolean", lambda row: {"yes": True, "no": False}.get(row.adverse)),
    *map(Field, ("reversibility", "comment")),
)


def verdicts_frame(verdicts: Sequence[StatedVerdict]) -> pd.DataFrame:
    """Return the pathologist's rows as they were understood."""
    return as_frame(STATED_FIELDS, verdicts)
