"""Simultaneous prediction limits for overdispersed counts in historical control groups.

Start with `read_counts` and `control_limits`, or with `report`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hclimits._utils.version import __version__

if TYPE_CHECKING:
    from hclimits._utils.errors import EngineError, HclimitsWarning, InputError
    from hclimits.bayes.diagnostics import Diagnostics
    from hclimits.bayes.fitting import fit
    from hclimits.bayes.models.priors import BetaICC, HalfCauchy, Prior
    from hclimits.bayes.models.programs import stan_program
    from hclimits.bayes.posterior import Posterior
    from hclimits.checks.findings import Finding
    from hclimits.checks.history import HistoryCheck, check_history
    from hclimits.checks.sensitivity import prior_sensitivity
    from hclimits.checks.sensitivity_result import PriorSensitivity
    from hclimits.core.counts import Counts
    from hclimits.core.endpoints import Endpoints
    from hclimits.core.example import example_history
    from hclimits.core.limits import Limits
    from hclimits.core.source import Source
    from hclimits.core.verdict import Verdict
    from hclimits.frequentist.estimates import Estimates
    from hclimits.frequentist.resampling import Bootstrap, bootstrap
    from hclimits.io.reader import read_counts
    from hclimits.io.stored.fits import load
    from hclimits.methods.analysis import METHODS, control_limits
    from hclimits.methods.comparison import Comparison, compare
    from hclimits.plots.study import plot_coverage, plot_tail_balance
    from hclimits.reporting.document import Report, report
    from hclimits.reporting.endpoint import EndpointReport
    from hclimits.simulation.coverage_result import Coverage
    from hclimits.simulation.grid import paper_grid
    from hclimits.simulation.own_design import coverage
    from hclimits.simulation.scenario import Scenario
    from hclimits.simulation.studies import load_study, run_study

# Each module is imported when one of its names is first used, which keeps `--help` quick.
_HOMES = {
    "bayes.diagnostics": ("Diagnostics",),
    "bayes.fitting": ("fit",),
    "bayes.posterior": ("Posterior",),
    "bayes.models.priors": ("BetaICC", "HalfCauchy", "Prior"),
    "bayes.models.programs": ("stan_program",),
    "checks.findings": ("Finding",),
    "checks.history": ("HistoryCheck", "check_history"),
    "checks.sensitivity": ("prior_sensitivity",),
    "checks.sensitivity_result": ("PriorSensitivity",),
    "methods.comparison": ("Comparison", "compare"),
    "core.counts": ("Counts",),
    "core.endpoints": ("Endpoints",),
    "_utils.errors": ("EngineError", "HclimitsWarning", "InputError"),
    "core.example": ("example_history",),
    "frequentist.estimates": ("Estimates",),
    "frequentist.resampling": ("Bootstrap", "bootstrap"),
    "io.reader": ("read_counts",),
    "io.stored.fits": ("load",),
    "core.limits": ("Limits",),
    "methods.analysis": ("METHODS", "control_limits"),
    "plots.study": ("plot_coverage", "plot_tail_balance"),
    "reporting.document": ("Report", "report"),
    "reporting.endpoint": ("EndpointReport",),
    "simulation.coverage_result": ("Coverage",),
    "simulation.grid": ("paper_grid",),
    "simulation.own_design": ("coverage",),
    "simulation.scenario": ("Scenario",),
    "simulation.studies": ("load_study", "run_study"),
    "core.source": ("Source",),
    "core.verdict": ("Verdict",),
}

__all__ = [
    "METHODS",
    "BetaICC",
    "Bootstrap",
    "Comparison",
    "Counts",
    "Coverage",
    "Diagnostics",
    "EndpointReport",
    "Endpoints",
    "EngineError",
    "Estimates",
    "Finding",
    "HalfCauchy",
    "HclimitsWarning",
    "HistoryCheck",
    "InputError",
    "Limits",
    "Posterior",
    "Prior",
    "PriorSensitivity",
    "Report",
    "Scenario",
    "Source",
    "Verdict",
    "__version__",
    "bootstrap",
    "check_history",
    "compare",
    "control_limits",
    "coverage",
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
    "run_study",
    "stan_program",
]


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"hclimits.{module}"), name)
        raise AttributeError(f"module 'hclimits' has no attribute {name!r}")
