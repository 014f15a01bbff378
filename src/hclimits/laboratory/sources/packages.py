"""Finding SEND studies in folders, zips and workbooks."""

import io
import os
import posixpath
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple, TypeAlias

from hclimits._utils.errors import InputError
from hclimits._utils.files import (
    DATA_SET,
    FilePath,
    data_set_error,
    is_same_file,
    real_path,
    refuse_data_set,
    refuse_overwriting,
)
from hclimits.io.formats.cells import MAX_BYTES, too_large
from hclimits.io.formats.workbook import workbook_cells
from hclimits.laboratory.sources.domain_files import SHEET

MOST_NESTED_ZIPS = 3
MOST_UNPACKED_BYTES = 4_000_000_000
FORMATS = (".xpt", ".json", ".ndjson", ".dsjc")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls")
_DOMAINS = "dm|ds|mi|ma|ta|tf|ts|tx|suppmi|suppma"
# A large domain may be split into mi1.xpt and mi2.xpt, or mia.xpt and mib.xpt.
_DOMAIN_FILE = re.compile(
    rf"({_DOMAINS}|ex|lb|om|bw|dd|relrec)([_-]?(?:[a-z0-9]{{1,2}}|(?:part)?\d+))?"
    rf"(\.xpt|\.json|\.ndjson|\.dsjc|\{SHEET})"
)
_STUDY_FILE = re.compile(
    rf".*\.xpt(\..+)?|define\.xml|(dm|mi|ma|tx)\.(sas7bdat|csv|xlsx?|xml|parquet|json\..+)|"
    rf"(.*[_ -])?({_DOMAINS})([_-]?\d+)?\.(json|ndjson|dsjc)"
)
_OTHER_ARCHIVE = re.compile(r".*\.(7z|rar|tar|tgz|tar\.(gz|bz2|xz|zst)|zipx)")
_ZIP_ERRORS = (OSError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error)

_Loader: TypeAlias = Callable[[], bytes]


class Package(NamedTuple):
    """One study's files by name, each with the function that loads it. Or why it is not read."""

    label: str
    files: Mapping[str, _Loader]
    obstacle: str = ""


def match_domain(name: str) -> re.Match[str] | None:
    """The domain, the part's ending and the format that a file's name shows."""
    return _DOMAIN_FILE.fullmatch(posixpath.basename(name).lower())


def is_stray(name: str, domain: str) -> bool:
    """Whether a file may hold part of a domain, but under a name or in a form that is not read."""
    named = rf"{domain}.*\.xpt.*|(.*[\W_])?{domain}([\W_\d].*)?\.(xpt|(nd)?json|dsjc)"
    return not match_domain(name) and bool(re.fullmatch(named, posixpath.basename(name).lower()))


def is_send(source: object, sheet: str | int | None = None) -> bool:
    """Whether a source is a folder or file of SEND studies, and not a table or a chosen sheet."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source).expanduser()
    if path.is_dir() or path.suffix.lower() in (".zip", *FORMATS):
        return True
    return sheet is None and bool(_list_domain_sheets(path))


def _list_domain_sheets(path: Path) -> dict[str, _Loader]:
    """Return a workbook's sheets as a study's files, if it has DM and a domain of findings."""
    if path.suffix.lower() not in _WORKBOOKS or not path.is_file():
        return {}
    from python_calamine import CalamineWorkbook

    try:
        data = _load_file(str(path))
        # This holds the workbook to the limits. What is wrong with one is said when it is read.
        workbook_cells(data, path.name, "DM")
    except InputError:
        return {}
    names = [
        sheet + SHEET for sheet in CalamineWorkbook.from_filelike(io.BytesIO(data)).sheet_names
    ]
    domains = {found[1] for found in map(match_domain, names) if found}
    return dict.fromkeys(names, lambda: data) if domains & {"mi", "ma", "lb", "om"} else {}


def find_packages(path: Path) -> Iterator[Package]:
    """Every study at or below the path, by name. Load its files before asking for the next."""
    if path.suffix.lower() in FORMATS and not path.is_dir():
        raise InputError(f"{_show(path)} is one file of a study. Name the study's folder.")
    if sheets := _list_domain_sheets(path):
        yield Package(_show(path), sheets)
        return
    if not path.is_dir():
        yield from _search_zip(path, _show(path), 1, _Allowance(_show(path)))
        return

    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.")

    files = {}
    for folder, names in _walk(path, refuse):
        prefix = Path(folder).relative_to(path).as_posix()
        for name in names:
            place = name if prefix == "." else f"{prefix}/{name}"
            files[place] = partial(_load_file, os.path.join(folder, name))
    yield from _gather(_show(path), files, lambda name: find_packages(path / name))


def protect_sources(output: FilePath, sources: Iterable[object]) -> None:
    """Refuse an output that would replace a source, or change what a source's folders hold."""
    target = real_path(output)
    for source in (given for given in sources if isinstance(given, str | os.PathLike)):
        refuse_overwriting(output, 0 if source == "-" else source)
        for folder, names in _walk(real_path(source)):
            is_study = os.path.basename(folder).lower() == "split" or any(
                _STUDY_FILE.fullmatch(name.lower()) for name in names
            )
            for name in names:
                is_held = name.lower().endswith(".zip") or (is_study and _is_data(name))
                if is_held and is_same_file(target, os.path.join(folder, name)):
                    raise data_set_error(output)
            # Some names would make a study of any folder.
            is_taken = (
                _is_data(target.name) if is_study else _STUDY_FILE.fullmatch(target.name.lower())
            )
            if is_taken and is_same_file(target.parent, folder):
                raise data_set_error(output)
    refuse_data_set(output)


def _is_data(name: str) -> bool:
    is_part = match_domain(name) or any(is_stray(name, domain) for domain in _DOMAINS.split("|"))
    return bool(is_part or DATA_SET.fullmatch(name) or _STUDY_FILE.fullmatch(name.lower()))


def _walk(
    path: Path, on_error: Callable[[OSError], None] | None = None
) -> Iterator[tuple[str, list[str]]]:
    """Each folder once, through links, with the names of its files that are not hidden."""
    visited = set()
    for folder, inner, names in os.walk(path, onerror=on_error, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            inner.clear()
            continue
        visited.add(real)
        inner[:] = sorted(name for name in inner if not _is_hidden(name))
        yield folder, [name for name in names if not _is_hidden(name)]


@dataclass
class _Allowance:
    """What one zip, with the zips inside it, may still unpack."""

    label: str
    used: int = 0

    def load(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
        if member.file_size > MAX_BYTES:
            raise too_large(member.filename, "bytes", MAX_BYTES)
        self.used += member.file_size
        if self.used > MOST_UNPACKED_BYTES:
            raise too_large(self.label, "bytes when unpacked", MOST_UNPACKED_BYTES)
        try:
            with archive.open(member) as packed:
                return packed.read(member.file_size + 1)
        except _ZIP_ERRORS as error:
            raise InputError(f"{member.filename} cannot be read ({error})") from error


def _search_zip(
    file: Path | IO[bytes], label: str, depth: int, allowance: _Allowance
) -> Iterator[Package]:
    try:
        archive = zipfile.ZipFile(file)
    except _ZIP_ERRORS as error:
        raise InputError(f"{label} cannot be opened as a zip ({error}).") from error

    def search_inner(name: str) -> Iterator[Package]:
        inner = f"{label}/{name}"
        if depth < MOST_NESTED_ZIPS:
            yield from _search_zip(io.BytesIO(files[name]()), inner, depth + 1, allowance)
        else:
            yield Package(inner, {}, f"zips are read {depth} deep. Unpack the outer one")

    with archive:
        files: dict[str, _Loader] = {}
        for member in archive.infolist():
            name = member.filename.replace("\\", "/").removeprefix("./")
            if name in files and (found := match_domain(name)) and found[1] in _DOMAINS.split("|"):
                raise InputError(f"{label} holds {name} twice. Keep one.")
            if not (member.is_dir() or any(map(_is_hidden, name.split("/")))):
                files[name] = partial(allowance.load, archive, member)
        yield from _gather(label, files, search_inner)


def _gather(
    label: str, files: Mapping[str, _Loader], search_zip: Callable[[str], Iterator[Package]]
) -> Iterator[Package]:
    """A package for each folder that holds SEND files."""
    folders: dict[str, dict[str, _Loader]] = defaultdict(dict)
    for path in sorted(files, key=lambda path: path.split("/")):
        folder, name = posixpath.split(path)
        # A submission keeps the parts of its large files here.
        if posixpath.basename(folder).lower() == "split" and not name.lower().startswith("dm."):
            folder, name = posixpath.dirname(folder), f"{posixpath.basename(folder)}/{name}"
        folders[folder][name] = files[path]
    for folder in sorted(folders, key=lambda folder: folder.split("/")):
        members = folders[folder]
        if any(_STUDY_FILE.fullmatch(posixpath.basename(name).lower()) for name in members):
            yield Package(f"{label}/{folder}" if folder else label, members)
        for name in members:
            path = posixpath.join(folder, name)
            if name.lower().endswith(".zip"):
                yield from search_zip(path)
            elif _OTHER_ARCHIVE.fullmatch(name.lower()):
                yield Package(f"{label}/{path}", {}, "only zips are opened. Unpack it")


def _load_file(path: str) -> bytes:
    name = os.path.basename(path)
    try:
        if (size := os.path.getsize(path)) > MAX_BYTES:
            raise too_large(name, "bytes", MAX_BYTES)
        with open(path, "rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{name} cannot be read ({error})") from error


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX")) and name != ".."


def _show(path: Path) -> str:
    return os.fsencode(path).decode(errors="replace")
