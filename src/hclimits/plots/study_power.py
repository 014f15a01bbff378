"""Power and false calls of planned studies, side by side."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hclimits.plots.canvas import (
    ACCENT,
    ALERT,
    MARKERS,
    MID,
    figure_of,
    legend_below,
    name_rows,
    panels,
    rows_height,
)

_COLOURS = {"with history": ACCENT, "without history": ALERT, "trend test": MID}
_RATES = {"power": "Power", "false_calls": "False calls"}


def plot_power(frame: pd.DataFrame, *, ax: Any = None) -> Figure:
    """Draw a row per case and a mark per rule, with two standard errors either side."""
    names = "n = " + frame.sizes
    if frame.extra_risk.nunique() > 1:
        names += "\nextra risk " + frame.extra_risk
    if (frame.drift != 1).any():
        names += "\ndrift " + frame.drift.map("{:g}".format)
    rows, cases = pd.factorize(names)
    axes = panels(ax, 2, 2, rows_height(len(cases)))
    for panel, (rate, title) in zip(axes, _RATES.items(), strict=True):
        name_rows(panel, list(cases))
        for place, (rule, colour) in enumerate(_COLOURS.items()):
            if (chosen := np.asarray(frame.rule == rule)).any():
                panel.errorbar(
                    frame[rate][chosen],
                    rows[chosen] + 0.22 * (place - 1),
                    xerr=2 * frame[f"{rate}_error"][chosen],
                    fmt=MARKERS[place],
                    color=colour,
                    markersize=4.5,
                    label=rule,
                )
        panel.set_xlabel(f"{title}, ± 2 standard errors")
    axes[0].set_yticklabels(list(cases))
    axes[0].set_xlim(-0.02, 1.02)
    most = max(0.06, axes[1].get_xlim()[1])
    axes[1].set_xlim(-0.02 * most, most)
    axes[1].tick_params(labelleft=False)
    legend_below(axes, 3)
    return figure_of(axes)
