"""A table from `tabulate` is read by its columns, whatever its names say."""

from pathlib import Path

import pandas as pd
import pytest

import hclimits as hcl
from hclimits.io.formats.writing import safe_csv
from hclimits.laboratory.endpoints.reading import read_study


def export(studies="ABCDE", finding="Cyst", treated="High", past="minimal", now="severe"):
    """Ten controls a study, of which two are affected; in the last, 7 of 10 treated too."""
    rows = [(s, f"c{n}", "Vehicle", 0, past if n < 2 else None) for s in studies for n in range(10)]
    rows += [(studies[-1], f"t{n}", treated, 50, now if n < 7 else None) for n in range(10)]
    frame = pd.DataFrame(rows, columns=["Study", "Animal", "Group", "Dose", "Grade"])
    return frame.assign(
        Organ="Lung", Finding=frame["Grade"].isna().map({True: "Normal", False: finding})
    )


def save_text(frame):
    Path("e.csv").write_text(safe_csv(frame))


def totals(study):
    (endpoint,) = study.endpoints
    now = [int(endpoint.affected(counts)) for counts in endpoint.current.values()]
    return endpoint.affected(endpoint.history).tolist(), now


@pytest.mark.parametrize(
    "studies",
    [["HCD-01", "HCD-02", "TX-9"], ["Total", "SD", "Mean"], ["Current", "Historical", "Control"]],
)
@pytest.mark.parametrize("names", [("Total", "All"), ("=1+1", "+Drug"), ("'=x", "@home")])
def test_no_name_changes_how_the_table_is_read(cli, studies, names):
    export(studies, *names).pipe(save_text)
    assert cli("tabulate e.csv -o t.csv").status == 0
    chosen = {"current_where": f"Study={studies[-1]}", "where": [f"Finding={names[0]}"]}
    study = read_study("t.csv", **chosen)
    assert totals(study) == ([2, 2], [2, 7])
    assert (study.endpoints[0].finding, study.groups[1].name) == (names[0].upper(), names[1])
    chosen["where"].append("Control=yes")
    assert hcl.read_counts("t.csv", **chosen).groups == tuple(studies[:2])


@pytest.mark.parametrize("blank", [0, 50])
def test_one_blank_grade_does_not_hide_the_others_severity(blank):
    rows = export(past="minimal").assign(Finding="Cyst", Grade=lambda x: x["Grade"].fillna("1"))
    rows.loc[rows["Animal"].isin(["c8", "c9", "t7", "t8", "t9"]), ["Finding", "Grade"]] = "NAD", ""
    rows.loc[blank, "Grade"] = ""
    review = hcl.review(rows, current_where="Study=E")
    assert review.to_frame()["within"].tolist() == [True, False]
    assert "no grade" in " ".join(review.warnings)


def test_a_finding_that_is_never_graded_is_present_or_absent():
    study = read_study(export(past="", now=""), current_where="Study=E")
    assert (study.endpoints[0].categories, totals(study)[1]) == (("None", "Present"), [2, 7])


def test_a_history_s_table_joins_a_study_that_is_counted_now(folder):
    rows = export()
    hcl.tabulate(rows.query("Study != 'E'").drop(columns="Dose")).to_csv("old.csv", index=False)
    study = read_study(["old.csv", rows.query("Study == 'E'")], current_where="Study=E")
    assert totals(study) == ([2] * 4, [2, 7])
    assert [file.name for file in study.provenance.files] == ["old.csv"]
    with pytest.raises(hcl.InputError, match="is in two of the sources"):
        read_study(["old.csv", rows], current_where="Study=E")


def test_it_is_said_when_regions_keep_an_older_table_s_terms_apart():
    rows = export()
    new = rows.query("Study == 'E'").assign(
        Region=lambda x: x["Grade"].notna().map({True: "Pleura"})
    )
    study = read_study([hcl.tabulate(rows.query("Study != 'E'")), new], current_where="Study=E")
    assert "LUNG (PLEURA), and others only its organ" in " ".join(study.warnings)


def test_macroscopic_findings_never_meet_microscopic_ones():
    rows = export()
    gross = hcl.tabulate(rows.query("Study == 'E'"), domain="MA")
    study = read_study([hcl.tabulate(rows.query("Study != 'E'")), gross], current_where="Study=E")
    assert totals(study) == ([], [2, 7])


def test_a_study_without_a_control_is_in_no_history():
    rows = export()
    rows.loc[rows["Study"] == "A", ["Group", "Dose"]] = "Low", 5
    assert read_study(rows, current_where="Study=E").endpoints[0].studies == ("B", "C", "D")


def test_a_damaged_count_is_named_and_an_empty_one_follows_the_option(folder):
    table = hcl.tabulate(export()).astype(object)
    table.loc[0, "Mild"] = ""
    table.to_csv("t.csv", index=False)
    with pytest.raises(hcl.InputError, match="row 2, column 'Mild': the cell is empty"):
        read_study("t.csv", current_where="Study=E")
    for meaning, studies in (("zero", 4), ("skip", 3)):
        assert (
            totals(read_study("t.csv", current_where="Study=E", empty=meaning))[0] == [2] * studies
        )
