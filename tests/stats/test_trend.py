"""The exact trend test, against enumeration and SciPy."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from hclimits.core.dose_counts import DoseCounts
from hclimits.stats.p_values import run_fisher_test
from hclimits.stats.trend import find_least_p_value, run_trend_tests


def animals(counts):
    """Each animal's dose and grade."""
    return np.array([cell for cell, n in np.ndenumerate(counts) for _ in range(n)]).T


def p_of(counts, direction="up"):
    control, *doses = map(tuple, counts)
    return run_trend_tests(DoseCounts(control, (tuple(doses),)))[direction].p_value


@pytest.mark.parametrize("seed", range(6))
def test_it_equals_the_share_of_all_permutations(seed):
    counts = np.random.default_rng(seed).multinomial([3, 2, 2], [0.4, 0.3, 0.2, 0.1])
    doses, grades = animals(counts)
    sums = np.array(list(permutations(grades))) @ doses
    assert p_of(counts) == pytest.approx((sums >= doses @ grades).mean())
    assert p_of(counts, "down") == pytest.approx((sums <= doses @ grades).mean())
    control, *treated = map(tuple, counts)
    least = find_least_p_value(DoseCounts(control, (tuple(treated),)))
    assert least <= min(p_of(counts), p_of(counts, "down")) + 1e-12


@pytest.mark.parametrize("seed", range(8))
def test_severity_alone_is_seen_in_large_groups(seed):
    rng = np.random.default_rng(seed)
    worse = (rng.binomial(3, chance, 25) for chance in (0.03, 0.3, 0.7, 0.97))
    counts = np.array([[25, *np.bincount(grades, minlength=4)] for grades in worse])
    assert max(p_of(counts), p_of(counts[::-1], "down")) < 0.001


@pytest.mark.parametrize("seed", range(6))
def test_the_curve_keeps_its_level_with_many_graded_cases(seed):
    rng = np.random.default_rng(seed)
    shares = np.append(spared := rng.uniform(0.2, 0.8), (1 - spared) * rng.dirichlet([4, 3, 2, 1]))
    doses, grades = animals(rng.multinomial([100, 50, 50, 30], shares))
    dealt = rng.permuted(np.tile(grades, (20_000, 1)), axis=1)
    sums = dealt @ doses
    for direction, sign in (("up", 1), ("down", -1)):
        for place in np.argsort(-sign * sums)[[200, 1_000]]:
            counts = stats.contingency.crosstab(doses, dealt[place]).count
            share = (sign * sums >= sign * sums[place]).mean()
            error = 4 * np.sqrt(share / len(sums))
            assert p_of(counts, direction) == pytest.approx(share, abs=error)


@pytest.mark.parametrize(
    "counts",
    [
        [[8, 2, 0, 0], [7, 2, 1, 0], [6, 1, 2, 0], [5, 2, 2, 1]],
        [[46, 3, 1], [44, 5, 1], [41, 6, 2], [39, 9, 2]],
    ],
)
def test_it_agrees_with_scipy_s_permutation_test(counts):
    doses, grades = animals(counts)
    found = stats.permutation_test(
        [grades],
        lambda x, axis: x @ doses,
        permutation_type="pairings",
        alternative="greater",
        n_resamples=50_000,
        vectorized=True,
        random_state=1,
    ).pvalue
    assert p_of(counts) == pytest.approx(found, abs=4 * np.sqrt(found / 50_000))


def test_two_groups_and_two_grades_give_fisher_s_test():
    counts = [[49, 1], [30, 20]]
    assert p_of(counts) == pytest.approx(stats.fisher_exact(counts, "greater").pvalue)


@pytest.mark.parametrize(
    "counts",
    [
        [[90_000, 10_000], [89_700, 10_300]],
        [[99_000, 1_000], [4_925, 75]],
        [[4_960, 40], [99_000, 1_000]],
    ],
)
def test_very_large_groups_come_close_to_fisher_s_test(counts):
    assert p_of(counts) == pytest.approx(stats.fisher_exact(counts, "greater").pvalue, rel=0.03)


def test_very_large_groups_keep_their_grades_and_doses():
    counts = np.array([[90_000, 8_000, 2_000], [89_950, 8_000, 2_050], [89_850, 8_050, 2_100]])
    # The linear-by-linear test, to which the permutation test tends.
    z = np.corrcoef(animals(counts))[0, 1] * np.sqrt(counts.sum() - 1)
    assert p_of(counts) == pytest.approx(stats.norm.sf(z), rel=0.02)


@pytest.mark.parametrize("groups", [((0, 10), (5, 10)), ((3, 4), (9, 50)), ((2, 5), (2, 5))])
def test_fisher_s_test_is_scipy_s(groups):
    table = [[affected, size - affected] for affected, size in groups]
    assert run_fisher_test(*groups) == pytest.approx(stats.fisher_exact(table).pvalue)
