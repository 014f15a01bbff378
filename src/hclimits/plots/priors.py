"""Priors against their posteriors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, StrMethodFormatter
from scipy.special import logit

from hclimits._utils.errors import InputError
from hclimits._utils.options import one_of
from hclimits.bayes.fitted import Fit
from hclimits.plots import canvas
from hclimits.plots.canvas import ACCENT, INK, PALE

_BINS = 70


def plot_prior_posterior(
    fits: Sequence[Fit], quantity: str, names: Sequence[str] = (), *, ax: Axes | None
) -> Axes:
    quantity = one_of(quantity, ("icc", "dispersion"), "quantity")
    size = float(fits[0].history.sizes.mean())
    if quantity == "icc":
        lowest = min(float(np.quantile(each.icc, 0.005)) for each in fits)
        edges = np.geomspace(max(lowest / 5, 1e-3 / size), 1, _BINS + 1)
        icc_edges, title = edges, "Intraclass correlation (ICC)"
    elif size > 1:
        edges = np.geomspace(1, size, _BINS + 1)
        icc_edges, title = (edges - 1) / (size - 1), f"Dispersion in groups of {size:,.0f}"
    else:
        raise InputError("Groups of one animal have no dispersion. Plot the 'icc' instead.")
    ax = canvas.one_axes(ax, canvas.rows_height(max(len(fits), 3), 0.6))
    for row, fit in enumerate(fits):
        before = np.diff(fit.model.prior_icc_cdf(logit(np.clip(icc_edges, 1e-300, 1))))
        after = np.histogram(fit.icc, icc_edges)[0] / fit.icc.size
        # A prior can pile up in an end bin, which must not flatten all the rest.
        scale = 0.88 / max(after.max(), before[1:-1].max(), 1e-12)
        floor, first = row + 0.48, row == 0
        shown = floor - after * scale, floor - np.minimum(before * scale, 0.94)
        ax.stairs(shown[0], edges, baseline=floor, fill=True, color=PALE)
        ax.stairs(
            shown[0], edges, baseline=None, color=ACCENT, label="Posterior" if first else None
        )
        centres = np.sqrt(edges[1:] * edges[:-1])
        ax.plot(centres, shown[1], "--", color=INK, linewidth=1, label="Prior" if first else None)
    canvas.name_rows(ax, names or [each.model.prior.label for each in fits])
    ax.set(xscale="log", xlim=edges[[0, -1]])
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if edges[-1] / edges[0] < 600 else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.minorticks_off()
    ax.set_xlabel(f"{title}; heights are densities on this logarithmic axis", fontsize=9)
    canvas.legend_below([ax], 2)
    return ax
