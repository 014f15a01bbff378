"""Which findings lend each other strength."""

import pandas as pd
import pytest

import hclimits as hcl

PLAIN = {"Necrosis": (0, 5, 10), "Hypertrophy": (0, 6, 9)}


def find_probability_of_cyst(phase_of_plain_effects=None):
    """The cyst is in the main phase, and all findings are in the liver."""
    counts = {("main", "Cyst"): (0, 1, 3), ("interim", "Pigment"): (1, 1, 1)}
    if phase_of_plain_effects:
        counts |= {(phase_of_plain_effects, finding): cases for finding, cases in PLAIN.items()}
    rows = [
        ("S", f"{phase}-{dose}-{n}", dose, phase, "Liver", finding if n < affected else "Normal")
        for (phase, finding), cases in counts.items()
        for dose, affected in zip((0, 10, 100), cases, strict=True)
        for n in range(10)
        if n < affected or finding not in PLAIN
    ]
    table = pd.DataFrame(rows, columns=["Study", "Animal", "Dose", "Phase", "Organ", "Finding"])
    effects = hcl.review(table, rng=1).effects
    return effects.query("Finding == 'CYST' and Phase == 'main'")["probability"].item()


def test_an_organs_findings_lend_strength_within_their_phase_alone():
    alone = find_probability_of_cyst()
    assert find_probability_of_cyst("interim") == pytest.approx(alone)
    assert find_probability_of_cyst("main") > 2 * alone
