"""A user's own scenarios for a study, from CSV, a workbook or JSON."""

import json
import re
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from hclimits._utils.errors import InputError
from hclimits._utils.options import folded, listed, one_of
from hclimits.io.layouts.opening import open_plain
from hclimits.io.tables.numbers import numbers
from hclimits.io.tables.table import Table
from hclimits.simulation.scenario import Scenario

_FIELDS = [field.name for field in fields(Scenario)]
_NEEDED = [field.name for field in fields(Scenario) if field.default is MISSING]
_LISTS = ("probabilities", "group_size")


def read_grid(path: str) -> list[Scenario]:
    """One scenario per row or object, under the names of `Scenario`'s parameters."""
    records = _from_json(path) if path.lower().endswith(".json") else _from_table(path)
    if not records:
        raise InputError(f"{path} holds no scenarios.")
    scenarios = []
    for place, record in records:
        try:
            named = {one_of(name, _FIELDS, "setting"): value for name, value in record.items()}
            if missing := [name for name in _NEEDED if name not in named]:
                raise InputError(f"A scenario needs {listed(missing)}.")
            scenarios.append(Scenario(**named))
        except InputError as error:
            raise InputError(f"{place}: {error}") from error
    return scenarios


def _from_json(path: str) -> list[tuple[str, dict[str, Any]]]:
    try:
        records = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from error
    if not isinstance(records, list) or not all(isinstance(each, dict) for each in records):
        raise InputError(f"{path} must hold a list with one object per scenario.")
    return [(f"{path}, scenario {number}", each) for number, each in enumerate(records, 1)]


def _from_table(path: str) -> list[tuple[str, dict[str, Any]]]:
    table = open_plain(path, _NEEDED, None, None).table
    columns = {name: _values(table, name) for name in table.header}
    return [
        (
            table.place(row),
            {name: values[row] for name, values in columns.items() if table.text(row, name)},
        )
        for row in range(len(table))
    ]


def _values(table: Table, column: str) -> list[Any]:
    texts = [table.text(row, column) for row in range(len(table))]
    if folded(column) == "generator":
        return texts
    if folded(column) not in _LISTS:
        return list(numbers(table, column, None).tolist())
    # Spaces or slashes part the values, which leaves the comma free to be a decimal mark.
    found = []
    for row, text in enumerate(texts):
        parts = [part.strip(",").replace(",", ".") for part in re.findall(r"[^\s/;]+", text)]
        try:
            found.append([float(part) for part in parts])
        except ValueError:
            raise table.error(
                row, column, f"{text!r} is not a list of numbers like 0.1 0.3 0.6."
            ) from None
    return found
