"""The end of every document: what it takes to repeat the analysis."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from hclimits.core.source import Source
from hclimits.documents.document import Cell, DataTable, Heading, Part


def digest(frame: pd.DataFrame) -> str:
    return hashlib.sha256(frame.to_csv(lineterminator="\n").encode()).hexdigest()


def record_rows(
    source: Source | None,
    digests: Mapping[str, str],
    options: Mapping[str, Any],
    versions: Mapping[str, str],
    command: str | None,
) -> list[tuple[str, str | Cell]]:
    """`digests` stand in for the checksum of an input that was no file."""
    rows: list[tuple[str, str | Cell]] = [("Input", source.name)] if source else []
    if source and source.sha256:
        rows.append(("Its SHA-256", Cell(source.sha256, code="sha256")))
    else:
        rows += digests.items()
    for name, value in (*(source.options if source else ()), *options.items()):
        if value is not None:
            rows.append((name, ", ".join(value) if isinstance(value, list | tuple) else str(value)))
    rows.append(("Versions", ", ".join(f"{name} {number}" for name, number in versions.items())))
    if command:
        rows.append(("Command", Cell(command, code="command")))
    return rows


def record_parts(rows: Sequence[tuple[str, str | Cell]]) -> list[Part]:
    return [
        Heading("To repeat this analysis"),
        DataTable(pd.DataFrame(rows), "pairs", name="record"),
    ]
