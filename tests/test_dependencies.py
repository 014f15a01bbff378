"""What the dependencies really do, where that is not what one would assume."""

import os
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import Future, ThreadPoolExecutor

import pytest
from packaging.requirements import Requirement
from support import COMMAND, EXAMPLE, ROOT, wait_until

import hclimits as hcl

DESIGN = {"probabilities": [0.2, 0.8], "dispersion": 2, "groups": 5, "group_size": 20}
DESIGN |= {"methods": "mean-2sd", "runs": 2}
needs_unix = pytest.mark.skipif(os.name != "posix", reason="uses a terminal or a shell script")


def installed_on(platform, machine):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    there = {"sys_platform": platform, "platform_machine": machine}
    return {
        each.name
        for each in map(Requirement, listed)
        if not each.marker or each.marker.evaluate(there)
    }


def test_loky_gets_psutil_and_stanli_is_asked_for_only_where_it_has_a_wheel():
    assert {"psutil", "stanli"} <= installed_on("linux", "x86_64") & installed_on("win32", "AMD64")
    assert "stanli" not in installed_on("win32", "ARM64")


def test_a_name_that_stanli_did_not_compute_is_an_engine_error(history, monkeypatch):
    import stanli

    draws = stanli.Fit.draws
    monkeypatch.setattr(stanli.Fit, "draws", lambda fit, name: draws(fit, f"dropped_{name}"))
    with pytest.raises(hcl.EngineError, match="dropped_"):
        hcl.fit(history, engine="stanli", draws=10)


def test_typer_is_told_not_to_expand_arguments(cli, monkeypatch):
    import typer.core

    seen, main = {}, typer.core.TyperGroup.main

    def noted(self, *arguments, **options):
        seen.update(options)
        return main(self, *arguments, **options)

    monkeypatch.setattr(typer.core.TyperGroup, "main", noted)
    assert cli("--version").status == 0
    assert seen["windows_expand_args"] is False


@pytest.mark.parametrize(("fate", "message"), [("killed", "worker"), ("cancelled", "cancelled")])
def test_a_task_that_dask_gives_up_is_an_engine_error(fate, message):
    from distributed import KilledWorker

    class Unlucky(ThreadPoolExecutor):
        def submit(self, *_):
            future = Future()
            if fate == "killed":
                future.set_exception(KilledWorker("task", None, 3))
            else:
                future.cancel()
                future.set_running_or_notify_cancel()
            return future

    with Unlucky() as executor, pytest.raises(hcl.EngineError, match=message):
        hcl.coverage(**DESIGN, executor=executor)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_scheduler_without_workers_is_announced_and_waited_for(folder, capsys):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(folder)}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, **options) as cluster,
        Client(cluster) as client,
    ):
        said = []

        def start_a_worker():
            try:
                wait_until(lambda: said.append(capsys.readouterr().err) or any(said), 20)
            finally:
                cluster.scale(1)

        (starter := threading.Thread(target=start_a_worker)).start()
        found = hcl.coverage(**DESIGN, executor=client.get_executor())
        starter.join()
    assert "has no workers" in "".join(said)
    assert found.to_frame()["runs"].tolist() == [2, 2]


@needs_unix
@pytest.mark.usefixtures("cmdstan", "cli")
def test_cmdstans_bars_stay_out_of_the_results():
    import pty

    screen, terminal = pty.openpty()
    line = [*COMMAND, "limits", *EXAMPLE.split(), "--engine", "cmdstan", "--format", "csv"]
    done = subprocess.run(line, stdout=subprocess.PIPE, stderr=terminal)
    os.close(screen)
    os.close(terminal)
    assert done.stdout.startswith(b"method,")


@needs_unix
@pytest.mark.usefixtures("cmdstan")
def test_compiling_with_cmdstan_leaves_the_working_directory_alone(history, folder, monkeypatch):
    (make := folder / "make").write_text("#!/bin/sh\necho no compiler here >&2\nexit 1\n")
    make.chmod(0o755)
    monkeypatch.setenv("HCLIMITS_CACHE", str(folder / "cache"))
    monkeypatch.setenv("MAKE", str(make))
    moves = []
    with monkeypatch.context() as patch:
        patch.setattr(os, "chdir", moves.append)
        with pytest.raises(hcl.EngineError, match=r"(?s)could not compile.*no compiler here"):
            hcl.fit(history, engine="cmdstan")
    assert not moves
    make.unlink()
    with pytest.raises(hcl.EngineError, match="was not found"):
        hcl.fit(history, engine="cmdstan")


def test_simulations_take_cmdstan_where_there_is_no_stanli(cmdstan, monkeypatch):
    monkeypatch.setitem(sys.modules, "stanli", None)
    found = hcl.coverage(**DESIGN | {"methods": "bayes-rank"}, priors="half-cauchy", workers=1)
    assert found.to_dict()["results"][0]["engine"] == cmdstan.name
