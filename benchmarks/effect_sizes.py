"""The sizes of effects that fit ToxRefDB best, by kind of finding and group size.

    python benchmarks/effect_sizes.py INCIDENCES.csv.gz

The fit maximises the model's marginal likelihood on every second study. The other half, on which
effects_study.py reports, takes no part.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, stats

import hclimits as hcl
from hclimits.bayes.dose_response.priors import build_chain
from hclimits.laboratory.analysis.comparison import is_selection

FITTED, LEVELS = ("size_mean", "size_sd", "drop_mean", "drop_sd"), 33
# These findings were all seen, so their background is not that of any lesion an organ could have.
BACKGROUNDS = stats.beta(0.3, 3).ppf((np.arange(24) + 0.5) / 24)


def split_studies(data):
    """Return the rows of the tuning half and of the untuned half."""
    is_tuning = data["Study"].isin(np.sort(data["Study"].unique())[::2])
    return {"tuning": data[is_tuning], "untuned": data[~is_tuning]}


def list_responses(data):
    """Yield each finding's kind and its groups' examined and affected, without selected groups."""
    for (kind, *_), groups in data.groupby(["Kind", "Study", "Sex", "Organ", "Finding"]):
        counts = groups[["Examined", "Affected"]].to_numpy()
        usual, size = min(counts[0, 0], counts[-1, 0]), counts[:, 0].max()
        lower = [row for row in counts[1:-1] if not is_selection(row[0], usual, size)]
        yield kind, np.array([counts[0], *lower, counts[-1]])


def fit_sizes(responses):
    """Return the best values, and the log likelihood that each finding gains over `usual`."""
    usual = hcl.EffectPrior()
    rates = 1 - np.outer(1 - BACKGROUNDS, 1 - build_chain(usual, LEVELS).risks)
    # For each number of groups: the likelihoods by group, finding, background and state.
    tables = []
    for length in {len(counts) for counts in responses}:
        examined, affected = np.transpose([own for own in responses if len(own) == length])
        tables.append(stats.binom.pmf(affected[..., None, None], examined[..., None, None], rates))

    def deviance(values):
        chain = build_chain(replace(usual, **dict(zip(FITTED, values, strict=True))), LEVELS)
        total = 0
        for control, upto, *higher in tables:
            for dose in higher:
                upto = dose * (upto @ chain.step_down.T)
            total -= np.log((control[..., 0] * (upto @ chain.top)).mean(axis=1)).sum()
        return total / len(responses)

    start = [getattr(usual, name) for name in FITTED]
    best = optimize.minimize(deviance, start, bounds=[(-6, 6), (0.5, 6)] * 2, tol=1e-6)
    fitted = dict(zip(FITTED, best.x, strict=True))
    return {"findings": len(responses), **fitted, "gain": deviance(start) - best.fun}


def name_class(kind, counts):
    size = counts[0, 0]
    if kind == "tumour":
        return "tumours"
    return "groups over 25" if size > 25 else "groups of 7 to 25" if size > 6 else "groups under 7"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    data = pd.read_csv(parser.parse_args().data, keep_default_na=False)
    classes = {}
    for kind, counts in list_responses(split_studies(data)["tuning"]):
        classes.setdefault(name_class(kind, counts), []).append(counts)
    fits = {name: fit_sizes(responses) for name, responses in sorted(classes.items())}
    print(pd.DataFrame(fits).T.round(2).to_string())


if __name__ == "__main__":
    main()
