"""False alarms and power of the checks of a history: python benchmarks/history_checks.py [MODEL]

With `year` for MODEL, the drift check alone is run, on histories with the year as a covariate.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from measuring import PAPER_PI
from scipy.special import expit, logit

import hclimits as hcl
from hclimits.checks.drift import check_drift
from hclimits.checks.history import run_checks

MODEL = sys.argv[1] if len(sys.argv) > 1 else "auto"
CHECKS = ["drift", "outlier", "dispersion"]
RUNS = {"stable": 250, **dict.fromkeys(CHECKS, 50)}
# Groups, their size, and their dispersion.
DESIGNS = [(5, 50, 2.5), (10, 50, 2.5), (30, 50, 2.5), (10, 300, 1.01)]
# The log odds of a finding, against time from -1 to 1. The model can follow the first two.
COURSES = {
    "stable": lambda time: 0 * time - 1.5,
    "line": lambda time: time - 1.5,
    "step": lambda time: np.where(time > 0, -0.5, -2.5),
    "late step": lambda time: np.where(time > 0.5, -0.5, -2.5),
    "bend": lambda time: 2 * np.maximum(time, 0) - 2.5,
    "rise and fall": lambda time: -0.5 - 2 * abs(time),
}
if MODEL == "year":
    RUNS = dict.fromkeys(COURSES, 40) | {"stable": 150, "line": 150}
    DESIGNS = [(10, 50, 1.5), (20, 50, 1.5), (40, 50, 1.5)]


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


def drift_alarm(rng: np.random.Generator, design: tuple[int, int, float], course: str) -> bool:
    groups, size, dispersion = design
    share = expit(COURSES[course](np.linspace(-1, 1, groups)))
    worse = expit(logit(share) - 1.5)
    pi = np.column_stack([1 - share, share - worse, worse]) * (size - dispersion) / (dispersion - 1)
    counts = rng.multinomial(size, [rng.dirichlet(each) for each in pi])
    table = pd.DataFrame(counts, columns=["None", "Minimal", "Slight"])
    history = hcl.read_counts(table.assign(Year=np.arange(groups) + 1985), covariates="Year")
    posterior = hcl.fit(history, engine="stanli", chains=1, draws=300, warmup=100, rng=rng)
    return bool(check_drift(posterior._fit).findings)


def alarms(case: tuple[int, str, int]) -> dict[str, bool]:
    design, fault, run = case
    rng = np.random.default_rng([design, list(RUNS).index(fault), run])
    if MODEL == "year":
        return {"drift": drift_alarm(rng, DESIGNS[design], fault)}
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
