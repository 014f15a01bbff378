"""The package's exceptions and its one warning class."""

import inspect
import os
import re
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from hclimits._utils.text import printable

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_quiet = ContextVar("quiet", default=False)
_FLAG = re.compile(r"(?<![\w'-])--[a-z]+(?:-[a-z]+)*")
# The other flags are keywords of the same name.
_KEYWORDS = {"--column": "columns", "--covariate": "covariates", "--scheduler": "executor"}
_OF_FUTURE = {
    "--future-covariate": "covariates",
    "--future-laboratory": "laboratory",
    "--future-litters": "litter_sizes",
}
# The keywords of `read_counts`: those that `review` passes on, and those that it lacks.
_OF_ANY_TABLE = re.compile(
    "categories|study|where|by|size|remainder|order|category_column|count_column|animal|"
    "current_where|leave_out|pool|ignore|empty|not_percent|decimal|date_format|sheet|encoding|"
    "transpose|merge|frequency|absent"
)
_OF_READER_ALONE = re.compile("current_file|current_sheet|litter|laboratory|covariates")


class InputError(ValueError):
    """Data or an option cannot be used. The message says which, and what to do."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(printable(a) if isinstance(a, str) else a for a in args))
        # A traceback shows the note. The command line prints the message alone.
        flags = dict.fromkeys(_FLAG.findall(str(self)))
        if named := [f"{flag} is {word}" for flag in flags if (word := _in_python(flag))]:
            self.add_note(f"In Python, {', '.join(named)}")


def _in_python(flag: str) -> str | None:
    """Return a flag's keyword, with its function unless that is the one the user called."""
    if flag in _OF_FUTURE:
        return f"with_future({_OF_FUTURE[flag]}=)"
    keyword = _KEYWORDS.get(flag, flag[2:].replace("-", "_"))
    codes = (frame.f_code for frame, _ in traceback.walk_stack(inspect.currentframe()))
    called = inspect.getargs([code for code in codes if code.co_filename.startswith(_PACKAGE)][-1])
    alone = _OF_READER_ALONE.fullmatch(keyword)
    if keyword in called.args or (called.varkw == "reading" and not alone):
        return f"{keyword}="
    return f"read_counts({keyword}=)" if alone or _OF_ANY_TABLE.fullmatch(keyword) else None


class EngineError(RuntimeError):
    """A Stan engine is missing or failed. The message gives the cause and the remedy."""


class HclimitsWarning(UserWarning):
    """A reason to read a result with care. The result's ``warnings`` hold the same text.

    Both have a ``kind``, such as 'few-groups' or 'design', which stays when the wording changes.
    """

    kind = ""


class Notice(str):
    """A warning's text, with its kind and the study that it is about, if any."""

    kind: str
    study: str

    def __new__(cls, text: str, kind: str = "", study: str = "") -> "Notice":
        notice = super().__new__(cls, text)
        notice.kind, notice.study = kind, study
        return notice

    def after(self, prefix: str) -> "Notice":
        """Return the same notice with words before it, such as its endpoint's name."""
        return Notice(prefix + self, self.kind, self.study)


def as_notices(kind: str, texts: Iterable[str]) -> list[Notice]:
    return [Notice(text, kind) for text in texts]


def has_kind(notices: Iterable[str], kind: str) -> bool:
    return any(getattr(each, "kind", "") == kind for each in notices)


def warn(messages: Iterable[str]) -> None:
    """Issue each message once, as if from the user's own line."""
    if _quiet.get():
        return
    depth, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        depth, frame = depth + 1, frame.f_back
    for message in dict.fromkeys(messages):
        warning = HclimitsWarning(printable(message))
        warning.kind = getattr(message, "kind", "")
        warnings.warn(warning, stacklevel=depth)


@contextmanager
def quiet() -> Iterator[None]:
    """Hold warnings back, for a caller that passes on those its results carry."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)
