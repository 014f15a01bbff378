"""False alarms and power of the checks of a history: python benchmarks/history_checks.py [MODEL]"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from measuring import PAPER_PI

import hclimits as hcl
from hclimits.checks.history import run_checks

MODEL = sys.argv[1] if len(sys.argv) > 1 else "auto"
CHECKS = ["drift", "outlier", "dispersion"]
RUNS = {"stable": 250, **dict.fromkeys(CHECKS, 50)}
# Groups, their size, and their dispersion.
DESIGNS = [(5, 50, 2.5), (10, 50, 2.5), (30, 50, 2.5), (10, 300, 1.01)]


def simulated(rng: np.random.Generator, design: tuple[int, int, float], fault: str) -> np.ndarray:
    groups, size, dispersion = design
    pi = PAPER_PI / PAPER_PI.sum()
    shares = rng.dirichlet(pi * (size - dispersion) / (dispersion - 1), groups)
    # Each fault multiplies the odds of the third category.
    if fault == "drift":
        shares[:, 2] *= np.geomspace(1 / 2, 2, groups)
    elif fault == "outlier":
        shares[rng.integers(groups), 2] *= 8
    elif fault == "dispersion":
        shares[:, 2] *= rng.lognormal(0, 1, groups)
    return rng.multinomial(size, shares / shares.sum(axis=1, keepdims=True))


def alarms(case: tuple[int, str, int]) -> dict[str, bool]:
    design, fault, run = case
    rng = np.random.default_rng([design, list(RUNS).index(fault), run])
    counts = simulated(rng, DESIGNS[design], fault)
    history = hcl.Counts(counts, order=range(len(counts)))
    posterior = hcl.fit(
        history, model=MODEL, engine="stanli", chains=2, draws=800, warmup=150, rng=rng
    )
    raised = {alarm.check for alarm in run_checks(posterior._fit).alarms}
    return {check: check in raised for check in CHECKS} | {"any": bool(raised)}


if __name__ == "__main__":
    cases = [
        (d, fault, run)
        for d in range(len(DESIGNS))
        for fault, runs in RUNS.items()
        for run in range(runs)
    ]
    with ProcessPoolExecutor() as pool:
        found = pd.DataFrame(pool.map(alarms, cases, chunksize=20))
    found["fault"], found["K, n, dispersion"] = zip(
        *((fault, str(DESIGNS[d])) for d, fault, _ in cases), strict=True
    )
    print(
        found.groupby(["fault", "K, n, dispersion"], sort=False)
        .mean()
        .round(3)
        .sort_index(level=0, sort_remaining=False)
    )
