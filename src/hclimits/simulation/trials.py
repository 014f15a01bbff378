"""One simulated history through the methods, by the code that `control_limits` runs."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Any, TypeAlias

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.errors import EngineError
from hclimits._utils.progress import hidden
from hclimits._utils.seeds import stream
from hclimits.bayes.engines.choice import ENGINES, engine_name
from hclimits.bayes.engines.cmdstan_engine import cmdstan_is_configured
from hclimits.bayes.engines.sampling import Sampling
from hclimits.bayes.posterior import PREDICTIVE_DRAWS
from hclimits.core.cautions import draws_needed
from hclimits.core.counts import Counts
from hclimits.core.question import Question, ask
from hclimits.frequentist.resampling import DEFAULT_REPLICATES
from hclimits.methods.analysis import Analysis, Choice, named_methods
from hclimits.simulation.baselines import BASELINES, baseline_limits
from hclimits.simulation.generators import Shares
from hclimits.simulation.scenario import Scenario
from hclimits.simulation.scoring import Score, score

# The Stan programs' coordinates are already standardised, so warm-up need only find a step size.
BRIEF_SAMPLING = Sampling(chains=1, draws=512, warmup=50, adapt_delta=0.7, brief=True)
BRIEF_PREDICTIVE_DRAWS = 5_000
FUTURE_GROUPS = 2_000

Scores: TypeAlias = dict[Choice, Score | None]


@dataclass(frozen=True)
class Trial:
    """What is done with each history of a scenario."""

    scenario: Scenario
    seed: int
    level: float = 0.95
    alternative: str = "two-sided"
    judged: tuple[int, ...] | None = None
    shifted: Shares | None = None
    engine: str = "stanli"
    replicates: int | None = None
    sampling: Sampling = BRIEF_SAMPLING
    predictive_draws: int = BRIEF_PREDICTIVE_DRAWS
    purpose: str = "history"

    @cached_property
    def question(self) -> Question:
        template = self.scenario._template()
        judge = [template.categories[index] for index in self.judged] if self.judged else None
        return ask(template, self.scenario.future_size, self.level, self.alternative, judge)

    @property
    def draws(self) -> int:
        """Enough predictive draws for the level, up to as many as a real analysis takes."""
        return max(self.predictive_draws, min(draws_needed(self.question), PREDICTIVE_DRAWS))

    def about_draws(self, methods: Iterable[str]) -> Iterator[str]:
        used = {"bayes": self.draws, "bootstrap": self.replicates or DEFAULT_REPLICATES}
        for family in dict.fromkeys(Choice(method).family for method in methods):
            if used.get(family, math.inf) < (enough := draws_needed(self.question)):
                remedy = "Set replicates (--replicates)"
                if family == "bayes":
                    remedy = "In a real analysis, set predictive_draws (--predictive-draws)"
                yield (
                    f"The {used[family]:,} draws of the {family}- methods are too few for limits "
                    f"this far out, which lowers their coverage. {remedy} to at least {enough:,}."
                )

    def run(self, index: int, methods: Iterable[Choice]) -> Scores:
        """Score history number `index`, whose randomness depends on nothing else that is run."""
        rng = stream(self.seed, self.purpose, self.scenario._key, index)
        analysis = self.analysis(rng)
        futures = self._futures(rng, None)
        shifted = None if self.shifted is None else self._futures(rng, self.shifted)
        with hidden():
            return {choice: _scored(analysis, choice, futures, shifted) for choice in methods}

    def analysis(self, rng: np.random.Generator) -> Analysis:
        scenario = self.scenario
        history = Counts(scenario._draw(rng, scenario.sizes))
        return Analysis(
            history,
            self.question,
            int(rng.integers(2**63)),
            self.engine,
            self.replicates,
            self.draws,
            self.sampling,
        )

    def _futures(self, rng: np.random.Generator, probabilities: Shares | None) -> Integers:
        sizes = np.full(FUTURE_GROUPS, self.scenario.future_size)
        return self.scenario._draw(rng, sizes, probabilities).T.astype(np.int32, order="C")


def _scored(
    analysis: Analysis, choice: Choice, futures: Integers, shifted: Integers | None
) -> Score | None:
    question, doubtful = analysis.question, False
    if choice.method in BASELINES:
        bounds = baseline_limits(choice.method, analysis.history, question)
    else:
        try:
            limits = analysis.limits(choice)
        except EngineError:
            return None
        bounds = limits._lower, limits._upper
        doubtful = limits.diagnostics is not None and not limits.diagnostics.ok
    power = None if shifted is None else 1 - score(bounds, question.judged, shifted).coverage
    return score(bounds, question.judged, futures)._replace(power=power, doubtful=doubtful)


def method_names(methods: Iterable[str] | str | None) -> list[str]:
    """The methods asked for, all by default, followed by the baselines."""
    return list(dict.fromkeys([*named_methods(methods, BASELINES), *BASELINES]))


def identity(choice: Choice) -> dict[str, Any]:
    prior = choice.prior
    return {
        "method": choice.method,
        "prior": prior and prior.name,
        "prior_parameters": prior and prior.parameters,
        "label": f"{choice.method} ({prior.label})" if prior else choice.method,
    }


def simulation_engine(name: str) -> str:
    """Starting CmdStan costs more than a short fit, so `auto` means the embedded engine here."""
    if (name := engine_name(name)) != "auto":
        return name
    return "stanli" if find_spec("stanli") or not cmdstan_is_configured() else "cmdstan"


def engine_versions(methods: Iterable[str], engine: str) -> dict[str, str]:
    """Load the engine if it is needed, so that a missing one is not counted as failed fits."""
    needed = any(Choice(method).family == "bayes" for method in methods)
    return ENGINES[engine]().versions if needed else {}


def trouble(results: list[dict[str, Any]]) -> list[str]:
    """Warnings about fits that failed or were doubtful."""
    outcomes = {
        "failed": "the fit failed; these count as not covering",
        "doubtful": "the sampler still had problems after a retry; these are scored as they are",
    }
    runs = sum(result["runs"] for result in results if result["prior"])
    return [
        f"For {count:,} of {runs:,} sets of Bayesian limits {text}."
        for outcome, text in outcomes.items()
        if (count := sum(result[outcome] for result in results))
    ]
