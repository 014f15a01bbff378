"""What the reader will not guess or repair, and the options that settle it."""

import io

import pytest

import hclimits as hcl


def read(text, **options):
    return hcl.read_counts(io.StringIO(text.replace("|", "\n")), **options)


LONG = {"category_column": "Grade"}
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
        ("None,Slight|9,1", {}, "1 group"),
        ("None,Slight|9,1|7,3", {"categories": ["None", "Slite"]}, "Did you mean 'Slight'"),
        ("Sex,None,Slight|F,9,1|F,7,3", {"where": "Sex=Female"}, "matches no row.*holds: F"),
        ("", {}, "empty"),
    ],
)
def test_faults_are_named_by_row_and_column(text, options, message):
    with pytest.raises(hcl.InputError, match=message):
        read(text, **options)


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
