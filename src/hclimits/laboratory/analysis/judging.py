"""Judging every group of every endpoint against its limits, with one fit for each history."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.display import counted, percent
from hclimits._utils.errors import EngineError, InputError, Notice, quiet
from hclimits._utils.options import whole
from hclimits._utils.progress import progress, without_bars
from hclimits._utils.version import versions
from hclimits._utils.workers import run_tasks
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.models.model import ASKED_FOR
from hclimits.bayes.quick_limits import (
    OVERLAP_DRAWS,
    REWEIGHTING,
    GroupLimits,
    HistoryFit,
    Predictor,
    find_clustering,
    fit_history,
    needs_stan,
)
from hclimits.bayes.reweighting import (
    LARGE_GROUP,
    Clustering,
    WeightedDraws,
    can_reweight,
    reweight,
)
from hclimits.core import caution_rules
from hclimits.core.counts import Counts
from hclimits.core.method import Stretch
from hclimits.core.priors import Graded, Multilevel
from hclimits.core.spec import LimitSpec, Request
from hclimits.core.structure import Litters, Structure
from hclimits.laboratory.endpoints.current_study import CurrentStudy, StudyEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.multilevel import chance_of_mates
from hclimits.stats.p_values import adjust_p_values

METHOD = "bayes-rank"
# The error of the posterior's draws can move a p-value near alpha by this factor.
_BORDERLINE = 1.15
FEWEST_STUDIES = 3
# The cost of starting the workers, and of one Stan fit, in units of one reweighted fit.
_WORKERS_COST, _STAN_COST = 120, 20
_MOST_DRAWS = 10_000_000


class GradeLimit(NamedTuple):
    """A group's count in one category. `side` is 'above', 'below', or None if it is within."""

    category: str
    label: str
    observed: int
    min_count: int
    max_count: int
    side: str | None
    expected: float
    tail_probability: float


class Basis(NamedTuple):
    """What a group is judged by. Groups of one size with equal histories share it."""

    fit: HistoryFit
    limits: GroupLimits
    stretch: Stretch | None
    cautions: tuple[Notice, ...]
    seed: int
    draws: int


@dataclass(frozen=True, eq=False)
class GroupResult:
    """Without a `basis` there is a `reason`, and `failed` says that it is a fault."""

    endpoint: StudyEndpoint
    group: StudyGroup
    basis: Basis | None = None
    reason: str | None = None
    failed: bool = False
    adjusted_p_value: float | None = None

    @property
    def counts(self) -> Integers:
        return self.endpoint.current[self.group]

    @property
    def is_judged(self) -> bool:
        return self.basis is not None

    @property
    def spec(self) -> LimitSpec | None:
        return self.basis.limits.spec if self.basis else None

    @cached_property
    def p_value(self) -> float | None:
        if self.basis is None:
            return None
        limits = self.basis.limits
        return limits.find_p_value(limits.spec.to_scale(self.counts))

    @property
    def within(self) -> bool | None:
        if self.spec is None or self.p_value is None:
            return None
        return self.p_value > self.spec.alpha

    @property
    def is_outside(self) -> bool:
        return self.within is False

    @property
    def borderline(self) -> bool | None:
        """Whether Monte Carlo error could flip the verdict."""
        if self.spec is None or self.p_value is None:
            return None
        return 1 / _BORDERLINE < self.p_value / self.spec.alpha < _BORDERLINE

    @cached_property
    def is_new(self) -> bool:
        return self.endpoint.is_new_in(self.group)

    @property
    def chance_outside(self) -> float:
        """The chance of this verdict being 'outside' if nothing has changed; at most alpha."""
        if self.basis is None:
            return 0.0
        return self.basis.limits.attainable.chance_of_at_most(self.basis.limits.spec.alpha)

    @property
    def stretch(self) -> Stretch | None:
        return self.basis.stretch if self.basis else None

    @property
    def engine(self) -> str | None:
        return self.basis.fit.engine if self.basis else None

    @property
    def cautions(self) -> tuple[Notice, ...]:
        return (*self.endpoint.cautions, *(self.basis.cautions if self.basis else ()))

    @cached_property
    def limits(self) -> tuple[GradeLimit, ...]:
        """In the order of the table's categories; empty if the group was not judged."""
        if self.basis is None:
            return ()
        limits, found = self.basis.limits, []
        spec = limits.spec
        for place, (category, label) in enumerate(zip(spec.categories, spec.labels, strict=True)):
            count = int(spec.to_scale(self.counts)[place])
            least, most = int(limits.lower[place]), int(limits.upper[place])
            side = "below" if count < least else "above" if count > most else None
            expected, tail = float(limits.expected[place]), float(limits.tails[place, count])
            found.append(GradeLimit(category, label, count, least, most, side, expected, tail))
        return tuple(found)

    @property
    def crossed(self) -> list[GradeLimit]:
        """The grades outside their limits, the lowest first."""
        found = [limit for limit in self.limits if limit.side]
        return found[::-1] if self.spec and self.spec.worst_first else found

    def to_dict(self) -> dict[str, Any]:
        """With the keys of `Verdict.to_dict`, which are None or empty if there is no verdict."""
        basis, spec = self.basis, self.spec
        prior = Multilevel() if self.endpoint.has_littermates else Graded()
        return {
            "method": METHOD,
            "prior": basis and prior.name,
            "prior_parameters": basis and prior.parameters,
            "level": spec and spec.level,
            "alternative": spec and spec.alternative,
            "judge": list(spec.judge if spec else ()),
            "future_size": int(self.counts.sum()),
            "within": self.within,
            "borderline": self.borderline,
            "warnings": list(map(str, self.cautions)),
            "limits": [_limit_record(limit) for limit in self.limits],
            "engine": self.engine,
            "seed": basis and basis.seed,
            "draws": basis and basis.draws,
            "diagnostics": basis and basis.fit.diagnostics.to_dict(),
            "estimates": None,
            "groups": len(self.endpoint.studies),
            "source": None,
            "versions": basis and dict(basis.fit.versions),
            "model": basis and prior.name,
            "model_reason": basis and ASKED_FOR,
            "scale": spec and spec.scale,
            "stretch": self.stretch and self.stretch._asdict(),
            "future_group": None,
            "affected_litters": None,
        }


def _limit_record(limit: GradeLimit) -> dict[str, Any]:
    return {
        "category": limit.category,
        "expected": limit.expected,
        "lower": float(limit.min_count),
        "upper": float(limit.max_count),
        "min_count": limit.min_count,
        "max_count": limit.max_count,
        "observed": limit.observed,
        "within": limit.side is None,
        "side": limit.side,
        "tail_probability": limit.tail_probability,
        "judged": True,
    }


@dataclass(frozen=True, eq=False)
class StudyLimits:
    """A result for each endpoint and group, and the posterior of each history that has one."""

    results: Sequence[GroupResult]
    draws: dict[StudyEndpoint, WeightedDraws]
    request: Request

    @property
    def engines(self) -> Counter[str]:
        """How many of the judged endpoints each engine fitted, reweighting included."""
        return Counter({r.endpoint: r.engine for r in self.results if r.engine}.values())

    @property
    def versions(self) -> dict[str, str]:
        used = (result.basis.fit.versions for result in self.results if result.basis)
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
            f"{tested}"
        )


@dataclass(eq=False)
class _Task:
    """A history with its rows sorted, and the groups that need limits from it: see `_shape_of`."""

    history: Integers
    categories: tuple[str, ...]
    clustering: Clustering | None = None
    litters: list[Integers] = field(default_factory=list)
    shapes: set[tuple[int, float]] = field(default_factory=set)


class _Fitted(NamedTuple):
    draws: WeightedDraws | None
    by_shape: dict[tuple[int, float], Basis]
    error: InputError | EngineError | None = None


def judge_study(
    study: CurrentStudy, request: Request, settings: DrawSettings, workers: int | None
) -> StudyLimits:
    """Return limits for every endpoint and group, and the posterior of each history."""
    if settings.predictive_draws is not None:
        whole(settings.predictive_draws, "The number of predictive draws", 20, _MOST_DRAWS)
    placed = _gather_tasks(study.endpoints)
    tasks = list(dict.fromkeys(task for task, _ in placed.values()))
    done = _run(tasks, request, settings, workers)
    results: list[GroupResult] = []
    for endpoint in study.endpoints:
        task, order = placed[endpoint]
        results += _judge_groups(endpoint, done[task], [endpoint.studies[i] for i in order])
    draws = {each: found for each, (task, _) in placed.items() if (found := done[task].draws)}
    return StudyLimits(_add_adjustment(results), draws, request)


def _gather_tasks(
    endpoints: Sequence[StudyEndpoint],
) -> dict[StudyEndpoint, tuple[_Task, Integers]]:
    """Each endpoint's task, and its studies in the order that the task holds them."""
    tasks: dict[object, _Task] = {}
    placed: dict[StudyEndpoint, tuple[_Task, Integers]] = {}
    for endpoint in endpoints:
        # The model knows no order of studies, so histories that differ only in that are one.
        order = np.lexsort(endpoint.history.T)
        new = _Task(endpoint.history[order], endpoint.categories)
        key: tuple[object, ...] = new.categories, new.history.tobytes()
        if endpoint.has_littermates:
            studies = (endpoint.studies[place] for place in order)
            new.litters = [endpoint.litters[name] for name in studies if name in endpoint.litters]
            # A history without litters is taken to have had those of this study.
            sizes = [own.sum(axis=1) for own in new.litters or endpoint.litters.values()]
            mates = float(np.median(list(map(chance_of_mates, sizes))))
            new.clustering = find_clustering(new.litters, mates)
            key += new.clustering.chances.tobytes(), mates
        task = tasks.setdefault(key, new)
        if len(order) >= FEWEST_STUDIES:
            task.shapes.update(_shape_of(endpoint, group) for group in endpoint.current)
        placed[endpoint] = task, order
    return placed


def _shape_of(endpoint: StudyEndpoint, group: StudyGroup) -> tuple[int, float]:
    """Return a group's size, and its chance of littermates in steps of a fifth, to share draws."""
    mates = chance_of_mates(endpoint.litters[group].sum(axis=1)) if endpoint.litters else 0
    return int(endpoint.current[group].sum()), mates and 1.2 ** round(math.log(mates, 1.2))


def _run(
    tasks: list[_Task], request: Request, settings: DrawSettings, workers: int | None
) -> dict[_Task, _Fitted]:
    done = {task: _Fitted(None, {}) for task in tasks}
    due = [task for task in tasks if len(task.history)]
    cost = sum(_STAN_COST if needs_stan(t.history, settings) and not t.litters else 1 for t in due)
    if workers is None and cost < _WORKERS_COST:
        workers = 1
    with (
        progress("Fitting", len(due)) as advance,
        closing(run_tasks(partial(_fit_or_fail, request, settings), due, workers, None)) as results,
    ):
        for task, fitted in results:
            done[task] = fitted
            advance(1)
    # When all fail, the cause is not in any one history.
    errors = [done[task].error for task in due if task.shapes]
    if errors and all(errors) and errors[0]:
        raise errors[0]
    return done


def _fit_or_fail(request: Request, settings: DrawSettings, task: _Task) -> _Fitted:
    try:
        with quiet(), without_bars():
            return _fit(request, settings, task)
    except (InputError, EngineError) as error:
        return _Fitted(None, {}, error)
    except (ArithmeticError, ValueError) as error:
        cause = f"The calculation failed ({type(error).__name__}: {error})."
        return _Fitted(None, {}, EngineError(cause))


def _fit(request: Request, settings: DrawSettings, task: _Task) -> _Fitted:
    if len(task.history) == 1:
        # One study is too few for Stan's program, but still informs the effects.
        is_quick = task.clustering or can_reweight(task.history)
        found = reweight(task.history, litters=task.clustering) if is_quick else None
        return _Fitted(found.draws if found and found.diagnostics.ok else None, {})
    history = Counts(task.history, task.categories, range(len(task.history)))
    if len(task.litters) == len(task.history):
        study_of = np.arange(len(task.litters)).repeat(list(map(len, task.litters)))
        litters = Litters(np.vstack(task.litters), study_of, ("",) * len(study_of))
        history = history.with_structure(Structure(litters=litters))
    fit = fit_history(history, settings, task.clustering)
    spec = replace(request, future_size=1).resolve(history)
    is_full = settings.far_tails and history.sizes.max() < LARGE_GROUP
    overlap_draws = settings.predictive_draws or OVERLAP_DRAWS // (1 if is_full else 3)
    predict = cache(Predictor(history, spec, fit.draws, overlap_draws).for_litters)
    fit, by_shape = fit.thin(), {}
    for size, mates in task.shapes:
        limits = (predictor := predict(mates)).compute_limits(size)
        cautions = tuple(_caution_about_limits(history, limits, fit.cautions))
        draws = predictor.overlap_draws
        by_shape[size, mates] = Basis(
            fit, limits, predictor.stretch, cautions, settings.seed, draws
        )
    return _Fitted(fit.draws, by_shape)


def _caution_about_limits(
    history: Counts, limits: GroupLimits, of_fit: tuple[Notice, ...]
) -> Iterator[Notice]:
    spec, ends = limits.spec, (limits.lower.astype(float), limits.upper.astype(float))
    label = f"{METHOD} ({'multilevel' if history.structure else 'graded'})"
    yield from caution_rules.caution_about_width(label, history, spec, limits.expected, *ends)
    yield from of_fit
    yield from caution_rules.caution_about_size(history, spec.future_size)
    yield from caution_rules.caution_about_scale(history, spec, of_fit)
    yield from caution_rules.caution_about_sides(spec)


def _judge_groups(
    endpoint: StudyEndpoint, fitted: _Fitted, sorted_studies: list[str]
) -> Iterator[GroupResult]:
    for group in endpoint.current:
        if len(sorted_studies) < FEWEST_STUDIES:
            studies = counted(len(sorted_studies), "historical study", "historical studies")
            reason = f"Too little history: {studies}, and {FEWEST_STUDIES} are needed."
            yield GroupResult(endpoint, group, reason=reason)
        elif fitted.error:
            yield GroupResult(endpoint, group, reason=str(fitted.error), failed=True)
        else:
            basis = fitted.by_shape[_shape_of(endpoint, group)]
            yield GroupResult(endpoint, group, _name_outlying_study(basis, sorted_studies))


def _name_outlying_study(basis: Basis, sorted_studies: list[str]) -> Basis:
    """A task knows its studies only by number, since several endpoints share it."""
    if basis.stretch is None:
        return basis
    stretch = basis.stretch._replace(group=sorted_studies[int(basis.stretch.group)])
    cautions = (*basis.cautions, *caution_rules.caution_about_stretch(stretch, basis.limits.spec))
    return basis._replace(stretch=stretch, cautions=cautions)


def _add_adjustment(results: list[GroupResult]) -> list[GroupResult]:
    tests = [result.basis.limits.attainable for result in results if result.basis]
    p_values = np.array([result.p_value for result in results if result.basis])
    adjusted = iter(adjust_p_values(p_values, tests).tolist())
    return [replace(r, adjusted_p_value=next(adjusted)) if r.basis else r for r in results]
