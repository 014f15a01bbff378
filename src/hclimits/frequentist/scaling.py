"""From multipliers of the standard error to limits, for all eight methods."""

from collections.abc import Iterable

from hclimits._utils.version import versions
from hclimits.core.caution_rules import about_question, about_reach
from hclimits.core.cautions import Caution
from hclimits.core.estimates import Estimates
from hclimits.core.known_gaps import about_coverage
from hclimits.core.method import Answer, Method, Predictive
from hclimits.core.question import Question
from hclimits.frequentist.estimates import PointFit
from hclimits.stats.builders import Bounds


def scaled_answer(
    method: Method,
    fit: PointFit,
    question: Question,
    bounds: Bounds,
    predictive: Predictive,
    cautions: Iterable[Caution],
    seed: int | None = None,
    draws: int | None = None,
) -> Answer:
    history, size = fit.history, question.future_size
    expected, sep = size * fit.pi, fit.sep(size)
    lower, upper = bounds
    columns = {"pi": fit.pi, "sep": sep, "lower_multiplier": -lower, "upper_multiplier": upper}
    lower, upper = (question.clipped(expected + multiplier * sep) for multiplier in bounds)
    return Answer(
        method=method,
        history=history,
        cautions=(
            *about_reach(method.label, history, question, expected, lower, upper),
            *fit.cautions(size),
            *about_question(question),
            *about_coverage([method.label], history, question),
            *cautions,
        ),
        seed=seed,
        draws=draws,
        estimates=Estimates(fit.phi, fit.pearson_phi, history.categories, columns),
        question=question,
        lower=lower,
        upper=upper,
        expected=expected,
        predictive=predictive,
        versions=versions(),
    )
