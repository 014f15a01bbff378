"""The graded model: a shift of the ordered grades per study, with Dirichlet noise about it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln, expit, logit, ndtr

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import Notice
from hclimits._utils.options import listed
from hclimits._utils.seeds import stream
from hclimits.bayes.engines.sampling import Draws
from hclimits.bayes.models.model import Model
from hclimits.bayes.reweighting import Clustering, Reweighting, WeightedDraws, reweight
from hclimits.core.caution_rules import caution_about_grade_order
from hclimits.core.grade_names import direction
from hclimits.core.mcmc import Sampling
from hclimits.core.priors import PAPER_PRIORS, PRIORS, Graded, Prior
from hclimits.stats import grades
from hclimits.stats.distribution import draw_counts, upper_tail

_PRIOR_DRAWS = 10_000
_TAIL_POINTS = 4_000


class GradedModel(Model[Graded], prior=Graded):
    name = program_name = title = "graded"
    variables: tuple[str, ...] = ("pi", "shift_sd", "noise_level")
    stretched = True

    def sampling(self, brief: bool) -> Sampling:
        if brief:
            return Sampling(chains=1, draws=2000, warmup=120, adapt_delta=0.8, brief=True)
        # A step costs more with each group, while the prior's hard tails matter less.
        if len(self.history.groups) > 50:
            return Sampling(draws=500, warmup=150, adapt_delta=0.8)
        return Sampling(draws=1000, warmup=200)

    def prior_data(self) -> dict[str, Any]:
        return self.prior.parameters | {"least_theta": grades.LEAST_NOISE / self._largest_group}

    def cautions(self) -> Iterator[Notice]:
        if len(self.history.categories) > 2:
            yield from caution_about_grade_order(self.history.categories, f"The {self.title} model")

    def remarks(self) -> Iterator[str]:
        if len(self.history.categories) > 2:
            yield f"It takes the grades in the order {listed(self.history.categories, 50)}."

    def rival_priors(self) -> list[Prior]:
        """Return priors with each variation four times smaller and larger, and other sticks."""
        usual = Graded()
        scaled = scale_prior(usual, ["shift", "noise"])
        return [usual, *scaled, replace(usual, stick=0.2), replace(usual, stick=0.8)]

    def other_model_priors(self) -> list[Prior]:
        return [PRIORS[name] for name in PAPER_PRIORS]

    def mean_proportions(self, draws: Draws) -> Floats:
        return grades.moments(*self._parts(draws))[0].T

    def icc(self, draws: Draws) -> Floats:
        return grades.moments(*self._parts(draws))[1]

    def monitored(self, draws: Draws) -> Draws:
        return super().monitored(draws) | {name: draws[name] for name in self.variables[1:]}

    def new_groups(self, rng: np.random.Generator, draws: Draws, sizes: Integers) -> Integers:
        pi, shift_sd, theta = self._parts(draws)
        shares = grades.shifted_shares(pi, shift_sd * rng.standard_normal(len(sizes)))
        return draw_counts(rng, sizes, shares, theta, len(sizes))

    def log_likelihood(self, draws: Draws, counts: Integers) -> Floats:
        rows, index = np.unique(counts, axis=0, return_inverse=True)
        parts = self._parts(draws)
        return np.column_stack([grades.log_probability(row, *parts) for row in rows])[:, index]

    def reweight(self, far_tails: bool, litters: Clustering | None) -> Reweighting:
        """Sample the posterior by importance sampling, which is far quicker than Stan."""
        return reweight(self.history.values, self.prior, far_tails, litters)

    def weigh_equally(self, draws: Draws) -> WeightedDraws:
        pi, shift_sd, theta = self._parts(draws)
        weights = np.full(len(theta), 1 / len(theta))
        return WeightedDraws(pi, shift_sd, theta, weights, draws.get("litter_theta"))

    def log_prior(self, draws: Draws) -> Draws:
        prior, pi = self.prior, self.proportions(draws)
        first, second = (pi @ piece.T for piece in self._pieces)
        logs = np.log(first) + np.log(second) - 2 * np.log(first + second)
        return {
            "pi": ((prior.stick - 1) * logs - betaln(prior.stick, prior.stick)).sum(axis=1),
            "shift_sd": log_beta_prime(draws["shift_sd"] ** 2 / 2, prior.shift_shape, prior.shift),
            "noise_level": log_beta_prime(draws["noise_level"], prior.noise_shape, prior.noise),
        }

    def prior_icc_cdf(self, logit_icc: Floats) -> Floats:
        # It has no closed form, so draws from the prior stand in, smoothed for the plot.
        return np.asarray(ndtr((logit_icc[:, None] - self._prior_logits) / 0.2).mean(axis=1))

    def tail(self, draws: Draws, category: int, count: int, size: int, above: bool) -> Floats:
        pi, shift_sd, theta = self._parts(draws, size)
        nodes = int(np.clip(_TAIL_POINTS // len(theta), 9, 61))
        # Each draw's grid of shifts is offset from the others', so together they are fine.
        offsets = (0.5 + np.arange(len(theta)) * (np.sqrt(5) - 1) / 2) % 1
        z = 12 * (np.arange(nodes) + offsets[:, None]) / nodes - 6
        share = grades.shifted_shares(pi[..., None], shift_sd[:, None] * z)[category].ravel()
        if not above:
            count, share = size - count, np.maximum(1 - share, 1e-250)
        tails = upper_tail(count, size, share, theta.repeat(nodes)).reshape(z.shape)
        return np.asarray(np.average(tails, axis=1, weights=np.exp(-(z**2) / 2)))

    def draw_shifts(self, rng: np.random.Generator, draws: Draws, *, given_counts: bool) -> Floats:
        if not given_counts:
            sd = draws["shift_sd"][:, None]
            return sd * rng.standard_normal((len(sd), len(self.history.groups)))
        parts = self._parts(draws)
        shifts = [grades.draw_shift(rng, counts, *parts) for counts in self.history.values]
        return self._towards_worse * np.column_stack(shifts)

    def prior_draws(self, rng: np.random.Generator, count: int) -> Draws:
        prior, (first, second) = self.prior, self._pieces
        odds = np.log(np.maximum(rng.standard_gamma(prior.stick, (2, count, len(first))), 1e-30))
        breaks = odds[0] - odds[1]
        shift = draw_beta_prime(rng, prior.shift_shape, count)
        noise = draw_beta_prime(rng, prior.noise_shape, count)
        return {
            "pi": np.exp(np.log(expit(breaks)) @ first + np.log(expit(-breaks)) @ second),
            "shift_sd": np.sqrt(2 * prior.shift * shift),
            "noise_level": prior.noise * noise,
        }

    @cached_property
    def _prior_logits(self) -> Floats:
        icc = self.icc(self.prior_draws(stream(0, "prior"), _PRIOR_DRAWS))
        return np.asarray(logit(np.sort(icc)[5::10].clip(1e-300, 1 - 1e-15)))

    @cached_property
    def _pieces(self) -> tuple[Floats, Floats]:
        totals = self.history.values.sum(axis=0)
        return grades.stick_pieces(len(totals), int(totals.argmax()))

    @property
    def _towards_worse(self) -> int:
        """The sign of a shift to worse grades; in the model, a positive one favours the first."""
        return 1 if direction(self.history.categories) == "falling" else -1

    @cached_property
    def _largest_group(self) -> int:
        return int(self.history.sizes.max())

    def _parts(self, draws: Draws, size: int | None = None) -> tuple[Floats, Floats, Floats]:
        """Return a new study's proportions, shift sd and theta (with litters, for this `size`)."""
        pi = self.proportions(draws).T
        theta = grades.noise_theta(pi, draws["noise_level"], self._largest_group)
        return pi, draws["shift_sd"], theta


def scale_prior(usual: Graded, names: list[str]) -> list[Graded]:
    """Return the prior with each of these values in turn four times smaller and larger."""
    return [
        replace(usual, **{name: usual.parameters[name] * times})
        for name in names
        for times in (0.25, 4)
    ]


def draw_beta_prime(rng: np.random.Generator, shape: float, *size: int) -> Floats:
    return rng.standard_gamma(shape, size) / rng.standard_gamma(2, size)


def log_beta_prime(value: Floats, shape: float, scale: float) -> Floats:
    x = np.maximum(value / scale, 1e-300)
    constant = betaln(shape, 2) + np.log(scale)
    return np.asarray((shape - 1) * np.log(x) - (shape + 2) * np.log1p(x) - constant)
