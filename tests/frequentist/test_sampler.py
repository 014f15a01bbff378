"""Goodness of fit to the exact probabilities, on each of the sampler's routes."""

import itertools

import numpy as np
import pytest
from scipy import stats

from hclimits.frequentist.replicates import Sampler

DRAWS = 200_000


def drawn(size, pi, theta, planned, tables):
    sampler = Sampler(size, np.array(pi), theta, planned)
    assert len(sampler.tables) == tables
    out = np.empty((len(pi), DRAWS), dtype=np.int32)
    sampler.fill(np.random.default_rng(1), out)
    assert (out.sum(axis=0) == size).all()
    assert out.min() >= 0
    return out


def fits(observed, probabilities):
    expected = DRAWS * np.asarray(probabilities)
    common = expected > 10
    merged = [
        np.append(each[common], each[~common].sum()) for each in (np.asarray(observed), expected)
    ]
    squares = (merged[0] - merged[1]) ** 2 / np.maximum(merged[1], 1)
    return stats.chi2.sf(squares.sum(), common.sum()) > 1e-4


@pytest.mark.parametrize("theta", [1e-4, 0.15, 40])
@pytest.mark.parametrize(("planned", "tables"), [(DRAWS, 3), (20, 3), (9, 1), (1, 0)])
def test_joint_distribution(theta, planned, tables):
    pi, size = np.array([0.5, 0.03, 0.17, 0.3]), 8
    outcomes = np.array([x for x in itertools.product(range(9), repeat=4) if sum(x) == size])
    codes = 9 ** np.arange(4)
    observed = np.bincount(codes @ drawn(size, pi, theta, planned, tables), minlength=9**4)
    assert fits(
        observed[outcomes @ codes], stats.dirichlet_multinomial.pmf(outcomes, pi / theta, size)
    )


@pytest.mark.parametrize(
    ("size", "tables"), [(1, 2), (300, 2), (1001, 1), (40_000, 1), (250_000, 0)]
)
def test_margins_at_every_size(size, tables):
    pi, eta = np.array([0.7, 0.02, 0.28]), 60
    for share, counts in zip(pi, drawn(size, pi, 1 / eta, DRAWS, tables), strict=True):
        exact = stats.betabinom.pmf(np.arange(size + 1), size, eta * share, eta * (1 - share))
        width = 1 + size // 400
        assert fits(
            np.bincount(counts // width, minlength=size // width + 1),
            np.bincount(np.arange(size + 1) // width, exact),
        )
