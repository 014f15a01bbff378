"""Limits in words and as a table, for printing and for documents."""

import math

import pandas as pd

from hclimits._utils.display import number, percent
from hclimits._utils.options import listed
from hclimits.core.counts import described
from hclimits.core.method import Answer


def heading(answer: Answer, kind: str | None = None) -> str:
    question = answer.question
    kind = kind or ("simultaneous" if answer.method.simultaneous else "pointwise")
    side = "" if question.sides == 2 else f"{question.alternative} "
    scope = "" if question.judged.all() else f" on {listed(question.judge)}"
    return (
        f"{percent(question.level)} {kind} {side}prediction limits{scope} for a group of "
        f"{question.future_size:,}, from {described(answer.history)}"
    )


def limits_table(answer: Answer) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Category": answer.question.categories,
            "Expected": [f"{value:.2f}" for value in answer.expected],
            "Lower": map(number, answer.lower),
            "Upper": map(number, answer.upper),
            "Allowed": map(allowed_counts, answer.lower, answer.upper),
        }
    )


def record(answer: Answer) -> str:
    engine = f", engine {answer.engine}" if answer.engine else ""
    seed = f", seed {answer.seed}" if answer.seed is not None else ""
    evidence = answer.diagnostics or answer.estimates
    details = f"{evidence and evidence.summary} {answer.history.source or ''}"
    return f"Method {answer.method.label}{engine}{seed}. {details}".strip()


def allowed_counts(lower: float, upper: float) -> str:
    least, most = math.ceil(lower), math.floor(upper)
    return f"{least} to {most}" if least <= most else "none"
