"""Fitting the model: sample, diagnose, and retry once."""

from typing import Any

import numpy as np

from hclimits._utils.errors import EngineError, warn
from hclimits._utils.options import fraction, whole
from hclimits._utils.seeds import Seed, recorded_seed, stream
from hclimits._utils.version import versions
from hclimits.bayes.diagnostics import MIN_ESS, diagnose
from hclimits.bayes.engines.choice import first_run
from hclimits.bayes.engines.sampling import Chains, Sampling
from hclimits.bayes.models.priors import DEFAULT_PRIOR, Prior, as_prior
from hclimits.bayes.posterior import Posterior
from hclimits.core import cautions
from hclimits.core.counts import Counts, History, about_order, as_counts

_MOST_BRIEF_CHAINS = 6


def fit(
    history: History,
    *,
    prior: Prior | str = DEFAULT_PRIOR,
    engine: str = "auto",
    chains: int = Sampling.chains,
    draws: int = Sampling.draws,
    warmup: int = Sampling.warmup,
    adapt_delta: float = Sampling.adapt_delta,
    max_treedepth: int = Sampling.max_treedepth,
    rng: Seed = None,
) -> Posterior:
    """Fit the hierarchical Dirichlet-multinomial model with Stan.

    A fit with problems is run once more, with twice the iterations and smaller
    steps. If problems remain, the posterior and its limits carry a warning.

    Parameters
    ----------
    history, prior, engine, rng
        As in `control_limits`.
    chains, draws, warmup
        Number of chains, and each one's iterations after and during warm-up.
    adapt_delta, max_treedepth
        Stan's target acceptance rate and greatest tree depth.

    Examples
    --------
    >>> posterior = hcl.fit(hcl.example_history(), prior=hcl.BetaICC(1, 10), rng=1)
    >>> posterior.diagnostics.ok
    True
    >>> posterior.limits(50, builder="marginal", level=0.9).future_size
    50
    """
    settings = Sampling(
        chains=whole(chains, "The number of chains", 1, 64),
        draws=whole(draws, "The number of draws", 10, 1_000_000),
        warmup=whole(warmup, "The number of warm-up iterations", 1, 1_000_000),
        adapt_delta=fraction(adapt_delta, "adapt_delta"),
        max_treedepth=whole(max_treedepth, "max_treedepth", 1, 20),
    )
    posterior = fit_with(as_counts(history), as_prior(prior), engine, settings, recorded_seed(rng))
    warn(posterior.warnings)
    return posterior


def stan_data(history: Counts, prior: Prior) -> dict[str, Any]:
    groups, categories = history.values.shape
    counts = history.values.tolist()
    return {"K": groups, "C": categories, "counts": counts, **prior._stan_data(categories)}


def fit_with(
    history: Counts, prior: Prior, engine_name: str, settings: Sampling, seed: int
) -> Posterior:
    data = stan_data(history, prior)
    seeds = iter(stream(seed, "stan").integers(1, 2**31 - 1, size=2 * _MOST_BRIEF_CHAINS).tolist())
    engine, chains, notes = first_run(engine_name, prior._program, data, settings, next(seeds))
    if isinstance(prior.dirichlet, tuple):
        notes += about_order(prior.dirichlet, history, "prior's dirichlet values")
    for retried in (False, True):
        if retried:
            settings = settings.careful()
            chains = engine.sample(prior._program, data, settings, next(seeds))
        diagnostics = diagnose(_checked(chains), history.categories, settings, retried)
        while (
            settings.brief
            and diagnostics.ess_bulk < MIN_ESS
            and len(chains.pi) < _MOST_BRIEF_CHAINS
        ):
            chains = chains.joined(engine.sample(prior._program, data, settings, next(seeds)))
            diagnostics = diagnose(_checked(chains), history.categories, settings, retried)
        if diagnostics.ok:
            break
    if not diagnostics.ok:
        notes.append(
            "The sampler had problems, also on a second attempt: "
            f"{'; '.join(diagnostics.problems)}. Do not rely on these limits. Fit again with more "
            "draws and a higher adapt_delta (hclimits.fit), or compare with bootstrap-rank."
        )
    return Posterior(
        history=history,
        prior=prior,
        engine=engine.name,
        seed=seed,
        diagnostics=diagnostics,
        warnings=(*cautions.about_history(history), *notes),
        _chains=chains,
        _versions=versions() | engine.versions,
    )


def _checked(chains: Chains) -> Chains:
    if not (np.isfinite(chains.pi).all() and np.isfinite(chains.logit_icc).all()):
        raise EngineError("Stan returned draws that are not numbers. Check the prior's values.")
    return chains
