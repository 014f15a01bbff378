"""What the reader will not guess or repair, and the options that settle it."""

import io

import pandas as pd
import pytest

import hclimits as hcl


def read(text, **options):
    return hcl.read_counts(io.StringIO(text.replace("|", "\n")), **options)


LONG = {"category_column": "Grade"}
COUNTED = LONG | {"count_column": "Count"}
NOW_C = LONG | {"current_where": "Study=C"}
# A table, its options, the message, the option that settles it, and the counts then read.
CHOICES = {
    "empty cell": (
        "Study,None,Slight|A,9,1|B,8,|C,7,3",
        {},
        "row 3, column 'Slight'.*--empty zero",
        {"empty": "zero"},
        [[9, 1], [8, 0], [7, 3]],
    ),
    "dash": (
        "Title||Study,None,Slight|A,9,1|B,8,-|C,7,3",
        {},
        "row 5, column 'Slight'.*--empty skip",
        {"empty": "skip"},
        [[9, 1], [7, 3]],
    ),
    "age": (
        "Age,None,Slight|42,9,1|52,7,3",
        {},
        "'Age' may not be a count(?s:.*)--categories None,Slight",
        {"ignore": "Age"},
        [[9, 1], [7, 3]],
    ),
    "unknown number": (
        "Q7,None,Slight|4,9,1|5,7,3",
        {},
        "'Q7' may not be a count",
        {"categories": ["Slight", "None"]},
        [[1, 9], [3, 7]],
    ),
    "sexes": (
        "Sex,None,Slight|F,9,1|M,5,5|F,7,3",
        {},
        "'Sex' marks rows(?s:.*)--by Sex",
        {"where": {"Sex": "f"}},
        [[9, 1], [7, 3]],
    ),
    "current row": (
        "Kind,None,Slight|Historical,9,1|Historical,7,3|Current,5,5",
        {},
        "--current-where Kind=Current",
        {"current_where": "Kind=Current"},
        [[9, 1], [7, 3]],
    ),
    "no unaffected": (
        "N,Minimal,Slight|50,9,1|48,7,3",
        {},
        "--size N --remainder None",
        {"size": "N", "remainder": "None"},
        [[40, 9, 1], [38, 7, 3]],
    ),
    "percentages": (
        "None,Slight|67,33|50,50|88,13",
        {},
        "percentages.*--not-percent",
        {"not_percent": True},
        [[67, 33], [50, 50], [88, 13]],
    ),
    "two readings": (
        "None;Slight|1.000;3|2.000;4",
        {},
        "row 2, column 'None'.*--decimal",
        {"decimal": "."},
        [[1, 3], [2, 4]],
    ),
    "two dates": (
        "Date,None,Slight|03/04/2020,9,1|05/06/2020,7,3",
        {"order": "Date"},
        "row 2, column 'Date'.*--date-format",
        {"date_format": "dmy"},
        [[9, 1], [7, 3]],
    ),
    "long table": (
        "Study,Grade,Count|A,None,9|A,Slight,1|B,None,7",
        {},
        "--category-column Grade --count-column Count",
        LONG | {"count_column": "Count"},
        [[9, 1], [7, 0]],
    ),
    "counts, not animals": (
        "Study,Grade,N|A,None,9|A,Slight,1|B,None,7",
        LONG,
        "--count-column N",
        {"count_column": "N"},
        [[9, 1], [7, 0]],
    ),
    "ungraded animal": (
        "Study,Animal,Grade|A,1,Slight|A,2,|B,3,None|B,4,Slight",
        LONG,
        "row 3, column 'Grade'.*--empty zero",
        {"empty": "zero"},
        [[1, 1], [1, 1]],
    ),
}


@pytest.mark.parametrize("case", CHOICES)
def test_a_choice_is_left_to_the_user(case):
    text, options, message, settled, counts = CHOICES[case]
    with pytest.raises(hcl.InputError, match=message):
        read(text, **options)
    assert read(text, **options | settled).values.tolist() == counts


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("None,Slight|9,1|-7,3", {}, "row 3, column 'None'.*negative"),
        ("None,Slight|9,1|7,3.5", {}, "row 3, column 'Slight'.*not a whole number"),
        ("None,Slight|90%,10%|70%,30%", {}, "row 2, column 'None'.*percentage"),
        ("None,Slight|9,1|7,l|8,2", {}, "row 3, column 'Slight'.*not a number"),
        ("None,Slight,Total|9,1,10|7,3,11|8,2,10", {}, "row 3, column 'Total'.*add up to 10"),
        ("N,Slight|9,1|2,3", {"size": "N", "remainder": "None"}, "row 3, column 'N'.*size is 2"),
        ("None,Slight,slight|9,1,1|7,3,1", {}, "row 1: columns 2 and 3"),
        ("Study,Animal,Grade|A,1,None|A,1,Slight|B,2,None", LONG, "row 3, column 'Animal'.*row 2"),
        ("None,Slight|9,1|7,3,4|8,2", {}, "column 3|more cells"),
        ('Study,None,Slight|"A,9,1|B,7,3|C",8,2|D,1,1', {}, "quote"),
        ("9,4|7,3|8,2", {}, "header"),
        ("Study,Grade|A,None|A,Slight|B,Slight|B,slight.", LONG, "Row 5.*may be 'Slight'"),
        ("Study,Grade|A,None|A,Slight|B,None|B,Sligth", LONG, "Row 5.*not on the scale"),
        ("Study,Sex,Grade|A,F,0|A,F,1|B,F,0|C,F,0|C,M,1", NOW_C, "'Sex' marks rows"),
        ("Study,Sex,Grade|A,F,0|A,F,1|B,F,0|C,M,0|C,M,1", NOW_C, "row 5, column 'Sex'.*all 'F'"),
        ("Study,Group,Grade|A,1,0|A,1,1|B,1,0|C,1,0|C,4,1", NOW_C, "'Group' .* divides"),
        ("Study,Dose (mg/kg bw),Grade|A,0,0|A,9,1|B,0,0", LONG, "different in kind"),
        ("Group,None,Slight|Control,9,1|10 mg/kg,7,3", {}, "different in kind"),
        ("Study,Lab,Grade|A,1,0|A,2,1|B,1,0|B,2,0", LONG, "'Lab' .* divides"),
        ("Study,No. at risk,Adenoma|A,50,3|B,50,9", {}, "--size 'No. at risk'"),
        ("Study,Livers,Adenoma|A,50,3|B,50,9|C,50,4", {}, "--size Livers"),
        ("Study,Examined,Grade,Count|A,50,1,9|B,50,2,7", COUNTED, "row 2.*--size Examined"),
        ("Incidence (%)||None,Slight,Total|82,18,100|76,24,100", {}, "title.*percentages"),
        ("Study,Grade,Count|A,0,67|A,1,33|B,0,50|B,1,51|C,0,88|C,1,13", COUNTED, "percentages"),
        ("Study,A-1,A-2|Examined,50,50|Minimal,3,4|Slight,1,2", {}, "transpose"),
        ("None,Slight|9,|7,n.e.|8,2", {"empty": "zero"}, "row 3.*'n.e.'"),
        ("Study,Grade|A,0|A,|B,NE|B,1", LONG | {"empty": "zero"}, "row 4.*no grade"),
        ("Males|None,Slight|9,1|7,3|Females|None,Slight|5,5|6,4", {}, "row 5.*another table"),
        ("Year,None,Slight|98,9,1|99,7,3|01,8,2", {"order": "Year"}, "--date-format %y"),
        ("Sex,None,Slight|F,9,1|F,7,3", {"current_where": "Sex=F"}, "no history is left"),
        ("None,Slight|9,1", {}, "1 group"),
        ("None,Slight|9,1|7,3", {"categories": ["None", "Slite"]}, "Did you mean 'Slight'"),
        ("Sex,None,Slight|F,9,1|F,7,3", {"where": "Sex=Female"}, "matches no row.*holds: F"),
        (
            'Organ,None,Slight|"Gland, adrenal",9,1|Liver,7,3',
            {"where": "Organ=Adrenal"},
            "Did you mean 'Gland, adrenal'.*holds: Gland, adrenal; Liver",
        ),
        ("", {}, "empty"),
    ],
)
def test_faults_are_named_by_row_and_column(text, options, message):
    with pytest.raises(hcl.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "caution"),
    [
        ("Study,None,Slight|A,9,1|B,7,3|C,6,4|A,9,1", {}, "row 5 repeats row 2"),
        ("Study,Group,None,Slight|A,1,9,1|B,4,7,3|C,1,6,4|D,4,9,1", {}, "differ in 'Group'"),
        ("None,Slight,Severe|9,1,1|7,3,0", {"categories": ["None", "Slight"]}, "leaves it out"),
        ("None,Slight|91,9|70,30", {}, "as percentages would"),
        ("Study,Grade|A,0|A,1|B,0|C,0|C,", NOW_C | {"empty": "skip"}, "without 1 animal"),
        ("Study,Set,None,Slight|A,1,9,1|B,1,7,3|B,2,7,3", {"current_where": "Set=2"}, "itself"),
    ],
)
def test_lesser_doubts_are_warnings(text, options, caution):
    assert caution in " ".join(read(text, **options).warnings)


def test_a_study_without_rows_for_a_finding_is_pointed_out():
    rows = "A,Cyst,50,1,3|B,Cyst,50,1,4|C,Cyst,50,1,2|A,Scar,50,1,3|C,Scar,50,1,4"
    options = COUNTED | {"by": "Finding", "size": "N", "remainder": "0"}
    found = read(f"Study,Finding,N,Grade,Count|{rows}", **options)
    assert not found["Cyst"].warnings
    assert "no rows for Study B" in found["Scar"].warnings[0]


def test_total_can_be_a_grade_or_a_remark():
    history = read("Study,Extent,Grade|A,total,none|A,part,total|B,part,partial", **LONG)
    assert history.values.sum() == 3
    assert len(read("Strain,None,Slight|SD,9,1|Wistar,7,3|SD,6,4|SD,8,2").groups) == 4


def test_a_current_file_is_matched_by_name():
    def with_current(text):
        return read("None,Slight|9,1|7,3", current_file=io.StringIO(text))

    assert with_current("slight,NONE\n2,8").current.to_dict() == {"None": 8, "Slight": 2}
    with pytest.raises(hcl.InputError, match=r"row 2, column 'Severe'.*no such category"):
        with_current("None,Slight,Severe\n7,2,1")


def test_a_current_animal_with_a_new_grade_is_refused():
    text = "Study,Grade|A,None|A,Slight|B,None|B,None|Now,None|Now,Severe"
    with pytest.raises(
        hcl.InputError, match=r"row 7, column 'Grade'.*--categories None,Slight,Severe"
    ):
        read(text, current_where="Study=Now", **LONG)


def test_each_endpoint_has_its_own_current_group_and_its_own_fate():
    rows = "F,old,9,1|M,new,1,9|F,old,7,3|M,old,5,5|F,new,6,4|M,old,4,6|X,old,1,1|X,new,1,1"
    found = read(f"Sex,Set,None,Slight|{rows}", by="Sex", current_where="Set=new")
    assert {sex: counts.current.tolist() for sex, counts in found.items()} == {
        "F": [6, 4],
        "M": [1, 9],
    }
    assert found["M"].values.tolist() == [[5, 5], [4, 6]]
    assert "1 group" in found.errors["X"]


def test_the_source_accounts_for_every_row():
    source = read(
        "Title|Sex,Age,None,Slight|F,1,9,1|M,1,5,5|F,1,7,3|Total,,21,9", where="Sex=F", ignore="Age"
    ).source
    assert dict(source.left_out) == {"above the header": (1,), "totals": (6,), "not Sex=F": (4,)}
    assert (source.rows, source.columns, source.ignored) == (2, ("None", "Slight"), ("Age",))


@pytest.mark.parametrize(
    ("name", "codes"),
    [("Trt", [2, 0, 1, 0, 2, 1]), ("Arm", [1, 1, 1, 2, 2, 2]), ("K", [1, 1, 2, 2, 3, 3])],
)
def test_a_column_of_group_codes_is_no_category(name, codes):
    counts = {"Intact": [31, 28, 35, 26, 33, 24], "Cracked": [8, 12, 4, 11, 9, 15], name: codes}
    with pytest.raises(hcl.InputError, match=f"Column '{name}'"):
        hcl.read_counts(pd.DataFrame(counts))


@pytest.mark.parametrize(
    "header", ["None,Minmal,Mild,Moderate", "Nnoe,Minimal,Mild,Moderate", "None,Mild,Marked,Svere"]
)
def test_the_suggested_categories_keep_a_misspelt_grade(header):
    with pytest.raises(hcl.InputError, match=f"(?s)may be a misspelt.*--categories {header}\n"):
        read(f"Age,{header}|40,38,9,3,0|44,30,14,5,1|41,41,7,2,0")


@pytest.mark.parametrize("name", ["Affected", "Abnormal", "Note", "Milk"])
def test_a_column_that_only_looks_like_a_grade_is_not_suggested(name):
    with pytest.raises(hcl.InputError, match="--categories None,Mild,Marked\n"):
        read(f"None,Mild,Marked,{name}|38,9,3,5|30,14,5,1|41,7,2,8")


def test_a_current_group_of_100_beside_smaller_ones_may_be_percentages(cli):
    line = "limits example.csv --leave-out Group=Current --method normal-mvn --current "
    assert "adds up to 100, as percentages would" in cli(line + "20,50,26,4,0").err
    assert "percentages" not in cli(line + "10,25,13,2,0").err
