"""The stretch that a history asks of its own limits."""

from collections.abc import Callable, Sequence

import numpy as np

from hclimits.core.counts import Counts
from hclimits.core.method import Stretch
from hclimits.core.spec import LimitSpec
from hclimits.stats.stretch import Margin, find_factor, find_span

_MOST_SIZES = 8


def choose_sizes(history: Counts) -> list[int]:
    """The historical sizes that get limits of their own; any others lie between these."""
    sizes = np.unique(history.sizes)
    places = np.linspace(0, len(sizes) - 1, min(len(sizes), _MOST_SIZES)).round().astype(int)
    return [int(size) for size in sizes[places]]


def find_stretch(
    history: Counts, spec: LimitSpec, margins_at: Callable[[int], Sequence[Margin]]
) -> Stretch | None:
    """None if the limits need none. `margins_at` gives the judged categories' at a group size."""
    margins = {size: margins_at(size) for size in choose_sizes(history)}
    counts, factor = spec.to_scale(history.values.T)[spec.judged].T, 1.0
    # A stretch pushes some limits to 0 or to the whole group, and the others then take their share.
    for _ in range(2):
        spans = {size: find_span(own, spec.alternative, factor) for size, own in margins.items()}
        factor, group, category = find_factor(counts, history.sizes, spans, spec.alternative)
        if factor == 1:
            return None
    return Stretch(factor, history.groups[group], spec.judge[category])
