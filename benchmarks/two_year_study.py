"""Two-year studies: the calls when the top dose kills early, and the speed of a whole review.

    python benchmarks/two_year_study.py calls FOLDER
    python benchmarks/two_year_study.py level FOLDER
    python benchmarks/two_year_study.py speed FOLDER

Finished parts are kept in FOLDER, so a run resumes.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import kept, run_review, show_ratio

import hclimits as hcl
from hclimits.stats.survival import run_poly3_test

DOSES, END = (0, 10, 30, 100), 730
CALLED = ("likely", "possible")
GRADES = np.array(["Minimal", "Mild", "Moderate", "Marked"])
# The scale of each dose's lifetimes, in days. About 60 % reach the end, or 15 % if toxic.
SURVIVAL = {"equal": (870, 870, 870, 870), "toxic": (870, 860, 800, 620)}


def simulate_group(rng, study, sex, dose, scale, hazards, shapes, size):
    """`hazards` are by organ and finding; the first three findings of an organ are tumours."""
    days = np.minimum(np.ceil(scale * rng.weibull(4, size)), END)
    has = (
        rng.exponential(size=(size, *hazards.shape))
        < hazards * (days[:, None, None] / END) ** shapes
    )
    animal, organ, finding = np.nonzero(np.dstack([has, ~has.any(axis=2)]))
    terms = ["Adenoma", "Sarcoma", "Schwannoma", *(f"Lesion {n}" for n in range(hazards.shape[1]))]
    is_graded = (finding >= 3) & (finding < hazards.shape[1])
    return pd.DataFrame(
        {
            "Study": study,
            "Animal": [f"{sex}-{dose}-{n}" for n in animal],
            "Sex": sex,
            "Dose": dose,
            "Disposition": np.where(days < END, "Found dead", "Terminal sacrifice")[animal],
            "Day of death": days[animal].astype(int),
            "Organ": [f"Organ {n}" for n in organ],
            "Finding": np.array([*terms[: hazards.shape[1]], "Normal"])[finding],
            "Grade": np.where(is_graded, GRADES[rng.binomial(3, 0.25, len(animal))], ""),
        }
    )


def simulate(rng, hazards, added, survival, sexes="M", size=50):
    """Ten historical studies and a new one. Onsets need not follow the cube that poly-3 assumes."""
    shapes, groups = rng.uniform(2, 5, hazards.shape), []
    for study in (*(f"H{n}" for n in range(10)), "Now"):
        for sex in sexes:
            own = hazards * rng.lognormal(0, 0.3, hazards.shape)
            for dose, scale in zip(DOSES if study == "Now" else [0], survival, strict=False):
                raised = own + added * dose / DOSES[-1]
                groups.append(simulate_group(rng, study, sex, dose, scale, raised, shapes, size))
    return pd.concat(groups)


def score(seed, survival):
    """90 tumours with backgrounds from 0.5 to 50 %. In six, the top dose adds about 35 points."""
    rng = np.random.default_rng(seed)
    hazards = np.exp(rng.uniform(np.log(0.005), np.log(0.7), (30, 3)))
    added = np.zeros((30, 3))
    added[:6, 0] = 0.45
    export, rows = simulate(rng, hazards, added, SURVIVAL[survival]), []
    for analysis, columns in {"adjusted": [], "crude": ["Disposition", "Day of death"]}.items():
        effects = hcl.review(export.drop(columns=columns), current_where="Study=Now", rng=1).effects
        is_target = effects["Organ"].str[6:].astype(int) < 6
        real, null = effects[is_target & (effects["Finding"] == "ADENOMA")], effects[~is_target]
        test = "poly3_p_value" if analysis == "adjusted" else "trend_p_value"
        rises = (effects[test] <= 0.05) & (effects["trend_direction"] == "up")
        called, is_common = null["call"].isin(CALLED), null["rarity"] == "common"
        rows.append(
            {
                "survival": survival,
                "analysis": analysis,
                "false rises": (called & (null["direction"] == "up")).sum(),
                "false falls": (called & (null["direction"] == "down")).sum(),
                "found": real["call"].isin(CALLED).mean(),
                "test's power": rises[real.index].mean(),
                "level, common": rises[null.index][is_common].mean(),
                "level, rare": rises[null.index][~is_common].mean(),
            }
        )
    return pd.DataFrame(rows)


def calls(options):
    scores = pd.concat(
        kept(options.folder / f"{survival}-{seed}.csv", partial(score, seed, survival))
        for survival in SURVIVAL
        for seed in range(30)
    )
    print(scores.groupby(["survival", "analysis"]).mean().round(3).to_string())


def find_level(survival, background, studies=10_000):
    """Return the share of studies without an effect in which poly-3 finds a trend at 0.05."""
    rng, scales = np.random.default_rng(1), np.array(SURVIVAL[survival])[:, None]
    shares = np.minimum(scales * rng.weibull(4, (studies, 4, 50)) / END, 1)
    onsets = shares ** rng.uniform(2, 5, (studies, 1, 1))
    has = rng.random(shares.shape) > (1 - background) ** onsets
    weights = np.where(has, 1, shares**3)
    sums = np.stack([np.ones_like(weights), has, weights, weights**2], axis=-1).sum(axis=2)
    levels = (pd.DataFrame(run_poly3_test(groups, DOSES) for groups in sums) <= 0.05).mean()
    return pd.DataFrame([{"survival": survival, "background": background, **levels}])


def level(options):
    levels = pd.concat(
        kept(options.folder / f"level-{survival}-{rate}.csv", partial(find_level, survival, rate))
        for survival in SURVIVAL
        for rate in (0.01, 0.05, 0.2, 0.5)
    )
    print(levels.round(3).to_string(index=False))


def speed(options):
    rng = np.random.default_rng(1)
    added = np.where(rng.random((40, 10)) < 0.015, 0.8, 0)
    export = simulate(rng, rng.gamma(0.5, 0.15, (40, 10)), added, SURVIVAL["toxic"], "MF", 60)
    options.folder.mkdir(parents=True, exist_ok=True)
    export.to_csv(timed := options.folder / "two-years.csv", index=False)
    untimed = options.folder / "no-days.csv"
    export.drop(columns=["Disposition", "Day of death"]).to_csv(untimed, index=False)
    flags = "--current-where Study=Now --workers 1"
    costs = (run_review(sys.executable, file, flags)["CPU"].item() for file in (timed, untimed))
    show_ratio("CPU time / the same animals without their days of death", *costs)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (calls, level, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    parts[options.part](options)
