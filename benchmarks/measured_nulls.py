"""False calls on simulated measurements of both sexes: python benchmarks/measured_nulls.py"""

from dataclasses import replace

import numpy as np
from measured_effects import DOSING, make_endpoint

from hclimits.core.samples import BELOW, EXACT, Sample
from hclimits.laboratory.analysis.measured_effects import estimate_changes

RUNS = 1000
rng = np.random.default_rng(0)


def draw(size=10, spread=1):
    return 40 * np.exp(0.15 * rng.normal(0, spread, size))


def draw_dogs():
    before = draw(3)
    return replace(Sample.of(40 * (before / 40) ** 0.8 * draw(3, 0.6) / 40), baselines=before)


def censor(values, limit=42):
    censoring = np.where(values < limit, BELOW, EXACT)
    return replace(Sample.of(np.maximum(values, limit)), censoring=censoring)


DESIGNS = {
    "10 a group": lambda: [Sample.of(draw()) for _ in DOSING],
    "heavy tails": lambda: [Sample.of(np.exp(0.15 * rng.standard_t(3, 10))) for _ in DOSING],
    "mostly zeros": lambda: [Sample.of(rng.poisson(0.3, 10) / 10) for _ in DOSING],
    "3 a group, with baselines": lambda: [draw_dogs() for _ in DOSING],
    "mostly censored": lambda: [censor(draw()) for _ in DOSING],
    "4 wide survivors": lambda: list(map(Sample.of, [draw(), draw(), draw(), draw(4, 3)])),
}

if __name__ == "__main__":
    for design, draw_groups in DESIGNS.items():
        endpoints = [
            replace(
                make_endpoint(str(run), [[]] * len(DOSING), []),
                sex=sex,
                current=dict(zip(DOSING, draw_groups(), strict=True)),
            )
            for run in range(RUNS)
            for sex in "MF"
        ]
        print(f"{design}: {np.mean([e.is_called for e in estimate_changes(endpoints)]):.1%}")
