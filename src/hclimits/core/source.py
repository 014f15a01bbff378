"""Where a history came from."""

from dataclasses import dataclass, replace
from typing import Any

from hclimits._utils.display import counted
from hclimits._utils.files import FilePath, refuse_overwriting
from hclimits._utils.options import listed


@dataclass(frozen=True)
class Source:
    """The file, columns and rows behind a history.

    Attributes
    ----------
    name, sha256
        The file as it was named, and its checksum (None for a DataFrame).
    columns, ignored
        Columns whose values were counted, and columns that played no part.
    rows
        Number of rows that make up the history.
    left_out
        Pairs of a reason and the numbers of the rows left out for it.
    options
        Pairs of a `read_counts` keyword and its value, to read the file again.
    path, current_path
        Full paths of the file and of the current group's own, so that no output replaces them.
    category_order
        'given' by the table or the options, 'derived' by the reader, or 'changed' by it
        from the order of the columns.
    warnings
        The reader's cautions.
    endpoint
        Pairs of a `by` column and its value in this history.
    """

    name: str
    sha256: str | None
    columns: tuple[str, ...]
    ignored: tuple[str, ...]
    rows: int
    left_out: tuple[tuple[str, tuple[int, ...]], ...] = ()
    options: tuple[tuple[str, Any], ...] = ()
    path: str | None = None
    current_path: str | None = None
    category_order: str = "given"
    warnings: tuple[str, ...] = ()
    endpoint: tuple[tuple[str, str], ...] = ()

    def __str__(self) -> str:
        text = f"Used {counted(self.rows, 'row')} of {self.name}; columns {listed(self.columns)}."
        if self.ignored:
            text += f" Columns not used: {listed(self.ignored)}."
        if self.left_out:
            reasons = (f"{row_ranges(rows)} ({reason})" for reason, rows in self.left_out)
            text += f" Not in the history: {'; '.join(reasons)}."
        return text

    def to_dict(self) -> dict[str, Any]:
        """The record as plain values, ready for JSON."""
        return {
            "name": self.name,
            "sha256": self.sha256,
            "columns": list(self.columns),
            "ignored_columns": list(self.ignored),
            "rows": self.rows,
            "left_out": [{"reason": why, "rows": list(rows)} for why, rows in self.left_out],
            "options": dict(self.options),
        }


def row_ranges(rows: tuple[int, ...], most: int = 8) -> str:
    """'rows 2-5, 9' for (2, 3, 4, 5, 9)."""
    runs: list[list[int]] = []
    for row in rows:
        if runs and row == runs[-1][1] + 1:
            runs[-1][1] = row
        else:
            runs.append([row, row])
    spans = listed((str(a) if a == b else f"{a}-{b}" for a, b in runs), most)
    return f"row {spans}" if len(rows) == 1 else f"rows {spans}"


def with_other_current(source: Source, warnings: tuple[str, ...]) -> Source:
    """The record once the user has replaced the current group that was read."""
    options = {name: value for name, value in source.options if not name.startswith("current_")}
    marked = dict(source.options).get("current_where")
    # Two sets of rows to leave out cannot be written as one.
    if marked:
        options["current_where" if "leave_out" in options else "leave_out"] = marked
    left_out = ((why.replace("current group", "left out"), rows) for why, rows in source.left_out)
    return replace(
        source,
        options=tuple(options.items()),
        left_out=tuple(left_out),
        warnings=(*source.warnings, *warnings),
    )


def is_overruled(source: Source) -> bool:
    return all(why != "current group" for why, _ in source.left_out)


def protect_source(source: Source | None, output: FilePath) -> None:
    for path in (source.path, source.current_path) if source else ():
        refuse_overwriting(output, path)
