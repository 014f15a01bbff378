"""Fitting every endpoint's history, with one fit for histories that are equal."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import EngineError, InputError, quiet
from hclimits._utils.progress import progress, without_bars
from hclimits._utils.workers import run_tasks
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.models.multilevel import find_clustering
from hclimits.bayes.models.review_model import as_graded, as_multilevel, caution_about_model
from hclimits.bayes.quick_limits import ExactRegion, Shape, fit_history, needs_stan
from hclimits.bayes.reweighting import Clustering, WeightedDraws, can_reweight, reweight
from hclimits.core.caution_rules import caution_about_stretch
from hclimits.core.counts import Counts
from hclimits.core.priors import Graded, Prior
from hclimits.core.spec import Request
from hclimits.laboratory.analysis.history_model import HistoryModel
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.multilevel import chance_of_mates

FEWEST_STUDIES = 3
# The cost of starting the workers, and of one Stan fit, in units of one reweighted fit.
_WORKERS_COST, _STAN_COST = 300, 50


@dataclass(eq=False)
class _Task:
    """A history with its rows sorted, and the groups that need limits from it: see `shape_of`.

    `counts` has its litters and facts too, and takes at least two studies.
    """

    history: Integers
    counts: Counts | None
    prior: Prior | None
    clustering: Clustering | None
    shapes: set[Shape] = field(default_factory=set)

    def estimate_cost(self, settings: DrawSettings) -> int:
        structure = self.counts and self.counts.structure
        has_terms = bool(structure and structure.terms)
        is_other_model = self.prior is not None and not isinstance(self.prior, Graded)
        is_slow = needs_stan(self.history, settings) and not self.clustering
        return _STAN_COST if has_terms or is_other_model or is_slow else 1


class Fitted(NamedTuple):
    """A history's posterior and its limits, or the error that left it without them."""

    draws: WeightedDraws | None
    regions: dict[Shape, ExactRegion]
    error: InputError | EngineError | None = None


def fit_histories(
    endpoints: Sequence[StudyEndpoint],
    model: HistoryModel,
    request: Request,
    settings: DrawSettings,
    workers: int | None,
) -> Iterator[tuple[StudyEndpoint, Fitted]]:
    """Yield each endpoint with what its history gives."""
    placed = _gather_tasks(endpoints, model)
    tasks = list(dict.fromkeys(task for task, _ in placed.values()))
    done = _run(tasks, request, settings, workers)
    for endpoint, (task, order) in placed.items():
        studies, fitted = [endpoint.studies[i] for i in order], done[task]
        shapes = {shape_of(endpoint, group) for group in endpoint.current} & fitted.regions.keys()
        named = {shape: _name_outlying_study(fitted.regions[shape], studies) for shape in shapes}
        yield endpoint, fitted._replace(regions=named)


def _gather_tasks(
    endpoints: Sequence[StudyEndpoint], model: HistoryModel
) -> dict[StudyEndpoint, tuple[_Task, Integers]]:
    """Return each endpoint's task, and its studies in the order that the task holds them."""
    tasks: dict[object, _Task] = {}
    placed: dict[StudyEndpoint, tuple[_Task, Integers]] = {}
    for endpoint in endpoints:
        # The model knows no order of studies, so histories that differ only in that are one.
        order = np.lexsort(endpoint.history.T)
        history, studies = endpoint.history[order], [endpoint.studies[place] for place in order]
        facts = tuple(fact.by_study[study] for fact in model.facts for study in studies)
        key: tuple[object, ...] = endpoint.categories, history.tobytes(), facts
        clustering = None
        if endpoint.has_littermates:
            litters = [endpoint.litters[study] for study in studies if study in endpoint.litters]
            clustering = find_clustering(
                litters, endpoint.litters.values(), as_multilevel(model.prior)
            )
            key += clustering.chances.tobytes(), clustering.mates
        if key not in tasks:
            counts = model.build_history(endpoint, order.tolist()) if studies[1:] else None
            tasks[key] = _Task(history, counts, model.prior, clustering)
        if len(order) >= FEWEST_STUDIES:
            tasks[key].shapes.update(shape_of(endpoint, group) for group in endpoint.current)
        placed[endpoint] = tasks[key], order
    return placed


def shape_of(endpoint: StudyEndpoint, group: StudyGroup) -> Shape:
    """Return a group's adjusted size, and its chance of littermates in steps, to share draws."""
    mates = chance_of_mates(endpoint.litters[group].sum(axis=1)) if endpoint.litters else 0
    return int(endpoint.adjust_counts(group).sum()), mates and 1.2 ** round(math.log(mates, 1.2))


def _run(
    tasks: list[_Task], request: Request, settings: DrawSettings, workers: int | None
) -> dict[_Task, Fitted]:
    done = {task: Fitted(None, {}) for task in tasks}
    due = [task for task in tasks if len(task.history)]
    if workers is None and sum(task.estimate_cost(settings) for task in due) < _WORKERS_COST:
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


def _fit_or_fail(request: Request, settings: DrawSettings, task: _Task) -> Fitted:
    try:
        with quiet(), without_bars():
            return _fit(request, settings, task)
    except (InputError, EngineError) as error:
        return Fitted(None, {}, error)
    except (ArithmeticError, ValueError) as error:
        cause = f"The calculation failed ({type(error).__name__}: {error})."
        return Fitted(None, {}, EngineError(cause))


def _fit(request: Request, settings: DrawSettings, task: _Task) -> Fitted:
    if task.counts is None:
        # One study is too few for Stan's program, but still informs the effects.
        is_quick = task.clustering or can_reweight(task.history)
        prior = as_graded(task.prior)
        found = reweight(task.history, prior, litters=task.clustering) if is_quick else None
        return Fitted(found.draws if found and found.diagnostics.ok else None, {})
    fit = fit_history(task.counts, settings, task.clustering, task.prior)
    fit = replace(fit, cautions=(*fit.cautions, *caution_about_model(fit.model)))
    return Fitted(fit.thin().draws, fit.compute_regions(request, task.shapes, settings))


def _name_outlying_study(region: ExactRegion, sorted_studies: list[str]) -> ExactRegion:
    """A task knows its studies only by number, since several endpoints share it."""
    if region.stretch is None:
        return region
    stretch = region.stretch._replace(group=sorted_studies[int(region.stretch.group)])
    others = (caution for caution in region.cautions if caution.kind != "stretch")
    cautions = (*others, *caution_about_stretch(stretch, region.spec))
    return replace(region, stretch=stretch, cautions=cautions)
