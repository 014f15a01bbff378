"""The embedded engine: Stan's NUTS through stanli, with no C++ toolchain."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from typing import Any

from hclimits.bayes.programs import stan_program
from hclimits.bayes.sampling import SAMPLER_STATS, Chains, Sampling
from hclimits.errors import EngineError
from hclimits.progress import on_terminal, progress

_REFRESH = 100


class StanliEngine:
    name = "stanli"

    def __init__(self) -> None:
        try:
            import stanli
        except (ImportError, OSError) as error:
            raise EngineError(
                f"The stanli engine cannot be loaded: {error}. Reinstall it with "
                "`python -m pip install --force-reinstall --no-deps 'stanli>=0.24,<0.25'`, or "
                "install CmdStan."
            ) from error
        self.versions = {"stanli": stanli.__version__}
        self._latest: tuple[str, dict[str, Any], stanli.Model] | None = None

    def sample(self, program: str, data: dict[str, Any], settings: Sampling, seed: int) -> Chains:
        import stanli

        try:
            if self._latest is None or self._latest[:2] != (program, data):
                self._latest = program, data, stanli.Model(mir=_translated(program), data=data)
            model = self._latest[2]
            with _bar(settings) as refresh:
                fit = model.sample(
                    chains=settings.chains,
                    seed=seed,
                    warmup=settings.warmup,
                    samples=settings.draws,
                    delta=settings.adapt_delta,
                    max_depth=settings.max_treedepth,
                    parallel_chains=1 if settings.brief else None,
                    refresh=refresh,
                )
            # If stanli has dropped a block it cannot run, the names are missing and this fails.
            pi, logit_icc = fit.draws("pi"), fit.draws("logit_icc")
        except (RuntimeError, KeyError) as error:
            raise EngineError(
                f"The stanli engine failed: {error}. Check the prior's values, or try CmdStan "
                "(--engine cmdstan)."
            ) from error
        columns = enumerate(stanli.SAMPLER_COLUMNS)
        return Chains(
            pi, logit_icc, {SAMPLER_STATS[c]: fit.sampler_stats[..., i] for i, c in columns}
        )


@cache
def _translated(program: str) -> str:
    import stanli

    return str(stanli.stan_to_mir(stan_program(program)))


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
