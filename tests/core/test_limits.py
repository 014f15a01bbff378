"""What every method's result offers, and how bad input is refused."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ends

import hclimits as hcl

QUICK = {"method": "normal-bonferroni"}


@pytest.fixture(scope="module")
def limits(posterior):
    return posterior.limits()


@pytest.mark.parametrize(("side", "free"), [("upper", 0), ("lower", 1)])
def test_one_sided_limits_on_some_categories(history, side, free):
    judged = ["Slight", "Moderate"]
    one_sided = hcl.compare(history, alternative=side, judge=judged, rng=1)
    two_sided = hcl.compare(history, judge=judged, rng=1)
    for one, two in zip(one_sided, two_sided, strict=True):
        assert (ends(one)[free] == 46 * free).all()
        assert ends(one)[:, [0, 3, 4]].tolist() == [[0] * 3, [46] * 3]
        gain = (ends(two) - ends(one))[1 - free, 1:3] * (1 - 2 * free)
        assert gain.sum() > 0, one.label
        assert not any("judge" in text for text in one.warnings)


def test_alpha_is_spent_on_the_judged_categories_alone(posterior):
    limits = posterior.limits(builder="marginal", judge="severe", alternative="upper", level=0.9)
    assert limits.upper["Severe"] == np.quantile(
        posterior.predict()["Severe"], 0.9, method="inverted_cdf"
    )


def test_a_count_on_a_limit_is_within_and_the_next_is_not(limits):
    top = int(limits.upper["Severe"])
    assert limits.check([10, 22, 14 - top, top, 0]).within
    verdict = limits.check([0, 22, 23 - top, top + 1, 0])
    assert not verdict
    assert verdict.outside == {"Minimal": "below", "Severe": "above"}
    assert "Severe is above" in verdict.summary
    assert verdict.to_frame()["within"].tolist() == [False, True, True, False, True]


def test_counts_by_name_in_any_order(limits):
    named = {"massive": 0, "Severe": 1, "Moderate": 13, "Slight": 22, "Minimal": 10}
    for given in (named, pd.Series(named)):
        assert limits.check(given).observed.tolist() == [10, 22, 13, 1, 0]


def test_borderline_marks_the_verdicts_that_other_seeds_flip(history):
    results = [hcl.bootstrap(history, replicates=2000, rng=seed).limits() for seed in range(12)]
    edge = round(np.median([limits.upper["Severe"] for limits in results]))
    close = [limits.check([10, 20, 16 - edge, edge, 0]) for limits in results]
    assert len({verdict.within for verdict in close}) == 2
    assert np.mean([verdict.borderline for verdict in close]) > 0.7
    assert not any(limits.check([11, 20, 13, 2, 0]).borderline for limits in results)


def test_warnings_for_few_groups_few_draws_and_one_side_of_everything(history):
    with pytest.warns(hcl.HclimitsWarning) as caught:
        limits = hcl.control_limits(
            history.values[:3], method="bootstrap-rank", replicates=500, alternative="upper"
        )
    assert [str(each.message) for each in caught] == list(limits.warnings)
    assert {each.filename for each in caught} == {__file__}
    for part in ("only 3 groups", "at least 1,000", "--judge"):
        assert part in " ".join(limits.warnings)


def test_every_kind_of_table_gives_the_same_limits(history):
    frame = history.to_frame()
    array = xr.DataArray(frame, dims=("group", "category"))
    before, expected = frame.copy(), ends(hcl.control_limits(history, **QUICK))
    for table in (frame, frame.to_numpy(), frame.to_numpy().tolist(), array, array.T):
        assert np.array_equal(ends(hcl.control_limits(table, **QUICK)), expected)
    assert frame.equals(before)


def test_a_frame_with_an_age_column_is_not_taken_for_counts(history):
    with pytest.raises(hcl.InputError, match="'Age' may not be a count"):
        hcl.control_limits(history.to_frame().assign(Age=range(20, 40, 2)), **QUICK)


def test_results_cannot_be_changed_but_can_be_copied(limits):
    before = ends(limits)
    changed = limits.upper
    changed.iloc[0] = 0
    assert np.array_equal(ends(limits), before)
    with pytest.raises(dataclasses.FrozenInstanceError):
        limits.method = "other"
    with pytest.raises(ValueError, match="read-only"):
        limits.history.values[0, 0] = 1
    for twin in (copy.deepcopy(limits), pickle.loads(pickle.dumps(limits))):
        assert str(twin.check()) == str(limits.check())


def test_names_stay_text_in_jupyter():
    limits = hcl.control_limits(hcl.Counts([[1, 2], [3, 1]], ["<b>", "x"]), 4, **QUICK)
    assert "<b>" not in limits._repr_html_()
    assert "&lt;b&gt;" in limits._repr_html_()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[1, 2], [-1, 4]], "'1' in group 2 is negative"),
        ([[1, 2.5], [1, 4]], "'2' in group 1 is not a whole number"),
        ([[1, 2], [1, None]], "'2' in group 2 is missing"),
        ([[1, 2]], "1 group"),
        ([[1], [2]], "1 category"),
        ([[1, 2], [0, 0]], "group 2 are 0"),
        ([[1, 2], [1]], "same length"),
        ([[1, 2], [2, 2]], "--future-size"),
        ("controls.csv", "read_counts"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(hcl.InputError, match=message):
        hcl.control_limits(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "between 0 and 1"),
        ({"level": float("nan")}, "between 0 and 1"),
        ({"method": "bayes-rnak"}, "Did you mean 'bayes-rank'"),
        ({"prior": "flat"}, "Unknown prior"),
        ({"prior": "beta-icc:a=-1"}, "positive"),
        ({"prior": hcl.HalfCauchy(5, [1, 1])}, "2 values"),
        ({"engine": "jags"}, "Unknown engine"),
        ({"judge": ["Sever"]}, "Did you mean 'Severe'"),
        ({"alternative": "greater"}, "Unknown alternative"),
        ({"future_size": 0}, "at least 1"),
        ({"future_size": 4.5}, "whole number"),
        ({"rng": -1}, "seed"),
        ({"replicates": 100}, "no effect on bayes-rank"),
        ({"method": "bootstrap-rank", "prior": "beta-icc"}, "no effect"),
    ],
)
def test_bad_options(history, options, message):
    with pytest.raises(hcl.InputError, match=message):
        hcl.control_limits(history, **options)


@pytest.mark.parametrize(
    ("current", "message"),
    [
        ([20, 26], "has 2 counts"),
        ([10, 22, 13, 2, 0], "add up to 47"),
        ({"Minimal": 46}, "no count for Slight"),
        ({"Other": 46}, "Unknown category"),
    ],
)
def test_bad_current_groups(limits, current, message):
    with pytest.raises(hcl.InputError, match=message):
        limits.check(current)


def test_a_priors_label_reads_back_as_the_prior(history):
    for prior in (
        hcl.HalfCauchy(2.5),
        hcl.BetaICC(2, 20, [1, 2, 3, 4, 5]),
        hcl.BetaICC(0.1, 0.5, 0.7),
    ):
        assert hcl.fit(history, prior=prior.label, draws=400, rng=1).prior == prior
