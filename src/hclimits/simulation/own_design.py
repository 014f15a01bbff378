"""How the methods would do on histories like the user's own."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hclimits._utils.errors import InputError, warn
from hclimits._utils.options import listed, whole
from hclimits._utils.progress import progress
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits._utils.version import versions
from hclimits._utils.workers import finished
from hclimits.bayes.models.priors import Priors
from hclimits.core.counts import Counts, History, about_order, as_counts
from hclimits.core.question import Judge, ask, future_size_for
from hclimits.frequentist.estimates import point_fit
from hclimits.frequentist.replicates import generating_dispersion
from hclimits.methods.analysis import Choice, choices, refuse_unused
from hclimits.simulation.coverage_result import Coverage
from hclimits.simulation.generators import DEFAULT_GENERATOR
from hclimits.simulation.scenario import Scenario
from hclimits.simulation.scoring import summarised
from hclimits.simulation.shift import Shift, shifted
from hclimits.simulation.trials import (
    Scores,
    Trial,
    engine_versions,
    identity,
    method_names,
    simulation_engine,
    trouble,
)

DEFAULT_RUNS = 1_000
_RUNS_PER_TASK = 5


def coverage(
    history: History | None = None,
    future_size: int | None = None,
    *,
    probabilities: Sequence[float] | None = None,
    dispersion: float | None = None,
    groups: int | None = None,
    group_size: int | Sequence[int] | None = None,
    generator: str = DEFAULT_GENERATOR,
    shift: Shift | None = None,
    runs: int = DEFAULT_RUNS,
    methods: Iterable[str] | str | None = None,
    priors: Priors | None = None,
    level: float = 0.95,
    alternative: str = "two-sided",
    judge: Judge = None,
    engine: str = "auto",
    replicates: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Coverage:
    """Simulate how often each method's limits really hold a future group.

    The historical range and mean +/- 2 SD are scored beside the methods.

    Parameters
    ----------
    history
        Its estimated proportions and dispersion, and its group sizes, are taken as the truth.
    probabilities, dispersion, groups, group_size, generator
        As in `Scenario`. The first four replace the history's, and are all needed without one.
    shift
        Also give the power to notice a change: ``{"Severe": 0.1}`` adds 0.1 to that
        proportion at the others' expense. Values for all categories that add up to 1
        are the new proportions.
    runs
        Number of histories.
    methods, priors
        By default the paper's fourteen results.
    engine
        'auto' is the embedded engine here, since starting CmdStan costs more than a short fit.
    workers, executor
        As in `run_study`. The numbers do not depend on them.
    future_size, level, alternative, judge, replicates, rng
        As in `control_limits`.

    Examples
    --------
    >>> found = hcl.coverage(hcl.example_history(), methods=["bootstrap-rank"], runs=5, rng=1)
    >>> list(found.to_frame()["method"])
    ['bootstrap-rank', 'historical-range', 'mean-2sd']
    """
    names = method_names(methods)
    refuse_unused(names, prior=priors, engine=engine, replicates=replicates)
    counts = None if history is None else as_counts(history)
    by_hand = {
        "probabilities": probabilities,
        "dispersion": dispersion,
        "groups": groups,
        "group_size": group_size,
    }
    design, notes = _design(
        counts, future_size, {k: v for k, v in by_hand.items() if v is not None}
    )
    for what, values in (("probabilities", probabilities), ("shifts", shift)):
        if counts is not None and values is not None:
            notes += about_order(values, counts, what)
    scenario = Scenario(**design, generator=generator)
    template = scenario._template(None if counts is None else counts.categories)
    question = ask(template, scenario.future_size, level, alternative, judge)
    trial = Trial(
        scenario,
        recorded_seed(rng),
        question.level,
        question.alternative,
        judged=tuple(question.judged.nonzero()[0].tolist()),
        engine=simulation_engine(engine),
        replicates=replicates,
    )
    if shift is not None:
        trial = replace(trial, shifted=shifted(scenario.probabilities, template.categories, shift))
    used = versions() | engine_versions(names, trial.engine)
    runs = whole(runs, "The number of runs", 2, 1_000_000)
    results = _simulated(trial, choices(names, priors), runs, workers, executor)
    warnings = (*notes, *trial.about_draws(names), *trouble(results))
    warn(warnings)
    source = None if counts is None else counts.source
    return Coverage(template.categories, warnings, trial, results, source, used)


def _design(
    history: Counts | None, future_size: int | None, by_hand: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    if history is None:
        needed = ("probabilities", "dispersion", "groups", "group_size")
        if missing := [f"--{name.replace('_', '-')}" for name in needed if name not in by_hand]:
            raise InputError(
                f"Give a history, or a whole design. This one lacks {listed(missing)}."
            )
        return by_hand | {"future_size": future_size}, []
    fit, sizes, notes = point_fit(history), history.sizes, list(history.warnings)
    unseen = [
        name
        for name, total in zip(history.categories, history.values.sum(axis=0), strict=True)
        if not total
    ]
    if unseen and "probabilities" not in by_hand:
        notes.append(f"{listed(unseen)} never occurred, and is simulated as if seen once.")
    if "group_size" not in by_hand:
        future_size = future_size_for(history, future_size)
    elif np.ndim(by_hand["group_size"]) and "groups" not in by_hand:
        by_hand = by_hand | {"groups": len(by_hand["group_size"])}
    groups = whole(by_hand.get("groups", len(sizes)), "The number of groups", 2, 1_000_000)
    design: dict[str, Any] = {
        "probabilities": fit.pi.tolist(),
        "dispersion": 1,
        "groups": groups,
        "group_size": np.resize(sizes, groups).tolist(),
        "future_size": future_size,
        **by_hand,
    }
    if "dispersion" not in by_hand:
        # The ICC is what carries over to groups of another size.
        size, new_size = float(sizes.mean()), float(Scenario(**design).sizes.mean())
        excess = max(generating_dispersion(fit.phi, size) - 1, 0)
        design["dispersion"] = 1 + (excess and excess * (new_size - 1) / (size - 1))
    return design, notes


def _simulated(
    trial: Trial, methods: list[Choice], runs: int, workers: int | None, executor: Executor | None
) -> list[dict[str, Any]]:
    tasks = [
        range(start, min(start + _RUNS_PER_TASK, runs)) for start in range(0, runs, _RUNS_PER_TASK)
    ]
    found = {}
    with (
        progress("Histories", runs) as advance,
        closing(finished(partial(_run, trial, methods), tasks, workers, executor)) as done,
    ):
        for task, scores in done:
            found[task] = scores
            advance(len(task))
    ordered = [scores for task in tasks for scores in found[task]]
    return [
        identity(choice) | summarised([scores[choice] for scores in ordered]) for choice in methods
    ]


def _run(trial: Trial, methods: list[Choice], indices: range) -> list[Scores]:
    return [trial.run(index, methods) for index in indices]
