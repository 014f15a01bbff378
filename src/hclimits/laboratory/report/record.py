"""The record of a review: what was read, when, and the command that repeats it."""

import os
from datetime import date
from typing import Any

from hclimits.documents.document import Cell
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.reporting.command import join_command
from hclimits.reporting.record import record_rows


def build_review_command(study: CurrentStudy, options: dict[str, Any]) -> str | None:
    """The command, to be run in the folder that holds the sources; None unless all are files."""
    paths = list(filter(None, study.provenance.paths))
    options = dict(study.source.options) | options
    aids = {name: options[name] for name in ("mapping", "studies") if name in options}
    if len(paths) < len(study.provenance.paths) or len(aids) > len(study.provenance.other_paths):
        return None
    try:
        folder = os.path.commonpath([os.path.dirname(path) for path in paths])
        names = [os.path.relpath(path, folder) for path in (*paths, *study.provenance.other_paths)]
    except ValueError:  # Windows has no path from one drive to another.
        names = [*paths, *study.provenance.other_paths]
    options |= dict(zip(aids, names[len(paths) :], strict=True))
    return join_command("review", names[: len(paths)], options)


def build_record(
    study: CurrentStudy, options: dict[str, Any], versions: dict[str, str], command: str | None
) -> list[tuple[str, str | Cell]]:
    """Pairs of an item and its value. The mappings and the files, which may be many, come last."""
    provenance = study.provenance
    digests = {"SHA-256 of the table as CSV": provenance.digest} if provenance.digest else {}
    rows = record_rows(study.source, digests, options, versions, command)
    rows.insert(0, ("Date of the run", date.today().isoformat()))
    rows += ((f"Mapping {n}", text) for n, text in enumerate(provenance.mappings, 1))
    for number, file in enumerate(provenance.files, 1):
        rows.append(
            (f"SHA-256 of file {number}, {file.name}", Cell(file.sha256, code=f"file-{number}"))
        )
    return rows
