"""The classical tests that stand beside the model of effects."""

from typing import NamedTuple

import numpy as np

from hclimits.laboratory.effects.comparison import GroupChoice
from hclimits.laboratory.endpoints.current_study import StudyEndpoint, StudyGroup
from hclimits.stats.survival import AdjustedGroup, run_poly3_test


class Poly3(NamedTuple):
    """One-sided p-values for a rise: over the doses, and at each against the control."""

    trend: float
    by_group: dict[StudyGroup, float]


def compare_adjusted(endpoint: StudyEndpoint, choice: GroupChoice) -> Poly3 | None:
    """Return the poly-3 tests, if the days are known. Series get Bonferroni's correction."""
    if not endpoint.at_risk:
        return None
    own = {group: each.adjusted for group, each in endpoint.at_risk.items()}
    controls = [own[group] for group in endpoint.comparators if group not in choice.left_out]
    control, trends = AdjustedGroup._make(np.sum(controls, axis=0)), []
    for series in endpoint.dose_series:
        if groups := [group for group in series if group in choice.treated]:
            doses = [0, *(endpoint.dosing[group].amount or 0 for group in groups)]
            scores = doses if (np.diff(doses) > 0).all() else range(len(doses))
            trends.append(run_poly3_test([control, *map(own.__getitem__, groups)], scores))
    pairs = {group: run_poly3_test([control, own[group]], [0, 1]) for group in choice.treated}
    return Poly3(min(len(trends) * min(trends), 1.0), pairs)
