"""The cost of `power` against `dose_effect`, and the error of `as_prior` on real histories.

    python benchmarks/planning.py [TABLES]

TABLES is a folder of CSV files that `read_counts` takes with no options.
"""

import sys
from pathlib import Path

import numpy as np
from measuring import seconds, show_ratio
from scipy.stats import betabinom

import hclimits as hcl

SIZES, EXTRA_RISK = [5, 10, 10], [0.1, 0.4]
HISTORIES = {
    "two categories": hcl.Counts([[10, 0]] * 16 + [[9, 1]] * 4, ["None", "Present"]),
    "five grades": hcl.example_history(),
}


def show_power_cost(name, history):
    shares = history.values.sum(axis=0) / history.values.sum()
    tables = np.random.default_rng(1).multinomial(SIZES, shares, (20, len(SIZES)))
    studies = [dict(zip("ABC", table.tolist(), strict=True)) for table in tables]
    hcl.dose_effect(history, studies[0])
    planning, judging = seconds(
        lambda: hcl.power(history, SIZES, EXTRA_RISK, runs=1000, rng=1),
        lambda: [hcl.dose_effect(history, groups) for groups in studies],
        repeats=1,  # a second turn would find its tables in the cache
    )
    what = f"1,000 runs / 100 calls of dose_effect, {name}"
    show_ratio(what, planning, judging * 100 / len(studies), "at most 1")


def show_mixture_error(file):
    """Print the largest gap between the two distribution functions of any category's count."""
    posterior = hcl.fit(hcl.read_counts(file), rng=1)
    size = int(np.median(posterior.history.sizes))
    shapes, predicted = posterior.as_prior(), posterior.predict(size)
    weights, counts, gaps = shapes.pop("weight").to_numpy(), np.arange(size + 1), []
    for name, shape in shapes.items():
        chances = betabinom.pmf(counts[:, None], size, shape, shapes.sum(axis=1) - shape) @ weights
        drawn = np.bincount(predicted[name], minlength=size + 1) / len(predicted)
        gaps.append(np.abs((chances - drawn).cumsum()).max())
    print(f"{file.stem:40} {len(weights)} components, gap {max(gaps):.4f}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        for table in sorted(Path(sys.argv[1]).glob("[a-z]*.csv")):
            show_mixture_error(table)
    else:
        for case in HISTORIES.items():
            show_power_cost(*case)
