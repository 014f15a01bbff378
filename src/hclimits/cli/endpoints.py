"""Reading the history, and running one analysis per endpoint."""

from typing import Any

import typer

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import quote
from hclimits.cli import console
from hclimits.cli.flags import StructureFlags, TableFlags, numbers
from hclimits.core.counts import Counts
from hclimits.core.endpoints import Endpoints, endpoint_prefix, refuse_shared
from hclimits.io.reader import read_counts
from hclimits.reporting.tables import Errors, Found, as_csv, as_json, as_text


def read(
    file: str, table: TableFlags, current_text: str | None, structure: StructureFlags | None = None
) -> tuple[Counts | Endpoints, Any]:
    """The history, and the counts given with --current."""
    if current_text is not None and (table.current_where or table.current_file):
        raise InputError(
            "Give the current group once: --current, --current-where or --current-file."
        )
    current = numbers(current_text, "--current")
    structure = structure or StructureFlags()
    history: Counts | Endpoints = read_counts(file, **table.keywords(), **structure.columns())
    if future := structure.future():
        history = history.with_future(**future)
    refuse_shared(history, current)
    for counts in history.values() if isinstance(history, Endpoints) else [history]:
        if isinstance(current, list) and counts.source and counts.source.category_order != "given":
            named = ",".join(f"{name}=N" for name in counts.categories)
            raise InputError(
                f"The reader chose the order of the categories ({listed(counts.categories)}), so "
                f"counts without names could be misread. Use --current {quote(named)}, or give the "
                "whole order with --categories."
            )
    return history, current


def write(found: Found, errors: Errors, output: str | None, form: str) -> None:
    render = {"table": as_text, "csv": as_csv, "json": as_json}[form]
    console.emit(render(found, errors), output, form)
    for by, result in found:
        for warning in result.warnings:
            console.tell(f"Warning: {endpoint_prefix(by)}{warning}")


def finish(errors: Errors, failing: bool = False) -> None:
    for by, why in errors:
        console.tell(f"Error: {endpoint_prefix(by)}{why}")
    if errors or failing:
        raise typer.Exit(2 if errors else 1)
