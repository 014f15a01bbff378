"""Every number of a verdict, against theory."""

import pytest

import hclimits as hcl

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
