"""What must hold of a review's p-values and stretches, on small tables made here."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.special import expit, logit, softmax
from studies import GRADES, NAMED, reviewed

import hclimits as hcl
from hclimits.bayes import quick_limits as posteriors
from hclimits.bayes import reweighting
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.quick_limits import Predictor
from hclimits.core.spec import Request
from hclimits.laboratory.analysis.history_model import HistoryModel
from hclimits.laboratory.analysis.judging import judge_study
from hclimits.laboratory.endpoints.reading import read_study
from hclimits.stats.importance import pareto_k


def table_of(past, now, finding="F"):
    rows = [[f"S{n}", "Vehicle", "Skin", finding, *each] for n, each in enumerate(past)]
    names = ["Vehicle", *(f"G{n}" for n in range(1, len(now)))]
    rows += [["Now", name, "Skin", finding, *each] for name, each in zip(names, now, strict=True)]
    return pd.DataFrame(rows, columns=["Study", "Group", "Organ", "Finding", *GRADES])


def rare(affected, studies):
    return [[9, 1, 0]] * affected + [[10, 0, 0]] * (studies - affected)


def results(past, now, **options):
    return reviewed(table_of(past, now), **options).to_dict()["results"]


def p_of(past, count=3, **options):
    return results(past, [[10 - count, count, 0]], **options)[0]["p_value"]


@pytest.mark.parametrize("count", [2, 3, 6])
def test_a_cleaner_history_never_weakens_the_evidence(count):
    longer = [p_of(rare(1, studies), count) for studies in (10, 20, 27, 30, 40, 100)]
    fewer = [p_of(rare(affected, 30), count) for affected in (6, 3, 2, 1, 0)]
    for p_values in map(np.array, (longer, fewer)):
        assert (p_values[1:] < 1.2 * np.minimum.accumulate(p_values)[:-1]).all()
        assert p_values[-1] < p_values[0] / 3


@pytest.mark.parametrize("past", [rare(1, 27), [*rare(4, 12), [5, 3, 2]]])
def test_neither_the_seed_nor_the_level_moves_a_p_value(past):
    changes = [{}, {"rng": 2}, {"level": 0.8}, {"level": 0.99}]
    assert len({p_of(past, **each) for each in changes}) == 1


@pytest.mark.parametrize("studies", [15, 27, 30, 60, 200])
def test_one_animal_in_a_long_history_blames_no_study(studies):
    for past in (rare(1, studies), [[9, 0, 1], *rare(0, studies)]):
        (result,) = results(past, [[7, 3, 0]])
        assert result["stretch"] is None


def test_a_lone_plain_effect_stands_out_among_20_000_comparisons():
    rng, groups = np.random.default_rng(1), 200
    parts = [table_of(rare(0, 40), [[10, 0, 0], [0, 10, 0]], "Effect")]
    for number in range(100):
        now = rng.multinomial(10, [0.95, 0.05, 0], groups)
        parts.append(table_of(rare(10, 20), now, f"F{number}"))
    study = read_study(pd.concat(parts), current_where="Study=Now", **NAMED)
    request = Request(alternative="upper", scale="cumulative")
    found = judge_study(study, HistoryModel(), request, DrawSettings(1), workers=1).results
    assert len(found) > 20_000
    assert [each.endpoint.finding for each in found if each.adjusted_p_value <= 0.05] == ["Effect"]
    # Thousands of other tests could have gone as low, so the adjustment is no mere clip.
    others = [each for each in found[2:] if each.p_value < 0.02]
    assert min(each.adjusted_p_value / each.p_value for each in others) > 10


ODD = [[9, 1, 0]] * 9 + [[1, 8, 1]] + [[8, 2, 0]] * 7


def test_a_stretch_names_its_study_and_enters_every_p_value(monkeypatch):
    now = [[10 - count, count, 0] for count in range(11)]
    found = results(ODD, now)
    assert {each["stretch"]["group"] for each in found} == {"S9"}
    assert [each["within"] for each in found] == [each["p_value"] > 0.05 for each in found]
    assert found[9]["within"]
    monkeypatch.setattr(Predictor, "stretch", None)
    assert results(ODD, now)[9]["p_value"] < found[9]["p_value"] / 5


@pytest.mark.parametrize("past", [ODD, rare(3, 30)])
def test_a_review_has_the_limits_of_a_single_analysis(past):
    options = {"alternative": "upper", "scale": "cumulative", "rng": 1}
    alone = hcl.control_limits(hcl.Counts(past, GRADES), model="graded", **options)
    (result,) = results(past, [[10, 0, 0]])
    assert [each["upper"] for each in result["limits"]] == pytest.approx(list(alone.upper), abs=1)
    assert result.keys() >= alone.check([10, 0, 0]).to_dict().keys()
    factors = [(each or {"factor": 1})["factor"] for each in (result["stretch"], alone.stretch)]
    assert factors[0] == pytest.approx(factors[1], rel=0.1)


def test_a_verdict_is_borderline_only_near_its_level():
    p = p_of(rare(6, 20))
    for alpha, borderline in ((1.05 * p, True), (0.95 * p, True), (2 * p, False), (p / 2, False)):
        (result,) = results(rare(6, 20), [[7, 3, 0]], level=1 - alpha)
        assert (result["borderline"], result["within"]) == (borderline, p > alpha)


def limits_by_both(history, **sampling):
    spec = Request(alternative="upper", scale="cumulative").resolve(history)
    fit = hcl.fit(history, model="graded", rng=1, **sampling)._fit
    both = reweighting.reweight(history.values).draws, fit.model.weigh_equally(fit.draws)
    return (Predictor(history, spec, each).predict(10) for each in both)


@pytest.mark.slow
def test_reweighting_finds_the_far_tails_of_a_rare_finding_with_six_grades():
    past = [[7, 3, 0, 0, 0, 0], [9, 0, 1, 0, 0, 0], *[[10, 0, 0, 0, 0, 0]] * 7]
    ours, stans = limits_by_both(hcl.Counts(past, [*"abcdef"]), draws=15_000, adapt_delta=0.99)
    assert np.abs(np.log(ours.at_least / stans.at_least))[stans.p_above > 0.001].max() < np.log(
        1.25
    )


def test_draws_with_much_shift_have_the_density_of_a_plain_integral():
    rows = np.array([[5, 5, 0], [6, 4, 0], [7, 1, 2], [10, 0, 0], [16, 0, 0]])
    target = reweighting._Target(rows, hcl.Graded())
    scores = np.array([[0.8, 0.2, shift, -1] for shift in (0, 2, 3, 3.4)]).T
    z, expected = np.linspace(-7, 7, 4001), []
    for pi, shift_sd, theta in zip(*map(np.transpose, target.parameters(scores)), strict=True):
        below = expit(logit(pi.cumsum()[:-1]) + shift_sd * z[:, None])
        shapes = np.diff(below, prepend=0, append=1).clip(1e-30) / theta
        chances = [stats.dirichlet_multinomial.pmf(row, shapes, row.sum()) for row in rows]
        expected.append(np.log(chances @ stats.norm.pdf(z)).sum())
    found = target.log_likelihood(*target.parameters(scores))
    assert np.ptp(found - expected) < 0.05


@pytest.mark.parametrize("past", [rare(2, 11), [[3, 5, 2], [6, 4, 0], [2, 4, 4], [5, 5, 0]] * 2])
def test_reweighting_agrees_with_stan(past):
    ours, stans = limits_by_both(hcl.Counts(past, GRADES), draws=3000)
    assert np.abs(ours.find_limits(0.05)[1] - stans.find_limits(0.05)[1]).max() <= 1
    assert np.abs(np.log(ours.p_above / stans.p_above))[stans.p_above > 0.001].max() < np.log(1.5)


@pytest.mark.parametrize("freedom", [2, 5, 30])
def test_pareto_k_is_arvizs(freedom):
    logs = np.log(np.abs(np.random.default_rng(1).standard_t(freedom, 2000)))
    assert pareto_k(softmax(logs)) == pytest.approx(array_stats.psislw(-logs)[1], abs=0.01)


def test_stan_fits_what_fails_the_checks_and_everything_if_it_is_named(monkeypatch):
    def engine_of(**options):
        review = reviewed(table_of(rare(2, 8), [[10, 0, 0]]), **options)
        (result,) = review.to_dict()["results"]
        assert ("by Stan (stanli) for 1 endpoint" in review.html) == (result["engine"] == "stanli")
        return result["engine"]

    assert (engine_of(), engine_of(engine="stanli")) == ("reweighting", "stanli")
    monkeypatch.setattr(reweighting, "pareto_k", lambda weights: 0.9)
    assert engine_of() == "stanli"


def test_a_brief_fit_with_problems_is_run_again_in_full(monkeypatch):
    fit_model, asked = posteriors.fit_model, []

    def spoiled(model, engine, sampling, seed):
        asked.append(sampling.brief)
        fit = fit_model(model, engine, sampling, seed)
        stats = fit.chains.stats | {"diverging": np.full(fit.chains.shape, sampling.brief)}
        return replace(fit, chains=fit.chains._replace(stats=stats))

    monkeypatch.setattr(posteriors, "fit_model", spoiled)
    (result,) = results(rare(2, 8), [[10, 0, 0]], engine="stanli")
    assert (asked, result["diagnostics"]["divergences"]) == ([True, False], 0)


def test_a_brief_fit_counts_the_chains_that_were_added_to_it(monkeypatch):
    monkeypatch.setattr("hclimits.bayes.runs.MIN_ESS", 1500)
    fit = posteriors.fit_history(hcl.Counts(rare(2, 8), GRADES), DrawSettings(1, "stanli"))
    stated = fit.diagnostics.to_dict()
    assert stated["chains"] * stated["draws"] == len(fit.draws.weights) > stated["draws"]
