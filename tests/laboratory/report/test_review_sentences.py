"""The review's words and numbers, against counts made by eye."""

import lxml.html
import pandas as pd
import pytest
from studies import reviewed, table

import hclimits as hcl
from hclimits.laboratory.report.wording import format_p_value, format_probability, organ_in_prose


@pytest.fixture(scope="module")
def review():
    return reviewed(table())


def said(review):
    return " ".join(str(review).split())


def text_of(review):
    return " ".join(lxml.html.fromstring(review.html).text_content().split())


def cells(review, name=None):
    page = lxml.html.fromstring(review.html)
    rows = (page.get_element_by_id(name) if name else page).iter("tr")
    return [[" ".join(cell.text_content().split()) for cell in row] for row in rows]


def study(findings, history=0, past=0):
    """Each finding's affected animals of ten, by sex and phase, at 0, 2 and 20 mg/kg."""
    rows = []
    for (organ, finding, sex, phase), (grade, *affected) in findings.items():
        own = [("Now", dose, count) for dose, count in zip((0, 2, 20), affected, strict=True)]
        for name, dose, count in [*own, *((f"S{n}", 0, past) for n in range(history))]:
            results = [(finding, grade)] * count + [("NORMAL", "")] * (10 - count)
            for animal, result in enumerate(results):
                group = f"Group {dose},{dose} mg/kg", f"{dose} mg/kg"
                who = f"{sex}{phase}{dose}-{animal}", sex, phase, *group
                rows.append([name, "P13W", *who, organ, *result])
    columns = "Study Duration Animal Sex Phase Group Dose Organ Finding Grade"
    return hcl.review(pd.DataFrame(rows, columns=columns.split()), current_where="Study=Now")


def lesions(likely=0, quiet=1):
    found = {(f"O{n}", "CYST", "M", "main"): ("mild", 0, 5, 10) for n in range(likely)}
    return found | {(f"Q{n}", "CYST", "M", "main"): ("mild", 2, 3, 2) for n in range(quiet)}


@pytest.mark.parametrize(
    ("likely", "headline"),
    [
        (0, "None of the findings that were compared shows a sign of an effect of treatment."),
        (1, "1 finding is a likely effect of treatment: in the o0, cyst (from 2 mg/kg)."),
        (
            2,
            "2 findings are likely effects of treatment: in the o0, cyst (from 2 mg/kg); "
            "and in the o1, cyst (from 2 mg/kg).",
        ),
        (
            8,
            "8 findings are likely effects of treatment. The first 6 are: "
            + "".join(f"in the o{n}, cyst (from 2 mg/kg); " for n in range(5))
            + "and in the o5, cyst (from 2 mg/kg).",
        ),
    ],
)
def test_the_headline_for_none_one_and_many(likely, headline):
    review = study(lesions(likely))
    assert review.to_dict()["review"]["summary"] == headline
    assert ("Each effect in full" in review.html) == bool(likely)
    assert said(review).startswith("Review of study Now. 13 weeks. ")


@pytest.mark.parametrize(
    ("findings", "headline"),
    [
        (["Infiltrate"], "The one endpoint judged is within the 95 % limits."),
        (["Infiltrate", "Hypertrophy"], "Of 2 endpoints judged, none is outside the 95 % limits."),
        (["Ulcer"], "its controls have too little history to judge."),
    ],
)
def test_the_headline_of_a_study_without_treated_groups(findings, headline):
    rows = table()
    assert headline in said(
        reviewed(rows[rows["Finding"].isin(findings) & rows["Group"].eq("Vehicle")])
    )


def test_a_results_sentence_has_the_doses_counts_grades_recovery_and_history():
    name = "GLAND, ADRENAL", "HYPERTROPHY"
    findings = {(*name, "M", "main"): ("mild", 0, 6, 9), (*name, "F", "main"): ("minimal", 1, 0, 8)}
    review = study(findings | {(*name, "M", "recovery"): ("mild", 0, 0, 0)}, history=3)
    assert (
        "In the adrenal gland, hypertrophy was increased in males at 2 and 20 mg/kg (6/10 and "
        "9/10, mild; controls 0/10) and in females at 20 mg/kg (8/10, minimal; controls 1/10, "
        "minimal). It was absent in recovery males at 2 and 20 mg/kg (0/10 and 0/10; controls "
        "0/10). In historical controls its incidence was 0/30 in males and 0/30 in females."
    ) in text_of(review)


def test_a_fall_is_called_one():
    review = study({("SPLEEN", "PIGMENT", "F", "main"): ("minimal", 10, 2, 0)})
    assert "In the spleen, pigment was decreased in females" in text_of(review)
    assert "likely fall" in said(review)


def test_findings_in_few_animals_stay_in_sight():
    findings = {
        ("BRAIN", "NECROSIS", "M", "main"): ("severe", 0, 1, 0),
        ("SKIN", "PAPILLOMA", "M", "main"): ("", 0, 1, 0),
        ("EYE", "FOLD", "M", "main"): ("minimal", 0, 0, 1),
        ("LUNG", "EDEMA", "M", "main"): ("minimal", 0, 1, 0),
        ("VAGINA", "DIESTRUS", "F", "main"): ("", 0, 0, 1),
        ("VAGINA", "PERSISTENT ESTRUS", "F", "main"): ("", 0, 0, 1),
    }
    review = study(findings | lesions(quiet=8), history=3)
    assert "1 finding is unclear" in text_of(review)
    assert "BRAIN: NECROSIS (M): group" in text_of(review)
    assert {row[1]: row[-1] for row in cells(review, "few")[2:]} == {
        "PAPILLOMA": "a tumour",
        "FOLD": "new, and only at the top dose",
        "PERSISTENT ESTRUS": "new, and only at the top dose",
    }


def test_a_study_in_which_every_organ_is_normal_is_reviewed():
    review = study({("LIVER", "CYST", "M", "main"): ("mild", 0, 0, 0)})
    assert "0 findings in 3 groups" in said(review)
    assert ["LIVER, examined", "10", "10", "10"] in cells(review)


def test_modifiers_of_this_study_stand_beside_the_history_s():
    rows = [("Now", "Vehicle", n, "Normal", "") for n in range(9)]
    rows += [("Now", "High", 10 + n, "Vacuolation", "bile duct") for n in range(7)]
    rows += [(name, "Vehicle", 1, "Vacuolation", "hepatocyte") for name in "AB"]
    rows += [(name, "Vehicle", 2, "Normal", "") for name in "AB"]
    frame = pd.DataFrame(rows, columns=["Study", "Group", "Animal", "Finding", "Modifiers"])
    text = text_of(hcl.review(frame.assign(Organ="Liver"), current_where="Study=Now"))
    assert (
        "treated animals: bile duct (7). Modifiers in historical controls: hepatocyte (2)" in text
    )


def test_an_effect_s_tables_and_its_history(review):
    rows = cells(review)
    # Two studies of eight at 10 %: the SD is the root of 150 / 7.
    assert ["8", "2.5 %", "4.6 %", "0\u201310 %"] in [row[-5:-1] for row in rows]
    assert ["Affected", "0", "1", "9 ▲"] in rows
    assert ["Mild", "", "", "6"] in rows
    assert ["Kidney", "Tubules, basophilic", "4", "0", "Basophilic tubules", "0", "7"] in rows
    assert ["S1", "2016", "Rat", "Wistar", "10"] in cells(review, "studies")
    assert "The strain differs from this study's in 1 of 8 studies." in text_of(review)


def test_the_number_expected_by_chance_is_at_most_the_level_s_share(review):
    assert 12 * 0.01 < review.to_dict()["review"]["expected_outside"] <= 12 * 0.05
    assert "Ordinary. For findings seen before, it is outside the limits in 0 of 3" in said(review)


def test_a_control_far_outside_is_not_called_ordinary():
    rows = table().query("Finding == 'Hypertrophy'").copy()
    rows.iloc[-3:, -3:] = [[0, 2, 8], [0, 2, 8], [0, 2, 8]]
    review = reviewed(rows)
    assert "Not ordinary: it is far from the history in Liver: Hypertrophy." in said(review)
    assert cells(review, "controls")[-1][-2].startswith("10 minimal or worse; limit ")
    assert review.effects["call"].tolist() == ["no sign"]


def test_numbers_never_read_as_stronger_than_they_are():
    shown = {0.0009: "<0.001", 0.001: "0.001", 0.05: "0.050", 0.0501: "0.051", 0.101: "0.11"}
    assert {value: format_p_value(value) for value in shown} == shown
    shown = {0.001: "<0.01", 0.199: "0.19", 0.799: "0.79", 0.81: "0.81", 1.0: ">0.99"}
    assert {value: format_probability(value) for value in shown} == shown


def test_organs_read_as_in_a_sentence():
    organs = {"GLAND, ADRENAL (CORTEX)": "adrenal gland (cortex)", "Liver": "liver"}
    organs |= {"LARGE INTESTINE, CECUM": "cecum", "Peyer's GALT": "Peyer's GALT"}
    assert {organ: organ_in_prose(organ) for organ in organs} == organs


def test_a_dose_without_the_lesion_is_not_called_increased_and_a_doubt_stays_in_the_sentence():
    findings = {("LIVER", "CYST", "M", "main"): ("mild", 0, 9, 0)}
    findings |= {("LUNG", "EDEMA", "M", "main"): ("minimal", 0, 0, 5)}
    review = study(findings)
    assert "cyst was increased in males at 2 mg/kg (9/10" in text_of(review)
    assert review.effects["call"].tolist() == ["likely", "possible"]
    assert "edema was possibly increased in males at 20 mg/kg" in text_of(review)


def test_a_call_that_the_history_takes_away_stays_in_sight():
    review = study({("LIVER", "CYST", "M", "main"): ("severe", 0, 0, 3)}, history=3, past=3)
    assert review.effects["call"].tolist() == ["no sign"]
    effect_alone = study({("LIVER", "CYST", "M", "main"): ("severe", 0, 0, 3)}).effects["call"][0]
    assert cells(review, "few")[-1][-1].startswith(f"{effect_alone} without the history")


def test_page_1_says_where_only_the_trend_test_finds_a_rise():
    review = study({("LIVER", "CYST", "M", "main"): ("mild", 0, 0, 4)}, history=3, past=3)
    # All four of the thirty animals are at the top dose: 210 of 27,405 ways.
    assert "a usual test finds what the model does not: in the liver, cyst" in text_of(review)
    assert "LIVER: CYST (M): the exact trend test finds a rise (p 0.008)" in text_of(review)
    assert "the exact trend test finds a rise" in review.effects["warnings"][0]


def test_a_call_that_the_trend_test_does_not_bear_out_says_so():
    findings = {("LIVER", "CYST", "M", "main"): ("mild", 0, 5, 10)}
    review = study(findings | {("LIVER", "CYST", "F", "main"): ("mild", 0, 0, 2)})
    assert review.effects["call"][1] != "no sign"
    assert "In females, the trend test alone does not show this rise" in text_of(review)


def test_an_effect_s_term_is_set_beside_a_longer_one_of_its_organ():
    findings = {("LIVER", "NECROSIS", "M", "main"): ("mild", 0, 5, 10)}
    review = study(findings | {("LIVER", "SINGLE CELL NECROSIS", "M", "main"): ("mild", 0, 1, 1)})
    assert {"NECROSIS", "SINGLE CELL NECROSIS"} <= set(cells(review, "synonyms")[-1])


def test_page_1_counts_the_effects_that_it_has_no_room_for_and_the_next_page_has_them():
    page = lxml.html.fromstring(study(lesions(60)).html)
    first, rest = (
        [row[0].text_content() for row in table.find("tbody")]
        for table in page.xpath("//table[@id='answer' or @id='answer-continued']")
    )
    assert sorted(first + rest) == sorted(f"O{n}" for n in range(60))
    pointer = f"Summary, continued: {len(rest)} more findings ({len(rest)} likely)"
    assert pointer in " ".join(page.text_content().split())
