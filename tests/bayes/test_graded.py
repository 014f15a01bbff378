"""The graded model, the choice of model and the cumulative scale, as a user meets them."""

import json

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import EXAMPLE, FIXTURES, PAPER_EXAMPLE, ends, simulated

import hclimits as hcl
from hclimits.bayes.models.model import build_model
from hclimits.core.priors import AUTO

GRADES = ["None", "Minimal", "Slight", "Moderate", "Severe"]
NEVER = hcl.Counts([[50, 0, 0, 0, 0]] * 10, GRADES)
SELDOM = hcl.Counts([[50 - n, n, 0, 0, 0] for n in (0, 2, 0, 1, 0, 1)], GRADES)
USUAL = hcl.Counts(simulated(1, [0.6, 0.25, 0.1, 0.05], 40, [50] * 10), GRADES[:4])


@pytest.fixture(scope="module")
def graded():
    return hcl.fit(USUAL, model="graded", rng=1)


def test_a_finding_never_seen_has_limits_that_can_be_exceeded(engine):
    limits = hcl.control_limits(NEVER, engine=engine, rng=1)
    assert (limits.model, limits.warnings) == ("graded", ())
    assert "0 of 500 animals" in limits.model_reason
    assert limits.upper.iloc[1:].max() <= 2
    assert not limits.check([0, 0, 0, 0, 50])


def test_a_finding_seldom_seen_allows_a_few_more(engine):
    upper = hcl.control_limits(SELDOM, engine=engine, rng=1).upper
    assert 4 <= upper["Minimal"] <= 7
    assert (upper.iloc[2:] <= [2, 1, 1]).all()


@pytest.mark.parametrize(
    ("counts", "reason"),
    [
        (PAPER_EXAMPLE.values[:9], "fewer than 10 groups"),
        (PAPER_EXAMPLE.values * 3, "30 to 100 animals"),
        (np.pad(PAPER_EXAMPLE.values, [(0, 0), (0, 1)]), "more than 5 categories"),
        ([*PAPER_EXAMPLE.values, [12, 14, 6, 2, 12]], "differ widely"),
        ([[35, 15]] * 10, "150 of 500 animals"),
    ],
)
def test_auto_is_graded_unless_the_history_is_like_the_papers_example(counts, reason):
    assert build_model(PAPER_EXAMPLE, AUTO).prior == hcl.HalfCauchy()
    chosen = build_model(hcl.Counts(counts), AUTO)
    assert (chosen.name, reason in chosen.reason) == ("graded", True)


def test_the_thirtieth_affected_animal_is_no_cliff():
    histories = ([[294, 6, 0, 0, 0]] * 4 + [[300 - last, last, 0, 0, 0]] for last in (5, 6))
    before, after = (hcl.control_limits(hcl.Counts(each, GRADES), rng=1) for each in histories)
    assert (before.upper - after.upper).abs().max() <= 3
    assert after.expected["Minimal"] == pytest.approx(6, abs=1)


def test_naming_a_prior_or_the_papers_model_gives_the_papers_numbers():
    by_prior = hcl.control_limits(SELDOM, prior="half-cauchy", rng=1)
    by_model = hcl.control_limits(SELDOM, model="dirichlet-multinomial", rng=1)
    assert by_prior.model == "dirichlet-multinomial"
    assert np.array_equal(ends(by_prior), ends(by_model))
    assert {each.model for each in hcl.compare(SELDOM, rng=1)} == {None, by_prior.model}
    with pytest.raises(hcl.InputError, match="not one of the graded model"):
        hcl.fit(SELDOM, model="graded", prior="beta-icc")


@pytest.mark.parametrize(
    ("pi", "sizes"),
    [
        ([0.8, 0.2], [50] * 8),
        ([0.05, 0.15, 0.8], [50] * 8),
        ([0.1, 0.2, 0.5, 0.2], [8, 400, 30, 12, 90, 50]),
        ([0.6, 0.3, 0.1], [50] * 2),
        pytest.param([0.6, 0.3, 0.1], [20] * 1000, marks=pytest.mark.slow),
    ],
    ids=["two", "reversed", "middle and unequal", "K=2", "K=1000"],
)
def test_awkward_histories_are_fitted_and_their_truth_is_held(engine, pi, sizes):
    posterior = hcl.fit(simulated(2, pi, 40, sizes), model="graded", engine=engine, rng=1)
    assert posterior.diagnostics.ok
    futures = simulated(3, pi, 40, [50] * 4000)
    for builder in ("rank", "marginal", "mean"):
        lower, upper = ends(posterior.limits(50, builder=builder))
        assert ((lower <= futures) & (futures <= upper)).all(axis=1).mean() > 0.85
        assert (upper - lower).min() < 40


def test_a_reversed_scale_gives_the_same_limits(graded):
    backwards = hcl.Counts(USUAL.values[:, ::-1], USUAL.categories[::-1])
    other = hcl.fit(backwards, model="graded", rng=1)
    for scale in ("grades", "cumulative"):
        one, two = (each.limits(scale=scale).upper for each in (graded, other))
        assert set(one.index) == set(two.index)
        assert (one - two).abs().max() <= 1


def test_an_odd_study_stretches_the_limits_and_is_named():
    counts = [*simulated(4, [0.7, 0.2, 0.1], 500, [50] * 15), [10, 38, 2], [35, 10, 5]]
    posterior = hcl.fit(hcl.Counts(counts, GRADES[:3]), model="graded", rng=1)
    limits = posterior.limits()
    assert limits.stretch["group"] == posterior.history.groups[15]
    assert f"Group {limits.stretch['group']} lies so far out" in " ".join(limits.warnings)
    assert all(limits.check(row) for row in counts)


def test_tail_probabilities_agree_with_the_stretched_verdict():
    counts = [[45, 5]] * 6 + [[46, 4]] * 6 + [[25, 25]]
    posterior = hcl.fit(hcl.Counts(counts, GRADES[:2]), model="graded", rng=1)
    limits = posterior.limits(alternative="upper", judge="Minimal", level=0.9)
    assert limits.stretch["factor"] > 1
    for count in range(51):
        verdict = limits.check([50 - count, count])
        assert verdict.within == (verdict.tail_probability["Minimal"] > 0.1)


def test_cumulative_limits_are_quantiles_of_a_grade_or_worse(posterior):
    limits = posterior.limits(builder="marginal", alternative="upper", scale="cumulative")
    worse = posterior.predict().iloc[:, ::-1].cumsum(axis=1).iloc[:, ::-1].iloc[:, 1:]
    assert limits.upper.to_dict() == worse.quantile(1 - 0.05 / 4, interpolation="lower").to_dict()
    verdict = limits.check([10, 20, 10, 4, 2])
    assert verdict.observed.tolist() == [36, 16, 6, 2]
    assert "Slight or worse" in str(verdict)


def test_the_bootstrap_refuses_the_cumulative_scale(history):
    with pytest.raises(hcl.InputError, match="cumulative"):
        hcl.control_limits(history, method="bootstrap-rank", scale="cumulative")


@pytest.mark.parametrize(
    ("names", "doubt"),
    [
        (["None", "Severe", "Slight"], "suggest another order"),
        (["Pinus", "Abies", "Quercus"], "do not show an order"),
        (["Severe", "Slight", "None"], None),
    ],
)
def test_names_that_cast_doubt_on_the_order_give_a_warning(names, doubt):
    limits = hcl.control_limits(hcl.Counts(SELDOM.values[:, :3], names), rng=1)
    assert f"in the order {', '.join(names)}" in " ".join(str(limits).split())
    assert [doubt in text for text in limits.warnings if "order" in text] == [True] * bool(doubt)


def test_arviz_gets_a_likelihood_per_group_and_the_priors(graded):
    data = graded.to_arviz()
    assert data["log_likelihood"]["counts"].shape == (4, 1000, 10)
    assert set(data["log_prior"].data_vars) == {"pi", "shift_sd", "noise_level"}
    assert {"icc", "dispersion", "shift_sd"} <= set(az.summary(data).index)
    assert graded.dispersion() == pytest.approx(1 + 49 * graded.icc)


def test_prior_sensitivity_tries_the_models_own_priors():
    found = hcl.prior_sensitivity(SELDOM, rng=1)
    assert {each.model for each in found.limits} == {"graded"}
    assert len({str(each.prior_parameters) for each in found.limits}) == 7


def test_the_checks_find_an_outlier_and_leave_a_plain_history_alone():
    assert not hcl.check_history(USUAL, model="graded", rng=1).alarms
    odd = [*simulated(5, [0.9, 0.08, 0.02], 2000, [100] * 20), [30, 10, 60]]
    alarms = hcl.check_history(odd, model="graded", rng=1).alarms
    assert any("21" in alarm.message for alarm in alarms)


def test_the_tail_of_one_category_is_that_of_the_predictive_draws(graded):
    fit, drawn = graded._fit, graded.predict(predictive_draws=200_000)["Slight"]
    for count, above, simulated_tail in ((10, True, drawn >= 10), (2, False, drawn <= 2)):
        tail = fit.model.tail(fit.draws, 2, count, 50, above).mean()
        assert abs(tail - simulated_tail.mean()) < 4 * stats.sem(simulated_tail)


@pytest.mark.parametrize(
    "plot", ["prior_posterior", "control_chart", "trace", "rank", "predictive_check"]
)
def test_every_plot_draws_something(graded, plot):
    assert any(ax.has_data() for ax in getattr(graded, f"plot_{plot}")().figure.axes)


def test_a_saved_graded_fit_gives_identical_limits(graded, folder):
    graded.save("fit.nc")
    loaded = hcl.load("fit.nc")
    assert (
        loaded.limits(scale="cumulative").to_dict() == graded.limits(scale="cumulative").to_dict()
    )


def test_a_format_2_fit_opens_whole():
    """The fixture holds the draws' means as they were before saving."""
    then = json.loads((FIXTURES / "fit_format_2.json").read_text())
    loaded = hcl.load(FIXTURES / "fit_format_2.nc")
    assert (loaded.model, loaded.prior) == ("graded", hcl.Graded(shift=0.5))
    assert loaded.history.values.tolist() == then["counts"]
    assert loaded.summary()["mean"].to_dict() == pytest.approx(then["means"])
    assert ends(loaded.limits()).tolist() == then["limits"]


@pytest.mark.slow
def test_the_commands_take_the_model_and_the_scale(cli):
    chosen = f"{EXAMPLE} --model graded --scale cumulative"
    (result,) = cli(f"limits {chosen} --format json").json["results"]
    assert (result["model"], result["scale"], len(result["limits"])) == ("graded", "cumulative", 4)
    scored = cli(f"coverage {chosen} --method bayes-rank --runs 2 --workers 1 --format json").json
    assert ("graded", "cumulative") in {(r["model"], r["scale"]) for r in scored["results"]}
    assert "Slight or worse" in cli(f"report {chosen} -o -").out


@pytest.mark.parametrize("covariates", [None, "Year"])
def test_groups_of_100_000_that_hardly_vary_are_sampled_in_few_steps(covariates):
    counts = np.random.default_rng(1).multinomial(100_000, [0.8, 0.15, 0.05], 6)
    table = pd.DataFrame(counts, columns=["None", "Minimal", "Slight"])
    if covariates:
        table["Year"] = range(2010, 2016)
    fitted = hcl.fit(hcl.read_counts(table, covariates=covariates), engine="stanli", rng=1)
    # A funnel takes hundreds.
    assert fitted._fit.chains.stats["n_steps"].mean() < 64
    assert fitted._fit.pi.mean(axis=0) == pytest.approx(counts.mean(axis=0) / 100_000, abs=0.001)
