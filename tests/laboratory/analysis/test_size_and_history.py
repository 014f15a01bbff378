"""An effect's incidence and severity, the dose that they are of, and the history's weight."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import hclimits as hcl

GRADES = ["None", "Minimal", "Mild", "Moderate"]


def of(size, *affected):
    return [[size - count, count] for count in affected]


def effect_of(groups, history=None, **options):
    names = GRADES[: len(groups[0])]
    table = pd.DataFrame(groups, [f"G{n}" for n in range(len(groups))], names)
    return hcl.dose_effect(history and hcl.Counts(history, names), table, rng=1, **options)


def conflicts(effect):
    return [warning for warning in effect.warnings if warning.kind == "history-conflict"]


def test_worse_grades_in_as_many_animals_are_a_shift_and_no_extra_risk():
    rng, covered = np.random.default_rng(1), []
    for affected, lowest in zip(rng.integers(20, 31, 15), rng.integers(1, 4, 15), strict=True):
        shares = [[0.95, 0.05, 0]] * lowest + [[0.3, 0.5, 0.2], [0.2, 0.5, 0.3], [0.1, 0.4, 0.5]][
            lowest - 1 :
        ]
        grades = rng.multinomial(affected, shares)
        found = effect_of(np.insert(grades, 0, 50 - affected, axis=1))
        row, means = found.to_dict(), np.array(shares) @ np.arange(3)
        assert (row["call"], row["direction"], row["from_group"]) == ("likely", "up", f"G{lowest}")
        assert abs(row["extra_risk"]) < 0.05
        covered += [row["severity_shift_lower"] < means[3] - means[0] < row["severity_shift_upper"]]
        assert found.doses["severity_shift"].iloc[-1] == row["severity_shift"]
        assert f"in grades, is {row['severity_shift']:.1f}" in " ".join(str(found).split())
    assert sum(covered) >= stats.binom.ppf(0.005, len(covered), 0.95)


def test_more_animals_in_the_same_grades_are_an_extra_risk_and_no_shift():
    rng = np.random.default_rng(1)
    for control in rng.integers(3, 8, 8):
        row = effect_of([[60 - 3 * n, 2 * n, n] for n in (control, control, 18)]).to_dict()
        assert row["extra_risk_lower"] < 1 - 2 / (20 - control) < row["extra_risk_upper"]
        assert row["severity_shift_lower"] < 0.05


def test_an_ungraded_finding_has_no_shift_and_no_worsening():
    rng = np.random.default_rng(1)
    for counts in rng.integers(0, 11, (8, 4)):
        usual, other = (effect_of(of(10, *counts), prior=f"usual:worsening={w}") for w in (0, 1))
        assert usual.bayes_factor == other.bayes_factor
        assert usual.to_dict()["severity_shift"] is None
        assert usual.doses["severity_shift"].isna().all()


def test_the_extra_risk_is_that_of_the_dose_with_a_clearly_larger_effect():
    rng = np.random.default_rng(1)
    for size in rng.choice([10, 20, 50], 8):
        low, middle = rng.integers(0.8 * size, size + 1, 2)
        found = effect_of(of(size, 0, low, middle, rng.integers(2)))
        row, risks = found.to_dict(), found.doses.set_index("group")["extra_risk"]
        assert (row["extra_risk_group"], row["direction"]) == (risks.idxmax(), "up")
        assert row["extra_risk"] == pytest.approx(risks.max())
        assert f") at {risks.idxmax()}." in " ".join(str(found).split())
        plateau = effect_of(of(size, 0, low, low, low - 1))
        assert plateau.to_dict()["extra_risk_group"] == "G3"
        assert ") at G" not in " ".join(str(plateau).split())


@pytest.mark.parametrize("weight", [0.8, 1])
@pytest.mark.parametrize(("now", "past"), [(6, 0), (0, 6)])
def test_a_control_unlike_the_history_is_warned_of(now, past, weight):
    with pytest.warns(hcl.HclimitsWarning, match="conflicts with the history"):
        found = effect_of(of(10, *[now] * 4), of(10, *[past] * 20), history_weight=weight)
    assert conflicts(found)
    assert found.to_dict()["posterior_history_weight"] == pytest.approx(
        float(weight == 1), abs=0.01
    )


def test_ordinary_controls_are_not_warned_of_whatever_treatment_does():
    rng, weights = np.random.default_rng(1), []
    for rate in rng.choice([0, 0.02, 0.1, 0.3, 0.7], 30):
        rates = rate + (1 - rate) * np.array([0, 0, 0.2, 0.7]) * rng.integers(2)
        found = effect_of(of(10, *rng.binomial(10, rates)), of(10, *rng.binomial(10, rate, 20)))
        assert not conflicts(found)
        weights.append(found.to_dict()["posterior_history_weight"])
    assert np.median(weights) > 0.8


def test_the_history_s_weight_follows_bayes_s_rule():
    rng, past = np.random.default_rng(1), of(10, 1, 0, 2, 1, 0, 1)
    for counts in rng.binomial(10, [0.15, 0.2, 0.4], (6, 3)):
        trusted, ignored, mixed, even = (
            effect_of(of(10, *counts), past, history_weight=weight, prior_probability=0.3)
            for weight in (1, 0, 0.7, 0.5)
        )
        weight, from_even = (e.to_dict()["posterior_history_weight"] for e in (mixed, even))
        assert weight == pytest.approx(expit(logit(from_even) + logit(0.7)))
        expected = weight * trusted.probability + (1 - weight) * ignored.probability
        assert mixed.probability == pytest.approx(expected)
    assert effect_of(of(10, 0, 5)).to_dict()["posterior_history_weight"] is None
