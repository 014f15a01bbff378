"""How far one more animal moves the limits, where it makes `model="auto"` change the model.

    python benchmarks/auto_jump.py [PAIRS]

Each history starts among those left to the paper's model, and one of its counts grows by one animal
at a time until the graded model takes over.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import hclimits as hcl
from hclimits.bayes.models.model import find_difference_from_paper

GRADES = ["None", "Minimal", "Mild", "Moderate", "Marked"]


def draw_pair(rng):
    """The last history under the paper's model, and the first under the graded one."""
    while True:
        grades = GRADES[: rng.integers(2, 6)]
        shares = rng.dirichlet(np.full(len(grades), 0.7))
        groups = rng.dirichlet(shares * rng.uniform(15, 300) + 1e-9, rng.integers(10, 31))
        before = hcl.Counts(rng.multinomial(rng.integers(30, 101), groups), grades)
        if not find_difference_from_paper(before):
            break
    animal = np.zeros_like(before.values)
    animal[0, rng.integers(len(grades))] = 1
    while not find_difference_from_paper(after := hcl.Counts(before.values + animal, grades)):
        before = after
    return before, after


def main():
    warnings.simplefilter("ignore")
    rng, rows = np.random.default_rng(1), []
    for _ in range(int(sys.argv[1]) if sys.argv[1:] else 60):
        pair = draw_pair(rng)
        size = int(np.median(pair[0].sizes))
        limits = [hcl.control_limits(each, size, rng=1) for each in pair]
        ends = [np.concatenate([each.lower, each.upper]) for each in limits]
        jump = np.abs(ends[0] - ends[1]).max()
        rows.append({"animals": jump, "share of the group": jump / size, "group": size})
    table = pd.DataFrame(rows)
    print(table.quantile([0.5, 0.9, 1]).round(2), table.nlargest(3, "animals"), sep="\n")


if __name__ == "__main__":
    main()
