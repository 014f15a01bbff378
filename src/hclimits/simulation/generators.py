"""Ways for groups to differ, all with given mean proportions and overall ICC.

A generator draws each group's own proportions p. Its overall ICC is
sum(Var(p[c]) / pi[c]) / (C - 1), which makes Pearson's dispersion of groups of
n equal to 1 + (n - 1) ICC.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from hclimits._utils.arrays import Floats
from hclimits._utils.errors import InputError
from hclimits.stats.distribution import draw_proportions

Shares: TypeAlias = tuple[float, ...]
Generator: TypeAlias = Callable[[np.random.Generator, Shares, float, int], Floats]
_LARGEST_SPREAD = 64
_ODD_SHARE, _ODD_TIMES = 0.1, 20


def dirichlet_multinomial(rng: np.random.Generator, pi: Shares, icc: float, draws: int) -> Floats:
    return draw_proportions(rng, np.array(pi), icc / (1 - icc), draws).T


def logistic_normal(rng: np.random.Generator, pi: Shares, icc: float, draws: int) -> Floats:
    """Independent normal noise of one size on each category's logarithm."""
    centre, spread = _logistic_normal_parameters(pi, icc)
    return np.asarray(softmax(centre + spread * rng.standard_normal((draws, len(pi))), axis=1))


def random_clumped(rng: np.random.Generator, pi: Shares, icc: float, draws: int) -> Floats:
    """Morel and Nagaraj (1993): a share of each group copies one random category."""
    clump = np.sqrt(icc)
    return np.asarray((1 - clump) * np.array(pi) + clump * rng.multinomial(1, pi, size=draws))


def latent_shift(rng: np.random.Generator, pi: Shares, icc: float, draws: int) -> Floats:
    """Grades cut a normal severity scale, which each study's grader moves up or down."""
    return _graded(pi, _latent_spread(pi, icc), rng.standard_normal(draws))


def graders(rng: np.random.Generator, pi: Shares, icc: float, draws: int) -> Floats:
    """Grades cut a normal severity scale, and each study's grader moves each cut on its own."""
    centres, spread = _grader_parameters(pi, icc)
    return _between_cuts(centres + spread * rng.standard_normal((draws, len(centres))))


def odd_studies(rng: np.random.Generator, pi: Shares, icc: float, draws: int) -> Floats:
    """Dirichlet, but one study in ten has twenty times the others' odds ICC / (1 - ICC)."""
    times = np.where(rng.random(draws) < _ODD_SHARE, _ODD_TIMES, 1)
    return draw_proportions(rng, np.array(pi), times * _usual_odds(icc), draws).T


GENERATORS: dict[str, Generator] = {
    "dirichlet-multinomial": dirichlet_multinomial,
    "logistic-normal": logistic_normal,
    "random-clumped": random_clumped,
    "latent-shift": latent_shift,
    "graders": graders,
    "odd-studies": odd_studies,
}
DEFAULT_GENERATOR = "dirichlet-multinomial"


def _graded(pi: Shares, spread: float, shifts: Floats) -> Floats:
    # Stretching the cuts by the total deviation keeps the mean proportions exact.
    cuts = np.hypot(1, spread) * ndtri(np.cumsum(pi)[:-1])
    return np.asarray(np.diff(ndtr(cuts - spread * shifts[:, None]), prepend=0, append=1))


@lru_cache(maxsize=16)
def _latent_spread(pi: Shares, icc: float) -> float:
    shifts = np.linspace(-8, 8, 4001)
    weights = softmax(-(shifts**2) / 2)
    return _spread_for(icc, lambda s: _overall_icc(weights @ _graded(pi, s, shifts) ** 2, pi))


@lru_cache(maxsize=16)
def _logistic_normal_parameters(pi: Shares, icc: float) -> tuple[Floats, float]:
    """The centre and spread with the moments wanted, by quasi-Monte Carlo integration."""
    from scipy.stats.qmc import Sobol

    points = Sobol(len(pi), scramble=False).random_base2(15)
    noise = np.ascontiguousarray(ndtri(points + 0.5 / len(points)).T)
    noise -= noise.max(axis=0)
    target = np.array(pi)

    def matched(spread: float) -> tuple[Floats, float]:
        factors, weights = np.exp(spread * noise), target.copy()
        for _ in range(5000):
            inverse = 1 / np.einsum("c,cn->n", weights, factors)
            means = weights * np.einsum("cn,n->c", factors, inverse) / len(inverse)
            if np.abs(means / target - 1).max() < 1e-5:
                break
            weights *= target / means
        squares = ((weights[:, None] * factors * inverse) ** 2).mean(axis=1)
        return np.log(weights), _overall_icc(squares, tuple(means))

    spread = _spread_for(icc, lambda spread: matched(spread)[1])
    return matched(spread)[0], spread


def _between_cuts(cuts: Floats) -> Floats:
    # Cuts that have crossed are put back in order.
    return np.asarray(np.diff(ndtr(np.sort(cuts, axis=1)), prepend=0, append=1))


@lru_cache(maxsize=16)
def _grader_parameters(pi: Shares, icc: float) -> tuple[Floats, float]:
    """The cuts' centres and spread with the moments wanted, by quasi-Monte Carlo integration."""
    from scipy.stats.qmc import Sobol

    points = Sobol(len(pi) - 1, scramble=False).random_base2(13)
    noise, target = ndtri(points + 0.5 / len(points)), ndtri(np.cumsum(pi)[:-1])

    def matched(spread: float) -> tuple[Floats, float]:
        centres = np.hypot(1, spread) * target
        for _ in range(20):
            reached = ndtri(ndtr(np.sort(centres + spread * noise, axis=1)).mean(axis=0))
            centres = np.sort(centres + np.hypot(1, spread) * (target - reached))
        shares = _between_cuts(centres + spread * noise)
        return centres, _overall_icc((shares**2).mean(axis=0), tuple(shares.mean(axis=0)))

    spread = _spread_for(icc, lambda spread: matched(spread)[1])
    return matched(spread)[0], spread


@lru_cache(maxsize=16)
def _usual_odds(icc: float) -> float:
    """The odds of the nine ordinary studies at which all ten have this mean ICC."""
    # The root of a quadratic, in the form that stays exact as the ICC goes to 0.
    linear = 1 + _ODD_SHARE * (_ODD_TIMES - 1) - icc * (1 + _ODD_TIMES)
    return float(2 * icc / (linear + np.sqrt(linear**2 + 4 * _ODD_TIMES * (1 - icc) * icc)))


def _overall_icc(mean_squares: Floats, pi: Shares) -> float:
    return float(((mean_squares / pi).sum() - 1) / (len(pi) - 1))


def _spread_for(icc: float, icc_at: Callable[[float], float]) -> float:
    from scipy.optimize import brentq

    if icc < 1e-12:
        return 0.0
    low, high = 0.0, float(np.sqrt(icc))
    while icc_at(high) < icc:
        low, high = high, 2 * high
        if high > _LARGEST_SPREAD:
            raise InputError(
                f"This generator cannot reach an ICC of {icc:.3g}. Lower the dispersion, or use "
                f"{DEFAULT_GENERATOR}."
            )
    return float(brentq(lambda spread: icc_at(spread) - icc, low, high, rtol=1e-4))
