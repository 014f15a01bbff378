from itertools import product
from math import prod

import pytest
from scipy.stats import binom

from hclimits.stats.p_values import chance_of_at_least


@pytest.mark.parametrize("count", range(7))
def test_unequal_rates_against_enumeration(count):
    rates = [0.01, 0.05, 0.0, 0.3, 0.002]
    expected = sum(
        prod(rate if out else 1 - rate for rate, out in zip(rates, outs, strict=True))
        for outs in product((0, 1), repeat=len(rates))
        if sum(outs) >= count
    )
    assert chance_of_at_least(count, rates) == pytest.approx(expected, abs=1e-15)


def test_equal_rates_are_binomial_far_into_the_tail():
    assert chance_of_at_least(30, [0.011] * 400) == pytest.approx(binom.sf(29, 400, 0.011), 1e-9)
