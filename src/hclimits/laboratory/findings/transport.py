"""Finding SEND studies in folders and zips, and reading their SAS transport files."""

import hashlib
import os
import posixpath
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

from hclimits._utils.errors import InputError
from hclimits.io.formats.cells import MAX_BYTES, as_text, cleaned, too_large

Columns: TypeAlias = dict[str, list[str]]
# A large domain may be split into mi1.xpt, mi2.xpt and so on.
_DOMAIN = re.compile(r"(dm|ds|mi|ta|ts|tx)\d*\.xpt", re.IGNORECASE)
_RECORD_BYTES, _NAME_BYTES = 80, 140
_NAMES_HEADER = re.compile(rb"HEADER RECORD\*{7}NAM(?:ESTR|STV8) HEADER RECORD!{7}(\d{10})")
_ROWS_HEADER = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD!{7}")


class Package(NamedTuple):
    """One study's files: in a folder, or in a folder of the zip at `path`."""

    path: Path
    files: tuple[str, ...]
    zipped: bool = False

    @property
    def label(self) -> str:
        inner = posixpath.dirname(self.files[0]) if self.zipped else ""
        return os.fsencode(Path(self.path, inner)).decode(errors="replace")

    def has(self, domain: str) -> bool:
        return bool(self._of(domain))

    def read(self, domain: str, wanted: str, needed: str) -> tuple[Columns, str]:
        """The wanted columns as text, empty where the file lacks them, and a checksum.

        Of the `needed` columns A|B, either will do.
        """
        columns: Columns = {name: [] for name in wanted.split()}
        digest = hashlib.sha256()
        for file in self._of(domain):
            data = self._contents(file)
            digest.update(data)
            found = _parsed(data, name := posixpath.basename(file), list(columns))
            for either in (each.split("|") for each in needed.split()):
                if not found.keys() & either:
                    raise InputError(f"{name} has no column {' or '.join(either)}")
            rows = max(map(len, found.values()), default=0)
            for column, values in columns.items():
                values.extend(found.get(column) or [""] * rows)
        return columns, digest.hexdigest()

    def _of(self, domain: str) -> list[str]:
        return [f for f in self.files if posixpath.basename(f).lower().startswith(domain)]

    def _contents(self, file: str) -> bytes:
        try:
            if not self.zipped:
                with (self.path / file).open("rb") as plain:
                    return _bounded(
                        plain.read(min(MAX_BYTES, (self.path / file).stat().st_size) + 1), file
                    )
            with zipfile.ZipFile(self.path) as archive, archive.open(file) as packed:
                return _bounded(packed.read(MAX_BYTES + 1), file)
        except (OSError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{file} cannot be read ({error})") from error


def _bounded(data: bytes, name: str) -> bytes:
    if len(data) > MAX_BYTES:
        raise too_large(name, "bytes", MAX_BYTES)
    return data


def is_send(source: object) -> bool:
    """Whether a source is a folder or file of SEND studies, and not a table."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source).expanduser()
    return path.is_dir() or path.suffix.lower() in (".zip", ".xpt")


def packages(path: Path) -> Iterator[Package]:
    """Every study at or below the path, in the order of their names."""
    if path.suffix.lower() == ".xpt" and path.is_file():
        path = path.parent
    if not path.is_dir():
        yield from _zipped(path)
        return
    visited = set()
    for folder, inner, names in os.walk(path, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            inner.clear()
            continue
        visited.add(real)
        inner[:] = sorted(name for name in inner if not name.startswith((".", "__MACOSX")))
        if files := tuple(sorted(filter(_DOMAIN.fullmatch, names))):
            yield Package(Path(folder), files)
            # A submission keeps the pieces of its split files here, beside the whole.
            inner[:] = [name for name in inner if name.lower() != "split"]
        for name in sorted(names):
            if name.lower().endswith(".zip") and not name.startswith("."):
                yield from _zipped(Path(folder, name))


def _zipped(path: Path) -> Iterator[Package]:
    try:
        with zipfile.ZipFile(path) as archive:
            names = sorted(archive.namelist())
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be opened as a zip ({error}).") from error
    folders: dict[str, list[str]] = {}
    for name in names:
        folder, file = posixpath.split(name)
        if _DOMAIN.fullmatch(file) and posixpath.basename(folder).lower() != "split":
            folders.setdefault(folder, []).append(name)
    yield from (Package(path, tuple(files), zipped=True) for files in folders.values())


def _parsed(data: bytes, name: str, wanted: list[str]) -> Columns:
    import pyreadstat

    if not _is_whole(data):
        raise InputError(f"{name} is cut short, or is no SAS transport file")
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "domain.xpt")).write_bytes(data)
        try:
            # Latin-1 keeps every byte, so that each text can be decoded on its own.
            found, _ = pyreadstat.read_xport(
                str(file),
                encoding="latin1",
                usecols=[*wanted, *map(str.lower, wanted)],
                output_format="dict",
                disable_datetime_conversion=True,
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as error:
            raise InputError(f"{name} is damaged ({error})") from error
    return {column.upper(): _texts(list(values)) for column, values in found.items()}


def _is_whole(data: bytes) -> bool:
    """The format states no number of rows, but a cut nearly always leaves part of one."""
    names, rows = _NAMES_HEADER.search(data), _ROWS_HEADER.search(data)
    if len(data) % _RECORD_BYTES or not (names and rows):
        return False
    first = names.start() + _RECORD_BYTES
    places = range(first, min(first + int(names[1]) * _NAME_BYTES, rows.start()), _NAME_BYTES)
    width = sum(int.from_bytes(data[place + 4 : place + 6]) for place in places)
    rest = (len(data) - rows.start() - _RECORD_BYTES) % max(width, 1)
    return not data[len(data) - rest :].strip(b" \0")


def _texts(values: list[object]) -> list[str]:
    known = {value: _decoded(as_text(value)) for value in set(values)}
    return [known[value] for value in values]


def _decoded(text: str) -> str:
    if not text.isascii():
        data = text.encode("latin1")
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return cleaned(text)
