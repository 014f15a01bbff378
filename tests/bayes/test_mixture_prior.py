"""A posterior's prediction, exported as a mixture of Dirichlets."""

import numpy as np
import pytest
from scipy.stats import betabinom

import hclimits as hcl
from hclimits.bayes.mixture_prior import export_mixture
from hclimits.bayes.reweighting import WeightedDraws

pytestmark = pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")
HISTORY = hcl.Counts([[10, 0]] * 5 + [[9, 1], [6, 4]], ["None", "Present"])
# Beta(18, 2) with a weight of 0.7, and Beta(4, 6).
KNOWN = WeightedDraws(
    np.array([[0.9, 0.4], [0.1, 0.6]]), np.zeros(2), np.array([0.05, 0.1]), np.array([0.7, 0.3])
)


def test_a_known_mixture_is_recovered():
    mixture = export_mixture(KNOWN, HISTORY, None, 0)
    assert mixture.to_numpy() == pytest.approx(np.array([[0.7, 18, 2], [0.3, 4, 6]]), rel=0.1)


def test_the_vague_part_is_added_to_the_same_fit():
    plain, robust = (export_mixture(KNOWN, HISTORY, 2, vague) for vague in (0, 0.2))
    assert list(robust.iloc[-1]) == [0.2, 1, 1]
    assert robust[:-1].to_numpy() == pytest.approx(plain.to_numpy() * [0.8, 1, 1])


@pytest.mark.parametrize("model", ["graded", "dirichlet-multinomial"])
def test_the_mixture_predicts_as_the_posterior_does(model):
    posterior = hcl.fit(HISTORY, model=model, rng=1)
    mixture, counts = posterior.as_prior(), np.arange(21)[:, None]
    below = betabinom.cdf(counts, 20, mixture["Present"], mixture["None"]) @ mixture.weight.values
    predicted = posterior.predict(20)["Present"].to_numpy()
    assert below == pytest.approx((predicted <= counts).mean(axis=1), abs=0.02)


@pytest.mark.parametrize(("components", "vague"), [(0, 0), (99, 0), (1, 1), (1, True), (1, -0.1)])
def test_impossible_options_are_refused(components, vague):
    with pytest.raises(hcl.InputError):
        export_mixture(KNOWN, HISTORY, components, vague)
