"""Findings, weights and `dose_effect` have one design, made from every animal."""

import pandas as pd
import pytest

import hclimits as hcl

pytestmark = pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")


def findings(affected, column="Group", study="S"):
    """Five males in each group, of which so many have a mild hypertrophy."""
    rows = [
        (
            study,
            f"{group}-{n}",
            "M",
            group,
            "Liver",
            *(("Hypertrophy", "Mild") if n < count else ("Normal", "")),
        )
        for group, count in affected.items()
        for n in range(5)
    ]
    return pd.DataFrame(
        rows, columns=["Study", "Animal", "Sex", column, "Organ", "Finding", "Grade"]
    )


def weights(livers):
    rows = [
        ("S", f"{group}-{n}", "M", group, organ, grams * (1 + (n - 2) / 100), 350)
        for group, liver in livers.items()
        for n in range(5)
        for organ, grams in (("Liver", liver), ("Spleen", 1))
    ]
    return pd.DataFrame(
        rows, columns=["Study", "Animal", "Sex", "Group", "Organ", "Weight", "Body weight"]
    )


def test_doses_that_were_only_weighed_stand_in_their_place():
    livers = {"Mid": 10, "Control": 10, "High": 13.5, "Low": 10}
    review = hcl.review([findings({"Control": 0, "High": 4}), weights(livers)])
    assert review.design[["group", "series", "animals"]].fillna(0).to_numpy().tolist() == [
        ["Control", 0, 5],
        ["Low", 1, 0],
        ["Mid", 1, 0],
        ["High", 1, 5],
    ]
    assert list(dict.fromkeys(review.weights["group"])) == ["Control", "Low", "Mid", "High"]
    assert "Liver weight +0 (+0) +0 (+0) +35 (+35) likely" in " ".join(str(review).split())


def test_a_group_without_any_data_does_not_upset_the_order():
    rows = findings({"Control": 0, "Low": 1, "High": 4, "Sentinel": 0})
    rows.loc[rows["Group"] == "Sentinel", "Finding"] = "Not examined"
    review = hcl.review(rows)
    assert review.design.set_index("group")["series"].dropna().to_dict() == {"Low": 1, "High": 1}
    assert not [warning for warning in review.warnings if warning.kind == "design"]


@pytest.mark.parametrize(
    ("column", "names"),
    [
        ("Dose", ["0", "250", "500", "1 g"]),
        ("Dose", ["0", "500 \u00b5g", "1", "3"]),
        ("Dose", ["0", "10", "30", "100 \u00b5g/kg"]),
        ("Dose", ["0", "250 mg/kg", "500 mg/kg", "1 g/kg"]),
        ("Group", ["Control", "Dose50", "Dose100", "Dose200"]),
        ("Group", ["Control", "D_2.5", "D_10", "D_40"]),
    ],
)
def test_the_review_and_the_table_put_doses_in_one_order(column, names):
    source = findings(dict(zip(names, (0, 0, 2, 5), strict=True)), column).iloc[::-1]
    plain = hcl.review(findings({"Control": 0, "Low": 0, "Mid": 2, "High": 5}))
    review = hcl.review(source)
    assert review.design["group"].tolist() == hcl.tabulate(source)["Group"].tolist() == names
    assert review.effects["probability"].tolist() == plain.effects["probability"].tolist()


def test_numbered_test_articles_are_no_series():
    design = hcl.review(findings({"Control": 0, "Drug1": 0, "Drug2": 5})).design
    assert design["series"].dropna().tolist() == [1, 2]


def test_dose_effect_knows_grams_from_milligrams():
    counts = [10, 0], [8, 2], [3, 7]
    effect = hcl.dose_effect(
        None, dict(zip(["Control", "500 mg/kg", "1 g/kg"], counts, strict=True))
    )
    plain = hcl.dose_effect(None, dict(zip(["Control", "Low", "High"], counts, strict=True)))
    assert effect.probability == plain.probability
    with pytest.raises(hcl.InputError, match="from low to high"):
        hcl.dose_effect(None, dict(zip(["Control", "1 g/kg", "500 mg/kg"], counts, strict=True)))


def test_a_condition_holds_for_every_source(laboratory):
    export = findings({"Control": 1}, study="Old")
    export = pd.concat([export, export.assign(Sex="F", Animal=export["Animal"] + "f")])
    chosen = {"current_where": "Study=SIM-13", "where": ["Sex=M", "Organ=Liver"]}
    frame = hcl.review([export, laboratory / "SIM-13"], **chosen).to_frame()
    assert (set(frame["Sex"]), set(frame["Organ"])) == ({"M"}, {"LIVER"})


def test_a_stored_table_s_own_columns_choose_its_rows():
    table = hcl.tabulate(findings({"Control": 0, "High": 4}))
    both = pd.concat([table.assign(Day=29), table.assign(Day=4, Mild=0, **{"None": 5})])
    assert hcl.review(both, where="Day=29").to_frame()["affected"].tolist() == [0, 4]
    with pytest.raises(hcl.InputError, match=r"second row.*'Day' tells them apart"):
        hcl.review(both)


def test_another_prior_keeps_the_history_s_weight():
    past = [findings({"Control": 0}, study=name) for name in "ABCD"]
    source, now = pd.concat([*past, findings({"Control": 0, "High": 2})]), "Study=S"
    changed = hcl.review(source, current_where=now, history_weight=0).with_prior("sceptical")
    direct = hcl.review(source, current_where=now, history_weight=0, prior="sceptical")
    pd.testing.assert_frame_equal(changed.effects, direct.effects)
    assert changed.effects["probability"].equals(changed.effects["probability_without_history"])
