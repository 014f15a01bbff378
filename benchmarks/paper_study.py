"""Run or resume the study in docs/coverage.md: python benchmarks/paper_study.py DIR

It writes the summary and the figures into docs/study/; study_tables.py prints the page's tables.
"""

import sys
from pathlib import Path

import pandas as pd

import hclimits as hcl
from hclimits.reporting.study_summary import by_scenario

OUT = Path(__file__).parents[1] / "docs" / "study"
PRIORS = ["half-cauchy", "beta-icc", "diffuse-icc"]
GENERATORS = ["logistic-normal", "random-clumped", "latent-shift"]
BEST = [
    *(f"bootstrap-{rule}" for rule in ("symmetric", "asymmetric", "marginal", "rank")),
    *(f"bayes-rank ({prior})" for prior in PRIORS),
]


def summarise(grid: pd.DataFrame, others: list[pd.DataFrame]) -> None:
    OUT.mkdir(exist_ok=True)
    pd.concat(map(by_scenario, [grid, *others])).to_csv(OUT / "summary.csv", index=False)
    for name, figure in {
        "coverage": hcl.plot_coverage(
            grid, methods=["normal-pointwise", "normal-bonferroni", "normal-mvn", *BEST]
        ),
        "tail_balance": hcl.plot_tail_balance(grid, methods=BEST),
    }.items():
        figure.savefig(OUT / f"{name}.png", dpi=100)
    cells = grid[grid["categories"] == 3].explode(["lower_tail_error", "upper_tail_error"])
    off = (cells[["lower_tail_error", "upper_tail_error"]].astype(float) - 0.05 / 6).abs()
    print("Mean distance of a tail error from alpha / 2C, at C = 3:")
    print(off.mean(axis=1).groupby(cells["label"]).mean()[BEST].round(4))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    summarise(
        hcl.run_study(folder / "grid", priors=PRIORS, target_error=0.007),
        [
            hcl.run_study(folder / name, hcl.paper_grid(100, generator=name), priors=PRIORS)
            for name in GENERATORS
        ],
    )
