"""The graded model's Stan program and NumPy densities, against SciPy and by calibration."""

import numpy as np
import pytest
import stanli
from scipy import integrate, stats
from scipy.special import expit, logit

import hclimits as hcl
from hclimits.bayes.fitted import fit_model
from hclimits.bayes.models.model import build_model
from hclimits.core.mcmc import Sampling
from hclimits.stats import grades

PRIOR = hcl.Graded(shift=0.7, noise=0.3, stick=0.6, shift_shape=0.4, noise_shape=0.8)
# Each table, with the categories that each break parts, written out by hand.
TABLES = {
    "two": ([[9, 1], [7, 5]], [([0], [1])]),
    "never seen": ([[8, 2, 0], [10, 0, 0], [30, 1, 0]], [([0], [1, 2]), ([1], [2])]),
    "reversed": ([[0, 2, 8], [1, 0, 9]], [([2], [0, 1]), ([1], [0])]),
    "large": ([[2500, 400, 90], [2300, 450, 60]], [([0], [1, 2]), ([1], [2])]),
    "middle": (
        [[1, 3, 9, 2], [0, 5, 20, 7]],
        [([2], [0, 1, 3]), ([0, 1], [3]), ([1], [0])],
    ),
}


def shifted(pi, shift):
    return np.diff(expit(logit(np.cumsum(pi)[:-1]) + shift), prepend=0, append=1)


def values_at(engine, request, program, points):
    """The log density and the parameters at raw points, from chains that cannot move."""
    still = {"chains": len(points), "step_size": 1e-200, "adapt_engaged": False}
    names = ("pi", "shift_sd", "noise_level", "z")
    # The shifts live in the model block, from which no engine reports them.
    lines = program.text.split("model {\n")[-1].split("  vector[N] shape")[0]
    text = f"{program.text}generated quantities {{\n{lines}}}\n"
    if engine == "stanli":
        model = stanli.Model(stan_code=text, data=program.data)
        fit = model.sample(inits=points, warmup=0, samples=1, max_depth=1, refresh=0, **still)
        return fit.sampler_stats[:, 0, 0], *(fit.draws(name)[:, 0] for name in names)
    from cmdstanpy import CmdStanModel

    file = request.getfixturevalue("cmdstan")._compiled(program._replace(text=text))
    cuts = program.data["C"] - 1
    inits = [
        {
            "stick_raw": p[:cuts],
            "shift_raw": p[cuts],
            "noise_raw": p[cuts + 1],
            "z_raw": p[cuts + 2 :],
        }
        for p in points
    ]
    settings = {"iter_warmup": 0, "iter_sampling": 1, "max_treedepth": 1, "sig_figs": 17}
    fit = CmdStanModel(exe_file=file).sample(
        program.data, inits=inits, show_progress=False, **settings, **still
    )
    return fit.draws_pd()["lp__"].to_numpy(), *map(fit.stan_variable, names)


@pytest.mark.parametrize("table", TABLES)
def test_stans_density_is_scipys_up_to_a_constant(engine, request, table):
    counts, breaks = np.array(TABLES[table][0]), TABLES[table][1]
    program = build_model(hcl.Counts(counts), PRIOR).program()
    width, step = sum(counts.shape) + 1, 1e-5
    offsets = np.vstack([np.zeros(width), step * np.eye(width), -step * np.eye(width)])
    gaps, expected = [], []
    for point in np.random.default_rng(1).uniform(0.4, 2, (4, width)) * (-1) ** np.arange(width):
        density, pi, sd, noise, z = values_at(engine, request, program, point + offsets)
        sticks = [pi[:, a].sum(axis=1) / pi[:, a + b].sum(axis=1) for a, b in breaks]
        natural = np.column_stack([*sticks, np.ravel(sd) ** 2 / 2, noise, z])
        slopes = (natural[1 : width + 1] - natural[width + 1 :]) / (2 * step)
        pi, sd, noise, z = pi[0], np.ravel(sd)[0], np.ravel(noise)[0], z[0]
        theta = program.data["least_theta"] + noise * (1 - pi @ pi)
        expected.append(
            stats.beta.logpdf([each[0] for each in sticks], PRIOR.stick, PRIOR.stick).sum()
            + stats.betaprime.logpdf(sd**2 / 2, PRIOR.shift_shape, 2, scale=PRIOR.shift)
            + stats.betaprime.logpdf(noise, PRIOR.noise_shape, 2, scale=PRIOR.noise)
            + stats.norm.logpdf(z).sum()
            + sum(
                stats.dirichlet_multinomial.logpmf(row, shifted(pi, sd * own) / theta, row.sum())
                for row, own in zip(counts, z, strict=True)
            )
        )
        gaps.append(density[0] - np.linalg.slogdet(slopes)[1] - expected[-1])
    assert np.ptp(expected) > 0.5
    assert np.ptp(gaps) < 1e-4


@pytest.fixture(scope="module")
def function():
    translated = stanli.stan_to_mir(hcl.stan_program("graded"))
    return lambda name, **values: stanli.Function(name, mir=translated)(**values)


@pytest.mark.parametrize("table", TABLES)
def test_the_stick_breaks_outwards_from_the_commonest_category(function, table):
    totals, breaks = np.sum(TABLES[table][0], axis=0), TABLES[table][1]
    commonest = function("commonest_category", totals=totals.astype(float))
    in_stan = np.asarray(function("stick_pieces", C=len(totals), commonest=commonest))
    for pieces in (in_stan.transpose(0, 2, 1), grades.stick_pieces(len(totals), commonest - 1)):
        found = [
            tuple(np.flatnonzero(p).tolist() for p in pair) for pair in zip(*pieces, strict=True)
        ]
        assert found == breaks


def test_the_functions_on_grades(function):
    counts, pi = [[2, 0, 2], [0, 3, 0]], np.array([0.5, 0.3, 0.2])
    assert function("filled_cells", counts=counts) == 3
    assert function("cell_list", counts=counts, N=3).tolist() == [[1, 1, 2], [1, 3, 2], [2, 2, 3]]
    assert function("cumulator", C=3).tolist() == [[1, 0, 0], [1, 1, 0]]
    ends = {"below": np.array([0, 0.5, 0.8]), "above": np.array([0.5, 0.2, 0])}
    moved = function("shifted_shares", share=pi, odds=np.full(3, 3.0), **ends)
    assert moved == pytest.approx([3 / 4, 12 / 13 - 3 / 4, 1 / 13])
    binary = np.array([[3.0, 9.0]])
    assert function("shift_information", x=binary).item() == pytest.approx(12 * 0.25 * 0.75)
    assert function("rough_cuts", x=binary).item() == pytest.approx(np.log(3.25 / 9.25))
    assert function("beta_prime_at", u=-3.0, shape=0.5) == pytest.approx(9)
    assert function("beta_prime_log_density", x=1.0, shape=0.5) == pytest.approx(-2.5 * np.log(2))


@pytest.mark.parametrize("counts", [[40, 8, 2], [50, 0, 0], [0, 1, 9], [300, 500, 200]])
@pytest.mark.parametrize(("sd", "theta"), [(0.01, 0.001), (0.6, 0.02), (2.0, 0.001)])
def test_a_groups_likelihood_integrates_its_shift_out(counts, sd, theta):
    pi, z = np.array([0.7, 0.2, 0.1]), np.linspace(-9, 9, 6001)
    shapes = np.array([shifted(pi, sd * each) for each in z]) / theta
    density = stats.dirichlet_multinomial.pmf(counts, shapes, sum(counts)) * stats.norm.pdf(z)
    found = grades.log_probability(np.array(counts), pi[:, None], np.array([sd]), np.array([theta]))
    assert found.item() == pytest.approx(np.log(integrate.trapezoid(density, z)), abs=0.02)


def test_the_icc_is_the_dirichlets_without_a_shift_and_the_simulated_one_with_it():
    pi, rng = np.array([0.6, 0.3, 0.1]), np.random.default_rng(1)
    means, iccs = grades.moments(np.column_stack([pi, pi]), np.array([0, 1.0]), np.full(2, 0.1))
    assert (*means[:, 0], iccs[0]) == pytest.approx((*pi, 1 / 11))
    gammas = rng.gamma([10 * shifted(pi, z) for z in rng.standard_normal(50_000)])
    shares = gammas / gammas.sum(axis=1, keepdims=True)
    mean = shares.mean(axis=0)
    assert means[:, 1] == pytest.approx(mean, abs=0.005)
    assert iccs[1] == pytest.approx(shares.var(axis=0).sum() / (1 - mean @ mean), abs=0.005)


def test_the_log_prior_is_scipys():
    model = build_model(hcl.Counts(TABLES["never seen"][0]), PRIOR)
    draws = {"pi": np.array([[0.5, 0.4, 0.1]]), "shift_sd": np.ones(1), "noise_level": np.ones(1)}
    assert {name: value.item() for name, value in model.log_prior(draws).items()} == pytest.approx(
        {
            "pi": stats.beta.logpdf([0.5, 0.8], 0.6, 0.6).sum(),
            "shift_sd": stats.betaprime.logpdf(0.5, 0.4, 2, scale=0.7),
            "noise_level": stats.betaprime.logpdf(1, 0.8, 2, scale=0.3),
        }
    )


@pytest.mark.slow
def test_simulation_based_calibration():
    """Talts and others (2018): the truth's rank among the draws is uniform.

    The stick starts at the commonest category, so only histories led by the first are kept.
    A choice made on the data alone leaves the ranks uniform.
    """
    rng, prior, ranks = np.random.default_rng(1), hcl.Graded(), []
    sizes = [10, 10, 20, 20, 50, 50]
    while len(ranks) < 300:
        first, second = rng.beta(prior.stick, prior.stick, 2).clip(1e-7, 1 - 1e-7)
        pi = np.array([first, (1 - first) * second, (1 - first) * (1 - second)])
        half = stats.betaprime.rvs(prior.shift_shape, 2, scale=prior.shift, random_state=rng)
        noise = stats.betaprime.rvs(prior.noise_shape, 2, scale=prior.noise, random_state=rng)
        sd, theta = np.sqrt(2 * half), 0.001 / 50 + noise * (1 - pi @ pi)
        shares = [shifted(pi, sd * z).clip(1e-30) for z in rng.standard_normal(len(sizes))]
        counts = rng.multinomial(sizes, [rng.dirichlet(each / theta) for each in shares])
        if counts.sum(axis=0).argmax() == 0:
            settings = Sampling(chains=1, draws=1980, warmup=200, brief=True)
            model = build_model(hcl.Counts(counts), prior)
            draws = fit_model(model, "stanli", settings, len(ranks)).draws
            columns = np.column_stack([draws[name] for name in ("pi", "shift_sd", "noise_level")])
            ranks.append((columns[:: len(columns) // 99][:99] < [*pi, sd, noise]).sum(axis=0))
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue > 0.01 / 5
