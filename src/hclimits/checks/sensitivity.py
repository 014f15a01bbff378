"""Refitting under other priors, to see whether the limits or the verdict change."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hclimits._utils.progress import progress
from hclimits.bayes.posterior import Posterior
from hclimits.checks.sensitivity_result import PriorSensitivity
from hclimits.core.cautions import format_cautions
from hclimits.core.limits import Limits
from hclimits.core.method import Method, PredictionRegion
from hclimits.core.priors import Prior
from hclimits.methods.analysis import Analysis

# The graded model's cost grows with the filled cells, and beyond this a fit takes minutes.
_MOST_CROSSED_CELLS = 2_500


def refit_under_priors(
    analysis: Analysis, method: Method, priors: Sequence[Prior]
) -> list[PredictionRegion]:
    regions = []
    with progress("Priors", len(priors)) as advance:
        for prior in priors:
            regions.append(analysis.compute_region(replace(method, prior=prior)))
            advance(1)
    return regions


def refit_under_other_model(
    analysis: Analysis, reference: PredictionRegion
) -> list[PredictionRegion]:
    """The reference's limits under the other model; none for a very large history."""
    if np.count_nonzero(analysis.history.values) > _MOST_CROSSED_CELLS:
        return []
    priors = analysis.fit(reference.method.prior).model.other_model_priors()
    return refit_under_priors(analysis, reference.method, priors)


def summarise_sensitivity(
    analysis: Analysis, regions: Sequence[PredictionRegion], cross_models: bool
) -> PriorSensitivity:
    """`regions` has one for each prior, the reference first."""
    fits = tuple(analysis.fit(region.method.prior) for region in regions)
    others = refit_under_other_model(analysis, regions[0]) if cross_models else []
    warnings = list(format_cautions(regions[0].cautions))
    for fit, region in zip(fits[1:], regions[1:], strict=True):
        own = (each for each in region.cautions if each not in regions[0].cautions)
        warnings += [f"Under {fit.model.prior.label}: {each}" for each in own]
    for region in others:
        # The other model only gives a second opinion, so only a failed fit is worth a warning.
        failed = (each for each in region.cautions if each.kind == "sampler")
        warnings += [f"Under the {region.model} model: {each}" for each in failed]
    return PriorSensitivity(
        posteriors=tuple(map(Posterior, fits)),
        limits=tuple(map(Limits, regions)),
        other_model=tuple(map(Limits, others)),
        warnings=tuple(dict.fromkeys(warnings)),
        _fits=fits,
        _regions=tuple(regions),
        _other_regions=tuple(others) if cross_models else None,
    )
