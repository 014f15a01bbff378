"""A sentence claims no more than its counts show, and nothing plain goes unmentioned."""

import io

import pandas as pd
import pytest
from reviews import EFFECTS, Files, of, review_counts

from hclimits.laboratory.report.wording import organ_in_prose

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OTHERS = "Other findings that deserve a look"


def reviewed(*groups, columns=("Sex", "Phase", "Dose")):
    """Each group of ten is its labels and a list of its findings, each with its grade."""
    rows = [
        ("Now", f"{place}-{n}", *labels, "Liver", *(found[n] if found[n:] else ("Normal", "")))
        for place, (*labels, found) in enumerate(groups)
        for n in range(10)
    ]
    names = ["Study", "Animal", *columns, "Organ", "Finding", "Grade"]
    return Files(pd.DataFrame(rows, columns=names))


def cases(count, grade="minimal", finding="Necrosis"):
    return [(finding, grade)] * count


MALES = [("M", "main", f"{dose} mg/kg", cases(n)) for dose, n in ((0, 0), (10, 0), (100, 9))]


def results_of(files):
    return files.word.under(EFFECTS).paragraph("In the liver")


def test_a_possible_call_is_not_stated_as_surely_as_the_other_sexs_likely_one():
    females = [("F", "main", f"{d} mg/kg", cases(n)) for d, n in ((0, 0), (10, 0), (100, 2))]
    files = reviewed(*MALES, *females)
    assert files.review.effects["call"].tolist() == ["likely", "possible"]
    assert "was increased in males at 100 mg/kg (9/10" in results_of(files)
    assert "and possibly increased in females at 100 mg/kg (2/10" in results_of(files)


def test_worse_grades_in_no_more_animals_are_not_called_an_increase():
    grades = {0: "minimal", 10: "minimal", 100: "marked"}
    files = reviewed(*(("M", "main", f"{d} mg/kg", cases(8, g)) for d, g in grades.items()))
    assert "necrosis was more severe in males at 100 mg/kg (8/10, marked" in results_of(files)


def test_recovery_is_not_claimed_from_a_dose_that_had_no_effect():
    text = results_of(reviewed(*MALES, *(("M", "recovery", f"{d} mg/kg", []) for d in (0, 10))))
    assert "absent" not in text
    assert "No recovery males were examined at 100 mg/kg." in text


def test_an_absence_under_one_term_points_to_its_like():
    later = cases(4, finding="Necrosis, hepatocellular")
    recovery = ("M", "recovery", "0 mg/kg", []), ("M", "recovery", "100 mg/kg", later)
    text = results_of(reviewed(*MALES, *recovery))
    assert "However, hepatocellular necrosis was present in recovery males at 100 mg/kg" in text
    assert "(4/10, minimal; controls 0/10)." in text


def test_a_finding_that_is_adverse_in_one_sex_says_in_which():
    review = reviewed(*MALES, *(("F", *group[1:]) for group in MALES)).review
    rows = "Liver,Necrosis,M,related,yes\nLiver,Necrosis,F,related,no"
    judged = review.with_verdicts(io.StringIO(f"Organ,Finding,Sex,Verdict,Adverse\n{rows}"))
    assert "necrosis (at 100 mg/kg, adverse in males)" in judged.to_dict()["review"]["summary"]


def test_a_steep_fall_stays_in_sight():
    word = review_counts({"Pigment": ([], of(10, 7, 3, 0))}).word
    assert word.paragraph("in the pigment, a lower incidence of pigment")


def test_the_headline_and_the_columns_name_the_test_article():
    arms = [("Water", 0, 0), ("Vehicle", 0, 0), ("AB-1", 10, 0), ("AB-1", 100, 0)]
    arms += [("AB-2", 10, 1), ("AB-2", 100, 9)]
    groups = [(n, name, f"{dose} mg/kg", cases(k)) for n, (name, dose, k) in enumerate(arms, 1)]
    word = reviewed(*groups, columns=("Group", "Test article", "Dose")).word
    assert word.paragraph(
        "likely effect of treatment: in the liver, necrosis (from 10 mg/kg AB-2)."
    )
    row = word.rows("Call")[0]
    assert [row[name] for name in ("0 vehicle", "100 AB-1", "100 AB-2")] == ["0/10", "0/10", "9/10"]


def test_doses_without_a_unit_are_not_mixed_with_the_groups_numbers():
    arms = [("1", 0), ("2", 10), ("3", 30), ("1R", 0), ("3R", 30)]
    groups = [(name, dose, cases(9 * (name == "3"))) for name, dose in arms]
    row = reviewed(*groups, columns=("Group", "Dose")).word.rows("Call")[0]
    assert [row[dose] for dose in ("0", "10", "30")] == ["0/10", "0/10", "9/10"]


@pytest.mark.parametrize(
    ("organ", "prose"),
    [
        ("GLAND, PREPUTIAL/GLAND, CLITORAL", "preputial gland/clitoral gland"),
        ("SKIN/SUBCUTIS", "skin/subcutis"),
        ("Skeletal (Rib)", "rib (skeletal examination)"),
        ("External", "external examination"),
        ("MUSCLE, SKELETAL", "skeletal muscle"),
    ],
)
def test_organs_read_as_prose(organ, prose):
    assert organ_in_prose(organ) == prose
