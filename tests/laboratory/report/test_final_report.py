"""The final report and its sentences follow the verdicts, and hold nothing of the model."""

import io
import re
import subprocess
import sys
from pathlib import Path

import docx
import lxml.html
import pandas as pd
import pytest
from reviews import OF_THE_MODEL, read_final, relate_calls

import hclimits as hcl
from hclimits.laboratory.report.correlates import GrossResult
from hclimits.laboratory.report.wording import finding_in_prose, organ_in_prose

DOSES = (0, 2, 20, 200)
# Affected animals of ten, by dose.
COUNTS = {
    ("Thymus", "Atrophy", "main"): (0, 0, 6, 10),
    ("Heart", "Fibrosis", "main"): (0, 0, 0, 8),
    ("Adrenal", "Vacuolation", "main"): (1, 8, 0, 10),
    ("Spleen", "Pigment", "main"): (10, 10, 2, 0),
    ("Spleen", "Pigment", "recovery"): (8, 8, 8, 8),
}
VERDICTS = """Kind,Organ,Finding,Phase,Verdict,From dose,Adverse,Reversibility,Comment
,Thymus,Atrophy,,related,200,yes,reversible,Stress may have added to it
,Heart,Fibrosis,,not related,,,,
,Adrenal,Vacuolation,,equivocal,,,,
,Spleen,Pigment,main,related,,no,,
"""


def list_animals():
    rows = [
        ("S1", f"{sex}{phase}{dose}-{n}", sex, f"G{place}", f"{dose} mg/kg", phase, organ, term)
        for (organ, finding, phase), counts in COUNTS.items()
        for sex in "MF"
        for place, (dose, count) in enumerate(zip(DOSES, counts, strict=True))
        for n, term in enumerate([finding] * count + ["Normal"] * (10 - count))
    ]
    columns = ["Study", "Animal", "Sex", "Group", "Dose", "Phase", "Organ", "Finding"]
    return pd.DataFrame(rows, columns=columns)


def read_page(html):
    page = lxml.html.fromstring(html)
    return " ".join(" ".join(page.xpath("//body//text()[not(ancestor::script)]")).split())


@pytest.fixture(scope="module")
def review():
    return hcl.review(list_animals(), prior="generous")


@pytest.fixture(scope="module")
def judged(review):
    return review.with_verdicts(io.StringIO(VERDICTS))


def test_sentences_name_every_dose_that_stands_out_and_a_recovery(review):
    text = read_page(review.html)
    assert "increased in males and females at 2 and 200 mg/kg (in each sex 8/10 and 10/10" in text
    assert "It had recovered in recovery males and females at" in text


def test_sentences_follow_the_verdicts(judged):
    text = read_page(judged.render("html", final=True))
    assert "atrophy was increased in males and females at 200 mg/kg (in each sex 10/10" in text
    assert "also differed in males and females at 20 mg/kg (in each sex 6/10" in text
    assert "related to treatment, adverse and reversible. Stress may have added to it." in text
    assert "fibrosis was seen in males and females at 200 mg/kg" in text
    assert "The vacuolation was of equivocal relation to treatment." in text
    assert "fibrosis" not in text[: text.index("Microscopic findings The")].lower()


def test_bold_cells_follow_the_verdicts(judged):
    word = docx.Document(io.BytesIO(judged.render("docx", final=True)))
    bold = {}
    for row in (row for table in word.tables for row in table.rows):
        runs = [run for cell in row.cells[1:] for run in cell.paragraphs[0].runs]
        texts = [run.text for run in runs if run.bold or run.style.font.bold]
        bold.setdefault(row.cells[0].text, []).extend(texts)
    # The organ's table comes first, and then the table of all findings.
    assert bold["ATROPHY"] == ["10/10", "10/10", "10", "10"]
    assert bold["FIBROSIS"] == []


def test_the_final_report_holds_nothing_of_the_model(judged):
    word = docx.Document(io.BytesIO(judged.render("docx", final=True)))
    for text in (
        " ".join(word.element.xpath("//w:t/text()")),
        read_page(judged.render("html", final=True)),
    ):
        assert "Signature" in text
        assert re.findall(OF_THE_MODEL, text) == []
    assert re.findall(OF_THE_MODEL, read_page(judged.html))


def test_a_noael_is_given_only_if_it_was_stated(review, judged):
    assert "NOAEL" not in judged.render("html", final=True)
    draft = judged.draft_verdicts()
    draft.loc[draft["Kind"] == "NOAEL", "Finding"] = "20 mg/kg"
    text = read_page(review.with_verdicts(draft).render("html", final=True))
    assert "(NOAEL) was 20 mg/kg." in text


def test_the_command_names_a_missing_verdict_and_writes_nothing(cli):
    list_animals().to_csv("study.csv", index=False)
    Path("verdicts.csv").write_text(VERDICTS.replace(",Heart,Fibrosis,,not related,,,,\n", ""))
    command = "review study.csv --verdicts verdicts.csv --final -o a.html -o a.docx"
    assert "HEART: FIBROSIS (M" in cli(command).err
    assert not list(Path().glob("a.*"))
    Path("verdicts.csv").write_text(VERDICTS)
    assert cli(command).status == 0
    assert "Pathology report of study S1" in Path("a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["report.docx", "report.html"])
def test_only_a_final_report_replaces_a_final_report(judged, tmp_path, name):
    judged.save(tmp_path / name, final=True)
    judged.save(tmp_path / name, final=True)
    with pytest.raises(hcl.InputError, match="it is a final report"):
        judged.save(tmp_path / name)


def test_other_formats_are_refused(judged):
    with pytest.raises(hcl.InputError, match="cannot be written as xlsx"):
        judged.render("xlsx", final=True)


def test_terms_read_as_prose():
    for term in ("HYPERTROPHY HEPATOCELLULAR", "Hypertrophy, hepatocellular"):
        assert finding_in_prose(term) == "hepatocellular hypertrophy"
    assert organ_in_prose("PEYER'S PATCH") == "Peyer's patch"
    assert organ_in_prose("GLAND, HARDERIAN") == "Harderian gland"


def test_a_recovery_case_below_the_verdicts_dose_is_no_part_of_the_claim(monkeypatch):
    counts = {
        ("Testis", "Atrophy", "main"): (0, 0, 0, 10),
        ("Testis", "Atrophy", "recovery"): (0, 0, 7, 0),
    }
    monkeypatch.setitem(globals(), "COUNTS", counts)
    animals = list_animals().query("Sex == 'M' and not (Phase == 'recovery' and Group == 'G3')")
    verdicts = io.StringIO("Organ,Finding,Verdict,From dose\nTestis,Atrophy,related,200\n")
    text = read_final(hcl.review(animals).with_verdicts(verdicts))
    assert "Atrophy in the testis, in males at 200 mg/kg. Conclusion" in text
    assert "present in recovery males at 20 mg/kg (7/10" in text


def test_the_design_does_not_show_how_it_was_read():
    animals = list_animals().query("Organ == 'Heart'").replace("200 mg/kg", "2,000 mg/kg")
    text = read_final(relate_calls(hcl.review(animals)))
    assert "Dose Examined" in text
    assert "G3 treated 2,000 mg/kg 10 M" in text


@pytest.mark.parametrize(
    ("organ", "finding", "name"),
    [
        ("GLAND, ADRENAL", "DAMAGED AT NECROPSY", "damaged at necropsy (adrenal gland)"),
        ("ALL TISSUES", "PERFUSION", "perfusion of all tissues"),
        ("LUNG", "FOCUS", "focus in the lung"),
        ("LIVER", "DISCOLORATION", "discoloration of the liver"),
    ],
)
def test_gross_findings_read_as_prose(organ, finding, name):
    assert GrossResult(organ, finding, "M", "main", {}, None).name == name


@pytest.fixture(scope="module")
def measured():
    """ALT halves in dosed males, and is a fifth lower after recovery. Females do not change."""
    factors = {("M", "main", 200): 0.5, ("M", "recovery", 200): 0.8}
    rows = [
        ("S1", f"{sex}{phase}{dose}-{n}", sex, f"{dose} mg/kg", phase, "ALT", value, "U/L")
        for sex in "MF"
        for phase in ("main", "recovery")
        for dose in (0, 200)
        for n in range(10)
        for value in [(45 + n) * factors.get((sex, phase, dose), 1)]
    ]
    columns = ["Study", "Animal", "Sex", "Dose", "Phase", "Test", "Value", "Unit"]
    verdicts = """Kind,Organ,Finding,Phase,Verdict,From dose
measurement,,ALT,main,related,200
measurement,,all others,,not related,
"""
    return hcl.review(pd.DataFrame(rows, columns=columns)).with_verdicts(io.StringIO(verdicts))


def test_a_measurements_recovery_is_stated(measured):
    text = read_final(measured)
    assert "in males at 200 mg/kg (\u221250 %)" in text
    assert "controls was \u221220 % in recovery males at 200 mg/kg." in text
    assert "Related to treatment: the decrease in" in text


def test_a_measurement_is_bold_only_in_the_sex_that_the_text_names(measured):
    word = docx.Document(io.BytesIO(measured.render("docx", final=True)))
    cells = (cell for table in word.tables for row in table.rows for cell in row.cells)
    runs = (run for cell in cells for run in cell.paragraphs[0].runs)
    bold = [run.text for run in runs if run.bold or run.style.font.bold]
    assert [text.split()[0] for text in bold if re.match(r"[-+]\d", text)] == ["-50.0"]


def test_the_record_names_files_without_their_folders(tmp_path):
    folder = tmp_path / "sponsor, confidential"
    subprocess.run([sys.executable, "-m", "hclimits", "example", "--send", folder], check=True)
    text = read_final(relate_calls(hcl.review(folder / "SIM-13")))
    assert re.search(r"SHA-256 of file \d+, [\w-]+/mi\.xpt [0-9a-f]{64}", text)
    assert "confidential" not in text


def test_an_unrelated_finding_is_given_in_the_uncalled_sex_too():
    animals = list_animals().query("Organ == 'Heart'").copy()
    is_spared = (animals["Sex"] == "F") & (animals["Animal"] != "Fmain2-0")
    animals["Finding"] = animals["Finding"].mask(is_spared, "Normal")
    animals.loc[animals["Animal"] == "Fmain2-0", "Finding"] = "Fibrosis"
    verdicts = io.StringIO("Organ,Finding,Verdict\nHeart,Fibrosis,not related\n")
    text = read_final(hcl.review(animals).with_verdicts(verdicts))
    assert "fibrosis was seen in males at 200 mg/kg (8/10" in text
    assert "also seen in females at 2 mg/kg (1/10; controls 0/10)" in text
    assert "No microscopic finding was attributed to treatment." in text


def review_alt(recovery_dose, verdict):
    """ALT halves at the top dose, and is as the controls' after recovery."""
    means = {("main", 0): 40, ("main", 20): 40, ("main", 200): 20}
    means |= {("recovery", 0): 40, ("recovery", recovery_dose): 40}
    rows = [
        ("S1", f"{phase}{dose}-{n}", "M", f"{dose} mg/kg", phase, "ALT", mean + n % 3, "U/L")
        for (phase, dose), mean in means.items()
        for n in range(9)
    ]
    columns = ["Study", "Animal", "Sex", "Dose", "Phase", "Test", "Value", "Unit"]
    verdicts = io.StringIO(f"Kind,Organ,Finding,Verdict\nmeasurement,,ALT,{verdict}\n")
    return hcl.review(pd.DataFrame(rows, columns=columns)).with_verdicts(verdicts)


def test_recovery_at_an_unaffected_dose_is_not_quoted():
    text = read_final(review_alt(20, "related"))
    assert "in recovery males at 20 mg/kg" not in text
    assert "It was not measured in recovery males at 200 mg/kg." in text


def test_unrelated_differences_do_not_imply_a_related_one():
    text = read_final(review_alt(200, "not related"))
    assert "No difference from the controls was attributed to treatment." in text
