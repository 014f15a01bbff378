"""The stretch, worked by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from hclimits.stats.stretch import Stretched, needed_factor, span_of, stretched

LIMITS, MEDIAN = (np.array([10.0]), np.array([30.0])), np.array([20.0])


def angle(count):
    return np.arcsin(np.sqrt((count + 0.5) / 51))


def factor_for(counts, alpha=0.05):
    spans = {50: span_of(LIMITS, MEDIAN, 50)}
    return needed_factor(np.array(counts)[:, None], np.full(len(counts), 50), spans, alpha)


def test_a_history_well_within_its_limits_needs_no_stretch():
    assert factor_for([18, 20, 23, 25])[0] == 1


@pytest.mark.parametrize(("groups", "decides"), [(10, 0), (38, 0), (39, 1), (59, 2)])
def test_the_furthest_group_that_must_be_held_decides(groups, decides):
    counts = [45, 40, 35] + [20] * (groups - 3)
    ratio = (angle(counts[decides]) - angle(20)) / (angle(30.5) - angle(20))
    assert factor_for(counts) == (pytest.approx(ratio * (1 + 2 / groups)), decides, 0)


def test_limits_move_away_from_the_median_on_the_arcsine_scale():
    factor = (angle(40.2) - angle(20)) / (angle(30.5) - angle(20))
    lower, upper = stretched(LIMITS, MEDIAN, 50, factor)
    inside = [n for n in range(21) if angle(20) - angle(n) <= factor * (angle(20) - angle(9.5))]
    assert (lower.item(), upper.item()) == (inside[0], 40)


def test_a_group_below_the_limits_stretches_them_too():
    ratio = (angle(20) - angle(3)) / (angle(20) - angle(9.5))
    assert factor_for([20, 3, 20, 20]) == (pytest.approx(ratio * 1.5), 1, 0)


def test_a_side_without_a_limit_asks_for_no_stretch():
    spans = {50: span_of((np.array([0.0]), np.array([50.0])), MEDIAN, 50)}
    assert needed_factor(np.array([[0], [50]]), np.full(2, 50), spans, 0.05)[0] == 1


def test_each_group_is_held_to_the_limits_of_its_own_size():
    spans = {size: span_of(LIMITS, MEDIAN, size) for size in (50, 100, 400)}
    found = needed_factor(np.array([[20], [45], [20]]), np.array([400, 50, 100]), spans, 0.05)
    ratio = (angle(45) - angle(20)) / (angle(30.5) - angle(20))
    assert found == (pytest.approx(ratio * 5 / 3), 1, 0)


@pytest.mark.parametrize("factor", [1, 1.3, 2.1])
def test_a_count_is_drawn_in_to_the_plain_limits_just_if_the_stretched_ones_hold_it(factor):
    plain = SimpleNamespace(spec=SimpleNamespace(future_size=50), median=MEDIAN)
    counts = np.arange(51)
    inner = Stretched(plain, factor, list).drawn_in(counts)
    lower, upper = stretched(LIMITS, MEDIAN, 50, factor)
    assert (((inner >= 10) & (inner <= 30)) == ((counts >= lower) & (counts <= upper))).all()
