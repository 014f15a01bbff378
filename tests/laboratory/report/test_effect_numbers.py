"""The effects' numbers in the finished review, checked by what holds for any sound model."""

import math
from collections import Counter

import numpy as np
import pytest
from finished import numbers_in, the_row
from reviews import DETAILS, EFFECTS, of, review_counts, rounded_down
from scipy.special import logit

import hclimits as hcl
from hclimits.bayes.reweighting import WeightedDraws

PROBABILITY, WITHOUT = "Probability of an effect", "Probability without the history"
LARGE = {
    "Rise": (of(200, 40, 46, 35, 42), of(200, 40, 70, 128)),
    "Fall": (of(200, 160, 152, 166, 158), of(200, 160, 130, 48)),
}
RARE, HALF, COMMON = of(10, *[0] * 9, 1), of(10, *[4, 5, 6] * 3), of(10, *[8, 9, 7] * 3)
SMALL = {
    "Rise beyond history": (RARE, of(10, 0, 2, 6)),
    "Rise to history": (HALF, of(10, 0, 2, 6)),
    "Fall beyond history": (COMMON, of(10, 8, 5, 1)),
    "Fall to history": (of(10, *[1, 2, 3] * 3), of(10, 8, 5, 1)),
    # A ladder of evidence, so that some step is only a possible effect.
    **{f"Step {name}": (RARE, of(10, 0, 0, n)) for n, name in enumerate("ABCD", 1)},
    "Flat": (HALF, of(10, 5, 4, 5)),
}


@pytest.fixture(params=["word", "page"])
def form(request):
    return request.param


@pytest.fixture(scope="module")
def large():
    return review_counts(LARGE)


@pytest.fixture(scope="module")
def small():
    return review_counts(SMALL)


def column_of(files, name):
    return np.array([the_row(files.sheets["Effects"], Finding=each)[name] for each in SMALL])


@pytest.mark.parametrize(
    ("name", "sign", "before", "after"), [("Rise", 1, 0.8, 0.36), ("Fall", -1, 0.8, 0.24)]
)
def test_the_extra_risk_in_large_groups_is_the_plain_one(large, form, name, sign, before, after):
    # Of the animals that could change, these shares had not, in the control and at the top dose.
    ratio = after / before
    error = ratio * math.sqrt((1 - before) / (200 * before) + (1 - after) / (200 * after))
    row = the_row(large.sheets["Effects"], Finding=name)
    risk = row["Extra risk"]
    lower, upper = (row[f"Extra risk, {end} 95 % bound"] for end in ("lower", "upper"))
    assert risk == pytest.approx(sign * (1 - ratio), abs=error)
    assert lower < risk < upper
    assert upper - lower == pytest.approx(2 * 1.96 * error, rel=0.15)
    shown = getattr(large, form).under(EFFECTS, f"{name}: {name}").row("All", "Extra risk, %")
    in_percent = pytest.approx([100 * risk, 100 * lower, 100 * upper], abs=0.5)
    assert numbers_in(shown["Extra risk, %"]) == in_percent
    assert shown["Probability"] == ">0.99"
    assert shown["Call"] == ("likely" if sign > 0 else "likely fall")


def test_the_probability_without_the_history_is_that_of_the_study_alone(small):
    alone = review_counts({name: ([], now) for name, (_, now) in SMALL.items()})
    assert column_of(small, WITHOUT) == pytest.approx(column_of(alone, PROBABILITY), abs=0.005)
    ignored = review_counts(SMALL, history_weight=0)
    assert column_of(small, WITHOUT) == pytest.approx(column_of(ignored, PROBABILITY), abs=0.005)


@pytest.mark.parametrize("way", ["Rise", "Fall"])
def test_a_history_like_the_top_dose_speaks_against_an_effect(small, way):
    beyond, to = (
        the_row(small.sheets["Effects"], Finding=f"{way} {each} history")
        for each in ("beyond", "to")
    )
    assert beyond[WITHOUT] == pytest.approx(to[WITHOUT], abs=0.005)
    assert logit(beyond[PROBABILITY]) > logit(to[PROBABILITY]) + 1
    assert to[PROBABILITY] < to[WITHOUT]
    assert beyond["Direction"] == ("up" if way == "Rise" else "down")


@pytest.mark.parametrize("options", [{"order": -1}, {"engine": "stanli"}], ids=str)
def test_neither_worst_first_grades_nor_stan_change_the_probabilities(small, options):
    other = review_counts(SMALL, **options)
    grades = [name for name in other.sheets["History"][0] if name.startswith("n ")]
    assert grades == ["n None", "n Minimal"][:: options.get("order", 1)]
    # Only the histories' draws differ, which may move the odds by a half.
    expected = pytest.approx(logit(column_of(small, PROBABILITY)), abs=math.log(1.5))
    assert logit(column_of(other, PROBABILITY)) == expected
    assert column_of(other, "Trend p") == pytest.approx(column_of(small, "Trend p"))


def test_each_probability_is_rounded_down_and_its_call_is_counted(small, form):
    document, calls = getattr(small, form), Counter()
    for row in small.sheets["Effects"]:
        name, p = row["Finding"], row[PROBABILITY]
        call = "likely" if p > 0.8 else "possible" if p > 0.2 else "no sign"
        # Three of ten lie far above a history of one in a hundred.
        is_found = row["Trend p"] <= 0.01 or name == "Step C"
        calls[call := "unclear" if call == "no sign" and is_found else call] += 1
        assert row["Call"] == call
        ends = [row[f"Probability under a {name} prior"] for name in ("sceptical", "generous")]
        assert ends[0] < p < ends[1]
        assert small.page.row(name, "Trend p")["Probability"] == rounded_down(p)
        places = [small.page.under(DETAILS, f"{name}: {name}")]
        if call != "no sign":
            assert document.row(name, "Prob.")["Prob."] == rounded_down(p)
            places.append(document.under(EFFECTS, f"{name}: {name}"))
        for place in places:
            shown = place.row("All", "Without history")
            assert shown["Probability"] == rounded_down(p)
            assert shown["Without history"] == rounded_down(row[WITHOUT])
            assert [shown["Sceptical"], shown["Generous"]] == list(map(rounded_down, ends))
    headline = document.paragraph(" of treatment")
    assert numbers_in(headline) == [
        n for n in map(calls.get, ("likely", "possible", "unclear")) if n
    ]


@pytest.mark.parametrize("name", ["sceptical", "generous"])
def test_the_other_priors_probabilities_are_those_of_a_review_under_them(small, name):
    other = review_counts(SMALL, prior=name)
    expected = pytest.approx(column_of(other, PROBABILITY))
    assert column_of(small, f"Probability under a {name} prior") == expected


def test_the_workbook_s_bayes_factor_is_the_factor_between_the_odds(small):
    past, now = SMALL["Step B"]
    alone = hcl.dose_effect(past, dict(zip("ABC", now, strict=True)))
    before, after = (p / (1 - p) for p in (alone.prior_probability, alone.probability))
    shown = the_row(small.sheets["Effects"], Finding="Step B")["Bayes factor"]
    assert shown == pytest.approx(after / before)


def test_the_draws_kept_for_the_effects_count_as_often_as_their_weights_say():
    # An error here moves a probability by less than another sampler does, so it is checked apart.
    places = np.arange(6.0)
    kept = WeightedDraws(places[None], places, places, np.array([0, 2, 0, 0, 1, 1]) / 4).thin(4)
    assert [kept.pi[0].tolist(), kept.shift_sd.tolist(), kept.theta.tolist()] == [[1, 4, 5]] * 3
    assert kept.weights.tolist() == [0.5, 0.25, 0.25]
