"""A model that the package has never heard of needs nothing but its own file."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import hclimits as hcl
from hclimits.bayes.models.model import Model

PROGRAM = """
data { int K; int C; array[K, C] int counts; real weight; }
parameters { simplex[C] share; }
model {
  share ~ dirichlet(rep_vector(weight, C));
  for (k in 1 : K) counts[k] ~ multinomial(share);
}
"""


@dataclass(frozen=True)
class Flat(hcl.Prior, family="flat"):
    weight: float = 1


class Multinomial(Model[Flat], prior=Flat):
    name = title = program_name = "multinomial"
    variables = ("share",)

    def text(self):
        return PROGRAM

    def proportions(self, draws):
        return draws["share"]

    def monitored(self, draws):
        return {}

    def icc(self, draws):
        return np.zeros(len(draws["share"]))

    def new_groups(self, rng, draws, sizes):
        return rng.multinomial(sizes, draws["share"]).T

    def log_likelihood(self, draws, counts):
        return stats.multinomial.logpmf(counts, counts.sum(axis=1), draws["share"][:, None])

    def prior_draws(self, rng, count):
        return {"share": rng.dirichlet([self.prior.weight] * 2, count)}

    def log_prior(self, draws):
        return {"share": stats.beta.logpdf(draws["share"][:, 0], *[self.prior.weight] * 2)}


def test_it_is_fitted_gives_limits_and_is_saved_and_loaded(engine, folder):
    posterior = hcl.fit([[8, 12], [5, 15], [9, 11]], prior=Flat(2), engine=engine, rng=1)
    assert posterior.diagnostics.ok
    limits = posterior.limits(30, builder="marginal", judge="1", level=0.9)
    exact = stats.betabinom(30, 2 + 22, 2 + 38)
    assert limits.expected["1"] == pytest.approx(exact.mean(), abs=0.1)
    assert [limits.lower["1"], limits.upper["1"]] == pytest.approx(exact.ppf([0.05, 0.95]), abs=1)
    posterior.save("fit.nc")
    again = hcl.load("fit.nc")
    assert (again.prior, again.prior.label) == (Flat(2), "flat:weight=2")
    assert again.limits(30).to_frame().equals(posterior.limits(30).to_frame())
    assert again.to_arviz()["log_likelihood"]["counts"].sizes["group"] == 3
