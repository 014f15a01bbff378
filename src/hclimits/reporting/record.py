"""The end of every document: what it takes to repeat the analysis, and the command that does."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from hclimits._utils.shell import flag, quote
from hclimits._utils.text import key
from hclimits.core.counts import Counts, format_counts
from hclimits.core.method import PredictionRegion
from hclimits.core.source import Source, is_overruled
from hclimits.core.structure import format_value
from hclimits.documents.document import Cell, DataTable, Heading, Part
from hclimits.io.tables.options import REPEATED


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


def build_command(name: str, history: Counts, alone: bool, options: dict[str, Any]) -> str | None:
    """The command, to be run in the file's folder; None if no command could read these counts.

    `alone` says that the history is the only one analysed, even if it was read with others.
    """
    source = history.source
    if source is None or source.path is None:
        return None
    read = dict(source.options)
    read.pop("current_sha256", None)
    if "leave_out" in read and "current_where" in read and is_overruled(source):
        return None
    if alone and source.endpoint:
        columns = {key(column) for column, _ in source.endpoint}
        others = [
            condition for condition in read.get("where", ()) if _column(condition) not in columns
        ]
        read["where"] = [*others, *(f"{column}={value}" for column, value in source.endpoint)]
        if "category_column" in read and "merge" not in read:
            read["categories"] = history.categories
        del read["by"]
    if "current_file" in read:
        folder = os.path.dirname(source.path)
        if source.current_path and (not alone or os.path.dirname(source.current_path) == folder):
            read["current_file"] = source.current_path
            with suppress(ValueError):  # Windows has no path from one drive to another.
                read["current_file"] = os.path.relpath(source.current_path, folder)
        elif alone and not (history.structure and history.structure.litters):
            read = {option: value for option, value in read.items() if "current_" not in option}
        else:
            return None
    is_read = "current_where" in read or "current_file" in read
    if (current := history.current) is not None and not is_read:
        pairs = zip(current, history.categories, strict=True)
        read["current"] = [format_counts([count], [category]) for count, category in pairs]
    return join_command(name, [os.path.basename(source.path)], read | options)


def join_command(name: str, files: list[str], options: dict[str, Any]) -> str:
    words = ["hclimits", name]
    for file in (os.fsencode(path).decode(errors="replace") for path in files):
        words.append(quote(f"./{file}" if file.startswith("-") else file))
    for option, value in options.items():
        if option in REPEATED and not isinstance(value, str):
            words += [flag(option, entry) for entry in value]
        elif value is not None:
            words.append(flag(option, None if value is True else value))
    return " ".join(words)


def _column(condition: str) -> str:
    return key(condition.partition("=")[0].rstrip("! "))


def future_options(regions: Sequence[PredictionRegion]) -> dict[str, object]:
    """The flags that describe the future group, as far as all endpoints share them."""
    first, *others = map(_future_flags, regions)
    shared = [flag for flag in first if all(flag in other for other in others)]
    covariates = [value for name, value in shared if name == "future_covariate"]
    return dict(shared) | {"future_covariate": covariates} if covariates else dict(shared)


def _future_flags(region: PredictionRegion) -> list[tuple[str, str]]:
    if (structure := region.history.structure) is None:
        return []
    flags, litters = [], structure.litters
    if litters and litters.knows(region.spec.future_size):
        flags.append(("future_litters", ",".join(map(str, litters.known_sizes or ()))))
    if structure.laboratory:
        flags.append(("future_laboratory", str(structure.laboratory.future or "new")))
    values = (f"{term.name}={format_value(term.future)}" for term in structure.covariates)
    return [*flags, *(("future_covariate", value) for value in values)]
