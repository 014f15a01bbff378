"""The report, read in headless Chromium."""

import base64
import hashlib
import html
import os
import re
import subprocess
from xml.etree import ElementTree

import lxml.html
import pytest
from support import EXAMPLE

import hclimits as hcl

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# Run on a copy of the page without its policy, which forbids every script.
PROBE = """<script>onload = () => { document.body.textContent = "PROBE" + [
  [...document.images].filter(image => image.naturalWidth > 0).length,
  document.querySelectorAll("b, i, script").length,
  document.documentElement.scrollWidth <= document.documentElement.clientWidth,
  performance.getEntriesByType("resource").filter(each => !each.name.startsWith("data:")).length,
] + "|" + document.body.innerText }</script>"""


@pytest.fixture
def chromium(browser_program, folder):
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)

    def browse(page, *flags):
        line = [
            browser_program,
            *FLAGS.split(),
            *as_root,
            f"--user-data-dir={folder / 'profile'}",
            *flags,
            page.as_uri(),
        ]
        return subprocess.run(
            line, capture_output=True, encoding="utf-8", check=True, timeout=120
        ).stdout

    return browse


def words(page):
    return " ".join(html.unescape(re.sub(r"(?s)<style.*</style>|<[^>]*>", "", page)).split())


def test_the_report_holds_its_parts_in_order_and_its_command_repeats_it(cli, folder):
    ran = cli(
        f"report {EXAMPLE} --order Year --level 0.9 --judge Severe --title 'My title' -o a.html"
    )
    assert ran.status == 0
    page = (folder / "a.html").read_text(encoding="utf-8")
    parts = [
        "My title",
        "The current control group is",
        "Tail probability",
        "each group counting once",
        "row 12: current group",
        "Drift over time",
        "bootstrap-marginal",
        "diffuse Beta",
        "Bulk ESS",
        "plot of the ICC and of the parameter sampled least well",
        "Budig, Schaarschmidt and Menssen",
        hashlib.sha256((folder / "example.csv").read_bytes()).hexdigest(),
    ]
    positions = [words(page).index(part) for part in parts]
    assert positions == sorted(positions)
    assert str(folder) not in page
    command = html.unescape(re.search('<code id="command">hclimits (.*?)</code>', page)[1])
    assert cli(command).status == 0
    assert (folder / "report.html").read_text(encoding="utf-8") == page


def test_in_a_browser_names_stay_text_and_it_prints_on_a4(chromium, folder):
    names = [
        "<b>bold</b>",
        "$x$",
        "<script>",
        "肝細胞",
        "W" * 60,
        *(f"Long_name_of_grade_{n}" for n in range(5)),
    ]
    rows = [[9 + k, 5, 7 - k, 3, 2, 4, 1 + k, 6, 2, k % 2] for k in range(5)]
    history = hcl.Counts(rows, names, [f"<i>{k}" for k in range(5)])
    made = hcl.report(
        history,
        current=[1, 30, 1, 1, 1, 1, 1, 1, 1, 1],
        title="<b>T",
        model="dirichlet-multinomial",
        rng=1,
    )
    made.save(folder / "r.html")
    (folder / "probe.html").write_text(
        re.sub("<meta http-equiv.*", "", made.html) + PROBE, encoding="utf-8"
    )
    seen = html.unescape(chromium(folder / "probe.html", "--dump-dom", "--window-size=720,900"))
    assert "PROBE5,1,true,0|" in seen
    assert "it has 30 in “$x$”" in seen
    assert "<b>bold</b>" in seen
    plot = ElementTree.fromstring(base64.b64decode(re.search('base64,([^"]*)', made.html)[1]))
    assert {"<b>bold</b>", "$x$", "肝細胞"} <= set(plot.itertext())
    chromium(folder / "r.html", f"--print-to-pdf={folder / 'r.pdf'}")
    size = re.search(rb"MediaBox \[0 0 ([\d.]+) ([\d.]+)", (folder / "r.pdf").read_bytes()).groups()
    assert list(map(float, size)) == pytest.approx([595, 842], abs=1.5)


@pytest.mark.slow
def test_endpoints_share_a_summary_and_one_failure_stops_no_other(cli, folder):
    rows = [f"{sex},old,{40 + k},{10 - k}" for sex in "FM" for k in range(5)]
    rows += ["F,new,42,8", "M,new,5,45", "X,old,1,1", "X,new,1,1"]
    (folder / "c.csv").write_text("\n".join(["Sex,Set,None,Slight", *rows]))
    ran = cli("report c.csv --by Sex --current-where Set=new --method bootstrap-rank")
    assert ran.status == 2
    assert "Sex=X: The history has 1 group" in ran.err
    text = words((folder / "report.html").read_text(encoding="utf-8"))
    summary = "1 of 2 endpoints is outside the limits. If nothing had changed, about"
    assert text.index(summary) < text.index("Not analysed") < text.index("Data used")


@pytest.mark.parametrize("current", [[1, 20, 25, 0, 0], [10, 22, 13, 1, 0], None])
def test_a_method_without_a_prior_is_not_said_to_depend_on_one(history, current):
    counts = hcl.Counts(history.values, history.categories, current=current)
    made = hcl.report(counts, method="bootstrap-rank", rng=1)
    text = words(made.html) + " ".join(str(made).split())
    claims = re.findall(r"[Tt]he (?:verdict|limits) ([^.:]*?)depends? on the prior", text)
    assert claims
    assert all("of bayes-rank" in claim for claim in claims)
    assert "bootstrap-rank, uses no prior" in text


def test_the_history_is_summarised_and_priors_are_named_in_words():
    history = hcl.Counts([[9, 1], [14, 6], [5, 5]], ["None", "Mild"], current=[8, 2])
    page = hcl.report(history, prior="beta-icc:b=50", rng=1).html
    row = lxml.html.fromstring(page).xpath("//table[@id='historical']//tr")[-1]
    # 10, 30 and 50 %.
    assert [cell.text_content().strip() for cell in row] == [
        "Mild",
        "12/40",
        "30.0 %",
        "20.0 %",
        "10.0\u201350.0 %",
    ]
    text = words(page).split("To repeat this analysis")[0]
    assert re.search(r"the history's 40 animals are worth about \d+ concurrent", text)
    assert "Beta, 5 times less spread" in text
    assert "half-Cauchy, 5 times more spread" in text
    pictures = "".join(
        base64.b64decode(each).decode() for each in re.findall('base64,([^"]*)', page)
    )
    assert not re.search("beta-icc|half-cauchy:|diffuse-icc", text + pictures)
