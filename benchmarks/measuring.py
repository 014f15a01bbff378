"""Timing, peak memory, and simulated histories for the benchmarks."""

import multiprocessing
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import hclimits as hcl
from hclimits._utils.files import write_whole

warnings.simplefilter("ignore", hcl.HclimitsWarning)
PAPER_PI = np.array([0.224, 0.466, 0.273, 0.031, 0.004])


def history(groups: int, categories: int, size: int | np.ndarray) -> np.ndarray:
    """With five categories, the proportions are those of the paper's example."""
    pi = PAPER_PI if categories == 5 else np.linspace(1, 5, categories)
    rng = np.random.default_rng(1)
    return rng.multinomial(size, rng.dirichlet(30 * pi / pi.sum(), groups))


def kept(file: Path, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """The table in the file, which is made first if an earlier run has not."""
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        write_whole(file, make().to_csv(index=False))
    return pd.read_csv(file)


def seconds(*calls: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each call's best time. They take turns, so that all meet the same machine."""
    best = [np.inf] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def run_review(python, table, flags, command="review"):
    """A whole command's seconds and CPU seconds, and the most megabytes that it held at once."""
    line = [python, "-m", "hclimits", command, table, *flags.split(), "-o", f"{table}.docx"]
    own = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    start, peak, before = time.perf_counter(), 0, sum(os.times()[2:4])
    running = psutil.Popen(line, env=own, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while running.poll() is None:
        try:
            family = [running, *running.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        except psutil.Error:
            continue
        time.sleep(0.1)
    assert running.returncode == 0, line
    took = {"seconds": time.perf_counter() - start, "CPU": sum(os.times()[2:4]) - before}
    return pd.DataFrame([took | {"MB": peak / 1e6}])


def show_ratio(what: str, above: float, below: float, goal: str = "") -> None:
    print(f"{what:62} {above / below:7.2f}  ({above:.3f} s / {below:.3f} s)  {goal}", flush=True)


def show_cost(what: str, call: Callable[[], object]) -> None:
    """Time and peak memory in a new process, first imports included."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        took, megabytes = pool.apply(_cost, [call])
    print(f"{what:62} {took:7.2f} s, {megabytes:.0f} MB", flush=True)


def _cost(call: Callable[[], object]) -> tuple[float, float]:
    (took,) = seconds(call, repeats=1)
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        return took, int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1000
    return took, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
