"""Our diagnostics equal ArviZ's, and its functions work on our container."""

from dataclasses import replace

import arviz as az
import arviz_stats
import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats
from scipy.special import expit

import hclimits as hcl
from hclimits.bayes import arviz_bridge
from hclimits.bayes.diagnostics import diagnose
from hclimits.bayes.engines.sampling import Chains
from hclimits.core.mcmc import Sampling


@pytest.fixture(scope="module")
def data(posterior):
    return posterior.to_arviz(50)


@pytest.mark.parametrize(
    ("memory", "offset", "length"), [(0, 0, 500), (0.9, 0, 501), (-0.4, 1, 200)]
)
def test_diagnostics_equal_arviz(memory, offset, length):
    noise = np.random.default_rng(1).standard_normal((4, length))
    logit = signal.lfilter([1], [1, -memory], noise) + offset * np.arange(4)[:, None]
    icc, none = expit(logit), np.zeros_like(logit)
    chains = Chains({"icc": icc}, {"diverging": none, "tree_depth": none})
    found = diagnose(chains, Sampling(), retried=False).to_frame().loc["icc"]
    draws = xr.Dataset({"icc": (("chain", "draw"), icc)})
    assert found["rhat"] == pytest.approx(float(az.rhat(draws)["icc"]), rel=1e-6)
    assert found["ess_bulk"] == pytest.approx(float(az.ess(draws)["icc"]), rel=1e-6)
    tail = az.ess(draws, method="tail", prob=(0.05, 0.95))["icc"]
    assert found["ess_tail"] == pytest.approx(float(tail), rel=1e-6)


def test_divergences_and_poor_mixing_are_problems():
    logit = np.random.default_rng(1).standard_normal((4, 500)) + np.arange(4)[:, None]
    flags = {"diverging": np.eye(4, 500), "tree_depth": np.zeros((4, 500))}
    chains = Chains({"icc": expit(logit)}, flags)
    problems = " ".join(diagnose(chains, Sampling(), retried=False).problems)
    assert "R-hat" in problems
    assert "4 draws diverged" in problems


def test_groups_and_names(data, history):
    assert isinstance(data, az.InferenceData if az.__version__ < "1" else xr.DataTree)
    assert tuple(data["posterior"]["category"].values) == history.categories
    assert tuple(data["log_likelihood"]["group"].values) == history.groups
    assert np.array_equal(data["observed_data"]["counts"], history.values)
    assert (data["posterior_predictive"]["counts"].sum("category") == 46).all()
    assert (data["predictions"]["future_counts"].sum("category") == 50).all()
    assert data["sample_stats"]["diverging"].dtype == bool


@pytest.mark.parametrize("prior", [hcl.HalfCauchy(3, 2), hcl.BetaICC(2, 5, 2)], ids=repr)
def test_densities_are_scipys(history, prior):
    data = hcl.fit(history, prior=prior, draws=500, rng=1).to_arviz()
    at = {"chain": 2, "draw": 7}
    pi, eta, icc = (
        data["posterior"][name].sel(at).values for name in ("pi", "concentration", "icc")
    )
    expected = stats.dirichlet_multinomial.logpmf(history.values, eta * pi, history.sizes)
    assert data["log_likelihood"]["counts"].sel(at).values == pytest.approx(expected)
    is_cauchy = isinstance(prior, hcl.HalfCauchy)
    spread = stats.halfcauchy.logpdf(eta, scale=3) if is_cauchy else stats.beta.logpdf(icc, 2, 5)
    logs = [float(values.sel(at)) for values in data["log_prior"].data_vars.values()]
    assert logs == pytest.approx([spread, stats.dirichlet.logpdf(pi, [2] * 5)])


def test_summary_trace_and_loo_work_unchanged(data, posterior):
    assert "pi[Severe]" in az.summary(data).index
    assert az.plot_trace(data, var_names=["icc"]) is not None
    pareto = az.loo(data, pointwise=True).pareto_k.values
    logs = data["log_likelihood"]["counts"].to_numpy().reshape(-1, 10)
    # ArviZ also allows for autocorrelation when it chooses the tail's length.
    assert [arviz_bridge.leave_one_out_weights(each)[1] for each in logs.T] == pytest.approx(
        pareto, abs=0.1
    )


def test_power_scaling_is_arvizs(data, posterior):
    tree = data if isinstance(data, xr.DataTree) else data.to_datatree()
    for group in ("prior", "likelihood"):
        expected = arviz_stats.psense(tree, var_names=["icc", "pi"], group=group)
        found = posterior.power_scaling[group].to_numpy()
        assert found == pytest.approx([float(expected["icc"]), *expected["pi"].values], abs=1e-3)


def test_replicates_of_a_large_history_are_thinned():
    posterior = hcl.fit(
        [[3, 4, 5], [5, 4, 3]] * 150, model="dirichlet-multinomial", draws=1000, rng=1
    )
    data = posterior.to_arviz()
    assert data["posterior_predictive"].sizes["draw"] < data["posterior"].sizes["draw"]


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"rhat": 1.01, "ess_bulk": 400, "ess_tail": 400}, None),
        ({"rhat": 1.012}, "R-hat is 1.012 (at most 1.01 is wanted)"),
        ({"ess_bulk": 399}, "the effective sample size is 399 (400 is wanted)"),
        ({"ess_tail": 398}, "the effective sample size is 398 (400 is wanted)"),
        ({"divergences": 1}, "1 draw diverged"),
        ({"max_treedepth_hits": 2}, "2 draws reached the greatest tree depth"),
    ],
)
def test_the_standards_are_those_of_vehtari_and_others(posterior, change, problem):
    assert replace(posterior.diagnostics, **change).problems == ((problem,) if problem else ())


def test_the_summary_quotes_the_worst_parameter(data, posterior):
    draws = xr.Dataset({name: data["posterior"][name] for name in ("icc", "pi")})
    rhat = max(float(each.max()) for each in az.rhat(draws).data_vars.values())
    bulk, tail = (
        min(float(each.min()) for each in found.data_vars.values())
        for found in (az.ess(draws), az.ess(draws, method="tail", prob=(0.05, 0.95)))
    )
    assert posterior.diagnostics.summary == (
        f"4 chains of 2,500 draws: R-hat {rhat:.3f}, effective sample size {bulk:,.0f} (bulk) and "
        f"{tail:,.0f} (tail), 0 divergences, 0 at the greatest tree depth."
    )
