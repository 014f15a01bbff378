"""What a posterior of the measurement model predicts for a new study."""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from hclimits._utils.arrays import Floats
from hclimits.bayes.measurement.scaled_history import ScaledHistory
from hclimits.core.measurement_prior import MeasurementPrior

_SCORES, _SCORE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
NODE_WEIGHTS = _SCORE_WEIGHTS / _SCORE_WEIGHTS.sum()
_LEAST_WEIGHT = 1e-7
_MOST_STEPS, _TOLERANCE = 50, 1e-4
_LEAST_TAIL = 1e-15
_GREATEST_SCORE = 300


@cache
def list_variances(freedom: float) -> Floats:
    """Return the variances of the normals whose mixture by `NODE_WEIGHTS` is Student's t."""
    return np.asarray(freedom / chdtri(freedom, ndtr(_SCORES)))


class _Normals(NamedTuple):
    weights: Floats
    means: Floats
    deviations: Floats


@dataclass(frozen=True, eq=False)
class MeanPrediction:
    """The arithmetic mean of a new study's group, from weighted points of a posterior.

    At each point the laboratory's level is `centre`, give or take `centre_variance`.
    """

    history: ScaledHistory
    prior: MeasurementPrior
    weights: Floats
    centre: Floats
    centre_variance: Floats
    study_sd: Floats
    animal_sd: Floats
    _by_size: dict[int, _Normals] = field(default_factory=dict, init=False)

    def limits(self, size: int, level: float) -> tuple[float, float]:
        """Return the central interval for the mean of `size` animals."""
        weights, means, deviations = self._mix_normals(size)
        targets = ndtri(np.array([1 - level, 1 + level]) / 2)
        scores = weights @ means + targets * np.exp(weights @ np.log(deviations))
        # Newton's method on the probit scale, where the distribution is nearly straight. The
        # normals' own quantiles bracket the mixture's, and a step out of the bracket halves it.
        quantiles = means + np.outer(targets, deviations)
        least, most = quantiles.min(axis=1), quantiles.max(axis=1)
        for _ in range(_MOST_STEPS):
            distances = (scores[:, None] - means) / deviations
            probits = ndtri((ndtr(distances) @ weights).clip(_LEAST_TAIL, 1 - _LEAST_TAIL))
            slopes = np.exp((probits[:, None] ** 2 - distances**2) / 2) @ (weights / deviations)
            least = np.where(probits < targets, scores, least)
            most = np.where(probits > targets, scores, most)
            scores += (targets - probits) / slopes.clip(min=_LEAST_TAIL)
            scores = np.where((least <= scores) & (scores <= most), scores, (least + most) / 2)
            if abs(targets - probits).max() < _TOLERANCE:
                break
        lower, upper = self.history.to_values(scores.clip(max=_GREATEST_SCORE))
        return float(lower), float(upper)

    def p_value(self, mean: float, size: int) -> float:
        """Return twice the chance of a mean at least this far out on its side."""
        weights, means, deviations = self._mix_normals(size)
        distances = (self.history.to_score(mean) - means) / deviations
        below, above = ndtr(distances) @ weights, ndtr(-distances) @ weights
        # Where the history has zeros, all that lies under 0 is seen as 0.
        if mean == 0 and self.history.scale.offset:
            return min(1.0, 2 * float(below))
        return min(1.0, 2 * float(min(below, above)))

    def reference(self, level: float) -> tuple[float, float]:
        """Return the central interval for a single animal of a new study."""
        return self.limits(1, level)

    def _mix_normals(self, size: int) -> _Normals:
        if size not in self._by_size:
            # The mean of Student's t is taken as another, of the same variance and kurtosis.
            freedom = self.prior.animal_freedom
            pooled = 4 + size * (freedom - 4)
            factors = list_variances(pooled) * (1 - 2 / pooled) / (1 - 2 / freedom)
            animals = np.outer(self.animal_sd**2, factors)
            within, shift = animals / size, np.zeros_like(animals)
            if self.history.scale.is_log:
                # Fenton and Wilkinson's log-normal for a mean of log-normals.
                within = np.logaddexp(animals, np.log(size - 1) if size > 1 else -np.inf)
                within = np.maximum(within - np.log(size), animals / size)
                shift = np.minimum((animals - within) / 2, np.sqrt(2 * np.log(size) * animals))
            between = np.outer(self.study_sd**2, list_variances(self.prior.study_freedom))
            variances = (between + self.centre_variance[:, None])[:, :, None] + within[:, None]
            means = np.broadcast_to((self.centre[:, None] + shift)[:, None], variances.shape)
            weights = self.weights[:, None, None] * np.outer(NODE_WEIGHTS, NODE_WEIGHTS)
            kept = weights > _LEAST_WEIGHT * self.weights.max()
            self._by_size[size] = _Normals(
                weights[kept] / weights[kept].sum(), means[kept], np.sqrt(variances[kept])
            )
        return self._by_size[size]
