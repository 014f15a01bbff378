"""The paper's hierarchical Dirichlet-multinomial model, under its two kinds of prior."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from scipy.special import betainc, betaln, expit, gammaln, log_expit

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import InputError, Notice
from hclimits.bayes.engines.sampling import Draws
from hclimits.bayes.models.model import Model
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.counts import caution_about_order
from hclimits.core.priors import PRIORS, BetaICC, HalfCauchy, Prior
from hclimits.stats.distribution import draw_counts, log_probabilities, upper_tail

PaperPrior = TypeVar("PaperPrior", HalfCauchy, BetaICC)


class DirichletMultinomial(Model[PaperPrior]):
    name = "dirichlet-multinomial"
    title = "Dirichlet-multinomial"
    variables = ("pi", "logit_icc")

    def prior_data(self) -> dict[str, Any]:
        return self.prior.parameters | {"dirichlet": self._dirichlet().tolist()}

    def cautions(self) -> Iterator[Notice]:
        if isinstance(given := self.prior.dirichlet, tuple):
            yield from caution_about_order(given, self.history, "prior's dirichlet values")

    def rival_priors(self) -> list[Prior]:
        """Return the paper's two priors, each with five times less and more spread, and ours."""
        return [
            *map(HalfCauchy, (5, 25, 1)),
            *(BetaICC(1, b) for b in (10, 50, 2)),
            PRIORS["diffuse-icc"],
        ]

    def other_model_priors(self) -> list[Prior]:
        return [PRIORS["graded"]]

    def parameters(self, draws: Draws) -> Draws:
        logit = draws["logit_icc"]
        return {"concentration": np.exp(np.minimum(-logit, 300)), "logit_icc": logit}

    def icc(self, draws: Draws) -> Floats:
        return np.asarray(expit(draws["logit_icc"]))

    def new_groups(self, rng: np.random.Generator, draws: Draws, sizes: Integers) -> Integers:
        return draw_counts(rng, sizes, self.proportions(draws).T, _theta(draws), len(sizes))

    def weigh_equally(self, draws: Draws) -> WeightedDraws:
        theta = _theta(draws)
        weights = np.full(len(theta), 1 / len(theta))
        return WeightedDraws(self.proportions(draws).T, np.zeros(len(theta)), theta, weights)

    def log_likelihood(self, draws: Draws, counts: Integers) -> Floats:
        return log_probabilities(counts, self.proportions(draws), _theta(draws))

    def tail(self, draws: Draws, category: int, count: int, size: int, above: bool) -> Floats:
        share = self.proportions(draws)[:, category]
        if not above:
            count, share = size - count, np.maximum(1 - share, 1e-250)
        return upper_tail(count, size, share, _theta(draws))

    def prior_draws(self, rng: np.random.Generator, count: int) -> Draws:
        pi = rng.dirichlet(self._dirichlet(), count)
        return {"pi": pi, "logit_icc": self._draw_logit_icc(rng, count)}

    @abstractmethod
    def _draw_logit_icc(self, rng: np.random.Generator, count: int) -> Floats: ...

    def _dirichlet(self) -> Floats:
        given, categories = self.prior.dirichlet, len(self.history.categories)
        if isinstance(given, tuple) and len(given) != categories:
            raise InputError(
                f"The prior's dirichlet has {len(given)} values, but the history has "
                f"{categories} categories."
            )
        return np.full(categories, given, dtype=float)

    def _log_prior_of_pi(self, draws: Draws) -> Draws:
        shapes = self._dirichlet()
        constant = gammaln(shapes.sum()) - gammaln(shapes).sum()
        return {"pi": constant + ((shapes - 1) * np.log(self.proportions(draws))).sum(axis=-1)}


class WithHalfCauchy(DirichletMultinomial[HalfCauchy], prior=HalfCauchy):
    program_name = "half_cauchy"

    def log_prior(self, draws: Draws) -> Draws:
        scale = self.prior.scale
        shape = log_expit(2 * (draws["logit_icc"] + math.log(scale)))
        of_concentration = {"concentration": math.log(2 / (math.pi * scale)) + shape}
        return of_concentration | self._log_prior_of_pi(draws)

    def prior_icc_cdf(self, logit_icc: Floats) -> Floats:
        return 2 / math.pi * np.arctan(self.prior.scale * np.exp(logit_icc))

    def _draw_logit_icc(self, rng: np.random.Generator, count: int) -> Floats:
        return -np.log(self.prior.scale * np.abs(rng.standard_cauchy(count)))


class WithBetaICC(DirichletMultinomial[BetaICC], prior=BetaICC):
    program_name = "beta_icc"

    def log_prior(self, draws: Draws) -> Draws:
        a, b, logit = self.prior.a, self.prior.b, draws["logit_icc"]
        shape = (a - 1) * log_expit(logit) + (b - 1) * log_expit(-logit)
        return {"icc": shape - betaln(a, b)} | self._log_prior_of_pi(draws)

    def prior_icc_cdf(self, logit_icc: Floats) -> Floats:
        return np.asarray(betainc(self.prior.a, self.prior.b, expit(logit_icc)))

    def _draw_logit_icc(self, rng: np.random.Generator, count: int) -> Floats:
        # With small shapes a gamma draw can underflow to 0, but its logarithm cannot.
        first, second = (
            np.log(rng.standard_gamma(shape + 1, count)) - rng.standard_exponential(count) / shape
            for shape in (self.prior.a, self.prior.b)
        )
        return first - second


def _theta(draws: Draws) -> Floats:
    return np.exp(np.minimum(draws["logit_icc"], 300))
