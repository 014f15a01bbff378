"""Results as text, CSV and JSON."""

import json
from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd

from hclimits._utils.display import without_warnings
from hclimits.core.endpoints import By, format_endpoint
from hclimits.core.limits import Limits, Verdict
from hclimits.io.formats.writing import safe_csv
from hclimits.methods.comparison import Comparison
from hclimits.simulation.coverage_result import Coverage

FORMAT_VERSION = 1
Result: TypeAlias = Limits | Verdict | Comparison | Coverage
# Each endpoint's --by values, with its result or with the reason that it has none.
Found: TypeAlias = Sequence[tuple[By, Result]]
Errors: TypeAlias = Sequence[tuple[By, str]]
_SHARED_COLUMNS = (
    "method",
    "prior",
    "prior_parameters",
    "model",
    "level",
    "alternative",
    "scale",
    "future_size",
)


def as_text(found: Found, errors: Errors) -> str:
    parts = [
        (f"== {format_endpoint(by)} ==\n\n" if by else "") + without_warnings(result)
        for by, result in found
    ]
    parts += [f"== {format_endpoint(by)} ==\n\nNot analysed. {why}" for by, why in errors]
    return "\n\n".join(parts) + "\n"


def as_json(found: Found, errors: Errors) -> str:
    document = {
        "format_version": FORMAT_VERSION,
        "errors": [{"by": by, "message": why} for by, why in errors],
        "results": [{"by": by} | record for by, result in found for record in _records(result)],
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def as_csv(found: Found, errors: Errors) -> str:
    records = ((by, record) for by, result in found for record in _records(result))
    rows = [_with_by(by, row) for by, record in records for row in _rows(record)]
    # With these columns, a file of errors alone is still known as an output.
    blank = {} if rows else dict.fromkeys(_SHARED_COLUMNS)
    rows += [_with_by(by, blank | {"error": why}) for by, why in errors]
    return safe_csv(pd.DataFrame(rows, dtype=object))


def _records(result: Result) -> list[dict[str, Any]]:
    if isinstance(result, Coverage):
        return list(result.to_dict()["results"])
    if isinstance(result, Comparison):
        outcomes: Sequence[Limits | Verdict] = result.verdicts or result.results
        return [one.to_dict() for one in outcomes]
    return [result.to_dict()]


def _with_by(by: By, row: dict[str, Any]) -> dict[str, Any]:
    ours = {*row, *_SHARED_COLUMNS, "error"}
    return {f"by {name}" if name in ours else name: value for name, value in by.items()} | row


def _rows(record: dict[str, Any]) -> list[dict[str, Any]]:
    """One row per category, which also says what the result rests on."""
    if "limits" in record:
        rows = [
            row | {"all_within": record["within"], "borderline": record["borderline"]}
            for row in record["limits"]
        ]
    else:
        record = record | {"future_size": record["design"]["future_size"]}
        tails = ("lower_tail_error", "upper_tail_error")
        scores = ("coverage", "standard_error", "mean_width", "power", "power_standard_error")
        rows = [
            {name: record[name] for name in (*scores, "runs", "failed")}
            | {"category": category, "judged": category in record["judge"]}
            | {name: record[name] and record[name][index] for name in tails}
            for index, category in enumerate(record["categories"])
        ]
    first = {name: record[name] for name in _SHARED_COLUMNS}
    first["prior_parameters"] = first["prior_parameters"] and json.dumps(first["prior_parameters"])
    source = record["source"] or {}
    last = {
        "seed": record["seed"],
        "engine": record["engine"],
        "columns_used": "; ".join(source.get("columns", ())),
        "rows_used": source.get("rows"),
        "warnings": " ".join(record["warnings"]),
    }
    return [first | row | last for row in rows]


def plain_records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows as JSON can hold them."""
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [{str(name): value for name, value in row.items()} for row in rows]
