"""The warnings about coverage agree with the committed study."""

import runpy

import pytest
from support import ROOT

import hclimits as hcl
from hclimits.core.caution_rules import is_in_gap

SPARSE = [[9, 1, 0], [10, 0, 0], [4, 4, 2], [10, 0, 0], [7, 3, 0]]


def gap_warnings(result):
    return [text for text in result.warnings if "simulations found" in text]


def test_a_sparse_history_is_warned_of_and_given_a_method_that_holds():
    (warning,) = gap_warnings(hcl.control_limits(SPARSE, method="bootstrap-rank"))
    assert "bayes-rank under the half-cauchy prior" in warning
    assert not gap_warnings(hcl.control_limits(SPARSE))
    assert not gap_warnings(hcl.control_limits(SPARSE * 20, method="bootstrap-rank"))
    assert not gap_warnings(hcl.control_limits(SPARSE, method="bootstrap-rank", judge=["1", "2"]))
    (merged,) = gap_warnings(hcl.compare(SPARSE))
    assert "bootstrap-rank, bayes-mean (half-cauchy), bayes-rank (beta-icc)" in merged


def test_a_rare_finding_is_not_sent_to_a_model_that_would_allow_anything():
    rare = hcl.control_limits([[9, 1], *[[10, 0]] * 4], method="bootstrap-rank")
    assert "graded model" in gap_warnings(rare)[0]


@pytest.fixture(scope="module")
def study():
    return runpy.run_path(str(ROOT / "benchmarks" / "study_tables.py"))


def test_a_method_that_gives_no_warning_rarely_under_covers(study):
    rows = study["results"]().query("generator == 'dirichlet-multinomial'")
    rows = rows[rows["label"].str.startswith(("bayes", "bootstrap"))]
    design = rows[["label", "groups", "smallest", "group_size"]].itertuples(index=False)
    silent = rows[[not is_in_gap(*each) for each in design]]
    # Sitting exactly at 0.94, a method would be called under in 2.3 % of scenarios by chance.
    assert silent.groupby("label")["under"].mean().max() < 0.023


def test_the_manuals_tables_are_the_studys(study):
    page = (ROOT / "docs" / "coverage.md").read_text(encoding="utf-8")
    assert [
        name for name, table in study["tables"]().items() if study["markdown"](table) not in page
    ] == []
