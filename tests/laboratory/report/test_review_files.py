import io
import json
import os
import signal
import subprocess
import sys

import docx
import lxml.html
import openpyxl
import pandas as pd
import psutil
import pytest
from studies import FLAGS, reviewed, table
from support import COMMAND, EXAMPLE, hear_ctrl_c, wait_until

import hclimits as hcl

AWKWARD = '=1+1 <b>&"$x^$" 肝'


@pytest.fixture(scope="module")
def review(tmp_path_factory):
    file = tmp_path_factory.mktemp("review") / "table.csv"
    table().replace("Hypertrophy", AWKWARD).to_csv(file, index=False)
    return reviewed(file)


def word_text(file):
    cells = [cell for each in file.tables for row in each.rows for cell in row.cells]
    return "\n".join(each.text for each in [*file.paragraphs, *cells])


def test_word_has_real_headings_tables_and_pictures(review):
    file = docx.Document(io.BytesIO(review.render("docx")))
    headings = [each.text for each in file.paragraphs if each.style.name.startswith("Heading")]
    assert f"Liver: {AWKWARD}" in headings
    header, first = ([cell.text for cell in row.cells] for row in file.tables[0].rows[:2])
    assert header[:4] == ["Endpoint", "Vehicle", "Low", "High"]
    assert first[1:5] == ["0/10", "1/10", "9/10\u00a0▲", "2/80, 0\u201310 %"]
    assert len(file.inline_shapes) == 1 + review.outside
    assert all(part in word_text(file) for part in (review.command, "not proof of an effect"))


def test_the_page_keeps_text_as_text_and_its_links_lead_somewhere(review):
    page = lxml.html.fromstring(review.html)
    assert f"Liver: {AWKWARD}" in page.text_content()
    assert "<b>&" not in review.html
    links = {link[1:] for link in page.xpath("//a/@href")}
    assert links and links <= set(page.xpath("//@id"))  # noqa: PT018


def test_excel_has_numbers_filters_and_no_formulas(review):
    book = openpyxl.load_workbook(io.BytesIO(review.render("xlsx")))
    sheet = book["All results"]
    assert (sheet.freeze_panes, sheet.max_row) == ("A2", 1 + 15)
    assert sheet.auto_filter.ref
    first = {top.value: cell for top, cell in zip(sheet[1], sheet[2], strict=True)}
    assert (first["Finding"].value, first["Finding"].data_type) == (AWKWARD, "s")
    assert [first[name].value for name in ("examined", "history_mean_percent")] == [10, 2.5]
    assert ("Command", review.command) in book["Record"].values
    assert book["Outside or new"].max_row == 1 + review.outside


def test_csv_guards_formulas_and_carries_the_command(review):
    rows = pd.read_csv(io.StringIO(review.render("csv")))
    assert (rows["Finding"][0], rows["command"][0]) == (f"'{AWKWARD}", review.command)


def test_new_findings_in_one_animal_share_a_table():
    rows = table().query("Finding == 'Tubules, basophilic'").copy()
    rows.iloc[-1, -3:] = [9, 0, 1]
    file = docx.Document(io.BytesIO(reviewed(rows).render("docx")))
    assert "High\nMild\n0 of 10" in word_text(file)
    assert len(file.inline_shapes) == 1


def test_cautions_are_counted_and_not_repeated():
    rows = table().query("Study in ['S1', 'S2', 'S3', 'Now']")
    (caution,) = (text for text in reviewed(rows).warnings if "fewer than" in text)
    assert caution.startswith("4 endpoints:")


def test_the_printed_command_repeats_the_review(cli, folder):
    table().query("Organ == 'Liver'").to_csv("t.csv", index=False)
    flags = "--years 8 --two-sided --level 0.9 --where Strain=Wistar --seed 4 --workers 1"
    ran = cli(f"review t.csv {FLAGS} {flags} -o a.json -o a.docx --fail-outside")
    assert ran.status == 1
    assert "Liver: Hypertrophy" in ran.out
    first = json.loads((folder / "a.json").read_text())
    again = cli(f"{first['review']['command'].removeprefix('hclimits')} --format json --workers 1")
    assert (again.status, again.json) == (0, first)
    assert {"group", "p_value", "adjusted_p_value", "limits"} <= first["results"][0].keys()


def test_a_bad_destination_stops_before_the_work_and_the_table_is_kept(cli, folder, review):
    table().to_csv("t.csv", index=False)
    before = (folder / "t.csv").read_bytes()
    for name, cause in (("t.csv", "input"), ("r.pdf", ".docx"), ("no/r.docx", "no")):
        ran = cli(f"review t.csv {FLAGS} -o {name}")
        assert (ran.status, cause in ran.err) == (2, True)
    assert (folder / "t.csv").read_bytes() == before
    with pytest.raises(hcl.InputError, match="docx"):
        review.save("r.pdf")


def test_the_report_for_one_endpoint_is_written_for_word_too(cli):
    assert cli(f"report {EXAMPLE} -o r.docx").status == 0
    file = docx.Document("r.docx")
    assert "hclimits report example.csv" in word_text(file)
    assert file.inline_shapes


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux signals")
def test_ctrl_c_stops_the_workers_and_leaves_no_file(folder):
    rows = table()
    many = [rows.assign(Organ=rows["Organ"] + str(n), Mild=rows["Mild"] + n) for n in range(50)]
    pd.concat(many).to_csv("t.csv", index=False)
    line = [*COMMAND, "review", "t.csv", *FLAGS.split(), "--workers", "2", "-o", "r.docx"]
    options = {"stderr": subprocess.PIPE, "preexec_fn": hear_ctrl_c, "start_new_session": True}
    with subprocess.Popen([*line, "--engine", "stanli"], **options) as running:
        process = psutil.Process(running.pid)
        wait_until(lambda: sum(each.cpu_times().user > 2 for each in process.children()) == 2)
        children = process.children()
        os.killpg(running.pid, signal.SIGINT)
        assert running.communicate(timeout=30)[1] == b""
    assert (running.returncode, os.listdir(folder)) == (130, ["t.csv"])
    wait_until(lambda: not any(c.is_running() and c.status() != "zombie" for c in children), 20)
