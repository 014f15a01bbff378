"""Checking where outputs go, and writing tables."""

from collections.abc import Sequence
from io import IOBase
from pathlib import Path

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.files import FilePath, real_path, refuse_shared_names, write_whole
from hclimits.io.formats.writing import Choices, csv_file, workbook
from hclimits.laboratory.sources.packages import protect_sources


def check_outputs(
    inputs: Sequence[object], outputs: Sequence[FilePath | None], draft: FilePath | None
) -> None:
    named = [path for path in (*outputs, draft) if path is not None and path != "-"]
    for path in named:
        if Path(path).suffix.lower() not in (".csv", ".xlsx") and not Path(path).is_char_device():
            raise InputError(f"Cannot write {path}: its name must end in .csv or .xlsx.")
        protect_sources(
            path, (getattr(e, "name", e) if isinstance(e, IOBase) else e for e in inputs)
        )
    refuse_shared_names(named)
    if draft is not None and real_path(draft).exists():
        raise InputError(f"{draft} exists, and may hold a pathologist's work. Choose a new name.")


def save_table(
    path: FilePath, sheets: dict[str, pd.DataFrame], choices: Choices | None = None
) -> None:
    """All sheets to a workbook, or the first to CSV."""
    is_workbook = Path(path).suffix.lower() == ".xlsx"
    write_whole(
        path, workbook(sheets, choices) if is_workbook else csv_file(next(iter(sheets.values())))
    )
