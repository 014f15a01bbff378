"""The eight methods against outside answers and their definitions."""

import numpy as np
import pytest
from scipy import stats
from support import PAPER_EXAMPLE, ends, simulated

import hclimits as hcl

# Budig, Schaarschmidt and Menssen (arXiv:2603.20349), appendix table: lower and upper limits.
PAPER = {
    "normal-pointwise": [[1.84, 14.99, 2.63, 0, 0], [17.56, 34.21, 18.97, 3.06, 1.47]],
    "normal-mvn": [[0, 12.10, 0.18, 0, 0], [19.92, 37.10, 21.42, 3.77, 1.85]],
    "normal-bonferroni": [[0, 11.97, 0.07, 0, 0], [20.03, 37.23, 21.53, 3.80, 1.87]],
}
PAPER_BOOTSTRAP = {
    "symmetric": [[0, 3.54, 0, 0, 0], [26.92, 45.66, 28.70, 5.87, 2.98]],
    "asymmetric": [[0.05, 12.80, 0.77, 0, 0], [29.27, 48.53, 31.14, 6.57, 3.36]],
    "marginal": [[0.39, 10.77, 0.76, 0, 0], [22.57, 38.81, 26.41, 9.73, 5.05]],
    "rank": [[0.39, 11.36, 0.78, 0, 0], [22.44, 38.48, 26.40, 9.64, 4.63]],
    "masr": [[0, 3.55, 0, 0, 0], [26.92, 45.65, 28.69, 5.87, 2.98]],
}


def test_outside_answers(reference):
    expected, sep = reference.expected, np.array(reference.expected["sep"])
    resampled = hcl.bootstrap(reference.history, reference.size, replicates=100_000, rng=1)
    assert len(expected["limits"]) == 8
    for method, bounds in expected["limits"].items():
        family, rule = method.split("-")
        wanted = np.array([bounds["lower"], bounds["upper"]])
        if family == "bootstrap":
            found, slack = resampled.limits(rule), np.maximum(0.25 * sep, 0.06 * wanted)
        else:
            found = hcl.control_limits(reference.history, reference.size, method=method)
            slack = 0.01 * sep if rule == "mvn" else 1e-4
        assert (np.abs(ends(found) - wanted) <= slack).all(), method
        assert found.estimates.phi == pytest.approx(expected["phi"], abs=1e-4)
        assert found.estimates.pi.to_numpy() == pytest.approx(expected["pi"], abs=1e-4)
        assert found.estimates.sep.to_numpy() == pytest.approx(sep, abs=1e-4)


@pytest.mark.parametrize("method", PAPER)
def test_the_papers_table(method):
    found = hcl.control_limits(PAPER_EXAMPLE, method=method)
    assert ends(found) == pytest.approx(np.array(PAPER[method]), abs=0.02)


@pytest.mark.parametrize("builder", PAPER_BOOTSTRAP)
def test_the_papers_bootstrap_limits(builder):
    """The paper's rest on 1,000 replicates, so they must lie among ours from as few."""
    ours = np.array(
        [
            ends(hcl.bootstrap(PAPER_EXAMPLE, replicates=1000, rng=seed).limits(builder))
            for seed in range(60)
        ]
    )
    printed = np.minimum(PAPER_BOOTSTRAP[builder], 46)
    assert (np.abs(printed - ours.mean(axis=0)) <= 4 * ours.std(axis=0) + 0.005).all()


def test_estimates_from_their_definitions():
    counts = simulated(1, [0.1, 0.3, 0.6], 9, [20, 35, 50, 44, 61])
    table = stats.chi2_contingency(counts)
    pearson = table.statistic / table.dof
    afroz = pearson / (1 + (counts / table.expected_freq - 1).sum() / (5 * 2))
    pi = counts.sum(axis=0) / 210
    sep = np.sqrt(afroz * pi * (1 - pi) * (40 + 40**2 / 210))
    limits = hcl.control_limits(counts, 40, method="normal-bonferroni", level=0.9)
    assert (limits.estimates.pearson_phi, limits.estimates.phi) == pytest.approx((pearson, afroz))
    assert limits.upper.to_numpy() == pytest.approx(
        np.minimum(40 * pi + stats.norm.isf(0.1 / 6) * sep, 40)
    )


@pytest.mark.parametrize(
    ("pi", "options"),
    [
        ([3, 7], {}),
        ([1, 1, 98], {"level": 0.99}),
        ([10] * 10, {"level": 0.9}),
        ([21, 53, 23, 2, 1], {"alternative": "upper"}),
        ([21, 53, 23, 2, 1], {"judge": ["2", "3"], "level": 0.8}),
    ],
)
def test_mvn_quantile_is_right_to_half_a_hundredth(pi, options):
    limits = hcl.control_limits([pi, pi], method="normal-mvn", **options)
    judged = [limits.categories.index(name) for name in limits.judge]
    quantile = limits.estimates.upper_multiplier.iloc[judged[0]]
    pi = np.array(pi) / sum(pi)
    covariance = (np.diag(pi) - np.outer(pi, pi)) / np.sqrt(np.outer(pi * (1 - pi), pi * (1 - pi)))
    normal = {"cov": covariance[np.ix_(judged, judged)], "allow_singular": True}

    def inside(q):
        upper = np.full(len(judged), q)
        lower = -upper if limits.alternative == "two-sided" else None
        accuracy = (1 - limits.level) / 500
        return stats.multivariate_normal.cdf(upper, lower_limit=lower, abseps=accuracy, **normal)

    assert inside(quantile - 0.005) < limits.level < inside(quantile + 0.005)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_each_multiplier_just_reaches_its_share_of_the_replicates(level):
    resampled = hcl.bootstrap(simulated(1, [0.2, 0.2, 0.25, 0.35], 30, [200] * 12), rng=1)
    z, alpha = resampled.residuals.to_numpy(), 1 - level

    def beyond(builder):
        found = resampled.limits(builder, level=level).estimates
        return z < -found.lower_multiplier.to_numpy(), z > found.upper_multiplier.to_numpy()

    def just(share, target, slack=2e-4):
        return np.all((target - slack <= share) & (share <= target + 1e-12))

    for builder in ("symmetric", "masr"):
        assert just(np.logical_or(*beyond(builder)).any(axis=1).mean(), alpha)
    assert just(np.logical_or(*beyond("rank")).any(axis=1).mean(), alpha, slack=9e-4)
    assert all(just(side.any(axis=1).mean(), alpha / 2) for side in beyond("asymmetric"))
    assert all(just(side.mean(axis=0), alpha / 8) for side in beyond("marginal"))


def test_residuals_are_distributed_as_a_plain_bootstraps():
    counts = np.array([[9, 2, 1], [14, 15, 1], [20, 10, 0], [3, 4, 0], [25, 5, 0]])
    resampled = hcl.bootstrap(counts, 20, replicates=6000, rng=1)
    found, rng, sizes = resampled.limits().estimates, np.random.default_rng(2), counts.sum(axis=1)

    def draw(n):
        shapes = found.pi.to_numpy() * (n - found.phi) / (found.phi - 1)
        return rng.multinomial(n, rng.dirichlet(shapes, 6000))

    plain = []
    for table, future in zip(np.stack([draw(n) for n in sizes], axis=1), draw(20), strict=True):
        for empty in np.flatnonzero(table.sum(axis=0) == 0):
            table[rng.integers(5), empty] = 1
        pi = table.sum(axis=0) / table.sum()
        fitted = np.outer(table.sum(axis=1), pi)
        phi = ((table - fitted) ** 2 / fitted).sum() / 8 / (1 + (table / fitted - 1).sum() / 10)
        plain.append((future - 20 * pi) / np.sqrt(phi * pi * (1 - pi) * (20 + 400 / table.sum())))
    assert (stats.ks_2samp(plain, resampled.residuals.to_numpy()).pvalue > 0.001).all()
