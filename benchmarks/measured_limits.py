"""Measure the limits for a group's mean on real controls.

    python benchmarks/measured_limits.py DATA [--tuning]

DATA holds tggates/measurements.csv.gz, and bayer/lb.csv and bayer/om.csv. Every other study of
TG-GATEs served to choose the prior, and --tuning reports on those. The rest is the default.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from hclimits.bayes.measurement.quick_limits import fit_means
from hclimits.core.measurement_prior import MeasurementPrior
from hclimits.core.samples import Sample

LEVEL = 0.95


def judge(history, control, prior, tests=1):
    """Return how the model and Student's interval on the log means judge one control."""
    started = time.process_time()
    prediction = fit_means([Sample.of(values) for values in history], prior)
    lower, upper = prediction.limits(len(control), LEVEL)
    seconds = time.process_time() - started
    mean, (least, most) = control.mean(), prediction.reference(LEVEL)
    row = {
        "within": lower <= mean <= upper,
        "within_all": prediction.p_value(mean, len(control)) > (1 - LEVEL) / tests,
        "animals_within": np.mean((least <= control) & (control <= most)),
        "milliseconds": 1000 * seconds,
    }
    if min(values.min() for values in (*history, control)) <= 0:
        return row
    logs = np.log([values.mean() for values in history])
    error = logs.std(ddof=1) * np.sqrt(1 + 1 / len(logs))
    reach, joint = error * stats.t.isf((1 - LEVEL) / 2 / np.array([1, tests]), len(logs) - 1)
    return row | {
        "student_within": abs(np.log(mean) - logs.mean()) <= reach,
        "student_within_all": abs(np.log(mean) - logs.mean()) <= joint,
        "width": np.log(upper / lower),
        "student_width": 2 * reach,
    }


def summarise(rows):
    table = pd.DataFrame(rows).astype({"student_within": float, "student_within_all": float})
    ratios = table["width"] / table["student_width"]
    at_once = table.groupby("trial")[["within_all", "student_within_all"]].min().mean()
    means = table[["within", "student_within", "animals_within", "milliseconds"]].mean()
    return {"means": len(table), **means, "median_width_ratio": ratios.median(), **at_once}


def measure_tggates(data, is_tuning, studies, prior):
    """Judge each control of day 29 against other studies of its half, drawn at random."""
    table = pd.read_csv(data / "tggates/measurements.csv.gz")
    controls = table[(table["Group"] == "Control") & (table["Day"] == 29)]
    tests = [test for test in table.columns[5:] if controls[test].min() > 0]
    half = sorted(controls["Study"].unique())[0 if is_tuning else 1 :: 2]
    values = {
        study: {test: animals[test].dropna().to_numpy() for test in tests}
        for study, animals in controls.groupby("Study")
    }
    rng, rows = np.random.default_rng(studies), []
    for trial, study in enumerate(half * (1 if is_tuning else 2)):
        others = rng.choice([other for other in half if other != study], studies, replace=False)
        for test in tests:
            history = [values[other][test] for other in others if len(values[other][test])]
            if len(history) >= 3 and len(values[study][test]):
                row = judge(history, values[study][test], prior, len(tests))
                rows.append(row | {"trial": trial})
    return summarise(rows) | {"tests": len(tests)}


def measure_bayer(file, keys, column, prior):
    """Judge each study's control against all the others."""
    table = pd.read_csv(file)
    table["value"] = pd.to_numeric(table[column], errors="coerce")
    endpoints, rows = table.dropna(subset="value").groupby([*keys, "SEX"], dropna=False), []
    for _, animals in endpoints:
        studies = {name: study.to_numpy() for name, study in animals.groupby("SPREFID")["value"]}
        for name in studies if len(studies) > 3 else ():
            history = [values for other, values in studies.items() if other != name]
            rows.append(judge(history, studies[name], prior, len(endpoints)) | {"trial": name})
    return summarise(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--tuning", action="store_true")
    options, prior = parser.parse_args(), MeasurementPrior()
    results = {
        f"TG-GATEs, {studies}": measure_tggates(options.data, options.tuning, studies, prior)
        for studies in (3, 10)
    }
    for name, keys, column in (
        ("lb.csv", ["LBTESTCD", "LBSPEC", "LBORRESU"], "LBORRES"),
        ("om.csv", ["OMTESTCD", "OMSPEC", "OMSTRESU"], "OMSTRES"),
    ):
        results[name] = measure_bayer(options.data / "bayer" / name, keys, column, prior)
    print(pd.DataFrame(results).round(3))


if __name__ == "__main__":
    main()
