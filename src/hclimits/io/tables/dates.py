"""Reading the column that puts groups in time order."""

import re
from datetime import datetime

import numpy as np

from hclimits._utils.arrays import Numbers
from hclimits._utils.dates import as_dates
from hclimits.core.vocabulary import names_time
from hclimits.io.tables.numbers import looks_like_number, numbers
from hclimits.io.tables.table import Table

_TIME_OF_DAY = re.compile(
    r"[ T]\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?( ?(z|utc|[-+]\d\d:?\d\d))?$", re.IGNORECASE
)
# Matched against the date with its punctuation turned into spaces.
_UNAMBIGUOUS_DAYS = ("%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%Y %b %d")
_MONTHS = ("%b %Y", "%Y %m", "%m %Y")
_CONVENTIONS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y")}
_MONTH_DOT_YEAR = re.compile(r"\d\d?\.(19|20)\d\d")


def order_values(
    table: Table, column: str, date_format: str | None, decimal: str | None
) -> Numbers:
    """Numbers or dates, one per row."""
    table.require_filled(column, "Every group needs its place in time for --order.")
    index, texts = table.spellings(column)
    plain = all(map(looks_like_number, texts)) and not all(map(_MONTH_DOT_YEAR.fullmatch, texts))
    if plain and date_format is None:
        values = numbers(table, column, decimal)
        if names_time(column) and values.min() < 40 and 70 < values.max() < 100:
            problem = "years of two digits cannot be put in order. Add --date-format %y."
            raise table.error(int(values.argmin()), column, problem)
        if np.isfinite(values).all():
            return as_dates(values, column)
    # Dates with full stops are written day first wherever they are used.
    dotted = not any("/" in text or re.match(r"\d\d?[- ]\d", text) for text in texts)
    formats = [date_format] if date_format else ["dmy"] if dotted else list(_CONVENTIONS)
    readings = [[read_date(text, date_format) for text in texts] for date_format in formats]
    whole = [dates for dates in readings if None not in dates]
    if not whole:
        position = max(dates.index(None) for dates in readings)
        raise table.error(
            index == position,
            column,
            f"{texts[position]!r} is not a date like the others. Correct it, or give the spelling "
            "with --date-format, such as --date-format %d.%m.%Y.",
        )
    for position, (first, last) in enumerate(zip(whole[0], whole[-1], strict=True)):
        if first != last:
            raise table.error(
                index == position,
                column,
                f"{texts[position]!r} can be {first:%d %B %Y} or {last:%d %B %Y}. Give "
                "--date-format dmy for the first or --date-format mdy for the second.",
            )
    return np.array(whole[0], dtype="datetime64[s]")[index]


def read_date(text: str, spelling: str) -> datetime | None:
    patterns: tuple[str, ...] = (spelling,)
    if spelling.lower() in _CONVENTIONS:
        patterns = (*_CONVENTIONS[spelling.lower()], *_UNAMBIGUOUS_DAYS, *_MONTHS)
        parts = re.findall(r"\d+|[^\W\d_]+", _TIME_OF_DAY.sub("", text).lower())
        text = " ".join(
            p if p.isdigit() else p[:3] for p in parts if p not in ("st", "nd", "rd", "th")
        )
    for pattern in patterns:
        try:
            return datetime.strptime(text, pattern).replace(tzinfo=None)
        except (ValueError, re.error):
            continue
    return None
