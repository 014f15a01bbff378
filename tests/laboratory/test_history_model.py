"""A review's model of its histories, held against the same history fitted on its own."""

import numpy as np
import pandas as pd
import pytest

import hclimits as hcl
from hclimits.cli.main import run

SIZE = 20
DRIFT = [0, 1, 0, 2, 2, 4, 5, 6, 8, 10]
LABORATORIES = {"A": [1, 0, 1], "B": [9, 11, 10], "C": [4, 5, 5], "D": [1, 2, 1]}


def table(affected, now, size=SIZE, **facts):
    counts = np.array([*affected, now])
    names = [f"S{n}" for n in range(len(affected))]
    frame = pd.DataFrame({"Study": [*names, "Now"], **facts})
    return frame.assign(
        Organ="Liver", Finding="Necrosis", **{"None": size - counts, "Mild": counts}
    )


def reviewed(frame, **options):
    return hcl.review(
        frame, current_where="Study=Now", by=["Organ", "Finding"], rng=1, workers=1, **options
    )


def limit_of(review):
    return review.to_frame()["max Mild"].item()


def upper_quantile(posterior, size=SIZE):
    return np.quantile(posterior.predict(size)["Mild"], 0.95, method="inverted_cdf")


@pytest.fixture(scope="module")
def drifting():
    return table(DRIFT, 13, Year=range(2014, 2025))


def test_an_endpoint_opens_as_the_posterior_that_gave_its_limits(drifting):
    review = reviewed(drifting, history_prior="graded:shift=4")
    posterior = review.posterior(Organ="liver", Finding="necrosis")
    assert posterior.history.groups == tuple(drifting["Study"][:-1])
    assert posterior.history.values[:, 1].tolist() == DRIFT
    assert (posterior.prior, posterior.engine != "reweighting") == (hcl.Graded(shift=4), True)
    assert abs(upper_quantile(posterior) - limit_of(review)) <= 1
    assert "The history's prior was 'graded:shift=4'." in review.html.replace("&#39;", "'")
    with pytest.raises(hcl.InputError, match="0 endpoints have Kidney"):
        review.posterior(Organ="Kidney")


def test_the_history_s_prior_moves_the_limits_of_a_review_and_an_annex():
    frame = table([2, 3, 2], 3)
    priors = "graded:shift=0.01,noise=0.01", "graded:shift=8"
    narrow, wide = (limit_of(reviewed(frame, history_prior=prior)) for prior in priors)
    assert narrow < wide
    annexes = (hcl.review_history(frame[:-1], history_prior=prior, rng=1) for prior in priors)
    assert [annex.to_frame()["max_count"].item() for annex in annexes] == [narrow, wide]


def test_drift_is_allowed_for_as_in_a_fit_with_that_covariate(drifting):
    review = reviewed(drifting, covariates="Year")
    counts = hcl.read_counts(drifting[["Study", "Year", "None", "Mild"]][:-1], covariates="Year")
    alone = hcl.fit(counts, rng=1).with_future(covariates={"Year": 2024})
    assert abs(limit_of(review) - upper_quantile(alone)) <= 1
    assert (reviewed(drifting).outside, review.outside) == (1, 0)
    assert review.to_dict()["results"][0]["model"] == "multilevel"
    assert abs(upper_quantile(review.posterior()) - upper_quantile(alone)) <= 1


def test_a_study_is_judged_against_its_own_laboratory():
    names = [name for name, counts in LABORATORIES.items() for _ in counts]
    frame = table(np.ravel(list(LABORATORIES.values())), 9, Laboratory=[*names, "A"])
    assert (reviewed(frame).outside, reviewed(frame, laboratory="Laboratory").outside) == (0, 1)


def test_a_fact_that_some_study_lacks_is_named(drifting):
    with pytest.raises(hcl.InputError, match="Laboratory is not stated for S0"):
        reviewed(drifting, laboratory="Laboratory")
    with pytest.raises(hcl.InputError, match="'Colour' is none"):
        reviewed(drifting, covariates="Colour")
    with pytest.raises(hcl.InputError, match="cannot allow for"):
        reviewed(drifting, covariates="Year", history_prior="half-cauchy")


def test_each_result_says_where_the_other_would_choose_another_model():
    frame = table([35, 33, 37, 36, 34, 32, 38, 35, 36, 34], 36, size=60)
    review = reviewed(frame)
    assert "control_limits would choose" in review.to_dict()["results"][0]["model_reason"]
    assert "other-model" in [warning.kind for warning in review.warnings]
    alone = hcl.fit(frame[["None", "Mild"]][:-1], rng=1)
    assert "a review would use the graded model" in alone.model_reason
    same = reviewed(frame, history_prior="half-cauchy")
    assert same.to_dict()["results"][0]["model"] == alone.model
    assert abs(limit_of(same) - upper_quantile(alone, 60)) <= 1
    assert "other-model" not in [warning.kind for warning in same.warnings]


def test_the_recorded_command_repeats_the_model(drifting, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    drifting.to_csv("table.csv", index=False)
    review = reviewed("table.csv", covariates="Year", history_prior="multilevel:effect=4")
    run([*review.command.split()[1:], "--format", "csv"])
    assert f",{limit_of(review)}," in capsys.readouterr().out
    assert "--covariates Start" in review.command


def test_a_history_without_a_case_has_no_drift_to_allow_for():
    frame = table([0] * 6, 1, Year=range(2018, 2025))
    assert reviewed(frame, covariates="Year").to_frame().equals(reviewed(frame).to_frame())
