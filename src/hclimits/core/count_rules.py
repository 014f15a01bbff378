"""What a table must be like to hold counts, and the limits on its size."""

from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from hclimits._utils.arrays import Integers, Numbers, frozen
from hclimits._utils.display import counted
from hclimits._utils.errors import InputError

MAX_GROUPS = 100_000
MAX_CATEGORIES = 200
MAX_GROUP_SIZE = 10_000_000


def check_shape(groups: int, categories: int) -> None:
    if groups < 2:
        raise InputError(
            f"The history has {counted(groups, 'group')}. At least 2 are needed to see how much "
            "groups vary."
        )
    if categories < 2:
        raise InputError(
            f"The history has {counted(categories, 'category', 'categories')}. At least 2 are "
            "needed: for an incidence, count the unaffected too (--size COL --remainder NAME)."
        )
    if groups > MAX_GROUPS:
        raise InputError(f"The history has {groups:,} groups; the limit is {MAX_GROUPS:,}.")
    if categories > MAX_CATEGORIES:
        raise InputError(
            f"The history has {categories:,} categories; the limit is {MAX_CATEGORIES}."
        )


def as_table(values: ArrayLike) -> Numbers:
    if np.ma.is_masked(values):
        values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    table = np.asarray(values) if hasattr(values, "dtype") else np.asarray(values, dtype=object)
    if table.ndim != 2:
        raise InputError(
            "The history must be a table with one row per group and one column per category, "
            "all rows of the same length."
        )
    check_shape(*table.shape)
    return table


def as_labels(given: Iterable[object] | None, count: int, what: str) -> tuple[str, ...]:
    labels = tuple(map(str, range(1, count + 1) if given is None else given))
    if len(labels) != count:
        raise InputError(f"The table needs {count} {what} names, not {len(labels)}.")
    return labels


def make_unique(labels: tuple[str, ...]) -> tuple[str, ...]:
    """Labels made unique, since ArviZ and the plots look groups up by name."""
    taken, times, unique = set(labels), Counter[str](), []
    for label in labels:
        times[label] += 1
        name = label
        while times[label] > 1 and (name := f"{label} ({times[label]})") in taken:
            times[label] += 1
        taken.add(name)
        unique.append(name)
    return tuple(unique)


def as_order(order: ArrayLike, groups: int) -> Numbers:
    values = np.asarray(order)
    if values.dtype == object and all(hasattr(value, "year") for value in values.flat):
        values = values.astype("datetime64[s]")
    if (
        values.shape != (groups,)
        or values.dtype.kind not in "iufM"
        or not np.isfinite(values).all()
    ):
        raise InputError(f"The order must be one number or date for each of the {groups} groups.")
    return frozen(values, "datetime64[s]" if values.dtype.kind == "M" else float)


def whole_counts(table: Numbers, rows: Sequence[str], categories: Sequence[str]) -> Integers:
    if table.dtype.kind in "iuf":
        numbers = table.astype(float)
    else:
        cells = [_as_float(cell) for cell in table.flat]
        numbers = np.array(cells).reshape(table.shape)
    for faulty, fault in (
        (~np.isfinite(numbers), "is missing or not a number"),
        (numbers < 0, "is negative"),
        (numbers != np.floor(numbers), "is not a whole number"),
    ):
        if faulty.any():
            row, column = np.argwhere(faulty)[0]
            raise InputError(
                f"The count of {categories[column]!r} in {rows[row]} {fault}: {table[row, column]}."
            )
    sizes = numbers.sum(axis=1)
    if sizes.min() == 0:
        raise InputError(f"All counts in {rows[int(sizes.argmin())]} are 0. It cannot be empty.")
    if sizes.max() > MAX_GROUP_SIZE:
        raise InputError(
            f"The counts in {rows[int(sizes.argmax())]} add up to {sizes.max():,.0f}; the limit is "
            f"{MAX_GROUP_SIZE:,} per group."
        )
    return frozen(numbers, np.int64)


def _as_float(cell: object) -> float:
    if isinstance(cell, bool) or not isinstance(cell, Real):
        return np.nan
    return float(cell) if -1e300 < cell < 1e300 else np.nan  # type: ignore[operator]
