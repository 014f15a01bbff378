"""Choosing an engine."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec

from hclimits._utils.errors import EngineError, Notice
from hclimits._utils.options import one_of, set_fields
from hclimits.bayes.engines.cmdstan_engine import CmdStanEngine, cmdstan_is_configured
from hclimits.bayes.engines.sampling import Chains, Engine, Program
from hclimits.bayes.engines.stanli_engine import StanliEngine
from hclimits.core.mcmc import Sampling

ENGINES: dict[str, Callable[[], Engine]] = {"cmdstan": CmdStanEngine, "stanli": StanliEngine}


def engine_name(name: str) -> str:
    name = "cmdstan" if name == "cmdstanpy" else name
    return one_of(name, ["auto", *ENGINES], "engine")


def engine_for_many_fits(name: str) -> str:
    """Starting CmdStan costs more than a short fit, so `auto` means the embedded engine here."""
    if (name := engine_name(name)) != "auto":
        return name
    return "stanli" if find_spec("stanli") or not cmdstan_is_configured() else "cmdstan"


def start_sampling(
    name: str, program: Program, settings: Sampling, seed: int
) -> tuple[Engine, Chains, list[Notice]]:
    """Sample on the engine asked for, and say if `auto` had to pass over a broken CmdStan."""
    name, notes = engine_name(name), []
    if name == "auto" and cmdstan_is_configured():
        try:
            return start_sampling("cmdstan", program, settings, seed)
        except EngineError as error:
            notes.append(
                Notice(f"The embedded engine was used instead of CmdStan. {error}", "engine")
            )
    engine = ENGINES["stanli" if name == "auto" else name]()
    return engine, engine.sample(program, settings, seed), notes


@dataclass(frozen=True)
class DrawSettings:
    """Sampler settings: the seed, the engine and the numbers of draws."""

    seed: int
    engine: str = "auto"
    replicates: int | None = None
    predictive_draws: int | None = None
    brief: bool = False
    # Whether small p-values are wanted, and not only limits.
    far_tails: bool = True

    def __post_init__(self) -> None:
        set_fields(self, engine=engine_name(self.engine))
