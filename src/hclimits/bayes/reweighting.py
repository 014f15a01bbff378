"""The graded model's posterior by adaptive importance sampling, for many small histories.

It takes milliseconds where Stan takes most of a second. The draws are a fixed quasi-random
sequence, so the result depends on the history alone.

The model has three parts. `pi` is a typical study's share of each grade, and its prior breaks a
stick into those shares. Each study shifts the cumulative logits of `pi` by a normal amount, whose
deviation is `shift_sd`. Its true shares then scatter about the shifted ones as a Dirichlet with
concentration 1 / `theta`, which is called the noise. `theta` is the sampled noise times
1 - sum(pi²), plus a floor (`grades.noise_theta`).

Each parameter is sampled as its normal score under the prior: the prior is then a standard normal,
and the posterior close to one. An array of scores has a column per draw, and a row for each break
of the stick, then one for the shift and one for the noise.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtr, ndtri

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
# A round shares its draws equally among this many proposals.
_PROPOSALS = 3
# Small p-values come from draws with much shift or much noise, often with more affected animals
# too, so the last rounds aim at those tails. A row is a round, with a tilt for each proposal. A
# tilt says how many posterior deviations to move out in four quantities: the share outside the
# commonest category, the share of the category furthest from it, the shift and the noise.
_TAIL_TILTS = (
    ((0, 0, 2.5, 0), (0, 0, 0, 2.5), (0, 1.5, 1, 0)),
    ((2, 0, 2, 0), (2, 0, 0, 2), (1, 1.5, 0, 1)),
    ((0, 0, 2.5, 0), (1, 0, 2, 0), (0, 1.5, 1.5, 0)),
)
# From this size on a round is slow, and the posterior's tails short enough for a single one.
LARGE_GROUP = 40
_LARGE_GROUP_TILTS = (((0, 0, 2.5, 0), (0, 0, 0, 2.5), (1.5, 1.5, 1, 1)),)
# Proposals are t distributions: tails heavier than the posterior's keep the weights bounded.
_DEGREES_OF_FREEDOM = 6
# The grids over a study's shift: their numbers of nodes, and how many deviations they reach.
_GRID_NODES, _NODE_REACH = (13, 27, 57, 121), 4.8
# Even the finest grid may be too coarse for draws that hold this much of the weight.
_MOST_UNRESOLVED = 0.01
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
        """Return the true proportions of `count` new studies, a column each."""
        picked = resample(self.weights, count)
        # Evenly spread shifts in a random order have less Monte Carlo error than random ones.
        z = rng.permutation(_even_normal_scores(count))
        shares = grades.shifted_shares(self.pi.take(picked, axis=1), self.shift_sd[picked] * z)
        return draw_proportions(rng, shares, self.theta[picked], count)

    def thin(self, count: int) -> "WeightedDraws":
        """Return at most `count` draws, which stand for the same posterior in less memory."""
        kept, times = np.unique(resample(self.weights, count), return_counts=True)
        parts = self.pi[:, kept], self.shift_sd[kept], self.theta[kept], times / count
        # The floor keeps a tiny share from becoming 0 in single precision.
        singles: list[Any] = [np.maximum(part, 1e-35).astype(np.float32) for part in parts]
        pi, shift_sd, theta, weights = singles
        litter_theta = None if self.litter_theta is None else self.litter_theta[kept]
        return WeightedDraws(pi, shift_sd, theta, weights, litter_theta)


class Reweighting(NamedTuple):
    """A history's weighted draws. Unless the diagnostics are `ok`, Stan should fit the history."""

    draws: WeightedDraws
    diagnostics: WeightDiagnostics


class Clustering(NamedTuple):
    """What litters add: the posterior of their theta, as `chances` on LOG_THETAS.

    `mates` is the chance that two animals of a study are littermates.
    """

    chances: Floats
    mates: float

    def draw(self, count: int) -> Floats:
        """Return the litters' theta for the first `count` draws, by inverting its distribution."""
        # Multiples of an irrational number, modulo 1, are evenly spread however early one stops.
        uniform = np.arange(0.5, count) * math.log(2) % 1
        chance_below = self.chances.cumsum() - self.chances / 2
        return np.asarray(np.exp(np.interp(uniform, chance_below, LOG_THETAS)))


class _Proposals:
    """Multivariate t distributions of scores: a centre and a scale matrix for each."""

    def __init__(self, centres: Floats, scales: Floats) -> None:
        self.centres, self.roots = centres[:, :, None], np.linalg.cholesky(scales)
        # Multiplying by the inverse of a root turns its proposal into a standard t.
        inverses = np.linalg.inv(self.roots)
        self.inverses = inverses.reshape(-1, centres.shape[1])
        self.standard_centres = (inverses @ self.centres).reshape(-1, 1)
        self.heights = inverses.diagonal(axis1=1, axis2=2).prod(axis=1)

    def draw(self, standard: Floats) -> Floats:
        """Return scores from standard t draws, of which each proposal takes an equal run."""
        runs = standard.reshape(len(standard), _PROPOSALS, -1).swapaxes(0, 1)
        return np.concatenate(self.centres + self.roots @ runs, axis=1)

    def sum_densities(self, scores: Floats) -> Floats:
        """Return the sum of the proposals' densities at each draw, without their constant."""
        squares = self.inverses @ scores
        squares -= self.standard_centres
        squares *= squares
        distances = squares.reshape(_PROPOSALS, len(scores), -1).sum(axis=1)
        power = -(_DEGREES_OF_FREEDOM + len(scores)) / 2
        return np.asarray(self.heights @ (_DEGREES_OF_FREEDOM + distances) ** power)


class _ShiftGrid(NamedTuple):
    """Evenly spaced values of a standard normal, with weights that sum to 1."""

    z: Floats
    log_weights: Floats


def can_reweight(history: Integers) -> bool:
    """Return whether the history is small enough for importance sampling."""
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
    weighted against the mixture of all proposals (Cornuet and others, 2012). Once the weights are
    even enough, `far_tails` adds the rounds of _TAIL_TILTS. With `litters` it is the multilevel
    model, in which a study's total has the noise of its litters too.
    """
    target = _Target(history, prior or Graded())
    litter_theta = litters.draw(_ROUND_DRAWS * _MOST_ROUNDS) if litters else None
    standard = _standard_t_draws(history.shape[1] + 1)
    tail_rounds = _TAIL_TILTS if target.largest_group < LARGE_GROUP else _LARGE_GROUP_TILTS
    tail_rounds_left = iter(tail_rounds if far_tails else ())
    # There is room for every round. Only the first `count` draws are filled in.
    scores, pi = np.empty_like(standard), np.empty((history.shape[1], standard.shape[1]))
    shift_sd, theta, log_posterior, mixture = np.zeros((4, standard.shape[1]))
    proposals = target.first_proposals()
    earlier_proposals: list[_Proposals] = []
    for count in range(_ROUND_DRAWS, standard.shape[1] + 1, _ROUND_DRAWS):
        new, drawn = slice(count - _ROUND_DRAWS, count), slice(count)
        scores[:, new] = new_scores = proposals.draw(standard[:, new])
        pi[:, new], shift_sd[new], theta[new] = target.parameters(new_scores)
        total_theta = theta[new]
        if litters and litter_theta is not None:
            total_theta = theta_of_total(total_theta, litter_theta[new], litters.mates)
        log_prior = -(new_scores**2).sum(axis=0) / 2
        log_likelihood = target.log_likelihood(pi[:, new], shift_sd[new], total_theta)
        log_posterior[new] = log_prior + log_likelihood

        for earlier in earlier_proposals:
            mixture[new] += earlier.sum_densities(new_scores)
        mixture[drawn] += proposals.sum_densities(scores[:, drawn])
        earlier_proposals.append(proposals)
        log_weights = log_posterior[drawn] - np.log(mixture[drawn])
        weights = _normalise(log_weights)

        if effective_size(weights) < _WANTED_ESS or pareto_k(weights) > MAX_PARETO_K:
            proposals = _fit_proposals(scores[:, drawn], log_weights)
        elif tilts := next(tail_rounds_left, None):
            quantities = target.tail_quantities(pi[:, drawn], scores[:, drawn])
            log_tilts = np.array(tilts) @ _standardise(quantities, weights)
            proposals = _fit_tail_proposals(scores[:, drawn], weights, log_tilts)
        else:
            break
    litter_theta = None if litter_theta is None else litter_theta[drawn]
    draws = WeightedDraws(pi[:, drawn], shift_sd[drawn], theta[drawn], weights, litter_theta)
    unresolved = weights[target.nodes_for(draws.shift_sd) > _GRID_NODES[-1]].sum()
    checks = pareto_k(weights), effective_size(weights), bool(unresolved <= _MOST_UNRESOLVED)
    return Reweighting(draws, WeightDiagnostics(len(weights), *checks))


class _Target:
    """One history's posterior. Studies with equal counts are one of its `rows`, with `repeats`."""

    def __init__(self, history: Integers, prior: Graded) -> None:
        rows, repeats = zip(*sorted(Counter(map(tuple, history.tolist())).items()), strict=True)
        self.rows, self.repeats = np.array(rows), np.array(repeats)
        self.sizes, self.totals = self.rows.sum(axis=1), history.sum(axis=0)
        self.largest_group, self.commonest = int(self.sizes.max()), int(self.totals.argmax())
        self.worst_seen = int(np.flatnonzero(self.totals)[-1])
        # By break and category: 1 where the category lies in the break's first piece, and likewise
        # for its second.
        self.pieces = grades.stick_pieces(len(self.totals), self.commonest)
        # The Fisher information on its own shift of the study that tells most.
        self.information = max(grades.shift_information(self.rows.T).sum(axis=0).max(), 1)
        self.prior = prior

    def parameters(self, scores: Floats) -> tuple[Floats, Floats, Floats]:
        """Return `pi`, `shift_sd` and `theta`: the prior's quantiles at these scores."""
        prior, (first, second) = self.prior, self.pieces
        break_logits = _logit_at(scores[:-2], prior.stick, prior.stick)
        # A category's share is the product of the pieces of the stick that lead to it.
        log_first = -np.log1p(np.exp(-break_logits))
        pi = np.exp(first.T @ log_first + second.T @ (log_first - break_logits))
        # The shift's variance and the noise have scaled BetaPrime priors.
        shift_variance = 2 * prior.shift * np.exp(_logit_at(scores[-2], prior.shift_shape, 2))
        noise = prior.noise * np.exp(_logit_at(scores[-1], prior.noise_shape, 2))
        return pi, np.sqrt(shift_variance), grades.noise_theta(pi, noise, self.largest_group)

    def tail_quantities(self, pi: Floats, scores: Floats) -> Floats:
        """Return a row for each of the four quantities in _TAIL_TILTS."""
        outside = pi[: self.commonest].sum(axis=0) + pi[self.commonest + 1 :].sum(axis=0)
        furthest = pi[0] if self.commonest == len(pi) - 1 else pi[-1]
        return np.array([np.log(outside + 1e-300), np.log(furthest + 1e-300), *scores[-2:]])

    def first_proposals(self) -> _Proposals:
        """Return proposals around the pooled proportions, for a small, middling and large shift."""
        stick = self.prior.stick
        first_shape, second_shape = (stick + piece @ self.totals for piece in self.pieces)
        # A break's logit has a binomial error, and one from the differences between studies.
        error = np.sqrt(1 / first_shape + 1 / second_shape + 1 / self.repeats.sum())
        logit_ends = np.log(first_shape / second_shape) + np.outer([-1, 1], error)
        low, high = np.interp(logit_ends, _logit_quantiles(stick, stick), _SCORES)
        centres = np.array([[*(low + high) / 2, shift, 0] for shift in (-1, 0, 1)])
        # A break beyond the table has no spread between its ends, and is given a little.
        scale = np.diag([*np.maximum((high - low) / 2, 1e-6), 0.7, 1]) ** 2
        return _Proposals(centres, np.array([scale] * _PROPOSALS))

    def nodes_for(self, shift_sd: Floats) -> Floats:
        """Return how many nodes the grid needs, by draw.

        So many keep its spacing under two posterior deviations of any study's shift.
        """
        return np.asarray(1.1 * _NODE_REACH * np.sqrt(1 + shift_sd**2 * self.information))

    def log_likelihood(self, pi: Floats, shift_sd: Floats, theta: Floats) -> Floats:
        """Return each draw's log-likelihood, without its constant.

        A study's shift is integrated out on an even grid, which is finer for draws with more
        shift. All grids' points lie end to end in one array, so NumPy is called once for them all.
        """
        # The grades beyond the worst one seen matter only by their sum.
        if (unseen := self.worst_seen + 1) < len(pi):
            pi = np.concatenate([pi[:unseen], pi[unseen:].sum(axis=0, keepdims=True)])
        fineness = np.searchsorted(_GRID_NODES[:-1], self.nodes_for(shift_sd))
        grids = [
            (_normal_grid(nodes), draws)
            for level, nodes in enumerate(_GRID_NODES)
            if (draws := (fineness == level).nonzero()[0]).size
        ]
        draw_at = np.concatenate(
            [draws[None].repeat(len(grid.z), 0) for grid, draws in grids], None
        )
        shifts = np.concatenate([grid.z[:, None] * shift_sd[draws] for grid, draws in grids], None)
        terms = self._log_numerators(
            grades.shifted_shares(pi.take(draw_at, axis=1), shifts),
            theta.take(draw_at),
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
    np.maximum(scaled, _LEAST_LOG, out=scaled)
    return np.asarray(peak[:, 0] + np.log(np.exp(scaled, out=scaled).sum(axis=1)))


@cache
def _normal_grid(nodes: int) -> _ShiftGrid:
    z = np.linspace(-_NODE_REACH, _NODE_REACH, nodes)
    return _ShiftGrid(z, (-(z**2) / 2 - np.log(np.exp(-(z**2) / 2).sum())).astype(np.float32))


def _fit_proposals(scores: Floats, log_weights: Floats) -> _Proposals:
    """Return a proposal for each third of the posterior, from mostly noise to mostly shift.

    The two kinds of variation stand in for each other, which bends the posterior.
    """
    # While a few draws carry all the weight, flatter weights keep the proposals wide.
    wanted_size = min(8 * len(scores), len(log_weights) / 3)
    while effective_size(weights := _normalise(log_weights)) < wanted_size:
        log_weights = 0.7 * log_weights
    order = np.argsort(scores[-2] - scores[-1])
    third = np.empty(len(order), dtype=int)
    third[order] = np.minimum((weights[order].cumsum() * _PROPOSALS).astype(int), _PROPOSALS - 1)
    within = weights * (third == np.arange(_PROPOSALS)[:, None])
    # One heavy draw can leave a third empty. Its proposal then lies at the prior's centre.
    within /= np.maximum(within.sum(axis=1, keepdims=True), 1e-300)
    centres, covariances = _moments(scores, np.vstack([weights, within]))
    # Some of the whole posterior's covariance keeps a proposal from being too narrow.
    return _Proposals(centres[1:], 0.7 * covariances[1:] + 0.3 * covariances[0])


def _fit_tail_proposals(scores: Floats, weights: Floats, log_tilts: Floats) -> _Proposals:
    """Return a proposal for each row of `log_tilts`, which is added to the draws' log weights.

    Tilting a normal distribution by exp(t * z) moves it t deviations along z.
    """
    tilted = _normalise(np.log(weights + 1e-300) + log_tilts)
    centres, covariances = _moments(scores, np.vstack([weights, tilted]))
    return _Proposals(centres[1:], (covariances[1:] + covariances[0]) / 2)


def _normalise(log_weights: Floats) -> Floats:
    """Return weights that sum to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _standardise(quantities: Floats, weights: Floats) -> Floats:
    """Return each row in posterior deviations from its posterior mean."""
    offsets = quantities - (quantities @ weights)[:, None]
    return np.asarray(offsets / np.sqrt(offsets**2 @ weights)[:, None])


def _moments(scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the scores' mean and covariance under each row of `weights`."""
    centres = weights @ scores.T
    products = (weights[:, None] * scores) @ scores.T
    return centres, products - centres[:, :, None] * centres[:, None]


@lru_cache(maxsize=4)
def _even_normal_scores(count: int) -> Floats:
    """Return the middles of `count` equally likely slices of a standard normal."""
    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


@cache
def _standard_t_draws(dimension: int) -> Floats:
    """Return every round's draws: quasi-random normals over the root of a scaled chi-square."""
    points = low_discrepancy_points(dimension + 1, _ROUND_DRAWS * _MOST_ROUNDS)
    half = _DEGREES_OF_FREEDOM / 2
    return np.asarray(ndtri(points[1:]) / np.sqrt(gammaincinv(half, points[0]) / half))


def _logit_at(scores: Floats, a: float, b: float) -> Floats:
    """Interpolate `_logit_quantiles`. The table is evenly spaced, so it needs no search."""
    logits, step = _logit_quantiles(a, b), (_SCORES[-1] - _SCORES[0]) / (len(_SCORES) - 1)
    places = (np.minimum(np.maximum(scores, _SCORES[0]), _SCORES[-1]) - _SCORES[0]) / step
    left = np.minimum(places.astype(int), len(_SCORES) - 2)
    low, high = logits.take(left), logits.take(left + 1)
    return np.asarray(low + (places - left) * (high - low))


@cache
def _logit_quantiles(a: float, b: float) -> Floats:
    """Return the logit of a Beta(a, b), which is the log of a BetaPrime(a, b), at _SCORES."""
    # Each of x and 1 - x comes from its own tail, so neither is lost to rounding.
    x, rest = betaincinv(a, b, ndtr(_SCORES)), betaincinv(b, a, ndtr(-_SCORES))
    return np.asarray(np.log(np.maximum(x, 1e-40)) - np.log(np.maximum(rest, 1e-40)))
