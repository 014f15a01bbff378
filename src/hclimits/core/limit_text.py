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
    scope = "" if question.scale == "grades" else " on each grade or worse"
    if not question.judged.all():
        scope = f" on {listed(map(question.label, question.judge))}"
    return (
        f"{percent(question.level)} {kind} {side}prediction limits{scope} for a group of "
        f"{question.future_size:,}, from {described(answer.history)}"
    )


def limits_table(answer: Answer) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Category": answer.question.labels,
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
    details = [*about_model(answer), evidence and evidence.summary, answer.history.source]
    told = " ".join(map(str, filter(None, details)))
    return f"Method {answer.method.label}{engine}{seed}. {told}".strip()


def about_model(answer: Answer) -> list[str]:
    """Which model was used and why, and what was done to its limits."""
    if answer.model is None:
        return []
    sentences = [f"The {answer.model} model was used: {answer.model_reason}.", *answer.remarks]
    if stretch := answer.stretch:
        sentences.append(
            f"The limits were stretched {stretch.factor:.2f} times about their median, to hold "
            f"historical group {stretch.group} in {answer.question.label(stretch.category)}."
        )
    return sentences


def allowed_counts(lower: float, upper: float) -> str:
    least, most = math.ceil(lower), math.floor(upper)
    return f"{least} to {most}" if least <= most else "none"
