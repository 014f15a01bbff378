"""Effects on measurements in Open TG-GATEs: python benchmarks/measured_effects.py FILE HALF

HALF is `tuning` or `held-out`. An effect at day 15 is real if day 29's animals show it again.
A sham moves each day's controls of a study to one mean, and deals them to four doses.
"""

import sys
import time

import numpy as np
import pandas as pd
from scipy import stats

from hclimits.core.samples import Sample
from hclimits.laboratory.analysis.measured_effects import estimate_changes
from hclimits.laboratory.design.series import Dosing
from hclimits.laboratory.endpoints.endpoint import MeasuredEndpoint
from hclimits.laboratory.sources.study import Quantity, StudyGroup

NAMES = "Control", "Low", "Middle", "High"
DOSING = {
    StudyGroup(name, is_control=not rank): Dosing(min(rank, 1), rank)
    for rank, name in enumerate(NAMES)
}
HISTORY_SIZE, SHAMS = 10, 2


def make_endpoint(name, groups, history):
    return MeasuredEndpoint(
        dosing=DOSING,
        quantity=Quantity(name, "", ""),
        current=dict(zip(DOSING, map(Sample.of, groups), strict=True)),
        history={str(n): Sample.of(values) for n, values in enumerate(history)},
    )


def list_cases(table, studies, rng):
    """Return the real effects with their directions, and the shams."""
    real, directions, shams = [], [], []
    for test in table.columns[5:]:
        if table[test].min() <= 0:
            continue
        by_group = table.dropna(subset=test).groupby(["Study", "Day", "Group"])[test]
        cells = {key: values.to_numpy() for key, values in by_group}
        usable = [study for study in studies if (study, 15, "Control") in cells]
        for study in usable:
            others = rng.choice([s for s in usable if s != study], HISTORY_SIZE, replace=False)
            history = [cells[other, 15, "Control"] for other in others]
            groups = [cells.get((study, 15, name), []) for name in NAMES]
            later = [cells.get((study, 29, name), []) for name in ("High", "Control")]
            if min(map(len, groups + later)) > 1 and any(map(np.ptp, later)):
                welch = stats.ttest_ind(*map(np.log, later), equal_var=False)
                sign = np.sign(np.log(groups[-1]).mean() - np.log(groups[0]).mean())
                if welch.pvalue <= 0.01 and sign == np.sign(welch.statistic):
                    real.append(make_endpoint(f"{study} {test}", groups, history))
                    directions.append("up" if sign > 0 else "down")
            days = [np.log(cells.get((study, day, "Control"), [])) for day in (4, 8, 15, 29)]
            if min(map(len, days)) > 1:
                moved = [(d - d.mean()) * np.sqrt(len(d) / (len(d) - 1)) for d in days]
                controls = np.exp(np.concatenate(moved) + days[2].mean())
                for deal in range(SHAMS):
                    dealt = np.array_split(rng.permutation(controls), len(NAMES))
                    shams.append(make_endpoint(f"{study} {test} {deal}", dealt, history))
    return real, directions, shams


def score_classically(endpoint):
    """Return Dunnett's greatest pooled statistic, and that of a linear trend."""
    groups = [np.log(sample.values) for sample in endpoint.current.values()]
    sizes, means = np.array([(len(group), group.mean()) for group in groups]).T
    variance = max(sizes @ [group.var() for group in groups] / (sizes - 1).sum(), 1e-20)
    ranks = np.arange(len(groups)) - np.average(np.arange(len(groups)), weights=sizes)
    dunnett = abs(means[1:] - means[0]) / np.sqrt(variance * (1 / sizes[1:] + 1 / sizes[0]))
    return dunnett.max(), abs(sizes * ranks @ means) / np.sqrt(variance * sizes @ ranks**2)


def main(path, half):
    table = pd.read_csv(path)
    studies = sorted(set(table["Study"]))[("tuning", "held-out").index(half) :: 2]
    real, directions, shams = list_cases(table, studies, np.random.default_rng(0))
    start = time.process_time()
    found, false = estimate_changes(real), estimate_changes(shams)
    each_ms = 1000 * (time.process_time() - start) / len(real + shams)
    print(f"{len(studies)} studies, {len(real)} effects, {len(shams)} shams, {each_ms:.1f} ms each")
    agrees = np.array([effect.direction for effect in found]) == directions
    chances = [np.array([effect.probability for effect in effects]) for effects in (found, false)]
    classical = [np.array(list(map(score_classically, cases))).T for cases in (real, shams)]
    rules = {"model": (chances[0] * agrees, chances[1])}
    rules |= zip(("pooled Dunnett", "trend test"), zip(*classical, strict=True), strict=True)
    for rule, (of_real, of_shams) in rules.items():
        at_1, at_5 = ((of_real > np.quantile(of_shams, level)).mean() for level in (0.99, 0.95))
        print(f"{rule}: finds {at_1:.1%} at 1 % false calls, and {at_5:.1%} at 5 %")
    for name, effects in ("effects", found), ("shams", false):
        calls = pd.Series([effect.call for effect in effects]).value_counts(normalize=True)
        odd = np.mean([bool(effect.odd_animals) for effect in effects])
        print(f"{name}: {(100 * calls).round(2).to_dict()}; an odd animal in {odd:.2%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
