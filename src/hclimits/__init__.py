"""Simultaneous prediction limits for overdispersed counts in historical control groups.

For a whole study, start with `tabulate` and `review`. For one endpoint, start with
`read_counts` and `control_limits`, or with `report`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hclimits._utils.version import __version__

if TYPE_CHECKING:
    from hclimits._utils.errors import EngineError, HclimitsWarning, InputError
    from hclimits.bayes.models.programs import stan_program
    from hclimits.bayes.posterior import Posterior
    from hclimits.checking import check_history, prior_sensitivity
    from hclimits.checks.findings import Finding
    from hclimits.checks.history import HistoryCheck
    from hclimits.checks.sensitivity_result import PriorSensitivity
    from hclimits.core.counts import Counts
    from hclimits.core.effect_prior import EffectPrior
    from hclimits.core.endpoints import Endpoints
    from hclimits.core.estimates import Estimates
    from hclimits.core.example import example_history
    from hclimits.core.limits import Limits, Verdict
    from hclimits.core.mcmc import Diagnostics
    from hclimits.core.priors import BetaICC, Graded, HalfCauchy, Multilevel, Prior
    from hclimits.core.source import Source
    from hclimits.estimating import bootstrap, compare, control_limits, fit
    from hclimits.frequentist.resampling import Bootstrap
    from hclimits.io.reader import read_counts
    from hclimits.io.stored.fits import load
    from hclimits.laboratory.one_endpoint import dose_effect
    from hclimits.laboratory.report.endpoint_effect import DoseEffect
    from hclimits.laboratory.report.result import Review
    from hclimits.laboratory.reviewing import review
    from hclimits.laboratory.tabulating import tabulate
    from hclimits.methods.comparison import Comparison
    from hclimits.methods.table import METHODS
    from hclimits.plots.study import plot_coverage, plot_tail_balance
    from hclimits.reporting.endpoint import EndpointReport
    from hclimits.reporting.reports import Report, report
    from hclimits.simulating import coverage, load_study, run_study
    from hclimits.simulation.coverage_result import Coverage
    from hclimits.simulation.grid import paper_grid
    from hclimits.simulation.scenario import Scenario

# Each module is imported when one of its names is first used, which keeps `--help` quick.
_HOMES = {
    "_utils.errors": ("EngineError", "HclimitsWarning", "InputError"),
    "core.mcmc": ("Diagnostics",),
    "core.priors": ("BetaICC", "Graded", "HalfCauchy", "Multilevel", "Prior"),
    "bayes.models.programs": ("stan_program",),
    "bayes.posterior": ("Posterior",),
    "checking": ("check_history", "prior_sensitivity"),
    "checks.findings": ("Finding",),
    "checks.history": ("HistoryCheck",),
    "checks.sensitivity_result": ("PriorSensitivity",),
    "core.counts": ("Counts",),
    "core.effect_prior": ("EffectPrior",),
    "core.endpoints": ("Endpoints",),
    "core.example": ("example_history",),
    "core.limits": ("Limits", "Verdict"),
    "core.source": ("Source",),
    "estimating": ("bootstrap", "compare", "control_limits", "fit"),
    "core.estimates": ("Estimates",),
    "frequentist.resampling": ("Bootstrap",),
    "laboratory.tabulating": ("tabulate",),
    "io.reader": ("read_counts",),
    "io.stored.fits": ("load",),
    "methods.comparison": ("Comparison",),
    "methods.table": ("METHODS",),
    "plots.study": ("plot_coverage", "plot_tail_balance"),
    "reporting.endpoint": ("EndpointReport",),
    "reporting.reports": ("Report", "report"),
    "laboratory.report.result": ("Review",),
    "laboratory.one_endpoint": ("dose_effect",),
    "laboratory.report.endpoint_effect": ("DoseEffect",),
    "laboratory.reviewing": ("review",),
    "simulating": ("coverage", "load_study", "run_study"),
    "simulation.coverage_result": ("Coverage",),
    "simulation.grid": ("paper_grid",),
    "simulation.scenario": ("Scenario",),
}

__all__ = [
    "METHODS",
    "BetaICC",
    "Bootstrap",
    "Comparison",
    "Counts",
    "Coverage",
    "Diagnostics",
    "DoseEffect",
    "EffectPrior",
    "EndpointReport",
    "Endpoints",
    "EngineError",
    "Estimates",
    "Finding",
    "Graded",
    "HalfCauchy",
    "HclimitsWarning",
    "HistoryCheck",
    "InputError",
    "Limits",
    "Multilevel",
    "Posterior",
    "Prior",
    "PriorSensitivity",
    "Report",
    "Review",
    "Scenario",
    "Source",
    "Verdict",
    "__version__",
    "bootstrap",
    "check_history",
    "compare",
    "control_limits",
    "coverage",
    "dose_effect",
    "example_history",
    "fit",
    "load",
    "load_study",
    "paper_grid",
    "plot_coverage",
    "plot_tail_balance",
    "prior_sensitivity",
    "read_counts",
    "report",
    "review",
    "run_study",
    "stan_program",
    "tabulate",
]


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"hclimits.{module}"), name)
        raise AttributeError(f"module 'hclimits' has no attribute {name!r}")
