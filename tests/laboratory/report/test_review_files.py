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
import pyreadstat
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


def test_word_has_its_parts_in_order_with_real_tables_and_pictures(review):
    file = docx.Document(io.BytesIO(review.render("docx")))
    headings = [each.text for each in file.paragraphs if each.style.name == "Heading 1"]
    assert headings == [
        "Each effect in full",
        "Terms that may be synonyms",
        "Cautions",
        "Incidence and severity of all findings",
        "Historical controls",
        "Methods and record",
        "To repeat this analysis",
        "Signatures",
    ]
    rows = [[cell.text for cell in row.cells] for row in file.tables[0].rows]
    assert rows[1] == ["Organ", "Finding", "Vehicle", "Low", "High", "History", "Call", "Prob."]
    assert ["Liver", "0/10", "1/10", "9/10", "2/80 (0\u201310\u00a0%)", "likely", ">0.99"] in [
        [row[0], *row[2:]] for row in rows
    ]
    assert len(file.inline_shapes) == len(rows) - 2 == 3
    assert all(part in word_text(file) for part in (AWKWARD, review.command, "nor a NOAEL"))
    assert all("w:tblHeader" in table.rows[0]._tr.xml for table in file.tables[:3])
    footer = file.sections[0].footer._element.xml
    assert all(part in footer for part in ("Study Now, page", "PAGE", "NUMPAGES"))


def test_word_turns_the_page_for_a_wide_table():
    rows = table().query("Finding == 'Infiltrate'")
    high = rows.query("Study == 'Now' and Group == 'High'")
    wide = pd.concat([rows, *(high.assign(Group=f"Formulation-{n}") for n in range(6))])
    for source, turned in ((rows, False), (wide, True)):
        sections = docx.Document(io.BytesIO(reviewed(source).render("docx"))).sections
        assert any(each.page_width > each.page_height for each in sections) == turned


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


def test_excel_s_new_sheets_hold_the_animals_behind_each_count(laboratory):
    review = hcl.review(laboratory / "SIM-13", where="Organ=LIVER")
    sheets = pd.read_excel(io.BytesIO(review.render("xlsx")), None, keep_default_na=False)
    assert list(sheets)[:5] == ["Summary", "Effects", "Incidence", "Animals", "Outside or new"]
    assert sheets["Effects"].loc[0, ["Finding", "Call"]].tolist() == ["HYPERTROPHY", "likely"]
    mi = pyreadstat.read_xport(str(laboratory / "SIM-13" / "mi.xpt"))[0]
    top_males = mi[mi["USUBJID"].between("SIM-13-401", "SIM-13-410")]
    source = top_males.query("MISPEC == 'LIVER' and MISTRESC == 'HYPERTROPHY'")
    column = sheets["Incidence"].query("Finding == 'HYPERTROPHY'").set_index("Animals")
    column = column["Males, 100 mg/kg/day"]
    by_grade = source["MISEV"].str.capitalize().value_counts().to_dict()
    assert column[column != ""].to_dict() == {"Affected": len(source), **by_grade}
    animals = sheets["Animals"].query("Finding == 'HYPERTROPHY' and Sex == 'M'")
    assert set(animals.query("Group == '100 mg/kg/day'")["Animal"]) == set(source["USUBJID"])


def test_cautions_are_counted_and_not_repeated():
    rows = table().query("Study in ['S1', 'S2', 'S3', 'Now']")
    (caution,) = (text for text in reviewed(rows).warnings if "fewer than" in text)
    assert caution.startswith("4 endpoints:")


def test_the_printed_command_repeats_the_review(cli, folder):
    table().query("Organ == 'Liver'").to_csv("t.csv", index=False)
    flags = "--years 8 --two-sided --level 0.9 --where Strain=Wistar --seed 4 --workers 1"
    ran = cli(f"review t.csv {FLAGS} {flags} -o a.json -o a.docx --fail-outside")
    assert ran.status == 1
    assert "in the liver, hypertrophy" in " ".join(ran.out.split())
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
