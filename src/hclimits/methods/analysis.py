"""Running methods on one history."""

from dataclasses import dataclass, field
from functools import cached_property

from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.fitted import Fit
from hclimits.bayes.fitting import fit_model
from hclimits.bayes.models.model import build_model
from hclimits.core.counts import Counts, Group
from hclimits.core.method import Method, PredictionRegion
from hclimits.core.priors import AUTO, Prior
from hclimits.core.spec import LimitSpec, Request, with_current
from hclimits.frequentist.estimates import PointFit, point_fit
from hclimits.frequentist.normal import normal_region
from hclimits.frequentist.resampling import BootstrapResiduals
from hclimits.methods.table import refuse_scale


@dataclass
class Analysis:
    """One history and one `LimitSpec`. Its methods share a bootstrap, and a fit per prior."""

    history: Counts
    spec: LimitSpec
    draw_settings: DrawSettings
    _fits: dict[Prior, Fit] = field(default_factory=dict)

    @classmethod
    def for_current(
        cls, history: Counts, current: Group | None, request: Request, draw_settings: DrawSettings
    ) -> "Analysis":
        """An analysis with the current group kept in its history."""
        history = with_current(history, request.future_size, current)
        return cls(history, request.resolve(history), draw_settings)

    def compute_region(self, method: Method) -> PredictionRegion:
        refuse_scale([method], self.spec.scale)
        if method.family == "normal":
            return normal_region(self._point_fit, method, self.spec)
        if method.family == "bootstrap":
            return self._resampled.compute_region(method, self.spec)
        return self.fit(method.prior).compute_region(
            method, self.spec, self.draw_settings.predictive_draws
        )

    def fit(self, prior: Prior | None) -> Fit:
        """Under this prior; without one, under that of the model that suits the history."""
        model, how = build_model(self.history, prior or AUTO), self.draw_settings
        if model.prior not in self._fits:
            settings = model.sampling(how.brief)
            self._fits[model.prior] = fit_model(model, how.engine, settings, how.seed)
        return self._fits[model.prior]

    @cached_property
    def _point_fit(self) -> PointFit:
        return point_fit(self.history)

    @cached_property
    def _resampled(self) -> BootstrapResiduals:
        size, how = self.spec.future_size, self.draw_settings
        return BootstrapResiduals.of(self._point_fit, size, how.replicates, how.seed)
