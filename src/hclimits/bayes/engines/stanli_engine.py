"""The embedded engine: Stan's NUTS through stanli, with no C++ toolchain."""

import io
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache

from hclimits._utils.errors import EngineError
from hclimits._utils.progress import on_terminal, progress
from hclimits.bayes.engines.sampling import SAMPLER_STATS, Chains, Program
from hclimits.core.mcmc import Sampling

_REFRESH = 100
_this_thread = threading.local()
_loading = threading.Lock()


class StanliEngine:
    name = "stanli"

    def __init__(self) -> None:
        try:
            with _loading:
                is_first = "stanli" not in sys.modules
                import stanli
        except (ImportError, OSError) as error:
            raise EngineError(
                f"The stanli engine cannot be loaded: {error}. Reinstall it with "
                "`python -m pip install --force-reinstall --no-deps 'stanli>=0.24,<0.25'`, or "
                "install CmdStan. Alpine Linux (musl) and Windows on ARM have no stanli."
            ) from error
        if is_first:
            _this_thread.loaded_stanli = True
        self.versions = {"stanli": stanli.__version__}
        self._latest: tuple[Program, stanli.Model] | None = None

    def sample(self, program: Program, settings: Sampling, seed: int) -> Chains:
        import stanli

        chains, threads = settings.chains, 1 if settings.brief else None
        if not getattr(_this_thread, "loaded_stanli", False):
            # Sampling on the caller's thread crashes unless that thread loaded stanli. Two
            # chains make it start threads of its own, and a spare one changes no other.
            chains = threads = max(chains, 2)
        try:
            if self._latest is None or self._latest[0] != program:
                mir = _translated(program.text)
                self._latest = program, stanli.Model(mir=mir, data=program.data)
            model = self._latest[1]
            with _bar(settings) as refresh:
                fit = model.sample(
                    chains=chains,
                    seed=seed,
                    warmup=settings.warmup,
                    samples=settings.draws,
                    delta=settings.adapt_delta,
                    max_depth=settings.max_treedepth,
                    parallel_chains=threads,
                    refresh=refresh,
                )
            # If stanli has dropped a block it cannot run, the names are missing and this fails.
            draws = {name: fit.draws(name) for name in program.variables}
        except (RuntimeError, ValueError) as error:
            raise EngineError(
                f"The stanli engine failed: {error}. Check the prior's values, or try CmdStan "
                "(--engine cmdstan)."
            ) from error
        kept, columns = slice(settings.chains), enumerate(stanli.SAMPLER_COLUMNS)
        stats = {SAMPLER_STATS[name]: fit.sampler_stats[kept, :, i] for i, name in columns}
        return Chains({name: values[kept] for name, values in draws.items()}, stats)


@cache
def _translated(text: str) -> str:
    import stanli

    return str(stanli.stan_to_mir(text))


@contextmanager
def _bar(settings: Sampling) -> Iterator[int]:
    """Yield stanli's `refresh`; it reports progress only by printing."""
    if not on_terminal():
        yield 0
        return
    total = settings.chains * (settings.warmup + settings.draws)
    with progress("Sampling", total) as advance, redirect_stdout(_ProgressLines(advance)):
        yield _REFRESH


class _ProgressLines(io.StringIO):
    def __init__(self, advance: Callable[[float], object]) -> None:
        super().__init__()
        self.advance = advance
        self.reached: dict[str, int] = {}

    def write(self, text: str) -> int:
        if match := re.match(r"Chain \[(\d+)\] Iteration: *(\d+)", text):
            self.advance(int(match[2]) - self.reached.get(match[1], 0))
            self.reached[match[1]] = int(match[2])
        return len(text)
