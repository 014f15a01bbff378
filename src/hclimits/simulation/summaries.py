"""Condensing a study's results."""

from typing import Any

import pandas as pd

_SCENARIO = [
    "scenario",
    "generator",
    "probabilities",
    "groups",
    "group_size",
    "future_size",
    "dispersion",
]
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


def under_covers(results: pd.DataFrame) -> "pd.Series[bool]":
    return results["coverage"] + 2 * results["standard_error"] < results["level"] - _SHORTFALL


def by_method(results: pd.DataFrame) -> pd.DataFrame:
    """One row per method, over all scenarios."""
    distance = (results["coverage"] - results["level"]).abs()
    grouped = results.assign(distance=distance, under=under_covers(results)).groupby(
        "label", sort=False
    )
    return grouped.agg(
        mean_coverage=("coverage", "mean"),
        lowest_coverage=("coverage", "min"),
        mean_distance=("distance", "mean"),
        share_under=("under", "mean"),
        largest_error=("standard_error", "max"),
        failed=("failed", "sum"),
    )


def by_scenario(results: pd.DataFrame) -> pd.DataFrame:
    """One compact row per scenario, with a few columns for each method."""
    table = results.drop_duplicates("scenario")[_SCENARIO].set_index("scenario")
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
