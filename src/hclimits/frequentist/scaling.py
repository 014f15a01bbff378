"""From multipliers of the standard error to limits, for all eight methods."""

from collections.abc import Iterable

from hclimits._utils.version import versions
from hclimits.core.caution_rules import caution_about_sides, caution_about_width
from hclimits.core.cautions import Caution
from hclimits.core.estimates import Estimates
from hclimits.core.known_gaps import caution_about_coverage
from hclimits.core.method import Method, PredictionRegion, Predictive
from hclimits.core.spec import LimitSpec
from hclimits.frequentist.estimates import PointFit
from hclimits.stats.builders import Bounds


def scaled_region(
    method: Method,
    fit: PointFit,
    spec: LimitSpec,
    bounds: Bounds,
    predictive: Predictive,
    cautions: Iterable[Caution],
    seed: int | None = None,
    draws: int | None = None,
) -> PredictionRegion:
    history, size = fit.history, spec.future_size
    expected, sep = size * fit.pi, fit.sep(size)
    lower, upper = bounds
    columns = {"pi": fit.pi, "sep": sep, "lower_multiplier": -lower, "upper_multiplier": upper}
    lower, upper = (spec.clip_bound(expected + multiplier * sep) for multiplier in bounds)
    return PredictionRegion(
        method=method,
        history=history,
        cautions=(
            *caution_about_width(method.label, history, spec, expected, lower, upper),
            *fit.cautions(size),
            *caution_about_sides(spec),
            *caution_about_coverage([method.label], history, spec),
            *cautions,
        ),
        seed=seed,
        draws=draws,
        estimates=Estimates(fit.phi, fit.pearson_phi, history.categories, columns),
        spec=spec,
        lower=lower,
        upper=upper,
        expected=expected,
        predictive=predictive,
        versions=versions(),
    )
