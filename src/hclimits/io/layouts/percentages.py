"""Telling percentages from counts."""

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits._utils.errors import InputError
from hclimits.core import vocabulary
from hclimits.io.layouts.stated_sizes import is_annotated
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.table import Table

_REMEDY = "Limits need the numbers of animals. If these are counts, add --not-percent."


def refuse_named_percentages(table: Table, options: ReadingOptions, columns: list[str]) -> None:
    places = [f"column {name!r}" for name in columns if vocabulary.names_percentage(name)]
    if vocabulary.PERCENT_TITLE.search(table.title):
        places.append("the title")
    if places and not options.not_percent and not is_annotated(table, columns):
        raise InputError(f"{table.name}: {places[0]} speaks of percentages. {_REMEDY}")


def check_sums_of_100(table: Table, options: ReadingOptions, counts: Floats) -> list[str]:
    """Stop if groups that all add up to 100 look like percentages, and caution if they could be."""
    sums = counts.sum(axis=1)
    if options.not_percent or len(sums) < 2 or np.abs(sums - 100).max() > 1:
        return []
    rounded = len(sums) > 2 and np.ptp(sums) > 0
    # Percentages of 50 or of 20 animals are all multiples of 2 or 5.
    stepped = np.count_nonzero(counts) >= 12 and np.gcd.reduce(counts.astype(int), axis=None) > 1
    if rounded or (stepped and table.cells.are_from_file):
        problem = "the group adds up to about 100, as all do, so these look like percentages."
        raise table.error(0, None, f"{problem} {_REMEDY}")
    return [f"Every group adds up to 100, as percentages would. {_REMEDY}"]
