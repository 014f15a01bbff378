"""Nothing reassures where a usual test finds a difference, or where nothing was compared."""

import numpy as np
import pandas as pd
import pytest
from reviews import Files, of, review_counts
from scipy.stats import fisher_exact

import hclimits as hcl

pytestmark = pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")


def said(review):
    return " ".join(str(review).split())


def test_what_fisher_s_test_finds_is_never_no_sign():
    rng, found = np.random.default_rng(1), []
    for affected in rng.integers(0, 15, (60, 4)).tolist():
        effect = hcl.dose_effect(None, dict(zip("CLMH", of(50, *affected), strict=True)))
        control, *doses = of(50, *affected)
        if min(fisher_exact([control, dose]).pvalue for dose in doses) <= 0.01:
            found.append(effect.call)
    assert "unclear" in found
    assert "no sign" not in found


def test_the_headline_and_page_1_name_an_unclear_finding_and_its_test():
    files = review_counts({"Cyst": ([], of(50, 4, 17, 5))})
    assert files.review.effects["call"].tolist() == ["unclear"]
    assert files.review.to_dict()["review"]["summary"].startswith("1 finding is unclear")
    assert "the exact test finds a rise in group Low (p 0.00" in said(files.review)
    assert files.sheets["Effects"][0]["Call"] == "unclear"


def test_a_group_far_outside_its_limits_beside_a_control_within_is_unclear():
    past, now = of(50, *[5] * 20), of(50, 8, 17, 9)
    assert review_counts({"Cyst": ([], now)}).review.effects["call"].item() == "no sign"
    review = review_counts({"Cyst": (past, now)}).review
    assert review.to_frame()["within"].tolist() == [True, False, True]
    assert review.effects["call"].item() != "no sign"


def test_the_real_methyl_study_is_not_denied(reference_folder):
    rows = pd.read_csv(reference_folder / "tumours/animals.csv.gz").query("Study == 'methyl'")
    rows = rows.assign(Organ="Skin", Finding=np.where(rows.pop("Present"), "Fibroma", "Normal"))
    review = hcl.review(rows.drop(columns="Tumour"))
    assert review.effects["call"].item() != "no sign"
    assert "fibroma" in review.to_dict()["review"]["summary"]


def test_a_headline_without_calls_does_not_deny_the_deaths():
    rows = [
        (
            "S",
            f"{dose}-{n}",
            dose,
            "Found dead" if dose and n < 6 else "Terminal kill",
            "Liver",
            "Normal",
        )
        for dose in (0, 50)
        for n in range(10)
    ]
    table = pd.DataFrame(rows, columns=["Study", "Animal", "Dose", "Fate", "Organ", "Finding"])
    assert "but more treated animals than controls died early" in said(hcl.review(table))


KNOWN = {f"Old{n}": (of(10, 1, 0, 2, 1), of(10, 1, 1, 1)) for n in range(3)}


@pytest.mark.parametrize(
    ("others", "verdict"),
    [
        ({}, "Ordinary."),
        ({f"Few{n}": (of(10, 1), of(10, 1, 1, 1)) for n in range(4)}, "Too little history"),
        ({f"New{n}": (of(10, 0, 0, 0, 0), of(10, 1, 0, 0)) for n in range(7)}, "Not comparable"),
        ({"New": (of(10, 0), of(10, 7, 7, 7))}, "Not comparable: 7 of 10 have New"),
    ],
)
def test_the_control_is_ordinary_only_on_evidence(others, verdict):
    assert f"Concurrent control. {verdict}" in said(review_counts(KNOWN | others).review)


@pytest.mark.parametrize(
    ("unlike", "verdict"),
    [(2, "Ordinary."), (3, "Not comparable: most of the history is of another strain")],
)
def test_another_strain_counts_against_the_control_in_most_of_the_history(unlike, verdict):
    table = pd.DataFrame(of(10, 1, 0, 2, 1, 1), columns=["None", "Minimal"]).assign(
        Study=[*"ABCD", "Now"],
        Strain=["Sprague-Dawley"] * unlike + ["Wistar"] * (5 - unlike),
        Group="Vehicle",
        Finding="Cyst",
    )
    files = Files(table, by="Finding", group="Group", control="Vehicle")
    assert f"Concurrent control. {verdict}" in said(files.review)


@pytest.mark.slow
def test_a_real_control_is_not_ordinary_beside_unlike_studies(reference_folder):
    current = reference_folder / "scoresend" / "rat87497"
    sources = [current, *(reference_folder / "send" / name for name in ("pds", "instem", "nimble"))]
    review = hcl.review(sources, current_where={"Study": hcl.tabulate(current)["Study"][0]})
    assert "Concurrent control. Not comparable" in said(review)


def test_the_headline_does_not_pass_a_possible_effect_in_recovery_for_a_likely_one(
    reference_folder,
):
    review = hcl.review(reference_folder / "scoresend/rat87497")
    calls = review.effects.query("Organ == 'TESTIS' and Finding == 'DEGENERATION'")["call"]
    assert calls.tolist() == ["likely", "possible"]
    expected = "degeneration (at 1,000 mg/kg/day, also possibly at 125 mg/kg/day in recovery"
    assert expected in review.to_dict()["review"]["summary"].replace("\u00a0", " ")
