"""The review of a whole study: its speed, its reweighting against Stan, and real control groups.

    python benchmarks/review_study.py speed FOLDER EXPORT.csv
    python benchmarks/review_study.py accuracy FOLDER EXPORT.csv
    python benchmarks/review_study.py real FOLDER EXPORT.csv

EXPORT.csv holds Bayer's control animals, with om.csv beside it and ../send/pds, PhUSE's SEND study.
Finished parts are kept in FOLDER, so a run resumes.
"""

import argparse
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import kept, run_review
from one_chain import sample_once
from simulated_studies import Laboratory

import hclimits as hcl
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.quick_limits import OVERLAP_DRAWS, REWEIGHTING, Predictor, fit_history
from hclimits.bayes.reweighting import LARGE_GROUP
from hclimits.core.spec import Request
from hclimits.laboratory.endpoints.reading import read_study

ALPHA = 0.05
FLAGS = "--current-where Study=Now --by Organ --by Finding --by Sex --group Group --control Control"


def speed(options):
    def simulate(*design):
        laboratory = Laboratory(np.random.default_rng(1), *design)
        return laboratory.table(laboratory.plant(6))

    def best_of_three(*arguments):
        runs = [run_review(sys.executable, *arguments) for _ in range(3)]
        return pd.concat(runs).min().to_frame().T

    options.folder.mkdir(parents=True, exist_ok=True)
    pds = options.export.parents[1] / "send" / "pds"
    bayer, empty = shutil.copy(options.export, options.folder), "--empty skip"
    cases = {
        "A SEND study": (shutil.copytree(pds, options.folder / "pds", dirs_exist_ok=True), ""),
        "Bayer": (bayer, f"{empty} --current-where Study=HCD-05"),
        "Bayer's annex": (shutil.copy(bayer, options.folder / "annex.csv"), empty, "history"),
    }
    for design in ((400, 20), (400, 200), (100, 20, 50, 6), (4000, 20)):
        table = options.folder / f"table-{'-'.join(map(str, design))}.csv"
        simulate(*design).to_csv(table, index=False)
        cases[f"Endpoints, studies, group size, grades: {design}"] = table, FLAGS
    for number, (name, case) in enumerate(cases.items()):
        took = kept(options.folder / f"speed-{number}.csv", partial(best_of_three, *case)).iloc[0]
        print(f"{name:62} {took['CPU']:6.1f} s of CPU, {took['MB']:.0f} MB", flush=True)


def find_p_values(history, size, weighted, *overlap_draws):
    spec = Request(alternative="upper", scale="cumulative", future_size=size).resolve(history)
    return Predictor(history, spec, weighted, *overlap_draws).predict(size).p_above


def ask_stan(history, size, draws):
    fit = sample_once(history, hcl.Graded(), draws=draws, warmup=500, adapt_delta=0.95)
    return pd.DataFrame(find_p_values(history, size, fit.model.weigh_equally(fit.draws), 200_000))


def compare_with_stan(stem, history, size):
    """Over every count of every grade: how far the limits and the p-values differ.

    Stan's own error in a p-value near 0.001 is not small, so where the two differ much, a run ten
    times as long takes the first one's place.
    """
    quick = fit_history(history, DrawSettings(1))
    ours = find_p_values(
        history, size, quick.draws, OVERLAP_DRAWS // (3 if size >= LARGE_GROUP else 1)
    )
    first = 60_000 if len(history.groups) <= 50 else 15_000
    for draws in (first, 10 * first):
        stans = kept(Path(f"{stem}-{draws}.csv"), partial(ask_stan, history, size, draws)).values
        ratio = np.exp(np.abs(np.log(ours / stans)))[stans > 0.001].max()
        if ratio <= 1.4:
            break
    return {
        "reweighted": quick.engine == REWEIGHTING,
        "longer run": draws > first,
        "p ratio": ratio,
        "limits apart": np.abs((ours > ALPHA).sum(axis=1) - (stans > ALPHA).sum(axis=1)).max(),
    }


def accuracy(options):
    table, bayer = hcl.tabulate(options.export, empty="skip"), {}
    for endpoint in read_study(table, current_where="Study=HCD-05").endpoints:
        if len(endpoint.studies) > 2:
            rows = tuple(sorted(map(tuple, endpoint.history.tolist())))
            bayer[rows] = hcl.Counts(rows, endpoint.categories), 10
    sets = {"Bayer": list(bayer.values())}
    for name, (studies, size, more) in {"long": (200, 10, 0), "common": (20, 50, 4)}.items():
        laboratory = Laboratory(np.random.default_rng(1), 12, 0, size)
        past = np.vstack([laboratory._draw(laboratory.cuts, [more]) for _ in range(studies)])
        sets[name] = [(hcl.Counts(rows, laboratory.grades), size) for rows in past.swapaxes(0, 1)]
    for name, histories in sets.items():
        found = pd.DataFrame(
            compare_with_stan(options.folder / f"{name}-{number}", history, size)
            for number, (history, size) in enumerate(histories)
        )
        found = found.assign(
            **{"p ratio > 1.5": found["p ratio"] > 1.5, "over 1 apart": found["limits apart"] > 1}
        )
        summary = found.astype(float).agg(["mean", "median", "max", "sum"]).round(2)
        print(f"\n{name}, {len(found)} histories\n{summary.to_string()}")


def judge_controls(table, name):
    frame = hcl.review(table, current_where=f"Study={name}", rng=1).to_frame()
    # An endpoint that no study has seen cannot be outside, and would flatter every method.
    seen = frame["affected"] + frame["history_affected"] > 0
    frame = frame[frame["within"].notna() & frame["control"] & seen]
    share = 100 * frame["affected"] / frame["examined"]
    spread = frame["history_mean_percent"] + 2 * frame["history_sd_percent"]
    rules = {"hclimits": ~frame["within"], "range": share > frame["history_max_percent"] + 1e-9}
    rules["mean + 2 SD"] = share > spread + 1e-9
    row = {"study": name, "endpoints": len(frame)}
    for rule, outside in rules.items():
        row |= {rule: 100 * outside.mean(), f"{rule}, new": 100 * (outside & frame["new"]).mean()}
    return pd.DataFrame([row | {"stand out": (frame["adjusted_p_value"] <= ALPHA).sum()}])


def real(options):
    table = hcl.tabulate(options.export, empty="skip")
    parts = [
        kept(options.folder / f"real-{name}.csv", partial(judge_controls, table, name))
        for name in table["Study"].unique()
    ]
    shares = pd.concat(parts).set_index("study")
    print(pd.concat([shares, shares.agg(["mean"])]).round(1).to_string())


def main():
    parts = {part.__name__: part for part in (speed, accuracy, real)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    parser.add_argument("export", type=Path)
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
