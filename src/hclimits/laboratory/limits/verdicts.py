"""Judging every group of every endpoint, with one fit for each distinct history."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.display import counted
from hclimits._utils.errors import EngineError, InputError, quiet
from hclimits._utils.progress import hidden, progress
from hclimits._utils.workers import run_tasks
from hclimits.bayes.fitted import BY_BUILDER, Fit
from hclimits.core.cautions import Caution
from hclimits.core.counts import Counts
from hclimits.core.limits import Limits, Verdict
from hclimits.core.method import PredictionRegion, Predictive
from hclimits.core.priors import Graded
from hclimits.core.spec import LimitSpec, Request
from hclimits.laboratory.dataset.current_study import StudyEndpoint, StudyGroup
from hclimits.laboratory.limits.p_values import Attainable, RankTest, adjusted
from hclimits.methods.analysis import Analysis, DrawSettings
from hclimits.stats.stretch import Stretched

FEWEST_STUDIES = 3
REVIEW_DRAWS = 40_000
METHOD = replace(BY_BUILDER["rank"], prior=Graded())
# Another seed does not move a p-value by this factor, so the costly reruns are spared.
_SETTLED = 3


class Judgement(NamedTuple):
    """`record` is the verdict as plain values; the groups in it are numbers, not names."""

    spec: LimitSpec
    record: dict[str, Any]
    cautions: tuple[Caution, ...]
    p_value: float
    attainable: Attainable


@dataclass(frozen=True, eq=False)
class GroupResult:
    """Without a judgement there is a `reason`, and `failed` says that it is a fault."""

    endpoint: StudyEndpoint
    group: StudyGroup
    judgement: Judgement | None = None
    reason: str | None = None
    failed: bool = False
    adjusted_p_value: float | None = None

    @property
    def counts(self) -> Integers:
        return self.endpoint.current[self.group]

    @property
    def within(self) -> bool | None:
        return None if self.judgement is None else bool(self.judgement.record["within"])

    @property
    def is_outside(self) -> bool:
        return self.within is False

    @cached_property
    def is_new(self) -> bool:
        return self.endpoint.is_new_in(self.group)

    @property
    def cautions(self) -> tuple[Caution, ...]:
        return (*self.endpoint.cautions, *(self.judgement.cautions if self.judgement else ()))


Observed = tuple[int, ...]


@dataclass(eq=False)
class _Task:
    history: Counts
    observed: dict[Observed, None] = field(default_factory=dict)


def judged(
    endpoints: Sequence[StudyEndpoint],
    request: Request,
    draw_settings: DrawSettings,
    workers: int | None,
) -> list[GroupResult]:
    tasks: dict[object, _Task] = {}
    placed: dict[StudyEndpoint, tuple[_Task, Integers] | str] = {}
    for endpoint in (each for each in endpoints if len(each.studies) >= FEWEST_STUDIES):
        # The model knows no order of studies, so histories that differ only in that are one.
        order = np.lexsort(endpoint.history.T)
        name = endpoint.categories, endpoint.history[order].tobytes()
        try:
            if name not in tasks:
                numbers = range(len(order))
                tasks[name] = _Task(Counts(endpoint.history[order], endpoint.categories, numbers))
        except InputError as error:
            placed[endpoint] = str(error)
            continue
        tasks[name].observed |= dict.fromkeys(tuple(c.tolist()) for c in endpoint.current.values())
        placed[endpoint] = tasks[name], order
    done = {}
    work = partial(_judged_or_failed, request, draw_settings)
    with (
        progress("Fitting", len(tasks)) as advance,
        closing(run_tasks(work, tasks.values(), workers, None)) as results,
    ):
        for task, outcome in results:
            done[task] = outcome
            advance(1)
    if done and all(isinstance(outcome, Exception) for outcome in done.values()):
        raise next(outcome for outcome in done.values() if isinstance(outcome, Exception))
    found = [result for each in endpoints for result in _results(each, placed.get(each), done)]
    return _with_adjustment(found)


def _results(
    endpoint: StudyEndpoint,
    place: tuple[_Task, Integers] | str | None,
    done: dict[_Task, dict[Observed, Judgement] | Exception],
) -> Iterator[GroupResult]:
    for group, counts in endpoint.current.items():
        if place is None:
            studies = counted(len(endpoint.studies), "historical study", "historical studies")
            reason = f"Too little history: {studies}, and {FEWEST_STUDIES} are needed."
            yield GroupResult(endpoint, group, reason=reason)
        elif isinstance(place, str):
            yield GroupResult(endpoint, group, reason=place, failed=True)
        elif isinstance(outcome := done[place[0]], Exception):
            yield GroupResult(endpoint, group, reason=str(outcome), failed=True)
        else:
            studies_in_order = [endpoint.studies[index] for index in place[1]]
            named = _with_names(outcome[tuple(counts.tolist())], studies_in_order)
            yield GroupResult(endpoint, group, named)


def _with_names(judgement: Judgement, studies: list[str]) -> Judgement:
    if (stretch := judgement.record["stretch"]) is None:
        return judgement
    study = {"group": studies[int(stretch["group"])]}
    cautions = tuple(
        Caution.of(each.kind, **dict(each.facts) | study) if each.kind == "stretch" else each
        for each in judgement.cautions
    )
    record = judgement.record | {"stretch": stretch | study}
    return judgement._replace(record=record, cautions=cautions)


def _with_adjustment(results: list[GroupResult]) -> list[GroupResult]:
    tests = [each.judgement for each in results if each.judgement]
    p_values = np.array([each.p_value for each in tests])
    values = iter(adjusted(p_values, [each.attainable for each in tests]).tolist())
    return [replace(r, adjusted_p_value=next(values)) if r.judgement else r for r in results]


def _judged_or_failed(
    request: Request, draw_settings: DrawSettings, task: _Task
) -> dict[Observed, Judgement] | Exception:
    try:
        with quiet(), hidden():
            spec = replace(request, future_size=1).resolve(task.history)
            fit = Analysis(task.history, spec, draw_settings).fit(Graded())
            if not fit.diagnostics.ok:
                fit = Analysis(task.history, spec, replace(draw_settings, brief=False)).fit(
                    Graded()
                )
            count = (
                REVIEW_DRAWS
                if draw_settings.predictive_draws is None
                else draw_settings.predictive_draws
            )
            found: dict[Observed, Judgement] = {}
            for size in sorted(set(map(sum, task.observed))):
                own = [counts for counts in task.observed if sum(counts) == size]
                found |= _of_one_size(fit, replace(spec, future_size=size), count, own)
            return found
    except (InputError, EngineError) as error:
        return error
    except (ArithmeticError, ValueError) as error:
        return EngineError(f"The calculation failed ({type(error).__name__}: {error}).")


def _of_one_size(
    fit: Fit, spec: LimitSpec, count: int, groups: list[Observed]
) -> dict[Observed, Judgement]:
    region = fit.compute_region(METHOD, spec, count)
    widened, judge, found = region.predictive, spec.judged, {}
    assert isinstance(widened, Stretched)
    draws = widened.plain.draws[judge].astype(np.intp)
    test = RankTest(draws, spec.future_size, spec.alternative)
    for counts in groups:
        observed = spec.to_scale(np.array(counts))
        p_value = test.p_value(widened.drawn_in(observed)[judge])
        is_near = spec.alpha / _SETTLED < p_value < spec.alpha * _SETTLED
        own: PredictionRegion = region if is_near else replace(region, predictive=_Settled(widened))
        record = Verdict(Limits(own), own, observed, ()).to_dict()
        found[counts] = Judgement(spec, record, region.cautions, p_value, test.attainable)
    return found


@dataclass(frozen=True)
class _Settled:
    predictive: Predictive

    def tails(self, observed: Integers) -> tuple[Floats, Floats]:
        return self.predictive.tails(observed)

    def rebuilt(self) -> None:
        return None
