"""Kaplan and Meier's curves of several groups."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from hclimits.plots.canvas import ACCENT, ALERT, INK, MID, literal
from hclimits.stats.survival import Lifetimes, estimate_survival

_LINES = ((INK, "-"), (MID, "--"), (ACCENT, "-."), (ALERT, "-"), (ACCENT, ":"), (ALERT, "--"))


def draw_survival(panels: Mapping[str, Mapping[str, Lifetimes]], *, ax: Any) -> None:
    """Draw a panel for each title, with a curve for each of its groups."""
    for own, (title, groups) in zip(np.ravel(ax), panels.items(), strict=True):
        for group, (colour, dashes) in zip(groups.values(), cycle(_LINES)):
            days, shares = estimate_survival(group)
            own.step(days, 100 * shares, dashes, where="post", color=colour, lw=1.1)
        own.set(xlabel="Day", ylabel="Survival, %", xlim=(0, None), ylim=(0, 102))
        own.set_title(literal(title), size=10, loc="left")
        own.legend(own.lines, map(literal, groups), frameon=False, fontsize=8, loc="lower left")
