import pandas as pd
import pytest
from studies import FINDINGS, GRADES, NAMED, reviewed, table

import hclimits as hcl
from hclimits.laboratory.endpoints.reading import read_study


def read(source, group="Group", control="Vehicle", years=None, **options):
    usual = {"current_where": "Study=Now", "by": NAMED["by"]}
    return read_study(source, group=group, control=control, years=years, **usual | options)


def test_the_endpoints_hold_the_table_s_counts_under_their_labels():
    study = read(table().sample(frac=1, random_state=1))
    assert [each[:2] for each in study.history] == [(f"S{n}", 2015 + n) for n in range(8)]
    endpoints = {(each.organ, each.finding): each for each in study.endpoints}
    for names, (past, now) in FINDINGS.items():
        assert endpoints[names].history.tolist() == [[10 - n, n, 0] for n in past]
        assert endpoints[names].current[study.groups[2]].tolist() == [10 - sum(now[2]), *now[2]]


def test_the_counts_keep_the_table_s_order_of_grades():
    falling = read(table(), categories=GRADES[::-1])
    endpoint = falling.endpoints[0]
    assert (endpoint.categories, endpoint.lowest) == (tuple(GRADES[::-1]), 2)
    assert endpoint.current[falling.groups[2]].tolist() == [6, 3, 1]
    assert endpoint.recorded[falling.groups[2]].tolist() == [1, 3, 6]


def test_each_study_s_facts_are_kept():
    study = read(table().assign(Vehicle="Water"))
    assert list(study.facts.values()) == ["Rat", "Wistar", "Water", "2024"]
    assert list(study.history[0].facts.values()) == ["Rat", "SD", "Water", "2015"]
    assert study.count_controls()["S0", "", ""] == 10


def series_of(groups, doses=None):
    rows = pd.DataFrame({"Study": "Now", "Group": [*groups, "Vehicle"], "None": 9, "Mild": 1})
    if doses:
        rows["Dose"] = [*doses, "0"]
    (endpoint,) = read(rows, by=None).endpoints
    assert [group.name for group in endpoint.controls] == ["Vehicle"]
    return [[groups.index(group.name) for group in each] for each in endpoint.dose_series]


@pytest.mark.parametrize(
    ("groups", "doses", "series"),
    [
        (["A", "B", "C"], ["100", "3", "20"], [[1, 2, 0]]),
        (["High", "Low", "Mid"], None, [[1, 2, 0]]),
        (["Group 2, 1,000 ppm", "Group 3, 50 ppm"], None, [[1, 0]]),
        (["G2", "G3"], ["1 mg/kg", "500 \u00b5g/kg/day"], [[1, 0]]),
        (["X 10 mg/kg", "X 30 mg/kg (stopped early)"], None, [[0, 1]]),
        (["XYZ-1 low", "XYZ-1 high", "XYZ-2 low"], ["1", "9", "5"], [[0, 1], [2]]),
        (["Drug A", "Drug B"], ["10", "30"], [[0], [1]]),
        (["Abc 10 mg/kg", "Def 30 mg/kg"], None, [[0], [1]]),
        (["Abc 10 mg/kg", "Abc 30 mg/kg + Def"], None, [[0], [1]]),
        (["G2", "G3"], ["10", "10"], [[0], [1]]),
        (["G2", "G3"], ["10 mg/kg", "300 ppm"], [[0], [1]]),
        (["2", "3"], None, [[0, 1]]),
        (["Positive control", "High", "Low"], ["5", "9", "1"], [[2, 1]]),
    ],
)
def test_treated_groups_are_ordered_by_dose_within_a_test_article(groups, doses, series):
    assert series_of(groups, doses) == series


def test_the_sexes_may_have_different_doses():
    rows = table().query("Study == 'Now' and Finding == 'Ulcer'")
    sexes = [rows.assign(Sex="M", Dose=[0, 10, 100]), rows.assign(Sex="F", Dose=[0, 5, 50])]
    study = read(pd.concat(sexes))
    assert {e.sex: [d.amount for d in e.dosing.values()] for e in study.endpoints} == {
        "M": [0, 10, 100],
        "F": [0, 5, 50],
    }
    assert study.design.column_doses["High"] == "100 / 50"


@pytest.mark.parametrize("current_where", ["Study=Now", None])
def test_a_study_without_history_lacks_only_its_limits(current_where):
    rows = table().query("Study == 'Now'")
    study = read(rows, current_where=current_where)
    assert (study.name, study.history, study.warnings) == ("Now", (), ())
    assert study.endpoints[0].history.shape == (0, 3)
    found = reviewed(rows, current_where=current_where).to_frame()
    assert found["affected"].sum() == 33
    assert found["within"].isna().all()


@pytest.mark.parametrize(
    ("change", "options", "reason"),
    [
        ({}, {"years": 1}, "not within 1 years"),
        ({"Species": "Mouse"}, {}, "another species"),
        ({"Group": "High"}, {}, "not a control"),
    ],
)
def test_a_history_that_is_left_out_whole_is_a_warning(change, options, reason):
    rows = table()
    study = read(
        pd.concat([rows.query("Study != 'Now'").assign(**change), rows.query("Study == 'Now'")]),
        **options,
    )
    assert not study.history
    assert f"No historical control is left in the DataFrame ({reason}" in study.warnings[-1]


def test_several_studies_need_a_choice():
    with pytest.raises(hcl.InputError, match=r"holds 9 studies.*--current-where Study=Now"):
        read(table(), current_where=None)
