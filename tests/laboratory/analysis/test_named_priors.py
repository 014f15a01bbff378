"""Which prior each endpoint gets, and the rules that those priors keep on random studies."""

import html

import numpy as np
import pandas as pd
import pytest

import hclimits as hcl

BY = ["Phase", "Sex", "Organ", "Finding"]
ADENOMA, CYST = ("main", "M", "LIVER", "ADENOMA"), ("main", "M", "LIVER", "CYST")


def effect_of(size, now, past=(), **options):
    history = hcl.Counts([[size - n, n] for n in past], ["None", "Present"]) if len(past) else None
    groups = {f"G{dose}": {"None": size - n, "Present": n} for dose, n in enumerate(now)}
    return hcl.dose_effect(history, groups, rng=1, **options)


def table_of(findings):
    """`findings` maps names to the group size, the affected now, and those in the history."""
    rows = []
    for names, (size, now, past) in findings.items():
        rows += [("Now", f"{dose} mg", dose, *names, size, n) for dose, n in enumerate(now)]
        rows += [(f"S{study}", "0 mg", 0, *names, size, n) for study, n in enumerate(past)]
    table = pd.DataFrame(rows, columns=["Study", "Group", "Dose", *BY, "Examined", "Ungraded"])
    grades = dict.fromkeys(["Minimal", "Mild", "Moderate", "Marked", "Severe"], 0)
    table.insert(3, "Control", np.where(table["Dose"] == 0, "yes", "no"))
    cases = table.pop("Ungraded")
    return table.assign(**{"None": table["Examined"] - cases}, **grades, Ungraded=cases)


def review_of(findings, **options):
    return hcl.review(table_of(findings), current_where="Study=Now", workers=1, rng=1, **options)


def effects_of(findings, **options):
    return review_of(findings, **options).effects.set_index(BY)


@pytest.fixture(scope="module")
def mixed():
    return review_of(dict.fromkeys([ADENOMA, CYST], (50, [0, 3, 4, 5], [0] * 10)))


def priors_of(review):
    return review.effects.set_index(BY)["prior"][[ADENOMA, CYST]].tolist()


def test_each_endpoint_gets_the_prior_that_suits_it(mixed):
    assert priors_of(mixed) == ["tumour", "usual"]
    assert "'tumour' for tumours, and 'usual' otherwise" in html.unescape(mixed.html)
    assert "--prior" not in (mixed.command or "")
    assert mixed.dose_effect(Finding="ADENOMA").prior.label == "tumour"
    assert mixed.dose_effect(0.5, Finding="ADENOMA").prior.label == "prespecified"
    assert priors_of(mixed.with_prior("tumour")) == ["tumour", "tumour"]


@pytest.mark.parametrize(
    "prior", ["usual", "generous", "usual:size_mean=-1", hcl.EffectPrior(size_mean=-2, falls=0)]
)
def test_a_changed_prior_gives_a_tumour_no_all_clear(mixed, prior):
    tumour = mixed.with_prior(prior).effects.set_index(BY).loc[ADENOMA]
    assert tumour["prior"].startswith("tumour")
    assert tumour["probability"] > 0.5


def test_the_variants_are_those_of_each_endpoint_s_prior(mixed):
    for name in ("sceptical", "generous"):
        found, stated = (each.effects.set_index(BY) for each in (mixed.with_prior(name), mixed))
        assert found["probability"].to_dict() == pytest.approx(
            stated[f"probability_{name}"].to_dict()
        )


def test_a_history_weight_holds_for_tumours_too_and_the_command_repeats_it(tmp_path):
    table_of(dict.fromkeys([ADENOMA, CYST], (50, [0, 0, 1, 4], ()))).to_csv(
        tmp_path / "t.csv", index=False
    )
    review = hcl.review(tmp_path / "t.csv", history_weight=0.8)
    assert priors_of(review) == ["tumour:history_weight=0.8", "usual"]
    other = review.with_prior("tumour")
    assert priors_of(other) == ["tumour:history_weight=0.8"] * 2
    assert "--prior tumour" in other.command.replace("'", "")
    assert "--history-weight 0.8" in other.command


def test_sizes_follow_the_group_size_unless_they_were_stated():
    usual, stated = hcl.EffectPrior(), hcl.EffectPrior(size_mean=2)
    means = [usual.for_groups(size).size_mean for size in (5, 20, 35, 50, 500)]
    assert means[0] == means[1] > means[2] > means[3] == means[4]
    assert stated.for_groups(50).size_mean == 2
    found = effect_of(50, [1, 2, 4, 9]).bayes_factor
    assert found == effect_of(50, [1, 2, 4, 9], prior=usual.for_groups(50)).bayes_factor


def test_the_sensitivity_varies_the_background():
    found = effect_of(10, [0, 0, 1, 2], prior_probability=0.3).prior_sensitivity()["probability"]
    assert found["rarer background"] > found["as used"] > found["commoner background"]


def test_a_rare_tumour_at_every_dose_is_an_effect():
    rng = np.random.default_rng(1)
    studies = [([0, 3, 4, 5], 10)]
    studies += [([0, *np.sort(rng.integers(3, 8, 3))], rng.integers(10, 21)) for _ in range(10)]
    findings = {
        ("main", "M", f"ORGAN {number}", "ADENOMA"): (50, now, [0] * length)
        for number, (now, length) in enumerate(studies)
    }
    assert effects_of(findings)["probability"].min() > 0.5


def test_more_tumours_are_no_all_clear():
    rng = np.random.default_rng(1)
    studies = [[0, 0, 0, 4], [0, 1, 2, 4]]
    for top in rng.integers(4, 8, 15):
        studies.append([0, *np.sort(rng.integers(0, top + 1, 2)), top])
    for now in studies:
        assert effect_of(50, now, [0] * 10, prior="tumour").call in ("possible", "likely"), now


def test_one_tumour_is_not_much():
    rng = np.random.default_rng(1)
    for _ in range(15):
        now, past = [0, *rng.permutation([0, 0, 1])], rng.poisson(0.05, rng.choice([0, 10, 20]))
        assert effect_of(rng.integers(45, 71), now, past, prior="tumour").probability < 0.3


def test_a_plain_fall_is_an_effect_and_a_rise_in_dogs_stays_one():
    rng, studies = np.random.default_rng(1), [(10, [9, 5, 0])]
    for size in rng.integers(10, 21, 15):
        studies.append((size, [size - rng.integers(2), size // 2 - rng.integers(2), 0]))
    for size, now in studies:
        found = effect_of(size, now)
        assert (found.probability > 0.7, found.to_dict()["direction"]) == (True, "down"), now
    assert effect_of(3, [0, 1, 2, 3]).probability > 0.43


def test_one_animal_does_not_prove_a_prespecified_finding():
    rng, studies = np.random.default_rng(1), [(10, [0, 0, 0, 1], 10)]
    for size in rng.choice([10, 15, 20, 50], 15):
        studies.append((size, [0, *rng.permutation([0, 0, 1])], rng.choice([0, 5, 10, 20, 40])))
    for size, now, length in studies:
        assert effect_of(size, now, [0] * length, prior_probability=0.5).call != "likely"


def test_evidence_against_an_effect_is_no_call():
    rng = np.random.default_rng(1)
    studies = [(10, 5), *((size, rng.integers(size + 1)) for size in rng.integers(3, 51, 15))]
    for size, cases in studies:
        found = effect_of(size, [cases] * 4, prior_probability=0.5)
        assert (found.call, found.to_dict()["from_group"]) == ("no sign", None)


@pytest.mark.parametrize("other", [("F", "CYST"), ("M", "SCAR")])
def test_a_fall_lends_nothing_to_a_rise(other):
    rng = np.random.default_rng(1)
    rises = [[0, 0, 1, 3], *([0, 0, rng.integers(2), rng.integers(2, 5)] for _ in range(8))]
    alone, falls = {}, {}
    for number, now in enumerate(rises):
        alone["main", "M", f"ORGAN {number}", "CYST"] = 10, now, ()
        fall = [10, rng.integers(6, 10), rng.integers(1, 4), 0]
        falls["main", other[0], f"ORGAN {number}", other[1]] = 10, fall, ()
    before, after = (effects_of(each)["probability"] for each in (alone, alone | falls))
    assert after[list(falls)].min() > 0.8
    assert after[list(alone)].tolist() == pytest.approx(before[list(alone)].tolist(), abs=0.02)


def test_recovery_follows_the_main_phase():
    rng, findings = np.random.default_rng(1), {}
    for number in range(8):
        size, organ = rng.integers(3, 6) if number else 3, f"ORGAN {number}"
        findings["main", "M", organ, "CYST"] = (
            size,
            [0, 0, rng.integers(2, size + 1), size],
            [0] * 8,
        )
        findings["recovery", "M", organ, "CYST"] = 2, [0, 1], ()
        findings["recovery", "M", organ, "SCAR"] = 2, [0, 1], ()
    effects = effects_of(findings)
    assert set(effects.xs(("main", "CYST"), level=["Phase", "Finding"])["call"]) == {"likely"}
    recovery = effects.loc["recovery"]
    assert set(recovery.xs("CYST", level="Finding")["call"]) <= {"possible", "likely"}
    assert recovery.xs("SCAR", level="Finding")["probability"].max() < 0.2


@pytest.mark.parametrize(
    ("size", "now", "options"),
    [
        (50, [1, 2, 5, 12], {"prior": "usual"}),
        (50, [0, 3, 4, 5], {"prior": "tumour"}),
        (10, [1, 1, 3, 5], {"prior_probability": 0.5}),
    ],
    ids=["usual", "tumour", "prespecified"],
)
def test_stan_agrees_with_the_quick_computation_under_each_prior(size, now, options, engine):
    found = effect_of(size, now, [1, *[0] * 9], engine=engine, **options)
    risks, doses = found.to_arviz().posterior["extra_risk"], found.doses[1:]
    ends = risks.quantile([0.025, 0.5, 0.975], ["chain", "draw"]).values.T
    quick = doses[["extra_risk_lower", "extra_risk", "extra_risk_upper"]].to_numpy()
    assert quick == pytest.approx(ends, abs=0.05 if size == 10 else 0.02)
    beyond = (abs(risks) > 0.05).mean(["chain", "draw"]).values
    assert doses["probability_affected"].to_numpy() == pytest.approx(beyond, abs=0.04)
