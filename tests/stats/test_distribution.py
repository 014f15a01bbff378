import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from hclimits.stats import distribution


@pytest.mark.parametrize("theta", [1e-4, 0.003, 0.2, 50])
def test_probabilities_are_scipys(theta):
    counts, pi = np.array([[3, 0, 7], [200, 50, 1], [0, 0, 1]]), np.array([0.2, 0.1, 0.7])
    found = distribution.log_probabilities(counts, pi[None], np.array([theta]))[0]
    expected = stats.dirichlet_multinomial.logpmf(counts, pi / theta, counts.sum(axis=1))
    assert found == pytest.approx(expected, abs=1e-8)


def test_no_spread_is_the_multinomial():
    counts, pi = np.array([[30, 2, 7]]), np.array([0.6, 0.1, 0.3])
    found = distribution.log_probabilities(counts, pi[None], np.zeros(1))
    assert found.item() == pytest.approx(stats.multinomial.logpmf(counts[0], 39, pi))


@pytest.mark.parametrize(("count", "size"), [(0, 9), (9, 9), (20, 50), (400, 1000), (7000, 20_000)])
def test_upper_tail_is_the_beta_binomials(count, size):
    found = distribution.upper_tail(count, size, np.array([0.2]), np.array([0.05]))
    assert found.item() == pytest.approx(stats.betabinom.sf(count - 1, size, 4, 16), rel=0.01)


def test_total_spread_puts_each_group_in_one_category_without_underflow():
    pi = np.array([0.1, 0.2, 0.7])
    draws = distribution.draw_counts(np.random.default_rng(1), 9, pi, 1e12, 20_000)
    assert (draws.max(axis=0) == 9).all()
    assert draws.mean(axis=1) / 9 == pytest.approx(pi, abs=0.015)


@pytest.mark.parametrize("size", [1, 16, 500])
def test_the_average_beta_binomial_equals_scipy_s_far_into_its_tails(size):
    shares = np.array([[[1e-9, 0.01, 0.5], [1e-4, 0.3, 0.999]]])
    theta, weights = np.array([1e-4, 0.2, 300]), np.array([[5, 3, 1e-6], [1, 2, 1e-9]])
    counts = np.arange(size + 1)[:, None, None]
    each = stats.betabinom.pmf(counts, size, shares / theta, (1 - shares) / theta)
    expected = (each * weights).sum(axis=(1, 2)) / weights.sum()
    assert distribution.average_beta_binomial(size, shares, theta, weights)[0] == pytest.approx(
        expected, rel=1e-6, abs=0
    )


@pytest.mark.parametrize("size", [40, 120])
@pytest.mark.parametrize("typical", [-7, -2, 0.5])
def test_the_binned_beta_binomial_has_the_exact_tails_to_a_few_percent(size, typical):
    rng = np.random.default_rng(1)
    shares, theta = expit(rng.normal(typical, 0.5, (1, 7, 500))), rng.lognormal(-5, 1.5, 500)
    exact, binned = (
        average(size, shares, theta, np.ones((7, 500)))[0, ::-1].cumsum()
        for average in (distribution.average_beta_binomial, distribution.bin_beta_binomial)
    )
    assert binned[exact > 1e-4] == pytest.approx(exact[exact > 1e-4], rel=0.05)


def test_the_table_of_rising_products_equals_their_sums():
    start, step = np.array([1e-20, 0.01, 0.999]), np.array([1e-5, 0.2, 50])
    for terms, found in distribution.tabulate_log_rising(start, step, [0, 1, 9, 55, 60]).items():
        expected = np.log(start + np.arange(terms)[:, None] * step).sum(axis=0)
        assert found == pytest.approx(expected, abs=1e-3)
