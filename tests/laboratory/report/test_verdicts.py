"""The pathologist's verdicts, from the draft to the signed report."""

import io
import json
import zipfile

import openpyxl
import pandas as pd
import pytest
from finished import read_page, read_word, read_workbook, the_row
from lxml import etree
from reviews import rounded_down

import hclimits as hcl

# Of ten animals in the control, the low and the high dose; males and then females.
FINDINGS = {
    ("Liver", "Hypertrophy"): [(0, 4, 10), (0, 0, 0)],
    ("Liver", "Necrosis"): [(0, 0, 1), (0, 0, 0)],
    ("Kidney", "Cast"): [(0, 0, 9), (0, 0, 9)],
    ("Lung", "Foam cells"): [(0, 0, 0), (0, 1, 9)],
}
COMMENT = "=1+1 <b>Enzyme</b> & größe; induction"
HEAD = "Organ,Finding,Sex,Verdict,Adverse,Comment"
FILLED = f"""{HEAD}
liver ,Hypertrophy,,Related,no,{COMMENT}
LIVER,NECROSIS,Males,Treatment-related,TRUE,
KIDNEY,CAST,,Not Related,,
KIDNEY,CAST,F,equivocal,,
LUNG,FOAM CELLS,F,,,
"""


def export():
    rows = [
        ("Now", f"{sex}{dose}{n}", sex, dose, organ, finding if n < affected else "Normal")
        for (organ, finding), sexes in FINDINGS.items()
        for sex, counts in zip("MF", sexes, strict=True)
        for dose, affected in zip((0, 10, 100), counts, strict=True)
        for n in range(10)
    ]
    return pd.DataFrame(rows, columns=["Study", "Animal", "Sex", "Dose", "Organ", "Finding"])


@pytest.fixture(scope="module")
def plain():
    return hcl.review(export(), rng=1)


@pytest.fixture(scope="module")
def judged(plain):
    return plain.with_verdicts(io.StringIO(FILLED))


def verdicts_of(review):
    return (
        review.effects.dropna(subset="verdict").set_index(["Finding", "Sex"])["verdict"].to_dict()
    )


def test_the_verdicts_make_the_conclusion_and_leave_the_probabilities(plain, judged):
    assert judged.to_dict()["review"]["summary"] == (
        "2 findings are related to treatment: in the liver, hypertrophy (from a dose of 10 in "
        "males, not adverse) and necrosis (at a dose of 100 in males, adverse). "
        "1 finding is equivocal: in the kidney, cast (in "
        "females). 1 finding that the model calls is judged not related: in the kidney, cast (in "
        "males). 1 finding that the model calls has no verdict yet: in the lung, foam cells (in "
        "females)."
    )
    assert judged.effects["probability"].tolist() == plain.effects["probability"].tolist()
    assert plain.effects["verdict"].isna().all()
    assert verdicts_of(judged.with_prior("sceptical")) == verdicts_of(judged)


@pytest.mark.parametrize("form", ["docx", "html"])
def test_page_1_has_each_verdict_beside_its_probability(judged, form):
    document = (read_word if form == "docx" else read_page)(judged.render(form))
    chances = judged.effects.set_index(["Finding", "Sex"])["probability"]
    rows = document.rows("Call", "Verdict", "Prob.")
    assert [(row["Sex"], row["Prob."], row["Verdict"]) for row in rows if row["Verdict"]] == [
        ("M", rounded_down(chances["HYPERTROPHY", "M"]), "related, not adverse"),
        ("M", rounded_down(chances["NECROSIS", "M"]), "related, adverse; model disagrees"),
        ("M", rounded_down(chances["CAST", "M"]), "not related; model disagrees"),
        ("F", rounded_down(chances["CAST", "F"]), "equivocal"),
        ("F", rounded_down(chances["FOAM CELLS", "F"]), "no verdict yet"),
    ]
    disputed = "NECROSIS (M) is judged related, but the model's probability of an effect is #"
    shown = document.numbers(disputed)
    assert shown == [float(rounded_down(chances["NECROSIS", "M"]))]
    assert document.paragraph("In the liver, necrosis was increased in males").count(
        "(1/10; controls"
    )
    assert document.under("Conclusion").rows("Comment")[0]["Comment"] == COMMENT
    assert document.under("Signatures").numbers("Draft. # call has no verdict.") == [1]


def test_a_comment_stays_text_in_the_workbook(judged):
    content = judged.render("xlsx")
    row = the_row(read_workbook(content)["Effects"], Finding="HYPERTROPHY", Sex="M")
    assert (row["Verdict"], row["Adverse"], row["Comment"]) == ("related", False, COMMENT)
    cells = openpyxl.load_workbook(io.BytesIO(content))["Effects"].iter_rows()
    assert "f" not in {cell.data_type for row in cells for cell in row}


@pytest.mark.parametrize(
    ("mark", "encoding"), [(";", "cp1252"), (",", "utf-8-sig"), ("\t", "utf-16")]
)
def test_the_table_is_read_as_excel_saves_it(plain, judged, tmp_path, mark, encoding):
    text = pd.read_csv(io.StringIO(FILLED)).to_csv(sep=mark, index=False, lineterminator="\r\n")
    (file := tmp_path / "verdicts.csv").write_bytes((text + mark * 5 + "\r\n").encode(encoding))
    pd.testing.assert_frame_equal(plain.with_verdicts(file).effects, judged.effects)


def test_a_draft_is_filled_in_read_back_and_never_overwritten(cli, folder):
    export().to_csv("study.csv", index=False)
    assert cli("review study.csv --draft-verdicts v.xlsx").status == 0
    book = openpyxl.load_workbook("v.xlsx")
    head, *rows = book.active.values
    assert head[:6] == ("Kind", "Organ", "Finding", "Sex", "Phase", "Verdict")
    by_dose = {row[2:4]: row[head.index("By dose")] for row in rows if row[0] == "finding"}
    assert (len(by_dose), by_dose["HYPERTROPHY", "M"]) == (5, "0: 0/10; 10: 4/10; 100: 10/10")
    book.active["F2"] = "related"
    book.save("v.xlsx")
    before = (folder / "v.xlsx").read_bytes()
    for flags in ("--draft-verdicts v.xlsx", "--verdicts v.xlsx -o v.xlsx"):
        assert cli(f"review study.csv {flags}").status == 2
    assert (folder / "v.xlsx").read_bytes() == before
    ran = cli("review study.csv --verdicts v.xlsx --draft-verdicts next.csv -o r.json")
    record = json.loads((folder / "r.json").read_text())
    assert (ran.status, [each["verdict"] for each in record["effects"]].count("related")) == (0, 1)
    assert "--verdicts v.xlsx" in record["review"]["command"]
    assert pd.read_csv("next.csv")["Verdict"].dropna().tolist() == ["related"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Liver,Cyst,,related,,", "row 2: the study has no Liver: Cyst"),
        ("Lung,Foam cell,,not related,,", "row 2: .* It has LUNG: FOAM CELLS"),
        ("Kidney,Cast,,related,,\nLiver,Necrosis,X,related,,", r"row 3: .*Necrosis \(X\)"),
        ("Liver,Necrosis,,probably,,", "row 2, column 'Verdict': 'probably' is no verdict"),
        ("Liver,Necrosis,,,yes,", "row 2, column 'Verdict': Adverse is filled in"),
        ("Liver,Necrosis,,related,perhaps,", "row 2, column 'Adverse'"),
        (
            "Kidney,Cast,M,related,,\nKidney,Cast,m,equivocal,,",
            "row 3 and .*row 2 differ on KIDNEY",
        ),
    ],
)
def test_a_wrong_row_is_named(plain, rows, message):
    with pytest.raises(hcl.InputError, match=message):
        plain.with_verdicts(io.StringIO(f"{HEAD}\n{rows}"))


def test_word_opens_the_file_in_its_current_mode(plain):
    settings = zipfile.ZipFile(io.BytesIO(plain.render("docx"))).read("word/settings.xml")
    ((mode,),) = etree.fromstring(settings)
    values = {etree.QName(name).localname: value for name, value in mode.items()}
    assert (values["name"], values["val"]) == ("compatibilityMode", "15")
