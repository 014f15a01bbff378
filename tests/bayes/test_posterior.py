"""Fits on both engines, against numerical integration and outside answers."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax
from support import PAPER_EXAMPLE, ends, simulated

import hclimits as hcl

# Budig, Schaarschmidt and Menssen (arXiv:2603.20349), appendix table: lower and upper limits.
PAPER = {
    ("beta-icc", "mean"): [[0, 6.58, 0, 0, 0], [24.06, 41.76, 25.74, 6, 3.42]],
    ("beta-icc", "marginal"): [[1, 9, 1, 0, 0], [24, 38, 25, 9, 6]],
    ("beta-icc", "rank"): [[1, 10, 1, 0, 0], [23, 37, 24, 8, 5]],
    ("half-cauchy", "mean"): [[0, 6.18, 0, 0, 0], [24.48, 41.99, 26.19, 6, 3.49]],
    ("half-cauchy", "marginal"): [[1, 9, 1, 0, 0], [24, 38, 26, 8, 6]],
    ("half-cauchy", "rank"): [[1, 10, 2, 0, 0], [23, 37, 25, 8, 5]],
}
PAPER_PRIORS = ["half-cauchy", "beta-icc"]


def mean_errors(posterior):
    """Means of the ICC and the proportions, and their Monte Carlo standard errors."""
    draws = np.dstack([posterior.icc, posterior.pi]).reshape(posterior.icc.size, -1)
    ess = posterior.diagnostics.to_frame()["ess_bulk"].to_numpy()
    return draws.mean(axis=0), draws.std(axis=0) / np.sqrt(ess)


@pytest.mark.parametrize("prior", [hcl.HalfCauchy(5), hcl.BetaICC(2, 6, [2, 0.7])], ids=repr)
def test_posterior_and_prediction_match_numerical_integration(engine, prior):
    events, sizes = np.array([1, 7, 3, 0, 5]), np.array([12, 20, 15, 9, 20])
    p, icc = (
        expit(axis) for axis in np.meshgrid(np.linspace(-7, 5, 200), np.linspace(-14, 7, 300))
    )
    eta = 1 / icc - 1
    logs = stats.betabinom.logpmf(events, sizes, (eta * p)[..., None], (eta * (1 - p))[..., None])
    logs = logs.sum(axis=-1) + np.log(p * (1 - p) * icc * (1 - icc))
    logs += stats.beta.logpdf(p, *np.broadcast_to(prior.dirichlet, 2))
    if isinstance(prior, hcl.HalfCauchy):
        logs += stats.halfcauchy.logpdf(eta, scale=prior.scale) - 2 * np.log(icc)
    else:
        logs += stats.beta.logpdf(icc, prior.a, prior.b)
    weights = softmax(logs)

    posterior = hcl.fit(
        np.column_stack([events, sizes - events]), prior=prior, engine=engine, rng=1
    )
    means, errors = mean_errors(posterior)
    assert (np.abs(means[:2] - [(weights * icc).sum(), (weights * p).sum()]) < 4 * errors[:2]).all()
    exact = [
        (weights * stats.betabinom.pmf(y, 10, eta * p, eta * (1 - p))).sum() for y in range(11)
    ]
    drawn = np.bincount(posterior.predict(10).iloc[:, 0], minlength=11) / 100_000
    assert drawn == pytest.approx(exact, abs=0.008)
    tails = posterior.limits(10).check([6, 4]).tail_probability
    assert tails.to_numpy() == pytest.approx(sum(exact[6:]), abs=0.008)


@pytest.mark.parametrize("prior", PAPER_PRIORS)
def test_outside_answers(engine, reference, prior):
    posterior = hcl.fit(reference.history, prior=prior, engine=engine, rng=1)
    expected = reference.expected[prior]
    assert posterior.engine == engine
    assert posterior.diagnostics.ok
    means, errors = mean_errors(posterior)
    assert (np.abs(means - [expected["mean_icc"], *expected["mean_pi"]]) < 4 * errors).all()
    for method, limits in expected["limits"].items():
        found = posterior.limits(reference.size, builder=method.removeprefix("bayes-"))
        slack = 3 if reference.name.startswith("ntp") else 1
        assert ends(found) == pytest.approx(np.array([limits["lower"], limits["upper"]]), abs=slack)


@pytest.mark.parametrize(("prior", "builder"), PAPER)
def test_the_papers_table(engine, prior, builder):
    found = hcl.control_limits(
        PAPER_EXAMPLE, method=f"bayes-{builder}", prior=prior, engine=engine, rng=1
    )
    assert ends(found) == pytest.approx(np.array(PAPER[prior, builder]), abs=1)


HARD = {
    "no overdispersion": [[10, 15, 25]] * 30,
    "all in one category": [[50, 0, 0]] * 8,
    "each group in a category of its own": [[20, 0, 0], [0, 20, 0], [0, 0, 20]] * 3,
    "never seen": np.pad(simulated(1, [0.4, 0.6], 15, [50] * 10), ((0, 0), (0, 1))),
    "cell counts": simulated(2, [0.01, 0.3, 0.69], 1e5, [20_000] * 10),
    "single animals": [[1, 0], [0, 1], [1, 0], [1, 0], [1, 0]],
}


@pytest.mark.parametrize(
    ("case", "prior"), list(itertools.product(HARD, [*PAPER_PRIORS, "diffuse-icc"]))
)
def test_hard_histories_fit_without_divergences(engine, case, prior):
    posterior = hcl.fit(HARD[case], prior=prior, engine=engine, draws=1000, rng=1)
    assert posterior.diagnostics.divergences == 0
    assert posterior.diagnostics.ok
    future = posterior.predict(30, predictive_draws=5000)
    assert (future.sum(axis=1) == 30).all()


def test_a_seed_repeats_a_fit_and_chains_differ(engine, history):
    first, again, other = (
        hcl.fit(history, engine=engine, draws=500, rng=s) for s in (2**70, 2**70, 0)
    )
    assert np.array_equal(first.pi, again.pi)
    assert not np.array_equal(first.pi, other.pi)
    assert first.pi.shape == (4, first.diagnostics.to_dict()["draws"], 5)
    assert len(np.unique(first.icc[:, 0])) == 4


def test_a_poor_fit_is_retried_and_then_warned_of(engine, history):
    with pytest.warns(hcl.HclimitsWarning, match="also on a second attempt.*effective sample size"):
        posterior = hcl.fit(history, engine=engine, draws=20, warmup=30, rng=1)
    assert posterior.diagnostics.retried
    assert posterior.icc.shape == (4, 40)
    assert "second attempt" in " ".join(posterior.limits().warnings)


def test_hitting_the_tree_depth_is_a_problem(engine, history):
    posterior = hcl.fit(history, engine=engine, draws=100, warmup=100, max_treedepth=1, rng=1)
    assert any("tree depth" in problem for problem in posterior.diagnostics.problems)


def test_an_unseeded_result_records_a_seed_that_repeats_it(history):
    first = hcl.control_limits(history, method="bayes-mean")
    again = hcl.control_limits(history, method="bayes-mean", rng=first.seed)
    assert np.array_equal(ends(first), ends(again))


@pytest.mark.slow
@pytest.mark.parametrize("prior", [hcl.HalfCauchy(5), hcl.BetaICC(1, 10)], ids=repr)
def test_simulation_based_calibration(engine, prior):
    """Talts and others (2018): the truth's rank among its posterior's draws is uniform."""
    rng, ranks = np.random.default_rng(1), []
    for seed in range(300):
        is_cauchy = isinstance(prior, hcl.HalfCauchy)
        eta = 5 * abs(rng.standard_cauchy()) if is_cauchy else 1 / rng.beta(1, 10) - 1
        pi = rng.dirichlet(np.ones(3))
        counts = rng.multinomial([10, 25, 40, 40, 200, 7], rng.dirichlet(eta * pi, 6))
        posterior = hcl.fit(
            counts, prior=prior, engine=engine, chains=2, draws=990, warmup=300, rng=seed
        )
        draws = np.dstack([posterior.icc, posterior.pi]).reshape(-1, 4)
        ranks.append((draws[:: len(draws) // 99] < [1 / (1 + eta), *pi]).sum(axis=0))
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue > 0.001
