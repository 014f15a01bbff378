import json
import os
import shutil
from pathlib import Path

import matplotlib
import pytest
from support import Reference, run_in_process

import hclimits as hcl
from hclimits.bayes.engines.cmdstan_engine import CmdStanEngine
from hclimits.laboratory.sources.simulated import write_laboratory

matplotlib.use("agg")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")
    for tool in ("cmdstan", "chromium", "reference-data"):
        parser.addoption(
            f"--require-{tool}", action="store_true", help="fail, not skip, without it"
        )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        engine = getattr(item, "callspec", None) and item.callspec.params.get("engine")
        if "cmdstan" in item.fixturenames or engine == "cmdstan":
            item.add_marker("cmdstan")


def pytest_runtest_setup(item):
    if "slow" in item.keywords and not item.config.getoption("--slow"):
        pytest.skip("slow; run with --slow")


@pytest.fixture(scope="session")
def missing(pytestconfig):
    def stop(tool, reason):
        (pytest.fail if pytestconfig.getoption(f"--require-{tool}") else pytest.skip)(reason)

    return stop


@pytest.fixture(scope="session")
def cmdstan(missing):
    try:
        return CmdStanEngine()
    except hcl.EngineError:
        missing("cmdstan", "no usable CmdStan; see `hclimits doctor`")


@pytest.fixture(scope="session", params=["stanli", "cmdstan"])
def engine(request):
    if request.param == "cmdstan":
        request.getfixturevalue("cmdstan")
    return request.param


@pytest.fixture(scope="session")
def browser_program(missing):
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    found = next(filter(None, map(shutil.which, names)), None)
    return found or missing("chromium", "no Chromium on PATH")


@pytest.fixture(scope="session")
def reference_folder(missing):
    if not (folder := os.environ.get("HCLIMITS_REFERENCE_DATA")):
        missing("reference-data", "HCLIMITS_REFERENCE_DATA does not name the outside data's folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def references(reference_folder):
    expected = json.loads((reference_folder / "expected.json").read_text())
    return {
        name: Reference.read(reference_folder, name, expected[name]) for name in Reference.FILES
    }


@pytest.fixture(params=list(Reference.FILES))
def reference(request, references):
    return references[request.param]


@pytest.fixture(scope="session")
def history():
    return hcl.example_history()


@pytest.fixture(scope="session")
def posterior(history):
    return hcl.fit(history, rng=1)


@pytest.fixture(scope="session")
def laboratory(tmp_path_factory):
    """The folder of simulated SEND studies."""
    write_laboratory(folder := tmp_path_factory.mktemp("laboratory"))
    return folder


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder, capsys):
    """Runs a command line in a folder that holds example.csv."""
    run_in_process("example example.csv", capsys)
    return lambda line: run_in_process(line, capsys)


@pytest.fixture(autouse=True)
def _figures_closed():
    yield
    if pyplot := getattr(matplotlib, "pyplot", None):
        pyplot.close("all")
