"""Every shape, format and habit gives the clean table's counts."""

import contextlib
import io
import zipfile

import forms
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hclimits as hcl

GRADES = ["None", "Minimal", "Slight", "Moderate", "Severe"]
COUNTS = [[30, 12, 8], [28, 15, 7], [35, 9, 0], [31, 10, 4]]
CLEAN = "Study,None,Minimal,Slight\nA,30,12,8\nB,28,15,7\nC,35,9,0\nD,31,10,4\n"


def read(content, **options):
    return hcl.read_counts(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


tables = (
    st.integers(2, 5)
    .flatmap(
        lambda width: st.lists(
            st.lists(st.integers(0, 12), min_size=width, max_size=width).filter(any),
            min_size=2,
            max_size=7,
        )
    )
    .filter(
        lambda rows: (
            np.all(np.sum(rows, axis=0) > 0)
            and np.any(2 * np.array(rows[-1]) != np.sum(rows, axis=0))
        )
    )
)
formats = st.one_of(
    st.sampled_from([forms.xlsx, forms.xls]),
    st.tuples(
        st.sampled_from(",;\t"),
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
        st.sampled_from(["\n", "\r\n", "\r"]),
    ).map(lambda style: lambda rows: forms.text(rows, *style)),
)
scales = st.sampled_from([GRADES, [f"Grade {n}" for n in (0, 1, 2, 3, 10)], list("01234")])
surroundings = st.tuples(
    st.sampled_from(
        [[], [["Rat liver, münchen"], []], [[], ["Historical controls"], ["Laboratory 2"]]]
    ),
    st.sampled_from([[], [[], []], [[], ["Note: all diet studies"]]]),
    st.integers(0, 2),
)


@pytest.mark.parametrize("shape", [forms.wide, forms.long, forms.animals])
@settings(max_examples=100)
@given(counts=tables, scale=scales, written=formats, around=surroundings)
def test_any_table_reads_back(shape, counts, scale, written, around):
    names = scale[: len(counts[0])]
    rows, options = shape(counts, names)
    above, below, indent = around
    history = read(written([*above, *([""] * indent + row for row in rows), *below]), **options)
    assert history.values.tolist() == counts
    assert history.categories == tuple(names)
    assert history.source.rows == len(rows) - 1


@pytest.mark.parametrize("shape", [forms.wide, forms.long, forms.animals])
def test_a_frame_goes_through_the_same_logic(shape):
    (header, *rows), options = shape(COUNTS, GRADES[:3])
    assert hcl.read_counts(pd.DataFrame(rows, columns=header), **options).values.tolist() == COUNTS


SEEDS = [
    CLEAN.encode(),
    forms.xlsx(forms.wide(COUNTS, GRADES[:3])[0]),
    forms.text(forms.animals(COUNTS[:2], GRADES[:3])[0]),
]
PIECES = [
    *',;\t\n\r"-. %=',
    "1",
    "20",
    "1.000",
    "1e400",
    "None",
    "Total",
    "Study",
    "Grade",
    "Current",
    "é",
    "\x00",
]
spliced = st.builds(
    lambda seed, at, cut, new: seed[: at % len(seed)] + new + seed[at % len(seed) + cut :],
    st.sampled_from(SEEDS),
    st.integers(0, 6000),
    st.integers(0, 30),
    st.binary(max_size=4) | st.sampled_from(PIECES).map(str.encode),
)
soup = st.lists(st.sampled_from(PIECES), max_size=40).map(lambda parts: "".join(parts).encode())
OPTIONS = [
    {},
    {"category_column": "Grade"},
    {"by": "Study"},
    {"order": "Study"},
    {"size": "None", "remainder": "x"},
    {"empty": "skip"},
    {"current_where": "Study=A"},
]


@settings(max_examples=1000)
@given(content=st.binary(max_size=200) | soup | spliced, options=st.sampled_from(OPTIONS))
def test_any_bytes_give_a_result_or_an_input_error(content, options):
    with contextlib.suppress(hcl.InputError):
        assert isinstance(read(content, **options), hcl.Counts | hcl.Endpoints)


HABITS = {
    "spaces": CLEAN.replace(",", " , "),
    "decimal zeros": CLEAN.replace(",12,", ",12.0,"),
    "decimal commas": CLEAN.replace(",", ";").replace(";12;", ";12,0;"),
    "totals row": CLEAN + "Total,124,46,19\n",
    "totals row without a label": CLEAN + ",124,46,19\n",
    "totals and notes": CLEAN + "\nSum,124,46,19\nMean,31,11.5,4.75\n\n* examined twice\n",
    "empty rows and columns": CLEAN.replace("\n", ",\n\n").replace(",", ",,"),
    "summaries among the groups": CLEAN.replace("C,", "Total so far,58,27,15\nC,")
    + "Lowest,28,9,0",
    "vehicle in the title": "Vehicle: 0.5 % methylcellulose\n" + CLEAN,
    "header repeated": CLEAN.replace("C,", "Study,None,Minimal,Slight\nC,"),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "year and total": "Year,None,Minimal,Slight,Total\n"
    "2001,30,12,8,50\n2002,28,15,7,50\n2002,35,9,0,44\n2004,31,10,4,45",
    "grades out of order": "id,Slight,None,Minimal\n1,8,30,12\n2,7,28,15\n3,0,35,9\n4,4,31,10",
}


@pytest.mark.parametrize("habit", HABITS)
def test_habits(habit):
    history = read(HABITS[habit])
    assert (history.values.tolist(), history.categories) == (COUNTS, tuple(GRADES[:3]))


def test_case_and_spacing_of_values_do_not_split_a_grade():
    history = read(
        "Study,Grade\nA,slight\nA, SLIGHT \nA,none\na,Slight\nB,Slight\nB,None\nB,None",
        category_column="grade",
    )
    assert (history.values.tolist(), history.categories) == ([[1, 3], [2, 1]], ("None", "Slight"))


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        ("1.000", "2.000", {"decimal": ","}),
        ("1,000", "2,000.0", {}),
        ("1 000", "2'000", {}),
        ("1.000,0", "2.000", {}),
    ],
)
def test_thousands(first, second, options):
    history = read(f"Study;None;Slight\nA;{first};3\nB;{second};4", **options)
    assert history.values.tolist() == [[1000, 3], [2000, 4]]


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        ("2020-04-03", "2021-01-25 10:30", {}),
        ("03.04.2020", "25.01.2021", {}),
        ("03/04/2020", "25/01/2021", {}),
        ("4/3/20", "1/25/21", {}),
        ("3-Apr-2020", "January 25, 2021", {}),
        ("200403", "210125", {"date_format": "%y%m%d"}),
    ],
)
def test_dates(first, second, options):
    history = read(f"Date;None;Slight\n{first};1;3\n{second};2;4", order="Date", **options)
    assert history.order.astype("datetime64[D]").astype(str).tolist() == [
        "2020-04-03",
        "2021-01-25",
    ]


def test_another_script_is_not_taken_for_windows_1252():
    content = "Норма,Опухоль\n9,1\n7,3".encode("cp1251")
    with pytest.raises(hcl.InputError, match="--encoding"):
        read(content)
    assert read(content, encoding="cp1251").categories == ("Норма", "Опухоль")


def test_an_error_cell_does_not_become_a_zero():
    with pytest.raises(hcl.InputError, match="#REF!"):
        read(forms.xlsx([["None", "Slight"], [9, "#REF!"], [7, 3], [8, 2]]), empty="zero")


def test_sheets():
    book = forms.xlsx(forms.wide(COUNTS[:2], GRADES[:3])[0], forms.wide(COUNTS, GRADES[:3])[0])
    with pytest.raises(hcl.InputError, match=r"Part 1, Part 2.*--sheet"):
        read(book)
    assert (
        read(book, sheet="part 2").values.tolist() == read(book, sheet=2).values.tolist() == COUNTS
    )


def test_limits_are_enforced(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(hcl.InputError, match="more than 200,000,000 bytes"):
        hcl.read_counts(tmp_path / "big.csv")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(200_000_001))
    for content, message in (
        (packed.getvalue(), "once unpacked"),
        ("None,Slight\n" + "1,2\n" * 100_001, "limit is 100,000"),
        (
            forms.text(forms.wide([[1] * 201] * 2, [f"Grade {n}" for n in range(201)])[0]),
            "limit is 200",
        ),
        ("None,Slight\n1,2\n6000000,6000000", "row 3.*10,000,000"),
    ):
        with pytest.raises(hcl.InputError, match=message):
            read(content)


CLEAN = "Study;None;Slight\nA;1200;12\nB;1100;11\nC;1000;10\n"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("None;Slight\nA;1200", "\uff2eone;Slight\n\uff21;\uff11\uff1200"),
        ("1200", "1.200"),
        ("1200", "1.200E+03"),
        ("1200;12", "1.200 (99 %);12 (1 %)"),
        ("1200;12", "1,200/1,212;12/1,212"),
        ("A;", "\x1b[32mA\x1b[0m\uffff;"),
        ("A;", "A\x00\x00;"),
        (CLEAN, f"```csv\n{CLEAN}```\n"),
    ],
)
def test_other_ways_of_typing_give_the_clean_table(old, new):
    found = read(CLEAN.replace(old, new).encode())
    assert (found.categories, found.groups) == (("None", "Slight"), ("A", "B", "C"))
    assert found.values.tolist() == [[1200, 12], [1100, 11], [1000, 10]]
