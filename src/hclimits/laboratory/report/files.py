"""Checking where outputs go, and writing tables."""

from collections.abc import Mapping, Sequence
from io import IOBase
from pathlib import Path

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.files import FilePath, refuse_shared_names, write_whole
from hclimits.io.formats.writing import Choices, csv_file, workbook
from hclimits.io.stored.outputs import Output, refuse_replacing
from hclimits.laboratory.sources.packages import protect_sources


def check_outputs(
    inputs: Sequence[object], outputs: Mapping[Output, FilePath | None], force: bool
) -> None:
    """Stop at a table that could not be written, or would replace what must stay."""
    named = {kind: path for kind, path in outputs.items() if path is not None and path != "-"}
    for path in named.values():
        if Path(path).suffix.lower() not in (".csv", ".xlsx") and not Path(path).is_char_device():
            raise InputError(f"Cannot write {path}: its name must end in .csv or .xlsx.")
        protect_sources(
            path, (getattr(e, "name", e) if isinstance(e, IOBase) else e for e in inputs)
        )
    refuse_shared_names(named.values())
    for kind, path in named.items():
        refuse_replacing(path, kind, force)


def save_table(
    path: FilePath, sheets: dict[str, pd.DataFrame], choices: Choices | None = None
) -> None:
    """Write all sheets to a workbook, or the first to CSV."""
    is_workbook = Path(path).suffix.lower() == ".xlsx"
    write_whole(
        path, workbook(sheets, choices) if is_workbook else csv_file(next(iter(sheets.values())))
    )
