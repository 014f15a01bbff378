"""The multilevel model's Stan program, against SciPy and by calibration."""

import re

import numpy as np
import pandas as pd
import pytest
import stanli
from scipy import stats
from scipy.special import expit, logit

import hclimits as hcl
from hclimits.bayes.engines.choice import start_sampling
from hclimits.bayes.models.model import build_model
from hclimits.core.mcmc import Sampling

PRIOR = hcl.Multilevel(0.7, 0.3, 0.6, 0.4, 0.8, effect=1.5, litter=0.2)
GRADES = ["None", "Minimal", "Mild"]
# Two litters in each of three studies. The stick breaks into None, and then Minimal.
LITTERS = np.array([[8, 2, 0], [5, 3, 2], [9, 0, 1], [7, 1, 0], [3, 4, 2], [6, 5, 0]])


def read(counts, labs, years, per_study):
    table = pd.DataFrame(counts, columns=GRADES)
    study = np.arange(len(table)) // per_study
    table = table.assign(Study=study, Lab=np.array(labs)[study], Year=np.array(years)[study])
    more = {"litter": "Litter"} if per_study > 1 else {}
    table = table.assign(Litter=range(len(table))) if more else table
    return hcl.read_counts(table, categories=GRADES, laboratory="Lab", covariates="Year", **more)


def shifted(pi, shift):
    return np.diff(expit(logit(np.cumsum(pi)[:-1]) + shift), prepend=0, append=1)


def break_moments(shares, theta):
    """The mean and deviation of the two breaks' logits, as the manual defines them."""
    first, second = np.array([shares[:2], [shares[1:].sum(), shares[2]]])
    variances = np.log1p(theta / first), np.log1p(theta / second)
    return np.log(first / second) - (variances[0] - variances[1]) / 2, np.sqrt(sum(variances))


def unbroken(logits):
    one, two = expit(logits)
    return np.array([one, (1 - one) * two, (1 - one) * (1 - two)])


def values_at(program, points):
    """The log density and the parameters at raw points, from chains that cannot move."""
    block = program.text.split("model {\n")[-1].split("    target += sum(log(width))")[0]
    lines = re.sub(r".*(target \+=|if \(has_litters\)).*\n", "", block)
    if program.data["L"]:
        lines += "matrix[K, C - 1] logits = normal[1] + normal[2] .* scatter;"
    else:
        lines = lines.split("    matrix[K, C] shares")[0] + "real logits = 0;"
    # No engine reports arrays of matrices, so that one stays local.
    lines = re.sub(r"array\[2\] matrix\[K, C - 1\] normal = (.*);", "", lines)
    lines = re.sub(r"normal\[(\d)\]", r"scatter_moments(shares, theta, pieces)[\1]", lines)
    model = stanli.Model(
        stan_code=f"{program.text}generated quantities {{{lines}}}", data=program.data
    )
    still = {"chains": len(points), "step_size": 1e-200, "adapt_engaged": False}
    fit = model.sample(inits=points, warmup=0, samples=1, max_depth=1, refresh=0, **still)
    names = "pi shift_sd noise_level term_sd litter_theta coefficients z logits"
    values = (fit.draws(name)[:, 0].reshape(len(points), -1) for name in names.split())
    return fit.sampler_stats[:, 0, 0], *values


@pytest.mark.parametrize(
    ("per_study", "times"), [(2, 1), (1, 1), (1, 300)], ids=["litters", "groups", "large"]
)
def test_stans_density_is_scipys_up_to_a_constant(per_study, times):
    counts, years = times * LITTERS[: 3 * per_study], np.array([2001, 2002, 2006])
    program = build_model(read(counts, [*"ABA"], years, per_study), PRIOR).program()
    # One contrast for two laboratories, and the year in standard deviations.
    design = np.array([np.array([1, -1, 1]) / np.sqrt(2), stats.zscore(years)])
    width, step, gaps = 18 if per_study > 1 else 11, 1e-5, []
    offsets = np.vstack([np.zeros(width), step * np.eye(width), -step * np.eye(width)])
    for point in np.random.default_rng(1).uniform(0.4, 2, (4, width)) * (-1) ** np.arange(width):
        density, pi, sd, noise, term_sd, litter, beta, z, logits = values_at(
            program, point + offsets
        )
        sticks = np.column_stack([pi[:, 0], pi[:, 1] / (1 - pi[:, 0])])
        natural = [sticks, sd**2 / 2, noise, term_sd**2 / 2, beta, z]
        natural = np.hstack(natural + ([litter, logits] if per_study > 1 else []))
        slopes = (natural[1 : width + 1] - natural[width + 1 :]) / (2 * step)
        theta = program.data["least_theta"] + noise[0, 0] * (1 - pi[0] @ pi[0])
        expected = (
            stats.beta.logpdf(sticks[0], PRIOR.stick, PRIOR.stick).sum()
            + stats.betaprime.logpdf(sd[0, 0] ** 2 / 2, PRIOR.shift_shape, 2, scale=PRIOR.shift)
            + stats.betaprime.logpdf(noise[0, 0], PRIOR.noise_shape, 2, scale=PRIOR.noise)
            + stats.betaprime.logpdf(
                term_sd[0] ** 2 / 2, PRIOR.shift_shape, 2, scale=PRIOR.effect
            ).sum()
            + stats.norm.logpdf(beta[0], 0, term_sd[0]).sum()
            + stats.norm.logpdf(z[0]).sum()
        )
        shares = [shifted(pi[0], shift) for shift in beta[0] @ design + sd[0] * z[0]]
        if per_study > 1:
            own = logits[0].reshape(3, 2)
            moments = np.array([break_moments(each, theta) for each in shares])
            expected += stats.norm.logpdf(own, moments[:, 0], moments[:, 1]).sum()
            theta, shares = litter[0, 0], [unbroken(each) for each in own.repeat(2, axis=0)]
            expected += stats.betaprime.logpdf(theta, PRIOR.noise_shape, 2, scale=PRIOR.litter)
        likelihood = stats.dirichlet_multinomial.logpmf(
            counts, np.array(shares) / theta, counts.sum(1)
        )
        gaps.append(density[0] - np.linalg.slogdet(slopes)[1] - expected - likelihood.sum())
    assert np.ptp(gaps) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("per_study", "runs"), [(4, 200), (1, 100)], ids=["litters", "groups"])
def test_simulation_based_calibration(per_study, runs):
    """As for the graded model, with two laboratories and a year."""
    rng, prior, ranks = np.random.default_rng(1), hcl.Multilevel(), []
    labs, years, size = [*"ABABAB"], np.arange(2001, 2007), 40 // per_study
    design = np.array([np.tile([1, -1], 3) / np.sqrt(2), stats.zscore(years)])

    def beta_prime(shape, scale, count=None):
        return stats.betaprime.rvs(shape, 2, scale=scale, size=count, random_state=rng)

    while len(ranks) < runs:
        pi = unbroken(logit(rng.beta(prior.stick, prior.stick, 2).clip(1e-7, 1 - 1e-7)))
        sd = np.sqrt(2 * beta_prime(prior.shift_shape, prior.shift))
        beta = rng.normal(0, np.sqrt(2 * beta_prime(prior.shift_shape, prior.effect, 2)))
        noise = beta_prime(prior.noise_shape, prior.noise)
        truth = {"pi": pi, "shift_sd": [sd], "noise_level": [noise], "coefficients": beta}
        theta = 0.001 / 40 + noise * (1 - pi @ pi)
        shares = [shifted(pi, each).clip(1e-30) for each in rng.normal(beta @ design, sd)]
        if per_study > 1:
            shares = [unbroken(rng.normal(*break_moments(each, theta))) for each in shares]
            theta = beta_prime(prior.noise_shape, prior.litter)
            truth["litter_theta"] = [theta]
        own = np.repeat(shares, per_study, axis=0).clip(1e-30)
        counts = rng.multinomial(size, [rng.dirichlet(each / theta) for each in own])
        if counts.sum(axis=0).argmax() == 0:
            model = build_model(read(counts, labs, years, per_study), prior)
            settings = Sampling(chains=1, draws=990, warmup=200, brief=True)
            # One chain with no retry: the prior's extremes would be retried for minutes.
            draws = start_sampling("stanli", model.program(), settings, len(ranks) + 1)[1].draws
            columns = np.column_stack([draws[name].reshape(990, -1) for name in truth])
            ranks.append(
                (columns[:: len(columns) // 99][:99] < np.hstack([*truth.values()])).sum(0)
            )
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue > 0.01 / 8
