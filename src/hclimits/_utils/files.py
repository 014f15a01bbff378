"""Writing a file so that it is either whole or absent."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from hclimits._utils.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]
PARTIAL_SUFFIX = ".partial"


def refuse_overwriting(target: FilePath, source: FilePath | int | None) -> None:
    with suppress(OSError):
        if source is not None and os.path.samefile(target, source):
            raise InputError(f"{target} is the input file. Choose another name for the output.")


def write_whole(path: FilePath, content: str | bytes) -> None:
    """Write beside `path`, then move into place; an old file survives any failure."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(path)
    with _named_in_errors(target):
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # a device or a pipe must not be replaced
            return
        target = target.resolve()
        partial = target.with_name(f".{os.urandom(8).hex()}{PARTIAL_SUFFIX}")
        try:
            with partial.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                partial.chmod(stat.S_IMODE(target.stat().st_mode))
            partial.replace(target)
        finally:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def _named_in_errors(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from error
