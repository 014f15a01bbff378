"""Nothing in a table of verdicts is passed over, and each error's advice works."""

import io

import openpyxl
import pandas as pd
import pytest

import hclimits as hcl


@pytest.fixture(scope="module")
def review():
    rows = [
        ("T7", f"{sex}{dose}{n}", sex, dose, "Liver", "Cyst" if n < affected else "Normal")
        for sex, counts in (("M", (0, 10)), ("F", (1, 1)))
        for dose, affected in zip((0, 50), counts, strict=True)
        for n in range(10)
    ]
    columns = ["Study", "Animal", "Sex", "Dose", "Organ", "Finding"]
    return hcl.review(pd.DataFrame(rows, columns=columns), rng=1)


def table(**columns):
    return pd.DataFrame([{"Organ": "Liver", "Finding": "Cyst", "Verdict": "related"} | columns])


def verdicts_of(review):
    return review.effects.dropna(subset="verdict").set_index("Sex")["verdict"].to_dict()


@pytest.mark.parametrize(
    ("wrong", "advice", "right", "sexes"),
    [
        ({"Geschlecht": "F"}, "'Geschlecht' is 'Sex'", {"Sex": "F"}, "F"),
        ({"Adverse?": "no"}, "is 'Adverse', call it so", {"Adverse": "no"}, "MF"),
        ({"Signed": "AB"}, "remove any other", {}, "MF"),
        ({"Dose": "50"}, "'Dose'.*under From dose", {"From dose": "50"}, "MF"),
        ({"Ab": "top"}, "lowest affected dose under From dose", {"From dose": 50}, "MF"),
        ({"Study": "T8"}, "write T7 under Study", {"Study": "T7"}, "MF"),
        ({"Verdict": "related?"}, "Write related", {}, "MF"),
        ({"Verdict": "(related)"}, "Write related", {}, "MF"),
        ({"Adverse": "yes?"}, "Write yes or no", {"Adverse": "yes"}, "MF"),
        ({"Sex": "F?"}, "Under Sex write [MF], [MF]", {"Sex": "F"}, "F"),
        ({"Sex": "main"}, "Under Sex write", {"Sex": "M"}, "M"),
        ({"Phase": "main?"}, "under Phase main", {"Phase": "main"}, "MF"),
        ({"Phase": "m/f"}, "Empty means all", {"Phase": ""}, "MF"),
    ],
)
def test_what_is_not_understood_stops_with_advice_that_works(review, wrong, advice, right, sexes):
    with pytest.raises(hcl.InputError, match=advice):
        review.with_verdicts(table(**wrong))
    assert verdicts_of(review.with_verdicts(table(**right))) == dict.fromkeys(sexes, "related")


def test_rows_that_differ_are_settled_by_removing_one(review):
    rows = pd.concat([table(), table(Verdict="equivocal")])
    with pytest.raises(hcl.InputError, match="Remove one"):
        review.with_verdicts(rows)
    assert verdicts_of(review.with_verdicts(rows[1:])) == {"M": "equivocal", "F": "equivocal"}


@pytest.mark.parametrize("sex", ["M", "F", ""])
def test_a_comment_alone_is_shown_and_overrules_nothing(review, sex):
    rows = [table(Comment="First remark"), table(Sex=sex, Verdict="", Comment="Second remark")]
    judged = review.with_verdicts(pd.concat(rows))
    assert verdicts_of(judged) == {"M": "related", "F": "related"}
    assert "First remark" in judged.html
    assert "Second remark" in judged.html


def test_of_two_sheets_one_is_hidden_as_advised(review, folder):
    with pd.ExcelWriter("two.xlsx") as file:
        table(Verdict="equivocal").to_excel(file, sheet_name="Verdicts", index=False)
        table().to_excel(file, sheet_name="Agreed", index=False)
    with pytest.raises(hcl.InputError, match=r"Verdicts, Agreed\. Delete or hide"):
        review.with_verdicts("two.xlsx")
    book = openpyxl.load_workbook("two.xlsx")
    book["Verdicts"].sheet_state = "hidden"
    book.save("two.xlsx")
    assert verdicts_of(review.with_verdicts("two.xlsx")) == {"M": "related", "F": "related"}


def test_another_encoding_is_saved_again_as_advised(review, folder):
    table().to_csv("v.csv", index=False, encoding="utf-16-le")
    with pytest.raises(hcl.InputError, match="CSV in UTF-8") as refusal:
        review.with_verdicts("v.csv")
    assert "--encoding" not in str(refusal.value)
    table().to_csv("v.csv", index=False)
    assert verdicts_of(review.with_verdicts("v.csv")) == {"M": "related", "F": "related"}


def test_a_comment_too_long_for_a_cell_is_kept_whole(review, folder):
    comment = " ".join(map(str, range(9000)))
    judged = review.with_verdicts(table(Comment=comment))
    book = openpyxl.load_workbook(io.BytesIO(judged.render("xlsx")))
    assert "".join(text for number, text in book["Long texts"].values if number == 1) == comment
    assert "number 1 on the sheet Long texts" in str(list(book["Effects"].values))
    with pytest.raises(hcl.InputError, match=r"draft\.csv"):
        judged.draft_verdicts("draft.xlsx")
    judged.draft_verdicts("draft.csv")
    assert comment in review.with_verdicts("draft.csv").draft_verdicts()["Comment"].tolist()
