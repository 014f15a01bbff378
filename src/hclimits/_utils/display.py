"""How results print, in a terminal and in Jupyter."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TypeAlias

import pandas as pd

from hclimits._utils.text import printable

Block: TypeAlias = str | pd.DataFrame
_WRAPPER = textwrap.TextWrapper(100, break_long_words=False, break_on_hyphens=False)


class Printable(ABC):
    """A result that describes itself as paragraphs and tables, followed by its warnings."""

    warnings: tuple[str, ...]

    @abstractmethod
    def _blocks(self) -> Iterator[Block]: ...

    def _blocks_and_warnings(self) -> list[Block]:
        return [*self._blocks(), *(f"Warning: {text}" for text in self.warnings)]

    def __repr__(self) -> str:
        return as_text(self._blocks_and_warnings())

    def _repr_html_(self) -> str:
        parts = [
            f"<p>{html.escape(block)}</p>"
            if isinstance(block, str)
            else block.to_html(index=False, border=0)
            for block in self._blocks_and_warnings()
        ]
        # The classes keep MathJax away from names with dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{printable("".join(parts))}</div>'


def without_warnings(result: Printable) -> str:
    """The result's text, for a caller that sends the warnings elsewhere."""
    return as_text(result._blocks())  # noqa: SLF001


def as_text(blocks: Iterable[Block]) -> str:
    parts = (_WRAPPER.fill(block) if isinstance(block, str) else _table(block) for block in blocks)
    return printable("\n\n".join(parts))


def _table(frame: pd.DataFrame) -> str:
    rows = [[str(cell) for cell in row] for row in (frame.columns, *frame.to_numpy(object))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def number(value: float) -> str:
    """A limit to two decimals, never rounded onto a whole count that it is not."""
    if float(value).is_integer():
        return f"{value:.0f}"
    nearest = round(value)
    if abs(value - nearest) < 0.01:
        value = nearest + (0.01 if value > nearest else -0.01)
    return f"{value:.2f}"


def percent(share: float) -> str:
    return f"{100 * share:.10g} %"


def probability(value: float) -> str:
    return "<0.0001" if value < 0.0001 else f"{value:.4f}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
