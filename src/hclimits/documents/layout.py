"""What fits on paper: the widths of columns, the splitting of tables, the turning of pages."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby

from hclimits.documents.document import CrossTable, Heading, Part, text_of
from hclimits.documents.word_styles import LANDSCAPE, PORTRAIT, TABLE_POINTS, Page

# All lengths are in twentieths of a point.
CELL_MARGINS, _INDENT = 130, 170
# Letters by their width in ems in DejaVu Sans Bold, the widest of the usual stand-ins for a font.
_EMS = {"ijlIJ.,:;/'| \u00a0": 0.38, "frt()-": 0.5, "mwMW%@": 1.1, "ABDGHNOQRUVX&<>=+▲▼": 0.85}
_EM_OF = {letter: width for letters, width in _EMS.items() for letter in letters}
# A longer word, such as a checksum, may break.
_LONGEST_WORD = 17 * 20 * TABLE_POINTS


def list_chapters(parts: Sequence[Part]) -> Iterator[list[Part]]:
    chapter: list[Part] = []
    for part in parts:
        if isinstance(part, Heading) and part.chapter and chapter:
            yield chapter
            chapter = []
        chapter.append(part)
    if chapter:
        yield chapter


def choose_page(chapter: list[Part]) -> Page:
    if not (isinstance(chapter[0], Heading) and chapter[0].may_turn):
        return PORTRAIT
    tables = (part for part in chapter if isinstance(part, CrossTable))
    return LANDSCAPE if any(least_width(each) > PORTRAIT.room for each in tables) else PORTRAIT


def least_width(table: CrossTable) -> int:
    return sum(least_widths(table))


@lru_cache(maxsize=50_000)
def text_width(text: str) -> int:
    ems = sum(_EM_OF.get(letter, 0.72 if letter < "\u2e80" else 1) for letter in text)
    return int(ems * 20 * TABLE_POINTS)


def _word_width(text: str) -> int:
    return min(max(map(text_width, text.split(" "))), _LONGEST_WORD) + CELL_MARGINS


def list_texts(table: CrossTable) -> list[list[str]]:
    """The texts, column by column."""
    return [
        [text_of(row.cells[place]) for row in table.rows] for place in range(len(table.columns))
    ]


def least_widths(table: CrossTable) -> list[int]:
    widths = [max(map(_word_width, {"00", *texts})) for texts in list_texts(table)]
    if any(row.style == "minor" for row in table.rows):
        widths[0] += _INDENT
    for headings in reversed(table.header()):
        start = 0
        for text, span in headings:
            lacking = max(_word_width(text) - sum(widths[start : start + span]), 0)
            for place in range(start, start + span):
                widths[place] += -(-lacking // span)
            start += span
    return widths


def split_table(table: CrossTable, room: int) -> Iterator[CrossTable]:
    """Columns under one heading stay together where they can."""
    widths, stubs = least_widths(table), table.stubs
    free = room - sum(widths[:stubs])

    def blocks(places: Sequence[int], depth: int) -> Iterator[Sequence[int]]:
        if len(places) == 1 or sum(widths[place] for place in places) <= free:
            yield places
        elif all(len(table.columns[place].path) < depth for place in places):
            yield from ([place] for place in places)
        else:
            for _, run in groupby(places, key=lambda place: table.columns[place].path[:depth]):
                yield from blocks(list(run), depth + 1)

    # Plain text wraps instead, and so does a table whose stubs alone fill the page.
    if sum(widths) <= room or free <= 0 or all(c.align == "left" for c in table.columns):
        yield table
        return
    start = stubs
    for block in blocks(range(stubs, len(widths)), 1):
        if block[0] > start and sum(widths[start : block[-1] + 1]) > free:
            yield table.select(start, block[0])
            start = block[0]
    yield table.select(start, len(widths))
