"""The stretch, on binomial distributions whose tails SciPy knows."""

import numpy as np
import pytest
from scipy import stats

from hclimits.stats.stretch import OWN_PULL, Margin, Span, find_factor, find_span


def binomial(size=50, share=0.4):
    counts = np.arange(size + 1)
    return Margin.from_chances(counts, stats.binom.pmf(counts, size, share), size)


def angle(count, size=50):
    return np.arcsin(np.sqrt((np.array([count]) + 0.5) / (size + 1)))


SPAN = Span(angle(9.5), angle(20), angle(30.5))


def factor_for(counts, alternative="two-sided"):
    return find_factor(np.array(counts)[:, None], np.full(len(counts), 50), {50: SPAN}, alternative)


def distance_above(count):
    return ((angle(count - 0.5) - angle(20)) / (angle(30.5) - angle(20))).item()


def test_without_a_stretch_the_tails_are_the_distribution_s_own():
    at_most, at_least = binomial().compute_tails(1)
    counts = np.arange(51)
    assert at_most == pytest.approx(stats.binom.cdf(counts, 50, 0.4), rel=1e-6)
    assert at_least == pytest.approx(stats.binom.sf(counts - 1, 50, 0.4), rel=1e-6)


@pytest.mark.parametrize("factor", [1.3, 2])
def test_a_stretch_multiplies_the_deviation(factor):
    chances = np.diff(binomial(2000).compute_tails(factor)[0], prepend=0)
    found = stats.rv_discrete(values=(np.arange(2001), chances))
    assert found.std() == pytest.approx(factor * stats.binom.std(2000, 0.4), rel=0.01)


@pytest.mark.parametrize("factor", [1, 1.3, 2])
def test_stretched_draws_follow_the_stretched_tails(factor):
    rng, margin = np.random.default_rng(1), binomial()
    draws = margin.stretch_draws(rng.binomial(50, 0.4, 100_000), factor, rng.uniform(size=100_000))
    simulated = (draws[:, None] >= np.arange(51)).mean(axis=0)
    assert simulated == pytest.approx(margin.compute_tails(factor)[1], abs=0.006)


def test_a_span_ends_at_the_quantiles():
    span = find_span([binomial(2000)], "upper")
    ends = np.sin([span.lower, span.upper]).ravel() ** 2 * 2001 - 0.5
    assert ends == pytest.approx(stats.binom.ppf([0.05, 0.95], 2000, 0.4), abs=0.5)


def test_a_history_well_within_its_limits_needs_no_stretch():
    assert factor_for([18, 20, 23, 25])[0] == 1


@pytest.mark.parametrize(("groups", "decides"), [(10, 0), (19, 0), (39, 1), (59, 2)])
def test_the_furthest_group_that_must_be_held_decides(groups, decides):
    counts = [45, 40, 35] + [20] * (groups - 3)
    wanted = distance_above(counts[decides]) * (1 + OWN_PULL / groups)
    assert factor_for(counts) == (pytest.approx(wanted), decides, 0)


def test_one_more_group_never_makes_the_stretch_jump():
    factors = [factor_for([45, 35] + [20] * others)[0] for others in range(15, 45)]
    assert np.abs(np.diff(factors)).max() < 0.1
    assert factors[0] - factors[-1] > 1


def test_a_group_below_the_limits_stretches_them_only_if_that_side_has_one():
    distance = ((angle(20) - angle(3.5)) / (angle(20) - angle(9.5))).item()
    assert factor_for([20, 3, 20, 20]) == (pytest.approx(distance * (1 + OWN_PULL / 4)), 1, 0)
    assert factor_for([20, 3, 20, 20], "upper")[0] == 1


def test_one_animal_asks_for_no_stretch_however_narrow_the_limits():
    spans, sizes = {50: Span(angle(-0.5), angle(0), angle(0.1))}, np.full(3, 50)
    factors = [find_factor(np.array([[0], [n], [0]]), sizes, spans, "upper")[0] for n in (1, 2)]
    assert factors[0] == 1 < factors[1]


def test_each_group_is_held_to_the_limits_of_its_own_size():
    spans = {size: find_span([binomial(size)], "upper") for size in (50, 100, 400)}
    counts, sizes = np.array([[160], [35], [40]]), np.array([400, 50, 100])
    factor, group, _ = find_factor(counts, sizes, spans, "upper")
    # The normal approximation, with its correction for continuity.
    distance = (34.5 - 20) / (1.645 * stats.binom.std(50, 0.4))
    assert (factor, group) == (pytest.approx(distance * (1 + OWN_PULL / 3), rel=0.05), 1)
