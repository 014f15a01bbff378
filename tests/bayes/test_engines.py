"""Finding, choosing and compiling for the engines."""

import os
import subprocess
import sys

import pytest
from support import COMMAND, run_python

import hclimits as hcl
from hclimits.bayes.models.model import build_model


@pytest.fixture
def no_cmdstan(monkeypatch, tmp_path):
    monkeypatch.delenv("CMDSTAN", raising=False)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))


@pytest.mark.usefixtures("no_cmdstan")
def test_without_cmdstan_auto_is_embedded_and_naming_it_explains(history):
    assert hcl.control_limits(history).engine == "stanli"
    with pytest.raises(
        hcl.EngineError, match=r"CMDSTAN is not set.*install_cmdstan.*--engine stanli"
    ):
        hcl.fit(history, engine="cmdstan")


def test_a_broken_cmdstan_is_named_and_auto_says_that_it_passed_it_over(
    history, monkeypatch, tmp_path
):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "gone"))
    with pytest.raises(hcl.EngineError, match="gone"):
        hcl.fit(history, engine="cmdstan")
    limits = hcl.control_limits(history)
    assert limits.engine == "stanli"
    assert "instead of CmdStan" in " ".join(limits.warnings)


def test_a_missing_embedded_engine_is_explained(history, monkeypatch):
    monkeypatch.setitem(sys.modules, "stanli", None)
    with pytest.raises(hcl.EngineError, match=r"cannot be loaded.*pip install"):
        hcl.fit(history, engine="stanli")


def test_heavy_libraries_load_only_when_needed():
    code = """
import sys, hclimits as hcl, hclimits.cli.main
def loaded(*names): print(*sorted(set(names) & set(sys.modules)), sep=",")
loaded("numpy", "pandas")
hcl.compare(hcl.example_history(), methods=["normal-mvn", "bootstrap-rank"])
loaded("stanli", "cmdstanpy", "scipy.stats")
hcl.control_limits(hcl.example_history(), engine="stanli").check()
loaded("arviz", "arviz_stats", "matplotlib", "xarray", "stanli")
"""
    assert run_python(code).splitlines() == ["", "", "stanli"]


def test_the_embedded_engine_gives_the_same_draws_on_any_thread():
    code = """
import hclimits as hcl
from concurrent.futures import ThreadPoolExecutor
def mean(_): return hcl.fit([[1, 9], [4, 6]], engine="stanli", chains=1, rng=1).icc.mean()
print(len({mean(0), *ThreadPoolExecutor(3).map(mean, range(6))}))
"""
    assert run_python(code) == "1\n"


def test_auto_prefers_cmdstan_which_is_quiet_and_tidy(cmdstan, cli, folder, history):
    hcl.fit(history, engine="cmdstan")  # so that the command has nothing to compile
    (scratch := folder / "scratch").mkdir()
    line = [*COMMAND, "limits", "example.csv", "--current-where", "Group=Current"]
    done = subprocess.run(
        line, capture_output=True, text=True, env=os.environ | {"TMPDIR": str(scratch)}
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "engine cmdstan" in done.stdout
    assert not list(scratch.iterdir())
    assert f"cmdstan {cmdstan.versions['cmdstan']}" in cli("doctor").out


@pytest.mark.usefixtures("cmdstan")
def test_cmdstan_explains_a_cache_that_cannot_be_written(history, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HCLIMITS_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.raises(hcl.EngineError, match="Set HCLIMITS_CACHE"):
        hcl.fit(history, engine="cmdstan")


def test_cmdstan_explains_a_damaged_executable(cmdstan, history, monkeypatch, tmp_path):
    monkeypatch.setenv("HCLIMITS_CACHE", str(tmp_path))
    cmdstan.executable(build_model(history, hcl.HalfCauchy()).program()).write_bytes(b"damaged")
    with pytest.raises(hcl.EngineError, match=r"Delete .*half_cauchy"):
        hcl.fit(history, engine="cmdstan")


@pytest.mark.usefixtures("cmdstan", "cli")
def test_two_first_cmdstan_fits_compile_once_in_paths_with_spaces(folder):
    cache, scratch = folder / "my cäche", folder / "my temp"
    scratch.mkdir()
    line = [
        *COMMAND,
        "limits",
        "example.csv",
        "--current-where",
        "Group=Current",
        "--engine",
        "cmdstan",
    ]
    env = os.environ | {"HCLIMITS_CACHE": str(cache), "TMPDIR": str(scratch)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    both = [subprocess.Popen(line, env=env, **pipes) for _ in range(2)]
    (first, first_log), (second, second_log) = (each.communicate() for each in both)
    assert [each.returncode for each in both] == [0, 0], first_log + second_log
    assert first == second
    assert (first_log + second_log).count("Compiling") == 1
    assert len([file for file in cache.iterdir() if file.suffix != ".lock"]) == 1
    assert not list(scratch.iterdir())


@pytest.fixture
def conda_cmdstan(monkeypatch, tmp_path):
    """A conda environment with a stand-in for CmdStan, whose `make` says which compiler it got."""
    home = tmp_path / "env"
    files = {
        "conda-meta/cmdstan-2.39.0-0.json": "{}",
        "etc/conda/activate.d/compiler.sh": 'export CXX="$CONDA_PREFIX/bin/own-c++"',
        "bin/cmdstan/makefile": "CMDSTAN_VERSION := 2.39.0",
        "bin/cmdstan/bin/stanc": "",
        "bin/make": '#!/bin/sh\necho "compiler: $CXX" >&2\nexit 1',
    }
    for name, text in files.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text + "\n")
        (home / name).chmod(0o755)
    monkeypatch.setenv("CMDSTAN", str(home / "bin/cmdstan"))
    monkeypatch.setenv("HCLIMITS_CACHE", str(tmp_path / "cache"))
    for name in ("CONDA_PREFIX", "MAKE"):
        monkeypatch.delenv(name, raising=False)
    return home


@pytest.mark.skipif(os.name == "nt", reason="needs bash")
def test_an_inactive_conda_environment_is_activated_for_the_compiler(conda_cmdstan, history):
    with pytest.raises(hcl.EngineError) as error:
        hcl.fit(history, engine="cmdstan")
    assert "bin/own-c++" in str(error.value)
    assert "make clean-all" not in str(error.value)


def test_without_bash_the_user_is_told_at_once_to_activate(conda_cmdstan, history, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(hcl.EngineError, match=r"Run `conda activate .*env` first"):
        hcl.fit(history, engine="cmdstan")
