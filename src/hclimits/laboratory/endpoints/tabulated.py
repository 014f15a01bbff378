"""The table of counts that `tabulate` makes, read back by its declared columns."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.count_rules import MAX_GROUP_SIZE
from hclimits.io.formats.cells import frame_cells
from hclimits.io.layouts.header import frame_table
from hclimits.io.tables import numbers
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import selected
from hclimits.io.tables.table import Table, findings_columns
from hclimits.laboratory.findings import columns as names
from hclimits.laboratory.findings.phases import MAIN

NO_FINDING = "No finding"
_GRADES = [names.UNAFFECTED, *names.GRADES]
# What a table without one of these columns holds.
_UNSTATED = {names.DOMAIN: "MI", names.CONTROL: "yes", names.PHASE: MAIN, names.GROUP: "Control"}


def is_tabulated(source: object) -> bool:
    """Whether it is a DataFrame with the declared columns, and sound counts in them."""
    if not isinstance(source, pd.DataFrame) or not source.columns.is_unique:
        return False
    if list(source.columns[-len(names.COUNT_COLUMNS) :]) != list(names.COUNT_COLUMNS):
        return False
    counts = source[_GRADES].to_numpy()
    is_whole = counts.dtype.kind in "iu" and names.FINDING in source
    return bool(is_whole and ((counts >= 0) & (counts <= MAX_GROUP_SIZE)).all())


def split_frame(frame: pd.DataFrame, name: str) -> tuple[Table, Floats]:
    """The labels as a table that rows can be chosen from, and the counts by the row's number."""
    labels = frame_table(frame_cells(frame.assign(**dict.fromkeys(_GRADES, ""))), name)
    return labels, np.vstack([np.zeros(len(_GRADES)), frame[_GRADES].to_numpy(float)])


def parse_counts(table: Table, decimal: str | None) -> Floats:
    """A file's counts by the row's number; NaN where a cell holds none."""
    columns = findings_columns(table)
    counts = np.zeros((table.rows.max(initial=0) + 1, len(columns)))
    for place, column in enumerate(columns):
        counts[table.rows, place] = numbers.numbers(table, column, decimal, strict=False)
    return counts


def to_frame(table: Table, options: ReadingOptions) -> pd.DataFrame:
    """A file's table, as `tabulate` would return it."""
    spelled = {key(name): name for name in names.TABLE_COLUMNS}
    texts = np.array(table.cells.texts, dtype=object)[table.codes]
    frame = pd.DataFrame(texts, columns=[spelled.get(key(name), name) for name in table.header])
    for column in findings_columns(table):
        counts = numbers.counts(table, column, options.decimal, None)
        frame[spelled.get(key(column), column)] = counts.astype(int)
    return frame


def join_tables(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Several tables as one, whichever release made each and whichever columns it has."""
    keys = [
        frame.reindex(columns=[names.STUDY, names.DOMAIN]).drop_duplicates() for frame in frames
    ]
    studies = pd.concat(keys).astype(object).fillna({names.DOMAIN: "MI"}).astype(str)
    if len(twice := studies.loc[studies.map(key).duplicated(), names.STUDY]):
        raise InputError(f"Study {listed(twice)} is in two of the sources. Give each study once.")
    joined = pd.concat([frame.astype(object) for frame in frames], ignore_index=True)
    joined = joined.fillna({name: value for name, value in _UNSTATED.items() if name in joined})
    joined = joined.reindex(columns=[*dict.fromkeys([*joined, *_GRADES])], fill_value=0)
    labels = [column for column in joined if column not in names.COUNT_COLUMNS]
    counts = joined[list(names.COUNT_COLUMNS)].infer_objects().fillna(0)
    return pd.concat([joined[labels], counts.astype(dict.fromkeys(_GRADES, int))], axis=1)


def name_empty_findings(table: Table) -> Table:
    """A study without any finding is still reviewed, with its organs as the endpoints."""
    place = table.header.index(table.column(names.FINDING, "a table of findings"))
    if table.codes[:, place].any():
        return table
    codes, texts = table.codes.copy(), [*table.cells.texts, NO_FINDING]
    codes[:, place] = len(texts) - 1
    return replace(table, codes=codes, cells=replace(table.cells, texts=texts))


def find_bare_organs(table: Table, options: ReadingOptions, finding: str) -> Table:
    """The current study's rows for organs in which no study had a finding."""
    bare = table.take(table.matches(finding, "".__eq__))
    conditions = (*options.where, *options.current_where)
    # The history alone may meet a condition, and no row may be left at all.
    with suppress(InputError):
        return selected(bare, ReadingOptions(where=conditions), of_current=True)[0]
    return bare.take(np.zeros(0, dtype=int))
