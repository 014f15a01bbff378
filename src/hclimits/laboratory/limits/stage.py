"""Judging every group of every endpoint, with one fit for each distinct history."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.display import counted, percent
from hclimits._utils.errors import EngineError, InputError, quiet
from hclimits._utils.options import whole
from hclimits._utils.progress import progress, without_bars
from hclimits._utils.version import versions
from hclimits._utils.workers import run_tasks
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.history_fit import REWEIGHTING, fit_history, needs_stan
from hclimits.bayes.predictions import OVERLAP_DRAWS, GroupLimits, Predictor
from hclimits.bayes.reweighting import WeightedDraws, can_reweight, reweight
from hclimits.core import caution_rules
from hclimits.core.cautions import Caution
from hclimits.core.counts import Counts
from hclimits.core.spec import Request
from hclimits.laboratory.endpoints.current_study import CurrentStudy, StudyEndpoint
from hclimits.laboratory.limits.results import METHOD, Basis, GroupResult
from hclimits.stats.p_values import adjust_p_values

FEWEST_STUDIES = 3
# The cost of starting the workers, and of one Stan fit, in units of one reweighted fit.
_WORKERS_COST, _STAN_COST = 120, 20
_MOST_DRAWS = 10_000_000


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
        checked = ""
        if REWEIGHTING in engines:
            checked = " Each importance sample passed checks of its Pareto k and effective size."
        return (
            "For each endpoint, a hierarchical model of ordered grades was fitted to the control "
            "groups of the other studies, pooled within each study. Its posterior was computed "
            f"{' and '.join(ways)}.{checked} From its predictions, simultaneous "
            f"{request.alternative} {percent(request.level)} prediction limits were set for the "
            f"number of animals {scale} in a group of the size examined, and widened as far as "
            "needed to hold the historical studies. This extends the method of Budig, "
            "Schaarschmidt and Menssen (2026, arXiv:2603.20349). A count on a limit is within. "
            "The p-value against the history covers all grades at once, and is adjusted for the "
            "false discovery rate over the whole study by the method for discrete tests of Heyse "
            "(2011)."
        )


@dataclass(eq=False)
class _Task:
    """A history with its rows sorted, and the group sizes that need limits from it."""

    history: Integers
    categories: tuple[str, ...]
    sizes: set[int] = field(default_factory=set)


class _Fitted(NamedTuple):
    draws: WeightedDraws | None
    by_size: dict[int, Basis]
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
        task = tasks.setdefault((new.categories, new.history.tobytes()), new)
        if len(order) >= FEWEST_STUDIES:
            task.sizes.update(int(counts.sum()) for counts in endpoint.current.values())
        placed[endpoint] = task, order
    return placed


def _run(
    tasks: list[_Task], request: Request, settings: DrawSettings, workers: int | None
) -> dict[_Task, _Fitted]:
    done = {task: _Fitted(None, {}) for task in tasks}
    due = [task for task in tasks if len(task.history)]
    cost = sum(_STAN_COST if needs_stan(task.history, settings) else 1 for task in due)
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
    errors = [done[task].error for task in due if task.sizes]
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
        found = reweight(task.history) if can_reweight(task.history) else None
        return _Fitted(found.draws if found and found.diagnostics.ok else None, {})
    history = Counts(task.history, task.categories, range(len(task.history)))
    fit = fit_history(history, settings)
    spec = replace(request, future_size=1).resolve(history)
    predictor = Predictor(history, spec, fit.draws, settings.predictive_draws or OVERLAP_DRAWS)
    fit, by_size = fit.thin(), {}
    for size in task.sizes:
        limits = predictor.compute_limits(size)
        cautions = tuple(_caution_about_limits(history, limits, fit.cautions))
        draws = predictor.overlap_draws
        by_size[size] = Basis(fit, limits, predictor.stretch, cautions, settings.seed, draws)
    return _Fitted(fit.draws, by_size)


def _caution_about_limits(
    history: Counts, limits: GroupLimits, of_fit: tuple[Caution, ...]
) -> Iterator[Caution]:
    spec, ends = limits.spec, (limits.lower.astype(float), limits.upper.astype(float))
    label = f"{METHOD} (graded)"
    yield from caution_rules.caution_about_width(label, history, spec, limits.expected, *ends)
    yield from of_fit
    yield from caution_rules.caution_about_size(history, spec.future_size)
    yield from caution_rules.caution_about_scale(history, spec, of_fit)
    yield from caution_rules.caution_about_sides(spec)


def _judge_groups(
    endpoint: StudyEndpoint, fitted: _Fitted, sorted_studies: list[str]
) -> Iterator[GroupResult]:
    for group, counts in endpoint.current.items():
        if len(sorted_studies) < FEWEST_STUDIES:
            studies = counted(len(sorted_studies), "historical study", "historical studies")
            reason = f"Too little history: {studies}, and {FEWEST_STUDIES} are needed."
            yield GroupResult(endpoint, group, reason=reason)
        elif fitted.error:
            yield GroupResult(endpoint, group, reason=str(fitted.error), failed=True)
        else:
            basis = fitted.by_size[int(counts.sum())]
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
