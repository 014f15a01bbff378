"""How much of a printed page some parts take. Lengths are in points, on A4 as Word sets it."""

import math
import textwrap
from collections.abc import Iterable

from hclimits.documents.document import Bullets, CrossTable, Paragraph, Part, text_of
from hclimits.documents.layout import least_width
from hclimits.documents.word_styles import PORTRAIT

# Under the title, less a few lines in case the estimate is short.
FIRST_PAGE_HEIGHT = 690
_WIDTH, _INDENT, _LEADING = 499, 18, 1.15
# By a paragraph's role: its size, a letter's mean width in ems, and the space around it.
_PLAIN, _HEADLINE = (9.5, 0.5, 5), (10.5, 0.55, 14)
_TYPE = {"small": (8, 0.5, 4), "verdict": _HEADLINE, "verdict outside": _HEADLINE}
_TABLE_SIZE, _CELL_MARGINS, _ROW_SPACE, _TABLE_GAP = 8, 6.5, 2.5, 6
# A letter's width in a table: in capitals, in other text, and as a column allows for it.
_CAPITAL, _LETTER, _ALLOWED = 5.3, 4.0, 5.3


def estimate_height(parts: Iterable[Part]) -> float:
    """Return the height of paragraphs, bullets and tables."""
    height = 0.0
    for part in parts:
        if isinstance(part, Paragraph):
            height += _measure_paragraph(part, _WIDTH)
        elif isinstance(part, Bullets):
            height += sum(_measure_paragraph(item, _WIDTH - _INDENT) for item in part.items)
        elif isinstance(part, CrossTable):
            height += _measure_table(part)
    return height


def _count_lines(text: str, letters_in_line: float) -> int:
    return len(textwrap.wrap(text, max(int(letters_in_line), 1))) or 1


def _measure_paragraph(paragraph: Paragraph, width: float) -> float:
    size, ems, space = _TYPE.get(paragraph.role, _PLAIN)
    lines = _count_lines(f"{paragraph.lead} {paragraph.text}", width / (size * ems))
    return lines * size * _LEADING + space


def _measure_table(table: CrossTable) -> float:
    """Each column has room for its longest word, then brief ones for their text, then the rest."""
    rows = [[column.path[-1] for column in table.columns]]
    rows += ([text_of(cell) for cell in row.cells] for row in table.rows)
    least, wanted = [], []
    for heading, *texts in zip(*rows, strict=True):
        longest = max(len(word) for text in (heading, *texts) for word in text.split(" "))
        least.append(_ALLOWED * longest)
        wanted.append(_ALLOWED * max(longest, *map(len, texts), 0))
    room = _WIDTH - _CELL_MARGINS * len(least)
    for place, width in enumerate(wanted):
        if width <= _WIDTH / 5 and sum(least) + width - least[place] <= 0.85 * room:
            least[place] = width
    share = max(room - sum(least), 0) / max(sum(wanted) - sum(least), 1)
    widths = [low + min(share, 1) * (high - low) for low, high in zip(least, wanted, strict=True)]
    lines = [1] * (len(table.header()) - 1)
    for row in rows:
        letters = (_CAPITAL if text.isupper() else _LETTER for text in row)
        rooms = (width / letter for width, letter in zip(widths, letters, strict=True))
        lines.append(max(map(_count_lines, row, rooms)))
    height = sum(lines) * _TABLE_SIZE * _LEADING + len(lines) * _ROW_SPACE + _TABLE_GAP
    # A table that is too wide is split, and each piece repeats the rows' names.
    stubs = least_width(table.select(0, 0))
    pieces = math.ceil((least_width(table) - stubs) / max(PORTRAIT.room - stubs, PORTRAIT.room / 4))
    return height * pieces
