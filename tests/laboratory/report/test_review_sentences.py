"""Every number that the review's text and tables show, against counts made by eye."""

import lxml.html
import pandas as pd
import pytest
from studies import GRADES, reviewed, table

from hclimits.laboratory.report.tables import p_text


@pytest.fixture(scope="module")
def review():
    return reviewed(table())


def said(review):
    return " ".join(str(review).split())


def cells(review):
    page = lxml.html.fromstring(review.html)
    return [[" ".join(cell.text_content().split()) for cell in row] for row in page.iter("tr")]


@pytest.mark.parametrize(
    "sentence",
    [
        "5 endpoints in 3 groups, against the controls of 8 other studies (2015\u20132022).",
        "2 of 4 endpoints are outside the 95 % limits.",
        "Ordinary in the findings that the history knows: outside in 0 of 3.",
        "Endpoints outside: 0 in Low; 2 in High.",
        "1 endpoint was never seen in the history; 1 looks like a known term.",
        "Of 12 comparisons (one endpoint in one group), 2 are outside.",
        "Not judged. 1 endpoint with too little history, of which 1 has affected animals, most of "
        "all Skin: Ulcer (7/10 in High).",
    ],
)
def test_the_first_page(review, sentence):
    assert sentence in said(review)


def test_the_number_expected_by_chance_is_at_most_the_level_s_share(review):
    expected = review.to_dict()["review"]["expected_outside"]
    assert 12 * 0.01 < expected <= 12 * 0.05
    assert f"would expect about {expected:.1f}." in said(review)


def test_a_flagged_endpoint_s_tables(review):
    rows = cells(review)
    # Two studies of eight at 10 %: the SD is the root of 150 / 7.
    assert ["8", "2015\u20132022", "2/80 (2.5 %)", "2.5 %", "4.6 %", "0\u201310 %"] in rows
    assert ["History", "80", "2", "0", "", ""] in rows
    high = next(row for row in rows if row[0] == "High")
    assert [cell.split()[0] for cell in high[1:4]] == ["10", "9", "6"]
    new = next(row for row in rows if row[0] == "Kidney: Tubules, basophilic")
    assert new[1:5] == ["0/10", "0/10", "4/10 ▲", "80 animals"]


def test_a_control_far_outside_is_not_called_ordinary():
    rows = table().query("Finding == 'Hypertrophy'").copy()
    rows.iloc[-3:, -3:] = [[0, 2, 8], [10, 0, 0], [10, 0, 0]]
    text = said(reviewed(rows))
    assert "Not ordinary: 1 of its results stands out." in text
    assert "Of the findings that the history knows, it is outside in 1 of 1." in text
    assert "Treated groups. None is outside the limits." in text


def test_new_findings_are_set_beside_how_many_a_study_usually_has():
    # Each of four studies has two findings of its own, and so has the current one.
    rows = [
        [study, "Vehicle", "Skin", f"{owner}{n}", 10 - (study == owner), int(study == owner), 0]
        for owner in ["A", "B", "C", "D", "Now"]
        for n in range(2)
        for study in ["A", "B", "C", "D", "Now"]
    ]
    columns = ["Study", "Group", "Organ", "Finding", *GRADES]
    text = said(reviewed(pd.DataFrame(rows, columns=columns)))
    assert "2 endpoints were never seen in the history; 2 are in a single animal" in text
    assert "An earlier study's controls had about 2 that no other study had." in text


def test_a_p_value_is_never_shown_smaller_than_it_is():
    shown = {0.0009: "<0.001", 0.001: "0.001", 0.05: "0.050", 0.0501: "0.051", 0.101: "0.11"}
    assert {value: p_text(value) for value in shown} == shown


def test_the_opening_names_just_the_endpoints_that_stand_out(review):
    rows = review.to_frame().query("adjusted_p_value <= 0.05").sort_values("p_value")
    names = "; ".join(rows["Organ"] + ": " + rows["Finding"])
    assert f"the number of comparisons is allowed for: {names}." in said(review)
    assert "animals at each grade or worse in a group" in review.html
    assert "▼" not in review.html


@pytest.mark.parametrize(("raised", "ordinary"), [(2, True), (4, False)])
def test_a_control_outside_more_often_than_chance_allows_is_not_ordinary(raised, ordinary):
    # Of 20 at 5 %, 2 or more have a chance of 0.26, and 4 or more of 0.016.
    one = table().query("Finding == 'Hypertrophy' and Group == 'Vehicle'")
    parts = [one.assign(Finding=f"F{number}") for number in range(20)]
    for part in parts[:raised]:
        part.iloc[-1, -3:] = [7, 3, 0]
    text = said(reviewed(pd.concat(parts)))
    assert f"outside in {raised} of 20." in text
    assert ("more is outside than chance explains" not in text) == ordinary
