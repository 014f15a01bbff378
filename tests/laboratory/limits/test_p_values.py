import itertools

import numpy as np
import pytest
from scipy import stats

from hclimits.laboratory.limits.p_values import Attainable, RankTest, adjusted
from hclimits.stats import builders


@pytest.mark.parametrize("alternative", ["upper", "lower", "two-sided"])
@pytest.mark.parametrize("shares", [(0.97, 0.025, 0.005), (0.3, 0.4, 0.3)])
def test_a_p_value_is_at_most_alpha_just_when_the_box_excludes_the_counts(alternative, shares):
    draws = np.random.default_rng(1).multinomial(6, shares, 4000).T
    test = RankTest(draws, 6, alternative)
    for alpha in (0.01, 0.05, 0.2):
        lower, upper = builders.rank(draws, alpha, alternative)
        for counts in map(np.array, itertools.product(range(7), repeat=3)):
            sides = {"upper": (counts > upper).any(), "lower": (counts < lower).any()}
            outside = sides.get(alternative, any(sides.values()))
            assert (test.p_value(counts) <= alpha) == outside
        assert test.attainable.chance_of_at_most(alpha) <= alpha + 1 / 4000


def test_one_category_gives_a_p_value_equal_to_the_binomial_tail():
    test = RankTest(np.random.default_rng(1).binomial(10, 0.1, (1, 400_000)), 10, "upper")
    for count in range(1, 5):
        assert test.p_value(np.array([count])) == pytest.approx(
            stats.binom.sf(count - 1, 10, 0.1), rel=0.05
        )


def test_without_discreteness_the_adjustment_is_benjamini_and_hochberg_s():
    uniform = Attainable(np.arange(1, 1001) / 1000, np.full(1000, 0.001))
    p = np.array([1, 40, 3, 3, 900, 12, 250]) / 1000
    assert adjusted(p, [uniform] * 7) == pytest.approx(stats.false_discovery_control(p))


def test_tests_that_cannot_reach_a_p_value_cost_it_nothing():
    sharp = Attainable(np.array([0.001, 1]), np.array([0.001, 0.999]))
    blunt = Attainable(np.array([0.04, 1]), np.array([0.04, 0.96]))
    found = adjusted(np.array([0.001, 0.04, *[1] * 9]), [sharp, *[blunt] * 10])
    assert found[:3] == pytest.approx([0.001, (0.001 + 10 * 0.04) / 2, 1])


def test_the_adjustment_holds_its_rate_on_rare_binomial_counts():
    rng, rates = np.random.default_rng(1), np.geomspace(0.001, 0.3, 100)
    counts = np.arange(10, -1, -1)
    tests = [
        Attainable(stats.binom.sf(counts - 1, 10, rate), stats.binom.pmf(counts, 10, rate))
        for rate in rates
    ]
    p_values = stats.binom.sf(rng.binomial(10, rates, (2000, 100)) - 1, 10, rates)
    share = np.mean([(adjusted(p, tests) <= 0.05).any() for p in p_values])
    assert 0.025 < share < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 2000)


def test_a_count_beyond_every_draw_is_as_rare_as_one_more_draw():
    test = RankTest(np.zeros((1, 99), dtype=int), 10, "upper")
    assert test.p_value(np.array([4])) == test.attainable.values[0] == 0.01
