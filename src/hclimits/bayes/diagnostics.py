"""MCMC diagnostics after Vehtari and others (2021).

They equal those of arviz_stats, whose import would add more than half to the time of `limits`.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from hclimits._utils.arrays import Floats, Numbers
from hclimits.bayes.engines.sampling import Chains
from hclimits.core.mcmc import Diagnostics, Sampling
from hclimits.stats.builders import average_ranks


def diagnose(chains: Chains, settings: Sampling, retried: bool) -> Diagnostics:
    """From chains whose draws are all single numbers."""
    names, draws = list(chains.draws), np.array(list(chains.draws.values()))
    half = draws.shape[2] // 2
    halves = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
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
        _settings=replace(settings, chains=chains.shape[0]),  # a brief fit may have added some
        _table={"parameter": names, "rhat": rhat, "ess_bulk": bulk, "ess_tail": tail},
    )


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
