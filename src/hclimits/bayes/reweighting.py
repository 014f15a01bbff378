"""The graded model's posterior by adaptive importance sampling, for many small histories.

It takes milliseconds where Stan takes most of a second. The draws are a fixed quasi-random
sequence, so the result depends on the history alone. Each parameter is handled as its normal
score under the prior: the prior is then a standard normal, and the posterior close to one.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtr, ndtri, softmax

from hclimits._utils.arrays import Floats, Integers
from hclimits.core.mcmc import MAX_PARETO_K, WeightDiagnostics
from hclimits.core.priors import Graded
from hclimits.stats import grades
from hclimits.stats.distribution import draw_proportions, tabulate_log_rising
from hclimits.stats.importance import effective_size, low_discrepancy_points, pareto_k, resample
from hclimits.stats.multilevel import LOG_THETAS, theta_of_total

# The work grows with the size of the groups, and Stan's does not.
_LARGEST_GROUP = 300
# With more parameters, a few weights carry the whole sample.
_MOST_CATEGORIES = 10
_WANTED_ESS = 500
_ROUND_DRAWS, _MOST_ROUNDS = 384, 16
_SLICES = 3
# Small p-values come from draws with much shift or much noise, often with more affected animals
# too. A row is a round of three proposals for them. Each lies this many deviations out in the share
# outside the commonest category, the share of the furthest category, the shift and the noise.
_TAIL_TILTS = (
    ((0, 0, 2.5, 0), (0, 0, 0, 2.5), (0, 1.5, 1, 0)),
    ((2, 0, 2, 0), (2, 0, 0, 2), (1, 1.5, 0, 1)),
    ((0, 0, 2.5, 0), (1, 0, 2, 0), (0, 1.5, 1.5, 0)),
)
# From this size on a round is slow, and the posterior's tails short enough for a single one.
LARGE_GROUP, _LARGE_GROUP_TILTS = 40, (((0, 0, 2.5, 0), (0, 0, 0, 2.5), (1.5, 1.5, 1, 1)),)
_DEGREES_OF_FREEDOM = 6
# A draw with much shift needs a fine grid. The finest may be too coarse for a little of the weight.
_GRID_NODES, _NODE_REACH, _MOST_UNRESOLVED = (13, 27, 57, 121), 4.8, 0.01
_LEAST_LOG = np.float32(-60)
# The priors' quantiles are tabulated at these normal scores, and interpolated between them.
_SCORES = np.linspace(-8, 8, 641)


@dataclass(frozen=True, eq=False)
class WeightedDraws:
    """Posterior draws of the graded model. `pi` has a column per draw; `weights` sum to 1."""

    pi: Floats
    shift_sd: Floats
    theta: Floats
    weights: Floats
    # Only under the multilevel model, where `theta` is the studies' noise without their litters'.
    litter_theta: Floats | None = None

    def draw_study_shares(self, rng: np.random.Generator, count: int) -> Floats:
        """The true proportions of `count` new studies, a column each."""
        picked = resample(self.weights, count)
        z = rng.permutation(_even_normal_scores(count))
        shares = grades.shifted_shares(self.pi.take(picked, axis=1), self.shift_sd[picked] * z)
        return draw_proportions(rng, shares, self.theta[picked], count)

    def thin(self, count: int) -> "WeightedDraws":
        """At most `count` of the draws, which stand for the same posterior in less memory."""
        kept, times = np.unique(resample(self.weights, count), return_counts=True)
        parts = self.pi[:, kept], self.shift_sd[kept], self.theta[kept], times / count
        small: list[Any] = [np.maximum(each, 1e-35).astype(np.float32) for each in parts]
        return WeightedDraws(
            *small, *([] if self.litter_theta is None else [self.litter_theta[kept]])
        )


class Reweighting(NamedTuple):
    """Unless the diagnostics are `ok`, Stan should fit the history."""

    draws: WeightedDraws
    diagnostics: WeightDiagnostics


class Clustering(NamedTuple):
    """What litters add: the posterior on LOG_THETAS, and the studies' `chance_of_mates`."""

    chances: Floats
    mates: float

    def draw(self, count: int) -> Floats:
        """Return the litters' theta for the first `count` draws, each run of which is even."""
        points, below = (
            np.arange(0.5, count) * math.log(2) % 1,
            self.chances.cumsum() - self.chances / 2,
        )
        return np.asarray(np.exp(np.interp(points, below, LOG_THETAS)))


class _Proposal(NamedTuple):
    """A multivariate t distribution of normal scores."""

    centre: Floats
    root: Floats


class _Grid(NamedTuple):
    """Evenly spaced values of a standard normal, with weights that sum to 1."""

    z: Floats
    log_weights: Floats


def can_reweight(history: Integers) -> bool:
    """Whether it is worth a try."""
    largest = int(history.sum(axis=1).max())
    return largest <= _LARGEST_GROUP and history.shape[1] <= _MOST_CATEGORIES


def reweight(
    history: Integers,
    prior: Graded | None = None,
    far_tails: bool = True,
    litters: Clustering | None = None,
) -> Reweighting:
    """Sample the posterior for counts with a row per study.

    Each round draws from proposals fitted to the weighted draws so far. All draws are kept, and
    weighted against the mixture of all proposals (Cornuet and others, 2012). With `litters` it is
    the multilevel model, in which a study's total has the noise of its litters too.
    """
    target = _Target(history, prior or Graded())
    dimension, litter_theta = history.shape[1] + 1, None
    if litters:
        litter_theta = litters.draw(_ROUND_DRAWS * _MOST_ROUNDS)
    standard = _standard_t_draws(dimension)
    scores, log_target, mixture = np.empty((dimension, 0)), np.empty(0), np.empty(0)
    pi, shift_sd, theta = np.empty((history.shape[1], 0)), np.empty(0), np.empty(0)
    used: list[_Proposal] = []
    rounds = _TAIL_TILTS if target.sizes.max() < LARGE_GROUP else _LARGE_GROUP_TILTS
    proposals, tails = target.first_proposals(), iter(rounds if far_tails else ())
    for round_draws in np.split(standard, _MOST_ROUNDS, axis=1):
        parts = zip(proposals, np.split(round_draws, _SLICES, axis=1), strict=True)
        new = np.hstack([each.centre[:, None] + each.root @ part for each, part in parts])
        mixture = np.append(mixture, _sum_densities(used, new))
        scores = np.hstack([scores, new])
        mixture += _sum_densities(proposals, scores)
        parameters = target.parameters(new)
        pi, shift_sd, theta = map(np.hstack, zip((pi, shift_sd, theta), parameters, strict=True))
        log_prior = -(new**2).sum(axis=0) / 2
        noise = parameters[2]
        if litters and litter_theta is not None:
            noise = theta_of_total(noise, litter_theta[len(log_target) : len(theta)], litters.mates)
        log_target = np.append(
            log_target, log_prior + target.log_likelihood(*parameters[:2], noise)
        )
        used += proposals
        weights = softmax(log_weights := log_target - np.log(mixture))
        if effective_size(weights) < _WANTED_ESS or pareto_k(weights) > MAX_PARETO_K:
            proposals = _fit_proposals(scores, log_weights)
        elif tilts := next(tails, None):
            pulls = np.array(tilts) @ _standardise(target.tail_directions(pi, scores), weights)
            proposals = _fit_tail_proposals(scores, weights, pulls)
        else:
            break
    litter_theta = None if litter_theta is None else litter_theta[: len(theta)]
    draws = WeightedDraws(pi, shift_sd, theta, weights, litter_theta)
    unresolved = weights[target.nodes_for(shift_sd) > _GRID_NODES[-1]].sum()
    checks = pareto_k(weights), effective_size(weights), bool(unresolved <= _MOST_UNRESOLVED)
    return Reweighting(draws, WeightDiagnostics(len(weights), *checks))


class _Target:
    """One history's posterior density. Scores have a row per break, then shift, then noise."""

    def __init__(self, history: Integers, prior: Graded) -> None:
        self.rows, self.repeats = np.unique(history, axis=0, return_counts=True)
        self.sizes, self.totals = self.rows.sum(axis=1), history.sum(axis=0)
        self.pieces = grades.stick_pieces(len(self.totals), int(self.totals.argmax()))
        self.information = max(grades.shift_information(self.rows.T).sum(axis=0).max(), 1)
        self.prior = prior

    def shift_sd(self, score: Floats) -> Floats:
        size = np.exp(_logit_at(score, self.prior.shift_shape, 2))
        return np.asarray(np.sqrt(2 * self.prior.shift * size))

    def parameters(self, scores: Floats) -> tuple[Floats, Floats, Floats]:
        prior, (first, second) = self.prior, self.pieces
        breaks = _logit_at(scores[:-2], prior.stick, prior.stick)
        # A category's share is the product of the pieces of the stick that lead to it.
        log_first = -np.log1p(np.exp(-breaks))
        pi = np.exp(first.T @ log_first + second.T @ (log_first - breaks))
        noise = np.exp(_logit_at(scores[-1], prior.noise_shape, 2))
        theta = grades.noise_theta(pi, prior.noise * noise, int(self.sizes.max()))
        return pi, self.shift_sd(scores[-2]), theta

    def tail_directions(self, pi: Floats, scores: Floats) -> Floats:
        """A row for each of the four quantities in _TAIL_TILTS."""
        commonest = self.totals.argmax()
        furthest = pi[0] if commonest == len(pi) - 1 else pi[-1]
        shares = np.array([np.delete(pi, commonest, axis=0).sum(axis=0), furthest])
        return np.vstack([np.log(shares + 1e-300), scores[-2:]])

    def first_proposals(self) -> list[_Proposal]:
        """Around the pooled proportions, once for each rough size of the shift."""
        stick = self.prior.stick
        first, second = (stick + piece @ self.totals for piece in self.pieces)
        error = np.sqrt(1 / first + 1 / second + 1 / self.repeats.sum())
        ends = np.log(first / second) + np.outer([-1, 1], error)
        low, high = np.interp(ends, _logit_quantiles(stick, stick), _SCORES)
        root = np.diag([*(high - low) / 2, 0.7, 1])
        return [_Proposal(np.array([*(low + high) / 2, shift, 0]), root) for shift in (-1, 0, 1)]

    def nodes_for(self, shift_sd: Floats) -> Floats:
        """Enough for steps of under two deviations of the best known study's shift."""
        return np.asarray(1.1 * _NODE_REACH * np.sqrt(1 + shift_sd**2 * self.information))

    def log_likelihood(self, pi: Floats, shift_sd: Floats, theta: Floats) -> Floats:
        """Return each draw's log-likelihood, without its constant.

        A study's shift is integrated out on an even grid, which is finer for draws with more
        shift. All grids' points lie end to end in one array, so NumPy is called once for them all.
        """
        # The grades beyond the worst one seen matter only by their sum.
        pi = np.add.reduceat(pi, np.arange(len(pi))[: np.flatnonzero(self.totals)[-1] + 2])
        fineness = np.searchsorted(_GRID_NODES[:-1], self.nodes_for(shift_sd))
        grids = [
            (_normal_grid(nodes), draws)
            for level, nodes in enumerate(_GRID_NODES)
            if (draws := np.flatnonzero(fineness == level)).size
        ]
        draw_at = np.concatenate(
            [draws[None].repeat(len(grid.z), 0) for grid, draws in grids], None
        )
        shifts = np.concatenate([grid.z[:, None] * shift_sd[draws] for grid, draws in grids], None)
        terms = self._log_numerators(
            grades.shifted_shares(pi.take(draw_at, axis=1), shifts),
            theta.astype(np.float32).take(draw_at),
            np.concatenate([grid.log_weights.repeat(len(draws)) for grid, draws in grids]),
        )
        by_row, start = np.empty((len(self.rows), len(theta)), dtype=np.float32), 0
        for grid, draws in grids:
            stop = start + len(grid.z) * len(draws)
            by_row[:, draws] = _log_sum(terms[:, start:stop].reshape(len(terms), len(grid.z), -1))
            start = stop
        denominators = tabulate_log_rising(np.ones_like(theta), theta, self.sizes.tolist())
        by_row -= np.array([denominators[size] for size in self.sizes])
        return np.asarray(self.repeats @ by_row.astype(float))

    def _log_numerators(self, shares: Floats, theta: Floats, log_weights: Floats) -> Floats:
        """Return the log of the Dirichlet-multinomial's weighted numerator, by row and point."""
        terms = np.repeat(log_weights[None], len(self.rows), axis=0)
        for share, counts in zip(shares, self.rows.T[: len(shares)].tolist(), strict=True):
            if any(counts):
                log_rising = tabulate_log_rising(share, theta, filter(None, counts))
                for row_terms, count in zip(terms, counts, strict=True):
                    if count:
                        row_terms += log_rising[count]
        return terms


def _log_sum(terms: Floats) -> Floats:
    """Return logsumexp along the second axis, in single precision."""
    peak = terms.max(axis=1, keepdims=True)
    scaled = terms - peak
    # Numbers too small for single precision are slow to compute, and add nothing.
    scaled.clip(_LEAST_LOG, 0, out=scaled)
    return np.asarray(peak[:, 0] + np.log(np.exp(scaled, out=scaled).sum(axis=1)))


@cache
def _normal_grid(nodes: int) -> _Grid:
    z = np.linspace(-_NODE_REACH, _NODE_REACH, nodes)
    return _Grid(z, (-(z**2) / 2 - np.log(np.exp(-(z**2) / 2).sum())).astype(np.float32))


def _fit_proposals(scores: Floats, log_weights: Floats) -> list[_Proposal]:
    """One proposal for each slice of the posterior, from mostly noise to mostly shift.

    The two kinds of variation stand in for each other, which bends the posterior.
    """
    dimension = len(scores)
    # While a few draws carry all the weight, flatter weights keep the proposals wide.
    while effective_size(weights := softmax(log_weights)) < min(8 * dimension, len(weights) / 3):
        log_weights = 0.7 * log_weights
    overall = _moments(scores, weights)[1]
    order = np.argsort(scores[-2] - scores[-1])
    slices = np.minimum((weights[order].cumsum() * _SLICES).astype(int), _SLICES - 1)
    proposals = []
    for members in (order[slices == each] for each in range(_SLICES)):
        centre, covariance = _moments(scores[:, members], weights[members] / weights[members].sum())
        proposals.append(_Proposal(centre, np.linalg.cholesky(0.7 * covariance + 0.3 * overall)))
    return proposals


def _fit_tail_proposals(scores: Floats, weights: Floats, pulls: Floats) -> list[_Proposal]:
    """One for each row of `pulls`, which is added to the draws' log weights."""
    overall, proposals = _moments(scores, weights)[1], []
    for pull in pulls:
        centre, covariance = _moments(scores, softmax(np.log(weights + 1e-300) + pull))
        proposals.append(_Proposal(centre, np.linalg.cholesky((covariance + overall) / 2)))
    return proposals


def _standardise(values: Floats, weights: Floats) -> Floats:
    centre, covariance = _moments(values, weights)
    return np.asarray((values - centre[:, None]) / np.sqrt(covariance.diagonal())[:, None])


def _moments(scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    centre = scores @ weights
    offsets = scores - centre[:, None]
    return centre, (offsets * weights) @ offsets.T


def _sum_densities(proposals: list[_Proposal], scores: Floats) -> Floats:
    """Up to a constant."""
    if not proposals:
        return np.zeros(scores.shape[1])
    centres, roots = map(np.array, zip(*proposals, strict=True))
    standard = np.linalg.inv(roots) @ (scores - centres[:, :, None])
    distances = np.einsum("pdn,pdn->pn", standard, standard)
    kernels = (1 + distances / _DEGREES_OF_FREEDOM) ** (-(_DEGREES_OF_FREEDOM + len(scores)) / 2)
    return np.asarray(1 / roots.diagonal(axis1=1, axis2=2).prod(axis=1) @ kernels)


@lru_cache(maxsize=4)
def _even_normal_scores(count: int) -> Floats:
    """Return the middles of `count` equally likely slices of a standard normal."""
    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


@cache
def _standard_t_draws(dimension: int) -> Floats:
    points = low_discrepancy_points(dimension + 1, _ROUND_DRAWS * _MOST_ROUNDS)
    half = _DEGREES_OF_FREEDOM / 2
    return np.asarray(ndtri(points[1:]) / np.sqrt(gammaincinv(half, points[0]) / half))


def _logit_at(scores: Floats, a: float, b: float) -> Floats:
    """Interpolate `_logit_quantiles`. The table is evenly spaced, so it needs no search."""
    logits, step = _logit_quantiles(a, b), (_SCORES[-1] - _SCORES[0]) / (len(_SCORES) - 1)
    places = (scores.clip(_SCORES[0], _SCORES[-1]) - _SCORES[0]) / step
    left = np.minimum(places.astype(int), len(_SCORES) - 2)
    low, high = logits.take(left), logits.take(left + 1)
    return np.asarray(low + (places - left) * (high - low))


@cache
def _logit_quantiles(a: float, b: float) -> Floats:
    """The logit of a Beta(a, b), which is the log of a BetaPrime(a, b), at each normal score."""
    x, rest = betaincinv(a, b, ndtr(_SCORES)), betaincinv(b, a, ndtr(-_SCORES))
    return np.asarray(np.log(np.maximum(x, 1e-40)) - np.log(np.maximum(rest, 1e-40)))
