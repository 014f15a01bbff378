"""Reading one test's historical controls from a table with a row for each animal."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import InputError, Notice
from hclimits._utils.options import listed
from hclimits.core.samples import ABOVE, BELOW, EXACT, Sample
from hclimits.core.source import Source, row_ranges
from hclimits.core.vocabulary import MISSING
from hclimits.io.formats.loading import Readable
from hclimits.io.tables.header import open_plain
from hclimits.io.tables.numbers import numbers
from hclimits.io.tables.table import Table

_NEEDED = ("Study", "Value")
_SAME_THROUGHOUT = ("Test", "Specimen", "Sex", "Phase", "Species")
# Studies name their control in different ways, and sample it on different days.
_SAME_IN_A_STUDY = ("Group", "Dose", "Day")
_SIDES = {"<": BELOW, "\u2264": BELOW, ">": ABOVE, "\u2265": ABOVE}
_SIGN = re.compile(r"^[<>\u2264\u2265]=?\s*")
_FEWEST_STUDIES = 2
_LEAST_EXACT = 0.1


class MeasuredHistory(NamedTuple):
    studies: Mapping[str, Sample]
    test: str
    unit: str
    warnings: tuple[Notice, ...]
    source: Source | None = None


def read_measured_history(source: Readable) -> MeasuredHistory:
    """Return each study's sample, or say why the rows are not one test's controls."""
    table, sha256, path = open_plain(source, _NEEDED, None, None)
    if lacking := [name for name in _NEEDED if not table.has(name)]:
        raise InputError(
            f"{table.name} has no column {' or '.join(lacking)}. Its columns are "
            f"{listed(table.header)}."
        )
    known = (*_NEEDED, *_SAME_THROUGHOUT, *_SAME_IN_A_STUDY, "Animal", "Unit")
    columns = {name: table.column(name, name) for name in known if table.has(name)}
    is_missing = table.matches(columns["Value"], MISSING.__contains__)
    warnings = []
    if is_missing.any():
        rows = row_ranges(tuple(table.rows[is_missing].tolist()))
        warnings.append(Notice(f"{table.name} has no value in {rows}: not used.", "reading"))
    table = table.take(~is_missing)
    table.require_filled(columns["Study"], "Every row needs its study.")
    study, names = table.values(columns["Study"])
    if len(names) < _FEWEST_STUDIES:
        raise InputError(f"{table.name} needs values from at least {_FEWEST_STUDIES} studies.")
    _refuse_mixtures(table, columns, study)
    unit = _read_unit(table, columns["Unit"]) if "Unit" in columns else ""
    values, censoring = _read_values(table, columns["Value"])
    animals = _read_animals(table, columns.get("Animal"), study)
    studies = {
        names[place]: Sample(
            values[rows], censoring[rows], np.full(len(rows), np.nan), (*animals[rows].tolist(),)
        )
        for place, rows in enumerate(
            np.split(study.argsort(kind="stable"), np.bincount(study).cumsum()[:-1])
        )
    }
    test = table.values(columns["Test"])[1][0] if "Test" in columns else ""
    ignored = tuple(name for name in table.header if name not in columns.values())
    record = Source(table.name, sha256, tuple(columns.values()), ignored, len(table), path=path)
    return MeasuredHistory(studies, test, unit, tuple(warnings), record)


def _refuse_mixtures(table: Table, columns: Mapping[str, str], study: Integers) -> None:
    for name, column in columns.items():
        index, texts = table.values(column)
        if name in _SAME_THROUGHOUT and len(texts) > 1:
            raise InputError(
                f"{table.name} has more than one {name}: {listed(map(repr, texts))}. "
                "Fit the rows of each apart."
            )
        if name in _SAME_IN_A_STUDY:
            differs = index != pd.Series(index).groupby(study).transform("first").to_numpy()
            if differs.any():
                problem = f"this study has more than one {name}. Give one sampling of controls."
                raise table.error(differs, column, problem)


def _read_unit(table: Table, column: str) -> str:
    """Case tells G/l from g/l, so only the litre and the micro sign may be spelled in two ways."""
    spellings = table.spellings(column)[1]
    alike = str.maketrans({"l": "L", "\u00b5": "u", "\u03bc": "u", " ": None})
    if len({unit.translate(alike) for unit in spellings}) > 1:
        raise InputError(
            f"{table.name} has more than one Unit: {listed(map(repr, spellings))}. "
            "Convert the values to one."
        )
    return spellings[0]


def _read_values(table: Table, column: str) -> tuple[Floats, Integers]:
    index, texts = table.spellings(column)
    censoring = np.array([_SIDES.get(text[:1], EXACT) for text in texts])[index]
    bare = [[_SIGN.sub("", texts[place])] for place in index]
    values = numbers(table.rebuilt([column], bare, table.rows.tolist()), column, None)
    if not np.isfinite(values).all():
        problem = "this is neither a number nor a limit such as <0.5."
        raise table.error(~np.isfinite(values), column, problem)
    if (censoring == EXACT).mean() < _LEAST_EXACT:
        raise InputError(
            f"More than nine in ten values of {table.name} are censored, so they have no level. "
            "Count the animals beyond the limit, and use control_limits."
        )
    return values, censoring


def _read_animals(table: Table, column: str | None, study: Integers) -> np.ndarray:
    if column is None:
        return table.rows.astype(str)
    table.require_filled(column, "Every row needs its animal.")
    index, names = table.values(column)
    repeated = pd.MultiIndex.from_arrays([study, index]).duplicated()
    if repeated.any():
        raise table.error(repeated, column, "this animal has a second value. Give one for each.")
    return np.array(names)[index]
