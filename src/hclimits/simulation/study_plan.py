"""What a study does in each scenario."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hclimits.bayes.engines.choice import DrawSettings
from hclimits.core.method import Method
from hclimits.core.priors import Prior
from hclimits.core.spec import Request
from hclimits.methods.table import under_priors
from hclimits.simulation.baselines import BASELINES
from hclimits.simulation.scenario import Scenario, template
from hclimits.simulation.scoring import Score, summarise_scores
from hclimits.simulation.trials import Trial, identity, scored_methods

PILOT_RUNS = 30
_PILOT_REPLICATES = 2_000
# The pilot's variance is itself uncertain, so plan for this many standard errors above it.
_PILOT_MARGIN = 1.5


@dataclass(frozen=True)
class Plan:
    """Every setting that a study's numbers depend on, apart from its scenarios."""

    methods: tuple[str, ...]
    priors: tuple[Prior, ...]
    runs: int
    target_error: float | None
    level: float
    replicates: int
    engine: str
    seed: int

    @property
    def chosen(self) -> list[Method]:
        return under_priors(scored_methods(self.methods), self.priors)

    def trial(self, scenario: Scenario) -> Trial:
        spec = Request(scenario.future_size, self.level).resolve(template(scenario))
        draw_settings = DrawSettings(self.seed, self.engine, self.replicates, brief=True)
        return Trial(scenario, spec, draw_settings)

    def run(self, scenario: Scenario) -> list[dict[str, Any]]:
        """One summary per method."""
        trial = self.trial(scenario)
        runs = self._runs_by_method(trial)
        scores: dict[Method, list[Score | None]] = {choice: [] for choice in runs}
        for index in range(max(runs.values())):
            due = [choice for choice, count in runs.items() if index < count]
            for choice, score in trial.run(index, due).items():
                scores[choice].append(score)
        return [identity(choice) | summarise_scores(found) for choice, found in scores.items()]

    def _runs_by_method(self, trial: Trial) -> dict[Method, int]:
        """Fixed beforehand, from histories that are not used again."""
        runs = dict.fromkeys(self.chosen, self.runs)
        piloted = [choice for choice in runs if choice.family in ("normal", "bootstrap")]
        if self.target_error is None or not piloted:
            return runs
        draw_settings = replace(
            trial.draw_settings, replicates=min(self.replicates, _PILOT_REPLICATES)
        )
        pilot = replace(trial, purpose="pilot", draw_settings=draw_settings)
        results = [pilot.run(index, piloted) for index in range(PILOT_RUNS)]
        for choice in piloted:
            coverages = [score.coverage for each in results if (score := each[choice])]
            runs[choice] = max(self.runs, runs_needed(coverages, self.target_error))
        # These come free with a resampling, or a history, that is made anyway.
        resampled = [choice for choice in runs if choice.family == "bootstrap"]
        runs |= dict.fromkeys(resampled, max((runs[choice] for choice in resampled), default=0))
        return runs | dict.fromkeys(BASELINES.values(), max(runs.values()))


def runs_needed(pilot: list[float], target_error: float) -> int:
    squares = (np.array(pilot) - np.mean(pilot)) ** 2 * len(pilot) / (len(pilot) - 1)
    variance = squares.mean() + _PILOT_MARGIN * squares.std(ddof=1) / math.sqrt(len(pilot))
    return math.ceil(min(variance, 0.25) / target_error**2)
