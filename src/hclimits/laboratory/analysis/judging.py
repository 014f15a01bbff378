"""Judging every group of every endpoint against its limits."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.display import counted, percent
from hclimits._utils.errors import Notice
from hclimits._utils.options import whole
from hclimits._utils.version import versions
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.fitted import Fit, fit_model
from hclimits.bayes.models.review_model import build_review_model
from hclimits.bayes.quick_limits import METHOD, REWEIGHTING, ExactRegion
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.counts import Counts
from hclimits.core.judgement import GradeLimit, Judgement, build_record
from hclimits.core.method import Stretch
from hclimits.core.priors import Graded
from hclimits.core.spec import LimitSpec, Request
from hclimits.laboratory.analysis.history_fits import (
    FEWEST_STUDIES,
    Fitted,
    fit_histories,
    shape_of,
)
from hclimits.laboratory.analysis.history_model import HistoryModel
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.p_values import adjust_p_values

_MOST_DRAWS = 10_000_000


@dataclass(frozen=True, eq=False)
class GroupResult:
    """Without a `region` there is a `reason`, and `failed` says that it is a fault."""

    endpoint: StudyEndpoint
    group: StudyGroup
    region: ExactRegion | None = None
    reason: str | None = None
    failed: bool = False
    p_value: float | None = None
    adjusted_p_value: float | None = None

    @property
    def counts(self) -> Integers:
        return self.endpoint.current[self.group]

    @property
    def size_for_limits(self) -> int:
        """The number examined, or in a long study what their time at risk is worth."""
        return int(self.endpoint.adjust_counts(self.group).sum())

    @property
    def is_judged(self) -> bool:
        return self.region is not None

    @property
    def spec(self) -> LimitSpec | None:
        return self.region.spec if self.region else None

    @cached_property
    def judgement(self) -> Judgement | None:
        return self.region.judge(self.endpoint.adjust_counts(self.group)) if self.region else None

    @property
    def within(self) -> bool | None:
        return self.judgement.within if self.judgement else None

    @property
    def is_outside(self) -> bool:
        return self.within is False

    @property
    def borderline(self) -> bool | None:
        """Whether Monte Carlo error could flip the verdict."""
        return self.judgement.borderline if self.judgement else None

    @cached_property
    def is_new(self) -> bool:
        return self.endpoint.is_new_in(self.group)

    @property
    def chance_outside(self) -> float:
        """The chance of this verdict being 'outside' if nothing has changed; at most alpha."""
        if self.region is None:
            return 0.0
        return self.region.predictive.attainable.chance_of_at_most(self.region.spec.alpha)

    @property
    def stretch(self) -> Stretch | None:
        return self.region.stretch if self.region else None

    @property
    def cautions(self) -> tuple[Notice, ...]:
        return (*self.endpoint.cautions, *(self.region.cautions if self.region else ()))

    @property
    def limits(self) -> tuple[GradeLimit, ...]:
        """In the order of the table's categories; empty if the group was not judged."""
        return self.judgement.limits if self.judgement else ()

    @property
    def crossed(self) -> list[GradeLimit]:
        """The grades outside their limits, the lowest first."""
        found = [limit for limit in self.limits if limit.side]
        return found[::-1] if self.spec and self.spec.worst_first else found

    def to_dict(self) -> dict[str, Any]:
        """Return the record of a verdict, with what is known even of a group that has none."""
        return build_record(self.region, self.judgement) | {
            "method": METHOD.name,
            "future_size": self.size_for_limits,
            "warnings": list(map(str, self.cautions)),
            "groups": len(self.endpoint.studies),
        }


@dataclass(frozen=True, eq=False)
class StudyLimits:
    """A result for each endpoint and group, and the posterior of each history that has one."""

    results: Sequence[GroupResult]
    draws: dict[StudyEndpoint, WeightedDraws]
    request: Request
    model: HistoryModel
    settings: DrawSettings

    def sample_history(self, endpoint: StudyEndpoint) -> Fit:
        """Return Stan's full fit of the model that gave this endpoint its limits."""
        history = self.model.build_history(endpoint, range(len(endpoint.studies)))
        years = None if np.isnan(endpoint.years).any() else endpoint.years.round(2)
        named = Counts(history.values, history.categories, endpoint.studies, order=years)
        model = build_review_model(named.with_structure(history.structure), self.model.prior)
        settings = self.settings
        return fit_model(model, settings.engine, model.sampling(brief=False), settings.seed)

    @property
    def engines(self) -> Counter[str]:
        """How many of the judged endpoints each engine fitted, reweighting included."""
        regions = {result.endpoint: result.region for result in self.results if result.region}
        return Counter(region.engine for region in regions.values() if region.engine)

    @property
    def versions(self) -> dict[str, str]:
        used = (result.region.versions for result in self.results if result.region)
        return max(used, key=len, default=versions())

    @property
    def methods(self) -> str:
        """How the limits were set, for the methods paragraph; empty if none were."""
        if not (engines := self.engines):
            return ""
        request = self.request
        scale = "at each grade or worse" if request.scale == "cumulative" else "at each grade"
        ways = [
            f"by {'importance sampling' if engine == REWEIGHTING else f'Stan ({engine})'} for "
            f"{counted(count, 'endpoint')}"
            for engine, count in engines.most_common()
        ]
        checked = tested = ""
        model = "a hierarchical model of ordered grades"
        widened = ", and widened as far as needed to hold the historical studies"
        if any(result.endpoint.has_littermates for result in self.results):
            model, widened = "the multilevel model of litters within studies", ", given its litters"
        if any(result.size_for_limits != result.counts.sum() for result in self.results):
            widened = f", adjusted for its survival and the history's{widened}"
        elif self.model.facts:
            model, widened = "the multilevel model of ordered grades", ""
        elif self.model.prior and not isinstance(self.model.prior, Graded):
            model, widened = "a hierarchical Dirichlet-multinomial model", ""
        if any(result.endpoint.recorded for result in self.results):
            tested = (
                " The p-value against the history covers all grades at once, and is adjusted for "
                "the false discovery rate over the whole study by the method for discrete tests of "
                "Heyse (2011)."
            )
        if REWEIGHTING in engines:
            checked = " Each importance sample passed checks of its Pareto k and effective size."
        return (
            f"For each endpoint, {model} was fitted to the control "
            "groups of the historical studies, pooled within each study. Its posterior was "
            f"computed {' and '.join(ways)}.{checked} From its predictions, simultaneous "
            f"{request.alternative} {percent(request.level)} prediction limits were set for the "
            f"number of animals {scale} in a group of the size examined{widened}"
            ". This extends the method of Budig, "
            "Schaarschmidt and Menssen (2026, arXiv:2603.20349). A count on a limit is within."
            f"{tested} {self.model.methods}"
        ).strip()


def judge_study(
    study: CurrentStudy,
    model: HistoryModel,
    request: Request,
    settings: DrawSettings,
    workers: int | None,
) -> StudyLimits:
    """Return limits for every endpoint and group, and the posterior of each history."""
    if settings.predictive_draws is not None:
        whole(settings.predictive_draws, "The number of predictive draws", 20, _MOST_DRAWS)
    fits = dict(fit_histories(study.endpoints, model, request, settings, workers))
    results = [
        _judge_group(endpoint, group, fitted)
        for endpoint, fitted in fits.items()
        for group in endpoint.current
    ]
    draws = {endpoint: fitted.draws for endpoint, fitted in fits.items() if fitted.draws}
    return StudyLimits(_add_adjustment(results), draws, request, model, settings)


def _judge_group(endpoint: StudyEndpoint, group: StudyGroup, fitted: Fitted) -> GroupResult:
    if len(endpoint.studies) < FEWEST_STUDIES:
        studies = counted(len(endpoint.studies), "historical study", "historical studies")
        reason = f"Too little history: {studies}, and {FEWEST_STUDIES} are needed."
        return GroupResult(endpoint, group, reason=reason)
    if fitted.error:
        return GroupResult(endpoint, group, reason=str(fitted.error), failed=True)
    region = fitted.regions[shape_of(endpoint, group)]
    observed = region.judge(endpoint.adjust_counts(group)).observed
    p_value = region.predictive.find_p_value(observed)
    return GroupResult(endpoint, group, region, p_value=p_value)


def _add_adjustment(results: list[GroupResult]) -> list[GroupResult]:
    tests = [result.region.predictive.attainable for result in results if result.region]
    p_values = np.array([result.p_value for result in results if result.region])
    adjusted = iter(adjust_p_values(p_values, tests).tolist())
    return [replace(r, adjusted_p_value=next(adjusted)) if r.region else r for r in results]
