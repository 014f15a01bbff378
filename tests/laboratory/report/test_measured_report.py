"""Weights and clinical pathology, read from the finished review."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from reviews import EFFECTS, Files

import hclimits as hcl

DOSES = (0, 10, 100)
# Each test's unit, its usual value, and its factor at each dose.
TESTS = {
    "ALT": ("U/L", 40, (1, 1, 3)),
    "GLDH2": ("U/L", 8, (1, 1, 1)),
    "=1+1 <b>": ("mmol/L", 5, (1, 1, 0.5)),
}
ORGANS = {"Liver": (10, (1, 1, 1.3)), "Brain": (2, (1, 1, 1)), "Pituitary": (0.0123, (1, 1, 0.8))}
BODY = 400, (1, 1, 0.8)
# The same spread in every group, so that a factor of 1 is no change at all.
SPREAD = np.exp(np.linspace(-0.06, 0.06, 8))


def exports(control_alt=1.0):
    findings, weights, tests = [], [], []
    for number, study in enumerate(("A", "B", "C", "D", "E", "Now")):
        level = 1 + 0.02 * (number % 3 - 1)
        for place, dose in enumerate(DOSES if study == "Now" else DOSES[:1]):
            for n, spread in enumerate(level * SPREAD):
                animal = study, f"{dose}-{n}", "M", f"{dose} mg/kg"
                findings.append((*animal, "Liver", "Hypertrophy" if place == 2 else "Normal"))
                body = BODY[0] * BODY[1][place] * level * SPREAD[(3 * n) % 8]
                for organ, (grams, factors) in ORGANS.items():
                    weights.append((*animal, organ, grams * factors[place] * spread, body))
                for test, (unit, usual, factors) in TESTS.items():
                    shift = control_alt if (study, test) == ("Now", "ALT") else 1
                    tests.append((*animal, test, usual * factors[place] * spread * shift, unit))
    head = ["Study", "Animal", "Sex", "Dose"]
    return [
        pd.DataFrame(findings, columns=[*head, "Organ", "Finding"]),
        pd.DataFrame(weights, columns=[*head, "Organ", "Weight", "Body weight"]),
        pd.DataFrame(tests, columns=[*head, "Test", "Value", "Unit"]),
    ]


def reviewed(sources, **options):
    return hcl.review(sources, current_where="Study=Now", rng=1, workers=1, **options)


@pytest.fixture(scope="module")
def files():
    return Files(exports())


@pytest.fixture(params=["word", "page"])
def document(request, files):
    return getattr(files, request.param)


def test_page_1_has_each_change_by_dose_and_the_body_beside_the_organs(document):
    rows = {
        row.name: row.under("Males")
        for row in document.rows("Call", "Measurement, by dose (mg/kg)")
    }
    assert rows["ALT"] == ["+0", "+200"]
    assert rows["=1+1 <b>"] == ["+0", "-50"]
    assert rows["Body weight"] == ["+0", "-20"]
    assert rows["Liver weight"] == ["+0 (+0)", f"+30 (+{100 * (1.3 / 0.8 - 1):.0f})"]
    assert [cell.bold for cell in rows["ALT"]] == [False, True]
    assert "GLDH2" not in rows


def test_an_organ_that_kept_its_weight_in_a_lighter_body_is_named_but_not_counted(document):
    assert "Brain weight" not in [
        row.name for row in document.rows("Call", "Measurement, by dose (mg/kg)")
    ]
    assert document.paragraph("Changed only relative to the changed body: Brain weight")
    assert document.numbers("# measurements are likely changed") == [5]


def test_an_organ_s_section_has_its_usual_tests_or_the_user_s(document):
    def list_tests(finished):
        return [row.name for row in finished.under(EFFECTS).rows("100") if "U/L" in row.name]

    assert list_tests(document) == ["ALT, U/L"]
    chosen = pd.DataFrame({"Organ": ["liver"], "Test": ["gldh2"]})
    assert list_tests(Files(exports(), organ_tests=chosen).word) == ["GLDH2, U/L"]


def test_a_small_weight_keeps_its_digits_in_the_workbook(files):
    sheet = openpyxl.load_workbook(io.BytesIO(files.review.render("xlsx")))["Organ weights"]
    column = [cell.value for cell in sheet[1]].index("mean")
    cell = next(row[column] for row in sheet if row[2].value == "PITUITARY")
    assert round(cell.value, len(cell.number_format.partition(".")[2])) == pytest.approx(
        cell.value, rel=0.001
    )


def test_a_control_far_from_the_history_in_one_test_is_not_ordinary():
    text = " ".join(str(reviewed(exports(control_alt=4))).split())
    assert "Concurrent control. Not ordinary: it is far from the history in ALT (M)" in text


@pytest.mark.parametrize("form", ["docx", "html", "xlsx", "csv", "json"])
def test_measurements_alone_give_every_format_and_claim_nothing_of_findings(form):
    review = reviewed(exports()[2])
    assert review.render(form)
    summary = review.to_dict()["review"]["summary"]
    assert summary == "2 measurements are likely changed. No findings were compared."


def test_the_plot_has_every_animal_and_the_history_s_limits(files):
    ax = files.review.plot_measurement(Test="alt")
    values = exports()[2].query("Study == 'Now' and Test == 'ALT'")["Value"]
    assert sorted(ax.lines[0].get_ydata()) == pytest.approx(sorted(values))
    control = files.review.measurements.query("Test == 'ALT'").iloc[0]
    band = ax.patches[-1].get_extents().transformed(ax.transData.inverted()).intervaly
    assert band == pytest.approx(control[["lower", "upper"]].tolist())
    with pytest.raises(hcl.InputError, match="0 measurements have AST"):
        files.review.plot_measurement(Test="AST")
