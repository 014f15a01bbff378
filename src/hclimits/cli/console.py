"""Results to standard output or a file, and messages to standard error."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hclimits._utils.errors import HclimitsWarning, InputError
from hclimits._utils.files import LOCKED, refuse_data_set, refuse_overwriting, write_whole
from hclimits._utils.options import one_of
from hclimits._utils.text import printable
from hclimits.io.stored.outputs import Output, refuse_replacing

FORMATS = ("table", "csv", "json")


def tell(text: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):
            print(printable(text), file=sys.stderr, flush=True)


def chosen_format(name: str | None, output: str | None) -> str:
    ending = Path(output or "").suffix.lower().lstrip(".")
    if ending in ("xlsx", "xls"):
        raise InputError(
            f"This command writes no workbooks. Use -o {Path(output or '').stem}.csv instead."
        )
    return one_of(name or (ending if ending in FORMATS else "table"), FORMATS, "format")


def check_output(
    output: str | None, kind: Output, force: bool, inputs: Iterable[str | None] = ()
) -> None:
    """Stop before the work, not after it, if the result could not be kept."""
    if output is None or output == "-":
        return
    for source in inputs:
        refuse_overwriting(output, 0 if source == "-" else source)
    refuse_data_set(output)
    path = Path(os.path.expanduser(output))
    if path.is_dir():
        raise InputError(f"The output {output} is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {output}: there is no folder {path.parent}.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"Cannot write {output}: permission denied. Choose another place with -o.")
    if path.is_file():
        try:
            # Windows shows that another program holds a file only when it is opened.
            path.open("r+b").close()
        except PermissionError:
            raise InputError(f"Cannot write {output}: {LOCKED}.") from None
    refuse_replacing(output, kind, force)


def emit(text: str | bytes, output: str | None = None, form: str = "table") -> None:
    if output is not None and output != "-":
        from hclimits.io.formats.writing import for_excel

        write_whole(output, for_excel(text) if form == "csv" and isinstance(text, str) else text)
    elif sys.stdout is not None:
        encoding = sys.stdout.encoding if form == "table" else "utf-8"
        try:
            if isinstance(text, str):
                text = printable(text).encode(encoding, "backslashreplace")
            sys.stdout.buffer.write(text)
            sys.stdout.buffer.flush()
        except OSError as error:
            # Python would try the write again at exit, and complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):
                raise OSError(error.errno, error.strerror, "standard output") from error


@contextmanager
def warnings_shown() -> Iterator[None]:
    """Print our warnings as they arise, for a result that does not carry them."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", HclimitsWarning)
        warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
        yield
