"""Control characters reach no output, and typed counts are never misread."""

import base64
import re
import zipfile
from xml.etree import ElementTree

import pandas as pd
import pytest

import hclimits as hcl

ODD = "a\x01\x1b[2J\x9b\x7f\uffffb"
CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\uffff]")
COUNTS = [[9, 1], [8, 2], [10, 0], [9, 1], [2, 8]]


def assert_sound(folder):
    page = (folder / "out.html").read_text(encoding="utf-8")
    assert not CONTROLS.search(page)
    for picture in re.findall(r"svg\+xml;base64,([^\"]+)", page):
        ElementTree.fromstring(base64.b64decode(picture))
    for path in folder.glob("out.*x"):
        with zipfile.ZipFile(path) as file:
            for name in (name for name in file.namelist() if name.endswith(".xml")):
                ElementTree.fromstring(file.read(name))


def test_in_a_title_a_label_and_a_message(cli, folder):
    table = pd.DataFrame(COUNTS, columns=["None", "Slight"]).assign(Study=[*"ABCDE"], Finding=ODD)
    table.to_csv("in.csv", index=False)
    outputs = "-o out.html -o out.docx -o out.xlsx"
    ran = cli(f"review in.csv --by Finding --current-where Study=E --title '{ODD}' {outputs}")
    assert ran.status == 0, ran.err
    assert not CONTROLS.search(ran.out + ran.err + cli(f"limits '{ODD}.csv'").err)
    assert_sound(folder)


def test_in_names_given_in_python(folder):
    history = hcl.Counts(COUNTS[:4], ["None", ODD], [ODD, *"BCD"])
    made = hcl.report(history, current=[2, 8], prior="half-cauchy", predictive_draws=4_000, rng=1)
    assert not CONTROLS.search(repr(made) + repr(history) + repr(made.endpoints[0].limits))
    for name in ("out.html", "out.docx"):
        made.save(name)
    assert_sound(folder)


@pytest.mark.parametrize("counts", ["1.000,22,13,1,0", "Minimal=1.000"])
def test_a_typed_count_with_a_thousands_point_is_not_taken_for_one(cli, counts):
    assert "thousands point" in cli(f"limits example.csv --current {counts}").err
