"""Everything that the report computes for one history."""

from dataclasses import dataclass

from hclimits.bayes.models.priors import Prior
from hclimits.bayes.posterior import Posterior
from hclimits.checks.history import HistoryCheck, checked
from hclimits.checks.sensitivity import refitted, usual_priors
from hclimits.checks.sensitivity_result import PriorSensitivity
from hclimits.core.limits import Limits
from hclimits.core.verdict import Verdict
from hclimits.methods.analysis import DEFAULT_METHOD, Analysis, Choice
from hclimits.methods.comparison import Comparison

RECOMMENDED = ("bootstrap-marginal", "bootstrap-rank")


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


def analysed(by: dict[str, str], analysis: Analysis, method: str, prior: Prior) -> EndpointReport:
    bayesian = method if Choice(method).family == "bayes" else DEFAULT_METHOD
    sensitivity = refitted(analysis, bayesian, list(dict.fromkeys([prior, *usual_priors()])))
    others = [name for name in dict.fromkeys([method, *RECOMMENDED]) if name != bayesian]
    found = {name: analysis.limits(Choice(name)) for name in others} | {
        bayesian: sensitivity.limits[0]
    }
    limits = found.pop(method)
    comparison = Comparison._of([limits, *found.values()])
    checks = checked(analysis.posterior(prior))
    return EndpointReport(by, limits, limits._verdict, checks, comparison, sensitivity)
