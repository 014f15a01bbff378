"""A review's record of one group, beside that of a single analysis."""

import pandas as pd
import pytest
from studies import reviewed, table

import hclimits as hcl


def litter_study():
    rows = [
        (study, dose, f"{dose}-{litter}", f"{dose}-{litter}-{fetus}", "Rib", finding)
        for study, dose in [("A", 0), ("B", 0), ("C", 0), ("Now", 0), ("Now", 10)]
        for litter in range(6)
        for fetus, finding in enumerate(["Short" if litter < 2 else "Normal", *["Normal"] * 4])
    ]
    frame = pd.DataFrame(rows, columns=["Study", "Dose", "Litter", "Animal", "Organ", "Finding"])
    return hcl.review(frame, litter="Litter", current_where="Study=Now", rng=1, workers=1)


@pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")
@pytest.mark.parametrize(
    ("make_review", "model", "reason"),
    [
        (lambda: reviewed(table()), "graded", "without litters"),
        (litter_study, "multilevel", "has litters"),
    ],
)
def test_a_review_gives_the_true_reason_for_its_model(make_review, model, reason):
    records = [record for record in make_review().to_dict()["results"] if record["limits"]]
    assert {(record["model"], record["prior"]) for record in records} == {(model, model)}
    assert all(reason in record["model_reason"] for record in records)
    assert not any("asked" in record["model_reason"] for record in records)
