"""What a finished study leaves in its folder: one table and two figures."""

import io
from pathlib import Path

import pandas as pd
from matplotlib import pyplot, style

from hclimits._utils.display import as_text
from hclimits._utils.files import FilePath, write_whole
from hclimits.io.formats.writing import safe_csv
from hclimits.plots.study import plot_coverage, plot_tail_balance
from hclimits.simulation.summaries import by_method, by_scenario

_TABLE, _PLOTS = (
    "summary.csv",
    {"coverage.png": plot_coverage, "tail_balance.png": plot_tail_balance},
)
SUMMARY_FILES = (_TABLE, *_PLOTS)


def write_summary(results: pd.DataFrame, directory: FilePath) -> str:
    """Write the files, and return the overall results as text."""
    files: dict[str, str | bytes] = {_TABLE: safe_csv(by_scenario(results))}
    pyplot.switch_backend("agg")
    for name, plot in _PLOTS.items():
        with style.context("default"), io.BytesIO() as image:
            figure = plot(results)
            figure.savefig(image, format="png", dpi=110)
            pyplot.close(figure)
            files[name] = image.getvalue()
    for name, content in files.items():
        write_whole(Path(directory, name), content)
    overall = by_method(results)
    shown = (
        overall.drop(columns="failed")
        .map("{:.3f}".format)
        .assign(failed=overall["failed"])
        .reset_index()
    )
    shown.columns = pd.Index(
        [
            "Method",
            "Mean coverage",
            "Lowest",
            "Mean distance",
            "Share under",
            "Largest error",
            "Failed",
        ]
    )
    key = (
        "Distance is from the level. A scenario is under when its coverage is more than two "
        f"standard errors below the level less 0.01. Wrote {', '.join(files)} in {directory}."
    )
    return as_text([f"Over {results['scenario'].nunique():,} scenarios:", shown, key]) + "\n"
