"""Dates that were saved as numbers."""

import re
from contextlib import suppress

import numpy as np

from hclimits._utils.arrays import Floats, Numbers

_EXCEL_ZERO = np.datetime64("1899-12-30", "s")
_NAMES_DATE = re.compile("dat(e|um)|year|jahr|start|begin|initiat|necrops|dtc$", re.IGNORECASE)


def as_dates(values: Floats, column: str = "date") -> Numbers:
    """Return dates for Excel's day numbers (1954 to 2091) or for 20240315, else the values.

    Study numbers and cell counts can look the same, so the column's name must suit a date.
    """
    if not _NAMES_DATE.search(column):
        return values
    if ((values >= 20_000) & (values < 70_000)).all():
        return np.asarray(_EXCEL_ZERO + np.rint(values * 86_400).astype("timedelta64[s]"))
    if ((values > 19e6) & (values < 21e6)).all():
        with suppress(ValueError):
            days = [f"{n // 10_000}-{n // 100 % 100:02}-{n % 100:02}" for n in map(int, values)]
            return np.array(days, dtype="datetime64[s]")
    return values
