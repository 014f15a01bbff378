"""Generators, scoring and `coverage`, against theory and enumeration."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hclimits as hcl
from hclimits.reporting.study_summary import by_method
from hclimits.simulation.generators import GENERATORS
from hclimits.simulation.scenario import draw_groups
from hclimits.simulation.scoring import Score, score, summarise_scores
from hclimits.simulation.study_plan import runs_needed


@pytest.mark.parametrize("generator", GENERATORS)
@pytest.mark.parametrize(
    ("pi", "dispersion", "size"),
    [([0.5, 0.3, 0.15, 0.05], 5, 50), ([0.1, 0.9], 8, 10), ([0.2] * 5, 1, 30)],
)
def test_generators_have_the_mean_and_dispersion_asked_for(generator, pi, dispersion, size):
    scenario = hcl.Scenario(pi, dispersion, 5, size, generator=generator)
    counts = draw_groups(scenario, np.random.default_rng(1), np.full(200_000, size))
    expected = size * np.array(pi)
    assert (np.abs(counts.mean(axis=0) - expected) < 4 * stats.sem(counts)).all()
    pearson = ((counts - expected) ** 2 / expected).sum(axis=1) / (len(pi) - 1)
    assert pearson.mean() == pytest.approx(dispersion, abs=4 * stats.sem(pearson))


def test_a_latent_shift_moves_neighbouring_grades_together():
    shares = GENERATORS["latent-shift"](np.random.default_rng(1), (0.2,) * 5, 0.05, 5000)
    assert np.corrcoef(shares.T)[3, 4] > 0


def test_scoring_matches_exact_enumeration():
    pi, size, eta = np.array([0.5, 0.3, 0.2]), 3, 3.0
    outcomes = np.array([x for x in itertools.product(range(4), repeat=3) if sum(x) == size])
    chance = stats.dirichlet_multinomial.pmf(outcomes, eta * pi, size)
    shifted = stats.dirichlet_multinomial.pmf(outcomes, eta * np.array([0.25, 0.15, 0.6]), size)
    exact = np.zeros(9)
    for picks in map(list, itertools.product(range(len(outcomes)), repeat=3)):
        lower, upper = outcomes[picks].min(axis=0), outcomes[picks].max(axis=0)
        below, above = outcomes < lower, outcomes > upper
        outside = (below | above).any(axis=1)
        scores = [
            1 - chance @ outside,
            shifted @ outside,
            (upper - lower).mean(),
            *chance @ below,
            *chance @ above,
        ]
        exact += chance[picks].prod() * np.array(scores)
    design = {"probabilities": pi, "dispersion": 1 + 2 / (1 + eta), "groups": 3, "group_size": size}
    found = hcl.coverage(
        **design, methods="historical-range", shift={"3": 0.4}, runs=1500, rng=1, workers=1
    )
    row = found.to_frame().iloc[0]
    assert row["coverage"] == pytest.approx(exact[0], abs=4 * row["standard_error"])
    assert row["power"] == pytest.approx(exact[1], abs=4 * row["power_standard_error"])
    assert row["mean_width"] == pytest.approx(exact[2], abs=0.05)
    assert row["lower_tail_error"] + row["upper_tail_error"] == pytest.approx(exact[3:], abs=0.02)


def test_large_counts_give_the_coverage_of_normal_theory():
    design = {"probabilities": [1 / 3] * 3, "dispersion": 1, "groups": 1000, "group_size": 100_000}
    found = hcl.coverage(**design, methods=["normal-bonferroni"], runs=100, rng=1, workers=1)
    bonferroni, _, two_sd = (row for _, row in found.to_frame().iterrows())
    # Three deviations that add up to zero: a regular hexagon around a plane standard normal.
    angles = np.linspace(0, np.pi / 6, 2001)
    for row, quantile in ((bonferroni, stats.norm.isf(0.05 / 6)), (two_sd, 2)):
        theory = 1 - np.exp(-((quantile / np.cos(angles)) ** 2) / 2).mean()
        assert row["coverage"] == pytest.approx(theory, abs=4 * row["standard_error"])
        assert row["standard_error"] < 0.002


def test_a_failed_fit_is_counted_and_does_not_cover():
    done = Score(0.9, np.zeros(2), np.zeros(2), 3, 3)
    summary = summarise_scores([done, None, done])
    assert (summary["runs"], summary["failed"], summary["coverage"]) == (3, 1, pytest.approx(0.6))


def test_the_pilot_plans_at_least_variance_over_error_squared():
    pilot = np.random.default_rng(1).normal(0.9, 0.1, 30)
    assert 1 <= runs_needed(list(pilot), 0.007) / (pilot.var(ddof=1) / 0.007**2) < 2


def test_own_design_is_the_historys_and_workers_change_nothing():
    history = hcl.Counts(
        [[30, 8, 2], [20, 25, 5], [41, 10, 9], [22, 20, 3], [35, 5, 5]], ["a", "b", "c"]
    )
    alone = hcl.coverage(history, 48, runs=6, rng=1, workers=1)
    assert alone.scenario.group_size == (40, 50, 60, 45, 45)
    assert alone.scenario.probabilities == pytest.approx(np.array([148, 68, 24]) / 240)
    assert len(alone.to_frame()) == 16
    assert alone.tail_errors().shape == (16 * 3, 2)
    assert "mean-2sd" in str(alone)
    with ThreadPoolExecutor(2) as threads:
        shared = hcl.coverage(history, 48, runs=6, rng=1, executor=threads)
    pd.testing.assert_frame_equal(alone.to_frame(), shared.to_frame())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"groups": None}, "lacks --groups"),
        ({"probabilities": [0.2, 0.2]}, "add up to 0.4"),
        ({"dispersion": 20}, "below the group size"),
        ({"shift": {"1": -0.5}}, "below 0"),
        ({"generator": "normal"}, "Unknown generator"),
    ],
)
def test_bad_designs(changes, message):
    design = {"probabilities": [0.2, 0.8], "dispersion": 2, "groups": 5, "group_size": 20}
    with pytest.raises(hcl.InputError, match=message):
        hcl.coverage(**design | changes)


def test_the_draws_follow_the_level():
    """So much history gives the true limits, but 5,000 draws could hold only 1 - 6 / 5,000."""
    design = {"probabilities": [1 / 3] * 3, "dispersion": 3, "groups": 500, "group_size": 1000}
    asked = {"methods": "bayes-marginal", "priors": "half-cauchy", "level": 0.9994, "workers": 1}
    found = hcl.coverage(**design, **asked, runs=40, rng=1)
    row = found.to_frame().set_index("method").loc["bayes-marginal"]
    assert row["coverage"] == pytest.approx(0.9994, abs=3 * row["standard_error"])
    assert not found.warnings


@pytest.mark.parametrize("method", ["bayes-rank", "bootstrap-rank"])
def test_a_level_beyond_the_draws_is_warned_of(method, folder):
    design = {"probabilities": [0.2, 0.3, 0.5], "dispersion": 2, "groups": 5, "group_size": 20}
    asked = {"methods": method, "level": 0.9999, "runs": 2, "workers": 1}
    # Ten draws beyond each of six limits.
    with pytest.warns(hcl.HclimitsWarning, match="draws .* too few .* at least 600,000"):
        hcl.coverage(**design, **asked)
    with pytest.warns(hcl.HclimitsWarning, match="draws .* too few"):
        hcl.run_study(folder / "study", [hcl.Scenario(**design)], **asked)


def test_scores_and_their_summary_by_hand():
    futures = np.array([[0, 2, 3, 9], [9, 7, 6, 0], [1, 1, 1, 1]])
    limits = np.array([0.5, 0, 0]), np.array([8.5, 6, 10])
    one = score(limits, np.array([True, True, False]), futures)
    assert (one.coverage, one.width, one.count_width) == (0.25, 7, 6.5)
    assert (one.below.tolist(), one.above.tolist()) == ([0.25, 0, 0], [0.25, 0.5, 0])
    summary = summarise_scores(
        [one._replace(power=0.5), one._replace(coverage=0.75, width=9, power=0.7)]
    )
    wanted = {"coverage": 0.5, "standard_error": 0.25, "mean_width": 8, "mean_count_width": 6.5}
    wanted |= {"power": 0.6, "power_standard_error": 0.1, "runs": 2, "failed": 0}
    assert {name: summary[name] for name in wanted} == pytest.approx(wanted)


def test_a_studys_summary_by_hand():
    rows = {"coverage": [0.96, 0.93, 0.90], "standard_error": [0.001, 0.006, 0.01], "failed": 1}
    found = by_method(pd.DataFrame(rows | {"label": "m", "level": 0.95})).loc["m"]
    assert found.tolist() == pytest.approx([0.93, 0.90, 0.08 / 3, 1 / 3, 0.01, 3])


def test_the_printed_table_is_the_frame():
    design = {"probabilities": [0.2, 0.8], "dispersion": 2, "groups": 5, "group_size": 20}
    found = hcl.coverage(**design, future_size=30, shift={"1": 0.3}, methods="mean-2sd", runs=7)
    row, text = found.to_frame().iloc[0], " ".join(str(found).split())
    below, above = 100 * row["lower_tail_error"][0], 100 * row["upper_tail_error"][0]
    for part in (
        "group of 30, over 7 simulated histories, each with 5 historical groups of 20",
        "dispersion 2 and proportions 1 0.2, 2 0.8",
        "if they become 1 0.5, 2 0.5",
        "mean-2sd {coverage:.3f} {standard_error:.4f} {mean_width:.1f} {power:.3f} "
        "{power_standard_error:.4f} 0".format(**row),
        f"mean-2sd {below:.2f} / {above:.2f}",
    ):
        assert part in text
