"""A progress bar on standard error, for people watching and no one else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_off = ContextVar("is_off", default=False)
_LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
# A notebook keeps what is written to it, so quick work shows no bar there.
_NOTEBOOK_DELAY = 10


def on_terminal() -> bool:
    """Whether a bar started now would be drawn on a terminal."""
    return not _is_off.get() and sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def without_bars() -> Iterator[None]:
    token = _is_off.set(True)
    try:
        yield
    finally:
        _is_off.reset(token)


@contextmanager
def progress(task: str, total: float, done: float = 0) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances the bar. Bars inside this one stay hidden."""
    terminal = on_terminal()
    if not terminal and (_is_off.get() or "ipykernel" not in sys.modules):
        yield lambda _: None
        return
    from tqdm import tqdm

    delay = 0 if terminal else _NOTEBOOK_DELAY
    bar = tqdm(
        desc=task,
        total=total,
        initial=done,
        bar_format=_LAYOUT,
        leave=False,
        delay=delay,
        smoothing=0,
        file=sys.stderr,
    )
    with bar, without_bars():
        yield bar.update
