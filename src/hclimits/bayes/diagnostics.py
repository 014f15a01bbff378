"""MCMC diagnostics after Vehtari and others (2021).

They equal ArviZ's, and are computed here because importing ArviZ takes longer than a fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hclimits._utils.arrays import Floats, Numbers
from hclimits._utils.display import Block, Printable, counted
from hclimits.bayes.engines.sampling import Chains, Sampling
from hclimits.stats.builders import average_ranks

MIN_ESS = 400
MAX_RHAT = 1.01
# With an effective size near 400, R-hat often passes 1.01 by chance alone.
_MAX_BRIEF_RHAT = 1.05


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Printable):
    """How well the sampler did.

    Attributes
    ----------
    rhat, ess_bulk, ess_tail
        The worst value over the ICC and the proportions. The tail is 5 % and 95 %.
    divergences, max_treedepth_hits
        Numbers of draws that diverged, and that reached the greatest tree depth.
    retried
        Whether these draws are from a second, more careful run.
    """

    rhat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    max_treedepth_hits: int
    retried: bool
    _settings: Sampling
    _table: dict[str, Any]
    warnings: tuple[str, ...] = field(default=(), init=False)

    @property
    def problems(self) -> tuple[str, ...]:
        """What falls short of the usual standards, in words."""
        brief = self._settings.brief
        most = _MAX_BRIEF_RHAT if brief else MAX_RHAT
        ess = self.ess_bulk if brief else min(self.ess_bulk, self.ess_tail)
        tests = {
            f"R-hat is {self.rhat:.3f} (at most {most} is wanted)": self.rhat <= most,
            f"the effective sample size is {ess:.0f} ({MIN_ESS} is wanted)": ess >= MIN_ESS,
            f"{counted(self.divergences, 'draw')} diverged": not self.divergences,
            f"{counted(self.max_treedepth_hits, 'draw')} reached the greatest tree depth": (
                not self.max_treedepth_hits
            ),
        }
        return tuple(problem for problem, passed in tests.items() if not passed)

    @property
    def ok(self) -> bool:
        """Whether there are no problems."""
        return not self.problems

    @property
    def summary(self) -> str:
        """The diagnostics in one sentence."""
        return (
            f"{counted(self._settings.chains, 'chain')} of {self._settings.draws:,} draws"
            f"{' (second attempt)' if self.retried else ''}: R-hat {self.rhat:.3f}, effective "
            f"sample size {self.ess_bulk:,.0f} (bulk) and {self.ess_tail:,.0f} (tail), "
            f"{counted(self.divergences, 'divergence')}, {self.max_treedepth_hits:,} at the "
            "greatest tree depth."
        )

    def to_frame(self) -> pd.DataFrame:
        """R-hat and the effective sample sizes by parameter."""
        return pd.DataFrame(self._table).set_index("parameter")

    def to_dict(self) -> dict[str, Any]:
        """The diagnostics and the sampler's settings as plain values."""
        worst = {name: getattr(self, name) for name in ("rhat", "ess_bulk", "ess_tail")}
        settings = ("chains", "draws", "warmup", "adapt_delta", "max_treedepth")
        return {
            "ok": self.ok,
            **{name: value if np.isfinite(value) else None for name, value in worst.items()},
            "divergences": self.divergences,
            "max_treedepth_hits": self.max_treedepth_hits,
            "retried": self.retried,
            **{name: getattr(self._settings, name) for name in settings},
        }

    def _blocks(self) -> Iterator[Block]:
        yield from (self.summary, diagnostics_table(self))


def diagnostics_table(diagnostics: Diagnostics) -> pd.DataFrame:
    rows = [
        [name, f"{rhat:.3f}", f"{bulk:,.0f}", f"{tail:,.0f}"]
        for name, rhat, bulk, tail in diagnostics.to_frame().itertuples()
    ]
    return pd.DataFrame(rows, columns=["Parameter", "R-hat", "Bulk ESS", "Tail ESS"])


def diagnose(chains: Chains, settings: Sampling, retried: bool) -> Diagnostics:
    """From chains whose draws are all single numbers."""
    names, draws = list(chains.draws), np.array(list(chains.draws.values()))
    halves = _split(draws)
    scores = _normal_scores(halves)
    rhat, bulk = _rhat(scores), _ess(scores)
    tail = np.full_like(bulk, np.nan)
    # A brief fit is judged on the bulk alone, and the rest would add a fifth to its cost.
    if not settings.brief:
        folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
        rhat = np.maximum(rhat, _rhat(_normal_scores(folded)))
        ends = np.quantile(draws, (0.05, 0.95), axis=(1, 2), keepdims=True)
        tail = np.minimum(_ess(halves <= ends[0]), _ess(halves <= ends[1]))
    return Diagnostics(
        rhat=float(rhat.max()),
        ess_bulk=float(bulk.min()),
        ess_tail=float(tail.min()),
        divergences=int(chains.stats["diverging"].sum()),
        max_treedepth_hits=int((chains.stats["tree_depth"] >= settings.max_treedepth).sum()),
        retried=retried,
        _settings=settings,
        _table={"parameter": names, "rhat": rhat, "ess_bulk": bulk, "ess_tail": tail},
    )


def _split(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    ranks = np.array([average_ranks(parameter.ravel()) for parameter in draws])
    return np.asarray(ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4))).reshape(draws.shape)


def _rhat(draws: Floats) -> Floats:
    length = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    ratio = np.divide(between, within, out=np.full_like(within, np.inf), where=within > 1e-20)
    return np.asarray(np.sqrt(ratio + (length - 1) / length))


def _ess(draws: Numbers) -> Floats:
    """Effective sample sizes by Geyer's initial monotone sequence."""
    parameters, chains, length = draws.shape
    means = draws.mean(axis=2)
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(draws - means[..., None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = np.fft.irfft(power)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    variance = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (within - covariance) / np.where(variance > 0, variance, 1)
    rho[:, 0] = 1
    count = (length - 3) // 2 + 1
    even = rho[:, : 2 * count : 2]
    pairs = even + rho[:, 1 : 2 * count : 2]
    ends = pairs <= 0
    ends[:, -1] = True
    last = ends.argmax(axis=1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(count) < last[:, None])
    at_end = np.arange(parameters), last
    extra = np.where(pairs[at_end] >= 0, even[at_end], np.maximum(even[at_end], 0))
    total = chains * length
    time = np.maximum(2 * kept.sum(axis=1) - 1 + extra, 1 / np.log10(total))
    return np.asarray(np.where(variance[:, 0] > 0, total / time, total))
