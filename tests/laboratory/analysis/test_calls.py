"""Which findings are called effects, on small studies whose answers can be seen by eye."""

import numpy as np
import pandas as pd
import pytest

import hclimits as hcl

DOSES = {"Control": 0, "Zeta": 5, "Beta": 50, "Alpha": 500}
RARE = [0, 1, 0, 0, 0, 0, 1, 0, 0, 0]


def rows(now, past=(), groups=DOSES, sizes=(10,) * 6, **names):
    """A table as `tabulate` makes it, with all affected animals minimal."""
    own = zip(groups.items(), now, sizes, strict=False)
    lines = [("Now", group, dose, size, count) for (group, dose), count, size in own]
    lines += [(f"S{n}", "Control", 0, 10, count) for n, count in enumerate(past)]
    frame = pd.DataFrame(lines, columns=["Study", "Group", "Dose", "Examined", "Minimal"])
    about = {"Phase": "main", "Sex": "M", "Organ": "LIVER", "Finding": "CYST"} | names
    frame = frame.assign(Control=np.where(frame["Group"] == "Control", "yes", "no"), **about)
    frame["None"] = frame["Examined"] - frame["Minimal"]
    counts = ["Examined", "None", "Minimal", "Mild", "Moderate", "Marked", "Severe", "Ungraded"]
    return frame.reindex(columns=[*frame.columns.drop(counts[:3]), *counts], fill_value=0)


def effect_of(first, *others, **options):
    """The first table's row of `Review.effects`."""
    effects = hcl.review(pd.concat([first, *others]), current_where="Study=Now", **options).effects
    by = ["Phase", "Sex", "Organ", "Finding"]
    return effects.merge(first[by].head(1)).iloc[0]


@pytest.mark.parametrize("past", [(), RARE[:1], RARE[:2], RARE])
def test_a_dose_response_is_likely_with_any_history_and_groups_go_by_dose(past):
    effect = effect_of(rows([0, 0, 4, 8], past).iloc[::-1])
    assert effect[["call", "direction", "from_group"]].tolist() == ["likely", "up", "Beta"]
    assert effect["extra_risk_lower"] < 0.8 < effect["extra_risk_upper"]
    assert effect["trend_p_value"] < 0.001


@pytest.mark.parametrize("now", [[6, 5, 7, 6], [0, 2, 0, 0], [3, 2, 1, 1], [0, 0, 0, 0]])
def test_a_renamed_lesion_and_a_chance_pattern_give_no_sign(now):
    assert effect_of(rows(now, RARE))["call"] == "no sign"


def test_a_fall_counts_for_the_trend_test_too():
    effect = effect_of(rows([10, 8, 4, 0], [8, 9, 7, 9, 10]))
    assert (effect["call"], effect["direction"]) == ("likely", "down")
    assert (effect["extra_risk"] < -0.5, effect["trend_p_value"] < 0.001) == (True, True)


def test_a_rise_in_severity_alone_counts():
    table = rows([8, 8, 8, 8])
    table.loc[2:3, ["Minimal", "Moderate"]] = [[4, 4], [0, 8]]
    assert effect_of(table)["call"] == "likely"


def test_the_other_sex_and_the_organ_lend_strength_and_another_organ_does_not():
    weak, strong = rows([0, 0, 1, 3], RARE), [0, 1, 6, 10]
    alone, organ, finding, sex = (
        effect_of(weak, *(rows(strong, RARE, **each) for each in names))["probability"]
        for names in ([], [{"Organ": "LUNG"}], [{"Finding": "SCAR"}], [{"Sex": "F"}])
    )
    assert organ == pytest.approx(alone)
    assert 2 * alone < finding < sex


def test_the_history_s_weight_is_an_option_and_its_part_is_shown():
    table = rows([0, 0, 0, 4], [3, 4, 2, 5, 3, 1, 4, 2])
    usual, without = effect_of(table), effect_of(table, history_weight=0)
    assert without["probability"] == pytest.approx(usual["probability_without_history"])
    assert usual["probability_sceptical"] < usual["probability"] < usual["probability_generous"]
    # Four of ten is usual in this history, so it speaks against an effect.
    assert usual["probability"] < without["probability"] / 2
    with pytest.raises(hcl.InputError, match="from 0 to 1"):
        effect_of(table, history_weight=70)


def test_a_review_takes_a_prior_and_its_command_repeats_it(tmp_path):
    table = rows([0, 0, 1, 4], RARE)
    usual = effect_of(table)
    for name in ("sceptical", "generous"):
        found = effect_of(table, prior=getattr(hcl.EffectPrior(), name)())
        assert found["probability"] == pytest.approx(usual[f"probability_{name}"])
        assert found["bayes_factor"] == pytest.approx(usual["bayes_factor"])
    table.to_csv(tmp_path / "t.csv", index=False)
    review = hcl.review(tmp_path / "t.csv", current_where="Study=Now", prior="usual:falls=0.5")
    assert "--prior usual:falls=0.5" in review.command.replace("'", "")


def test_a_group_examined_only_for_gross_lesions_is_left_out():
    whole = rows([0, 0, 0, 0], Organ="LUNG")
    effect = effect_of(rows([0, 1, 2, 0], sizes=(10, 1, 2, 10)), whole)
    assert effect[["call", "left_out", "trend_p_value"]].tolist() == ["no sign", "Zeta; Beta", 1]


def test_a_positive_control_is_no_dose_and_recovery_stays_apart():
    groups = {"Control": 0, "Low": 5, "High": 50, "Positive control": 100}
    main = rows([0, 0, 0, 10], groups=groups)
    assert effect_of(main, rows([0, 5, 10], groups=groups, Phase="recovery"))["call"] == "no sign"


def test_two_test_articles_are_each_compared_with_the_control():
    groups = {"Control": 0, "Drug AX 5 mg/kg": 5, "Drug BY 50 mg/kg": 50}
    effect = effect_of(rows([0, 9, 0], groups=groups))
    assert effect[["call", "from_group"]].tolist() == ["likely", "Drug AX 5 mg/kg"]


def test_early_deaths_at_the_top_dose_are_mentioned():
    table = rows([0, 3, 6, 2])
    table.insert(1, "Early deaths", [0, 0, 1, 6])
    assert "More males of the main phase died early in Alpha (6)" in effect_of(table)["warnings"]


def test_a_study_without_treated_groups_has_no_probability():
    review = hcl.review(rows([1], RARE), current_where="Study=Now")
    (record,) = review.to_dict()["effects"]
    assert (record["by"]["Finding"], record["probability"], record["call"]) == ("CYST", None, None)


@pytest.mark.parametrize("past", [RARE, None])
def test_one_endpoint_in_a_notebook_gets_the_review_s_answer(past):
    def counts(affected):
        return pd.DataFrame({"None": np.subtract(10, affected), "Minimal": affected})

    groups = counts([0, 0, 1, 4]).set_axis(list(DOSES))
    found = hcl.dose_effect(past and counts(past), groups)
    table = rows([0, 0, 1, 4], past or ())
    effect = effect_of(table, categories=["None", "Minimal"])
    assert found.probability == pytest.approx(effect["probability"])
    assert found.to_dict()["trend_p_value"] == effect["trend_p_value"]
    labels = [label.get_text() for label in found.plot().get_xticklabels()]
    assert (labels[-1], "History\n2/100" in labels) == ("Alpha\n4/10", bool(past))
    assert "neither adversity" in " ".join(str(found).split())


@pytest.mark.parametrize(
    "names", [(100, 10, 0), ("High", "Low", "Control"), ("0 mg", "9 mg", "3 mg")]
)
def test_groups_that_are_not_in_the_order_of_their_doses_are_refused(names):
    groups = pd.DataFrame({"None": [2, 9, 10], "Mild": [8, 1, 0]}, names)
    with pytest.raises(hcl.InputError, match="control first"):
        hcl.dose_effect(None, groups)


def test_one_group_is_no_dose_response():
    with pytest.raises(hcl.InputError, match="at least one dose"):
        hcl.dose_effect(None, {"Control": [9, 1]})


def test_a_public_study_s_known_effects_come_first(reference_folder):
    effects = hcl.review(reference_folder / "send" / "instem").effects.query("probability > 0.2")
    assert set(effects["Organ"] + ": " + effects["Finding"]) == {"GLAND, ADRENAL: HYPERTROPHY"}


def test_odds_that_a_prior_probability_overrules_get_a_warning():
    groups = {"Control": {"None": 10, "Mild": 0}, "High": {"None": 7, "Mild": 3}}
    kinds = [
        [
            each.kind
            for each in hcl.dose_effect(None, groups, prior=name, prior_probability=0.5).warnings
        ]
        for name in ("usual", "sceptical")
    ]
    assert kinds == [[], ["prior"]]


def test_a_dose_with_too_few_counts_is_named():
    history = hcl.Counts([[10, 0, 0]] * 3, ["None", "Minimal", "Mild"])
    with pytest.raises(hcl.InputError, match="Group 'Mid' has 2 counts"):
        hcl.dose_effect(history, {"Control": [10, 0, 0], "Mid": [9, 1]})
