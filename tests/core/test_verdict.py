"""Every number of a verdict, against theory."""

import numpy as np
import pytest
from scipy import stats

import hclimits as hcl
from hclimits.core.limits import verdict_word

NAMES = ["None", "Minimal", "Slight"]
HISTORY = hcl.Counts([[36, 10, 4], [29, 15, 6], [42, 6, 2], [34, 11, 5], [45, 4, 1]], NAMES)


@pytest.mark.parametrize("method", hcl.METHODS)
def test_at_least_none_and_at_most_all_are_certain(method):
    def tails(side):
        limits = hcl.control_limits(HISTORY, method=method, alternative=side, rng=1)
        return limits.check([50, 0, 0]).tail_probability

    assert tails("upper")[["Minimal", "Slight"]].tolist() == [1, 1]
    assert tails("lower")["None"] == 1


def test_frames_say_which_categories_were_judged():
    found = hcl.compare(HISTORY, current=[30, 15, 5], methods="normal-mvn", judge="Minimal")
    for result in (found, found[0], found.verdicts[0]):
        assert result.to_frame()["judged"].tolist() == [False, True, False]


def tails(limits, current):
    return limits.check(current).tail_probability.to_numpy()


@pytest.mark.parametrize("side", ["upper", "lower", "two-sided"])
def test_each_side_takes_its_own_tail(side):
    current = np.array([25, 19, 6])
    posterior, resampled = hcl.fit(HISTORY, rng=1), hcl.bootstrap(HISTORY, rng=1)
    normal = hcl.control_limits(HISTORY, method="normal-bonferroni", alternative=side)
    z = (current - HISTORY.values.mean(axis=0)) / normal.estimates.sep.to_numpy()

    def simulated(draws, position):
        beyond = np.array([(draws <= position).sum(axis=0), (draws >= position).sum(axis=0)])
        return (beyond + 1) / (len(draws) + 1)

    for limits, (at_most, at_least) in (
        (posterior.limits(alternative=side), simulated(posterior.predict().to_numpy(), current)),
        (resampled.limits(alternative=side), simulated(resampled.residuals.to_numpy(), z)),
        (normal, (stats.norm.cdf(z), stats.norm.sf(z))),
    ):
        wanted = {"upper": at_least, "lower": at_most, "two-sided": np.minimum(at_least, at_most)}
        assert tails(limits, current) == pytest.approx(wanted[side]), limits.method
        assert at_most[0] < 0.2 < at_most[1]


@pytest.fixture(scope="module")
def worked():
    """Pooled share 0.4, dispersion 2 * 81 / 24 / 3 = 2.25, sep sqrt(2.25 * 24 * 1.25) = 8.216."""
    history = hcl.Counts([[40, 60], [40, 60], [40 - 9, 60 + 9], [40 + 9, 60 - 9]], ["A", "B"])
    return hcl.control_limits(history, method="normal-pointwise")


def test_every_column_of_a_case_worked_by_hand(worked):
    assert worked.to_frame().loc["A"].tolist() == pytest.approx(
        [40, 23.8972, 56.1028, 24, 56, True], abs=1e-3
    )
    row = worked.check([57, 43]).to_dict()["limits"][1]
    assert row == pytest.approx(
        {
            "category": "B",
            "expected": 60,
            "lower": 43.8972,
            "upper": 76.1028,
            "min_count": 44,
            "max_count": 76,
            "observed": 43,
            "within": False,
            "side": "below",
            "tail_probability": stats.norm.cdf(-17 / 8.21584),
            "judged": True,
        },
        abs=1e-3,
    )


def test_every_number_that_is_printed(worked):
    text = " ".join(str(worked.check([57, 43])).split())
    for part in (
        "95 % pointwise prediction limits for a group of 100, from 4 historical groups of 100",
        "A 40.00 23.90 56.10 24 to 56 57 0.0193 ABOVE",
        "B 60.00 43.90 76.10 44 to 76 43 0.0193 BELOW",
        "outside the 95 % limits: A is above its limit (57 against 56.10); B is below its limit "
        "(43 against 43.90).",
        "Dispersion 2.25 (Pearson's: 2.25).",
    ):
        assert part in text
    assert worked.estimates.to_dict()["lower_multiplier"] == pytest.approx([1.95996] * 2, abs=1e-5)


def test_borderline_is_said_just_where_another_seed_could_flip_the_verdict():
    limits = hcl.control_limits(HISTORY, method="bootstrap-rank", replicates=300, rng=1)
    verdicts = [limits.check([50 - count, count, 0]) for count in range(51)]
    assert {each.borderline for each in verdicts} == {True, False}
    for each in verdicts:
        assert ("borderline" in each.summary) == each.borderline
        assert ("borderline" in verdict_word(each, flagged=True)) == each.borderline
