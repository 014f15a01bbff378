"""Each animal's fate, sex and species."""

import json
import zlib

import pandas as pd
import pytest
from send_studies import HEAD, lines, record_of, study

import hclimits as hcl

TERMINAL = "TERMINAL SACRIFICE,29,"


def two_groups(folder, controls, treated, name="S1"):
    """Each animal is given by its DSDECOD, DSSTDY and DSUSCHFL. The treated have a finding."""
    animals = [
        (f"{g}{n}", g, fate)
        for g, own in (("C", controls), ("H", treated))
        for n, fate in enumerate(own)
    ]
    results = {"C": "NORMAL", "H": "NECROSIS"}
    return study(
        folder,
        name,
        ta=None,
        tx="SETCD,SET,TXPARMCD,TXVAL|C,Vehicle,TRTDOS,0|H,High,TRTDOS,80",
        dm="USUBJID,SEX,SETCD" + "".join(f"|{a},M,{g}" for a, g, _ in animals),
        ds="USUBJID,DSDECOD,DSSTDY,DSUSCHFL" + "".join(f"|{a},{fate}" for a, _, fate in animals),
        mi="USUBJID,MISPEC,MISTRESC" + "".join(f"|{a},LIVER,{results[g]}" for a, g, _ in animals),
    )


def sizes(table, *columns):
    return table.groupby(list(columns))["Examined"].sum().to_dict()


@pytest.mark.parametrize(
    ("fate", "is_early"),
    [
        ("Scheduled death,29,", False),
        ("Death (planned),29,", False),
        ("Terminal death,29,", False),
        ("Unscheduled death,12,", True),
        ("Non-scheduled death,12,", True),
        ("Not scheduled sacrifice,12,", True),
        ("Death before scheduled kill,12,", True),
        ("Found dead at terminal kill,29,", True),
        ("TERMINAL SACRIFICE,12,Y", True),
        ("INTERIM SACRIFICE,12,Y", True),
    ],
)
def test_only_an_unscheduled_death_is_early(folder, fate, is_early):
    table = hcl.tabulate(two_groups(folder, [TERMINAL] * 2, [TERMINAL, fate]))
    assert sizes(table, "Phase") == {"main": 4}
    assert sum(table.get("Early deaths", [])) == is_early


@pytest.mark.parametrize(
    "fate",
    [
        "TERMINAL SACRIFICE,15,Y",
        "TERMINAL SACRIFICE,15,",
        "INTERIM SACRIFICE,15,",
        "MORIBUND SACRIFICE,15,",
    ],
)
def test_a_group_that_was_stopped_early_is_a_caution_and_is_compared(folder, fate):
    review = hcl.review(two_groups(folder, [TERMINAL] * 6, ["FOUND DEAD,9,", *[fate] * 5]), rng=1)
    assert review.effects[["Phase", "call"]].values.tolist() == [["main", "likely"]]
    (caution,) = review.warnings
    assert "High (M) was killed on day 15, and the controls on day 29" in caution
    assert "killed on day 15" in " ".join(str(review).split())


def test_an_export_s_group_that_was_stopped_early_is_not_taken_for_a_lack_of_recovery(folder):
    rows = "A,1,Lung,Normal,,Control,29|A,2,Lung,Edema,1,High,15"
    record = record_of(lines(f"{HEAD},Group,Day|{rows}"), folder)[1]
    assert ("killed on day 15" in record, "weeks apart" in record) == (True, False)


@pytest.mark.parametrize(
    ("controls", "treated"),
    [
        ([TERMINAL], ["TERMINAL SACRIFICE,27,"]),
        ([TERMINAL, "INTERIM SACRIFICE,15,"], ["INTERIM SACRIFICE,15,"]),
        ([TERMINAL], [TERMINAL, "FOUND DEAD,3,"]),
    ],
)
def test_a_group_that_was_killed_with_its_controls_was_not_stopped(folder, controls, treated):
    assert "Stopped early" not in record_of(two_groups(folder, controls, treated), folder)[1]


def recovered(*days):
    return [TERMINAL, *(f"RECOVERY SACRIFICE,{day}," for day in days)]


def test_recovery_kills_at_different_times_stay_apart(folder):
    sources = [
        two_groups(folder, recovered(43, 120), recovered(43, 45, 120)),
        two_groups(folder, recovered(43), recovered(45), "S2"),
    ]
    assert sizes(hcl.tabulate(sources), "Study", "Phase") == {
        ("S1", "main"): 2,
        ("S1", "recovery, day 43"): 3,
        ("S1", "recovery, day 120"): 2,
        ("S2", "main"): 2,
        ("S2", "recovery"): 2,
    }
    mapping = lines("Phase,New phase|day 43,recovery")
    table = hcl.tabulate(sources[0], mapping=mapping)
    assert sizes(table, "Phase")["recovery"] == 2


@pytest.mark.parametrize(
    ("words", "phases"),
    [
        (["Recovery 1", "Recovery 2"], ["recovery 1", "recovery 2"]),
        (["4-week recovery", "Recovery week 13"], ["recovery, week 4", "recovery, week 13"]),
        (["Recovery", "Recovery phase"], ["recovery"]),
    ],
)
def test_an_export_may_name_its_recovery_kills(words, phases):
    rows = [f"A,{n},Lung,Normal,,{word}" for n, word in enumerate(words)]
    assert set(hcl.tabulate(lines("|".join([f"{HEAD},Phase", *rows])))["Phase"]) == set(phases)


def test_a_stopped_group_s_recovery_animals_keep_their_controls(folder):
    treated = ["TERMINAL SACRIFICE,15,", "RECOVERY SACRIFICE,29,"]
    table = hcl.tabulate(two_groups(folder, recovered(43), treated))
    assert sizes(table, "Phase") == {"main": 2, "recovery": 2}


@pytest.mark.parametrize(
    ("written", "counted"),
    [
        ("Mlae", {"M": 2, "F": 1}),
        ("Fmale", {"M": 1, "F": 2}),
        ("U", {"M": 1, "F": 1, "U": 1}),
    ],
)
def test_a_mistyped_sex_is_pointed_out_and_its_animal_is_counted(folder, written, counted):
    sexes = {"a": "M", "b": "F", "c": written}
    rows = "".join(f"|A,{animal},Lung,Normal,,{sex}" for animal, sex in sexes.items())
    dm = "USUBJID,SEX,SETCD" + "".join(f"|{animal},{sex},1" for animal, sex in sexes.items())
    mi = "USUBJID,MISPEC,MISTRESC|a,LUNG,NORMAL|b,LUNG,NORMAL|c,LUNG,NORMAL"
    for source in (lines(f"{HEAD},Sex{rows}"), study(folder, dm=dm, mi=mi, ds=None)):
        with pytest.warns(hcl.HclimitsWarning, match=f"sex of animal c is '{written}'"):
            assert sizes(hcl.tabulate(source), "Sex") == counted


def test_a_sex_mistyped_in_one_row_does_not_make_two_animals():
    rows = "A,1,Lung,Normal,,M|A,1,Lung,Edema,1,N|A,2,Lung,Normal,,M"
    with pytest.warns(hcl.HclimitsWarning, match="'N', and counts as M"):
        table = hcl.tabulate(lines(f"{HEAD},Sex|{rows}"))
    assert table[["Sex", "Examined", "None"]].values.tolist() == [["M", 2, 1]]


def history(**columns):
    return pd.DataFrame({"Study": [*"ABCDE"], **columns, "None": 9, "Mild": 1})


def test_a_mistyped_sex_in_a_table_of_counts_is_pointed_out():
    table = pd.concat([history(Sex=["Mlae", *["Male"] * 4]), history(Sex="Female")])
    review = hcl.review(table, current_where="Study=E", by="Sex", rng=1)
    assert any("'Mlae'" in text for text in review.warnings)


@pytest.mark.parametrize("written", ["RAT.", "Rats", "\uff32\uff21\uff34"])
def test_a_species_is_one_however_it_is_written(folder, written):
    rows = f"A,1,Lung,Normal,,Rat|A,2,Lung,Normal,,{written}|B,1,Lung,Normal,,{written}"
    sources = [
        lines(f"{HEAD},Species|{rows}"),
        study(folder, ts=f"TSPARMCD,TSVAL|SPECIES,{written}"),
    ]
    assert set(hcl.tabulate(sources)["Species"]) == {"RAT"}
    for species in ([written, *["Rat"] * 4], [*["Rat"] * 4, written]):
        review = hcl.review(history(Species=species), current_where="Study=E", rng=1)
        assert "4 other studies" in review.html


def test_dataset_json_may_have_an_object_for_each_row(folder):
    source = study(folder, form="ndjson")
    expected, file = hcl.tabulate(source), source / "MI.ndjson"
    head, *rows = map(json.loads, file.read_text().splitlines())
    names = [column["name"] for column in head["columns"]]
    # An object may have its keys in any order, and leave out the empty ones.
    rows = [{n: v for n, v in sorted(zip(names, row, strict=True)) if v} for row in rows]
    file.unlink()

    def write():
        text = "\n".join(map(json.dumps, [head, *rows]))
        (source / "MI.dsjc").write_bytes(zlib.compress(text.encode()))

    write()
    pd.testing.assert_frame_equal(hcl.tabulate(source), expected)
    rows[1]["MISPECS"] = "LIVER"
    write()
    with pytest.raises(hcl.InputError, match="row 2 has MISPECS, which is none of its columns"):
        hcl.tabulate(source)


@pytest.mark.parametrize("records", ["9.0", "null"])
def test_dataset_json_s_number_of_rows_may_have_a_point_or_be_left_open(folder, records):
    file = study(folder, form="json") / "MI.json"
    expected = hcl.tabulate(file.parent)
    file.write_text(file.read_text().replace('"records": 9', f'"records": {records}'))
    pd.testing.assert_frame_equal(hcl.tabulate(file.parent), expected)


def test_the_day_of_a_kill_may_come_from_its_date(folder):
    dm = "USUBJID,SEX,SETCD,RFSTDTC|a,M,1,2020-03-01|h,M,2,2020-03-01"
    ds = "USUBJID,DSDECOD,DSSTDTC|a,TERMINAL SACRIFICE,2020-03-29|h,TERMINAL SACRIFICE,2020-03-21"
    mi = "USUBJID,MISPEC,MISTRESC|a,LUNG,NORMAL|h,LUNG,Edema"
    record = record_of(study(folder, dm=dm, ds=ds, mi=mi), folder)[1]
    assert "killed on day 21, and the controls on day 29" in record
