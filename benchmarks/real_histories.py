"""Each group of real histories against the limits from the others.

    python benchmarks/real_histories.py TABLES FOLDER [--workers N]

TABLES is a folder of CSV files that `read_counts` takes with no options. Finished tables are kept
in FOLDER, so the same command resumes.
"""

import argparse
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

import hclimits as hcl
from hclimits._utils.errors import quiet
from hclimits._utils.files import write_whole
from hclimits._utils.progress import without_bars
from hclimits._utils.workers import run_tasks

METHODS = {
    "graded": {"model": "graded"},
    "half-cauchy": {"prior": "half-cauchy"},
    "bootstrap": {"method": "bootstrap-rank"},
}


def left_out(file):
    rows = []
    with quiet(), without_bars():
        history = hcl.read_counts(file)
        counts = history.values
        # Equal groups leave equal histories.
        _, places, times = np.unique(counts, axis=0, return_index=True, return_counts=True)
        for place, repeats in zip(places, times, strict=True):
            rest = hcl.Counts(np.delete(counts, place, axis=0), history.categories)
            for name, options in METHODS.items():
                limits = hcl.control_limits(rest, int(counts[place].sum()), rng=1, **options)
                width = (np.floor(limits.upper) - np.ceil(limits.lower) + 1).mean()
                rows += [(name, limits.check(counts[place]).within, width)] * repeats
        divergences = hcl.fit(history, model="graded", rng=1).diagnostics.divergences
    table = pd.DataFrame(rows, columns=["method", "within", "width"]).groupby("method").mean()
    table["width"] /= table.loc["bootstrap", "width"]
    return table.assign(table=file.stem, groups=len(counts), divergences=divergences)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    files = [file for file in sorted(options.tables.glob("*.csv")) if file.stem != "SOURCES"]
    due = [file for file in files if not (options.folder / file.name).exists()]
    with closing(run_tasks(left_out, due, options.workers, None)) as done:
        for file, table in done:
            write_whole(options.folder / file.name, table.to_csv())
    results = pd.concat(pd.read_csv(options.folder / file.name) for file in files)
    table = results.pivot(index=["table", "groups", "divergences"], columns="method")
    print(table.round(2).to_string(), "\n\nMean over the tables", table.mean().round(3), sep="\n")


if __name__ == "__main__":
    main()
