"""The tables of docs/coverage.md, from the committed summary: python benchmarks/study_tables.py"""

import math
from pathlib import Path

import pandas as pd

from hclimits.core.caution_rules import GAPS, CoverageGap, is_in_gap
from hclimits.reporting.study_summary import under_covers
from hclimits.simulation.generators import DEFAULT_GENERATOR
from hclimits.simulation.study_plan import VECTORS

SUMMARY = Path(__file__).parents[1] / "docs" / "study" / "summary.csv"
REFERENCE = "bootstrap-rank"
RANKS = [REFERENCE, *(f"bayes-rank ({p})" for p in ("half-cauchy", "beta-icc", "diffuse-icc"))]
# Every other distinct vector, so that permutations of one vector stay on one side.
TUNED_ON = list(dict.fromkeys(tuple(sorted(round(p, 6) for p in each)) for each in VECTORS))[::2]


def results() -> pd.DataFrame:
    """One row per scenario and method."""
    wide = pd.read_csv(SUMMARY)
    shares = wide["probabilities"].map(lambda text: sorted(map(float, text.split())))
    tuned = {tuple(float(f"{p:.4g}") for p in each) for each in TUNED_ON}
    scenarios = wide[["generator", "groups", "group_size", "dispersion"]].assign(
        level=0.95,
        categories=shares.map(len),
        smallest=shares.map(min) * wide["group_size"],
        held_out=~shares.map(tuple).isin(tuned),
        reference_count_width=wide[f"{REFERENCE} mean_count_width"],
    )
    labels = [name.removesuffix(" coverage") for name in wide if name.endswith(" coverage")]
    scores = ("coverage", "standard_error", "mean_count_width", "runs", "failed")
    rows = pd.concat(
        scenarios.assign(label=label, **{name: wide.get(f"{label} {name}", 0) for name in scores})
        for label in labels
    ).reset_index(drop=True)
    return rows.assign(under=under_covers(rows))


def scores(rows: pd.DataFrame) -> pd.Series:
    coverage = rows["coverage"]
    return pd.Series(
        {
            "Mean": f"{coverage.mean():.3f}",
            "Lowest": f"{coverage.min():.2f}",
            "Under": f"{100 * rows['under'].mean():.1f} %",
            "At φ = 1.01": f"{coverage[rows['dispersion'] < 2].mean():.3f}",
            "Width": f"{(rows['mean_count_width'] / rows['reference_count_width']).mean():.2f}",
        }
    )


def by_method(rows: pd.DataFrame) -> pd.DataFrame:
    return (
        rows.groupby("label", sort=False).apply(scores, include_groups=False).rename_axis("Method")
    )


def _in_words(region: CoverageGap) -> str:
    bounds = zip("Ken", region, strict=True)
    return ", ".join(f"{name} < {bound:g}" for name, bound in bounds if math.isfinite(bound))


def gaps(rows: pd.DataFrame) -> pd.DataFrame:
    table = {}
    for label, regions in GAPS.items():
        own = rows[rows["label"] == label]
        inside = own.apply(
            lambda row: is_in_gap(row["label"], row["groups"], row["smallest"], row["group_size"]),
            axis=1,
        )
        table[label] = {
            "Warns when": "; ".join(map(_in_words, regions)),
            "Under, there": f"{100 * own['under'][inside].mean():.0f} %",
            "Elsewhere": f"{100 * own['under'][~inside].mean():.1f} %",
        }
    return pd.DataFrame(table).T.rename_axis("Method")


def tables() -> dict[str, pd.DataFrame]:
    every = results()
    grid, others = (
        every[(every["generator"] == DEFAULT_GENERATOR) == side] for side in (True, False)
    )
    baselines = grid[grid["label"].isin(["historical-range", "mean-2sd"])]
    others = others[others["label"].isin(RANKS[:2])].groupby(["generator", "label"], sort=False)
    return {
        "methods": by_method(grid),
        "baselines": baselines.pivot_table("coverage", "label", "groups")
        .map("{:.2f}".format)
        .rename(columns="K = {}".format)
        .rename_axis("Rule"),
        "held out": by_method(grid[grid["held_out"] & grid["label"].isin(RANKS[1::2])]),
        "generators": others.apply(scores, include_groups=False).rename_axis(
            ["Generator", "Method"]
        ),
        "gaps": gaps(grid),
    }


def markdown(table: pd.DataFrame) -> str:
    flat = table.reset_index()
    rows = [list(flat.columns), ["---"] * flat.shape[1], *flat.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    for name, table in tables().items():
        print(f"\n{name}\n\n{markdown(table)}")
