"""What release 1.3 stored opens whole. Earlier formats are tested beside their readers."""

import json

import pandas as pd
import pytest
from support import FIXTURES
from test_public_surface import keys

import hclimits as hcl

STORED = FIXTURES / "release_1_3"


def test_the_table_holds_what_its_export_gives():
    pd.testing.assert_frame_equal(
        hcl.tabulate(STORED / "table.xlsx"), hcl.tabulate(STORED / "export.csv")
    )


def test_the_table_and_the_verdicts_give_a_review_with_the_keys_that_it_had():
    then = json.loads((STORED / "review.json").read_text(encoding="utf-8"))
    now = hcl.review(
        STORED / "table.xlsx", current_where="Study=B", verdicts=STORED / "verdicts.xlsx"
    ).to_dict()
    gone = set(keys("", then["effects"] + then["design"]))
    gone -= set(keys("", now["effects"] + now["design"]))
    assert gone == {".probability_lowest", ".probability_highest"}
    assert now["design"] == then["design"]
    (effect,) = now["effects"]
    assert [effect[name] for name in ("verdict", "adverse", "comment")] == [
        "related",
        True,
        "Centrilobular.",
    ]


def test_the_fit_gives_the_limits_that_it_gave():
    then, loaded = json.loads((STORED / "fit.json").read_text()), hcl.load(STORED / "fit.nc")
    assert loaded.limits(10).upper.tolist() == then["upper"]
    assert loaded.summary()["mean"].to_dict() == pytest.approx(then["means"])
