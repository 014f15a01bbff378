"""What Windows does differently, imitated on any system."""

import ntpath
import os
from pathlib import Path

import pytest

import hclimits as hcl
from hclimits._utils import shell
from hclimits._utils.files import write_whole
from hclimits.cli.main import run
from hclimits.reporting.record import build_command, join_command

TABLE = "Study,None,Slight\nA,9,1\nB,8,2\nC,10,0\nNew one,2,8\n"
QUICK = "--method normal-bonferroni"


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", True)


def test_a_current_file_on_another_drive_keeps_its_whole_path(folder, monkeypatch):
    Path("old.csv").write_text(TABLE)
    Path("now.csv").write_text("None,Slight\n2,8\n")
    history = hcl.read_counts("old.csv", current_file="now.csv")
    relpath = ntpath.relpath
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", lambda *_: relpath("D:/now.csv", "C:/"))
        command = build_command("report", history, True, {})
    assert str(folder / "now.csv") in command


@pytest.mark.usefixtures("windows")
def test_printed_commands_have_double_quotes():
    options = {"where": ["Study=A & B"], "title": 'A "new" one', "mapping": "C:\\a b\\"}
    assert join_command("review", ["D:\\x.csv"], options) == (
        r'hclimits review D:\x.csv --where "Study=A & B" --title "A ""new"" one" '
        r'--mapping "C:\a b\\"'
    )


@pytest.mark.usefixtures("windows", "folder")
@pytest.mark.parametrize("typed", [" 'Study=New one'", " Study='New one'", "='Study=New one'"])
def test_single_quotes_that_cmd_passes_on_are_understood(capsys, typed):
    Path("a b.csv").write_text(TABLE)
    assert run(f"limits 'a b.csv' --current-where{typed} {QUICK} --fail-outside".split()) == 1


@pytest.mark.usefixtures("windows")
def test_apostrophes_stay():
    words = ["--title", "'Tis a rat's", "--where", "Site=5'", "--by", "'A'", "--control", "''"]
    assert shell.join_quoted(words) == [*words[:5], "A", "--control", ""]


def test_wildcards_are_expanded_before_outputs_are_checked(cli):
    for name in ("s[1]a", "s[1]b"):
        rows = (f"{name},{n},Control,M,Liver,{x}" for n, x in enumerate(["Cyst,1", "Normal,"]))
        Path(f"{name}.csv").write_text(
            "\n".join(["Study,Animal,Group,Sex,Organ,Finding,Grade", *rows])
        )
    assert "in 2 studies" in cli("tabulate s[1]*.csv").err
    assert cli("review s[1]?.csv --current-where Study=s[1]a").status == 0
    assert "input" in cli("tabulate s*.csv -o s[1]b.csv").err
    assert "No file or folder matches x*" in cli("review x*").err
    assert "matches 2 files" in cli("limits s*.csv").err
    Path("~$example.csv").touch()
    assert cli(f"limits *ple.csv --current-where Group=Current {QUICK}").status == 0


def test_a_file_that_word_holds_is_named_before_the_work(cli, monkeypatch):
    Path("out.docx").write_text("old")
    opened = Path.open

    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    def open_unless_held(path, mode="r", *more, **options):
        held = path.name == "out.docx" and mode[:2] not in ("r", "rb")
        return refuse() if held else opened(path, mode, *more, **options)

    monkeypatch.setattr(Path, "open", open_unless_held)
    monkeypatch.setattr(Path, "replace", refuse)
    assert "open in Word or Excel, close it" in cli("report absent.csv -o out.docx").err
    with pytest.raises(PermissionError, match=r"close it.*out\.docx"):
        write_whole("out.docx", "new")
    assert Path("out.docx").read_text() == "old"
    assert not list(Path().glob(".*"))
