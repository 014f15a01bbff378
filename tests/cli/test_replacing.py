"""An output replaces only an untouched earlier output of its kind."""

import re
import shlex
import shutil
from pathlib import Path

import docx
import openpyxl
import pandas as pd
import pytest

import hclimits as hcl
from hclimits.io.stored.outputs import Output, refuse_replacing

FIXTURES = Path(__file__).parents[1] / "fixtures"
FORMS = ("docx", "html", "xlsx", "csv", "json", "txt")
EVERY_FORM = "--workers 1 --format table " + " ".join(f"-o out.{form}" for form in FORMS)
QUICK = "example.csv --current-where Group=Current --method normal-bonferroni"
FILLED = "Organ,Finding,Verdict\nLiver,Cyst,related\n"


@pytest.fixture(autouse=True)
def inputs(cli):
    rows = [
        ("S1", f"{dose}-{n}", "M", dose, "Liver", "Cyst" if dose and n else "Normal")
        for dose in (0, 10)
        for n in range(5)
    ]
    columns = ["Study", "Animal", "Sex", "Dose", "Organ", "Finding"]
    pd.DataFrame(rows, columns=columns).to_csv("study.csv", index=False)
    cli("example example.csv")


def kinds_of(path):
    kinds = []
    for kind in Output:
        try:
            refuse_replacing(path, kind, False)
        except hcl.InputError:
            continue
        kinds.append(kind)
    return kinds


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        (f"review study.csv {EVERY_FORM}", Output.REVIEW),
        (f"history study.csv {EVERY_FORM}", Output.ANNEX),
        ("example out.csv", Output.EXAMPLE),
        *(
            (f"{command} out.{form}", kind)
            for command, kind, forms in [
                ("tabulate study.csv -o", Output.COUNTS, "csv xlsx"),
                ("tabulate study.csv --record", Output.RECORD, "csv xlsx"),
                (f"limits {QUICK} -o", Output.LIMITS, "csv json txt"),
                (f"limits {QUICK},normal-pointwise --alternative upper -o", Output.LIMITS, "txt"),
                (f"coverage {QUICK} --runs 5 --workers 1 -o", Output.COVERAGE, "csv json txt"),
            ]
            for form in forms.split()
        ),
    ],
)
def test_a_command_replaces_its_own_output_and_no_other_file(cli, folder, command, kind):
    assert [cli(command).status for _ in range(2)] == [0, 0]
    files = list(folder.glob("out.*"))
    assert [kinds_of(file) for file in files] == [[kind]] * len(files)
    files[0].write_text(FILLED)
    refused = cli(command)
    assert (refused.status, files[0].read_text()) == (2, FILLED)
    assert "--force" in refused.err
    assert (cli(f"{command} --force").status, kinds_of(files[0])) == (0, [kind])


@pytest.mark.parametrize("flag", ["review --draft-verdicts", "tabulate --draft-mapping"])
def test_a_draft_replaces_only_an_empty_file_unless_forced(cli, folder, flag):
    (folder / "draft.csv").touch()
    command = f"{flag} draft.csv study.csv"
    assert [cli(f"{command} {force}").status for force in ("", "", "--force")] == [0, 2, 0]


def test_a_file_that_was_saved_since_is_kept(cli, folder):
    cli(f"review study.csv {EVERY_FORM} --draft-verdicts draft.csv")
    openpyxl.load_workbook("out.xlsx").save("out.xlsx")
    docx.Document("out.docx").save("out.docx")
    pd.read_csv("out.csv").assign(Mine="seen").to_csv("out.csv", index=False)
    pd.read_csv("draft.csv").assign(Verdict="related").to_csv("draft.csv", index=False)
    (folder / "cut.docx").write_bytes((folder / "out.docx").read_bytes()[:500])
    for name in ("out.xlsx", "out.docx", "out.csv", "draft.csv", "cut.docx"):
        assert kinds_of(name) == []


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("release_1_3/review.json", Output.REVIEW),
        ("release_1_3/table.xlsx", Output.COUNTS),
        ("findings_format_1/table.csv", Output.COUNTS),
        ("fit_format_1.nc", Output.FIT),
    ],
)
def test_an_earlier_releases_output_is_known(name, kind):
    assert kinds_of(FIXTURES / name) == [kind]


def test_force_never_replaces_an_input(cli, folder):
    (folder / "mine.csv").write_text(FILLED)
    for flags in ("-o mine.csv", "--draft-verdicts mine.csv", "-o study.csv"):
        assert "is the input" in cli(f"review study.csv --verdicts mine.csv {flags} --force").err
    with pytest.raises(hcl.InputError, match="is the input"):
        hcl.review("study.csv", verdicts="mine.csv").draft_verdicts("mine.csv", force=True)
    assert (folder / "mine.csv").read_text() == FILLED


@pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")
def test_python_keeps_the_same_rule(history, posterior):
    report = hcl.report(history, replicates=1000, predictive_draws=2000, title="a\x1b\x9bb", rng=1)
    assert "<h1>a b</h1>" in report.html
    savers = [
        ("mine.html", report.save),
        ("mine.docx", report.save),
        ("mine.nc", posterior.save),
        ("mine.xlsx", hcl.review("study.csv").save),
        ("mine.csv", lambda path, **force: hcl.tabulate("study.csv", record=path, **force)),
    ]
    for name, save in savers:
        shutil.copy(FIXTURES / "release_1_3/verdicts.xlsx", name)
        with pytest.raises(hcl.InputError, match="somebody's work"):
            save(name)
        save(name, force=True)
        save(name)
        assert len(kinds_of(name)) == 1


def test_a_huge_future_group_is_refused_before_anything_is_read(cli):
    assert "at most 10,000" in cli("history absent.csv --future-size 1000000").err
    assert cli("history study.csv --future-size 10000 --workers 1").status == 0


@pytest.mark.parametrize("command", ["review", "history"])
def test_a_titles_control_characters_reach_no_file(cli, folder, command):
    title = shlex.quote("Red\x1b\x07\x9b\r\nliver")
    assert cli(f"{command} study.csv --title {title} {EVERY_FORM}").status == 0
    texts = [(folder / f"out.{form}").read_text("utf-8") for form in ("html", "csv", "json", "txt")]
    texts += docx.Document("out.docx").paragraphs[0].text, pd.read_excel("out.xlsx").iloc[0, 0]
    for text in texts:
        assert "Red liver" in text
        assert not re.search(r"[\x07\x1b\x9b\ufffd]|\\[u0]0*(07|1b|9b)", text)
