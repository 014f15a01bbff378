"""The Stan programs' densities and functions, against SciPy and high-precision arithmetic."""

import mpmath
import numpy as np
import pytest
import stanli
from scipy import stats
from scipy.special import expit
from support import ROOT, simulated

import hclimits as hcl
from hclimits.bayes.models.model import build_model

PRIORS = [hcl.HalfCauchy(3, [1, 2, 0.5]), hcl.BetaICC(0.5, 7, [1, 2, 0.5])]
TABLES = {
    "small": [[3, 0, 4], [1, 0, 9], [0, 0, 1], [6, 0, 2]],
    "usual": simulated(1, [0.1, 0.3, 0.6], 20, [50, 46, 60, 50, 52]),
    "huge": simulated(2, [0.01, 0.3, 0.69], 200, [20_000, 15_000, 400]),
}


@pytest.fixture
def evaluate(engine, request):
    """The log density, pi and logit(ICC) at raw points, from chains that cannot move."""

    def at(prior, counts, points):
        program = build_model(hcl.Counts(counts), prior).program()
        data = program.data
        still = {"chains": len(points), "step_size": 1e-200, "adapt_engaged": False}
        if engine == "stanli":
            model = stanli.Model(stan_code=program.text, data=data)
            fit = model.sample(inits=points, warmup=0, samples=1, max_depth=1, refresh=0, **still)
            return fit.sampler_stats[:, 0, 0], fit.draws("pi")[:, 0], fit.draws("logit_icc")[:, 0]
        from cmdstanpy import CmdStanModel

        model = CmdStanModel(exe_file=request.getfixturevalue("cmdstan")._compiled(program))
        inits = [{"pi_raw": point[:-1], "icc_raw": point[-1]} for point in points]
        settings = {"iter_warmup": 0, "iter_sampling": 1, "max_treedepth": 1, "sig_figs": 17}
        fit = model.sample(data, inits=inits, show_progress=False, **settings, **still)
        draws = fit.draws_pd()
        return draws["lp__"].to_numpy(), fit.stan_variable("pi"), draws["logit_icc"].to_numpy()

    return at


def with_jacobians(evaluate, prior, counts, points):
    """The log density of (pi[:-1], logit ICC), with the Jacobian taken by finite differences."""
    step = 1e-5
    offsets = np.vstack([np.zeros(3), step * np.eye(3), -step * np.eye(3)])
    density, pi, logit = evaluate(prior, counts, (points[:, None] + offsets).reshape(-1, 3))
    values = np.column_stack([pi[:, :2], logit]).reshape(len(points), 7, 3)
    jacobians = np.linalg.slogdet((values[:, 1:4] - values[:, 4:]) / (2 * step))[1]
    return density[::7] - jacobians, pi[::7], logit[::7]


def exact_likelihood(counts, pi, logit):
    """Without the multinomial coefficients."""
    with mpmath.workdps(150):
        shares = [mpmath.mpf(float(share)) for share in pi]
        shapes = [mpmath.exp(-float(logit)) * share / sum(shares) for share in shares]

        def rising(start, terms):
            return mpmath.loggamma(start + int(terms)) - mpmath.loggamma(start)

        return float(
            sum(sum(map(rising, shapes, row)) - rising(sum(shapes), sum(row)) for row in counts)
        )


def log_prior(prior, pi, logit):
    """As a density of (pi[:-1], logit ICC)."""
    if isinstance(prior, hcl.HalfCauchy):
        spread = stats.halfcauchy.logpdf(np.exp(-logit), scale=prior.scale) - logit
    else:
        spread = stats.beta.logpdf(expit(logit), prior.a, prior.b) + stats.logistic.logpdf(logit)
    return spread + stats.dirichlet.logpdf(pi, prior.dirichlet)


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
@pytest.mark.parametrize("table", TABLES)
def test_density_is_scipys_up_to_a_constant(evaluate, prior, table):
    counts = np.array(TABLES[table])
    points = np.random.default_rng(3).uniform(-2.5, 2.5, (5, 3))
    density, pis, logits = with_jacobians(evaluate, prior, counts, points)
    expected = [
        stats.dirichlet_multinomial.logpmf(counts, np.exp(-logit) * pi, counts.sum(axis=1)).sum()
        + log_prior(prior, pi, logit)
        for pi, logit in zip(pis, logits, strict=True)
    ]
    assert np.ptp(expected) > 0.5
    assert np.ptp(density - expected) < 1e-5


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_density_is_exact_at_extreme_concentrations(evaluate, prior):
    counts = TABLES["usual"]
    scanned = np.column_stack([np.full((40, 2), 0.3), np.sinh(np.linspace(-3, 5, 40))])
    logits = evaluate(prior, counts, scanned)[2]
    points = scanned[[np.abs(logits - wanted).argmin() for wanted in (-90, -30, -3, 14)]]
    density, pis, logits = with_jacobians(evaluate, prior, counts, points)
    assert np.exp(-logits).max() > 1e25
    assert np.exp(-logits).min() < 1e-5
    expected = [
        exact_likelihood(counts, pi, logit) + log_prior(prior, pi, logit)
        for pi, logit in zip(pis, logits, strict=True)
    ]
    assert np.ptp(density - expected) < 1e-5


@pytest.fixture(scope="module")
def function():
    translated = stanli.stan_to_mir(hcl.stan_program("beta_icc"))
    return lambda name, **values: stanli.Function(name, mir=translated)(**values)


@pytest.mark.parametrize("table", TABLES)
def test_likelihood_function_from_no_spread_to_total_spread(function, table):
    counts, pi = np.array(TABLES[table]), np.array([0.001, 0.299, 0.7])
    nodes = function("terms_needed", counts=counts)
    terms = function("likelihood_terms", counts=counts, N=nodes)
    for logit in (-200.0, -58.0, -20.0, -8.0, -2.0, 3.0, 40.0):
        found = function("log_likelihood", pi=pi, logit_icc=logit, terms=terms, N=nodes)
        assert found == pytest.approx(exact_likelihood(counts, pi, logit), abs=1e-6)


def test_counting_functions(function):
    assert function("exceedances", x=[0, 3, 1, 3]).tolist() == [3, 2, 2]
    assert function("group_sizes", counts=[[1, 2], [0, 5]]).tolist() == [3, 5]


def test_gauss_rule_is_exact_for_polynomials_in_log_j(function):
    weight = np.linspace(9, 1, 300)
    nodes, weights = function("gauss_rule", weight=weight, N=4)
    for power in range(8):
        exact = weight @ np.log(np.arange(1, 301)) ** power
        assert weights @ np.log(nodes) ** power == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "prior"), [("half_cauchy", {"scale": 5}), ("beta_icc", {"a": 1, "b": 10})]
)
def test_a_stan_user_can_run_each_program_on_a_count_matrix(name, prior):
    file = ROOT / "stan" / f"{name}.stan"
    data = {"K": 3, "C": 2, "counts": [[30, 70], [28, 72], [32, 68]], "dirichlet": [1, 1], **prior}
    fit = stanli.Model(stan_file=str(file), data=data).sample(refresh=0)
    assert fit.draws("pi")[..., 0].mean() == pytest.approx(0.3, abs=0.03)
    assert len(file.read_text().splitlines()) <= 45
