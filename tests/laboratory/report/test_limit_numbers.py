"""Limits and p-values, read from the finished review and worked out from Stan's draws."""

import numpy as np
import pytest
from reviews import CONTROLS, DETAILS, INCIDENCE, NEAR, fit_with_stan, of, review_counts, rounded_up
from scipy import stats

# The control groups' counts run across both limits, so one lies on each.
HISTORY, COUNTS = of(100, 30, 38, 27, 35, 41, 33, 29, 36), range(17, 53)
SIDES = ["upper", "lower", "two-sided"]


@pytest.fixture(params=["word", "page"])
def form(request):
    return request.param


@pytest.fixture(scope="module")
def stan():
    return fit_with_stan(HISTORY)


@pytest.fixture(scope="module")
def chances(stan):
    """By side, the p-value of each count of 100."""
    draws = stan.predict(100, predictive_draws=400_000)["Minimal"].to_numpy()
    each = np.bincount(draws, minlength=101) / len(draws)
    upper, lower = each[::-1].cumsum()[::-1], each.cumsum()
    # The counts are so close together that the other side adds as much again.
    return {"upper": upper, "lower": lower, "two-sided": 2 * np.minimum(upper, lower)}


@pytest.fixture(scope="module")
def controls():
    findings = {f"F{count}": (HISTORY, of(100, count)) for count in COUNTS}
    return {side: review_counts(findings, alternative=side) for side in SIDES}


def results_of(files):
    return {row["affected"]: row for row in files.sheets["All results"]}


def limits_of(files):
    row = files.sheets["All results"][0]
    return row.get("min Minimal", 0), row.get("max Minimal", 100)


@pytest.mark.parametrize("side", SIDES)
def test_the_p_value_against_the_history_is_stans(controls, chances, side):
    shown = [results_of(controls[side])[count]["p_value"] for count in COUNTS]
    ratios = shown / chances[side][COUNTS].clip(max=1)
    assert np.abs(np.log(ratios)).max() < np.log(NEAR)


@pytest.mark.parametrize("side", SIDES)
def test_the_limits_are_stans_and_a_count_on_one_is_within(controls, chances, side):
    files = controls[side]
    least, most = limits_of(files)
    surely, perhaps = (np.flatnonzero(chances[side] > 0.05 * x) for x in (NEAR, 1 / NEAR))
    assert perhaps[0] <= least <= surely[0]
    assert surely[-1] <= most <= perhaps[-1]
    text = {"upper": f"≤{most}", "lower": f"≥{least}", "two-sided": f"{least}-{most}"}[side]
    for count in COUNTS:
        arrow = " ▲" if count > most else " ▼" if count < least else ""
        assert results_of(files)[count]["within"] == (not arrow)
        assert files.word.under(INCIDENCE).row(f"F{count}")["Vehicle"] == f"{count}{arrow}"
        details = files.page.under(DETAILS, f"F{count}: F{count}")
        assert details.row("Limit, Minimal")["Vehicle"] == text + arrow


@pytest.mark.parametrize("side", SIDES)
def test_the_controls_outside_are_counted_and_set_beside_chance(controls, chances, side, form):
    document, (least, most) = getattr(controls[side], form), limits_of(controls[side])
    outside = [count for count in COUNTS if not least <= count <= most]
    assert document.numbers("Of # endpoints judged, # are outside the # %") == [
        36,
        len(outside),
        95,
    ]
    *counts, by_chance = document.numbers(
        "in # of # comparisons, where chance alone would give about #"
    )
    assert counts == [len(outside), 36]
    rate = 1 - (chances["lower"][most] - (1 - chances["upper"][least]))
    assert 36 * rate / NEAR - 0.05 < by_chance < 36 * rate * NEAR + 0.05
    rows = document.under(CONTROLS).rows("Control against its limit")
    assert {row["Finding"]: row["Control against its limit"] for row in rows} == {
        f"F{count}": f"{count} minimal; limit {most if count > most else least}"
        for count in outside
    }


@pytest.mark.parametrize("side", SIDES)
def test_the_adjustment_of_like_tests_is_benjamini_and_hochbergs(controls, side, form):
    rows = results_of(controls[side]).values()
    expected = stats.false_discovery_control([row["p_value"] for row in rows])
    # One-sided, each p-value is its own chance. Two-sided, the chance may fall a count short.
    exact = pytest.approx(expected, rel=NEAR - 1 if side == "two-sided" else 1e-6)
    assert [row["adjusted_p_value"] for row in rows] == exact
    shown = getattr(controls[side], form).under(CONTROLS).rows("Adjusted p")
    assert {row["Finding"]: row["Adjusted p"] for row in shown} == {
        row["Finding"]: rounded_up(row["adjusted_p_value"]) for row in rows if not row["within"]
    }


def test_a_comparison_that_can_reach_no_small_p_value_costs_the_others_nothing(chances):
    findings = {"Odd": (HISTORY, of(100, 49)), "Like": (HISTORY, of(100, 30))}
    # A single animal has this finding a third of the time, so its least p-value is a third.
    findings |= {f"Single {n}": (HISTORY, of(1, 0)) for n in range(5)}
    adjusted = float(review_counts(findings).word.row("Odd", "Adjusted p")["Adjusted p"])
    assert 1 / NEAR < adjusted / (2 * chances["upper"][49]) < NEAR + 0.001 / adjusted


def test_a_rare_findings_p_values_are_stans():
    past = of(10, *[0] * 9, 1)
    draws = fit_with_stan(past).predict(10, predictive_draws=400_000)["Minimal"]
    rows = results_of(review_counts({f"F{n}": (past, of(10, n)) for n in (1, 2, 3)}))
    ratios = [row["p_value"] / (draws >= count).mean() for count, row in rows.items()]
    assert np.abs(np.log(ratios)).max() < np.log(NEAR)


def test_a_group_too_large_for_the_closed_form_has_stans_p_value_too(stan):
    draws = stan.predict(600)["Minimal"]
    rows = results_of(review_counts({f"F{n}": (HISTORY, of(600, n)) for n in (230, 255, 275)}))
    ratios = [row["p_value"] / (draws >= count).mean() for count, row in rows.items()]
    assert np.abs(np.log(ratios)).max() < np.log(NEAR)


@pytest.mark.parametrize(("side", "count", "step"), [("upper", 32, 1), ("lower", 35, -1)])
def test_a_group_is_outside_when_alpha_is_exactly_its_p_value(controls, side, count, step):
    p = controls[side].review.to_frame().set_index("affected").loc[count, "p_value"]
    # From a half upwards, 1 - (1 - p) is p to the last bit.
    assert p >= 0.5
    files = review_counts({"Cyst": (HISTORY, of(100, count))}, alternative=side, level=1 - p)
    # The verdict and the limits are worked out apart, and no file is written if they disagree.
    (result,) = files.review._results.groups
    assert result.crossed
    assert results_of(files)[count]["within"] is False
    assert count - step in limits_of(files)
