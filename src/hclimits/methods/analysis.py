"""The table from a method's name to the method, and the running of methods on one history."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, one_of
from hclimits.bayes import fitted
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.fitted import Fit, fit_model
from hclimits.bayes.models.model import build_model
from hclimits.core.counts import Counts, Group
from hclimits.core.method import Method, PredictionRegion
from hclimits.core.priors import AUTO, PAPER_PRIORS, Prior, Priors, as_priors
from hclimits.core.spec import SCALES, LimitSpec, Request, with_current
from hclimits.frequentist import normal, resampling
from hclimits.frequentist.estimates import PointFit, point_fit
from hclimits.frequentist.normal import normal_region
from hclimits.frequentist.resampling import BootstrapResiduals

BY_NAME = {
    method.name: method
    for method in (*normal.METHODS, *resampling.BY_BUILDER.values(), *fitted.BY_BUILDER.values())
}
METHODS = tuple(BY_NAME)
DEFAULT_METHOD = "bayes-rank"


def named_method(name: str) -> Method:
    return BY_NAME[one_of(name, BY_NAME, "method")]


def named_methods(
    given: Iterable[str] | str | None, extra: Mapping[str, Method] | None = None
) -> list[Method]:
    """None and 'all' stand for every method."""
    asked = ["all"] if given is None else [given] if isinstance(given, str) else list(given)
    if not asked:
        raise InputError("The list of methods is empty.")
    known = {**BY_NAME, **(extra or {})}
    names = [one_of(name, ["all", *known], "method") for name in asked]
    return [known[name] for name in (METHODS if "all" in names else dict.fromkeys(names))]


def under_priors(methods: Sequence[Method], priors: Priors | None) -> list[Method]:
    """The frequentist methods, then the Bayesian ones under each prior (or the paper's two)."""
    checked = as_priors(PAPER_PRIORS if priors is None else priors)
    bayesian = [method for method in methods if method.family == "bayes"]
    return [method for method in methods if method not in bayesian] + [
        replace(method, prior=prior) for prior in checked for method in bayesian
    ]


def on_scale(methods: list[Method], scale: str) -> list[Method]:
    """'All methods' are those that serve the scale. Any that were picked must serve it."""
    scale = one_of(scale, SCALES, "scale")
    if {each.name for each in methods} >= set(METHODS):
        methods = [each for each in methods if _serves(each, scale)]
    refuse_scale(methods, scale)
    return methods


def refuse_scale(methods: Sequence[Method], scale: str) -> None:
    if refused := [each.name for each in methods if not _serves(each, scale)]:
        raise InputError(
            f"{listed(refused)} cannot set limits on the cumulative scale: the frequentist methods "
            "are defined for separate categories. Use a bayes- method, or merge grades (--merge)."
        )


def _serves(method: Method, scale: str) -> bool:
    return scale == "grades" or method.family in ("bayes", "baseline")


def refuse_unused(methods: Sequence[Method], **options: object) -> None:
    """Stop at an option that none of the methods would use."""
    families, names = {each.family for each in methods}, ", ".join(each.name for each in methods)
    for option, value in options.items():
        family = "bootstrap" if option == "replicates" else "bayes"
        if value is not None and str(value) != "auto" and family not in families:
            raise InputError(
                f"{option} (--{option.replace('_', '-')}) has no effect on {names}: "
                f"only the {family}- methods use it. Leave it out."
            )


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
