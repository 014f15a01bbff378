import numpy as np
import pytest
from scipy import stats

from hclimits.stats import builders
from hclimits.stats.p_values import Attainable, RankTest, adjust_p_values


def rank_test_of(shares, size):
    """Upper limits on independent binomial counts."""
    tails = stats.binom.sf(np.arange(size + 1) - 1, size, np.array(shares)[:, None])
    draws = np.random.default_rng(1).binomial(size, shares, (200_000, len(shares))).T
    return RankTest(tails, draws[:, :4000]), tails, draws


def test_one_category_gives_a_p_value_equal_to_its_tail_however_small():
    test, tails, _ = rank_test_of([0.01], 10)
    assert test.p_values == pytest.approx(tails, rel=1e-9)
    assert test.p_values[0, 10] == pytest.approx(1e-20, rel=1e-9, abs=0)


def test_independent_categories_get_sidak_s_correction():
    test, tails, _ = rank_test_of([0.3] * 3, 40)
    assert test.p_values[0, 14:30] == pytest.approx(1 - (1 - tails[0, 14:30]) ** 3, rel=0.05)


def test_categories_that_move_together_get_no_correction():
    _, tails, draws = rank_test_of([0.3], 40)
    assert RankTest(tails.repeat(3, 0), draws.repeat(3, 0)).p_values[0] == pytest.approx(tails[0])


@pytest.mark.parametrize("shares", [(0.03, 0.005), (0.3, 0.1, 0.02)])
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2])
def test_p_values_hold_their_level_and_give_the_rank_builder_s_limits(shares, alpha):
    test, tails, draws = rank_test_of(shares, 10)
    upper = (test.p_values > alpha).sum(axis=1) - 1
    assert upper == pytest.approx(builders.rank(draws, alpha, "upper")[1], abs=1)
    outside = 1 - np.prod([1 - row[most + 1] for row, most in zip(tails, upper, strict=True)])
    assert outside <= alpha
    assert test.attainable.chance_of_at_most(alpha) == pytest.approx(outside, rel=0.05)


def test_without_discreteness_the_adjustment_is_benjamini_and_hochberg_s():
    uniform = Attainable(np.arange(1, 1001) / 1000, np.full(1000, 0.001))
    p = np.array([1, 40, 3, 3, 900, 12, 250]) / 1000
    assert adjust_p_values(p, [uniform] * 7) == pytest.approx(stats.false_discovery_control(p))


def test_tests_that_cannot_reach_a_p_value_cost_it_nothing():
    sharp = Attainable(np.array([0.001, 1]), np.array([0.001, 0.999]))
    blunt = Attainable(np.array([0.04, 1]), np.array([0.04, 0.96]))
    found = adjust_p_values(np.array([0.001, 0.04, *[1] * 9]), [sharp, *[blunt] * 10])
    assert found[:3] == pytest.approx([0.001, (0.001 + 10 * 0.04) / 2, 1])


def test_the_adjustment_holds_its_rate_on_rare_binomial_counts():
    rng, rates = np.random.default_rng(1), np.geomspace(0.001, 0.3, 100)
    counts = np.arange(10, -1, -1)
    tests = [
        Attainable(stats.binom.sf(counts - 1, 10, rate), stats.binom.pmf(counts, 10, rate))
        for rate in rates
    ]
    p_values = stats.binom.sf(rng.binomial(10, rates, (2000, 100)) - 1, 10, rates)
    share = np.mean([(adjust_p_values(p, tests) <= 0.05).any() for p in p_values])
    assert 0.025 < share < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 2000)
