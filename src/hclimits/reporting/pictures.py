"""The report's plots, as images inside the page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from hclimits.plots import canvas
from hclimits.plots.control_chart import plot_control_chart
from hclimits.plots.intervals import plot_limits, plot_limits_by_prior, stacked_height
from hclimits.plots.priors import plot_prior_posterior
from hclimits.reporting.endpoint import EndpointReport

# The browser draws the text, so names in any script show; the salt makes the file repeatable.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "hclimits"}


def pictures(part: EndpointReport) -> dict[str, str]:
    limits, sensitivity = part.limits, part.sensitivity
    categories, bayesian = len(limits.categories), sensitivity.limits[0]
    chart: dict[str, Any] = {
        "level": limits.level,
        "builder": bayesian.method.partition("-")[2],
        "like": bayesian,
    }
    return {
        "limits": _drawn(
            lambda axes: plot_limits(limits, None, ax=axes[0]),
            1,
            1,
            canvas.rows_height(categories, 0.45),
        ),
        "chart": _drawn(
            lambda axes: plot_control_chart(part.posterior, ax=axes, **chart),
            *canvas.category_grid(categories),
        ),
        "by_prior": _drawn(
            lambda axes: plot_limits_by_prior(sensitivity.limits, ax=axes[0]),
            1,
            1,
            stacked_height(sensitivity.limits) - 0.5,
        ),
        "prior_posterior": _drawn(
            lambda axes: plot_prior_posterior(sensitivity.posteriors, "icc", ax=axes[0]), 1, 1, 3.8
        ),
    }


def _drawn(draw: Callable[[Any], object], count: int, columns: int, height: float) -> str:
    image = io.BytesIO()
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure()
        draw(canvas.grid(figure, count, columns, height))
        # Laying out here spares savefig a trial run of the whole drawing.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(
            image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
