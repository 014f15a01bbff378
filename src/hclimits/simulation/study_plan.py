"""A simulation study: the paper's grid of scenarios, and what is done in each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from hclimits._utils.options import whole
from hclimits._utils.seeds import stream
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.core.method import Method
from hclimits.core.priors import Prior
from hclimits.core.spec import Request
from hclimits.methods.analysis import under_priors
from hclimits.simulation.generators import DEFAULT_GENERATOR
from hclimits.simulation.scenario import Scenario, template
from hclimits.simulation.scoring import BASELINES
from hclimits.simulation.trials import Trial, scored_methods, summarise_runs

PILOT_RUNS = 30
_PILOT_REPLICATES = 2_000
# The pilot's variance is itself uncertain, so plan for this many standard errors above it.
_PILOT_MARGIN = 1.5
GROUPS = (5, 10, 20, 100)
GROUP_SIZES = (10, 50, 100, 500)
DISPERSIONS = (1.01, 5, 8)
# The 32 vectors of the paper's appendix, in per cent and in its order.
_PERCENTAGES: list[Sequence[float]] = [
    [33] * 3,
    [1, 1, 98],
    [25, 1, 74],
    [49, 2, 49],
    [25, 25, 50],
    [10, 30, 60],
    [2, 3, 95],
    [5, 5, 90],
    [5, 10, 85],
    [5, 15, 80],
    [10, 20, 70],
    [5, 35, 65],
    [20] * 5,
    [30, 30, 20, 10, 10],
    [44, 22, 11, 11, 11],
    [50, 30, 10, 5, 5],
    [45, 27, 18, 8, 1],
    [70, 10, 10, 5, 5],
    [80, 10, 5, 4, 1],
    [10, 10, 20, 30, 30],
    [11, 11, 11, 22, 44],
    [5, 5, 10, 30, 50],
    [10] * 10,
    [5] * 2 + [10] * 7 + [20],
    [5] * 4 + [10] * 5 + [30],
    [5] * 6 + [10] * 3 + [40],
    [5] * 8 + [10, 50],
    [2.5] * 4 + [5] * 4 + [10, 60],
    [2.5] * 4 + [5] * 4 + [35] * 2,
    [5] * 6 + [10] + [20] * 3,
    [2.5] * 4 + [5] * 2 + [20] * 4,
    [2.5] * 4 + [5] * 2 + [10, 20, 20, 30],
]
VECTORS = tuple(tuple(part / sum(parts) for part in parts) for parts in _PERCENTAGES)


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
        due = ([m for m in runs if index < runs[m]] for index in range(max(runs.values())))
        return summarise_runs([trial.run(index, methods) for index, methods in enumerate(due)])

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


def paper_grid(
    sample: int | None = None, *, generator: str = DEFAULT_GENERATOR, seed: int = 1
) -> list[Scenario]:
    """The paper's 1,536 scenarios, or a random sample of them.

    Parameters
    ----------
    sample
        How many to keep; all by default.
    generator
        As in `Scenario`. The paper used the Dirichlet-multinomial alone.
    seed
        Decides the sample, which is the same for every generator.

    Returns
    -------
    list of Scenario

    Examples
    --------
    >>> len(hcl.paper_grid())
    1536
    """
    grid = [
        Scenario(vector, dispersion, groups, size, generator=generator)
        for vector, groups, size, dispersion in product(VECTORS, GROUPS, GROUP_SIZES, DISPERSIONS)
    ]
    return grid if sample is None else sample_grid(grid, sample, seed)


def sample_grid(grid: list[Scenario], count: int, seed: int = 1) -> list[Scenario]:
    count = whole(count, "The number of scenarios to sample", 1, len(grid))
    shuffled = stream(whole(seed, "The seed", 0, 2**128), "sample").permutation(len(grid))
    return [grid[index] for index in sorted(shuffled[:count])]
