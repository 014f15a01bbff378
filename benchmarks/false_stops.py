"""How often the reader stops at a clean table: python benchmarks/false_stops.py [DESIGNS.csv]

Tables are drawn from the paper's grid, and from any further designs, 64 times each.
"""

import io
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd

import hclimits as hcl
from hclimits.io.stored.study_folder import read_grid
from hclimits.simulation.scenario import draw_groups

NAMES = {
    "plain": [f"Grade {number}" for number in range(10)],
    "unknown": ["alpha", "beta", "gamma", "delta", "zeta", "eta", "theta", "iota", "kappa", "mu"],
}


def stop(counts, names, sized):
    frame = pd.DataFrame(counts, columns=names[: counts.shape[1]])
    options = {"size": "Examined", "remainder": "None"} if sized else {}
    if sized:
        frame = frame.iloc[:, 1:].assign(Examined=counts.sum(axis=1))
    frame.insert(0, "Study", [f"S{number}" for number in range(len(frame))])
    try:
        hcl.read_counts(io.StringIO(frame.to_csv(index=False)), **options)
    except hcl.InputError as error:
        return " ".join(str(error).splitlines()[:2][-1].split()[3:9])
    return None


def main():
    warnings.simplefilter("ignore", hcl.HclimitsWarning)
    designs = [*hcl.paper_grid(), *(each for path in sys.argv[1:] for each in read_grid(path) * 64)]
    rng = np.random.default_rng(1)
    for sizes, spread in (("equal", 0), ("within 30 %", 0.3)):
        tables = []
        for design in designs:
            factors = rng.uniform(1 - spread, 1 + spread, design.groups)
            own = np.rint(np.max(design.group_size) * factors).astype(int)
            tables.append(draw_groups(design, rng, own.tolist(), design.probabilities))
        for kind, names in NAMES.items():
            for sized in (False, True):
                stops = Counter(filter(None, (stop(table, names, sized) for table in tables)))
                shape = f"sizes {sizes}, {kind} names, {'--size' if sized else 'all columns'}"
                print(
                    f"{shape:50} {stops.total()} of {len(tables)}", stops.most_common(3), flush=True
                )


if __name__ == "__main__":
    main()
