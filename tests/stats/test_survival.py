import numpy as np
import pytest
from scipy import stats

from hclimits.stats.survival import (
    AdjustedGroup,
    Lifetimes,
    estimate_survival,
    run_log_rank_test,
    run_poly3_test,
)


def lifetimes(seed, scale=800):
    rng = np.random.default_rng(seed)
    days = np.minimum(10 * np.ceil(scale * rng.weibull(4, 50) / 10), 730)
    return Lifetimes(days, (days < 730) & (rng.random(50) < 0.9))


def censored(group):
    return stats.CensoredData.right_censored(group.days, ~group.died)


@pytest.mark.parametrize("seed", range(3))
def test_the_curve_and_the_test_of_two_groups_are_scipy_s(seed):
    one, other = lifetimes(seed), lifetimes(seed + 9, 700)
    days, shares = estimate_survival(one)
    assert shares == pytest.approx(stats.ecdf(censored(one)).sf.evaluate(days))
    expected = stats.logrank(censored(one), censored(other)).pvalue
    assert run_log_rank_test([one, other]) == pytest.approx(expected)


def test_the_log_rank_test_of_four_like_groups_is_uniform():
    p_values = [run_log_rank_test([lifetimes([n, g]) for g in range(4)]) for n in range(400)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_without_deaths_or_tumours_nothing_differs():
    alive = Lifetimes(np.full(5, 730.0), np.zeros(5, dtype=bool))
    assert run_log_rank_test([alive, alive]) == 1
    assert run_poly3_test([AdjustedGroup(50, 0, 40, 35)] * 2, [0, 1]) == {"up": 1, "down": 1}


def test_without_deaths_the_poly3_test_is_that_of_a_regression_s_slope():
    affected, doses = [2, 5, 4, 11], [0, 10, 30, 100]
    outcomes = np.array([np.arange(50) < n for n in affected], dtype=float)
    x = np.repeat(doses, 50)
    error = np.sqrt(outcomes.var(axis=1, ddof=1).mean() / (x.var() * len(x)))
    # The correction is half of what one case adds by crossing the widest gap between doses.
    slope, correction = np.polyfit(x, outcomes.ravel(), 1)[0], 35 / (x.var() * len(x))
    up, down = stats.norm.sf((np.array([slope, -slope]) - correction) / error)
    groups = [AdjustedGroup(50, n, 50, 50) for n in affected]
    assert run_poly3_test(groups, doses) == pytest.approx({"up": up, "down": down})


@pytest.mark.parametrize(("cases", "p_value"), [((0, 3), 0.119), ((1, 5), 0.102), ((2, 7), 0.080)])
def test_poly3_gives_the_national_toxicology_program_s_p_values(cases, p_value):
    groups = [AdjustedGroup(50, n, 50, 50) for n in cases]
    assert run_poly3_test(groups, [0, 1])["up"] == pytest.approx(p_value, abs=5e-4)
    assert run_poly3_test(groups[::-1], [0, 1])["down"] == pytest.approx(p_value, abs=5e-4)


@pytest.mark.parametrize("scales", [(870, 870, 870, 870), (870, 860, 800, 620)])
@pytest.mark.parametrize("hazard", [0.01, 0.3])
def test_poly3_keeps_its_level(scales, hazard):
    rng = np.random.default_rng(1)
    weights = np.minimum(np.c_[list(scales)] * rng.weibull(4, (4_000, 4, 50)) / 730, 1) ** 3
    has = rng.exponential(size=weights.shape) < hazard * weights
    weights[has] = 1
    sums = np.stack([np.ones_like(weights), has, weights, weights**2], axis=-1).sum(axis=2)
    assert (
        np.mean([run_poly3_test(study, [0, 10, 30, 100])["up"] <= 0.05 for study in sums]) <= 0.055
    )
