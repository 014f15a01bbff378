"""Guards against unintended change. They do not show that a number is right.

After an intended change, delete its file in fixtures/snapshots. The next run writes it and fails.
"""

import io
import re

import pandas as pd
from studies import NAMED, reviewed, table
from support import FIXTURES

import hclimits as hcl

# Tolerances are relative, so that a small p-value is held as tightly as a large one. A fit's
# quasi-random points are fixed, but another NumPy or SciPy may weigh and resample them otherwise.
FITTED = 0.02
# Exact tests may differ only in the last of the four digits that are stored.
ROUNDED, EXACT_TESTS = 0.001, ["trend_p_value", "adjusted_trend_p_value"]


def assert_unchanged(frame, name):
    file, text = FIXTURES / "snapshots" / name, frame.to_csv(index=False, float_format="%.4g")
    if not file.exists():
        file.write_text(text, encoding="utf-8")
        raise AssertionError(f"{file} was written. Read it, and commit it.")
    now, stored = pd.read_csv(io.StringIO(text)), pd.read_csv(file)
    pd.testing.assert_frame_equal(now, stored, rtol=FITTED, atol=0)
    exact = now.columns.intersection(EXACT_TESTS)
    pd.testing.assert_frame_equal(now[exact], stored[exact], rtol=ROUNDED, atol=0)


def test_the_table_of_an_export():
    assert_unchanged(hcl.tabulate(FIXTURES / "findings_format_1" / "export.csv"), "table.csv")


def test_the_effects_and_limits_of_a_review():
    review = reviewed(table())
    limits = review.to_frame()[["Finding", "group", "affected", "within", "new", "p_value"]]
    assert_unchanged(pd.concat([review.effects, limits]), "review.csv")


def test_the_finished_page_of_a_review():
    review = hcl.review(table().query("Study == 'Now'"), rng=1, **NAMED)
    text = review.html.partition("</style>")[2].partition("Methods and record</h2>")[0]
    lines = re.sub(r"<[^>]*>", " ", text.replace("<tr", "\n<tr")).splitlines()
    words = filter(None, (" ".join(line.split()) for line in lines))
    assert_unchanged(pd.DataFrame({"line": list(words)}), "page.csv")
