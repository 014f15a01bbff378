"""Values without names are never put in the reader's order in silence."""

import io

import pandas as pd
import pytest

import hclimits as hcl

TEXT = "N,Mild,Marked\n50,9,3\n50,14,6\n50,7,2\n50,10,5\n50,5,1"
QUICK = {"methods": "normal-mvn"}
ORDER = "reader chose: None, Mild, Marked"


def read(**options):
    return hcl.read_counts(io.StringIO(TEXT), size="N", remainder="None", **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda counts: hcl.control_limits(counts, method="normal-mvn").check([9, 3, 38]),
        lambda counts: hcl.compare(counts, **QUICK).check(pd.Series([9, 3, 38])),
        lambda counts: hcl.compare(counts, current=(9, 3, 38), **QUICK),
        lambda counts: hcl.report(counts, current=[9, 3, 38], prior="half-cauchy", rng=1),
        lambda counts: hcl.coverage(counts, shift=[-0.1, 0.1, 0], runs=2, **QUICK),
        lambda counts: hcl.coverage(counts, probabilities=[0.2, 0.1, 0.7], runs=2, **QUICK),
        lambda counts: hcl.fit(counts, prior=hcl.HalfCauchy(5, [1, 1, 8]), rng=1),
    ],
)
def test_the_order_is_named(call):
    with pytest.warns(hcl.HclimitsWarning, match=ORDER):
        result = call(read())
    assert ORDER in " ".join(result.warnings)


def test_names_or_an_order_of_ones_own_need_no_warning():
    named = {"Mild": 9, "Marked": 3, "None": 38}
    for counts, current in ((read(), named), (read(categories=list(named)), [9, 3, 38])):
        verdict = hcl.control_limits(counts, method="normal-mvn").check(current)
        assert verdict.observed.to_dict() == named
        assert "reader chose" not in " ".join(verdict.warnings)
