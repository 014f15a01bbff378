"""The model of one test's historical controls: Stan, the quick computation and the workflow."""

from pathlib import Path
from types import SimpleNamespace

import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

import hclimits as hcl
from hclimits.bayes.measurement.history_fit import build_program, sample_measurement, usual_sampling
from hclimits.bayes.measurement.quick_limits import fit_means
from hclimits.bayes.measurement.scaled_history import scale_history
from hclimits.bayes.runs import sample_with_retry
from hclimits.core.mcmc import Sampling
from hclimits.core.samples import BELOW, Sample
from hclimits.laboratory.analysis.measured_limits import judge_means

PRIOR = hcl.MeasurementPrior()
FIXTURE = Path(__file__).parents[1] / "fixtures" / "measurement_format_5.nc"


def simulate(studies=10, size=8, between=0.1, seed=1):
    rng = np.random.default_rng(seed)
    return rng.lognormal(rng.normal(3, between, (studies, 1)), 0.15, (studies, size))


def censor(values, limit):
    sample = Sample.of(np.maximum(values, limit))
    sample.censoring[values < limit] = BELOW
    return sample


def samples(values):
    return [Sample.of(row) for row in values]


def table_of(values, **columns):
    studies = np.arange(len(values)).repeat(values.shape[1])
    return pd.DataFrame({"Study": [f"S{n}" for n in studies], "Value": values.ravel(), **columns})


def with_factor(place, factor):
    values = simulate()
    values[place] *= factor
    return samples(values)


HISTORIES = {
    "usual": samples(simulate()),
    "three studies": samples(simulate(3)),
    "many alike": samples(simulate(40, between=0.03)),
    "single animals": samples(simulate(size=1)),
    "odd animal": with_factor((0, 0), 1000),
    "odd study": with_factor(0, 10),
    "a third censored": [censor(row, 18.5) for row in simulate()],
    "mostly zeros": samples(np.random.default_rng(1).poisson(0.15, (8, 8))),
    "negative": samples(simulate() - 20),
}


@pytest.fixture(scope="module")
def posterior():
    return hcl.fit_measurement(table_of(simulate(), Test="ALT $x$", Unit="U/L"), draws=500, rng=1)


@pytest.mark.parametrize("name", HISTORIES)
def test_the_quick_limits_are_stan_s(name):
    studies = HISTORIES[name]
    by_name = dict(enumerate(studies))
    fit = sample_measurement(by_name, PRIOR, "auto", usual_sampling(by_name), 1)
    assert fit.diagnostics.ok
    for size in (1, 8):
        lower, upper = fit.prediction.limits(size, 0.95)
        quick = fit_means(studies).limits(size, 0.95)
        assert quick == pytest.approx((lower, upper), abs=0.1 * (upper - lower))


def test_the_engines_agree(cmdstan):
    studies = dict(enumerate(HISTORIES["a third censored"]))
    one, other = (
        sample_measurement(studies, PRIOR, engine, usual_sampling(studies), 1).prediction.limits(
            8, 0.95
        )
        for engine in ("stanli", "cmdstan")
    )
    assert one == pytest.approx(other, rel=0.02)


@pytest.mark.parametrize("size", [1, 3, 20])
def test_limits_hold_the_simulated_means_of_the_posterior(posterior, size):
    rng, fit = np.random.default_rng(size), posterior._fit
    centre, animal_sd, study_sd = (np.tile(draws, 30)[:, None] for draws in fit.parameters.values())
    levels = centre + study_sd * rng.standard_t(PRIOR.study_freedom, centre.shape)
    scores = levels + animal_sd * rng.standard_t(PRIOR.animal_freedom, (len(centre), size))
    means, limits = fit.history.to_values(scores).mean(axis=1), posterior.limits(size)
    tails = (means < limits.lower).mean(), (means > limits.upper).mean()
    assert tails == pytest.approx((0.025, 0.025), abs=0.004)
    assert posterior.p_value(limits.upper, size) == pytest.approx(0.05, rel=1e-3)


def test_one_odd_animal_hardly_moves_the_limits():
    usual, odd = (fit_means(HISTORIES[name]).limits(8, 0.95) for name in ("usual", "odd animal"))
    assert odd == pytest.approx(usual, rel=0.05)


@pytest.mark.parametrize("value", [0, 0.3, 140, -2])
def test_equal_values_are_within_their_own_limits(value):
    prediction = fit_means(samples(np.full((4, 5), value)))
    lower, upper = prediction.limits(5, 0.95)
    assert lower <= value < upper
    assert prediction.p_value(value, 5) > 0.5


def test_a_study_s_likelihood_is_the_integral_over_its_level():
    studies = HISTORIES["a third censored"]
    by_name = dict(enumerate(studies))
    fit = sample_measurement(by_name, PRIOR, "auto", usual_sampling(by_name), 1)
    centre, animal_sd, study_sd = (draws[0] for draws in fit.parameters.values())
    levels = np.linspace(-2, 2, 2001)
    for place, study in enumerate(studies):
        animal = stats.t(PRIOR.animal_freedom, levels[:, None], animal_sd)
        scores = np.log(study.values) - fit.history.origin
        density = np.where(study.censoring, animal.cdf(scores), animal.pdf(scores)).prod(axis=1)
        density *= stats.t.pdf(levels, PRIOR.study_freedom, centre, study_sd)
        expected = np.log(integrate.trapezoid(density, levels))
        assert fit.log_likelihood[0, place] == pytest.approx(expected, abs=0.01)


def test_the_workflow_is_whole(posterior):
    data = xr.DataTree.from_dict(posterior._fit.label_all())
    assert arviz_stats.loo(data, pointwise=True).elpd_i.sizes == {"study": 10}
    assert posterior.to_arviz().prior_predictive["mean_score"].sizes["study"] == 10
    typical = posterior.summary().loc["typical_value"]
    assert typical["5%"] < np.median(simulate()) < typical["95%"]
    assert posterior.power_scaling().loc["animal_sd", "prior"] < 0.05
    figures = [posterior.plot_trace(), posterior.plot_rank(), posterior.plot_prior_predictive()]
    figures += [posterior.plot_predictive_check(kind=k) for k in ("interval", "pit", "loo-pit")]
    assert all(figure.axes[0].has_data() for figure in figures)


def test_a_saved_fit_gives_the_same_and_replaces_no_other_kind(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded = hcl.load(tmp_path / "fit.nc")
    loaded.save(tmp_path / "fit.nc")
    assert (loaded.limits(5), repr(loaded)) == (posterior.limits(5), repr(posterior))
    (tmp_path / "counts.nc").write_bytes(FIXTURE.with_name("fit_format_3.nc").read_bytes())
    with pytest.raises(hcl.InputError, match="somebody's work"):
        posterior.save(tmp_path / "counts.nc")


def test_format_5_opens():
    draws = xr.load_dataset(FIXTURE, group="posterior", engine="h5netcdf")
    summary = hcl.load(FIXTURE).summary()
    assert summary.loc["study_sd", "mean"] == pytest.approx(float(draws["study_sd"].mean()))


def test_a_file_s_limits_commas_and_gaps_are_read(tmp_path):
    path = tmp_path / "alt.csv"
    rows = "A;<0,5;U/l", "A;0,7;U/l", "A;;U/l", "B;0,9;U/L", "B;>= 1,5;U/L"
    path.write_text("\n".join(["study;value;unit", *rows]))
    with pytest.warns(hcl.HclimitsWarning, match="no value in row 4"):
        data = hcl.fit_measurement(path, rng=1).to_arviz().constant_data
    assert data["value"].values.tolist() == [0.5, 0.7, 0.9, 1.5]
    assert data["censoring"].values.tolist() == [-1, 0, 0, 1]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"Unit": ["g/l", "g/l", "G/l", "G/l"]}, "more than one Unit"),
        ({"Test": ["ALT", "AST"] * 2}, "more than one Test"),
        ({"Sex": [*"MMFF"]}, "more than one Sex"),
        ({"Dose": [0, 10] * 2}, "more than one Dose"),
        ({"Animal": [1, 1, 1, 2]}, "second value"),
        ({"Value": [1, 2, "trace", 3]}, "neither a number"),
        ({"Value": ["<1"] * 4}, "are censored"),
        ({"Value": [None] * 4}, "at least 2 studies|no column Value"),
        ({"Study": ["A"] * 4}, "at least 2 studies"),
    ],
)
def test_what_is_not_one_test_s_history_is_refused(columns, cause):
    with pytest.raises(hcl.InputError, match=cause):
        hcl.fit_measurement(table_of(simulate(2, 2), **columns))


def endpoint_of(history, groups):
    return SimpleNamespace(history=dict(enumerate(history)), current=dict(enumerate(groups)))


def test_a_review_adjusts_over_all_means():
    groups = samples(simulate(4, between=0.3, seed=2))
    histories = HISTORIES["usual"], HISTORIES["usual"][:2], HISTORIES["many alike"]
    judged = judge_means([endpoint_of(history, groups) for history in histories], 0.95)
    means = [mean for limits in judged for mean in limits.by_group.values()]
    assert len(means) == 8
    expected = stats.false_discovery_control([mean.p_value for mean in means])
    assert [mean.adjusted_p_value for mean in means] == pytest.approx(expected)


def test_a_censored_group_is_not_high_for_its_limit_alone():
    groups = censor(np.full(8, 20.0), 100), Sample.of(np.full(8, 100))
    censored, exact = judge_means([endpoint_of(HISTORIES["usual"], groups)], 0.95)[
        0
    ].by_group.values()
    assert exact.upper < 100 < censored.upper
    assert exact.p_value < 0.05 < censored.p_value


@pytest.mark.slow
def test_simulation_based_calibration():
    rng, ranks = np.random.default_rng(1), []
    prior, study = hcl.MeasurementPrior(centre_sd=0.2, sd_spread=0.5), np.arange(5).repeat(4)
    template = scale_history(samples(simulate(5, 4)))._replace(rounding=0.02)
    settings = Sampling(chains=1, draws=990, warmup=200)
    for _ in range(200):
        sd = np.hypot(rng.lognormal(np.log(prior.sd_median), prior.sd_spread), template.rounding)
        between = sd * rng.lognormal(np.log(prior.ratio_median), prior.ratio_spread)
        centre = rng.normal(0, prior.centre_sd)
        levels = centre + between * rng.standard_t(prior.study_freedom, 5)
        scores = levels[study] + sd * rng.standard_t(prior.animal_freedom, len(study))
        history = template._replace(scores=scores.clip(min=-0.3), censoring=BELOW * (scores < -0.3))
        draws = sample_with_retry(
            build_program(history, prior),
            "auto",
            settings,
            rng,
            lambda run: SimpleNamespace(run=run, diagnostics=SimpleNamespace(ok=True)),
        ).run.chains.draws
        sampled = draws["centre"], draws["animal_sd"], draws["study_sd"], draws["level"][..., 0]
        truths = centre, sd, between, levels[0]
        ranks.append([(x[0, ::10] < truth).sum() for x, truth in zip(sampled, truths, strict=True)])
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue > 0.001
