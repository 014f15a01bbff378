"""The three normal approximations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import Notice
from hclimits.core.method import Method, PredictionRegion
from hclimits.core.spec import LimitSpec
from hclimits.frequentist.estimates import PointFit, scaled_region

_GRID_CELLS = 2048


def pointwise_quantile(pi: Floats, spec: LimitSpec) -> float:
    return float(-ndtri(spec.alpha / spec.sides))


def bonferroni_quantile(pi: Floats, spec: LimitSpec) -> float:
    return float(-ndtri(spec.tail))


def mvn_quantile(pi: Floats, spec: LimitSpec) -> float:
    """The equicoordinate quantile of a normal vector with the multinomial's correlations."""
    least, most = pointwise_quantile(pi, spec), bonferroni_quantile(pi, spec)
    if least == most:
        return least
    inside = _box_probability(pi, spec, reach=max(most, 2) + 2.5)
    # The quantile can sit on either end, where the grid's error could put it outside.
    target = ndtri(spec.level)
    return _root(
        lambda q: ndtri(np.clip(inside(q), 1e-15, 1 - 1e-15)) - target, least - 0.1, most + 0.1
    )


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """False position on a nearly straight function; importing SciPy's solvers costs far more."""
    at_low, at_high = rising(low), rising(high)
    for _ in range(200):
        point = low - at_low * (high - low) / (at_high - at_low)
        value = rising(point)
        if abs(value) < 1e-4:
            break
        if value < 0:
            low, at_low = point, value
        else:
            high, at_high = point, value
    return float(point)


def _box_probability(pi: Floats, spec: LimitSpec, reach: float) -> Callable[[float], float]:
    """The probability that every judged coordinate is within q, as a function of q.

    The singular normal is that of independent N(0, pi[c]) terms given that they add up to
    zero. So the probability is the density at zero of the sum of the truncated terms, over
    that of the whole terms: one convolution on a grid, with no random numbers.
    """
    judged = spec.judged
    variances = pi if judged.all() else np.append(pi[judged], pi[~judged].sum())
    units = np.sqrt(variances * (1 - variances))
    bounded = np.arange(len(variances)) < judged.sum()
    # The widest term closes the sum, so the grid need only resolve the others.
    closing = variances.argmax()
    others = np.arange(len(variances)) != closing
    step = 2 * reach * np.sqrt(variances[others].sum()) / _GRID_CELLS
    edges = (np.arange(_GRID_CELLS + 1) - _GRID_CELLS / 2 - 0.5) * step
    deviations = np.sqrt(variances)[:, None]
    cumulative = ndtr(edges / deviations)
    # Cells are counted from the grid's left end; this turn puts zero back in the middle.
    turn = (-1.0) ** (np.arange(_GRID_CELLS // 2 + 1) * (others.sum() - 1))

    def density_at_zero(q: float) -> float:
        upper = np.where(bounded, q * units, np.inf)[:, None] / deviations
        lower = -upper if spec.sides == 2 else np.full_like(upper, -np.inf)
        masses = np.diff(np.minimum(np.maximum(cumulative, ndtr(lower)), ndtr(upper)))
        rest = np.fft.irfft(np.fft.rfft(masses[others]).prod(axis=0) * turn)
        return float((rest[1:] * masses[closing, :0:-1]).sum())

    whole = density_at_zero(np.inf)
    return lambda q: density_at_zero(q) / whole


TOO_NARROW = Notice(
    "The normal approximations are known to give limits that are too narrow. Use them for "
    "comparison only; bayes-rank holds its level.",
    "too-narrow",
)
METHODS = (
    Method("normal-pointwise", "normal", pointwise_quantile, simultaneous=False),
    Method("normal-bonferroni", "normal", bonferroni_quantile),
    Method("normal-mvn", "normal", mvn_quantile),
)


@dataclass(frozen=True, eq=False)
class _NormalPredictive:
    expected: Floats
    sep: Floats

    def tails(self, observed: Integers) -> tuple[Floats, Floats]:
        z = (observed - self.expected) / self.sep
        return ndtr(z), ndtr(-z)

    def rebuilt(self) -> None:
        """There is no Monte Carlo error."""


def normal_region(fit: PointFit, method: Method, spec: LimitSpec) -> PredictionRegion:
    quantile = np.full(spec.judged.sum(), method.rule(fit.pi, spec))
    bounds = spec.expand_bounds(-quantile, quantile)
    predictive = _NormalPredictive(spec.future_size * fit.pi, fit.sep(spec.future_size))
    return scaled_region(method, fit, spec, bounds, predictive, [TOO_NARROW])
