"""The package's exceptions and its one warning class."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_quiet = ContextVar("quiet", default=False)


class InputError(ValueError):
    """Data or an option cannot be used. The message says which, and what to do."""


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
        warnings.warn(message, HclimitsWarning, stacklevel=depth)


@contextmanager
def quiet() -> Iterator[None]:
    """Hold warnings back, for a caller that passes on those its results carry."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)
