import numpy as np
import pytest
from scipy import stats

from hclimits.stats.means import run_dunnett_test


@pytest.mark.parametrize("sizes", [(10, 10, 10, 10), (3, 2, 2), (20, 4, 9, 15), (2, 60, 60)])
def test_dunnett_s_p_values_are_the_greatest_of_correlated_welch_scores(sizes):
    rng = np.random.default_rng(len(sizes))
    control, *groups = (rng.normal(10 + n / 2, 1 + n / 2, size) for n, size in enumerate(sizes))
    welch = [stats.ttest_ind(group, control, equal_var=False).pvalue for group in groups]
    errors = np.array([stats.sem(sample) for sample in (control, *groups)])
    draws = rng.normal(0, errors, (400_000, len(sizes)))
    greatest = (abs(draws[:, 1:] - draws[:, :1]) / np.hypot(errors[1:], errors[0])).max(axis=1)
    expected = [(greatest > stats.norm.isf(p_value / 2)).mean() for p_value in welch]
    # Four standard errors of the simulation.
    assert run_dunnett_test(control, groups) == pytest.approx(expected, abs=2 / 400_000**0.5)


def test_in_large_groups_that_spread_alike_dunnett_s_p_values_are_scipy_s():
    noise = stats.zscore(np.random.default_rng(0).normal(size=2000))
    control, *groups = (noise + shift for shift in (0, 0.03, 0.06, 0.08))
    expected = stats.dunnett(*groups, control=control, random_state=1).pvalue
    # SciPy integrates at random, to about this error.
    assert run_dunnett_test(control, groups) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("survivors", "spread"), [(4, 3), (10, 1)])
def test_dunnett_s_test_holds_its_level(survivors, spread):
    rng, runs = np.random.default_rng(0), 3000
    false = 0
    for _ in range(runs):
        control, *groups = *rng.normal(size=(3, 10)), rng.normal(0, spread, survivors)
        false += run_dunnett_test(control, groups).min() <= 0.05
    assert false / runs == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / runs))


@pytest.mark.parametrize("shift", [0, 1, 3])
def test_one_group_gives_welch_s_test(shift):
    control, group = np.random.default_rng(shift).normal([[10], [10 + shift]], 1, (2, 8))
    expected = stats.ttest_ind(control, group, equal_var=False).pvalue
    assert run_dunnett_test(control, [group])[0] == pytest.approx(expected, rel=1e-4)


def test_without_variance_there_is_no_test():
    assert np.isnan(run_dunnett_test(np.full(3, 0.1), [np.full(3, 0.2)])).all()
    assert np.isnan(run_dunnett_test(np.ones(1), [np.full(1, 2.0)])).all()
