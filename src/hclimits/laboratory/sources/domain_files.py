"""One SEND domain, in SAS transport, Dataset-JSON or a sheet, as columns of text."""

import codecs
import json
import math
import re
import tempfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from hclimits._utils.errors import InputError
from hclimits.io.formats.cells import MAX_BYTES, as_text, cleaned, fault, too_large
from hclimits.io.formats.text import decode_text, match_encoding, not_text
from hclimits.io.formats.workbook import workbook_cells

Columns: TypeAlias = dict[str, list[str]]
# A workbook's sheet goes by its name and this ending, as if it were a file.
SHEET = ".sheet"

_RECORD_BYTES, _NAME_BYTES = 80, 140
_NAMES_HEADER = re.compile(rb"HEADER RECORD\*{7}NAM(ESTR|STV8) HEADER RECORD!{7}(\d{10})")
_ROWS_HEADER = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD!{7}( *\d+)?")
_MEMBER_HEADER = b"HEADER RECORD*******MEMB"
# A column's width may cut the last character of UTF-8. Plain text and then one byte is rather a
# Western accent, as in 'café', unless that byte is how UTF-8 begins such accents.
_CUT_CHARACTER = re.compile(
    rb"(?:([\x80-\xff].*)[\xc2-\xf4]|[\xc2\xc3]|[\xe0-\xef][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{1,2})$"
)


class UnreadFormatError(InputError):
    """The file is sound, but not in a form that is read."""


def list_rows(columns: Columns, names: str = "") -> Iterator[tuple[str, ...]]:
    return zip(*(columns[name] for name in names.split() or columns), strict=True)


def read_number(text: str) -> float:
    return float(text) if re.fullmatch(r"-?\d*\.?\d+([eE][-+]?\d+)?", text) else math.nan


def read_domain_file(
    data: bytes, name: str, wanted: Collection[str], encoding: str | None
) -> Columns:
    """Return the wanted columns that it has, named in capitals."""
    if name.lower().endswith(".xpt"):
        return _read_transport(data, name, wanted, encoding)
    if name.endswith(SHEET):
        return _read_sheet(data, name.removesuffix(SHEET), wanted)
    return _read_dataset_json(data, name, wanted)


def _read_sheet(workbook: bytes, sheet: str, wanted: Collection[str]) -> Columns:
    cells = workbook_cells(workbook, f"sheet {sheet}", sheet)
    rows = [[cells.texts[code] for code in row] for row in cells.codes.tolist() if any(row)]
    columns: Columns = {}
    for heading, *values in zip(*rows, strict=True):
        if (name := heading.upper()) in columns:
            raise InputError(f"sheet {sheet} has two columns {name}")
        if name in wanted:
            if problem := next(filter(None, map(fault, dict.fromkeys(values))), None):
                raise InputError(f"sheet {sheet}, column {name}: {problem}")
            columns[name] = values
    return columns


def _read_transport(
    data: bytes, name: str, wanted: Collection[str], encoding: str | None
) -> Columns:
    import pyreadstat

    names, rows = _inspect_transport(data, name)
    if not (chosen := [column for column in names if column.upper() in wanted]):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "domain.xpt")).write_bytes(data)
        try:
            # Latin-1 keeps every byte, so that each text can be decoded on its own.
            found, _ = pyreadstat.read_xport(
                str(file),
                encoding="latin1",
                usecols=chosen,
                output_format="dict",
                disable_datetime_conversion=True,
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as error:
            raise InputError(f"{name} is damaged ({error})") from error
    columns = {column.upper(): list(values)[:rows] for column, values in found.items()}
    texts = {value: as_text(value) for values in columns.values() for value in set(values)}
    texts = {value: cleaned(_decode_cell(text, name, encoding)) for value, text in texts.items()}
    return {c: list(map(texts.__getitem__, v)) for c, v in columns.items()}


def _inspect_transport(data: bytes, name: str) -> tuple[list[str], int]:
    """The columns' names and the number of rows, which pyreadstat does not check."""
    cut_short = InputError(f"{name} is cut short, or is no SAS transport file")
    names, rows = _NAMES_HEADER.search(data), _ROWS_HEADER.search(data)
    if len(data) % _RECORD_BYTES or not (names and rows):
        raise cut_short
    start = rows.start() + _RECORD_BYTES
    if data.find(_MEMBER_HEADER, start) >= 0:
        raise InputError(f"{name} holds two datasets or more. Give each its own file")
    first, is_version_8 = names.start() + _RECORD_BYTES, names[1] == b"STV8"
    places = range(first, min(first + int(names[2]) * _NAME_BYTES, rows.start()), _NAME_BYTES)
    width = max(sum(int.from_bytes(data[place + 4 : place + 6]) for place in places), 1)
    # The last record is filled up with blanks or zeros, which may be longer than a row.
    filled = -(-max(len(data.rstrip(b" \0")) - start, 0) // width)
    held = (len(data) - start) // width
    # Version 5 states no number of rows, but a cut nearly always leaves part of one.
    if filled > held:
        raise cut_short
    stated = int(rows[1] or 0) if is_version_8 else 0
    if stated and not filled <= stated <= held:
        raise InputError(f"{name} states {stated:,} rows but has {filled:,}, so it is damaged")
    columns = []
    for place in places:
        long_name = data[place + 88 : place + 120].strip(b" \0") if is_version_8 else b""
        columns.append((long_name or data[place + 8 : place + 16].strip(b" \0")).decode("latin1"))
    if len({column.upper() for column in columns}) < len(columns):
        raise InputError(f"{name} has two columns of one name")
    return columns, filled


def _decode_cell(latin1: str, name: str, encoding: str | None) -> str:
    """Return the text without any character that was cut."""
    if latin1.isascii():
        return latin1
    raw = latin1.encode("latin1")
    if not encoding:
        if not (match := match_encoding(_CUT_CHARACTER.sub(rb"\1", raw))):
            raise not_text(f"{raw!r} in {name}", None)
        encoding = match.encoding
    try:
        return codecs.getincrementaldecoder(encoding)().decode(raw)
    except UnicodeError as error:
        raise not_text(f"{raw!r} in {name}", encoding) from error


def _read_dataset_json(data: bytes, name: str, wanted: Collection[str]) -> Columns:
    suffix = Path(name).suffix.lower()
    try:
        text, _ = decode_text(_decompress(data, name) if suffix == ".dsjc" else data, name, None)
        lines = [text] if suffix == ".json" else [line for line in text.split("\n") if line.strip()]
        head, *rows = map(json.loads, lines)
    except InputError:
        raise
    except (ValueError, RecursionError, zlib.error) as error:
        raise InputError(
            f"{name} is cut short, or is no Dataset-JSON in UTF-8 ({error})"
        ) from error
    if not isinstance(head, dict) or not isinstance(head.get("columns"), list):
        raise UnreadFormatError(f"{name} is not in Dataset-JSON 1.1")
    rows = rows or head.get("rows") or []
    names = [str(c.get("name", "")).upper() if isinstance(c, dict) else "" for c in head["columns"]]
    if "" in names or len(set(names)) < len(names) or not isinstance(rows, list):
        raise InputError(
            f"{name} is damaged: it needs a list of rows, and its own name for each column"
        )
    if as_text(head.get("records")) not in ("", str(len(rows))):
        raise InputError(
            f"{name} states {head['records']} rows but has {len(rows)}, so it is damaged"
        )
    for number, row in enumerate(rows, 1):
        if isinstance(row, dict):
            cells = {column.upper(): value for column, value in row.items()}
            if strays := sorted(cells.keys() - set(names)):
                raise InputError(
                    f"{name}, row {number} has {strays[0]}, which is none of its columns"
                )
            rows[number - 1] = list(map(cells.get, names))
        elif not isinstance(row, list) or len(row) != len(names):
            raise InputError(f"{name}, row {number} does not have a value for each of its columns")
    try:
        return {c: _spell([row[i] for row in rows]) for i, c in enumerate(names) if c in wanted}
    except TypeError as error:
        raise InputError(f"{name} is damaged: a cell holds a list or an object") from error


def _decompress(data: bytes, name: str) -> bytes:
    # The standard asks for zlib, and its own examples are in gzip. This reads both.
    stream = zlib.decompressobj(zlib.MAX_WBITS | 32)
    plain = stream.decompress(data, MAX_BYTES + 1)
    if len(plain) > MAX_BYTES:
        raise too_large(name, "bytes when unpacked", MAX_BYTES)
    if not stream.eof:
        raise InputError(f"{name} is cut short")
    return plain


def _spell(values: Sequence[object]) -> list[str]:
    texts = {value: cleaned(as_text(value)) for value in set(values)}
    return list(map(texts.__getitem__, values))
