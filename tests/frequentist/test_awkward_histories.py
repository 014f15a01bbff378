import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ends

import hclimits as hcl
from hclimits.frequentist.replicates import generating_dispersion

EIGHT = [name for name in hcl.METHODS if not name.startswith("bayes")]
USUAL = [[5, 10, 5], [9, 8, 3], [2, 11, 7], [6, 13, 1], [1, 10, 9]]
CASES = {
    "identical groups": ([[5, 10, 5]] * 6, 20, "estimated as 0"),
    "too alike": ([[5, 10, 5]] * 5 + [[6, 9, 5]], 20, "below the multinomial"),
    "never seen": ([[*row, 0] for row in USUAL], 20, "one count was added to 4"),
    "all in one category": ([[20, 0, 0]] * 6, 20, "never seen"),
    "sizes 1 and 2": ([[1, 0], [0, 1], [1, 1], [2, 0], [0, 1]], 2, ""),
    "two groups": (USUAL[:2], 20, "only 2 groups"),
    "dispersion above the size": ([[3, 0], [0, 3], [3, 0], [0, 3], [0, 3]], 3, ""),
    "one future animal": (USUAL, 1, "far from the historical sizes"),
    "a hundred times larger": (USUAL, 2000, "far from the historical sizes"),
}


def assert_sound(comparison, size):
    for limits in comparison:
        assert ((ends(limits) >= 0) & (ends(limits) <= size)).all()
        assert (limits.lower <= limits.upper).all()
        assert not limits.estimates.to_frame().isna().to_numpy().any()


@pytest.mark.parametrize("case", CASES)
def test_limits_are_finite_and_come_with_their_warning(case):
    counts, size, warning = CASES[case]
    comparison = hcl.compare(counts, size, methods=EIGHT, rng=1)
    assert_sound(comparison, size)
    for limits in comparison:
        assert warning in " ".join(limits.warnings)
        assert (limits.upper > limits.lower).all()


def test_only_the_generator_bounds_the_dispersion():
    assert [generating_dispersion(phi, 40) for phi in (0.3, 1, 7, 40, 90)] == [
        1.01,
        1.01,
        7,
        39,
        39,
    ]
    assert hcl.bootstrap(CASES["dispersion above the size"][0]).limits().estimates.phi > 3
    assert hcl.bootstrap(CASES["too alike"][0]).limits().estimates.phi < 1


tables = st.integers(2, 5).flatmap(
    lambda width: st.lists(
        st.lists(st.sampled_from([0, 0, 1, 2, 5, 30]), min_size=width, max_size=width).filter(any),
        min_size=2,
        max_size=7,
    )
)


@given(
    counts=tables, size=st.integers(1, 300), side=st.sampled_from(["two-sided", "upper", "lower"])
)
def test_any_small_table(counts, size, side):
    options = {"methods": EIGHT, "alternative": side, "replicates": 300, "rng": 1}
    comparison = hcl.compare(counts, size, **options)
    assert_sound(comparison, size)
    reversed_rows = hcl.control_limits(counts[::-1], size, method="normal-mvn", alternative=side)
    assert ends(reversed_rows) == pytest.approx(ends(comparison["normal-mvn"]), abs=1e-6)
    wider = hcl.compare(counts, size, level=0.99, **options)
    for narrow, wide in zip(comparison, wider, strict=True):
        assert (np.diff([wide.lower, narrow.lower, narrow.upper, wide.upper], axis=0) >= 0).all()


@pytest.mark.parametrize(("size", "far"), [(9, True), (10, False), (40, False), (41, True)])
def test_only_a_size_beyond_half_or_twice_the_history_s_is_warned_of(size, far):
    warnings = " ".join(hcl.control_limits(USUAL, size, method="bootstrap-rank", rng=1).warnings)
    assert ("far from" in warnings) == far
    assert "below the multinomial" not in warnings


def test_an_unseen_category_s_count_goes_to_the_largest_group():
    history = hcl.Counts([[5, 4, 0], [30, 9, 0], [2, 8, 0]], groups=["a", "large", "c"])
    assert "group large" in " ".join(hcl.control_limits(history, 10, method="normal-mvn").warnings)
