"""The examples in the docstrings, the manual and the notebooks all run."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, run_python

import hclimits as hcl

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
EXAMPLES = [
    name
    for name in hcl.__all__
    if ">>>" in (getattr(hcl, name).__doc__ or "") and callable(getattr(hcl, name))
]


def blocks(page):
    """Fenced blocks, with what follows the fence: `sh` and `python` run, `csv NAME` is a file."""
    return re.findall(r"(?ms)^```([^\n]*)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.usefixtures("folder")
def test_docstring_example(name):
    example = doctest.DocTestParser().get_doctest(
        getattr(hcl, name).__doc__, {"hcl": hcl}, name, None, 0
    )
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_a_row_for_each_public_name():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"(?m)^\| `(\w+)` \| \S", reference)) == sorted(hcl.__all__)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"sh", "python"} & set(dict(blocks(page)))],
    ids=lambda page: page.name,
)
@pytest.mark.usefixtures("cli")
def test_a_pages_examples(page):
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "MPLBACKEND": "agg",
    }
    for kind, text in blocks(page):
        if kind.startswith("csv "):
            Path(kind.split()[1]).write_text(text, encoding="utf-8")
        elif kind == "sh":
            done = subprocess.run(
                ["bash", "-eo", "pipefail", "-c", text], env=env, capture_output=True, text=True
            )
            assert done.returncode == 0, f"{text}\n{done.stderr}"
    run_python("\n".join(text for kind, text in blocks(page) if kind == "python"), env=env)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs_and_shows_its_outputs(path, folder):
    nbformat = pytest.importorskip("nbformat", reason="install the dev extra")
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    assert any("image/png" in output.get("data", {}) for cell in cells for output in cell.outputs)
    run_python(
        f"import nbclient, nbformat; nbclient.execute(nbformat.read({str(path)!r}, 4))", cwd=folder
    )
