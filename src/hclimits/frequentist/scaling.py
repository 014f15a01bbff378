"""From multipliers of the standard error to limits, for all eight methods."""

from collections.abc import Iterable

from hclimits._utils.version import versions
from hclimits.core import cautions
from hclimits.core.known_gaps import about_coverage
from hclimits.core.limits import Limits, Predictive
from hclimits.core.question import Question
from hclimits.frequentist.estimates import Estimates, PointFit
from hclimits.stats.builders import Bounds


def scaled_limits(
    method: str,
    fit: PointFit,
    question: Question,
    bounds: Bounds,
    predictive: Predictive,
    warnings: Iterable[str],
    seed: int | None = None,
    draws: int | None = None,
) -> Limits:
    history, size = fit.history, question.future_size
    expected, sep = size * fit.pi, fit.sep(size)
    lower, upper = bounds
    columns = {"pi": fit.pi, "sep": sep, "lower_multiplier": -lower, "upper_multiplier": upper}
    lower, upper = (question.clipped(expected + multiplier * sep) for multiplier in bounds)
    return Limits(
        method=method,
        history=history,
        warnings=(
            *cautions.about_reach(method, history, question, expected, lower, upper),
            *cautions.about_history(history),
            *fit.warnings(size),
            *cautions.about_question(question),
            *about_coverage([method], history, question),
            *warnings,
        ),
        seed=seed,
        draws=draws,
        estimates=Estimates(fit.phi, fit.pearson_phi, history.categories, columns),
        _question=question,
        _lower=lower,
        _upper=upper,
        _expected=expected,
        _predictive=predictive,
        _versions=versions(),
    )
