"""One endpoint's posterior, given an effect, sampled by Stan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hclimits._utils.seeds import stream
from hclimits.bayes.diagnostics import diagnose
from hclimits.bayes.dose_response.parameter_draws import LITTER_RISE_SCALE
from hclimits.bayes.dose_response.priors import Background, list_drops
from hclimits.bayes.dose_response.tallies import tally_litters
from hclimits.bayes.engines.sampling import Program
from hclimits.bayes.models.model import stan_program
from hclimits.bayes.runs import Run, sample_with_retry
from hclimits.core.dose_counts import DoseCounts
from hclimits.core.effect_prior import EffectPrior
from hclimits.core.mcmc import Diagnostics, Sampling

SAMPLING = Sampling(draws=2000, adapt_delta=0.95)
_PRIOR_SAMPLING = Sampling(chains=1, draws=2000, warmup=300, adapt_delta=0.95)
_VARIABLES = ("extra_risk", "level", "background", "step_logit", "shares", "effect_probability")
_OF_GRADES = ("severity_shift", "severity", "waning")
_OF_LITTERS = ("litter_icc", "litter_theta")
# The extra risks are often exactly 0, so the levels stand for them.
MONITORED = ("level", "background", "severity", "waning", "litter_icc")


class EffectDraws(NamedTuple):
    run: Run
    diagnostics: Diagnostics


def build_program(
    counts: DoseCounts,
    sources: Sequence[tuple[float, Background]],
    prior: EffectPrior,
    null_odds: float = 0,
) -> Program:
    """Return the program for one series of doses. Each source comes with its prior weight.

    With no odds against an effect, it samples the posterior given one.
    """
    tallies, by_size = tally_litters(counts)
    table = tallies.sum(axis=2)
    weights, backgrounds = zip(*(source for source in sources if source[0]), strict=True)
    reach, stop = np.transpose([background[:2] for background in backgrounds], (1, 2, 0))[
        :, : table.shape[1] - 1
    ].tolist()
    drops = np.transpose(list_drops(prior)).tolist()
    passed_on = ("size_mean", "size_sd", "threshold", "falls", "worsening", "common_lesions")
    data = {
        "D": len(table) - 1,
        "C": table.shape[1],
        "B": len(weights),
        "J": by_size.shape[1],
        "tallies": tallies.reshape(-1, by_size.shape[1]).tolist(),
        "by_size": by_size.tolist(),
        "litter_prior": [list(background.litter) for background in backgrounds],
        "rise_bound": -float(ndtri(prior.litter_rise)),
        "rise_scale": LITTER_RISE_SCALE,
        "lost": list(counts.lost or [0.0] * len(table)),
        "source_weight": list(weights),
        "reach_shape": reach,
        "stop_shape": stop,
        **dict(zip(("drop_weight", "drop_mean", "drop_sd"), drops, strict=True)),
        **{name: getattr(prior, name) for name in passed_on},
        "severity_shape": list(prior.severity),
        "null_odds": null_odds,
    }
    return Program(
        "dose_response",
        stan_program("dose_response"),
        data,
        _VARIABLES + _OF_GRADES * (table.shape[1] > 2) + _OF_LITTERS * bool(counts.litters),
    )


def sample_effect(program: Program, engine_name: str, settings: Sampling, seed: int) -> EffectDraws:
    """Return the draws of the posterior."""
    return sample_with_retry(program, engine_name, settings, stream(seed, "effect"), diagnose_run)


def sample_effect_prior(program: Program, engine_name: str, seed: int) -> EffectDraws:
    """Return the draws of the prior, which is the posterior of a study without animals."""
    counted = ("tallies", "by_size", "lost")
    nobody = {name: np.zeros_like(program.data[name]).tolist() for name in counted}
    empty, rng = program._replace(data=program.data | nobody), stream(seed, "effect prior")
    return sample_with_retry(empty, engine_name, _PRIOR_SAMPLING, rng, diagnose_run)


def diagnose_run(run: Run) -> EffectDraws:
    """Return the run with the diagnostics of its `MONITORED` parameters."""
    draws, monitored = run.chains.draws, {}
    for name in (name for name in MONITORED if name in draws):
        if draws[name].ndim == 2:
            monitored[name] = draws[name]
        else:
            columns = enumerate(np.moveaxis(draws[name], -1, 0), 1)
            monitored |= {f"{name}[{place}]": column for place, column in columns}
    chains = run.chains._replace(draws=monitored)
    return EffectDraws(run, diagnose(chains, run.sampling, run.retried))
