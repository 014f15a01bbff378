"""What a finished study leaves in its folder: one table and two figures."""

import io
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import pyplot, style

from hclimits._utils.display import as_text
from hclimits._utils.files import FilePath, write_whole
from hclimits.io.formats.writing import safe_csv
from hclimits.plots.study import plot_coverage, plot_tail_balance

_SCENARIO = ["generator", "probabilities", "groups", "group_size", "future_size", "dispersion"]
_DECIMALS = {
    "coverage": 4,
    "standard_error": 4,
    "mean_width": 2,
    "mean_count_width": 2,
    "runs": 0,
    "failed": 0,
}
# A scenario under-covers when it is this far below the level, by more than two standard errors.
_SHORTFALL = 0.01
_HEADINGS = {
    "label": "Method",
    "mean_coverage": "Mean coverage",
    "lowest_coverage": "Lowest",
    "mean_distance": "Mean distance",
    "share_under": "Share under",
    "largest_error": "Largest error",
    "failed": "Failed",
}
_TABLE = "summary.csv"
_PLOTS = {"coverage.png": plot_coverage, "tail_balance.png": plot_tail_balance}
SUMMARY_FILES = (_TABLE, *_PLOTS)


def under_covers(results: pd.DataFrame) -> "pd.Series[bool]":
    return results["coverage"] + 2 * results["standard_error"] < results["level"] - _SHORTFALL


def by_method(results: pd.DataFrame) -> pd.DataFrame:
    """One row per method, over all scenarios."""
    distance = (results["coverage"] - results["level"]).abs()
    scored = results.assign(distance=distance, under=under_covers(results))
    return scored.groupby("label", sort=False).agg(
        mean_coverage=("coverage", "mean"),
        lowest_coverage=("coverage", "min"),
        mean_distance=("distance", "mean"),
        share_under=("under", "mean"),
        largest_error=("standard_error", "max"),
        failed=("failed", "sum"),
    )


def by_scenario(results: pd.DataFrame) -> pd.DataFrame:
    """One compact row per scenario, with a few columns for each method."""
    table = results.drop_duplicates("scenario").set_index("scenario")[_SCENARIO].copy()
    for column in ("probabilities", "group_size"):
        table[column] = table[column].map(_spaced)
    columns = {
        f"{label} {name}": _rounded(rows.set_index("scenario")[name], decimals)
        for label, rows in results.groupby("label", sort=False)
        for name, decimals in _DECIMALS.items()
        if name != "failed" or rows[name].any()
    }
    return pd.concat([table, pd.DataFrame(columns)], axis=1).reset_index()


def _rounded(values: "pd.Series[Any]", decimals: int) -> "pd.Series[str]":
    return values.astype(float).round(decimals).map("{:.10g}".format)


def _spaced(values: object) -> str:
    parts: Any = values if isinstance(values, tuple) else [values]
    return " ".join(f"{value:.4g}" if value < 1 else str(value) for value in parts)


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
    shown = overall.map("{:.3f}".format).assign(failed=overall["failed"]).reset_index()
    shown = shown.rename(columns=_HEADINGS)
    key = (
        "Distance is from the level. A scenario is under when its coverage is more than two "
        f"standard errors below the level less 0.01. Wrote {', '.join(files)} in {directory}."
    )
    return as_text([f"Over {results['scenario'].nunique():,} scenarios:", shown, key]) + "\n"
