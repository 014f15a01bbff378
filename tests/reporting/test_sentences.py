"""The numbers in the report's sentences."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import hclimits as hcl
from hclimits.reporting.prose import by_chance

# Limits of 40 and 60, each plus and minus 1.96 * sqrt(2.25 * 24 * 1.25) = 16.1.
HISTORY = hcl.Counts([[40, 60], [40, 60], [31, 69], [49, 51]], ["A", "B"])


@pytest.fixture(scope="module")
def outside():
    return hcl.report(HISTORY, current=[58, 42], method="normal-pointwise", rng=3)


def test_the_headline_quotes_the_whole_counts_allowed(outside):
    assert (
        "outside the 95 % prediction limits from the 4 historical control groups: it has 58 in "
        "“A”, where at most 56 would be expected; it has 42 in “B”, where at least 44 would be"
    ) in outside.html


def test_the_methods_paragraph_of_a_frequentist_method(outside):
    for part in (
        "Pointwise two-sided 95 % prediction limits for the counts of A, B in a control group of "
        "100 were calculated from 4 historical groups of 100",
        "the dispersion (2.25)",
        "with seed 3.",
        "95 % of control groups lie within any one category",
    ):
        assert part in outside.html


def test_the_methods_paragraph_of_a_bayesian_method():
    made = hcl.report(HISTORY, 80, level=0.9, alternative="upper", predictive_draws=30_000, rng=3)
    rhat = made.endpoints[0].posterior.diagnostics.to_frame()["rhat"].max()
    for part in (
        "A control group of 80 is consistent with the 4 historical control groups",
        "Simultaneous one-sided (upper) 90 %",
        f"(4 chains of 1,000 draws; largest R-hat {rhat:.3f})",
        "ranks of the 30,000 posterior predictive draws",
        "repeated under 6 other priors",
    ):
        assert part in made.html


def test_a_comparison_counts_those_that_disagree():
    # Bonferroni allows 40 + 2.24 * 8.216 = 58.4.
    methods = ["normal-pointwise", "normal-mvn", "normal-bonferroni"]
    found = hcl.compare(HISTORY, current=[58, 42], methods=methods)
    text = " ".join(str(found).split())
    assert "limits of 2 (normal-pointwise, normal-mvn) and within those of the other 1" in text
    assert (
        "normal-pointwise * ![23.90, 56.10] ![43.90, 76.10] outside whole counts 24 to 56" in text
    )
    assert "normal-bonferroni * [21.58, 58.42] [41.58, 78.42] within" in text


def test_a_fits_summary_is_of_its_draws(posterior):
    table = posterior.summary()
    for name, draws in (
        ("icc", posterior.icc),
        ("dispersion", 1 + 45 * posterior.icc),
        ("pi[Slight]", posterior.pi[..., 1]),
    ):
        wanted = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.05, 0.5, 0.95])]
        assert table.loc[name].tolist() == pytest.approx(wanted)
    mean = posterior.predict(80).mean().to_numpy()
    assert posterior.limits(80).expected.to_numpy() == pytest.approx(mean, abs=0.1)


def test_a_report_says_which_counts_were_judged_and_whose_method_it_is():
    made = hcl.report(HISTORY, current=[40, 60], judge="A", model="graded", rng=3)
    assert "each count judged (A) lies within" in made.html
    assert "by an extension of the method of Budig" in made.html
    assert "methods agree" not in made.html.split("Do other methods agree?")[0]


@pytest.mark.parametrize(
    ("outside", "sentence"),
    [
        # 1 - 0.95 ** 10, and that less 10 * 0.05 * 0.95 ** 9.
        (0, "0 of 10 endpoints are outside.*about 0.5 of 10.* 1 or more would do so in 40 %"),
        (1, "1 of 10 endpoints is outside.* 1 or more would do so in 40 %"),
        (2, "2 or more would do so in 8.6 %"),
        (5, "5 or more would do so in under 0.1 %"),
    ],
)
def test_how_many_endpoints_chance_puts_outside(outside, sentence):
    verdicts = [SimpleNamespace(within=place >= outside) for place in range(10)]
    results = [SimpleNamespace(verdict=verdict) for verdict in verdicts]
    parts = [SimpleNamespace(results=each, chance_outside=0.05) for each in results]
    assert re.search(sentence, by_chance(parts))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bayes-rank", "bootstrap-rank"])
def test_limits_that_no_group_can_pass_put_none_outside_by_chance(method):
    # Whatever one animal shows, it lies within the limits of so even a history.
    rows = [[sex, "old", n, 10 - n] for sex in "FM" for n in (4, 5, 6) * 2]
    rows += [[sex, "new", 1, 0] for sex in "FM"]
    frame = pd.DataFrame(rows, columns=["Sex", "Set", "None", "Mild"])
    endpoints = hcl.read_counts(frame, by="Sex", current_where="Set=new")
    made = hcl.report(endpoints, method=method, rng=1)
    assert made.endpoints[0].limits.upper.tolist() == [1, 1]
    assert "about 0 of 2 would fall outside" in " ".join(str(made).split())
