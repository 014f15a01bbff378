"""From a path, a stream or a DataFrame to cells."""

import hashlib
import io
import os
import sys
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.files import FilePath
from hclimits.io.formats.cells import MAX_BYTES, Cells, frame_cells, too_large
from hclimits.io.formats.delimited import delimited_cells
from hclimits.io.formats.markup import is_markup, markup_cells
from hclimits.io.formats.workbook import is_workbook, workbook_cells


class Loaded(NamedTuple):
    """A source that was read, as a stream can be only once. A DataFrame has no checksum."""

    cells: Cells
    name: str
    sha256: str | None = None
    path: str | None = None


Readable: TypeAlias = FilePath | IO[Any] | pd.DataFrame | Loaded


def load_cells(source: Readable, sheet: str | int | None, encoding: str | None) -> Loaded:
    if isinstance(source, Loaded):
        return source
    if isinstance(source, pd.DataFrame):
        if sheet is not None or encoding is not None:
            raise InputError("A DataFrame has no sheet or encoding. Leave these out.")
        return Loaded(frame_cells(source), "the DataFrame")
    name, data, path = _contents(source)
    if len(data) > MAX_BYTES:
        raise too_large(name, "bytes", MAX_BYTES)
    if not data.strip():
        raise InputError(f"{name} is empty.")
    if is_workbook(data):
        cells = workbook_cells(data, name, sheet)
    elif is_markup(data):
        cells = markup_cells(data, name, sheet, encoding)
    elif sheet is not None:
        raise InputError(f"{name} is not a workbook, so --sheet has no effect. Leave it out.")
    else:
        cells = delimited_cells(data, name, encoding)
    return Loaded(cells, name, hashlib.sha256(data).hexdigest(), path)


def _contents(source: FilePath | IO[Any]) -> tuple[str, bytes, str | None]:
    if isinstance(source, str) and source == "-":
        return "standard input", _stream_contents(getattr(sys.stdin, "buffer", sys.stdin)), None
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise InputError(
                f"Cannot read counts from {type(source).__name__}. Give a path, an open file or a "
                "DataFrame; for an array, use Counts."
            )
        return "the stream", _stream_contents(source), None
    path = Path(source).expanduser()
    name = os.fsencode(path.name or path).decode(errors="replace")
    try:
        if path.stat().st_size > MAX_BYTES:
            raise too_large(name, "bytes", MAX_BYTES)
        with path.open("rb") as file:
            return name, _stream_contents(file), str(path.absolute())
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from error


def _stream_contents(stream: IO[Any] | None) -> bytes:
    """Up to just over the limit, without setting that much memory aside."""
    contents = io.BytesIO()
    while stream and contents.tell() <= MAX_BYTES and (piece := stream.read(2**20)):
        contents.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
    return contents.getvalue()
