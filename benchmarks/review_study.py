"""The review of a whole study: its speed, its error rates, and its results on real studies.

    python benchmarks/review_study.py speed [--endpoints 400]
    python benchmarks/review_study.py simulated FOLDER [--laboratories 8]
    python benchmarks/review_study.py real FOLDER --table TABLE.csv

TABLE.csv comes from `hclimits tabulate`. Finished parts are kept in FOLDER, so a run resumes.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import seconds, show_ratio
from scipy.special import expit

import hclimits as hcl
from hclimits._utils.files import write_whole
from hclimits.core.spec import Request
from hclimits.laboratory.dataset.current_study import StudyEndpoint, StudyGroup
from hclimits.laboratory.limits.p_values import adjusted
from hclimits.laboratory.limits.verdicts import judged
from hclimits.methods.analysis import DrawSettings

GRADES = ("None", "Minimal", "Mild", "Moderate", "Marked")
DOSES = ("Control", "Low", "Mid", "High")
SIZE, ALPHA = 10, 0.05
# A planted effect adds this to the log odds of each grade or worse, by dose.
EFFECT = np.array([0, 1, 2.5, 4])
ENDPOINTS, PLANTED, CURRENT_STUDIES = 200, 10, 40


def finding(rng):
    """A mostly rare finding's cumulative logits, and how studies and graders vary about them."""
    cuts = rng.normal(-4.5, 1.6) - np.arange(len(GRADES) - 1) * rng.uniform(1, 2.5)
    return cuts, rng.choice([0.2, 0.6, 1.2]), rng.choice([0, 0.5])


def study(rng, nature, effects=(0,)):
    """Counts by group. The groups share their study's animals and its pathologist."""
    cuts, between, graders = nature
    own = np.sort(cuts + between * rng.normal() + graders * rng.normal(size=len(cuts)))[::-1]
    worse = expit(own + np.asarray(effects)[:, None])
    return rng.multinomial(SIZE, -np.diff(worse, prepend=1, append=0))


def simulated_table(endpoints, studies=20):
    rng, rows = np.random.default_rng(1), []
    for number in range(endpoints):
        nature, names = finding(rng), [f"Organ {number % 40}", f"Finding {number // 40}"]
        rows += [[f"S{k}", "Control", *names, *study(rng, nature)[0]] for k in range(studies)]
        groups = study(rng, nature, EFFECT * (number % 41 == 0))
        rows += [["Now", dose, *names, *own] for dose, own in zip(DOSES, groups, strict=True)]
    return pd.DataFrame(rows, columns=["Study", "Group", "Organ", "Finding", *GRADES])


def speed(options):
    named = {"by": ["Organ", "Finding"], "group": "Group", "control": "Control"}
    review, made = partial(hcl.review, current_where="Study=Now", rng=1, **named), []
    table = simulated_table(400)
    past = table[table["Study"] != "Now"].groupby(named["by"])
    histories = [rows[list(GRADES)].reset_index(drop=True) for _, rows in past]

    def loop():
        for history in histories:
            hcl.control_limits(history, SIZE, prior="half-cauchy", rng=1)

    hcl.control_limits(histories[0], SIZE, prior="half-cauchy", rng=1)
    ours, plain = seconds(lambda: made.append(review(table)), loop, repeats=1)
    show_ratio("Review of 400 endpoints / loop of half-Cauchy limits", ours, plain, "goal 0.5")
    for form in ("html", "docx"):
        (took,) = seconds(lambda form=form: made.append(made[0].render(form)), repeats=1)
        show_ratio(f"Writing its .{form}, {len(made[-1]) / 1e6:.2f} MB / the loop", took, plain)
    if options.endpoints != 400:
        (large,) = seconds(partial(review, simulated_table(options.endpoints)), repeats=1)
        show_ratio(f"Review of {options.endpoints} endpoints / of 400", large, ours)


def laboratory(number, studies, workers):
    """One history, and many current studies against it. Every second one has planted effects."""
    rng, endpoints = np.random.default_rng([number, studies]), []
    planted = [
        set(rng.choice(ENDPOINTS, PLANTED * (now % 2), replace=False))
        for now in range(CURRENT_STUDIES)
    ]
    for index in range(ENDPOINTS):
        nature, current = finding(rng), {}
        history = np.vstack([study(rng, nature) for _ in range(studies)])
        for now, chosen in enumerate(planted):
            for dose, own in enumerate(study(rng, nature, EFFECT * (index in chosen))):
                current[StudyGroup(str(now), str(dose), not dose)] = own
        names, years = tuple(map(str, range(studies))), np.full(studies, np.nan)
        endpoints.append(StudyEndpoint({"n": index}, GRADES, names, years, history, current, 0))
    request = Request(alternative="upper", scale="cumulative")
    results, rows = judged(endpoints, request, DrawSettings(1, brief=True), workers), []
    for now, chosen in enumerate(planted):
        own = [each for each in results if each.group.name == str(now)]
        tests = [each.judgement for each in own]
        p = np.array([test.p_value for test in tests])
        strong = adjusted(p, [test.attainable for test in tests]) <= ALPHA
        index, dose = np.array([(each.endpoint.by["n"], int(each.group.column)) for each in own]).T
        real = np.isin(index, list(chosen)) & (dose > 0)
        outside = np.array([each.is_outside for each in own])
        shares = np.array([each.endpoint.affected(each.counts) * 100 / SIZE for each in own])
        beyond = shares > [each.endpoint.incidence.most for each in own]
        row = {"studies": studies, "laboratory": number}
        row |= {"null outside": outside[~real].mean(), "null outside, range": beyond[~real].mean()}
        if not chosen:
            rows.append(row | {"any stands out, no effect": float(strong.any())})
            continue
        top = pd.Series(p).groupby(index).min().nsmallest(PLANTED).index
        row |= {"false discovery rate": (strong & ~real).sum() / max(strong.sum(), 1)}
        row |= {"planted among the top": np.isin(top, list(chosen)).mean()}
        # In a very rare finding, even a large effect leaves most groups without a case.
        if len(marked := np.unique(index[real & (shares >= 50)])):
            row["the same, if half a group is affected"] = np.isin(marked, top).mean()
        for level in (2, 3):
            for name, found in {"": outside, ", range": beyond, ", adjusted": strong}.items():
                row[f"power {DOSES[level]}{name}"] = found[real & (dose == level)].mean()
        rows.append(row)
    return pd.DataFrame(rows)


def simulated(options):
    parts = [
        kept(options.folder / f"{k}-{n}.csv", partial(laboratory, n, k, options.workers))
        for n in range(options.laboratories)
        for k in (5, 10, 20)
    ]
    means = pd.concat(parts).groupby(["studies", "laboratory"]).mean().groupby("studies")
    print(pd.concat({"mean": means.mean().T, "error": means.sem().T}, axis=1).round(3).to_string())


def one_real(table, name, workers):
    frame = hcl.review(table, current_where=f"Study={name}", workers=workers, rng=1).to_frame()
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
    table, workers = options.table, options.workers
    parts = [
        kept(options.folder / f"real-{n}.csv", partial(one_real, table, name, workers))
        for n, name in enumerate(pd.read_csv(table)["Study"].unique())
    ]
    shares = pd.concat(parts).set_index("study")
    print(pd.concat([shares, shares.agg(["mean"])]).round(1).to_string())


def kept(file, make):
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        write_whole(file, make().to_csv(index=False))
    return pd.read_csv(file)


def main():
    parts = {part.__name__: part for part in (speed, simulated, real)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("review-study"))
    parser.add_argument("--table")
    parser.add_argument("--endpoints", type=int, default=400)
    parser.add_argument("--laboratories", type=int, default=8)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
