"""Writing a file so that it is either whole or absent, and never lands on the user's data."""

import os
import re
import stat
from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import TypeAlias

from hclimits._utils.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]
PARTIAL_SUFFIX = ".partial"
LOCKED = "it cannot be replaced. If it is open in Word or Excel, close it, or choose another name"
# A data set of any SEND domain, in any of the forms in which they are kept.
DATA_SET = re.compile(
    r".*\.(xpt|dsjc|ndjson|sas7bdat)(\.gz)?|define.*\.xml|"
    r"((supp)?[a-z]{2}([_-]?\d+)?|relrec|pooldef)\.(json|csv|xlsx?|xml|parquet)",
    re.IGNORECASE,
)
_DEMOGRAPHICS = re.compile(r"dm\.(xpt|json|ndjson|dsjc)", re.IGNORECASE)
_DATA_SET_START = re.compile(rb'\AHEADER RECORD\*{7}LIB|"datasetJSONVersion" *:')


def real_path(path: FilePath) -> Path:
    """Where a path leads, through ~, .. and links, whether or not the file exists."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def is_same_file(first: FilePath, second: FilePath | int) -> bool:
    other = second if isinstance(second, int) else real_path(second)
    with suppress(OSError):
        return real_path(first) == other or os.path.samefile(real_path(first), other)
    return False


def refuse_overwriting(target: FilePath, source: FilePath | int | None) -> None:
    if source is not None and is_same_file(target, source):
        raise InputError(f"{target} is the input file. Choose another name for the output.")


def refuse_shared_names(outputs: Iterable[FilePath]) -> None:
    """Names that differ only in case are one file on Windows and macOS."""
    for first, second in combinations(outputs, 2):
        is_alike = str(real_path(first)).casefold() == str(real_path(second)).casefold()
        if (is_alike or is_same_file(first, second)) and not real_path(first).is_char_device():
            raise InputError(f"Two outputs would go to {second}. Give one of them another name.")


def refuse_data_set(target: FilePath) -> None:
    """Stop at a data set of any study, even one that this run does not read."""
    real = real_path(target)
    for path in (Path(os.path.expanduser(target)), real):
        with suppress(OSError):
            beside = os.listdir(path.parent) if DATA_SET.fullmatch(path.name) else []
            if any(_DEMOGRAPHICS.fullmatch(name) for name in beside if name != path.name):
                raise data_set_error(target)
    with suppress(OSError):
        if real.is_file():
            with real.open("rb") as file:
                if _DATA_SET_START.search(file.read(4096)):
                    raise data_set_error(target)


def data_set_error(target: FilePath) -> InputError:
    what = "is" if real_path(target).exists() else "would be taken for"
    return InputError(f"{target} {what} a study's data set. Choose another name for the output.")


def write_whole(path: FilePath, content: str | bytes) -> None:
    """Write beside `path`, then move into place; an old file survives any failure."""
    data = content.encode() if isinstance(content, str) else content
    refuse_data_set(path)
    named = Path(os.path.expanduser(path))
    try:
        if named.exists() and not named.is_file():
            named.write_bytes(data)  # a device or a pipe must not be replaced
            return
        target = named.resolve()
        partial = target.with_name(f".{os.urandom(8).hex()}{PARTIAL_SUFFIX}")
        try:
            with partial.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                partial.chmod(stat.S_IMODE(target.stat().st_mode))
            try:
                partial.replace(target)
            except PermissionError as error:
                raise PermissionError(error.errno, LOCKED) from error
        finally:
            with suppress(OSError):
                partial.unlink()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(named)) from error
