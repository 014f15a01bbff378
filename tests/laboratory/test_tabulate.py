"""From animals' findings to counts: studies made here by hand, and public ones."""

import shutil

import forms
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from send_studies import COUNTS, DOMAINS, EXPORT, HEAD, counts, lines, record_of, study

import hclimits as hcl
from hclimits.core.like_terms import look_alike


def test_a_send_study_is_counted_as_by_hand(folder):
    table, record = record_of(study(folder), folder)
    main = {"Control": "yes", "Phase": "main"}
    assert counts(table, **main, Finding="NECROSIS") == [[3, 2, 0, 0, 1, 0, 0, 0]]
    assert counts(table, **main, Finding="ADÉNOMA") == [[3, 2, 0, 0, 0, 0, 0, 1]]
    assert counts(table, Phase="recovery", Finding="NECROSIS") == [[1, 0, 0, 1, 0, 0, 0, 0]]
    assert counts(table, Control="no", Finding="NECROSIS") == [[1, 1, 0, 0, 0, 0, 0, 0]] * 2
    assert counts(table, Organ="BRAIN", Finding="") == [[1, 1, 0, 0, 0, 0, 0, 0]]
    assert list(table.columns[:4]) == ["Study", "Start", "Species", "Group"]
    assert set(table["Start"]) == {"2020-03-04"}
    for line in (
        'Animals counted,3,"Vehicle, control, main, M."',
        'Animals left out,2,"Vehicle, control, main, M: no microscopic result."',
        'counted",1,"Vehicle, control, main, M: found dead."',
        "'High' has TCNTRL 'Vehicle Control' and a dose of 1x10^11",
        "'Reference' is a positive control",
    ):
        assert line in record


def test_unusable_and_repeated_studies_are_named_and_the_rest_go_on(folder):
    study(folder / "all", "Good")
    study(folder / "all", "Bare", mi=None)
    study(folder / "all", "Dosed", tx="SETCD,SET,TXPARMCD,TXVAL|1,Low,TRTDOS,0.5")
    shutil.make_archive("again", "zip", folder / "all", "Good")
    with pytest.warns(hcl.HclimitsWarning) as said:
        table = hcl.tabulate(["all", "again.zip"])
    assert counts(table, Study="Good") == counts(hcl.tabulate("again.zip"), Study="Good")
    assert set(table.query("Study == 'Dosed'")["Control"]) == {"no"}
    text = " ".join(str(each.message) for each in said)
    for words in (
        "Bare has no MI",
        "Dosed: It has no control group, so it never enters a history",
        "given twice",
    ):
        assert words in text


def stops_and_keeps_the_table(cli, folder, source, *causes):
    (folder / "t.csv").write_text("kept")
    ran = cli(f"tabulate {study(folder, 'Good')} {source} -o t.csv --force")
    assert (ran.status, (folder / "t.csv").read_text()) == (2, "kept")
    assert [cause for cause in causes if cause not in ran.err] == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"dm": None}, "no DM"),
        ({"tx": None}, "no TX"),
        ({"dm": "USUBJID,SEX|a,M"}, "DM.xpt has no column SETCD"),
        ({"mi": "USUBJID,MISTRESC|a,Cyst"}, "MI.xpt has no column MISPEC"),
        ({"mi": "USUBJID,MISPEC|a,LIVER"}, "MI.xpt has no column MISTRESC or MIORRES"),
        ({"mi": f"{DOMAINS['mi']}|stray,LIVER,Cyst,,"}, "animals that DM lacks: stray"),
        ({"mi": f"{DOMAINS['mi']}|a,LIVER,Cyst,,AWFUL"}, "'AWFUL'"),
        ({"ts": "TSPARMCD,TSVAL|SPECIES,Rat|SPECIES,Dog"}, "several species (DOG, RAT)"),
    ],
)
def test_a_faulty_study_stops_the_table(cli, folder, changes, cause):
    stops_and_keeps_the_table(cli, folder, study(folder, "Bad", **changes).name, "Bad", cause)


@pytest.mark.parametrize("end", [0, 50, 400, -33, -80, -160])
def test_a_file_that_is_cut_short_stops_the_table(cli, folder, end):
    file = study(folder, "Bad") / "MI.xpt"
    file.write_bytes(file.read_bytes()[:end])
    stops_and_keeps_the_table(cli, folder, "Bad", "Bad", "MI.xpt")


def test_a_foreign_zip_stops_the_table(cli, folder):
    (folder / "s.zip").write_text("words")
    stops_and_keeps_the_table(cli, folder, "s.zip", "s.zip cannot be opened")


def test_an_unknown_grade_can_be_mapped(folder):
    source = study(folder, mi="USUBJID,MISPEC,MISTRESC,MISEV|a,LIVER,Cyst,AWFUL")
    table = hcl.tabulate(source, mapping=lines("Grade,New grade|awful,Severe"))
    assert table["Severe"].tolist() == [1]


def test_scales_of_different_lengths_do_not_mix_without_a_mapping(folder):
    short = "USUBJID,MISPEC,MISTRESC,MISEV|a,LIVER,Necrosis,3 OF 3|b,LIVER,Normal,"
    sources = [study(folder), study(folder, "S2", mi=short)]
    with pytest.warns(hcl.HclimitsWarning) as said:
        assert counts(hcl.tabulate(sources), Study="S2", Finding="NECROSIS")[0][-1] == 1
    assert any("S2: It grades in 3 steps" in str(each.message) for each in said)
    mapping = lines("Study,Grade,New grade|S2,3 of 3,Severe")
    table, record = record_of(sources, folder, mapping=mapping)
    assert counts(table, Study="S2", Finding="NECROSIS") == [[2, 1, 0, 0, 0, 0, 1, 0]]
    assert "S2,Mapping,1" in record


@pytest.mark.parametrize(
    ("original", "doubt"), [("grade 1", "MILD is grade 1"), ("focal", "never uses the lowest")]
)
def test_a_scale_that_starts_at_mild_is_doubted(folder, original, doubt):
    rows = (f"|a,LIVER,{original},{term},MILD" for term in ("Cyst", "Scar", "Edema", "Pigment"))
    mi = "USUBJID,MISPEC,MIORRES,MISTRESC,MISEV" + "".join(rows)
    assert doubt in record_of(study(folder, mi=mi), folder)[1]


@pytest.mark.parametrize("form", [forms.text, forms.xlsx])
def test_an_export_in_other_words(folder, form):
    (folder / "export").write_bytes(form([line.strip().split(";") for line in lines(EXPORT)]))
    with pytest.raises(hcl.InputError, match="--study COL"):
        hcl.tabulate("export")
    table = hcl.tabulate("export", study="Versuch")
    assert counts(table, Study="V1", Control="yes", Sex="M") == [[2, 1, 0, 1, 0, 0, 0, 0]]
    assert counts(table, Group="Hoch", Control="no") == [[1, 0, 0, 0, 0, 0, 1, 0]]
    assert set(hcl.tabulate("export", study="Versuch", where="Sex=F")["Study"]) == {"V2"}
    assert set(hcl.tabulate("export", study="Versuch", where="Gruppe!=Hoch")["Group"]) == {
        "Kontrolle"
    }


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (f"{HEAD}|A,1,Liver,Cyst,1|A,2,Liver,Cyst,2", {}, "only affected animals"),
        (f"{HEAD}|A,1,Liver,Normal,|A,2,Liver,,", {}, "row 3.*--empty skip"),
        (f"{HEAD}|A,1,Liver,Normal,|A,2,Liver,,mild", {"empty": "skip"}, "a grade but no finding"),
        (f"{HEAD},Group|A,1,Liver,Normal,,G1|A,2,Liver,Normal,,G2", {}, "--control G1"),
        (f"{HEAD}|A,1,Liver,Normal,|A,2,Liver,#REF!,", {}, "error #REF!"),
        (f"{HEAD},Grp|A,1,Liver,Normal,,1|A,2,Liver,Normal,,2", {}, "--control 1"),
        (
            f"{HEAD},X|A,1,Liver,Normal,,Sham|A,2,Liver,Normal,,Sham|A,3,Liver,Normal,,T",
            {},
            "--group X",
        ),
        (f"{HEAD}|A,1,Liver,Normal,|A,2,Liver,,|B,1,Liver,,", {}, "B has no result at all"),
        (f"{HEAD},Species|A,1,Liver,Normal,,Rat|A,2,Liver,Normal,,Dog", {}, "several species"),
        (f"{HEAD},Dose|A,1,Liver,Normal,,0|A,2,Liver,Normal,,n/a", {}, "row 3.*no dose"),
    ],
)
def test_an_export_that_cannot_give_denominators_stops(text, options, message):
    with pytest.raises(hcl.InputError, match=message):
        hcl.tabulate(lines(text), **options)


def test_an_empty_result_is_not_examined_unless_said_otherwise():
    text = f"{HEAD}|A,1,Liver,Normal,|A,2,Liver,,|A,3,Liver,Cyst,1|A,4,Liver,not examined,"
    sizes = [hcl.tabulate(lines(text), empty=how)["Examined"].item() for how in ("skip", "zero")]
    assert sizes == [2, 3]


def test_wide_letters_and_a_closing_stop_do_not_split_a_term():
    rows = "A,1,Liver,Normal,,0|A,2,Liver.,Cyst.,1,\uff10|A,3,\uff2civer,Cyst,1,0"
    table = hcl.tabulate(lines(f"{HEAD},Dose|{rows}"))
    assert table[["Organ", "Finding", "Examined", "Minimal"]].values.tolist() == [
        ["LIVER", "CYST", 3, 2]
    ]


def test_doses_under_their_unit_and_recovery_groups_under_an_r():
    rows = "A,1,Liver,Normal,,1,0|A,2,Liver,Normal,,1R,0|A,3,Liver,Normal,,2,5"
    table = hcl.tabulate(lines(f"{HEAD},Group,mg/kg/day|{rows}"))
    assert table[["Control", "Phase"]].values.tolist() == [
        ["yes", "main"],
        ["yes", "recovery"],
        ["no", "main"],
    ]


def test_late_animals_and_unnamed_groups_are_pointed_out(folder):
    rows = "A,1,Liver,Normal,,29,x|A,2,Liver,Normal,,30,x|A,3,Liver,Normal,,57,y"
    text = f"{HEAD},Day,Room|{rows}"
    record = record_of(lines(text), folder)[1]
    assert "--phase Day --recovery-from 57" in record
    assert "--group Room" in record
    table = hcl.tabulate(lines(text), phase="Day", recovery_from=57)
    assert dict(zip(table["Phase"], table["Examined"], strict=True)) == {"main": 2, "recovery": 1}


@pytest.mark.parametrize(
    ("term", "other", "alike"),
    [
        ("BASOPHILIA", "Basophilic tubule(s)", True),
        ("Erythocytes intrasinusoidal", "INTRASINUSOIDAL ERYTHROCYTES", True),
        ("Haemorrhage", "Hemorrhage", True),
        ("Hyperplasia", "Hypoplasia", False),
        ("Cellularity, increased", "Cellularity, decreased", False),
        ("Adenoma", "Adenocarcinoma", False),
        ("Degeneration", "Regeneration", False),
    ],
)
def test_terms_that_look_alike(term, other, alike):
    assert look_alike(term, other) == alike


def test_a_draft_mapping_merges_nothing_until_it_is_accepted(cli, folder):
    rows = "A,1,Liver,Normal,|A,2,Liver,=Cyst,1|A,3,Liver,=Cyst,1|A,3,Liver,=Cysts,3"
    (folder / "e.csv").write_text(lines(f"{HEAD}|{rows}").read())
    assert cli("tabulate e.csv -o t.csv --draft-mapping m.xlsx").status == 0
    assert "'=CYST" in (folder / "t.csv").read_text()
    assert cli("tabulate e.csv --draft-mapping m.xlsx").status == 2
    assert len(hcl.tabulate("e.csv", mapping="m.xlsx")) == 2
    book = openpyxl.load_workbook("m.xlsx")
    assert [(cell.value, cell.data_type) for cell in book.active[2]][3] == ("=CYSTS", "s")
    book.active["A2"] = "yes"
    book.save("m.xlsx")
    assert counts(hcl.tabulate("e.csv", mapping="m.xlsx"), Study="A") == [[3, 1, 1, 0, 1, 0, 0, 0]]


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ("Finding,New finding|Necrosis,A|necrosis,B", "two values"),
        ("Finding,New finding|Necrosis,A|A,B", "maps further"),
        ("Grade,New grade|mild,bad", "is no grade"),
        ("Term,Other|a,b", "no mapping table"),
    ],
)
def test_a_faulty_mapping_stops(folder, mapping, message):
    with pytest.raises(hcl.InputError, match=message):
        hcl.tabulate(study(folder), mapping=lines(mapping))


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_the_table_goes_straight_into_limits(cli, laboratory, name):
    assert cli(f"tabulate {laboratory} -o {name}").status == 0
    line = (
        f"limits {name} --where Organ=LIVER --by Sex --by Finding --method normal-mvn --format json"
    )
    assert "--where Control=yes" in cli(line).err
    ran = cli(f"{line} --where Control=yes --current-where Study=SIM-13")
    assert (ran.status, len(ran.json["results"])) == (0, 8)
    assert {tuple(r["judge"]) for r in ran.json["results"]} == {tuple(COUNTS[1:-1])}
    assert {r["groups"] for r in ran.json["results"]} == {12}


def test_an_endpoint_with_ungraded_animals_is_present_or_absent(folder):
    table = hcl.tabulate([study(folder), study(folder, "S2")], where=["Control=yes", "Phase=main"])
    history = hcl.read_counts(table, where="Finding=Adénoma")
    assert history.to_frame().to_dict("list") == {"None": [2, 2], "Present": [1, 1]}


def test_the_example_does_not_overwrite_a_folder_of_the_users(cli, folder):
    assert "already holds" in cli("example --send .").err


def export_of(folder, studies, **columns):
    rows = [(name, animal, "Liver", "Normal", "") for name in studies for animal in range(1, 5)]
    rows += [(name, 5, "Liver", "Cyst", "minimal") for name in studies]
    frame = pd.DataFrame(rows, columns=["Study", "Animal", "Organ", "Finding", "Grade"])
    frame.assign(**columns).to_csv(file := folder / f"{studies}.csv", index=False)
    return file


@pytest.mark.parametrize("name", ["CG", "1", "Gruppe A"])
def test_an_exports_only_group_is_taken_for_its_controls(tmp_path, name):
    with pytest.warns(hcl.HclimitsWarning, match=f"one group, '{name}'.*controls"):
        table = hcl.tabulate(export_of(tmp_path, "ABCD", Group=name))
    assert set(table["Control"]) == {"yes"}
    assert hcl.review(table, current_where="Study=D").to_frame()["within"].tolist() == [True]


@pytest.mark.parametrize(
    "columns",
    [
        {"Group": "High"},
        {"Group": "Medium"},
        {"Group": "Intermediate dose"},
        {"Group": "low_dose"},
        {"Group": "30 mg/kg"},
        {"Group": "Positive control"},
        {"Group": "2", "Dose": 30},
        {"Group": "2", "Control": "no"},
    ],
)
def test_an_exports_only_group_is_no_control_if_it_was_treated(tmp_path, columns):
    assert set(hcl.tabulate(export_of(tmp_path, "AB", **columns))["Control"]) == {"no"}


def test_an_export_without_groups_holds_controls_beside_one_with_groups(tmp_path):
    table = hcl.tabulate([export_of(tmp_path, "AB"), export_of(tmp_path, "CD", Group="Vehicle")])
    assert table["Control"].tolist() == ["yes"] * 4
    assert hcl.review(table, current_where="Study=D").to_frame()["within"].tolist() == [True]


def test_public_send_studies_give_the_known_controls(reference_folder):
    # The known figures have a study's three dosing sites merged.
    sites = [f"SITE, APPLICATION (SITE {number})" for number in (1, 2, 3)]
    mapping = pd.DataFrame({"Organ": sites, "New organ": "SITE, APPLICATION"})
    table = hcl.tabulate(reference_folder / "send", where="Control=yes", mapping=mapping)
    table["Affected"] = table["Examined"] - table["None"]
    # The known figures have interim kills in the main phase, and each lymphoma under its organs.
    table = table[(table["Phase"] != "recovery") & ~table["Finding"].str.contains("LYMPHOMA")]
    pooled = table.groupby(["Study", "Sex", "Organ", "Finding"])[["Affected", "Examined"]].sum()
    expected = pd.read_csv(reference_folder / "send" / "expected_controls.csv")
    expected = expected[~expected["Finding"].str.contains("LYMPHOMA")]
    assert set(pooled.query("Affected > 0").reset_index().itertuples(index=False)) == set(
        expected.itertuples(index=False)
    )


@pytest.mark.parametrize("name", ["instem", "nimble"])
def test_a_public_study_s_lymphomas_count_once_out_of_all_animals(reference_folder, name):
    folder = reference_folder / "send" / name
    mi = pyreadstat.read_xport(str(next(folder.glob("[mM][iI].xpt"))), encoding="cp1252")[0]
    mi = mi[mi["MISTRESC"] != ""]
    table = hcl.tabulate(folder)
    rows = table[table["Finding"].str.contains("LYMPHOMA")]
    assert set(rows["Organ"]) == {"SYSTEMIC NEOPLASMS"}
    affected = mi.loc[mi["MISTRESC"].str.upper().str.contains("LYMPHOMA"), "USUBJID"]
    assert (rows["Examined"] - rows["None"]).sum() == affected.nunique()
    assert rows["Examined"].sum() == mi["USUBJID"].nunique()


def test_a_real_export_gives_the_known_endpoints(reference_folder):
    table = hcl.tabulate(reference_folder / "bayer" / "mi.csv", empty="skip")
    totals = table.groupby(["Sex", "Organ", "Finding"])[COUNTS].sum()
    assert (totals["Examined"] > totals["None"]).sum() == 350
    assert totals.loc["M", "LIVER", "NECROSIS"].tolist() == [128, 125, 1, 1, 0, 0, 1, 0]
    assert totals.loc["F", "KIDNEY", "FIBROSIS"].tolist()[:3] == [106, 104, 2]
    assert totals.loc["M", "SPLEEN", "EXTRAMEDULLARY HEMATOPOIESIS"].tolist()[:5] == [
        116,
        90,
        17,
        7,
        2,
    ]
    assert totals.loc["M", "KIDNEY", "BASOPHILIA"].tolist()[:4] == [114, 93, 20, 1]
    assert totals.loc["M", "KIDNEY", "BASOPHILIA:TUBULE"].tolist()[:3] == [114, 106, 8]


def test_a_real_exports_table_is_reviewed_with_no_other_flag(reference_folder):
    table = hcl.tabulate(reference_folder / "bayer" / "mi.csv", empty="skip")
    spleen = table[table["Organ"] == "SPLEEN"]
    reviewed = hcl.review(spleen, current_where="Study=HCD-05").to_frame()
    assert len(reviewed) == (spleen["Study"] == "HCD-05").sum()
