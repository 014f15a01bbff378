"""The review's calls of effects, against pathologists' calls, real nulls and planted effects.

    python benchmarks/effects_study.py tggates FOLDER DATA
    python benchmarks/effects_study.py toxref FOLDER INCIDENCES.csv.gz
    python benchmarks/effects_study.py tumours FOLDER INCIDENCES.csv.gz --animals ANIMALS.csv.gz
    python benchmarks/effects_study.py shams FOLDER EXPORT.csv
    python benchmarks/effects_study.py simulated FOLDER [--runs 20]

DATA is a folder with counts.csv.gz and calls.csv from Open TG-GATEs, INCIDENCES the dose responses
of ToxRefDB, ANIMALS the tumours of the study miceF, and EXPORT.csv Bayer's control animals.
Finished parts are kept in FOLDER, so the same command resumes. `--half tuning` keeps the untuned
half of ToxRefDB out of sight.
"""

import argparse
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from effect_sizes import split_studies
from measuring import kept
from scipy import stats
from simulated_studies import DOSES, OPTIONS, Laboratory

import hclimits as hcl
from hclimits.bayes.reweighting import reweight
from hclimits.laboratory.analysis.effect import LIKELY, POSSIBLE
from hclimits.laboratory.analysis.stage import estimate_effects
from hclimits.laboratory.endpoints.reading import read_study
from hclimits.laboratory.report.effect_fields import effects_frame

BY, ALPHA, HISTORY = ["Organ", "Finding"], 0.05, 20
FLAGGED = ["likely", "possible"]


def tggates_tables(data):
    """Each study and day, and each study's sham (day 0), with the controls of 20 other studies."""
    counts = pd.read_csv(data / "counts.csv.gz", keep_default_na=False)
    controls, names = counts[counts["Control"] == "yes"], counts["Study"].unique()
    for (number, name), day in product(enumerate(names), (4, 8, 15, 29, 0)):
        rng = np.random.default_rng([number, day])
        others = rng.choice(names[names != name], HISTORY, replace=False)
        past = controls[controls["Study"].isin(others) & (controls["Day"] == (day or 29))]
        own = counts[(counts["Study"] == name) & (counts["Day"] == day)]
        if not day:
            own = controls[controls["Study"] == name]
            dose = own["Day"].map(dict(zip(rng.permutation([4, 8, 15, 29]), range(4), strict=True)))
            marks = np.where(dose == 0, "yes", "no")
            own = own.assign(Dose=dose, Group=np.array(DOSES)[dose], Control=marks)
        yield name, day, pd.concat([past, own]).drop(columns="Day")


def score_rules(name, table):
    """For each endpoint and rule, a score that ranks it and whether it is flagged."""
    review = hcl.review(table, current_where=f"Study={name}", workers=1, rng=1)
    rows = review.to_frame().astype({"affected": int, "examined": int, "control": bool})
    control = rows[rows["control"]].set_index(BY)
    rows = rows[~rows["control"]].join(control[["affected", "examined"]].add_suffix("_0"), on=BY)
    shares = rows["affected"] / rows["examined"]
    usual = np.maximum(rows["affected_0"] / rows["examined_0"], rows["history_max_percent"] / 100)
    both = rows["examined"] + rows["examined_0"], rows["affected"] + rows["affected_0"]
    fisher = stats.hypergeom.sf(rows["affected"] - 1, *both, rows["examined"])
    groups = rows[BY].assign(limits=-rows["p_value"], range=shares - usual, fisher=-fisher)
    scores = groups.groupby(BY).max().join(review.effects.set_index(BY))
    scores["trend"] = -scores["trend_p_value"]
    # A finding without a call is not flagged, whatever its probability.
    is_called = scores["call"].isin(FLAGGED)
    scores["probability"] = scores["probability"].where(
        is_called, scores["probability"].clip(0, POSSIBLE)
    )
    return scores[list(RULES)].reset_index()


# Each rule's name, and the score above which it flags.
RULES = {
    "limits": ("a treated group is outside the limits", -ALPHA - 1e-12),
    "range": ("above the control and the historical range", 1e-9),
    "fisher": ("Fisher's test against the control", -ALPHA),
    "trend": ("exact trend test", -ALPHA),
    "probability_without_history": ("likely or possible, without a history", POSSIBLE),
    "probability": ("likely or possible", POSSIBLE),
}


def summarise_calls(scores, calls, days, rules=RULES):
    real = calls[calls["Day"].isin(days)].merge(scores, how="left")
    related, shams, rows = real["Related"] == "yes", scores[scores["Day"] == 0], {}
    for rule, (label, least) in rules.items():
        own = real[rule].fillna(-1)
        pairs = stats.mannwhitneyu(own[related], own[~related]).statistic
        rows[label] = {
            "AUC": pairs / related.sum() / (~related).sum(),
            "related found": (own[related] > least).mean(),
            "spontaneous flagged": (own[~related] > least).mean(),
            "shams with a flag": (shams[rule] > least).groupby(shams["Study"]).any().mean(),
        }
    print(f"{related.sum()} related and {(~related).sum()} spontaneous findings")
    return pd.DataFrame(rows).T.round(3)


def tggates(options):
    parts = [
        kept(options.folder / f"{name}-{day}.csv", partial(score_rules, name, table)).assign(
            Study=name, Day=day
        )
        for name, day, table in tggates_tables(options.data)
    ]
    calls = pd.read_csv(options.data / "calls.csv", keep_default_na=False)
    rules = RULES | {"likely": ("likely", LIKELY)}
    scores = pd.concat(parts).assign(likely=lambda frame: frame["probability"])
    held_out = calls[calls["Study"].isin(calls["Study"].unique()[1::2])]
    for title, own, days in [
        ("Tuned on: days 4 and 8", calls, (4, 8)),
        ("Tuned on: days 15 and 29 of every second study", calls.drop(held_out.index), (15, 29)),
        ("Days 15 and 29", calls, (15, 29)),
        ("Untuned: days 15 and 29 of the other studies", held_out, (15, 29)),
    ]:
        print(f"\n{title}")
        print(summarise_calls(scores, own, days, rules).to_string())
    real = held_out[held_out["Day"] >= 15].merge(scores)
    bands = pd.cut(real["probability"], [0, 0.05, POSSIBLE, 0.5, LIKELY, 0.95, 1])
    shares = real.assign(related=real["Related"] == "yes").groupby(bands, observed=True)
    table = shares.agg(
        findings=("related", "size"), mean=("probability", "mean"), related=("related", "mean")
    )
    print(f"\nUntuned: the share called related, by probability\n{table.round(2).to_string()}")


@cache
def posterior_of(history):
    return reweight(np.array(history)).draws.thin(1000)


def effects_alone(table, **options):
    """`Review.effects` without the limits, and with each history fitted once for all studies."""
    study = read_study(table, **options)
    draws = {
        each: posterior_of(tuple(sorted(map(tuple, each.history.tolist()))))
        for each in study.endpoints
        if each.studies
    }
    return effects_frame(
        estimate_effects(study.endpoints, study.sex, draws, hcl.EffectPrior()), study.by
    )


def hide_among_nulls(real, tumour_rates=None):
    """One ToxRefDB study's findings, among 100 lesions, or tumours, of 30 organs with no effect."""
    rng = np.random.default_rng(int(real["Study"].iloc[0][2:]))
    organs = [*real["Organ"].unique(), *(f"organ {n}" for n in range(30))][:30]
    rates = rng.beta(*((0.3, 4) if real["Examined"].max() > 25 else (0.25, 8)), 100)
    term, rates = ("null", rates) if tumour_rates is None else ("adenoma", tumour_rates)
    sites, parts = rng.choice(organs, len(rates)), [real]
    for sex, own in real.groupby("Sex"):
        groups = own.groupby("Dose", as_index=False)["Examined"].max()
        for number, (organ, rate) in enumerate(zip(sites, rates, strict=True)):
            if (affected := rng.binomial(groups["Examined"], rate)).any():
                names = {"Kind": "null", "Sex": sex, "Organ": organ, "Finding": f"{term} {number}"}
                parts.append(groups.assign(Affected=affected, **names))
    table = pd.concat(parts, ignore_index=True)
    rank = table.groupby("Sex")["Dose"].rank(method="dense").astype(int) - 1
    return table.assign(Dose=rank, Group="Dose " + rank.astype(str))


def score_toxref(real, tumour_rates=None):
    table, by = hide_among_nulls(real, tumour_rates), ["Sex", *BY]
    counts = table[[*by, "Group", "Dose", "Examined"]].assign(
        Study="Now",
        Control=np.where(table["Dose"] == 0, "yes", "no"),
        **{"None": table["Examined"] - table["Affected"]},
        **dict.fromkeys(("Minimal", "Mild", "Moderate", "Marked", "Severe"), 0),
        Ungraded=table["Affected"],
    )
    known = table.groupby(by).agg(Kind=("Kind", "first"), in_control=("Affected", "first"))
    known["lowest"] = table[table["Related"] == "yes"].groupby(by)["Dose"].min()
    effects = effects_alone(counts).join(known, on=by)
    effects["named"] = effects["from_group"].astype("string").str[5:].astype(float)
    return effects[[*known, "named", "call", "trend_p_value"]]


def read_half(options):
    return split_studies(pd.read_csv(options.data, keep_default_na=False))[options.half]


def list_flags(scores):
    return {
        "likely or possible": scores["call"].isin(FLAGGED),
        "likely": scores["call"] == "likely",
        "trend test at 0.01": scores["trend_p_value"] <= 0.01,
    }


def toxref(options):
    studies = read_half(options).groupby("Study")
    scores = pd.concat(
        kept(options.folder / f"{name}.csv", partial(score_toxref, real)) for name, real in studies
    )
    is_real, rows = scores["Kind"].isin(["finding", "tumour"]), {}
    for rule, flagged in list_flags(scores).items():
        rows[rule] = {
            "found": flagged[is_real].mean(),
            "with an affected control": flagged[is_real & (scores["in_control"] > 0)].mean(),
            "tumours": flagged[scores["Kind"] == "tumour"].mean(),
            "false calls a study": flagged[~is_real].sum() / len(studies),
        }
    print(f"{is_real.sum()} findings in {len(studies)} studies")
    print(pd.DataFrame(rows).T.round(3).to_string())
    error = (scores["named"] - scores["lowest"]).dropna()
    right, too_low = (error == 0).mean(), (error < 0).mean()
    print(f"The lowest dose of {len(error)} calls: {right:.3f} right, {too_low:.3f} too low")


def tumours(options):
    """Each sex's tumours in groups over 25, among null tumours at the pooled rates of miceF."""
    animals, data = pd.read_csv(options.animals), read_half(options)
    rates = animals[animals["Study"] == "miceF"].groupby("Tumour")["Present"].mean().to_numpy()
    is_large = data.groupby(["Study", "Sex", *BY])["Examined"].transform("first") > 25
    sexes = data[is_large & (data["Kind"] == "tumour")].groupby(["Study", "Sex"])
    scores = pd.concat(
        kept(options.folder / f"tumours-{name}-{sex}.csv", partial(score_toxref, real, rates))
        for (name, sex), real in sexes
    )
    is_real = scores["Kind"] == "tumour"
    rows = {
        rule: {
            "found": flagged[is_real].mean(),
            "false calls a sex": flagged[~is_real].sum() / len(sexes),
        }
        for rule, flagged in list_flags(scores).items()
    }
    print(f"{is_real.sum()} tumours in {len(sexes)} sexes of studies")
    print(pd.DataFrame(rows).T.round(3).to_string())


def count_calls(effects):
    return {
        "any likely": (effects["call"] == "likely").any(),
        "possible": (effects["call"] == "possible").sum(),
        "unclear": (effects["call"] == "unclear").sum(),
        "trend p <= 0.05": (effects["trend_p_value"] <= ALPHA).sum(),
        "any adjusted trend": (effects["adjusted_trend_p_value"] <= ALPHA).any(),
    }


def deal_sham(export, name, deal):
    """One study's animals of each sex, dealt to a control and one or three doses."""
    rng, is_own = np.random.default_rng(deal), export["SPREFID"] == name
    doses = {}
    for _, animals in export[is_own].groupby("SEX")["USUBJID"].unique().items():
        groups = 4 if deal % 2 else 2
        doses |= {each: n % groups * 10 for n, each in enumerate(rng.permutation(list(animals)))}
    rows = export.assign(Dose=export["USUBJID"].map(doses).where(is_own, 0))
    table = hcl.tabulate(rows, group="Dose", empty="skip")
    histories = {"the other studies": table, "none": table[table["Study"] == name]}
    return pd.DataFrame(
        {"history": label, "groups": groups}
        | count_calls(effects_alone(own, current_where=f"Study={name}"))
        for label, own in histories.items()
    )


def shams(options):
    export = pd.read_csv(options.data, keep_default_na=False, dtype=str)
    export = export[export["MIORRES"] != ""]
    parts = [
        kept(options.folder / f"sham-{name}-{deal}.csv", partial(deal_sham, export, name, deal))
        for name, deal in product(export["SPREFID"].unique(), range(4))
    ]
    means = pd.concat(parts).groupby("history").mean().drop(columns="groups")
    print(f"{len(parts)} shams\n{means.round(3).to_string()}")


def run_laboratory(size, studies, number, runs):
    laboratory = Laboratory(np.random.default_rng([size, studies, number]), 400, studies, size)
    names, rows = pd.MultiIndex.from_tuples(laboratory.names), []
    for _, kind in product(range(runs), ("no effect", "other terms and grades", "planted")):
        planted = laboratory.plant(6) if kind == "planted" else False
        table = laboratory.table(planted, differs=kind.startswith("other"))
        effects = effects_alone(table, **OPTIONS).set_index(OPTIONS["by"]).reindex(names)
        row = {"size": size, "studies": studies, "kind": kind}
        if kind != "planted":
            rows.append(row | count_calls(effects))
            continue
        for rule, flagged in {
            "likely": effects["call"] == "likely",
            "likely or possible": effects["call"].isin(FLAGGED),
            "the same without history": effects["probability_without_history"] > POSSIBLE,
            "trend": effects["trend_p_value"] <= ALPHA,
            "adjusted trend": effects["adjusted_trend_p_value"] <= ALPHA,
        }.items():
            found = {"planted": planted.sum(), "found": flagged[planted].sum()}
            rows.append(row | found | {"rule": rule, "flagged": flagged.sum()})
    return pd.DataFrame(rows)


def simulated(options):
    # Laboratory 0 is left for tuning.
    tasks = product((10, 50), (0, 5, 20), (1, 2))
    rows = pd.concat(
        kept(options.folder / f"{task}.csv", partial(run_laboratory, *task, options.runs // 2))
        for task in tasks
    )
    nulls = rows[rows["kind"] != "planted"].dropna(axis=1).set_index(["kind", "size", "studies"])
    print(nulls.astype(float).groupby(level=[0, 1, 2]).mean().round(2).to_string())
    sums = rows.groupby(["size", "studies", "rule"], sort=False)[
        ["planted", "found", "flagged"]
    ].sum()
    rates = {"power": sums["found"] / sums["planted"], "false": 1 - sums["found"] / sums["flagged"]}
    print(pd.DataFrame(rates).round(2).to_string())


def main():
    parts = {part.__name__: part for part in (tggates, toxref, tumours, shams, simulated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--animals", type=Path)
    parser.add_argument("--half", choices=["tuning", "untuned"], default="untuned")
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
