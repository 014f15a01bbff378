"""One endpoint's posterior, given an effect, sampled by Stan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from hclimits._utils.seeds import stream
from hclimits.bayes.arviz_bridge import label_statistics
from hclimits.bayes.diagnostics import diagnose
from hclimits.bayes.dose_response.evidence import LITTER_RISE_SCALE, tally_litters
from hclimits.bayes.dose_response.priors import Background, list_drops
from hclimits.bayes.engines.choice import start_sampling
from hclimits.bayes.engines.sampling import Chains, Program
from hclimits.bayes.models.model import stan_program
from hclimits.core.dose_counts import DoseCounts
from hclimits.core.effect_prior import EffectPrior
from hclimits.core.mcmc import Diagnostics, Sampling

SAMPLING = Sampling(draws=2000, adapt_delta=0.95)
_VARIABLES = ("extra_risk", "level", "background", "effect_probability")


class EffectDraws(NamedTuple):
    chains: Chains
    diagnostics: Diagnostics
    engine: str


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
    weights, backgrounds = zip(*(each for each in sources if each[0]), strict=True)
    reach, stop = np.transpose([own[:2] for own in backgrounds], (1, 2, 0))[
        :, : table.shape[1] - 1
    ].tolist()
    drops = np.transpose(list_drops(prior)).tolist()
    plain = ("size_mean", "size_sd", "threshold", "falls", "worsening", "common_lesions")
    data = {
        "D": len(table) - 1,
        "C": table.shape[1],
        "B": len(weights),
        "J": by_size.shape[1],
        "tallies": tallies.reshape(-1, by_size.shape[1]).tolist(),
        "by_size": by_size.tolist(),
        "litter_prior": [list(own.litter) for own in backgrounds],
        "rise_bound": -float(ndtri(prior.litter_rise)),
        "rise_scale": LITTER_RISE_SCALE,
        "lost": list(counts.lost or [0.0] * len(table)),
        "source_weight": list(weights),
        "reach_shape": reach,
        "stop_shape": stop,
        **dict(zip(("drop_weight", "drop_mean", "drop_sd"), drops, strict=True)),
        **{name: getattr(prior, name) for name in plain},
        "severity_shape": list(prior.severity),
        "null_odds": null_odds,
    }
    return Program(
        "dose_response",
        stan_program("dose_response"),
        data,
        _VARIABLES
        + ("severity_shift",) * (table.shape[1] > 2)
        + ("litter_icc",) * bool(counts.litters),
    )


def sample_effect(program: Program, engine_name: str, settings: Sampling, seed: int) -> EffectDraws:
    """Return the draws of one run, or of a more careful second one if the first has problems."""
    first, second = stream(seed, "effect").integers(1, 2**31 - 1, size=2).tolist()
    engine, chains, _ = start_sampling(engine_name, program, settings, first)
    if not (diagnostics := _diagnose(chains, settings, retried=False)).ok:
        settings = settings.for_retry()
        chains = engine.sample(program, settings, second)
        diagnostics = _diagnose(chains, settings, retried=True)
    return EffectDraws(chains, diagnostics, engine.name)


def label_draws(draws: EffectDraws, doses: Sequence[str]) -> dict[str, xr.Dataset]:
    """Return the posterior and the sampler's statistics, as ArviZ's groups."""
    by_dose = dict.fromkeys(("extra_risk", "severity_shift", "level"), ("dose",))
    names = {**by_dose, "background": (), "litter_icc": ()}
    posterior = {
        name: (("chain", "draw", *axes), draws.chains.draws[name].copy())
        for name, axes in names.items()
        if name in draws.chains.draws
    }
    chains, length = draws.chains.shape
    labels = {"chain": np.arange(chains), "draw": np.arange(length)}
    about = {"inference_library": "hclimits", "engine": draws.engine}
    return {
        "posterior": xr.Dataset(posterior, labels | {"dose": list(doses)}, about),
        "sample_stats": xr.Dataset(label_statistics(draws.chains), labels, about),
    }


def _diagnose(chains: Chains, settings: Sampling, retried: bool) -> Diagnostics:
    # The extra risks are often exactly 0, so the levels stand for them.
    levels = np.moveaxis(chains.draws["level"], -1, 0)
    monitored = {f"level[{dose}]": each for dose, each in enumerate(levels, 1)}
    monitored |= {n: chains.draws[n] for n in ("background", "litter_icc") if n in chains.draws}
    return diagnose(chains._replace(draws=monitored), settings, retried)
