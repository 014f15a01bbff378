"""Treated groups that lie far outside their limits while their control lies within."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from hclimits.laboratory.analysis.effect import SIGNIFICANT, Departure, Direction, Effect
from hclimits.laboratory.analysis.judging import GroupResult


def add_history_departures(
    effects: Iterable[Effect], results: Sequence[GroupResult]
) -> Iterator[Effect]:
    """Yield the effects. One that is not called gains such a departure, if it has one."""
    by_endpoint = defaultdict(list)
    for result in results:
        by_endpoint[result.endpoint].append(result)
    for effect in effects:
        groups = by_endpoint[effect.endpoint] if effect.call == "no sign" else []
        treated = effect.compared.treated if effect.compared else ()
        far = [
            (result.adjusted_p_value, result)
            for result in groups
            if result.group in treated and result.is_outside and result.adjusted_p_value is not None
        ]
        p_value, furthest = min(far, key=lambda pair: pair[0], default=(1.0, None))
        is_control_within = all(r.within for r in groups if r.group in effect.endpoint.comparators)
        if furthest and p_value <= SIGNIFICANT and is_control_within:
            direction: Direction = "up" if furthest.crossed[0].side == "above" else "down"
            effect = replace(
                effect, departure=Departure("limits", direction, p_value, furthest.group)
            )
        yield effect
