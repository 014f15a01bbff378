"""An outlier was picked from all the studies, so its p-value pays for their number."""

import pandas as pd
import pytest
from reviews import AT_MOST, fit_with_stan, of
from scipy.stats import fisher_exact

import hclimits as hcl


def find_outlier_p_value(rows):
    table = pd.DataFrame(rows, columns=["None", "Minimal"])
    table = table.assign(Study=[f"S{n}" for n in table.index], Organ="Liver", Finding="Cyst")
    return hcl.review_history(table, rng=1).to_frame()["outlier_p_value"].item()


def test_an_unremarkable_study_has_fishers_p_value_times_the_studies():
    alone = fisher_exact([[3, 7], [2, 28]]).pvalue
    assert find_outlier_p_value(of(10, 1, 3, 0, 1)) == pytest.approx(4 * alone)


def test_a_remote_study_has_stans_tail_times_both_sides_and_the_studies():
    others = of(10, 2, 3, 1, 2, 3, 2)
    tail = (fit_with_stan(others).predict(10)["Minimal"] >= 7).mean()
    ratio = find_outlier_p_value([*others, *of(10, 7)]) / (2 * 7 * tail)
    assert 1 / AT_MOST < ratio < AT_MOST
