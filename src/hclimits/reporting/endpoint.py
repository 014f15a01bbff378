"""Everything that the report computes for one history."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from hclimits.bayes.fitted import Fit
from hclimits.bayes.posterior import Posterior
from hclimits.checks.history import HistoryCheck, checked
from hclimits.checks.sensitivity import refitted, sensitivity_of
from hclimits.checks.sensitivity_result import PriorSensitivity
from hclimits.core.limits import Limits, Verdict
from hclimits.core.method import Answer, Method
from hclimits.core.priors import Prior
from hclimits.methods.analysis import Analysis
from hclimits.methods.comparison import Comparison, compared
from hclimits.methods.table import BY_NAME, DEFAULT_METHOD, refuse_scale

RECOMMENDED = ("bootstrap-marginal", "bootstrap-rank")
# The bootstrap has no cumulative scale.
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


class Analysed(NamedTuple):
    """An `EndpointReport` with the plain values behind it."""

    results: EndpointReport
    answer: Answer
    by_prior: list[Answer]
    fit: Fit
    fits: list[Fit]


def analysed(analysis: Analysis, method: Method, prior: Prior | None) -> Analysed:
    refuse_scale([method], analysis.question.scale)
    fit = analysis.fit(prior)
    bayesian = method if method.family == "bayes" else BY_NAME[DEFAULT_METHOD]
    priors = dict.fromkeys([fit.model.prior, *fit.model.rival_priors()])
    by_prior = refitted(analysis, bayesian, list(priors))
    others = RECOMMENDED if analysis.question.scale == "grades" else _OTHER_BUILDERS
    methods = dict.fromkeys([method, *(BY_NAME[name] for name in others), bayesian])
    answers = [
        by_prior[0] if each == bayesian else analysis.answer(_under(each, fit.model.prior))
        for each in methods
    ]
    comparison = compared(answers)
    verdict, sensitivity = next(iter(comparison.verdicts), None), sensitivity_of(analysis, by_prior)
    results = EndpointReport({}, comparison[0], verdict, checked(fit), comparison, sensitivity)
    return Analysed(results, answers[0], by_prior, fit, list(map(analysis.fit, priors)))


def _under(method: Method, prior: Prior) -> Method:
    return replace(method, prior=prior) if method.family == "bayes" else method
