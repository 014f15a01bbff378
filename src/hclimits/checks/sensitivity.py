"""Refitting under other priors, to see whether the limits or the verdict change."""

from collections.abc import Sequence
from dataclasses import replace

from hclimits._utils.progress import progress
from hclimits.bayes.posterior import Posterior
from hclimits.checks.sensitivity_result import PriorSensitivity
from hclimits.core.cautions import format_cautions
from hclimits.core.limits import Limits
from hclimits.core.method import Method, PredictionRegion
from hclimits.core.priors import Prior
from hclimits.methods.analysis import Analysis


def refit_under_priors(
    analysis: Analysis, method: Method, priors: Sequence[Prior]
) -> list[PredictionRegion]:
    regions = []
    with progress("Priors", len(priors)) as advance:
        for prior in priors:
            regions.append(analysis.compute_region(replace(method, prior=prior)))
            advance(1)
    return regions


def summarise_sensitivity(
    analysis: Analysis, regions: Sequence[PredictionRegion]
) -> PriorSensitivity:
    fits = tuple(analysis.fit(region.method.prior) for region in regions)
    warnings = list(format_cautions(regions[0].cautions))
    for fit, region in zip(fits[1:], regions[1:], strict=True):
        own = (each for each in region.cautions if each not in regions[0].cautions)
        warnings += [f"Under {fit.model.prior.label}: {each}" for each in own]
    shown = tuple(map(Posterior, fits)), tuple(map(Limits, regions))
    return PriorSensitivity(*shown, tuple(dict.fromkeys(warnings)), fits, tuple(regions))
