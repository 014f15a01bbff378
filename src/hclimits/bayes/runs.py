"""Running any Stan program: the user's settings, a second attempt, and a summary of the draws."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd

from hclimits._utils.errors import EngineError, Notice
from hclimits._utils.options import fraction, whole
from hclimits._utils.version import versions
from hclimits.bayes.engines.choice import start_sampling
from hclimits.bayes.engines.sampling import Chains, Draws, Program
from hclimits.core.mcmc import MIN_ESS, Diagnostics, Sampling

_MOST_BRIEF_CHAINS = 6


class Run(NamedTuple):
    """Stan's draws, and how they were made."""

    chains: Chains
    sampling: Sampling
    retried: bool
    engine: str
    versions: dict[str, str]
    engine_cautions: tuple[Notice, ...] = ()


class Diagnosed(Protocol):
    @property
    def diagnostics(self) -> Diagnostics: ...


Result = TypeVar("Result", bound=Diagnosed)


def choose_sampling(
    usual: Sampling,
    chains: int,
    draws: int | None,
    warmup: int | None,
    adapt_delta: float | None,
    max_treedepth: int,
) -> Sampling:
    """Return the user's settings, checked, with a model's usual ones for those left out."""
    draws = usual.draws if draws is None else draws
    warmup = usual.warmup if warmup is None else warmup
    adapt_delta = usual.adapt_delta if adapt_delta is None else adapt_delta
    return Sampling(
        chains=whole(chains, "The number of chains", 1, 64),
        draws=whole(draws, "The number of draws", 10, 1_000_000),
        warmup=whole(warmup, "The number of warm-up iterations", 1, 1_000_000),
        adapt_delta=fraction(adapt_delta, "adapt_delta"),
        max_treedepth=whole(max_treedepth, "max_treedepth", 1, 20),
    )


def sample_with_retry(
    program: Program,
    engine_name: str,
    settings: Sampling,
    rng: np.random.Generator,
    build_result: Callable[[Run], Result],
) -> Result:
    """Return the result of one run, or of a more careful second one if the first has problems."""
    seeds = iter(rng.integers(1, 2**31 - 1, size=2 * _MOST_BRIEF_CHAINS).tolist())
    engine, chains, notes = start_sampling(engine_name, program, settings, next(seeds))
    for retried in (False, True):
        if retried:
            settings = settings.for_retry()
            chains = engine.sample(program, settings, next(seeds))
        while True:
            if not all(np.isfinite(values).all() for values in chains.draws.values()):
                raise EngineError(
                    "Stan returned draws that are not numbers. Check the prior's values."
                )
            software = versions() | engine.versions
            result = build_result(
                Run(chains, settings, retried, engine.name, software, tuple(notes))
            )
            short = settings.brief and result.diagnostics.ess_bulk < MIN_ESS
            if not short or chains.shape[0] >= _MOST_BRIEF_CHAINS:
                break
            chains = chains.concatenate(engine.sample(program, settings, next(seeds)))
        if result.diagnostics.ok:
            break
    return result


def summarise_draws(parameters: Draws) -> pd.DataFrame:
    """Return each parameter's mean, standard deviation and quantiles."""
    table = pd.DataFrame(parameters).describe(percentiles=[0.05, 0.5, 0.95]).T
    table = table[["mean", "std", "5%", "50%", "95%"]].rename(columns={"std": "sd"})
    return table.rename_axis("parameter")
