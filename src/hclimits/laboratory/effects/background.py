"""The prior for a study's background proportions, as a mixture of conjugate parts.

Grades run from unaffected upwards. In each part, the chance of reaching a grade from the one
below has its own beta distribution, so that pooled groups update it in closed form.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, betaln

from hclimits._utils.arrays import Floats, Integers
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.stats.importance import low_discrepancy_points

VAGUE_INCIDENCE, VAGUE_FURTHER = (0.3, 1.5), (0.5, 2.0)
# The quantiles of incidence at which a history's draws are cut. The tails decide what is unusual.
_CUTS = (0.02, 0.1, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98)
_LEAST_SHAPE, _MOST_CONCENTRATION = 1e-3, 1e4
_HISTORY_DRAWS = 2000
_TINY = 1e-100


class Background(NamedTuple):
    """`reach` and `stop` are the betas' shapes, with a row per part and a column per step."""

    weights: Floats
    reach: Floats
    stop: Floats

    def log_probability(self, counts: Integers) -> Floats:
        """Of each row of counts, for animals in one given order."""
        return np.asarray(np.logaddexp.reduce(self._log_joint(counts), axis=1))

    def draw_weighted(self, pools: Integers, count: int) -> tuple[Floats, Floats]:
        """Proportions, a row each, and the log weights that make their sum a prior mean.

        An equal number comes from the posterior given each row of `pools`. A draw's weight is
        the prior over the mixture of those posteriors, in which the prior's density cancels.
        """
        joint = self._log_joint(pools)
        marginal = np.logaddexp.reduce(joint, axis=1)
        each = -(-count // len(pools))
        # One evenly spaced number picks the pool, the part, and the quantile of incidence in it.
        places = (np.arange(each * len(pools)) + 0.5) / each
        shares = np.exp(joint - marginal[:, None]).ravel()
        ends = shares.cumsum()
        picked = ends.searchsorted(places)
        further = _even_points(pools.shape[1] - 2, len(places))
        quantiles = np.column_stack([1 - (ends[picked] - places) / shares[picked], *further])
        reach, stop = (shapes.reshape(len(shares), -1)[picked] for shapes in self._updated(pools))
        steps = betaincinv(reach, stop, quantiles.clip(1e-9, 1 - 1e-9))
        at_least = np.column_stack([np.ones(len(steps)), steps.cumprod(axis=1)])
        proportions = np.maximum(-np.diff(at_least, append=0), _TINY)
        density = np.logaddexp.reduce(np.log(proportions) @ pools.T - marginal, axis=1)
        return proportions, -density - np.log(each)

    def _updated(self, counts: Integers) -> tuple[Floats, Floats]:
        """By row of counts, part and step. Fewer columns than grades merge the highest ones."""
        steps = counts.shape[1] - 1
        beyond = counts.sum(axis=1, keepdims=True) - counts.cumsum(axis=1)
        return (
            self.reach[:, :steps] + beyond[:, None, :steps],
            self.stop[:, :steps] + counts[:, None, :steps],
        )

    def _log_joint(self, counts: Integers) -> Floats:
        steps = counts.shape[1] - 1
        gain = betaln(*self._updated(counts)) - betaln(self.reach[:, :steps], self.stop[:, :steps])
        return np.asarray(np.log(self.weights) + gain.sum(axis=2))


@cache
def vague_background(grades: int) -> Background:
    reach, stop = np.array([VAGUE_INCIDENCE, *[VAGUE_FURTHER] * (grades - 2)]).T
    return Background(np.ones(1), reach[None], stop[None])


def history_background(posterior: WeightedDraws, worst_first: bool = False) -> Background:
    """A new study's background under the graded model's posterior."""
    # The draws only serve an integral, so a fixed seed keeps the result a function of the data.
    shares = posterior.draw_study_shares(np.random.default_rng(0), _HISTORY_DRAWS).T
    return fit_background(shares[:, ::-1] if worst_first else shares)


def fit_background(proportions: Floats) -> Background:
    """Match the moments of draws, a row each, in slices of their incidence."""
    at_least = np.maximum(proportions[:, ::-1].cumsum(axis=1)[:, ::-1], _TINY)
    at_least = at_least[at_least[:, 1].argsort()]
    starts = np.unique((np.array([0, *_CUTS]) * len(at_least)).astype(int))
    # A step matters as often as an animal comes to it.
    arrivals, steps = at_least[:, :-1], at_least[:, 1:] / at_least[:, :-1]
    total, first, second = (np.add.reduceat(arrivals * steps**k, starts) for k in range(3))
    mean = first / total
    variance = np.maximum(second / total - mean**2, _TINY)
    concentration = (mean * (1 - mean) / variance - 1).clip(_LEAST_SHAPE, _MOST_CONCENTRATION)
    reach, stop = np.maximum([mean * concentration, (1 - mean) * concentration], _LEAST_SHAPE)
    return Background(np.diff(starts, append=len(at_least)) / len(at_least), reach, stop)


@cache
def _even_points(dimension: int, count: int) -> Floats:
    return low_discrepancy_points(dimension, count)
