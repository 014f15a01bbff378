"""The review never reassures beyond what it judged."""

import pandas as pd
import pytest
from studies import GRADES, reviewed, table


def said(review):
    return " ".join(str(review).split())


def headline(review):
    return review.to_dict()["review"]["summary"]


def test_a_finding_with_too_little_history_is_still_compared_with_its_control():
    review = reviewed(table().query("Finding in ['Infiltrate', 'Ulcer']"))
    assert headline(review) == (
        "1 finding is a likely effect of treatment: in the skin, ulcer (in group High)."
    )
    assert "too little history for limits: Skin: Ulcer, in 0/10, 0/10 and 7/10." in said(review)


def test_the_headline_names_a_finding_that_has_no_control_or_no_limits():
    rows = table().query("Finding in ['Infiltrate', 'Ulcer']")
    uncontrolled = rows.query("Finding == 'Infiltrate' or Group != 'Vehicle'")
    untreated = rows.query("Group == 'Vehicle'").copy()
    untreated.iloc[-1, -3:] = [6, 4, 0]
    for source in (uncontrolled, untreated):
        assert headline(reviewed(source)).endswith(" Not judged: in the skin, ulcer.")


def test_the_headline_names_an_endpoint_that_could_not_be_read():
    rows = table().query("Organ == 'Liver'").astype({"Mild": object})
    rows.loc[rows["Finding"].eq("Hypertrophy").idxmax(), "Mild"] = "some"
    assert "Liver: Hypertrophy" in headline(reviewed(rows))


def test_a_control_is_not_ordinary_in_none_of_none():
    text = said(reviewed(table().query("Finding == 'Tubules, basophilic'")))
    assert "0 of 0" not in text
    assert "Ordinary" not in text


@pytest.mark.parametrize(("raised", "ordinary"), [(1, True), (7, False)])
def test_the_control_is_judged_by_the_rates_that_its_limits_attain(raised, ordinary):
    # One animal in 300 gives a limit of 1 of 10, which about 2 % of groups pass. At the nominal
    # 5 %, 7 or more of 100 would have a chance of 0.23. Up to 3 % it is under 0.04.
    past = [[9, 1, 0]] * 3 + [[10, 0, 0]] * 27
    rows = []
    for finding in range(100):
        now = [8, 2, 0] if finding < raised else [10, 0, 0]
        rows += [[f"S{n}", "Vehicle", "Skin", f"F{finding}", *c] for n, c in enumerate(past)]
        rows.append(["Now", "Vehicle", "Skin", f"F{finding}", *now])
    review = reviewed(pd.DataFrame(rows, columns=["Study", "Group", "Organ", "Finding", *GRADES]))
    assert review.outside == raised
    assert review.to_dict()["review"]["expected_outside"] < 3
    assert ("Not ordinary" not in said(review)) == ordinary
    assert ("more" in said(review).partition("Not ordinary")[2][:80]) != ordinary
