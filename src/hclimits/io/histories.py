"""Whatever a user passes as a history, as `Counts`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits.core.counts import Counts, History
from hclimits.io.reader import read_counts


def as_counts(history: History) -> Counts:
    if isinstance(history, Counts):
        return history
    if isinstance(history, str) or hasattr(history, "__fspath__"):
        raise InputError(
            f"The history must be counts. Read the file first: read_counts({history!r})."
        )
    if isinstance(history, Mapping):
        raise InputError("The history must be one table. Take the endpoints one at a time.")
    if isinstance(history, pd.DataFrame):
        # A frame can hold ages and ids as easily as a file can.
        return read_counts(history)
    dims: tuple[str, ...] = getattr(history, "dims", ())
    if len(dims) == 2:
        labelled: Any = history
        if dims[0] == "category" or dims[1] == "group":
            labelled = labelled.T
        groups, categories = (labelled.indexes.get(dim) for dim in labelled.dims)
        return Counts(labelled.values, categories, groups)
    return Counts(history)
