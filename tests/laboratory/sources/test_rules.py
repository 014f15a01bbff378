"""What a control, a phase, an unexamined organ and a lesion are, in SEND and in exports alike."""

import pytest
from send_studies import HEAD, counts, lines, record_of, study

import hclimits as hcl
from hclimits.core.like_terms import is_cycle_stage, look_alike

TWO = {"dm": "USUBJID,SEX,ARMCD,SETCD|a,F,1,1|b,F,2,2", "ta": None, "ds": None}
TWO |= {"tx": "SETCD,TXPARMCD,TXVAL|1,TRTDOS,0|2,TRTDOS,0"}
TWO |= {"mi": "USUBJID,MISPEC,MISTRESC,MISEV|a,LUNG,NORMAL,|b,LUNG,Edema,MINIMAL"}


def two_animals(folder, **changes):
    """Animal b has a finding, and a has none."""
    return hcl.tabulate(study(folder, **TWO | changes))


def export(*rows, columns="", **options):
    return hcl.tabulate(lines("|".join([HEAD + columns, *rows])), **options)


def of_affected(table, column):
    return table.loc[table["Examined"] > table["None"], column].tolist()


def incidences(table):
    return {
        (row["Organ"], row["Finding"]): (row["Examined"] - row["None"], row["Examined"])
        for row in table.to_dict("records")
        if row["Finding"]
    }


@pytest.mark.parametrize(
    ("dose", "control"),
    [
        ("0 then 25", "no"),
        ("0/15/45", "no"),
        ("0 (drug X) + 2.5 (drug Y)", "no"),
        ("0.03", "no"),
        ("0 (10 mL/kg of 0.5 % methylcellulose)", "yes"),
        ("0.00 mg/kg twice daily for 14 days", "yes"),
    ],
)
def test_a_group_is_a_control_only_if_every_dose_is_zero(folder, dose, control):
    send = two_animals(folder, tx=f"SETCD,TXPARMCD,TXVAL|1,TRTDOS,0|2,TRTDOS,{dose}")
    rows = export("A,1,Lung,Normal,,G1,0", f"A,2,Lung,Edema,1,G2,{dose}", columns=",Group,Dose")
    assert of_affected(send, "Control") == of_affected(rows, "Control") == [control]


@pytest.mark.parametrize("name", ["Active comparator", "5 mg/kg in placebo"])
def test_another_active_substance_is_no_control(folder, name):
    tx = f"SETCD,SET,TXPARMCD,TXVAL|1,Sham,TRTDOS,0|2,{name},TRTDOS,0"
    rows = export("A,1,Lung,Normal,,Sham", f"A,2,Lung,Edema,1,{name}", columns=",Group")
    assert of_affected(two_animals(folder, tx=tx), "Control") == ["no"]
    assert of_affected(rows, "Control") == ["no"]


def test_a_doubtful_dose_names_the_flag_that_settles_it(folder):
    source = study(folder, **TWO | {"tx": "SETCD,SET,TXPARMCD,TXVAL|1,V,TRTDOS,0|2,W,TRTDOS,0 ?"})
    table, record = record_of(source, folder)
    assert (of_affected(table, "Control"), "--control 'S1: W'" in record) == (["no"], True)
    assert set(hcl.tabulate(source, control=["S1: V", "S1: W"])["Control"]) == {"yes"}


@pytest.mark.parametrize(("dose", "is_told"), [("n/a", True), ("10", False)])
def test_a_group_that_a_missing_dose_divides_is_pointed_out(folder, dose, is_told):
    rows = ["A,1,Lung,Normal,,C,0", "A,2,Lung,Edema,1,High,5", f"A,3,Lung,Normal,,High,{dose}"]
    table, record = record_of(lines("|".join([f"{HEAD},Group,Dose", *rows])), folder)
    assert set(table["Group"]) == {"C", "High (5)", f"High ({dose})"}
    assert ("'High' is counted as 2 groups" in record) == is_told


def test_two_test_articles_under_one_label_stay_apart():
    rows = ["A,1,Lung,Normal,,C,0,", "A,2,Lung,Edema,1,Low,5,X-1", "A,3,Lung,Normal,,Low,5,Y-2"]
    table = export(*rows, columns=",Group,Dose,Compound")
    assert table["Examined"].tolist() == [1, 1, 1]
    assert of_affected(table, "Test article") == ["X-1"]


@pytest.mark.parametrize(
    ("fate", "phase"),
    [
        ("INTERIM SACRIFICE", "interim"),
        ("Recovery necropsy", "recovery"),
        ("Killed after a treatment-free period", "recovery"),
        ("MORIBUND SACRIFICE", "main"),
    ],
)
def test_a_disposition_gives_the_phase(folder, fate, phase):
    send = two_animals(folder, ds=f"USUBJID,DSDECOD|a,TERMINAL SACRIFICE|b,{fate}")
    rows = export("A,1,Lung,Normal,,Terminal kill", f"A,2,Lung,Edema,1,{fate}", columns=",Fate")
    assert of_affected(send, "Phase") == [phase]
    assert phase == "main" or of_affected(rows, "Phase") == [phase]
    for table in (send, rows):
        assert ("Early deaths" in table and table["Early deaths"].sum() == 1) == (phase == "main")


@pytest.mark.parametrize(
    ("epochs", "phase"),
    [
        (["Dosing", "Off-dose period"], "recovery"),
        (["Exposure", "Observation"], "recovery"),
        (["Recovery from cannulation", "Dosing"], "main"),
        (["Acclimation", "Dosing"], "main"),
    ],
)
def test_recovery_is_a_period_after_dosing(folder, epochs, phase):
    steps = "|".join(f"2,{order},{epoch}" for order, epoch in enumerate(epochs))
    table = two_animals(folder, ta=f"ARMCD,TAETORD,EPOCH|1,1,Dosing|{steps}")
    assert of_affected(table, "Phase") == [phase]


def test_satellites_among_the_main_animals_are_pointed_out_until_a_mapping_settles_it(folder):
    sets = "SETCD,TXPARMCD,TXVAL,SET|1,TRTDOS,0,Control|2,TRTDOS,0,Control TK"
    source = study(folder, **TWO | {"tx": sets})
    assert "toxicokinetic" in record_of(source, folder)[1]
    mapping = lines("Phase,New phase|Control TK,satellite")
    assert hcl.tabulate(source, mapping=mapping)["Phase"].tolist() == ["main", "satellite"]


def test_interim_kills_at_different_times_stay_apart(folder):
    ds = "USUBJID,DSDECOD,DSSTDY|a,INTERIM SACRIFICE,29|b,INTERIM SACRIFICE,92"
    assert two_animals(folder, ds=ds)["Phase"].tolist() == ["interim, day 29", "interim, day 92"]


def test_an_unknown_phase_stops_the_run_until_a_mapping_settles_it(folder):
    text = f"{HEAD},Phase|A,1,Lung,Normal,,Main|A,2,Lung,Edema,1,Cohort Z"
    with pytest.raises(hcl.InputError, match="Phase 'Cohort Z' and a New phase"):
        hcl.tabulate(lines(text))
    mapping = lines("Phase,New phase|Cohort Z,main")
    assert hcl.tabulate(lines(text), mapping=mapping)["Examined"].tolist() == [2]


@pytest.mark.parametrize(
    "result", ["Not sampled.", "Tissue lost in processing", "Insufficient tissue", "AUTOLYZED"]
)
def test_an_organ_that_was_not_examined_is_no_finding(folder, result):
    send = two_animals(folder, mi=f"USUBJID,MISPEC,MISTRESC|a,LUNG,{result}|b,LUNG,Edema")
    rows = export(f"A,1,Lung,{result},", "A,2,Lung,Edema,", "A,2,Skin,Normal,")
    assert incidences(send.query("Finding != ''")) == {("LUNG", "EDEMA"): (1, 1)}
    assert incidences(rows) == {("LUNG", "EDEMA"): (1, 1)}


@pytest.mark.parametrize("result", ["No abnormalities detected.", "Essentially normal", "N.A.D."])
def test_words_for_a_normal_organ(result):
    assert incidences(export(f"A,1,Lung,{result},", "A,2,Lung,Edema,")) == {
        ("LUNG", "EDEMA"): (1, 2)
    }


def test_regions_tell_lesions_apart_and_a_plain_normal_row_covers_them_all():
    rows = ["A,1,Stomach,Normal,,", "A,2,Stomach,Ulcer,1,Glandular", "A,3,Stomach,Ulcer,1,Fore"]
    assert incidences(export(*rows, columns=",Region")) == {
        ("STOMACH (FORE)", "ULCER"): (1, 3),
        ("STOMACH (GLANDULAR)", "ULCER"): (1, 3),
    }


def test_modifiers_stay_with_the_count_and_split_it_only_on_request(folder):
    mi = "USUBJID,MISEQ,MISPEC,MISTRESC,MIDISTR|a,1,LUNG,Edema,FOCAL|b,1,LUNG,Edema,"
    more = {"mi": mi, "suppmi": "USUBJID,IDVAR,IDVARVAL,QNAM,QVAL|b,MISEQ,1,MIRESMOD,alveolar"}
    source = study(folder, **TWO | more | {"dm": "USUBJID,SEX,SETCD|a,F,1|b,F,1"})
    assert hcl.tabulate(source)["Modifiers"].tolist() == ["alveolar (1); focal (1)"]
    assert incidences(hcl.tabulate(source, split_modifiers=True)) == {
        ("LUNG", "EDEMA, ALVEOLAR"): (1, 2),
        ("LUNG", "EDEMA, FOCAL"): (1, 2),
    }


def test_a_systemic_tumour_counts_once_and_a_metastasis_is_no_primary_tumour():
    rows = ["A,1,Spleen,Histiocytic sarcoma,,", "A,1,Lung,Histiocytic sarcoma,,"]
    rows += ["A,2,Lung,Carcinoma,,Malignant", "A,3,Lung,Carcinoma,,Metastatic", "A,4,Skin,Normal,,"]
    assert incidences(export(*rows, columns=",Behaviour")) == {
        ("LUNG", "CARCINOMA"): (1, 3),
        ("LUNG", "CARCINOMA, METASTATIC"): (1, 3),
        ("SYSTEMIC NEOPLASMS", "HISTIOCYTIC SARCOMA"): (1, 4),
    }


def test_the_draft_offers_a_combination_that_counts_each_animal_once(folder):
    rows = ["A,1,Liver,Hepatocellular adenoma,", "A,1,Liver,Hepatocellular carcinoma,"]
    rows += ["A,2,Liver,Hepatocellular adenoma,", "A,3,Liver,Normal,"]
    export(*rows, draft_mapping="draft.csv")
    accepted = (folder / "draft.csv").read_text().replace("\n,", "\nyes,")
    assert incidences(export(*rows, mapping=lines(accepted))) == {
        ("LIVER", "HEPATOCELLULAR ADENOMA"): (2, 3),
        ("LIVER", "HEPATOCELLULAR ADENOMA OR HEPATOCELLULAR CARCINOMA"): (2, 3),
        ("LIVER", "HEPATOCELLULAR CARCINOMA"): (1, 3),
    }


@pytest.mark.parametrize(
    "pair", [("Oedema", "Edema"), ("Mineralisation", "Mineralization"), ("Dilatation", "Dilation")]
)
def test_spellings_look_alike(pair):
    assert look_alike(*pair, wholly=True)


@pytest.mark.parametrize(
    ("term", "is_stage"),
    [
        ("Oestrous cycle: pro-oestrus", True),
        ("Diestrus", True),
        ("PROESTRUS", True),
        ("Persistent estrus", False),
        ("Prolonged dioestrus", False),
        ("Irregular estrous cycle", False),
        ("Anestrus", False),
    ],
)
def test_only_a_plain_stage_of_the_cycle_is_one(term, is_stage):
    assert is_cycle_stage(term) == is_stage


def test_macroscopic_findings_are_counted_on_request_and_marked(folder):
    source = study(folder, **TWO, ma="USUBJID,MASPEC,MASTRESC|a,LUNG,Mass|b,ALL TISSUES,NORMAL")
    table = hcl.tabulate(source, domain="MA")
    assert set(table["Domain"]) == {"MA"}
    assert [row[:2] for row in counts(table, Finding="MASS")] == [[1, 0], [1, 1]]
    assert "MASS" not in set(hcl.tabulate(source)["Finding"])
