"""The record of a review's or an annex's run: its command, its options and its files."""

import os
from datetime import date
from pathlib import PureWindowsPath
from typing import Any

from hclimits.documents.document import Cell
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.reporting.record import join_command, record_rows


def _build_command(name: str, study: CurrentStudy, options: dict[str, Any]) -> str | None:
    """The command, to be run in the folder that holds the sources; None unless all are files."""
    paths = list(filter(None, study.provenance.paths))
    options = dict(study.source.options) | options
    tables = "mapping", "studies", "organ_tests", "verdicts"
    aids = {name: options[name] for name in tables if options.get(name)}
    if len(paths) < len(study.provenance.paths) or len(aids) > len(study.provenance.other_paths):
        return None
    try:
        folder = os.path.commonpath([os.path.dirname(path) for path in paths])
        names = [os.path.relpath(path, folder) for path in (*paths, *study.provenance.other_paths)]
    except ValueError:  # Windows has no path from one drive to another.
        names = [*paths, *study.provenance.other_paths]
    options |= dict(zip(aids, names[len(paths) :], strict=True))
    return join_command(name, names[: len(paths)], options)


def build_record(
    name: str, study: CurrentStudy, options: dict[str, Any], versions: dict[str, str]
) -> tuple[str | None, list[tuple[str, str | Cell]]]:
    """Return the command, and pairs of an item and its value. The many files come last."""
    provenance, command = study.provenance, _build_command(name, study, options)
    digests = {"SHA-256 of the table as CSV": provenance.digest} if provenance.digest else {}
    rows = record_rows(study.source, digests, options, versions, command)
    rows.insert(0, ("Date of the run", date.today().isoformat()))
    rows += [("Where to run it", "In the folder that holds the input")] if command else []
    rows += ((f"Mapping {n}", text) for n, text in enumerate(provenance.mappings, 1))
    for number, file in enumerate(provenance.files, 1):
        # A report leaves the laboratory, and its folders' names should not.
        name = "/".join(filter(None, (file.study, PureWindowsPath(file.name).name)))
        rows.append((f"SHA-256 of file {number}, {name}", Cell(file.sha256, code=f"file-{number}")))
    return command, rows
