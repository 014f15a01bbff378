"""A review understands doses, test articles and controls, and says what it understood."""

import io

import docx
import pandas as pd
import pytest
from send_studies import study

import hclimits as hcl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def export(*groups, columns=("Group", "Dose"), finding="Necrosis", name="S1"):
    """Each group is its labels, its affected animals and its size."""
    rows = [
        (
            name,
            f"{place}-{n}",
            *labels,
            "Liver",
            *((finding, "minimal") if n < affected else ("Normal", "")),
        )
        for place, (*labels, affected, size) in enumerate(groups)
        for n in range(size)
    ]
    return pd.DataFrame(rows, columns=["Study", "Animal", *columns, "Organ", "Finding", "Grade"])


def send(folder, sets, ex=None):
    """Each set is its label, its dose, its TCNTRL, its affected animals of ten, and its EX."""
    tx, dm, mi, given = ["SETCD,SET,TXPARMCD,TXVAL"], ["USUBJID,SEX,SETCD"], [], []
    for code, (label, dose, kind, affected) in enumerate(sets):
        tx += [f"{code},{label},TRTDOS,{dose}", f"{code},{label},TCNTRL,{kind}"]
        for n in range(10):
            dm.append(f"{code}-{n},M,{code}")
            mi.append(f"{code}-{n},LIVER,{'NECROSIS,MINIMAL' if n < affected else 'NORMAL,'}")
            given += [f"{code}-{n},{ex[code]}"] if ex else []
    domains = {"tx": tx, "dm": dm, "mi": ["USUBJID,MISPEC,MISTRESC,MISEV", *mi]}
    domains["ex"] = ex and ["USUBJID,EXTRT,EXDOSE,EXDOSFRQ", *given]
    texts = {name: "|".join(rows or []) for name, rows in domains.items()}
    return study(folder, ta="", ds="", **texts)


def read_word(review):
    document = docx.Document(io.BytesIO(review.render("docx")))
    tables = [[[c.text for c in row.cells] for row in table.rows] for table in document.tables]
    return " ".join(each.text for each in document.paragraphs), tables


def doses_of(*doses, names="BCA"):
    """The groups' names and their order in the file tell nothing of the doses."""
    groups = [(name, dose, 0, 4) for name, dose in zip(names, doses, strict=True)]
    return hcl.review(export(("Control", "0", 1, 4), *sorted(groups)))


@pytest.mark.parametrize(
    ("stated", "amounts"),
    [
        (["500", "2.500", "12.500"], [500, 2500, 12500]),
        (["0,25", "1,125", "4,5"], [0.25, 1.125, 4.5]),
        (["10,000", "100,000", "1,000,000"], [1e4, 1e5, 1e6]),
        (["900 ppm", "3 000 ppm", "10\u202f000 ppm"], [900, 3000, 10000]),
        (["5\u00d710¹² vg/kg", "2e13 vg/kg", "1 x 10^14 vg/kg"], [5e12, 2e13, 1e14]),
        (["10 mg/kg", "30 mg/kg", "3 x 15 mg/kg"], [10, 30, 45]),
        (["300 µg/kg", "1 mg/kg", "0.003 g/kg"], [0.3, 1, 3]),
        (["30 mg/kg/day", "100 mg/kg/day", "75 mg/kg BID"], [30, 100, 150]),
        (["10", "60", "200/120"], [10, 60, 200]),
    ],
)
def test_doses_are_read_as_they_are_meant(stated, amounts):
    design = doses_of(*stated).design.query("role == 'treated'")
    assert design["group"].tolist() == [*"BCA"]
    assert design["dose"].tolist() == pytest.approx(amounts)
    assert design["series"].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "stated", [["10", "100", "30/300"], ["10", "150", "200/120"], ["1", "5 mg/kg", "300 ppm"]]
)
def test_doses_with_no_plain_order_are_named(stated):
    review = doses_of(*stated)
    (warning,) = (text for text in review.warnings if "could not be ordered" in text)
    assert stated[-1] in warning
    assert "one plain number" in warning
    assert warning in read_word(review)[0]


def test_a_thousands_point_in_tx_is_kept(tmp_path):
    sets = [("G1", "0.0", "", 0), ("G2", "300.0", "", 0), ("G3", "1.000", "", 5)]
    assert hcl.review(send(tmp_path, sets)).design["dose"].tolist() == [0, 300, 1000]


def test_names_settle_a_dose_with_two_readings():
    design = doses_of("10", "100", "30/300", names=["Low", "Mid", "High"]).design
    assert design["group"].tolist() == ["Control", "Low", "Mid", "High"]
    assert design["dose"].tolist() == [0, 10, 100, 300]


def test_doses_that_contradict_the_names_are_pointed_out():
    review = doses_of("10", "1000", "300", names=["Low", "Mid", "High"])
    assert any("do not rise as the groups' names do" in text for text in review.warnings)


def test_a_group_s_number_is_no_part_of_its_dose():
    names = ["Group 1 Control", "Group 2 100 mg/kg", "Group 3 300 mg/kg", "Group 4 1000 mg/kg"]
    design = hcl.review(export(*((name, 1, 3) for name in names), columns=["Group"])).design
    assert design["dose"].tolist()[1:] == [100, 300, 1000]


def test_very_high_follows_high():
    names = ["Control", "Low", "Mid", "High", "Very high"]
    rows = export(*((name, 1, 3) for name in sorted(names)), columns=["Group"])
    assert hcl.review(rows).design["group"].tolist() == names


def test_the_sentence_names_each_test_article_that_has_the_effect():
    groups = [
        ("G1", "0", "", 0),
        ("G2", "5", "Abc", 9),
        ("G3", "8", "Def", 10),
        ("G4", "9", "Ghi", 0),
    ]
    rows = export(*((*group, 10) for group in groups), columns=["Group", "Dose", "Test article"])
    review = hcl.review(rows)
    assert review.design["series"].tolist()[1:] == [1, 2, 3]
    assert "given Abc at a dose of 5 and Def at a dose of 8 (9/10 and 10/10" in read_word(review)[0]


SETS = [
    ("G1", 0, "", 0),
    ("G2", 10, "", 0),
    ("G3", 20, "", 9),
    ("G4", 30, "", 0),
    ("G5", 60, "", 0),
]


@pytest.mark.parametrize(
    ("second", "article"), [("Def,{},QD", "Def"), ("Abc,{},EVERY WEEK", "Abc, weekly")]
)
def test_ex_alone_can_tell_two_series_apart(tmp_path, second, article):
    ex = ["Vehicle,0,QD", "Abc,10,QD", "Abc,20,QD", second.format(30), second.format(60)]
    design = hcl.review(send(tmp_path, SETS, ex)).design
    assert design["series"].tolist()[1:] == [1, 1, 2, 2]
    assert design["test_article"].iloc[-1] == article


@pytest.mark.parametrize(
    ("given", "words"),
    [([0, 10, 20, 300, 60], "opposite orders"), ([5, 10, 20, 30, 60], "EX gives it Abc")],
)
def test_tx_is_checked_against_ex(tmp_path, given, words):
    review = hcl.review(send(tmp_path, SETS, [f"Abc,{dose},QD" for dose in given]))
    assert any(words in text for text in review.warnings)


def test_a_reference_item_at_dose_zero_is_the_vehicle_control(tmp_path):
    sets = [("Saline", 0, "NEGATIVE CONTROL", 0), ("G2", 0, "Reference Item", 8), ("G3", 5, "", 8)]
    review = hcl.review(send(tmp_path, sets))
    assert review.design["role"].tolist() == ["vehicle control", "negative control", "treated"]
    assert review.effects["call"].tolist() == ["no sign"]
    assert "8/10 in group G2 against 0/10 in group Saline" in read_word(review)[0]


def test_a_pair_fed_control_stands_beside_the_comparison_and_out_of_the_history():
    groups = [("Vehicle", "0", 0, 10), ("Pair-fed", "0", 9, 10), ("High", "80", 8, 10)]
    rows = pd.concat([export(*groups, name=name) for name in ("S1", "S2")])
    text = read_word(hcl.review(rows, current_where="Study=S1"))[0]
    assert "(8/10, minimal; vehicle controls 0/10; pair-fed controls 9/10, minimal)" in text
    assert "In historical controls its incidence was 0/10" in text


def test_like_controls_are_not_pointed_out():
    rows = export(("Vehicle", "0", 3, 10), ("Water", "0", 1, 10), ("High", "9", 2, 10))
    assert not any("controls differ" in text for text in hcl.review(rows).warnings)


def test_one_dose_in_two_spellings_is_pointed_out():
    rows = export(("Control", "0", 1, 5), ("Control", "about 0", 0, 5), ("High", "9", 2, 10))
    assert any("written in several ways" in text for text in hcl.review(rows).warnings)


def test_every_report_shows_the_design():
    review = hcl.review(export(("Vehicle", "0", 1, 6), ("A", "500", 0, 5), ("B", "2.500", 2, 4)))
    assert [
        ["Group", "Role", "Dose", "Series", "Examined"],
        ["Vehicle", "vehicle control", "0", "", "6"],
        ["A", "treated", "500", "1", "5"],
        ["B", "treated", "2500, stated as 2.500", "1", "4"],
    ] in read_word(review)[1][:2]
    sheet = pd.read_excel(io.BytesIO(review.render("xlsx")), "Design")
    assert sheet[["Dose", "Animals"]].values.tolist() == [[0, 6], [500, 5], [2500, 4]]
    assert [row["dose"] for row in review.to_dict()["design"]] == [0, 500, 2500]
    assert "2500, stated as 2.500" in review.html
    assert "2500, stated as 2.500" in str(review)


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize(("unexamined", "left_out"), [(0, ""), (6, "Mid")])
def test_the_roster_tells_a_small_group_from_one_examined_in_part(unexamined, left_out, is_stored):
    rows = export(("Control", "0", 0, 10), ("Mid", "3", 4, 4 + unexamined), ("High", "9", 0, 10))
    rows.loc[(rows["Group"] == "Mid") & (rows["Finding"] == "Normal"), "Finding"] = "Not examined"
    effects = hcl.review(hcl.tabulate(rows) if is_stored else rows).effects
    assert effects["left_out"].tolist() == [left_out]


@pytest.mark.parametrize("finding", ["Vacuolation, decreased", "Decreased vacuolation"])
def test_a_decrease_is_called_a_decrease(finding):
    rows = export(("Control", "0", 0, 10), ("High", "9", 9, 10), finding=finding)
    assert "In the liver, vacuolation was decreased " in read_word(hcl.review(rows))[0]


DEATHS = pd.DataFrame({"dead": [0, 3, 9], "alive": [10, 7, 1]}, ["Control", "Low", "High"])


def test_the_event_says_which_category_is_counted():
    effect = hcl.dose_effect(None, DEATHS, event="dead")
    assert (effect.call, effect.to_dict()["direction"]) == ("likely", "up")
    assert effect.probability == hcl.dose_effect(None, DEATHS[["alive", "dead"]]).probability
    assert "a rise in 'dead'" in " ".join(str(effect).split())


def test_an_event_is_counted_in_the_history_too():
    history = pd.DataFrame({"dead": [0, 1, 0, 0], "alive": [10, 9, 10, 10]})
    turned = hcl.dose_effect(history[["alive", "dead"]], DEATHS[["alive", "dead"]], rng=1)
    effect = hcl.dose_effect(history, DEATHS, event="dead", rng=1)
    assert effect.probability == pytest.approx(turned.probability)


def test_categories_with_no_order_ask_for_the_event():
    rows = DEATHS.set_axis(["stillborn", "other"], axis=1)
    assert "event='stillborn'" in hcl.dose_effect(None, rows).warnings[0]
    with pytest.raises(hcl.InputError, match="Unknown event 'born'"):
        hcl.dose_effect(None, rows, event="born")


def test_recovery_groups_of_their_own_keep_the_doses_in_order():
    arms = [("1", 0), ("2", 10), ("3", 30), ("4", 100), ("1R", 0), ("4R", 100)]
    groups = ((name, f"{dose} mg/kg", 9 * (dose == 100), 10) for name, dose in arms)
    doses = hcl.review(export(*groups)).design["dose"].tolist()
    assert doses == [0, 0, 10, 30, 100, 100]
