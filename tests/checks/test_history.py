import numpy as np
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
