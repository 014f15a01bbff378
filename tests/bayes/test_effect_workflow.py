"""An effect takes a fitted history, and has the workflow of one."""

import json
import shutil

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from scipy.special import expit
from support import FIXTURES

import hclimits as hcl

GRADES = ["None", "Minimal", "Mild"]
HISTORY = hcl.Counts([[8, 2, 0], [9, 1, 0], [7, 2, 1], [9, 1, 0], [10, 0, 0], [8, 1, 1]], GRADES)
GROUPS = {"Control": [9, 1, 0], "Low": [8, 2, 0], "$High$": [3, 4, 3]}
LITTERS = {"Control": [[6, 0]] * 5 + [[5, 1]], "High": [[6, 0], [0, 6], [1, 5]] * 2}
QUICK = {"chains": 2, "draws": 1500, "warmup": 300, "rng": 1}
SAMPLE = ["chain", "draw"]
OLD = FIXTURES / "effect_format_4.nc"


@pytest.fixture(scope="module")
def posterior():
    return hcl.fit(HISTORY, **QUICK)


@pytest.fixture(scope="module")
def effect(posterior):
    return hcl.dose_effect(posterior, GROUPS, prior_probability=0.5, **QUICK)


@pytest.fixture(scope="module")
def data(effect):
    return effect.to_arviz(25)


def predicted(effect):
    return effect._model.predict_background(effect.prior)


def test_a_posterior_gives_what_its_counts_give_with_no_new_fit(posterior, monkeypatch):
    for options in ({}, {"event": ["Minimal", "Mild"]}):
        from_counts = hcl.dose_effect(HISTORY, GROUPS, prior_probability=0.5, **options)
        with monkeypatch.context() as patched:
            patched.delattr("hclimits.laboratory.one_endpoint.fit_history")
            found = hcl.dose_effect(posterior, GROUPS, prior_probability=0.5, **options)
        assert np.log(found.bayes_factor / from_counts.bayes_factor) == pytest.approx(0, abs=0.2)
    with pytest.raises(hcl.InputError, match="ordered grades"):
        hcl.dose_effect(posterior, GROUPS, event="Minimal")


def test_any_event_of_the_paper_s_model_has_the_posterior_s_prediction():
    fitted = hcl.fit(HISTORY, model="dirichlet-multinomial", **QUICK)
    found = hcl.dose_effect(fitted, GROUPS, event="Minimal", prior_probability=0.5)
    reach, stop, _ = found._groups.sources[0][1]
    shares = fitted.predict(10_000)["Minimal"] / 10_000
    beta = stats.beta(reach[0], stop[0])
    assert (beta.mean(), beta.std()) == pytest.approx((shares.mean(), shares.std()), rel=0.05)
    assert set(fitted.warnings) <= set(found.warnings)


def test_the_effect_is_judged_against_the_future_group_s_year():
    table = pd.DataFrame({"Year": range(2016, 2024), "Mild": [1, 2, 3, 6, 9, 13, 19, 24]})
    history = hcl.read_counts(table.assign(**{"None": 50 - table["Mild"]}), covariates="Year")
    groups = {"Control": {"None": 3, "Mild": 1}, "High": {"None": 11, "Mild": 9}}
    for given in (history, hcl.fit(history, **QUICK)):
        with pytest.raises(hcl.InputError, match="future group's Year"):
            hcl.dose_effect(given, groups)
        early, late, far = (
            hcl.dose_effect(given.with_future(covariates={"Year": year}), groups, rng=1)
            for year in (2017, 2023, 2040)
        )
        assert predicted(early)[0] < 2 / 50 < predicted(early)[1] < predicted(late)[0] < 24 / 50
        assert early.bayes_factor > 1 > late.bayes_factor
        assert "extrapolation" in [warning.kind for warning in far.warnings]


def test_littermates_are_never_taken_for_independent_animals():
    rows = [(f"S{s}", f"L{n}", 6 - k, k) for s in range(5) for n, k in enumerate([0] * 7 + [4])]
    table = pd.DataFrame(rows, columns=["Study", "Litter", "None", "Present"])
    history = hcl.read_counts(table, study="Study", litter="Litter")
    totals = {name: np.sum(litters, axis=0) for name, litters in LITTERS.items()}
    frame = pd.concat({k: pd.DataFrame(v, columns=["None", "Present"]) for k, v in LITTERS.items()})
    naive = hcl.dose_effect(history.with_structure(None), totals)
    for given in (history, hcl.fit(history, **QUICK)):
        with pytest.raises(hcl.InputError, match="litter by litter"):
            hcl.dose_effect(given, totals)
        found = hcl.dose_effect(given, LITTERS)
        assert found.bayes_factor < naive.bayes_factor / 10
        same = hcl.dose_effect(given, frame, event="Present")
        assert same.bayes_factor == pytest.approx(found.bayes_factor)
    with pytest.raises(hcl.InputError, match="Give High litter by litter"):
        hcl.dose_effect(None, LITTERS | {"High": [20, 16]})


# One of three groups matters much, so its Pareto k is near the threshold.
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_it_has_a_posterior_s_groups_and_arviz_runs_on_them(posterior, engine):
    import arviz_plots
    import arviz_stats
    import xarray as xr

    def groups(container):
        return container.groups() if callable(container.groups) else list(container.children)

    data = hcl.dose_effect(posterior, GROUPS, engine=engine, **QUICK).to_arviz()
    assert set(groups(data)) == set(groups(posterior.to_arviz()))
    assert dict(data.posterior["severity"].sizes) == {"chain": 2, "draw": 1500, "further_step": 1}
    assert az.loo(data, pointwise=True).pareto_k.size == len(GROUPS)
    tree = xr.DataTree.from_dict({name: data[name].copy() for name in groups(data)})
    assert np.isfinite(arviz_stats.psense(tree, var_names=["background"])["background"])
    arviz_plots.plot_ppc_rootogram(tree.sel(category="Mild"), backend="matplotlib")
    if az.__version__.startswith("0."):
        az.plot_ppc(data, num_pp_samples=20, show=False)
    pyplot.close("all")


def test_the_densities_are_scipy_s(data, effect):
    draw = data.posterior.isel(chain=1, draw=7)
    expected = [
        stats.multinomial.logpmf(counts, 10, shares / shares.sum())
        for counts, shares in zip(GROUPS.values(), draw["shares"].values, strict=True)
    ]
    assert data.log_likelihood["counts"][1, 7].values == pytest.approx(np.array(expected), abs=1e-5)
    steps, prior = expit(data.posterior["step_logit"].values[0, :50]), effect.prior
    mixture = sum(
        weight * (stats.beta.pdf(steps, source.reach, source.stop) * steps * (1 - steps)).prod(1)
        for weight, source in effect._groups.sources
    )
    assert data.log_prior["background"][0, :50].values == pytest.approx(np.log(mixture), abs=1e-5)
    severity = stats.beta.logpdf(data.posterior["severity"][0, :50, 0], *prior.severity)
    assert np.ptp(data.log_prior["severity"][0, :50].values - severity) < 1e-4


def test_litters_have_a_dirichlet_multinomial_s_density_and_spread():
    groups = {name: pd.DataFrame(rows, columns=GRADES[:2]) for name, rows in LITTERS.items()}
    data = hcl.dose_effect(None, groups, **QUICK).to_arviz()
    top = data.posterior.sel(dose_group="High")
    shares, theta = top["shares"].values, top["litter_theta"].values
    logs = stats.dirichlet_multinomial.logpmf(LITTERS["High"], shares[0, 3] / theta[0, 3], 6)
    assert float(data.log_likelihood["counts"][0, 3, 1]) == pytest.approx(logs.sum(), abs=1e-4)
    errors = data.posterior_predictive["counts"].values[..., 1, 1] - 36 * shares[..., 1]
    variance = 36 * shares.prod(axis=-1) * (1 + 5 * theta / (1 + theta))
    assert (errors**2).mean() == pytest.approx(variance.mean(), rel=0.15)


def test_the_prior_and_the_predictions_are_the_model_s(data, effect):
    top, prior = data.prior["level"].values[..., -1], effect.prior
    assert (top.mean(), top.std()) == pytest.approx((prior.size_mean, prior.size_sd), abs=0.35)
    mean = sum(w * b.reach[0] / (b.reach[0] + b.stop[0]) for w, b in effect._groups.sources)
    assert float(data.prior["background"].mean()) == pytest.approx(mean, abs=0.02)
    future = data.predictions["future_counts"].mean(SAMPLE).values
    assert future / 25 == pytest.approx(data.posterior["shares"].mean(SAMPLE).values, abs=0.01)
    assert (data.prior_predictive["counts"].sum("category") == 10).all()


@pytest.mark.parametrize("groups", [GROUPS, {"Control": [2, 5, 3], "High": [9, 1, 0]}])
def test_the_plot_s_curve_is_stan_s_with_no_run(posterior, groups):
    effect = hcl.dose_effect(posterior, groups, **QUICK)
    ax = effect.plot()
    assert not effect._runs
    artists = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    x, y = artists["Its 95 % interval"].get_paths()[0].vertices.T
    ends = np.transpose([[y[x == n].min(), y[x == n].max()] for n in range(len(groups))])
    drawn = np.vstack([artists["Fitted, given an effect"].get_ydata(), ends]) / 100
    incidence = 1 - effect._sample("posterior").run.chains.draws["shares"][..., ::3]
    assert drawn == pytest.approx(np.quantile(incidence, [0.5, 0.025, 0.975], (0, 1)), abs=0.05)
    pyplot.close("all")


def test_the_tables_and_the_plots_of_the_workflow(effect, data):
    summary = effect.summary()
    risk = data.posterior["extra_risk"].sel(dose="$High$")
    assert summary.loc["extra_risk[$High$]", "mean"] == pytest.approx(float(risk.mean()))
    assert effect.power_scaling.index.equals(summary.index)
    assert effect.power_scaling.loc["extra_risk[$High$]", "likelihood"] > 0.05
    assert effect.diagnostics.to_dict()["chains"] == 2
    for figure in (effect.plot_predictive_check(), effect.plot_prior_predictive()):
        assert [ax.get_title("left") for ax in figure.axes[:3]] == GRADES
        assert figure.axes[0].get_xticklabels()[-1].get_text() == r"\$High\$"
    for figure in (effect.plot_trace(), effect.plot_rank()):
        assert any(r"\$High\$" in ax.get_title() for ax in figure.axes)
    pyplot.close("all")
    with pytest.raises(hcl.InputError, match="number of chains"):
        hcl.dose_effect(None, GROUPS, chains=0)


def test_a_saved_effect_opens_whole_with_no_run(effect, data, folder, monkeypatch):
    effect.save("effect.nc")
    monkeypatch.delattr("hclimits.bayes.runs.start_sampling")
    loaded = hcl.load("effect.nc")
    assert str(loaded) == str(effect)
    # The draws' layout in memory changes the last digit of a sum.
    pd.testing.assert_frame_equal(loaded.doses, effect.doses, rtol=1e-10)
    pd.testing.assert_frame_equal(
        loaded.prior_sensitivity(), effect.prior_sensitivity(), rtol=1e-10
    )
    assert loaded.diagnostics.to_dict() == effect.diagnostics.to_dict()
    again = loaded.to_arviz(25)
    assert all(again[name].equals(data[name]) for name in ("posterior", "prior", "predictions"))
    assert again.log_prior["background"].values == pytest.approx(
        data.log_prior["background"].values, rel=1e-10
    )
    assert "background" in az.summary(az.from_netcdf("effect.nc"), var_names="background").index
    loaded.save("effect.nc")
    with h5py.File("effect.nc", "r+") as file:
        file["history_prediction/theta"][0] += 1
    with pytest.raises(hcl.InputError, match="checksum"):
        hcl.load("effect.nc")


def test_an_effect_and_a_fit_replace_each_other_only_by_force(effect, posterior, folder):
    shutil.copy(FIXTURES / "fit_format_1.nc", "fit.nc")
    shutil.copy(OLD, "effect.nc")
    for result, path in ((effect, "fit.nc"), (posterior, "effect.nc")):
        with pytest.raises(hcl.InputError, match="force"):
            result.save(path)
    effect.save("fit.nc", force=True)
    assert isinstance(hcl.load("fit.nc"), hcl.DoseEffect)


def test_a_format_4_effect_opens_whole():
    """The fixture is a tumour of a review, with its survival and the results that it gave then."""
    then, loaded = json.loads(OLD.with_suffix(".json").read_text()), hcl.load(OLD)
    now = loaded.to_dict()
    assert (now["prior"], now["call"]) == (then.pop("prior"), then.pop("call"))
    assert {name: now[name] for name in then} == pytest.approx(then, rel=1e-4)
    assert "background" in loaded.summary().index


@pytest.mark.slow
def test_simulation_based_calibration():
    """Talts and others (2018), with ties broken at random, since many extra risks are 0."""
    from test_dose_response import PRIOR, simulate

    from hclimits.bayes.dose_response.priors import vague_background
    from hclimits.bayes.dose_response.sampling import build_program
    from hclimits.bayes.engines.choice import start_sampling
    from hclimits.core.dose_counts import DoseCounts
    from hclimits.core.mcmc import Sampling

    rng, ranks = np.random.default_rng(1), []
    prior = hcl.EffectPrior(**vars(PRIOR) | {"common_lesions": 0})
    settings = Sampling(chains=1, draws=392, warmup=150)
    for seed, (_, shares, risks, shifts, extra) in enumerate(zip(*simulate(rng, 500), strict=True)):
        counts = rng.multinomial(15, shares / shares.sum(axis=1, keepdims=True))
        # Without an affected animal the model has no grades. Choosing by the data keeps it fair.
        if not counts[:, 1:].any():
            continue
        control, *doses = map(tuple, counts.tolist())
        sources = [(1, vague_background(prior, 3))]
        program = build_program(DoseCounts(control, (tuple(doses),)), sources, prior)
        found = start_sampling("stanli", program, settings, seed + 1)[1].draws
        further = shares[0, 2] / shares[0, 1:].sum()
        truths = {
            "shares": shares.ravel(),
            "extra_risk": risks[1:],
            "severity_shift": shifts[1:],
            "severity": extra[2:],
            "waning": [extra[1] / extra[2]],
            "step_logit": stats.logistic.ppf([shares[0, 1:].sum(), further]),
        }
        draws = np.column_stack([found[name][0, ::8] for name in truths])
        gaps = draws - np.concatenate(list(truths.values()))
        ranks.append((gaps < -1e-12).sum(0) + rng.integers((abs(gaps) <= 1e-12).sum(0) + 1))
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 10, minlength=5)).pvalue > 0.001
