"""Fitting the model: sample, diagnose, and retry once."""

from typing import Any

import numpy as np

from hclimits._utils.errors import EngineError
from hclimits._utils.seeds import stream
from hclimits._utils.version import versions
from hclimits.bayes.engines.choice import start_sampling
from hclimits.bayes.engines.sampling import Chains
from hclimits.bayes.fitted import Fit
from hclimits.bayes.models.model import Model
from hclimits.core.mcmc import MIN_ESS, Sampling

_MOST_BRIEF_CHAINS = 6


def fit_model(model: Model[Any], engine_name: str, settings: Sampling, seed: int) -> Fit:
    program = model.program()
    seeds = iter(stream(seed, "stan").integers(1, 2**31 - 1, size=2 * _MOST_BRIEF_CHAINS).tolist())
    engine, chains, notes = start_sampling(engine_name, program, settings, next(seeds))
    for retried in (False, True):
        if retried:
            settings = settings.for_retry()
            chains = engine.sample(program, settings, next(seeds))
        while True:
            fit = Fit(
                model=model,
                chains=_check_finite(chains),
                sampling=settings,
                retried=retried,
                engine=engine.name,
                seed=seed,
                versions=versions() | engine.versions,
                engine_cautions=tuple(notes),
            )
            short = settings.brief and fit.diagnostics.ess_bulk < MIN_ESS
            if not short or chains.shape[0] >= _MOST_BRIEF_CHAINS:
                break
            chains = chains.concatenate(engine.sample(program, settings, next(seeds)))
        if fit.diagnostics.ok:
            break
    return fit


def _check_finite(chains: Chains) -> Chains:
    if not all(np.isfinite(values).all() for values in chains.draws.values()):
        raise EngineError("Stan returned draws that are not numbers. Check the prior's values.")
    return chains
