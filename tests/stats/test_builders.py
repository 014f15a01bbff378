"""The builders, on cases worked by hand and on any draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hclimits.stats import builders

ALL = [builders.marginal, builders.symmetric, builders.asymmetric, builders.mean, builders.rank]
SIDES = ["two-sided", "upper", "lower"]


@st.composite
def some_draws(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = draw(st.integers(1, 6)), draw(st.integers(20, 400))
    if draw(st.booleans()):
        return rng.poisson(rng.uniform(0, 9, (shape[0], 1)), shape)
    return rng.standard_t(3, shape) + rng.standard_normal(shape[1])


def held(draws, bounds, side):
    above = draws >= bounds[0][:, None] - 1e-9 if side != "upper" else True
    below = draws <= bounds[1][:, None] + 1e-9 if side != "lower" else True
    return (above & below).all(axis=0).mean()


@pytest.mark.parametrize("builder", ALL)
@given(draws=some_draws(), alpha=st.floats(0.001, 0.6), side=st.sampled_from(SIDES))
def test_box_holds_its_share_nests_and_follows_relabelling(builder, draws, alpha, side):
    lower, upper = bounds = builder(draws, alpha, side)
    assert held(draws, bounds, side) >= 1 - alpha - 1e-9
    wider = builder(draws, alpha / 2, side)
    assert side == "upper" or (wider[0] <= lower).all()
    assert side == "lower" or (wider[1] >= upper).all()
    order = np.roll(np.arange(len(draws)), 1)
    assert np.array(builder(draws[order], alpha, side)) == pytest.approx(np.array(bounds)[:, order])


@given(draws=some_draws())
def test_average_ranks_are_scipys(draws):
    assert np.array_equal(builders.average_ranks(draws[0]), stats.rankdata(draws[0]))


@pytest.mark.parametrize("kind", [int, float])
def test_marginal_by_hand(kind):
    draws = np.array([np.arange(1, 101), np.arange(200, 100, -1)], dtype=kind)
    # 0.2 over four tails leaves 5 of the 100 beyond each limit, and over two tails 10.
    assert np.array(builders.marginal(draws, 0.2, "two-sided")).tolist() == [[6, 106], [95, 195]]
    assert builders.marginal(draws, 0.2, "upper")[1].tolist() == [90, 190]


def test_rank_by_hand():
    draws = np.array([[1, 2, 3, 4, 5, 6, 7, 8, 9, 10], [50, 10, 60, 40, 100, 70, 30, 80, 20, 90]])
    # The draws' most extreme ranks are 10, 10, 8, 7, 10, 7, 8, 8, 9, 10.
    assert np.array(builders.rank(draws, 0.4, "two-sided")).tolist() == [[2, 20], [9, 90]]
    assert np.array(builders.rank(draws, 0.5, "two-sided")).tolist() == [[3, 30], [8, 80]]
    assert np.array(builders.rank(draws, 0.3, "two-sided")).tolist() == [[1, 10], [10, 100]]


@pytest.mark.parametrize("builder", [builders.symmetric, builders.mean, builders.rank])
@pytest.mark.parametrize("side", ["two-sided", "upper"])
def test_independent_normals_give_sidaks_quantile(builder, side):
    draws = np.random.default_rng(1).standard_normal((4, 200_000))
    tail = (1 - 0.9 ** (1 / 4)) / (2 if side == "two-sided" else 1)
    assert builder(draws, 0.1, side)[1] == pytest.approx(stats.norm.isf(tail), abs=0.03)


def test_asymmetric_by_hand():
    draws = np.array([np.arange(-49, 51), np.zeros(100)])
    lower, upper = builders.asymmetric(draws, 0.1, "two-sided")
    # Five draws of the hundred lie beyond each end.
    assert (lower.tolist(), upper.tolist()) == ([-44, -44], [45, 45])
