"""The usual tests beside the model: for a trend, and of each dose against the control."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from hclimits.core.dose_counts import DoseCounts
from hclimits.laboratory.analysis.comparison import Poly3, compare_adjusted
from hclimits.laboratory.analysis.effect import POSSIBLE, SIGNIFICANT, Departure, Effect
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.stats.p_values import Direction, adjust_p_values
from hclimits.stats.trend import TrendTests, find_least_p_value, run_trend_tests


def add_usual_tests(effects: Sequence[Effect]) -> list[Effect]:
    """Return the effects with their tests. The p-values are adjusted across all of them."""
    test_trend, test_pair = cache(run_trend_tests), cache(_test_pair)
    tested, attainable = {}, []
    for effect in effects:
        if not ((choice := effect.compared) and choice.counts):
            continue
        counts = choice.counts._replace(lost=())
        trends, poly3 = test_trend(counts), compare_adjusted(effect.endpoint, choice)
        if counts.is_empty:
            departures = []
        elif effect.endpoint.is_adjusted and not counts.litters:
            departures = list(_list_adjusted(poly3))
        else:
            departures = list(_list_crude(counts, choice.treated, trends, test_pair))
        direction = _choose_direction(effect, departures)
        found = (departure for departure in departures if departure.p_value <= SIGNIFICANT)
        tested[effect] = replace(
            effect,
            trend_direction=direction,
            trend_p_value=trends[direction].p_value,
            poly3=poly3.get(direction),
            departure=min(found, key=lambda departure: departure.p_value, default=None),
        )
        # The data chose the direction, so the adjustment counts both.
        attainable += [trend.attainable for trend in trends.values()]
    p_values = np.array([effect.trend_p_value for effect in tested.values()])
    for effect, q_value in zip(tested, adjust_p_values(p_values, attainable).tolist(), strict=True):
        tested[effect] = replace(tested[effect], adjusted_trend_p_value=q_value)
    return [tested.get(effect, effect) for effect in effects]


def _choose_direction(effect: Effect, departures: Sequence[Departure]) -> Direction:
    """Return the model's direction if it calls an effect, and else that of the plainer trend."""
    if effect.direction and (effect.probability or 0) > POSSIBLE:
        return effect.direction
    trends = {test.direction: test.p_value for test in departures if test.group is None}
    # Rounding must not turn level counts into a fall.
    return "down" if trends and trends["down"] < trends["up"] * (1 - 1e-9) else "up"


def _list_adjusted(poly3: Mapping[Direction, Poly3]) -> Iterator[Departure]:
    for direction, tests in poly3.items():
        yield Departure("poly-3", direction, tests.trend)
        for group, p_value in tests.by_group.items():
            yield Departure("poly-3", direction, p_value, group)


def _list_crude(
    counts: DoseCounts,
    treated: Sequence[StudyGroup],
    trends: TrendTests,
    test_pair: Callable[[DoseCounts], TrendTests],
) -> Iterator[Departure]:
    method = "by litter" if counts.litters else "exact"
    for direction, trend in trends.items():
        yield Departure(method, direction, trend.p_value)
    for place, group in enumerate(treated, 1):
        litters = counts.litters and (counts.litters[0], counts.litters[place])
        pair = DoseCounts(counts.control, ((counts.groups[place],),), litters=litters)
        for direction, test in test_pair(pair).items():
            yield Departure(method, direction, test.p_value, group)


def _test_pair(pair: DoseCounts) -> TrendTests:
    """Return the tests of one dose against the control, or none if they can find nothing."""
    return run_trend_tests(pair) if find_least_p_value(pair) <= SIGNIFICANT else {}
