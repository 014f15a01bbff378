"""How the methods would do on histories like the user's own."""

from __future__ import annotations

from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, whole
from hclimits._utils.progress import progress
from hclimits._utils.workers import run_tasks
from hclimits.core.counts import Counts, refuse_structure
from hclimits.core.method import Method
from hclimits.core.spec import future_size_for
from hclimits.frequentist.estimates import point_fit
from hclimits.frequentist.replicates import generating_dispersion
from hclimits.simulation.scenario import Scenario
from hclimits.simulation.scoring import summarise_scores
from hclimits.simulation.trials import (
    Scores,
    Trial,
    identity,
)

_RUNS_PER_TASK = 5


def design_from(
    history: Counts | None, future_size: int | None, by_hand: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    if history is None:
        needed = ("probabilities", "dispersion", "groups", "group_size")
        if missing := [f"--{name.replace('_', '-')}" for name in needed if name not in by_hand]:
            raise InputError(
                f"Give a history, or a whole design. This one lacks {listed(missing)}."
            )
        return by_hand | {"future_size": future_size}, []
    refuse_structure(history, "coverage")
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


def simulate_design(
    trial: Trial, methods: list[Method], runs: int, workers: int | None, executor: Executor | None
) -> list[dict[str, Any]]:
    tasks = [
        range(start, min(start + _RUNS_PER_TASK, runs)) for start in range(0, runs, _RUNS_PER_TASK)
    ]
    found = {}
    with (
        progress("Histories", runs) as advance,
        closing(run_tasks(partial(_run, trial, methods), tasks, workers, executor)) as done,
    ):
        for task, scores in done:
            found[task] = scores
            advance(len(task))
    ordered = [scores for task in tasks for scores in found[task]]
    return [
        identity(choice) | summarise_scores([scores[choice] for scores in ordered])
        for choice in methods
    ]


def _run(trial: Trial, methods: list[Method], indices: range) -> list[Scores]:
    return [trial.run(index, methods) for index in indices]
