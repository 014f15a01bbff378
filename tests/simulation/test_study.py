"""Studies stop, resume and spread over workers without changing a number."""

import json
import shutil
import signal
import subprocess
import threading

import pandas as pd
import psutil
import pytest
from support import COMMAND, FIXTURES, hear_ctrl_c, wait_until

import hclimits as hcl

GRID = [
    hcl.Scenario([0.2, 0.3, 0.5], phi, groups, 20)
    for phi in (1.01, 3, 6)
    for groups in (5, 8, 10, 20)
]
METHODS = ["bootstrap-rank", "bayes-rank"]
SETTINGS = {"methods": METHODS, "priors": ["half-cauchy"], "runs": 10}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return hcl.run_study(tmp_path_factory.mktemp("study"), GRID, workers=1, **SETTINGS)


def finished(folder):
    return len(list(folder.glob("scenarios/*.json")))


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_stopped_then_killed_then_resumed(unbroken, folder, cli):
    rows = [f"0.2 0.3 0.5,{each.dispersion},{each.groups},20" for each in GRID]
    (folder / "grid.csv").write_text(
        "\n".join(["probabilities,dispersion,groups,group_size", *rows])
    )
    flags = f"study s --grid grid.csv --method {','.join(METHODS)} --runs 10"
    flags += " --prior half-cauchy --workers 2"
    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)):
        before = finished(folder / "s")
        options = {"stderr": subprocess.PIPE, "text": True, "preexec_fn": hear_ctrl_c}
        with subprocess.Popen([*COMMAND, *flags.split()], **options) as run:
            wait_until(lambda before=before: finished(folder / "s") > before)
            children = psutil.Process(run.pid).children(recursive=True)
            run.send_signal(stop)
            errors = run.communicate(timeout=30)[1]
        assert run.returncode == status
        assert stop == signal.SIGKILL or errors == ""
        wait_until(lambda children=children: all(map(is_gone, children)), 20)
    assert finished(folder / "s") < len(GRID)
    with pytest.warns(hcl.HclimitsWarning, match="scenarios are finished"):
        hcl.load_study("s")
    assert "Over 12 scenarios" in cli("study s --workers 1").out
    pd.testing.assert_frame_equal(hcl.load_study("s"), unbroken)
    summary = pd.read_csv("s/summary.csv")["bootstrap-rank coverage"]
    assert summary.tolist() == pytest.approx(
        unbroken.query("method == 'bootstrap-rank'")["coverage"].tolist(), abs=5.1e-5
    )
    assert {file.name for file in (folder / "s").glob("*.png")} == {
        "coverage.png",
        "tail_balance.png",
    }


# Dask leaves the killed worker's sockets to the garbage collector.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_dask_cluster_with_a_worker_killed(unbroken, folder, cli):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(folder)}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        victim, killed_at = psutil.Process(next(iter(cluster.workers.values())).pid), []

        def kill():
            wait_until(lambda: finished(folder / "s"))
            victim.kill()
            killed_at.append(finished(folder / "s"))

        (killer := threading.Thread(target=kill)).start()
        results = hcl.run_study("s", GRID, executor=client.get_executor(), **SETTINGS)
        killer.join()
        (folder / "s" / "scenarios" / "00001.json").unlink()
        assert cli(f"study s --scheduler {cluster.scheduler_address}").status == 0
    assert killed_at[0] < len(GRID)
    pd.testing.assert_frame_equal(results, unbroken)
    pd.testing.assert_frame_equal(hcl.load_study("s"), unbroken)


@pytest.fixture
def stored(folder):
    return shutil.copytree(FIXTURES / "study_format_1", folder / "old")


def test_a_format_1_study_opens_and_resumes(stored):
    kept = json.loads((stored / "scenarios" / "00001.json").read_text())["results"]
    assert hcl.load_study(stored)["coverage"].tolist() == [result["coverage"] for result in kept]
    assert hcl.run_study(stored, workers=1)["scenario"].unique().tolist() == [1, 2]


@pytest.mark.parametrize(
    "change",
    [{"runs": 11}, {"rng": 2}, {"level": 0.9}, {"priors": "beta-icc"}, {"scenarios": GRID}],
)
def test_other_settings_are_refused(stored, change):
    with pytest.raises(hcl.InputError, match="different settings"):
        hcl.run_study(stored, **change)


@pytest.mark.parametrize(
    "choice", [{"model": "multilevel"}, {"priors": [hcl.Multilevel(effect=2)]}]
)
def test_the_multilevel_model_is_refused_before_a_folder_holds_it(folder, choice):
    with pytest.raises(hcl.InputError, match="Simulated histories have no litters"):
        hcl.run_study("s", GRID[:1], workers=1, **choice)
    assert not (folder / "s").exists()
    with pytest.raises(hcl.InputError, match="Simulated histories have no litters"):
        hcl.coverage(hcl.example_history(), workers=1, **choice)


def test_coverage_names_itself_as_what_cannot_use_a_structure():
    table = pd.DataFrame({"Year": [2020, 2021, 2022], "None": [9, 8, 6], "Mild": [1, 2, 4]})
    with pytest.raises(hcl.InputError, match="coverage cannot use covariates"):
        hcl.coverage(hcl.read_counts(table, covariates=["Year"]), methods=["bayes-rank"])


def test_damaged_newer_and_foreign_folders_are_refused(stored):
    (stored / "scenarios" / "00001.json").write_text("{")
    with pytest.raises(hcl.InputError, match=r"00001\.json is damaged"):
        hcl.load_study(stored)
    manifest = json.loads((stored / "study.json").read_text())
    (stored / "study.json").write_text(json.dumps(manifest | {"format_version": 2}))
    with pytest.raises(hcl.InputError, match="Upgrade"):
        hcl.load_study(stored)
    with pytest.raises(hcl.InputError, match="neither a study nor an empty folder"):
        hcl.run_study(stored.parent, GRID)


def test_the_papers_grid():
    grid = hcl.paper_grid()
    assert len(set(grid)) == 32 * 4 * 4 * 3
    assert [sum(len(each.probabilities) == c for each in grid) // 48 for c in (3, 5, 10)] == [
        12,
        10,
        10,
    ]
    assert set(hcl.paper_grid(10)) < set(hcl.paper_grid(100)) < set(grid)


def test_a_pilot_adds_histories_for_the_frequentist_methods_alone(folder):
    grid = [hcl.Scenario([0.05, 0.95], 5, 5, 20)]
    results = hcl.run_study("s", grid, target_error=0.02, **SETTINGS | {"runs": 3}).set_index(
        "method"
    )
    assert results.loc["bayes-rank", "runs"] == 3 < results.loc["bootstrap-rank", "runs"]


def test_the_two_figures(unbroken):
    figure = hcl.plot_coverage(unbroken, methods=["bootstrap-rank"])
    drawn = [
        y
        for ax in figure.axes
        for line in ax.lines
        if line.get_linestyle() == "None"
        for y in line.get_ydata()
    ]
    assert sorted(drawn) == sorted(unbroken.query("method == 'bootstrap-rank'")["coverage"])
    target = hcl.plot_tail_balance(unbroken).axes[0].lines[-1].get_ydata()[0]
    assert target == pytest.approx(1 - 0.05 / 6)
