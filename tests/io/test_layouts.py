"""Laboratories' layouts read as the plain table does."""

import contextlib
import io

import forms
import numpy as np
import openpyxl
import pytest
import xlsxwriter
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import hclimits as hcl

GRADES = ["None", "Minimal", "Slight", "Moderate"]
COUNTS = [[30, 12, 8], [28, 15, 7], [35, 9, 0], [31, 10, 4]]
LAYOUTS = [
    forms.across,
    forms.carried,
    forms.with_percentages,
    forms.fractions,
    forms.two_headers,
    forms.incidence,
]
FORMATS = [forms.text, forms.xlsx, forms.xls, forms.page]
COUNTED = {"category_column": "Grade", "count_column": "Count"}


def read(content, **options):
    data = content.replace("|", "\n").encode() if isinstance(content, str) else content
    return hcl.read_counts(io.BytesIO(data), **options)


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shares = rng.dirichlet(np.ones(draw(st.integers(2, 4))))
    return (rng.multinomial(rng.integers(5, 60, draw(st.integers(3, 8))), shares) + 1).tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=25)
@given(counts=tables(), form=st.sampled_from(FORMATS), titled=st.booleans())
def test_a_random_table_reads_back_the_same(layout, counts, form, titled):
    names = GRADES[: len(counts[0])]
    rows, options = layout(counts, names)
    history = read(form([["Controls, 2019 to 2024"], []] * titled + rows), **options)
    assert (history.values.tolist(), list(history.categories)) == (counts, names)
    assert list(history.groups) == [f"S{k}" for k in range(len(counts))]


@settings(max_examples=300)
@given(
    layout=st.sampled_from(LAYOUTS), form=st.sampled_from([forms.text, forms.page]), data=st.data()
)
def test_a_damaged_layout_gives_counts_or_a_clear_error(layout, form, data):
    rows, options = layout(COUNTS, GRADES[:3])
    odd = ["", "-", "0", "3/0", "#REF!", "Total", "Males", "Examined", "%", "n", "Slight", "9 (x)"]
    for _ in range(data.draw(st.integers(1, 4))):
        row = data.draw(st.sampled_from(rows))
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(st.sampled_from(odd))
    with contextlib.suppress(hcl.InputError):
        assert read(form(rows), **options).sizes.min() > 0


READABLE = {
    "years across": ("Grad;2019;2020|keine;9;7|gering;1;3", {"transpose": True}, [[9, 1], [7, 3]]),
    "sizes across": (
        "Study,A,B,Total|Examined,10,12,22|Slight,1,3,4",
        {"transpose": True, "size": "Examined", "remainder": "None"},
        [[9, 1], [9, 3]],
    ),
    "sexes down and studies across": (
        "Sex,Grade,A,B|M,None,9,7|,Slight,1,3|F,None,6,5|,Slight,4,5",
        {"transpose": True, "where": "Sex=F"},
        [[6, 4], [5, 5]],
    ),
    "x of n": ("Study,Tumour|A,3 of 50|B,0 of 48", {}, [[47, 3], [48, 0]]),
    "percent first": ("Study,Tumour|A,6% (3/50)|B,2.1% (1/48)", {}, [[47, 3], [47, 1]]),
    "a note in the header": (
        "Study;None, n (%);Slight, n (%)|A;9 (90,0);1 (10,0)|B;2 (66,7);1 (33,3)",
        {},
        [[9, 1], [2, 1]],
    ),
    "n and percent columns": (
        "Study,None,,Slight,|,n,%,n,%|A,9,90,1,10|B,6,75,2,25",
        {},
        [[9, 1], [6, 2]],
    ),
    "one heading over the grades": (
        "Study,Examined,Severity,|,,Minimal,Slight|A,10,1,2|B,10,3,0",
        {"size": "Examined", "remainder": "None"},
        [[7, 1, 2], [7, 3, 0]],
    ),
    "grades over sexes": (
        ",None,,Slight,|Study,M,F,M,F|A,9,8,1,2|B,7,6,3,4",
        {"where": "Sex=F"},
        [[8, 2], [6, 4]],
    ),
    "numbered grades under organs": (
        "Study,Liver,,Kidney,|,0,1,0,1|A,9,1,8,2|B,7,3,6,4",
        {"where": "Heading=Kidney"},
        [[8, 2], [6, 4]],
    ),
    "signs by animal": (
        "Study,Grade|A,+|A,-|A,±|B,++|B,-|B,-",
        {"category_column": "Grade"},
        [[1, 1, 1, 0], [2, 0, 0, 1]],
    ),
    "signs as a header": (
        "Controls,2024||Study,-,+,++|A,7,2,1|B,8,2,0",
        {},
        [[7, 2, 1], [8, 2, 0]],
    ),
    "genotypes": ("Kreuzung,AA,Aa,aa|K1,2,6,2|K2,3,4,3", {}, [[2, 6, 2], [3, 4, 3]]),
    "genotypes by animal": (
        "Study,Type|A,Aa|A,aa|B,aa|B,AA",
        {"category_column": "Type", "categories": ["AA", "Aa", "aa"]},
        [[0, 1, 1], [1, 0, 1]],
    ),
    "two-part names": (
        "Site,Pen,Grade|N,1,0|N,1,1|N,2,0|S,1,1|S,1,0",
        {"category_column": "Grade", "study": ["Site", "Pen"]},
        [[1, 1], [1, 0], [1, 1]],
    ),
    "name and size written once": (
        "Study,N,Grade,Count|101,10,Minimal,2|,,Slight,1|102,12,Minimal,0|,,Slight,3",
        COUNTED | {"size": "N", "remainder": "None"},
        [[7, 2, 1], [9, 0, 3]],
    ),
    "organs and findings in columns": (
        "Organ,Befund,Grad,101,102|Leber,Untersucht,,10,12|,Nekrose,gering,1,0|,,mäßig,,2"
        "|Niere,Untersucht,,9,9|,Nekrose,gering,5,5",
        {"where": "Organ=Leber"},
        [[9, 1, 0], [10, 0, 2]],
    ),
    "a tumour in an incidence table": (
        ",A,B,C|LIVER,,,|Number examined,50,48,0|Adenoma,2,-,-|Cyst,,,|minimal,1,1,-|Total,1,1,-",
        {"where": "Finding=Adenoma"},
        [[48, 2], [48, 0]],
    ),
    "absent in one sex only": (
        "Study,Sex,Lesion,None,Slight|A,M,Scar,9,1|A,F,Scar,7,1|B,F,Cyst,6,2|B,F,Scar,8,0"
        "|C,M,Cyst,9,1|D,F,Cyst,8,1",
        {"where": ["Sex=F", "Lesion=Cyst"], "absent": "zero"},
        [[8, 0], [6, 2], [8, 1]],
    ),
    "merged grades": (
        "Study,Severe,None,Moderate,Minimal,Slight|A,1,5,2,1,1|B,0,6,1,2,1",
        {"merge": ["Moderate+=Moderate,Severe", "Low=Slight,Minimal"]},
        [[5, 2, 3], [6, 3, 1]],
    ),
    "an old Excel XML file": (
        '<?xml version="1.0"?><Workbook><Worksheet><Table>'
        + "".join(
            f'<Row><Cell><Data>{a}</Data></Cell><Cell ss:Index="3"><Data>{b}</Data></Cell></Row>'
            for a, b in (("None", "Slight"), (9, 1), (7, 3))
        )
        + "</Table></Worksheet></Workbook>",
        {},
        [[9, 1], [7, 3]],
    ),
    "a page with spans, a script and a menu": (
        "<!doctype html><script>let x = '<table><td>1'</script><table><tr><td>Home<td>Help</table>"
        "<table><tr><th rowspan=2>Study<th colspan=2>Males<th colspan=2>Females<tr><th>None"
        "<th>Slight<th>None<th>Slight<tr><td>A<td>9<td>1<td>8<td>&nbsp;2<tr><td>B<td>7<td>3"
        "<td><b>6</b><td>4</table>",
        {"where": "Sex=Females"},
        [[8, 2], [6, 4]],
    ),
}


@pytest.mark.parametrize("case", READABLE)
def test_a_layout_gives_its_counts(case):
    text, options, expected = READABLE[case]
    assert read(text, **options).values.tolist() == expected


def test_merging_keeps_the_order_and_takes_the_current_group_along():
    text = "Study,None,Minimal,Slight,Moderate|A,5,2,2,1|B,6,3,1,0|C,4,1,3,2"
    history = read(text, merge={"Slight+": ["Moderate", "Slight"]}, current_where="Study=C")
    assert history.current.to_dict() == {"None": 4, "Minimal": 1, "Slight+": 5}


def test_carrying_down_is_said_and_a_mark_is_not_carried():
    assert (
        "carried down"
        in read(forms.text(forms.carried(COUNTS, GRADES[:3])[0]), **COUNTED).warnings[0]
    )
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in forms.carried(COUNTS[:2], GRADES[:3])[0]:
        book.active.append(row)
    for cells in ("A2:A4", "A5:A7"):
        book.active.merge_cells(cells)
    book.save(file)
    assert "carried down" in read(file.getvalue(), **COUNTED).warnings[0]
    marked = read("Label,None,Slight|x,9,1|,8,2|y,7,3|,6,4", leave_out="Label=x")
    assert len(marked.groups) == 3


def workbook_with(cell, writer):
    rows, file = [["Study", "Intact", "Eroded"], ["A", 9, cell], ["B", 7, cell]], io.BytesIO()
    if writer == "openpyxl":
        return forms.xlsx(rows)
    if writer == "xlsxwriter":
        with xlsxwriter.Workbook(file) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        return file.getvalue()
    book = xlwt.Workbook()
    sheet = book.add_sheet("Controls")
    for r, c in np.ndindex(3, 3):
        if rows[r][c] == "#DIV/0!":
            sheet.row(r).set_cell_error(c, cell)
        else:
            sheet.write(r, c, xlwt.Formula(cell[1:]) if rows[r][c] == cell else rows[r][c])
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("cell", "writer", "message"),
    [
        ("#DIV/0!", "openpyxl", "error #DIV/0!"),
        ("#DIV/0!", "xlwt", "error #DIV/0!"),
        *(("=10-B2", writer, "no saved value") for writer in ("openpyxl", "xlsxwriter", "xlwt")),
    ],
)
@pytest.mark.parametrize("empty", [None, "zero", "skip"])
def test_a_failed_cell_is_never_taken_for_an_empty_one(cell, writer, message, empty):
    with pytest.raises(hcl.InputError, match=f"row 2, column 'Eroded'.*{message}"):
        read(workbook_with(cell, writer), empty=empty)


def test_an_uncalculated_total_does_not_stop_the_reader():
    rows = [["Study", "None", "Slight", "Total"], ["A", 9, 1, "=B2+C2"], ["B", 7, 3, "=B3+C3"]]
    assert read(forms.xlsx(rows)).values.tolist() == [[9, 1], [7, 3]]


def test_a_page_loads_nothing_that_it_links_to(folder):
    (folder / "other.txt").write_text("77")
    page = f'<!DOCTYPE html [<!ENTITY n SYSTEM "{(folder / "other.txt").as_uri()}">]>'
    with pytest.raises(hcl.InputError, match="'&n;' is not a number"):
        read(f"{page}<table><tr><td>None<td>Slight<tr><td>9<td>1<tr><td>7<td>&n;</table>")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("<table><tr>" + "<td colspan=999>x" * 9 + "</table>", {}, "1,000 columns"),
        ("a,b,Freq|1,2,9000000|2,1,9000000", {"frequency": "Freq"}, "50,000,000 cells"),
        (
            "Grade,A,B|" + "|".join(f"x{n},1,2" for n in range(1100)),
            {"transpose": True},
            "1,000 col",
        ),
    ],
    ids=["page", "frequency", "transposed"],
)
def test_the_size_limits_hold(text, options, message):
    with pytest.raises(hcl.InputError, match=message):
        read(text, **options)


def test_every_outside_history_reads_with_no_flag(reference_folder):
    files = sorted(
        set(reference_folder.glob("histories/*.csv")) - set(reference_folder.glob("*/S*"))
    )
    assert len(files) == 13
    for file in files:
        history = hcl.read_counts(file)
        assert len(history.groups) == len(file.read_text().splitlines()) - 1
