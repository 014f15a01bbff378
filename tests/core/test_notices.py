"""Every warning on a result has a kind, wherever it was made."""

import pickle

import pandas as pd
import pytest

import hclimits as hcl

pytestmark = pytest.mark.filterwarnings("ignore::hclimits.HclimitsWarning")
SHORT = [[8, 2, 0], [7, 3, 0], [9, 1, 0]]


def kinds(result):
    return [notice.kind for notice in result.warnings]


def test_the_readers_doubt_keeps_its_kind_on_counts_and_on_their_limits():
    rows = pd.DataFrame([*SHORT, [7, 3, 0]], columns=["None", "Minimal", "Mild"])
    rows.insert(0, "Study", ["A", "B", "C", "B"])
    limits = hcl.control_limits(hcl.read_counts(rows), 100, method="normal-bonferroni")
    assert kinds(limits.history) == ["reading"]
    assert {"reading", "few-groups", "added-count", "far-size", "too-narrow"} <= {*kinds(limits)}


def test_a_simulations_warnings_have_kinds():
    history = hcl.Counts(SHORT, ["None", "Minimal", "Mild"])
    result = hcl.coverage(
        history, methods="bootstrap-rank", replicates=100, runs=2, rng=1, workers=1
    )
    assert kinds(result) == ["added-count", "few-draws"]


def test_a_prefix_and_a_pickle_keep_the_kind():
    limits = hcl.control_limits(hcl.Counts(SHORT), method="normal-bonferroni")
    copies = pickle.loads(pickle.dumps([notice.after("Liver: ") for notice in limits.warnings]))
    assert copies == [f"Liver: {notice}" for notice in limits.warnings]
    assert [notice.kind for notice in copies] == kinds(limits) != []
