"""Developmental studies: real control litters dealt to sham doses, intervals, and speed.

    python benchmarks/litter_study.py shams FOLDER DEHP.csv
    python benchmarks/litter_study.py speed FOLDER
    python benchmarks/litter_study.py coverage FOLDER

Finished parts are kept in FOLDER, so a run resumes.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import kept, run_review, show_ratio
from scipy.special import expit

import hclimits as hcl
from hclimits.bayes.dose_response.evidence import weigh_evidence
from hclimits.bayes.dose_response.priors import vague_background
from hclimits.bayes.dose_response.sharing import find_prior_log_odds
from hclimits.bayes.dose_response.size import find_risk_quantiles
from hclimits.core.dose_counts import DoseCounts
from hclimits.laboratory.analysis.effect import POSSIBLE

DOSES = (0, 10, 30, 100)
COLUMNS = ["Study", "Dose", "Litter", "Foetus", "Organ", "Finding"]
ANALYSES = {"by litter": {"litter": "Litter"}, "by foetus": {}}


def list_foetuses(litters):
    """A row per implant, and a further one for each live foetus."""
    for row in litters.itertuples():
        for n in range(row.Normal + row.Malformed + row.Dead):
            about, is_dead = (row.Study, row.Dose, row.Index, n), n < row.Dead
            yield *about, "Implant", "Dead" if is_dead else "Normal"
            if not is_dead:
                yield *about, "Foetus", "Malformed" if n < row.Dead + row.Malformed else "Normal"


def score_sham(controls, seed):
    """Four groups of 22 litters, and five historical ones, drawn with replacement."""
    places = np.arange(9 * 22) // 22
    dealt = controls.sample(len(places), replace=True, random_state=seed, ignore_index=True).assign(
        Study=np.where(places < 4, "Now", places), Dose=np.append(DOSES, [0] * 5)[places]
    )
    export, found = pd.DataFrame(list_foetuses(dealt), columns=COLUMNS), []
    for history, rows in {"five studies": export, "none": export.query("Study == 'Now'")}.items():
        for name, options in ANALYSES.items():
            review = hcl.review(rows, current_where="Study=Now", rng=1, **options)
            effects = review.effects
            is_rise = effects["trend_direction"] == "up"
            found.append(
                {
                    "history": history,
                    "analysis": name,
                    "trend p <= 0.05": ((effects["trend_p_value"] <= 0.05) & is_rise).mean(),
                    "possible or likely": (effects["probability"] > 0.2).mean(),
                    "likely": (effects["call"] == "likely").mean(),
                    "outside the limits": 1 - review.to_frame()["within"].astype(float).mean(),
                }
            )
    return pd.DataFrame(found)


def shams(options):
    controls = pd.read_csv(options.data).query("Dose == 0")
    scores = pd.concat(
        kept(options.folder / f"sham-{seed}.csv", partial(score_sham, controls, seed))
        for seed in range(400)
    )
    print(scores.groupby(["history", "analysis"]).mean().round(3).to_string())


# The extra risks by dose, and the correlation between littermates by dose.
SCENARIOS = {
    "no effect": ((0, 0, 0, 0), (0.05,) * 4),
    "no effect, strong correlation": ((0, 0, 0, 0), (0.3,) * 4),
    "same correlation": ((0, 0, 0.05, 0.25), (0.05,) * 4),
    "raised correlation": ((0, 0, 0.05, 0.25), (0.05, 0.05, 0.1, 0.4)),
    "raised, small effect": ((0, 0, 0, 0.1), (0.02, 0.02, 0.02, 0.3)),
    "raised, large effect": ((0, 0, 0.1, 0.5), (0.05, 0.05, 0.15, 0.5)),
}


def score_intervals(risks, correlations, runs=400):
    """Return a row per study of 20 litters of 12 a group, with a background of 5 %."""
    rng, prior, found = np.random.default_rng(1), hcl.EffectPrior(), []
    shares = 0.05 + 0.95 * np.array(risks)[:, None]
    concentrations = 1 / np.array(correlations)[:, None] - 1
    for _ in range(runs):
        chances = rng.beta(shares * concentrations, (1 - shares) * concentrations, (4, 20))
        litters = tuple(
            tuple((12 - n, n) for n in row) for row in rng.binomial(12, chances).tolist()
        )
        control, *doses = map(tuple, np.sum(litters, axis=1).tolist())
        counts = DoseCounts(control, (tuple(doses),), litters=litters)
        evidence = weigh_evidence(counts, vague_background(prior, 2), prior)
        _, lower, upper = find_risk_quantiles(evidence.states[-1])
        log_ratio = np.array([evidence.log_favoured - evidence.log_null])
        log_odds = log_ratio + find_prior_log_odds(log_ratio, np.array([True]), [0], [0], prior)
        found.append(
            {
                "coverage": lower <= risks[-1] <= upper,
                "width": upper - lower,
                "called": expit(log_odds.item()) > POSSIBLE,
            }
        )
    # The interval holds given an effect, so without one only the calls count.
    return pd.DataFrame(found) if any(risks) else pd.DataFrame(found)[["called"]]


def coverage(options):
    means = {
        name: kept(options.folder / f"{name}.csv", partial(score_intervals, *scenario)).mean()
        for name, scenario in SCENARIOS.items()
    }
    print(pd.DataFrame(means).T.round(3).to_string())


def simulate(rng, litters, mean_size):
    """200 findings, with ten historical studies. Adults get as many cases as foetuses."""
    rates, rows = np.minimum(rng.lognormal(-5, 1.5, (20, 10)) * 13 / mean_size, 0.4), []
    for study, dose in (*((f"H{n}", 0) for n in range(10)), *(("Now", each) for each in DOSES)):
        for litter in range(litters):
            own = rng.beta(8 * rates, 8 * (1 - rates))
            size = 1 + rng.binomial(round(1.25 * (mean_size - 1)), 0.8)
            has = rng.random((size, 20, 10)) < own
            for n, organ, term in zip(*np.dstack([has, ~has.any(axis=2)]).nonzero(), strict=True):
                finding = f"Finding {term}" if term < 10 else "Normal"
                rows.append(
                    (study, dose, litter, f"{dose}-{litter}-{n}", f"Organ {organ}", finding)
                )
    return pd.DataFrame(rows, columns=COLUMNS)


def speed(options):
    options.folder.mkdir(parents=True, exist_ok=True)
    rng, foetuses, adults = (
        np.random.default_rng(1),
        *map(options.folder.joinpath, ("f.csv", "a.csv")),
    )
    simulate(rng, 22, 13).to_csv(foetuses, index=False)
    simulate(rng, 22, 1).drop(columns="Litter").to_csv(adults, index=False)
    cases = {
        "litters": (foetuses, "--litter Litter"),
        "by foetus": (foetuses, ""),
        "22 adults": (adults, ""),
    }
    took = {
        name: min(
            run_review(sys.executable, file, f"--current-where Study=Now {flags}")["seconds"].item()
            for _ in range(2)
        )
        for name, (file, flags) in cases.items()
    }
    for name in list(cases)[1:]:
        show_ratio(f"by litter / {name}", took["litters"], took[name])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (shams, coverage, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    parser.add_argument("data", type=Path, nargs="?")
    options = parser.parse_args()
    parts[options.part](options)
