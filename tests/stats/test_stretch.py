"""The stretch, worked by hand."""

import numpy as np
import pytest

from hclimits.stats.stretch import needed_factor, span_of, stretched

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
