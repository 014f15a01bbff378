"""One measurement's animals by dose, over the history's limits."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hclimits.core.samples import ABOVE, BELOW, EXACT, Sample
from hclimits.plots import canvas
from hclimits.plots.canvas import ACCENT, INK, MID

_MARKERS = {EXACT: "o", BELOW: "v", ABOVE: "^"}
_HALF_SWARM, _HALF_BAR = 0.2, 0.32


def draw_animals(
    ax: Axes,
    title: str,
    unit: str,
    groups: Mapping[str, Sample],
    bands: Sequence[tuple[float, float]],
) -> None:
    """Bands darken where they overlap. A value beyond the assay's range is a triangle."""
    samples = list(groups.values())
    # Neighbours in size are spread sideways by the golden ratio, so that few dots overlap.
    offsets = (sample.values.argsort().argsort() * 0.618 % 1 for sample in samples)
    x = np.concatenate([n + _HALF_SWARM * (2 * shift - 1) for n, shift in enumerate(offsets)])
    animals = Sample.pool(samples)
    for censoring in np.unique(animals.censoring).tolist():
        chosen, marker = animals.censoring == censoring, _MARKERS[censoring]
        ax.plot(x[chosen], animals.values[chosen], marker, color=ACCENT, ms=3, mew=0, alpha=0.8)
    places, means = np.arange(len(samples)), [sample.values.mean() for sample in samples]
    ax.hlines(means, places - _HALF_BAR, places + _HALF_BAR, color=INK, linewidth=1.2)
    for lower, upper in (band for band in bands if not np.isnan(band[0])):
        ax.axhspan(lower, upper, color=MID, alpha=0.14, linewidth=0, zorder=0)
    ax.set_xticks(
        places, [canvas.name_label(name, 9, 2) for name in groups], fontsize=canvas.SMALL_TEXT
    )
    ax.set_xlim(-0.55, len(samples) - 0.45)
    ax.yaxis.set_major_locator(MaxNLocator(4))
    ax.tick_params(labelsize=canvas.SMALL_TEXT)
    ax.set_ylabel(canvas.literal(unit), fontsize=canvas.SMALL_TEXT)
    ax.set_title(canvas.name_label(title, 30, 2), loc="left", fontsize=canvas.SMALL_TEXT, y=1.0)
