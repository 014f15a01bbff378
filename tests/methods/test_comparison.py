import numpy as np
import pytest
from support import ends

import hclimits as hcl


@pytest.fixture(scope="module")
def comparison(history):
    return hcl.compare(history, rng=1)


def test_the_fourteen_equal_the_single_methods(comparison, history):
    assert len(comparison) == 14
    assert {limits.prior for limits in comparison} == {None, "half-cauchy", "beta-icc"}
    for limits in comparison:
        alone = hcl.control_limits(history, method=limits.method, prior=limits.prior, rng=1)
        assert np.array_equal(ends(limits), ends(alone))


def test_one_bootstrap_and_two_fits_serve_them_all(comparison):
    drawn = {id(limits._region.predictive.draws) for limits in comparison if limits.draws}
    assert len(drawn) == 3


def test_the_table_marks_the_narrow_methods_and_a_disagreement(comparison):
    text = str(comparison)
    marked = [line.split()[0] for line in text.splitlines() if " * " in line]
    assert marked == ["normal-pointwise", "normal-bonferroni", "normal-mvn"]
    assert comparison.agree is False
    assert "The methods disagree" in text
    assert "All 14 methods agree" in comparison.check([11, 20, 13, 2, 0]).summary
    assert len(comparison.to_frame()) == 14 * 5
    assert comparison["bayes-rank (beta-icc)"].prior == "beta-icc"
