"""One history's posterior under the graded model: by reweighting where that holds, else by Stan."""

from dataclasses import dataclass, replace

from hclimits._utils.arrays import Integers
from hclimits._utils.version import versions
from hclimits.bayes.engines.choice import DrawSettings, engine_for_many_fits
from hclimits.bayes.fitting import fit_model
from hclimits.bayes.models.graded import GradedModel
from hclimits.bayes.reweighting import WeightedDraws, can_reweight, reweight
from hclimits.core.caution_rules import caution_about_history
from hclimits.core.cautions import Caution
from hclimits.core.counts import Counts
from hclimits.core.mcmc import Diagnostics, WeightDiagnostics
from hclimits.core.priors import Graded

REWEIGHTING = "reweighting"
_KEPT_DRAWS = 1_000


@dataclass(frozen=True, eq=False)
class HistoryFit:
    """`engine` is REWEIGHTING or the name of a Stan engine."""

    draws: WeightedDraws
    engine: str
    diagnostics: Diagnostics | WeightDiagnostics
    versions: dict[str, str]
    cautions: tuple[Caution, ...]

    def thin(self) -> "HistoryFit":
        """With few enough draws for thousands of fits to be kept."""
        return replace(self, draws=self.draws.thin(_KEPT_DRAWS))


def needs_stan(history: Integers, settings: DrawSettings) -> bool:
    return settings.engine != "auto" or not can_reweight(history)


def fit_history(history: Counts, settings: DrawSettings) -> HistoryFit:
    model = GradedModel(history, Graded())
    if not needs_stan(history.values, settings):
        draws, diagnostics = reweight(history.values)
        if diagnostics.ok:
            cautions = (*caution_about_history(history), *model.cautions())
            return HistoryFit(draws, REWEIGHTING, diagnostics, versions(), cautions)
    engine = engine_for_many_fits(settings.engine)
    fit = fit_model(model, engine, model.sampling(brief=True), settings.seed)
    if not fit.diagnostics.ok:
        fit = fit_model(model, engine, model.sampling(brief=False), settings.seed)
    draws = model.weigh_equally(fit.draws)
    return HistoryFit(draws, fit.engine, fit.diagnostics, fit.versions, fit.cautions)
