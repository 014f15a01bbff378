"""Limits that hardly any group could exceed say so, and ordinary ones do not."""

import numpy as np
import pytest
from support import simulated

import hclimits as hcl
from hclimits.core.caution_rules import caution_about_width
from hclimits.core.spec import Request

NEVER = [[40, 0, 0, 0]] * 8
SELDOM = [[59, 1, 0, 0, 0], [60, 0, 0, 0, 0], [58, 2, 0, 0, 0], *[[60, 0, 0, 0, 0]] * 3]
ALL_OR_NOTHING = [[8, 0], [0, 8], [1, 7], [8, 0], [0, 8], [7, 1]]


def is_uninformative(result):
    return any("uninformative" in text for text in result.warnings)


@pytest.mark.parametrize("counts", [NEVER, SELDOM, np.fliplr(NEVER)])
@pytest.mark.parametrize("builder", ["rank", "marginal"])
def test_rare_findings_under_the_papers_prior(counts, builder):
    with pytest.warns(hcl.HclimitsWarning, match="uninformative"):
        limits = hcl.control_limits(counts, method=f"bayes-{builder}", prior="half-cauchy", rng=1)
    assert is_uninformative(limits)


def test_every_method_warns_where_its_limits_exclude_nothing():
    lower_limit_of_0 = {"alternative": "lower", "judge": "2", "rng": 1}
    for limits in (*hcl.compare(ALL_OR_NOTHING, rng=1), *hcl.compare(SELDOM, **lower_limit_of_0)):
        assert is_uninformative(limits), limits.label


def test_the_warning_quotes_the_limit_and_the_history():
    limits = hcl.control_limits(SELDOM, prior="half-cauchy", judge="2", level=0.99, rng=1)
    quoted = (
        f"allow {limits.upper['2']:.0f} of 60 in 2, where no historical group had more than 3.33 %"
    )
    assert quoted in limits.warnings[0]


@pytest.mark.parametrize(
    ("pi", "concentration", "sizes"),
    [
        ([0.7, 0.2, 0.07, 0.03], 25, [50] * 10),
        ([0.45, 0.3, 0.17, 0.08], 17, [10] * 8),
        ([0.8, 0.2], 25, [50] * 5),
        ([0.1] * 10, 11, [50] * 10),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_ordinary_histories_get_no_such_warning(pi, concentration, sizes, seed):
    assert not is_uninformative(hcl.compare(simulated(seed, pi, concentration, sizes), rng=1))


def test_the_report_opens_with_it():
    made = hcl.report(NEVER, current=[30, 5, 5, 0], prior=hcl.HalfCauchy(5), rng=1)
    assert "uninformative" in made.html.split('class="verdict')[1].split("</p>")[0]
    assert "uninformative" in str(made).splitlines()[0]


@pytest.mark.parametrize(("upper", "warned"), [(21, False), (22, True)])
def test_the_bound_is_half_the_group_and_one_beyond_the_history(upper, warned):
    history = hcl.Counts(NEVER)
    spec = Request(alternative="upper").resolve(history)
    ends = np.zeros(4), np.array([40, upper, 0, 0])
    assert (
        bool(list(caution_about_width("x", history, spec, np.array([40, 0, 0, 0]), *ends)))
        == warned
    )


@pytest.mark.parametrize(("size", "far"), [(22, True), (23, False), (92, False), (93, True)])
def test_every_family_warns_of_a_size_beyond_half_or_twice_the_historical(posterior, size, far):
    history = posterior.history  # groups of 46
    results = [
        posterior.limits(size, predictive_draws=5000),
        hcl.control_limits(history, size, method="bootstrap-rank", replicates=200),
        hcl.control_limits(history, size, method="normal-bonferroni"),
    ]
    assert ["far from" in " ".join(each.warnings) for each in results] == [far] * 3


def test_a_whole_group_judged_against_litters_is_warned_of_once():
    litters = [[11, 1], [12, 0], [9, 3], [13, 1], [10, 0], [8, 2]]
    methods = ["bayes-rank", "normal-bonferroni"]
    found = hcl.compare(litters, current=[84, 190], methods=methods, model="graded", rng=1)
    assert all("far from" in " ".join(each.warnings) for each in found.verdicts)
    assert sum("far from" in text for text in found.warnings) == 1
