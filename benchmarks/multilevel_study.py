"""The multilevel model beside the graded one, which ignores litters, laboratories and time.

    python benchmarks/multilevel_study.py simulated FOLDER LITTERS.csv [--runs 25]
    python benchmarks/multilevel_study.py litters FOLDER LITTERS.csv
    python benchmarks/multilevel_study.py days FOLDER COUNTS.csv.gz

LITTERS.csv has the litters of the NTP's study of DEHP, and COUNTS.csv.gz is a table of Open
TG-GATEs with a column Day. Finished parts are kept in FOLDER, so the same command resumes.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import history, kept, seconds, show_ratio
from one_chain import sample_once
from scipy.special import expit, logit

import hclimits as hcl
from hclimits.bayes.fitted import fit_model
from hclimits.bayes.models.model import build_model
from hclimits.stats import builders

GRADES = ["None", "Minimal", "Mild", "Moderate"]
FATES = ["Normal", "Malformed", "Dead"]
FUTURES, ODDS = 4_000, 3


def shifted(pi, shifts):
    """Proportions whose odds of each grade or worse are moved by each shift, a row each."""
    below = expit(logit(np.cumsum(pi)[:-1]) - np.asarray(shifts, dtype=float)[:, None])
    return np.diff(below, prepend=0, append=1)


def draw_groups(rng, shifts):
    """Groups of 50, whose studies differ a little beyond the shifts given."""
    shares = shifted([0.6, 0.25, 0.1, 0.05], rng.normal(shifts, 0.2))
    return rng.multinomial(50, shares)


def drift(years, slope, rng):
    def draw(count, effect):
        return draw_groups(rng, np.full(count, slope * (years + 1) / 2 + effect))

    shifts = slope * (np.arange(years) - (years - 1) / 2)
    table = pd.DataFrame(draw_groups(rng, shifts), columns=GRADES).assign(
        Year=range(2000, 2000 + years)
    )
    past = hcl.read_counts(table, categories=GRADES, covariates="Year")
    return past.with_future(covariates={"Year": 2000 + years}), draw


def laboratories(count, spread, future, rng):
    own = np.linspace(-spread, spread, count)

    def draw(groups, effect):
        shifts = rng.choice(own, groups) if future == "new" else np.full(groups, own[future])
        return draw_groups(rng, shifts + effect)

    which = np.arange(20) % count
    table = pd.DataFrame(draw_groups(rng, own[which]), columns=GRADES)
    past = hcl.read_counts(table.assign(Lab=[f"L{n}" for n in which]), laboratory="Lab")
    return past.with_future(laboratory=future if future == "new" else f"L{future % count}"), draw


def as_litters(counts, studies):
    table = pd.DataFrame(counts, columns=FATES)
    table = table.assign(Study=np.arange(len(table)) % studies, Litter=range(len(table)))
    return hcl.read_counts(table, categories=FATES, study="Study", litter="Litter")


def litters(studies, icc, between, future, rng):
    def draw_litters(shifts, sizes):
        shares = shifted([0.8, 0.08, 0.12], shifts)
        if icc:
            shares = rng.gamma(shares * (1 / icc - 1)) + 1e-300
        return rng.multinomial(sizes, shares / shares.sum(axis=1, keepdims=True))

    sizes = rng.integers(8, 16, future)

    def draw(count, effect):
        shifts = rng.normal(effect, between, count)
        return sum(draw_litters(shifts, size) for size in sizes)

    shifts = np.tile(rng.normal(0, between, studies), 25)
    past = as_litters(draw_litters(shifts, rng.integers(8, 16, len(shifts))), studies)
    return past.with_future(litter_sizes=sizes), draw


def real_litters(controls, future, rng):
    """Ten studies dealt from real litters. A future litter has the proportions of one of them."""
    totals = controls.sum(axis=1)
    sizes = rng.choice(totals, future)

    def draw_litter(size, count, effect):
        shares = (controls.cumsum(axis=1) / totals[:, None])[rng.integers(len(totals), size=count)]
        ends = np.floor(size * shares + rng.random((count, 1))).astype(int)
        picked = np.diff(ends, prepend=0)
        # An effect turns each normal foetus into a malformed one with the same chance.
        hit = rng.binomial(picked[:, 0], 0.3 if effect else 0)
        return picked + np.outer(hit, [-1, 1, 0])

    def draw(count, effect):
        return sum(draw_litter(size, count, effect) for size in sizes)

    past = as_litters(controls[rng.integers(len(controls), size=250)], 10)
    return past.with_future(litter_sizes=sizes), draw


def list_scenarios(controls):
    """Under each name, whether the structure exists and the function that draws a history."""
    yield "real litters, 6", True, partial(real_litters, controls, 6)
    yield "real litters, 25", True, partial(real_litters, controls, 25)
    for design in ((10, 0.1, 0.3, 6), (5, 0.3, 0.3, 6), (10, 0.3, 0.6, 20), (10, 0, 0.3, 20)):
        yield f"litters {design}", design[1] > 0, partial(litters, *design)
    for design in ((20, 0.1), (20, 0.05), (10, 0.2), (20, 0), (10, 0)):
        yield f"drift {design}", design[1] > 0, partial(drift, *design)
    for design in ((5, 1.2, -1), (5, 0.6, 0), (3, 1.2, -1), (5, 1.2, "new"), (5, 0, -1)):
        yield f"laboratories {design}", design[1] > 0, partial(laboratories, *design)


def fit_briefly(past, prior):
    model = build_model(past, prior)
    return hcl.Posterior(fit_model(model, "stanli", model.sampling(brief=True), 1))


def score_scenario(number, make, runs):
    rng, rows = np.random.default_rng(number), []
    for _ in range(runs):
        past, draw = make(rng)
        usual, raised = draw(FUTURES, 0), draw(FUTURES, np.log(ODDS))
        found = {"truth": builders.rank(draw(FUTURES, 0).T, 0.05, "two-sided")}
        plain = hcl.Counts(past.values, past.categories)
        for name, fitted in (
            ("multilevel", (past, hcl.Multilevel())),
            ("graded", (plain, hcl.Graded())),
        ):
            limits = fit_briefly(*fitted).limits(usual[0].sum(), predictive_draws=10_000)
            found[name] = limits.lower.to_numpy(), limits.upper.to_numpy()
        for name, (lower, upper) in found.items():
            held = [((lower <= x) & (x <= upper)).all(axis=1).mean() for x in (usual, raised)]
            rows.append((name, held[0], (upper - lower + 1).sum(), 1 - held[1]))
    return pd.DataFrame(rows, columns=["model", "coverage", "width", "power"])


def read_litters(file):
    return {dose: own[FATES].to_numpy() for dose, own in pd.read_csv(file).groupby("Dose")}


def simulated(options):
    parts = {}
    for number, (name, exists, make) in enumerate(list_scenarios(read_litters(options.data)[0])):
        make_scores = partial(score_scenario, number, make, options.runs)
        means = kept(options.folder / f"{number}.csv", make_scores).groupby("model").mean()
        means["width"] /= means.loc["truth", "width"]
        parts[exists, name] = means.drop("truth").unstack()
    table = pd.DataFrame(parts).T.rename_axis(["structure", "scenario"]).sort_index()
    print(table.round(3).to_string())
    print(table.groupby("structure").agg(["mean", "min", "max"]).T.round(3).to_string())


def real_doses(options):
    doses, rng = read_litters(options.data), np.random.default_rng(1)
    past = as_litters(doses[0][rng.integers(len(doses[0]), size=250)], 10)
    posterior = hcl.fit(past, engine="stanli", rng=1)
    for dose, own in doses.items():
        verdict = (
            posterior.with_future(litter_sizes=own.sum(axis=1)).limits(own.sum()).check(own.sum(0))
        )
        print(f"Dose {dose}: {own.sum(axis=0)} is {'within' if verdict else 'outside'}")
    fits = (
        partial(hcl.fit, each, model=model, engine="stanli", rng=1)
        for each, model in ((past, "auto"), (history(10, 5, 46), "graded"))
    )
    show_ratio("250 litters / graded fit at K = 10", *seconds(*fits, repeats=3), "<= 10")
    print(posterior.diagnostics)


def leave_out(rows, study):
    """Each of the study's four control groups against the other studies'."""
    grades, own = [*GRADES, "Severe"], rows["Study"] == study
    past = hcl.read_counts(rows[~own][[*grades, "Day"]], categories=grades, covariates="Day")
    by_day, found = hcl.Posterior(sample_once(past, hcl.Multilevel(), draws=1000)), []
    pooled = hcl.Posterior(sample_once(hcl.Counts(past.values, grades), hcl.Graded(), draws=1000))
    for _, row in rows[own].iterrows():
        counts, day = row[grades].to_numpy(int), row["Day"]
        raised = counts + min(2, counts[0]) * np.array([-1, 1, 0, 0, 0])
        models = {"multilevel": by_day.with_future(covariates={"Day": day}), "graded": pooled}
        for name, posterior in models.items():
            limits = posterior.limits(counts.sum(), alternative="upper", scale="cumulative")
            within, missed = (limits.check(each).within for each in (counts, raised))
            size = posterior.diagnostics.ess_bulk
            found.append((name, day, within, (limits.upper + 1).sum(), not missed, size))
    return pd.DataFrame(found, columns=["model", "day", "within", "width", "power", "ess"])


def days(options):
    controls = pd.read_csv(options.data, keep_default_na=False).query("Control == 'yes'")
    affected = (controls["Examined"] - controls["None"]).groupby(
        [controls["Organ"], controls["Finding"]]
    )
    for organ, finding in affected.sum().nlargest(4).index:
        rows = controls[(controls["Organ"] == organ) & (controls["Finding"] == finding)]
        scores = pd.concat(
            kept(options.folder / f"{finding}-{study}.csv", partial(leave_out, rows, study))
            for study in rows["Study"].unique()
        )
        for by in (["model"], ["model", "day"]):
            print(f"{organ}: {finding}\n{scores.groupby(by).mean().round(3)}", flush=True)


def main():
    parts = {"simulated": simulated, "litters": real_doses, "days": days}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--runs", type=int, default=25)
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
