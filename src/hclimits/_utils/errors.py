"""The package's exceptions and its one warning class."""

import inspect
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from hclimits._utils.text import printable

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_quiet = ContextVar("quiet", default=False)
_FLAG = re.compile(r"(?<![\w'-])--[a-z]+(?:-[a-z]+)*")
# The other flags are keywords of the same name.
_KEYWORDS = {
    "--covariate": "covariates=",
    "--future-covariate": "with_future(covariates=)",
    "--future-laboratory": "with_future(laboratory=)",
    "--future-litters": "with_future(litter_sizes=)",
    "--scheduler": "executor=",
}


class InputError(ValueError):
    """Data or an option cannot be used. The message says which, and what to do."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(printable(a) if isinstance(a, str) else a for a in args))
        # A traceback shows the note. The command line prints the message alone.
        if flags := dict.fromkeys(_FLAG.findall(str(self))):
            keywords = (_KEYWORDS.get(flag, f"{flag[2:].replace('-', '_')}=") for flag in flags)
            self.add_note(f"In Python, {', '.join(map('{} is {}'.format, flags, keywords))}")


class EngineError(RuntimeError):
    """A Stan engine is missing or failed. The message gives the cause and the remedy."""


class HclimitsWarning(UserWarning):
    """A reason to read a result with care. The result's ``warnings`` hold the same text."""


def warn(messages: Iterable[str]) -> None:
    """Issue each message once, as if from the user's own line."""
    if _quiet.get():
        return
    depth, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        depth, frame = depth + 1, frame.f_back
    for message in dict.fromkeys(messages):
        warnings.warn(printable(message), HclimitsWarning, stacklevel=depth)


@contextmanager
def quiet() -> Iterator[None]:
    """Hold warnings back, for a caller that passes on those its results carry."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)
