"""Prior draws, each study's shift, predictive checks, and what a history is worth."""

import arviz as az
import arviz_plots
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit

import hclimits as hcl
from hclimits.bayes.arviz_bridge import PREDICTIVE_PLOTS
from hclimits.bayes.history_groups import split_categories
from hclimits.bayes.models.model import build_model
from hclimits.stats import grades

# Studies that differ by a shift alone, and a grade that was never seen.
SHIFTED = hcl.Counts(
    [[46, 4, 0, 0], [40, 8, 2, 0], [30, 14, 6, 0], [20, 18, 12, 0], [8, 16, 26, 0]],
    ["None", "Minimal", "Moderate", "Severe"],
)
QUICK = {"engine": "stanli", "draws": 500, "rng": 1}


@pytest.fixture(scope="module")
def graded():
    return hcl.fit(SHIFTED, model="graded", **QUICK)


@pytest.fixture(scope="module")
def unordered():
    return hcl.fit(SHIFTED, model="dirichlet-multinomial", **QUICK)


@pytest.fixture(scope="module")
def data(graded):
    return graded.to_arviz()


@pytest.mark.parametrize(
    ("prior", "name", "law"),
    [
        (hcl.HalfCauchy(3, 2), "concentration", stats.halfcauchy(scale=3)),
        (hcl.BetaICC(0.3, 5, 2), "icc", stats.beta(0.3, 5)),
    ],
    ids=["half-cauchy", "beta-icc"],
)
def test_the_prior_group_follows_the_stated_prior(prior, name, law):
    found = hcl.fit([[3, 4, 5], [5, 4, 3]], prior=prior, **QUICK).to_arviz()
    assert stats.kstest(found["prior"][name].values.ravel(), law.cdf).pvalue > 0.001
    assert stats.kstest(found["prior"]["pi"].values[0, :, 1], stats.beta(2, 4).cdf).pvalue > 0.001
    assert found["prior_predictive"]["counts"].mean(("chain", "draw")).values == pytest.approx(
        np.full((2, 3), 4), abs=0.25
    )


def test_the_graded_prior_group_follows_the_stated_prior(data):
    prior, stated = data["prior"], hcl.Graded()
    for values, law in [
        (prior["shift_sd"] ** 2 / 2, stats.betaprime(stated.shift_shape, 2, scale=stated.shift)),
        (prior["noise_level"], stats.betaprime(stated.noise_shape, 2, scale=stated.noise)),
        (prior["pi"].sel(category="None"), stats.beta(stated.stick, stated.stick)),
        (prior["study_shift"] / prior["shift_sd"], stats.norm()),
    ]:
        assert stats.kstest(values.values.ravel(), law.cdf).pvalue > 0.001
    assert set(prior.data_vars) == set(data["posterior"].data_vars)
    assert (data["prior_predictive"]["counts"].sum("category") == 50).all()


@pytest.mark.parametrize("counts", [(2, 8), (50, 0), (300, 700)])
def test_a_shift_follows_bayes_rule(counts):
    share, sd, theta, ones = 0.8, 1.3, 0.02, np.ones(4000)
    grid = np.linspace(-10, 10, 4001)
    first = expit(np.log(share / (1 - share)) + grid)
    density = stats.betabinom.pmf(counts[0], sum(counts), first / theta, (1 - first) / theta)
    cdf = np.cumsum(density * stats.norm.pdf(grid, 0, sd))
    pi = np.outer([share, 1 - share], ones)
    drawn = grades.draw_shift(
        np.random.default_rng(1), np.array(counts), pi, sd * ones, theta * ones
    )
    assert stats.kstest(drawn, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 0.001


def test_worse_studies_have_larger_shifts_whichever_way_the_grades_run(data):
    shifts = data["posterior"]["study_shift"].mean(("chain", "draw"))
    assert tuple(shifts["study"].values) == SHIFTED.groups
    assert (np.diff(shifts) > 0.3).all()
    falling = hcl.Counts(SHIFTED.values[:, ::-1], SHIFTED.categories[::-1])
    draws = {name: data["posterior"][name].values[0] for name in ("pi", "shift_sd", "noise_level")}
    again = build_model(falling, hcl.Graded()).draw_shifts(
        np.random.default_rng(1), draws | {"pi": draws["pi"][:, ::-1]}, given_counts=True
    )
    assert again.mean(axis=0) == pytest.approx(shifts.values, abs=0.2)


@pytest.mark.filterwarnings("ignore:.*Pareto")  # each of five groups weighs much
def test_compare_prefers_the_model_that_made_the_history(data, unordered):
    other = unordered.to_arviz()
    assert "study_shift" not in other["posterior"]
    table = az.compare({"graded": data, "dirichlet-multinomial": other})
    assert list(table.index) == ["graded", "dirichlet-multinomial"]


@pytest.mark.parametrize("model", ["graded", "unordered"])
@pytest.mark.parametrize("kind", ["rootogram", "interval", "pit", "loo-pit"])
@pytest.mark.slow
def test_arvizs_plots_have_a_panel_per_category(request, model, kind):
    figure = request.getfixturevalue(model).plot_predictive_check(kind=kind)
    assert [ax.get_title("left") for ax in figure.axes] == list(SHIFTED.categories)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::arviz_base")
def test_arvizs_own_functions_take_the_container(data):
    tree = data if isinstance(data, xr.DataTree) else data.to_datatree()
    drawn = arviz_plots.plot_prior_posterior(tree, var_names=["icc", "study_shift"])
    assert set(drawn.viz["plot"].data_vars) == {"icc", "study_shift"}
    for plot in PREDICTIVE_PLOTS.values():
        assert getattr(arviz_plots, plot)(tree.sel(category="Minimal")).viz["figure"].item().axes


def test_the_interval_plot_shows_each_categorys_own_counts(graded):
    for ax, counts in zip(
        graded.plot_predictive_check(kind="interval").axes, SHIFTED.values.T, strict=True
    ):
        points = [each.get_offsets()[:, 1].tolist() for each in ax.collections]
        assert counts.tolist() in points


def test_ties_are_broken_without_reordering_counts(graded):
    data = split_categories(graded._fit, "pit")
    observed = data["observed_data"].to_dataset().to_array().values.T
    assert np.array_equal(np.floor(observed), SHIFTED.values)
    assert len(np.unique(observed)) == observed.size


def test_groups_at_their_predictive_median_have_a_loo_pit_of_a_half():
    posterior = hcl.fit([[300, 700]] * 5, prior=hcl.BetaICC(1, 1e6), engine="stanli", rng=1)
    line = posterior.plot_predictive_check(kind="loo-pit").axes[0].lines[-1]
    pit, difference = (np.asarray(values) for values in line.get_data())
    ecdf, clear = pit + difference, np.abs(pit - 0.5) > 0.08
    assert ecdf[clear] == pytest.approx((pit[clear] > 0.5).astype(float))
    assert pit.min() <= 0.2 < 0.8 <= pit.max()


def test_a_large_historys_replicates_keep_their_own_draws():
    fit = hcl.fit([[3, 4, 5], [5, 4, 3]] * 333, model="dirichlet-multinomial", **QUICK)._fit
    data = split_categories(fit, "loo-pit")
    lengths = {data[name].sizes["draw"] for name in ("log_likelihood", "posterior_predictive")}
    assert lengths == {250}


def test_the_prior_check_is_wider_than_the_posterior_check(posterior):
    prior, fitted = (
        np.ptp(draw().axes[0].collections[0].get_paths()[0].vertices[:, 1])
        for draw in (posterior.plot_prior_predictive, posterior.plot_predictive_check)
    )
    assert prior > 1.5 * fitted
    with pytest.raises(hcl.InputError, match="rootogram"):
        posterior.plot_prior_predictive(kind="loo-pit")
    with pytest.raises(hcl.InputError, match="Leave ax out"):
        posterior.plot_predictive_check(kind="pit", ax=[])


def test_studies_that_do_not_differ_are_worth_their_animals_and_the_priors():
    # With no variation between studies the posterior is Beta(1 + 30, 1 + 70).
    posterior = hcl.fit([[6, 14]] * 5, prior=hcl.BetaICC(1, 1e6), engine="stanli", rng=1)
    assert posterior.effective_animals == pytest.approx(102, rel=0.06)


def test_effective_animals_follow_from_the_spread_of_a_huge_new_study(graded, posterior):
    for fitted in (graded, posterior):
        shares = fitted.predict(100_000) / 100_000
        mean = shares.mean()
        expected = (mean * (1 - mean)).sum() / shares.var().sum() - 1
        assert fitted.effective_animals == pytest.approx(expected, rel=0.03)
        assert f"about {fitted.effective_animals:.0f} concurrent" in " ".join(str(fitted).split())
