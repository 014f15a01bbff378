"""Limits on the number of affected litters, from a model's future litters."""

from dataclasses import replace
from typing import Any

import numpy as np

from hclimits._utils.seeds import stream
from hclimits.bayes.engines.sampling import Draws
from hclimits.bayes.models.model import Model
from hclimits.core.affected_litters import AffectedLitters, finding_sets
from hclimits.core.spec import LimitSpec
from hclimits.stats.builders import Builder
from hclimits.stats.calibration import Calibration


def limit_affected_litters(
    model: Model[Any], draws: Draws, builder: Builder, spec: LimitSpec, seed: int
) -> AffectedLitters:
    """Simultaneous limits of their own, at the level and on the sides of `spec`."""
    labels, sets = finding_sets(model.history, spec)
    affected, litters = np.zeros((len(sets), len(draws["pi"])), dtype=np.int32), 0
    for litter in model.new_litters(stream(seed, "litters"), draws, spec.future_size):
        affected += sets.astype(float) @ litter > 0
        litters += 1
    own = replace(
        spec,
        future_size=litters,
        categories=labels,
        judged=np.full(len(sets), True),
        scale="grades",
    )
    lower, upper = Calibration(affected, builder, own).limits
    return AffectedLitters(own, sets, affected.mean(axis=1), lower, upper)
