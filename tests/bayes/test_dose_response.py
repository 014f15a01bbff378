"""The model of effects against a simulation of the manual's description, and against Stan."""

import arviz as az
import numpy as np
import pytest
from scipy.special import expit, logsumexp

import hclimits as hcl
from hclimits.bayes.dose_response.priors import vague_background
from hclimits.bayes.dose_response.sampling import SAMPLING, build_program, sample_effect
from hclimits.core.dose_counts import DoseCounts

# None of these is the default, so each must reach the computation.
PRIOR = hcl.EffectPrior(
    incidence=(0.4, 1.5),
    grades=(1, 2),
    severity=(1.2, 1),
    falls=0.7,
    worsening=0.5,
    size_mean=-0.5,
    size_sd=1.5,
    drop_mean=1.5,
    drop_sd=1,
    threshold=0.2,
    plateau=0.3,
    plateau_sd=0.7,
    reversal=0.1,
    reversal_sd=3,
    least_risk=0.1,
)
GRADES = ["None", "Minimal", "Mild"]
SHIFTS = ["severity_shift_lower", "severity_shift", "severity_shift_upper"]
CASES = [
    [[10, 0, 0], [8, 2, 0], [4, 4, 2]],
    [[8, 2, 0], [9, 1, 0], [8, 1, 1]],
    [[3, 5, 2], [6, 4, 0], [10, 0, 0]],
    [[0, 9, 1], [0, 8, 2], [0, 4, 6]],
    [[5, 5, 0], [5, 4, 1], [5, 0, 5]],
]


def simulate(rng, count):
    """Return the shares without and with an effect, by draw, group and grade, and its sizes."""
    one, further = rng.beta(0.4, 1.5, (count, 1)), rng.beta(1, 2, (count, 1))
    top, kind = rng.normal(-0.5, 1.5, count), rng.choice(3, count, p=[0.6, 0.3, 0.1])
    low = top - rng.normal(np.array([1.5, 0, 0])[kind], np.array([1, 0.7, 3])[kind])
    risk = np.column_stack([0 * top, expit(low) * (rng.random(count) > 0.2), expit(top)])
    extra = rng.beta(1.2, 1, (count, 1)) * rng.beta(2, 1, (count, 1)) ** [2, 1, 0]
    is_fall = rng.random((count, 1)) < 0.7 * one
    only_worsens = ~is_fall & (rng.random((count, 1)) < 0.5 * one)
    risk = np.where(only_worsens, risk > 0, risk)
    # A responder's chance of at least each of the two grades.
    first = np.where(is_fall, one * further * (1 - extra), np.where(only_worsens, one, 1))
    second = np.where(is_fall, 0, first * (further + (1 - further) * extra))

    def shares(risk):
        a, b = (1 - risk) * one + risk * first, (1 - risk) * one * further + risk * second
        return np.stack([1 - a, a - b, b], axis=-1).clip(1e-300, 1)

    effect = shares(risk)
    shifts = (effect[..., 2] / effect[..., 1:].sum(axis=-1) - further) * (risk > 0)
    return shares(0 * risk), effect, np.where(is_fall, -risk, risk) * ~only_worsens, shifts, extra


def assert_quantiles(row, name, draws, weights):
    """Each end cuts off what it should. Many draws may be exactly 0, and lie on either side."""
    ends = row[[f"{name}_lower", name, f"{name}_upper"]].to_numpy(float)
    levels, errors = np.array([[0.025, 0.5, 0.975], [0.012, 0.04, 0.012]])
    assert (weights @ (draws[:, None] < ends - 1e-9) < levels + errors).all()
    assert (weights @ (draws[:, None] <= ends + 1e-9) > levels - errors).all()


def effect_of(counts, history=None, **options):
    groups = {f"G{n}": dict(zip(GRADES, row, strict=False)) for n, row in enumerate(counts)}
    history = history and hcl.Counts(history, GRADES[: len(history[0])])
    return hcl.dose_effect(history, groups, **{"rng": 1} | options)


@pytest.fixture(scope="module")
def simulated():
    return simulate(np.random.default_rng(1), 1_000_000)


@pytest.mark.parametrize("counts", CASES)
def test_the_bayes_factor_and_the_risks_equal_a_plain_monte_carlo_integral(counts, simulated):
    null, effect = ((np.log(each) * counts).sum(axis=(1, 2)) for each in simulated[:2])
    found = effect_of(counts, prior=PRIOR, prior_probability=0.3)
    assert np.log(found.bayes_factor) == pytest.approx(
        logsumexp(effect) - logsumexp(null), abs=0.15
    )
    weights, (risks, shifts) = np.exp(effect - logsumexp(effect)), simulated[2:4]
    assert found.doses["probability_affected"].tolist() == pytest.approx(
        weights @ ((abs(risks) > 0.1) | (risks == 0) & (shifts > 0.1)), abs=0.03
    )
    assert_quantiles(found.doses.iloc[-1], "extra_risk", risks[:, -1], weights)
    order = shifts[:, -1].argsort()
    ends = shifts[order[weights[order].cumsum().searchsorted([0.025, 0.5, 0.975])], -1]
    assert found.doses[SHIFTS].iloc[-1].tolist() == pytest.approx(ends, abs=0.05)


def test_the_probabilities_come_true_as_often_as_they_say(simulated):
    rng, truths = np.random.default_rng(1), np.arange(450) % 3 == 0
    shares = np.where(truths[:, None, None], simulated[1][:450], simulated[0][:450])
    tables = rng.multinomial(10, shares / shares.sum(-1, keepdims=True)).tolist()
    found = [effect_of(each, prior=PRIOR, prior_probability=1 / 3).probability for each in tables]
    found = np.array(found)
    bins = np.digitize(found, [0.05, 0.2, 0.5, 0.8])
    assert set(bins) == set(range(5))
    for own, true in ((found[bins == n], truths[bins == n]) for n in range(5)):
        assert abs((true - own).sum()) < 4 * np.sqrt((own * (1 - own)).sum())


@pytest.mark.parametrize(
    ("counts", "history"),
    [
        ([[10, 0], [10, 0], [9, 1], [7, 3]], [[10, 0]] * 8 + [[9, 1]] * 2),
        ([[40, 10], [40, 10], [40, 10], [5, 45]], None),
        ([[0, 10], [2, 8], [6, 4], [10, 0]], [[2, 8], [1, 9], [3, 7], [1, 9], [0, 10]]),
        (CASES[0], [[10, 0, 0]] * 8 + [[9, 1, 0]] * 2),
        (CASES[3], [[0, 9, 1]] * 6),
        ([[25, 24, 1], [25, 15, 10], [25, 2, 23]], None),
    ],
)
def test_stan_s_draws_give_the_quick_computation_s_risks(counts, history, engine):
    found = effect_of(counts, history, engine=engine)
    data = found.to_arviz()
    assert found.diagnostics.rhat < 1.01
    assert found.diagnostics.divergences == int(data.sample_stats["diverging"].sum()) == 0
    assert float(az.rhat(data)["extra_risk"].max()) < 1.01
    risks, doses = data.posterior["extra_risk"], found.doses[1:].set_index("group")
    assert risks["dose"].values.tolist() == doses.index.tolist()
    ends = risks.quantile([0.025, 0.5, 0.975], ["chain", "draw"]).values.T
    quick = doses[["extra_risk_lower", "extra_risk", "extra_risk_upper"]].to_numpy()
    assert quick == pytest.approx(ends, abs=0.05)
    shifts = data.posterior.get("severity_shift", 0)
    if len(counts[0]) > 2:
        ends = shifts.quantile([0.025, 0.5, 0.975], ["chain", "draw"]).values.T
        assert doses[SHIFTS].to_numpy() == pytest.approx(ends, abs=0.05)
    beyond = ((abs(risks) > 0.05) | (risks == 0) & (shifts > 0.05)).mean(["chain", "draw"]).values
    assert doses["probability_affected"].to_numpy() == pytest.approx(beyond, abs=0.04)


@pytest.mark.parametrize("counts", CASES)
def test_stan_gives_the_same_bayes_factor(counts, engine):
    factor = effect_of(counts, prior=PRIOR).bayes_factor
    # With the Bayes factor for the odds against it, an effect is as probable as none.
    control, *doses = map(tuple, counts)
    plain = hcl.EffectPrior(**vars(PRIOR) | {"common_lesions": 0})
    sources = [(1, vague_background(plain, 3))]
    program = build_program(DoseCounts(control, (tuple(doses),)), sources, plain, factor)
    draws = sample_effect(program, engine, SAMPLING, 1).run.chains.draws
    assert draws["effect_probability"].mean() == pytest.approx(0.5, abs=0.04)


def test_a_sampler_s_problems_are_reported():
    with pytest.warns(hcl.HclimitsWarning, match="Do not rely on these draws.*effective sample"):
        effect_of(CASES[0], chains=2, draws=20, warmup=10).to_arviz()
