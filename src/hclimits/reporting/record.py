"""The end of every document: what it takes to repeat the analysis."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from hclimits.core.counts import Counts
from hclimits.core.endpoints import By, titled
from hclimits.core.source import Source
from hclimits.reporting.document import Cell, Heading, Part, Table


def record_parts(
    source: Source | None,
    histories: Iterable[tuple[By, Counts]],
    options: Mapping[str, Any],
    versions: Mapping[str, str],
    command: str | None,
) -> list[Part]:
    rows: list[tuple[str, str | Cell]] = [("Input", source.name)] if source else []
    if source and source.sha256:
        rows.append(("Its SHA-256", Cell(source.sha256, code="sha256")))
    else:
        for by, history in histories:
            text = history.to_frame().to_csv(lineterminator="\n")
            digest = hashlib.sha256(text.encode()).hexdigest()
            rows.append((f"SHA-256 of the counts as CSV {titled(by)}", digest))
    for name, value in (*(source.options if source else ()), *options.items()):
        if value is not None:
            rows.append((name, ", ".join(value) if isinstance(value, list | tuple) else str(value)))
    rows.append(("Versions", ", ".join(f"{name} {number}" for name, number in versions.items())))
    if command:
        rows.append(("Command", Cell(command, code="command")))
    return [Heading("To repeat this analysis"), Table(pd.DataFrame(rows), "pairs", name="record")]
