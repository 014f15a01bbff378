from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import simulated

import hclimits as hcl

PI = [0.5, 0.25, 0.15, 0.1]
STABLE = simulated(1, PI, 60, [100] * 20)


def alarms(counts, **options):
    found = hcl.check_history(hcl.Counts(counts, list("ABCD"), **options), rng=1)
    return found, {(alarm.check, alarm.subject) for alarm in found.alarms}


def test_drift_follows_the_order_and_not_the_rows():
    years = np.random.default_rng(1).permutation(20)
    counts = STABLE + np.outer(years, [-1, 0, 0, 1]) * 3 // 2
    found, raised = alarms(counts, order=years)
    assert ("drift", "D") in raised
    assert "D rises over time" in str(found)
    assert "drift" in alarms(counts)[0].skipped


def test_an_outlying_group_is_named_refitted_and_kept():
    counts = np.vstack([STABLE[:9], [5, 5, 85, 5]])
    found, raised = alarms(counts)
    assert ("outlier", "10") in raised
    row = found.details("outlier").loc["10"]
    assert row["pareto_k"] > 0.7
    assert row["refitted"]
    assert len(found.posterior.history.groups) == 10
    assert all(finding.advice for finding in found.findings)


def test_leave_one_out_tails_match_a_fit_without_the_group():
    table = alarms(STABLE)[0].details("outlier")
    group, row = next(table[~table["refitted"]].iterrows())
    future = hcl.fit(np.delete(STABLE, int(group) - 1, axis=0), rng=2).predict(100)
    counts = future.iloc[:, "ABCD".index(row["category"])]
    exact = min((counts >= row["observed"]).mean(), (counts <= row["observed"]).mean())
    assert row["tail_probability"] == pytest.approx(exact, rel=0.25)


def test_a_category_that_varies_more_than_the_rest():
    rng = np.random.default_rng(1)
    last = rng.binomial(100, rng.beta(1, 5, 30))
    counts = np.column_stack([rng.multinomial(100 - last, [0.4, 0.3, 0.3]), last])
    assert ("dispersion", "D") in alarms(counts)[1]


def test_few_groups_and_sparse_categories_are_remarks_not_alarms():
    found, raised = alarms([[10, 8, 2, 0], [9, 10, 1, 0], [11, 9, 0, 0]])
    assert found.stable
    assert not raised
    assert found.to_frame()["check"].tolist() == ["few-groups", "sparse", "sparse"]


@pytest.mark.slow
def test_at_most_one_stable_history_in_ten_raises_an_alarm():
    raised = [
        bool(alarms(simulated(seed, PI, 20, [50] * 10), order=range(10))[1]) for seed in range(100)
    ]
    assert stats.binomtest(sum(raised), 100, 0.1, alternative="greater").pvalue > 0.01


def test_the_drift_tables_shares_and_correlation():
    rising = np.array([2, 5, 9, 14, 20, 22, 30, 34])
    history = hcl.Counts(np.column_stack([100 - rising, rising])[::-1], "AB", order=range(8, 0, -1))
    found = hcl.check_history(history, rng=1)
    row = found.details("drift").loc["B"]
    assert [row["earlier"], row["later"]] == pytest.approx([30 / 400, 106 / 400])
    assert row["correlation"] == pytest.approx(stats.pearsonr(range(8), rising).statistic)
    # Only this order and its reverse, 2 of 40,320, give so strong a trend.
    assert 1 / 4000 <= row["p_value"] < 0.002
    assert "B rises over time, from 7.5% in the earlier groups to 26.5% in the later" in str(
        found.alarms[1]
    )


def test_the_drifts_p_value_is_that_of_all_orders():
    counts = np.array([3, 9, 4, 12, 8, 15])
    history = hcl.Counts(np.column_stack([50 - counts, counts]), order=range(6))
    time = np.arange(6)
    shapes = [time, (time - 2.5) ** 2, time >= 2, time >= 3, time >= 4]
    trends = np.array([abs(np.corrcoef(o, shapes)[0, 1:]) for o in permutations(counts)])
    # The line has 85 % of the level, and the strongest of the other shapes the rest.
    line, other = trends[:, 0], trends[:, 1:].max(axis=1)
    exact = min((line >= line[0] - 1e-9).mean() / 0.85, (other >= other[0] - 1e-9).mean() / 0.15)
    found = hcl.check_history(history, rng=1).details("drift")["p_value"]
    assert found.tolist() == pytest.approx([exact] * 2, abs=4 * np.sqrt(exact / 4000))


@pytest.mark.parametrize(
    ("counts", "tests"),
    [
        (np.vstack([STABLE[:9], [15, 20, 55, 10]]), 10 * 4 * 2),
        ([*[[79, 21], [83, 17], [78, 22]] * 3, [35, 65]], 10 * 2),
    ],
)
def test_the_outliers_expected_count_and_number_of_tests(counts, tests):
    found = hcl.check_history(counts, rng=1)
    row = found.details("outlier").loc["10"]
    column = np.array(counts)[:, int(row["category"]) - 1]
    assert row["observed"] == column[-1]
    assert row["expected"] == pytest.approx(column[:-1].mean(), rel=0.05)
    assert row["p_value"] == pytest.approx(tests * row["tail_probability"])
    sentence = f"has {column[-1]} in {row['category']}, where the other groups predict about "
    assert f"{sentence}{row['expected']:.1f} (p" in " ".join(map(str, found.alarms))


def test_the_dispersion_table_is_pearsons_by_category():
    table = alarms(STABLE)[0].details("dispersion")
    pearson = [stats.chi2_contingency([column, 100 - column]).statistic / 19 for column in STABLE.T]
    assert table["dispersion"].tolist() == pytest.approx(pearson)
    assert table["ratio"].tolist() == pytest.approx(pearson / np.mean(pearson))
    # A share of four roughly chi-squared terms with 19 degrees of freedom each.
    low, high = 4 * stats.beta.ppf([0.025, 0.975], 9.5, 28.5)
    assert table["model_low"].mean() == pytest.approx(low, abs=0.1)
    assert table["model_high"].mean() == pytest.approx(high, abs=0.1)


def test_remarks_count_the_groups_and_the_animals():
    text = str(alarms([[10, 5, 2, 0], [9, 0, 2, 0], [11, 0, 0, 0], [9, 0, 0, 0]])[0])
    assert "With 4 groups" in text
    assert "C was seen only 4 times" in text
    assert "D was never seen" in text
    assert "B was" not in text


@pytest.mark.parametrize("order", [[2020] * 6, [2020, 2021, 2022, 2023]])
def test_drift_needs_five_groups_from_more_than_one_time(order):
    assert "drift" in alarms(STABLE[: len(order)], order=order)[0].skipped


@pytest.mark.parametrize(("categories", "skipped"), [(2, True), (3, False)])
def test_dispersions_are_compared_from_three_categories(categories, skipped):
    assert ("dispersion" in hcl.check_history(STABLE[:, :categories], rng=1).skipped) == skipped


def test_an_outlier_is_found_among_more_groups_than_are_examined():
    counts = np.vstack([simulated(2, PI, 60, [100] * 60), [5, 5, 85, 5]])
    assert ("outlier", "61") in alarms(counts)[1]


YEARS = np.arange(2000, 2020)


def drift_alarms(shares, **reading):
    affected = np.random.default_rng(1).binomial(100, shares)
    table = pd.DataFrame({"Year": YEARS, "None": 100 - affected, "Slight": affected})
    found = hcl.check_history(hcl.read_counts(table, **reading), rng=1)
    return affected, [alarm for alarm in found.alarms if alarm.check == "drift"]


def test_a_step_is_seen_beside_a_fitted_line_and_dated():
    affected, (_, alarm) = drift_alarms(np.where(YEARS < 2010, 0.1, 0.5), covariates="Year")
    before, since = affected[:10].mean(), affected[10:].mean()
    assert f"line: {before:.1f}% before 2010, {since:.1f}% from then on" in alarm.message
    assert "--covariate" not in alarm.advice


@pytest.mark.parametrize("reading", [{"covariates": "Year"}, {"order": "Year"}])
def test_a_rise_and_fall_is_seen_with_or_without_a_fitted_line(reading):
    affected, (_, alarm) = drift_alarms(0.5 - 0.04 * abs(YEARS - 2009.5), **reading)
    assert f"{affected[7:14].mean():.1f}% in the middle ones" in alarm.message


@pytest.mark.parametrize("slope", [0, 0.2])
def test_a_line_that_the_model_follows_is_no_drift(slope):
    assert not drift_alarms(stats.logistic.cdf(slope * (YEARS - 2015)), covariates="Year")[1]
