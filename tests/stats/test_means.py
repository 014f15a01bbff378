import numpy as np
import pytest
from scipy import stats

from hclimits.stats.means import run_dunnett_test


@pytest.mark.parametrize("sizes", [(10, 10, 10, 10), (3, 2, 2), (20, 4, 9, 15, 1), (2, 60, 60)])
def test_dunnett_s_p_values_are_scipy_s(sizes):
    rng = np.random.default_rng(len(sizes))
    control, *groups = (rng.normal(10 + n / 2, 1, size) for n, size in enumerate(sizes))
    expected = stats.dunnett(*groups, control=control, random_state=1).pvalue
    # SciPy integrates at random, to about this error.
    assert run_dunnett_test(control, groups) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("shift", [0, 1, 3])
def test_one_group_gives_student_s_test(shift):
    control, group = np.random.default_rng(shift).normal([[10], [10 + shift]], 1, (2, 8))
    expected = stats.ttest_ind(control, group).pvalue
    assert run_dunnett_test(control, [group])[0] == pytest.approx(expected, rel=1e-4)


def test_without_variance_there_is_no_test():
    assert np.isnan(run_dunnett_test(np.full(3, 0.1), [np.full(3, 0.2)])).all()
    assert np.isnan(run_dunnett_test(np.ones(1), [np.full(1, 2.0)])).all()
