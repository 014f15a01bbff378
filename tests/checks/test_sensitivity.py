import numpy as np
import pytest
from scipy import stats
from support import simulated

import hclimits as hcl

PI = [0.5, 0.3, 0.2]


@pytest.fixture(scope="module")
def scarce():
    history = [[5, 3, 2], [6, 3, 1], [4, 3, 3]]
    return hcl.prior_sensitivity(history, current=[8, 7, 35], model="dirichlet-multinomial", rng=1)


def test_the_prior_matters_with_three_small_groups(scarce):
    assert scarce.prior_matters
    assert scarce.verdict_changes
    assert scarce.conclusion.startswith("The verdict depends on the prior")
    assert " ".join(str(scarce).split()).endswith(scarce.conclusion)
    assert scarce.power_scaling.loc["icc", "prior"] > 0.05


def test_it_does_not_with_a_hundred():
    history = simulated(1, PI, 15, [50] * 100)
    found = hcl.prior_sensitivity(
        history, current=[25, 15, 10], model="dirichlet-multinomial", rng=1
    )
    assert not found.prior_matters
    assert "does not depend on the prior" in found.conclusion
    assert found.other_model_agrees
    assert found.conclusion.endswith("gives the same verdict.")
    assert found.to_frame()["move"].abs().max() <= 1


def test_the_usual_priors_and_their_quantiles(scarce):
    labels = [prior.label for prior in scarce.priors]
    assert {"half-cauchy", "beta-icc", "diffuse-icc"} < set(labels)
    assert len(labels) == 7
    table, levels = scarce.parameters(), np.array([0.05, 0.5, 0.95])
    icc = 1 / (1 + stats.halfcauchy.isf(levels, scale=5))
    assert table.loc["half-cauchy", "icc", "prior"].to_numpy() == pytest.approx(icc, rel=1e-3)
    dispersion = 1 + 9 * stats.beta.ppf(levels, 1, 10)
    assert table.loc["beta-icc", "dispersion", "prior"].to_numpy() == pytest.approx(
        dispersion, rel=1e-3
    )


def test_monte_carlo_noise_is_not_taken_for_movement():
    twins = [hcl.HalfCauchy(5 + 0.01 * step) for step in range(5)]
    found = hcl.prior_sensitivity(
        simulated(1, PI, 15, [500] * 8), priors=twins, builder="mean", rng=1
    )
    moves = found.to_frame()
    assert moves["move"].abs().max() > 0
    assert moves["real"].mean() < 0.15
    assert not found.prior_matters


def test_one_prior_is_refused(history):
    with pytest.raises(hcl.InputError, match="at least two"):
        hcl.prior_sensitivity(history, priors=["half-cauchy", hcl.HalfCauchy(5)])


def test_movements_are_from_the_reference_and_the_largest_is_quoted():
    priors = ["half-cauchy", "beta-icc:b=200"]
    found = hcl.prior_sensitivity(simulated(1, PI, 8, [50] * 5), priors=priors, rng=1)
    first, second = (np.concatenate([each.lower, each.upper]) for each in found.limits)
    assert (found.other_model, found.other_model_agrees) == ((), None)
    moves = found.to_frame()
    assert moves["value"].tolist() == [*first, *second]
    assert moves["move"].tolist() == [0] * 6 + list(second - first)
    assert f"largest real movement is {np.abs(second - first).max():.0f} counts" in found.conclusion
    after = found.parameters().loc[priors[1], "dispersion", "posterior"]
    assert after.tolist() == pytest.approx(
        1 + 49 * np.quantile(found.posteriors[1].icc, [0.05, 0.5, 0.95])
    )
    # Medians before: 1 / (1 + 5) under the half-Cauchy, and 1 + 49 / 6.
    row = next(line for line in str(found).splitlines() if "0.17 (" in line)
    assert row.startswith("half-cauchy")
    assert "9.2 (" in row


RARE = [[47, 3, 0, 0, 0]] * 9 + [[48, 2, 0, 0, 0]]


@pytest.mark.slow
def test_the_conclusion_and_the_report_say_when_the_other_model_gives_the_other_verdict():
    report = hcl.report(RARE, current=[44, 4, 0, 0, 2], model="graded", rng=1)
    found = report.endpoints[0].sensitivity
    assert "The verdict depends on the model" in report.html.partition("Data used")[0]
    own, other = found.limits[0].check().within, found.other_model[0].check().within
    assert [each.prior for each in found.other_model] == ["half-cauchy", "beta-icc"]
    assert own != other
    assert found.other_model_agrees is False
    assert found.verdict_changes
    assert found.conclusion.startswith("The verdict depends on the model")
    assert "dirichlet-multinomial" in found.conclusion
    assert "does not depend" not in found.conclusion


def test_the_papers_model_is_crossed_with_the_graded_one(scarce):
    (graded,) = scarce.other_model
    alone = hcl.control_limits(graded.history, model="graded", rng=1)
    assert graded.to_frame().equals(alone.to_frame())
    assert "graded model" in scarce.conclusion
