"""Simulated histories through the methods, also those that are like the user's own."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import EngineError, InputError, Notice
from hclimits._utils.options import listed, whole
from hclimits._utils.progress import progress, without_bars
from hclimits._utils.seeds import stream
from hclimits._utils.shell import flag
from hclimits._utils.version import versions
from hclimits._utils.workers import run_tasks
from hclimits.bayes.engines.choice import ENGINES, DrawSettings
from hclimits.bayes.fitted import PREDICTIVE_DRAWS
from hclimits.bayes.models.model import model_class
from hclimits.core.caution_rules import draws_needed
from hclimits.core.counts import Counts, refuse_structure
from hclimits.core.method import Method
from hclimits.core.priors import AUTO
from hclimits.core.spec import LimitSpec, future_size_for
from hclimits.frequentist.estimates import point_fit
from hclimits.frequentist.replicates import generating_dispersion
from hclimits.frequentist.resampling import DEFAULT_REPLICATES
from hclimits.methods.analysis import Analysis, named_methods
from hclimits.simulation.generators import Shares
from hclimits.simulation.scenario import Scenario, draw_groups, stream_key
from hclimits.simulation.scoring import BASELINES, Score, baseline_limits, score, summarise_scores

BRIEF_PREDICTIVE_DRAWS = 5_000
FUTURE_GROUPS = 2_000

Scores: TypeAlias = dict[Method, Score | None]
_RUNS_PER_TASK = 5


@dataclass(frozen=True)
class Trial:
    """What is done with each history of a scenario."""

    scenario: Scenario
    spec: LimitSpec
    draw_settings: DrawSettings
    shifted: Shares | None = None
    purpose: str = "history"

    @property
    def draws(self) -> int:
        """Enough predictive draws for the level, up to as many as a real analysis takes."""
        least = self.draw_settings.predictive_draws or BRIEF_PREDICTIVE_DRAWS
        return max(least, min(draws_needed(self.spec), PREDICTIVE_DRAWS))

    def caution_about_draws(self, methods: Iterable[Method]) -> Iterator[Notice]:
        used = {
            "bayes": self.draws,
            "bootstrap": self.draw_settings.replicates or DEFAULT_REPLICATES,
        }
        for family in dict.fromkeys(method.family for method in methods):
            if used.get(family, math.inf) < (enough := draws_needed(self.spec)):
                remedy = "Set replicates (--replicates)"
                if family == "bayes":
                    remedy = "In a real analysis, set predictive_draws (--predictive-draws)"
                yield Notice(
                    f"The {used[family]:,} draws of the {family}- methods are too few for limits "
                    f"this far out, which lowers their coverage. {remedy} to at least {enough:,}.",
                    "few-draws",
                )

    def run(self, index: int, methods: Iterable[Method]) -> Scores:
        """Score history number `index`, whose randomness depends on nothing else that is run."""
        rng = stream(self.draw_settings.seed, self.purpose, stream_key(self.scenario), index)
        analysis = self.analysis(rng)
        futures = self._futures(rng, None)
        shifted = None if self.shifted is None else self._futures(rng, self.shifted)
        with without_bars():
            return {choice: _scored(analysis, choice, futures, shifted) for choice in methods}

    def analysis(self, rng: np.random.Generator) -> Analysis:
        history = Counts(draw_groups(self.scenario, rng, self.scenario.sizes))
        draw_settings = replace(
            self.draw_settings, seed=int(rng.integers(2**63)), predictive_draws=self.draws
        )
        return Analysis(history, self.spec, draw_settings)

    def _futures(self, rng: np.random.Generator, probabilities: Shares | None) -> Integers:
        sizes = np.full(FUTURE_GROUPS, self.scenario.future_size)
        groups = draw_groups(self.scenario, rng, sizes, probabilities)
        return self.spec.to_scale(groups.T).astype(np.int32, order="C")


def _scored(
    analysis: Analysis, choice: Method, futures: Integers, shifted: Integers | None
) -> Score | None:
    spec, doubtful = analysis.spec, False
    if choice.family == "baseline":
        bounds = baseline_limits(choice, analysis.history, spec)
    else:
        try:
            limits = analysis.compute_region(choice)
        except EngineError:
            return None
        bounds = limits.lower, limits.upper
        doubtful = limits.diagnostics is not None and not limits.diagnostics.ok
    power = None if shifted is None else 1 - score(bounds, spec.judged, shifted).coverage
    return score(bounds, spec.judged, futures)._replace(power=power, doubtful=doubtful)


def scored_methods(methods: Iterable[str] | str | None) -> list[Method]:
    """The methods asked for, all by default, followed by the baselines."""
    return list(dict.fromkeys([*named_methods(methods, BASELINES), *BASELINES.values()]))


def summarise_runs(runs: list[Scores]) -> list[dict[str, Any]]:
    """One summary per method. The first run has all of them, and later ones may have fewer."""
    return [
        identity(choice) | summarise_scores([each[choice] for each in runs if choice in each])
        for choice in runs[0]
    ]


def identity(choice: Method) -> dict[str, Any]:
    prior = choice.prior
    return {
        "method": choice.name,
        "prior": prior and prior.name,
        "prior_parameters": prior and prior.parameters,
        "label": choice.label,
        "model": prior and ("auto" if prior == AUTO else model_class(prior).name),
    }


def versions_used(methods: Iterable[Method], engine: str) -> dict[str, str]:
    """Load the engine if it is needed, so that a missing one is not counted as failed fits."""
    needed = any(method.family == "bayes" for method in methods)
    return versions() | (ENGINES[engine]().versions if needed else {})


def trouble(results: list[dict[str, Any]]) -> list[Notice]:
    """Warnings about fits that failed or were doubtful."""
    outcomes = {
        "failed": "the fit failed; these count as not covering",
        "doubtful": "the sampler still had problems after a retry; these are scored as they are",
    }
    runs = sum(result["runs"] for result in results if result["prior"])
    return [
        Notice(f"For {count:,} of {runs:,} sets of Bayesian limits {text}.", "sampler")
        for outcome, text in outcomes.items()
        if (count := sum(result[outcome] for result in results))
    ]


def design_from(
    history: Counts | None, future_size: int | None, **asked: Any
) -> tuple[dict[str, Any], list[Notice]]:
    by_hand = {name: value for name, value in asked.items() if value is not None}
    if history is None:
        if missing := [flag(name) for name in asked if name not in by_hand]:
            raise InputError(
                f"Give a history, or a whole design. This one lacks {listed(missing)}."
            )
        return by_hand | {"future_size": future_size}, []
    refuse_structure(history, "coverage")
    fit, sizes, notes = point_fit(history), history.sizes, list(history.warnings)
    unseen = list(compress(history.categories, ~history.values.any(axis=0)))
    if unseen and "probabilities" not in by_hand:
        text = f"{listed(unseen)} never occurred, and is simulated as if seen once."
        notes.append(Notice(text, "added-count"))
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
    return summarise_runs([scores for task in tasks for scores in found[task]])


def _run(trial: Trial, methods: list[Method], indices: range) -> list[Scores]:
    return [trial.run(index, methods) for index in indices]
