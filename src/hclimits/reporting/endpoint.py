"""Everything that the report computes for one history."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from hclimits.bayes.fitted import Fit
from hclimits.bayes.posterior import Posterior
from hclimits.checks.history import HistoryCheck, run_checks
from hclimits.checks.sensitivity import PriorSensitivity, refit_under_priors, summarise_sensitivity
from hclimits.core.counts import refuse_structure
from hclimits.core.limits import Limits, Verdict
from hclimits.core.method import Method, PredictionRegion
from hclimits.core.priors import Prior
from hclimits.methods.analysis import BY_NAME, DEFAULT_METHOD, Analysis, refuse_scale
from hclimits.methods.comparison import Comparison, build_comparison
from hclimits.stats.calibration import Calibration

RECOMMENDED = ("bootstrap-marginal", "bootstrap-rank")
# The bootstrap has no cumulative scale, and no litters, laboratories or covariates.
_OTHER_BUILDERS = ("bayes-marginal", "bayes-rank")


@dataclass(frozen=True, eq=False)
class EndpointReport:
    """One history's part of a `Report`.

    Attributes
    ----------
    by
        The values that tell this endpoint from the others; empty if it is the only one.
    limits, verdict
        By the report's method. The verdict is None without a current group.
    checks, comparison, sensitivity
        As from `check_history`, `compare` and `prior_sensitivity`.
    """

    by: dict[str, str]
    limits: Limits
    verdict: Verdict | None
    checks: HistoryCheck
    comparison: Comparison
    sensitivity: PriorSensitivity

    @property
    def posterior(self) -> Posterior:
        """The fit under the report's prior."""
        return self.checks.posterior


class EndpointAnalysis(NamedTuple):
    """An `EndpointReport` with the plain values behind it."""

    results: EndpointReport
    region: PredictionRegion
    by_prior: list[PredictionRegion]
    fit: Fit
    fits: list[Fit]

    @property
    def chance_outside(self) -> float:
        """The share of the fitted model's new groups that lie outside these limits."""
        predictive = self.by_prior[0].predictive
        lower, upper = self.region.lower, self.region.upper
        assert isinstance(predictive, Calibration)
        draws = predictive.draws.T
        return float(((draws < lower) | (draws > upper)).any(axis=1).mean())


def analyse_endpoint(analysis: Analysis, method: Method, prior: Prior | None) -> EndpointAnalysis:
    refuse_scale([method], analysis.spec.scale)
    if method.family != "bayes":
        refuse_structure(analysis.history, method.name)
    fit = analysis.fit(prior)
    bayesian = method if method.family == "bayes" else BY_NAME[DEFAULT_METHOD]
    priors = dict.fromkeys([fit.model.prior, *fit.model.rival_priors()])
    by_prior = refit_under_priors(analysis, bayesian, list(priors))
    has_bootstrap = analysis.spec.scale == "grades" and analysis.history.structure is None
    others = RECOMMENDED if has_bootstrap else _OTHER_BUILDERS
    methods = dict.fromkeys([method, *(BY_NAME[name] for name in others), bayesian])
    regions = [
        by_prior[0]
        if shown == bayesian
        else analysis.compute_region(_under(shown, fit.model.prior))
        for shown in methods
    ]
    comparison = build_comparison(regions)
    verdict = next(iter(comparison.verdicts), None)
    sensitivity = summarise_sensitivity(analysis, by_prior, cross_models=True)
    results = EndpointReport({}, comparison[0], verdict, run_checks(fit), comparison, sensitivity)
    return EndpointAnalysis(results, regions[0], by_prior, fit, list(map(analysis.fit, priors)))


def _under(method: Method, prior: Prior) -> Method:
    return replace(method, prior=prior) if method.family == "bayes" else method
