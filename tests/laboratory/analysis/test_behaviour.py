"""The rules that the probability of an effect keeps, on examples and on random studies."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import hclimits as hcl

GRADES = ["None", "Minimal", "Mild", "Moderate", "Marked"]
RARE = [[10, 0, 0, 0, 0]] * 8 + [[9, 1, 0, 0, 0]] * 2
NONE = RARE[0]


def of(size, *affected):
    return [[size - count, count] for count in affected]


def effect_of(groups, history=None, **options):
    names = GRADES[: len(groups[0])]
    table = pd.DataFrame(groups, [f"G{n}" for n in range(len(groups))], names)
    return hcl.dose_effect(history and hcl.Counts(history, names), table, rng=1, **options)


def draw_study(rng):
    """Return a history or None, and four groups whose top doses have some lesions induced."""
    rate = rng.choice([0, 0.02, 0.1, 0.5, 1])
    shares, size = [1 - rate, *rate * np.array([0.8, 0.17, 0.03, 0])], rng.choice([5, 10, 20])
    groups = rng.multinomial(size, shares, 4)
    for dose in rng.choice([2, 3, 3, 3], rng.integers(1, 5)):
        mildest = np.flatnonzero(groups[dose])[0]
        groups[dose, mildest] -= 1
        groups[dose, max(mildest, rng.integers(1, 4))] += 1
    return rng.multinomial(10, shares, 8).tolist() if rng.random() < 0.6 else None, groups


@pytest.mark.parametrize(
    ("history", "lower", "others"),
    [
        (RARE, NONE, [7, 0, 0, 0, 0]),
        (None, NONE, [7, 0, 0, 0, 0]),
        ([[0, 9, 1, 0, 0]] * 10, [0, 9, 1, 0, 0], [0, 6, 1, 0, 0]),
    ],
)
def test_three_animals_weigh_more_with_each_worse_grade(history, lower, others):
    tops = [others + 3 * np.eye(5, dtype=int)[grade] for grade in range(1, 5)]
    found = [effect_of([lower] * 3 + [top], history).probability for top in tops]
    assert found == sorted(found)
    assert found[-1] > 0.5


def test_a_worse_grade_or_one_more_animal_at_the_top_dose_is_no_weaker_evidence():
    rng, changes = np.random.default_rng(1), []
    for history, groups in (draw_study(rng) for _ in range(60)):
        before, grade = effect_of(groups, history), rng.choice(np.flatnonzero(groups[3, :4]))
        groups[3, grade : grade + 2] += [-1, 1]
        if before.to_dict()["direction"] == "up":
            changes.append(effect_of(groups, history).probability - before.probability)
    assert len(changes) > 45
    assert min(changes) > -0.01


@pytest.mark.parametrize(
    ("groups", "history"),
    [
        (of(10, 0, 5, 5, 5), of(10, 1, 1, *[0] * 8)),
        (of(50, 0, 6, 7, 8), of(50, *[1] * 5, *[0] * 15)),
        (of(10, 0, 8, 8, 8), None),
        (of(10, 1, 1, 3, 7), of(10, *[0, 1] * 5)),
        (of(10, 10, 8, 4, 0), of(10, 8, 9, 7, 9, 10)),
    ],
    ids=["plateau", "large plateau", "no history", "background made worse", "fall"],
)
def test_each_kind_of_effect_is_more_probable_than_not(groups, history):
    assert effect_of(groups, history).probability > 0.5


def test_no_single_historical_animal_decides():
    never, once = (effect_of(of(10, 0, 0, 1, 3), of(50, n, *[0] * 39)) for n in (0, 1))
    assert never.probability == pytest.approx(once.probability, abs=0.1)
    rng = np.random.default_rng(1)
    for _ in range(15):
        groups, past = of(10, *np.sort(rng.binomial(10, [0, 0, 0.1, 0.4]))), rng.poisson(0.1, 30)
        before = effect_of(groups, of(10, *past)).probability
        past[0] += 1
        # From one end of 'possible' to the other, the odds differ sixteenfold.
        assert abs(logit(effect_of(groups, of(10, *past)).probability) - logit(before)) < np.log(8)


def review_of(findings):
    """`findings` maps organ, finding and sex to the affected of ten: in the history, and now."""
    rows = []
    for names, (past, now) in findings.items():
        rows += [(f"S{n}", "0 mg", *names, 10 - count, count) for n, count in enumerate(past)]
        rows += [("Now", f"{10 * n} mg", *names, 10 - count, count) for n, count in enumerate(now)]
    by = ["Organ", "Finding", "Sex"]
    table = pd.DataFrame(rows, columns=["Study", "Group", *by, "None", "Minimal"])
    options = {"by": by, "group": "Group", "control": "0 mg", "current_where": "Study=Now"}
    return hcl.review(table, workers=1, **options).effects.set_index(by)


@pytest.mark.parametrize("past", [[0] * 5, [1, 0, 2, 0, 0]])
def test_terms_that_no_animal_of_the_study_has_change_nothing(past):
    shown = {
        ("LIVER", "CYST", "M"): ([0] * 5, [0, 0, 1, 3]),
        ("LIVER", "SCAR", "M"): ([1, 0, 0, 0, 0], [0, 1, 2, 5]),
    }
    absent = {(o, f"TERM {n}", "M"): (past, [0] * 4) for o in ("LIVER", "LUNG") for n in range(30)}
    absent["LIVER", "CYST", "F"] = past, [0] * 4
    alone, among = review_of(shown)["probability"], review_of(shown | absent)["probability"]
    assert among[list(shown)].tolist() == pytest.approx(alone[list(shown)].tolist(), rel=1e-9)
    assert among[list(absent)].max() < 0.05


def test_a_dose_like_the_control_is_not_named_as_affected():
    rng = np.random.default_rng(1)
    for size, control in zip(rng.choice([10, 20, 50], 12), rng.random(12) * 0.4, strict=True):
        usual = int(size * control)
        found = effect_of(of(size, usual, usual, usual, size - 1))
        assert found.to_dict()["from_group"] in ("G3", None)
        assert found.doses["probability_affected"][1:3].max() < 0.5
    assert effect_of(of(50, 10, 10, 10, 45)).to_dict()["from_group"] == "G3"
    assert effect_of(of(50, 10, 10, 30, 45)).to_dict()["from_group"] == "G2"


@pytest.mark.parametrize("now", [(6, 5, 7, 6), (2, 2, 2, 2), (10, 10, 10, 10)])
def test_a_renamed_lesion_is_no_effect(now):
    assert effect_of(of(10, *now), of(10, *[0] * 10)).probability < 0.05


@pytest.mark.parametrize("given", [0.01, 0.5, 0.9, None])
def test_the_probability_is_the_bayes_factor_applied_to_the_prior_probability(given):
    found = effect_of([NONE, NONE, [7, 2, 1, 0, 0]], RARE, prior_probability=given)
    odds = found.bayes_factor * found.prior_probability / (1 - found.prior_probability)
    assert found.probability == pytest.approx(odds / (1 + odds))
    assert found.prior_probability == (given or pytest.approx(0.005, abs=0.005))
    unstated = effect_of([NONE, NONE, [7, 2, 1, 0, 0]], RARE, prior=found.prior)
    assert found.bayes_factor == unstated.bayes_factor


def test_what_an_organ_and_the_sexes_lend_equals_an_enumeration():
    names = [("LIVER", "CYST", "M"), ("LIVER", "CYST", "F"), ("LIVER", "SCAR", "M")]
    counts = [0, 0, 1, 4], [0, 0, 0, 2], [0, 1, 1, 3]
    table = pd.DataFrame(
        [
            ("Now", f"{10 * n} mg", *own, 10 - count, count)
            for own, now in zip(names, counts, strict=True)
            for n, count in enumerate(now)
        ],
        columns=["Study", "Group", "Organ", "Finding", "Sex", "None", "Minimal"],
    )
    prior = hcl.EffectPrior(odds=0.002, organ_sd=1.5, both_sexes=0.1, common_lesions=0)
    by = ["Organ", "Finding", "Sex"]
    found = hcl.review(table, by=by, group="Group", control="0 mg", prior=prior).effects
    found = found.set_index(by).loc[names]
    male, female, scar = found["bayes_factor"]
    odds = 0.002 * np.exp(1.5 * np.random.default_rng(1).normal(size=400_000))
    # By the cyst's state: no effect, in males, in females, in both. Forty lesions are possible.
    cyst = np.array([odds**0, odds * male, odds * female, odds * 0.1 * male * female])
    joint = (cyst / (1 + 2 * odds) ** 40) @ np.array([odds**0, odds * scar]).T
    expected = np.array([joint[[1, 3]].sum(), joint[2:].sum(), joint[:, 1].sum()]) / joint.sum()
    assert found["probability"].to_numpy() == pytest.approx(expected, rel=0.02)


def test_a_notebook_shows_how_a_call_moves_with_the_prior():
    found = effect_of(of(10, 0, 0, 1, 4), of(10, 1, *[0] * 9), prior_probability=0.01)
    table = found.prior_sensitivity()["probability"]
    moved = expit(logit(found.probability) + np.log([1, 0.1, 10]))
    assert table[["as used", "sceptical", "generous"]].tolist() == pytest.approx(moved)
    assert table["without the history"] == pytest.approx(
        effect_of(of(10, 0, 0, 1, 4), prior_probability=0.01).probability
    )
    own = hcl.EffectPrior(size_mean=3, size_sd=0.5)
    expected = effect_of(of(10, 0, 0, 1, 4), of(10, 1, *[0] * 9), prior=own, prior_probability=0.01)
    assert found.prior_sensitivity({"huge": own})["probability"].item() == expected.probability
    assert expected.probability < found.probability / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "scepticle"}, "sceptical"),
        ({"prior": "usual:odds=much"}, "odds must be a number"),
        ({"prior": "usual:grades=1"}, "grades must be two numbers"),
        ({"prior": "usual:threshold=1"}, "threshold must be above 0 and below 1"),
        ({"prior": hcl.Graded()}, "belong to control_limits"),
        ({"prior_probability": 1}, "prior probability"),
    ],
)
def test_a_prior_that_is_none_is_refused(options, message):
    with pytest.raises(hcl.InputError, match=message):
        effect_of(of(10, 0, 5), **options)


def test_a_prior_s_label_gives_it_back():
    prior = hcl.EffectPrior(grades=(1, 2.5), odds=1e-7, history_weight=0)
    assert effect_of(of(10, 0, 5), prior=prior.label).prior == prior
