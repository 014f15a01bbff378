"""The usual tests beside the model: for a trend, and of each dose against the control."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from hclimits.laboratory.analysis.comparison import compare_adjusted
from hclimits.laboratory.analysis.effect import Effect
from hclimits.stats.p_values import adjust_p_values
from hclimits.stats.trend import run_trend_test


def add_usual_tests(effects: Sequence[Effect]) -> list[Effect]:
    """Return the effects with their tests. The p-values are adjusted across all of them."""
    compared = [
        (e, e.compared, e.compared.counts) for e in effects if e.compared and e.compared.counts
    ]
    if not compared:
        return list(effects)
    tests = list(map(cache(run_trend_test), (counts._replace(lost=()) for *_, counts in compared)))
    p_values = np.array([test.p_value for test in tests])
    adjusted = adjust_p_values(p_values, [test.attainable for test in tests])
    tested = {
        effect: replace(
            effect,
            trend_p_value=p_value,
            adjusted_trend_p_value=q_value,
            poly3=compare_adjusted(effect.endpoint, choice),
        )
        for (effect, choice, _), p_value, q_value in zip(
            compared, p_values.tolist(), adjusted.tolist(), strict=True
        )
    }
    return [tested.get(effect, effect) for effect in effects]
