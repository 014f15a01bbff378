"""No output lands on an input, or on a study's data."""

import os
from pathlib import Path

import matplotlib.pyplot  # noqa: F401  (its cache must not go to the HOME of a test)
import pytest
from send_studies import HEAD, study
from support import EXAMPLE

import hclimits as hcl
from hclimits.laboratory import reviewing, tabulating

QUICK = f"limits {EXAMPLE} --method normal-bonferroni"


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def studies(cli, folder, monkeypatch):
    """A study in lab/S1, with every kind of link into it and out of it."""
    monkeypatch.setenv("HOME", str(folder))
    monkeypatch.setenv("USERPROFILE", str(folder))
    own = study(folder / "lab", form="json")
    for name in ("lb.json", "bw.xpt", "define.xml", "om.csv", "old.zip"):
        (own / name).write_text("data")
    for name in ("kept.json", "kept.csv"):
        Path(name).write_text("data")
    (folder / "far").mkdir()
    Path("export-record.csv").write_text(f"{HEAD}\nA,1,Liver,Cyst,mild")
    try:
        (own / "cl.json").symlink_to(folder / "kept.json")
        (own / "ma.json").symlink_to(folder / "absent.json")
        (folder / "lab" / "S2").symlink_to(folder / "far")
        Path("soft.json").symlink_to(own / "lb.json")
        Path("door").symlink_to(own)
        os.link(own / "lb.json", "hard.json")
        os.link("kept.csv", "twin.csv")
    except OSError:
        pytest.skip("links cannot be made here")


@pytest.mark.usefixtures("studies")
@pytest.mark.parametrize(
    "line",
    [
        *(
            f"review lab --format json -o {name}"
            for name in """lab/S1/MI.json lab/S1/mi.json lab/S1/lb.json lab/S1/bw.xpt
            lab/S1/define.xml lab/S1/om.csv lab/S1/old.zip lab/S1/tf.json lab/S1/mi2.json
            lab/S1/mia.json lab/S1/mi-new.json lab/dm.json far/../lab/S1/MI.json ~/lab/S1/MI.json
            door/MI.json soft.json hard.json kept.json absent.json far/mi.json""".split()  # noqa: SIM905
        ),
        "review ~/door -o lab/S1/MI.json",
        "review lab -o a.docx -o far/../A.docx",
        "tabulate lab -o lab/S1/om.csv",
        "tabulate lab --record door/mi.csv",
        "tabulate lab --draft-mapping door/mi.xlsx",
        "tabulate lab -o kept.csv --record twin.csv",
        "tabulate lab --mapping kept.csv -o twin.csv",
        "tabulate export-record.csv -o export.csv",
        f"{QUICK} -o lab/S1/MI.json",
        f"{QUICK} -o soft.json",
        f"report {EXAMPLE} -o lab/S1/define.xml",
        "example lab/S1/vs.csv",
        "study far --grid far/summary.csv",
    ],
)
def test_it_is_refused_before_any_work(cli, folder, monkeypatch, line):
    monkeypatch.setattr(reviewing, "review", None)
    monkeypatch.setattr(tabulating, "count_sources", None)
    before = contents(folder)
    ran = cli(line)
    assert ran.status == 2
    assert "another name" in ran.err
    assert contents(folder) == before


def test_a_report_may_stand_in_the_study_and_be_written_again(cli, folder):
    study(folder, form="json")
    for _ in range(2):
        ran = cli("review S1 -o S1/review.json -o S1/review.docx -o S1/mi.html -o mi.json")
        assert ran.status == 0, ran.err
        assert cli("tabulate S1 -o S1/table.csv").status == 0


def test_python_calls_refuse_too(cli, folder, posterior):
    own, other = study(folder, form="json"), study(folder, "S2")
    (own / "om.csv").write_text("data")
    os.rename(other / "MI.xpt", "renamed.bin")
    review, before = hcl.review("S1", rng=1), contents(folder)
    for save, name in [
        (review.save, "nowhere/../S1/MI.json"),
        (review.save, "S1/mi2.json"),
        (posterior.save, "S2/DM.xpt"),
        (posterior.save, "renamed.bin"),
        (lambda name: hcl.tabulate("S1", record=name), "S1/om.csv"),
        (lambda name: hcl.tabulate("example.csv", record=name), "nowhere/../example.csv"),
    ]:
        with pytest.raises(hcl.InputError, match="another name"):
            save(name)
    assert contents(folder) == before
