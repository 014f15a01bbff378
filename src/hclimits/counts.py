"""A validated table of counts: groups by categories."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hclimits.arrays import Integers, Numbers, frozen
from hclimits.display import Block, Printable, counted
from hclimits.errors import InputError
from hclimits.options import folded, listed, one_of
from hclimits.source import Source

MAX_GROUPS = 100_000
MAX_CATEGORIES = 200
MAX_GROUP_SIZE = 10_000_000
_ROWS_SHOWN = 30

Group: TypeAlias = ArrayLike | Mapping[str, int]


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Counts(Printable):
    """Historical control groups: a labelled, validated, read-only table.

    Parameters
    ----------
    values
        Whole counts, one row per group and one column per category. Every column
        of a DataFrame is taken as a category.
    categories, groups
        Names of the columns and rows; numbered from 1 by default.
    order
        A number or date per group, which allows the check for drift.
    current
        The current group's counts, if they were kept with the history.
    source
        Where the table came from; `read_counts` fills this in.

    Examples
    --------
    >>> hcl.Counts([[9, 1], [7, 3]], categories=["None", "Slight"]).sizes
    array([10, 10])
    """

    values: Integers
    categories: tuple[str, ...]
    groups: tuple[str, ...]
    order: Numbers | None
    source: Source | None
    _current: Integers | None
    warnings: tuple[str, ...] = field(default=(), init=False)

    def __init__(
        self,
        values: ArrayLike | pd.DataFrame,
        categories: Iterable[object] | None = None,
        groups: Iterable[object] | None = None,
        *,
        order: ArrayLike | None = None,
        current: Group | None = None,
        source: Source | None = None,
    ) -> None:
        if isinstance(values, pd.DataFrame):
            categories = values.columns if categories is None else categories
            plain = isinstance(values.index, pd.RangeIndex)
            groups = values.index if groups is None and not plain else groups
        table = _table(values)
        names = _labels(categories, table.shape[1], "category")
        labels = _labels(groups, table.shape[0], "group")
        repeated = [name for name, times in Counter(map(folded, names)).items() if times > 1]
        if repeated:
            raise InputError(f"Category {repeated[0]!r} occurs twice. Give each its own name.")
        vars(self).update(
            values=_whole_counts(table, [f"group {label}" for label in labels], names),
            categories=names,
            groups=_told_apart(labels),
            order=None if order is None else _order(order, len(labels)),
            source=source,
            warnings=source.warnings if source else (),
            _current=None if current is None else group_counts(current, names),
        )

    @property
    def sizes(self) -> Integers:
        """Each group's total."""
        return np.asarray(self.values.sum(axis=1))

    @property
    def current(self) -> "pd.Series[int] | None":
        """The current group's counts by category, if it was read with the history."""
        if self._current is None:
            return None
        return by_category(self._current, self.categories, "observed")

    def to_frame(self) -> pd.DataFrame:
        """The counts, with groups as the index."""
        index = pd.Index(self.groups, name="group")
        return pd.DataFrame(self.values.copy(), index=index, columns=list(self.categories))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Numbers:
        return np.array(self.values, dtype=dtype)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Counts)
            and (self.categories, self.groups) == (other.categories, other.groups)
            and np.array_equal(self.values, other.values)
        )

    def __hash__(self) -> int:
        return hash((self.categories, self.groups, self.values.tobytes()))

    def _time(self, group: int) -> str:
        assert self.order is not None
        time = self.order[group]
        return (
            f"{time:.12g}" if self.order.dtype.kind == "f" else str(time).removesuffix("T00:00:00")
        )

    def _blocks(self) -> Iterator[Block]:
        yield f"{described(self)}." + (f" {self.source}" if self.source else "")
        yield self.to_frame().head(_ROWS_SHOWN).reset_index(allow_duplicates=True)
        if len(self.groups) > _ROWS_SHOWN:
            yield f"The first {_ROWS_SHOWN} groups are shown; to_frame() has them all."
        if self._current is not None:
            yield f"Current group: {spelled_out(self._current, self.categories)}."


History: TypeAlias = Counts | pd.DataFrame | ArrayLike


def described(history: Counts) -> str:
    smallest, largest = history.sizes.min(), history.sizes.max()
    sizes = f"{smallest:,}" if smallest == largest else f"{smallest:,} to {largest:,}"
    return f"{counted(len(history.groups), 'historical group')} of {sizes}"


def spelled_out(counts: Iterable[int], categories: Iterable[str]) -> str:
    return ", ".join(f"{name}={count}" for name, count in zip(categories, counts, strict=True))


def by_category(values: ArrayLike, categories: Sequence[str], name: str) -> "pd.Series[Any]":
    return pd.Series(np.array(values), index=pd.Index(categories, name="category"), name=name)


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
        from hclimits.io.reader import read_counts

        return read_counts(history)
    dims: tuple[str, ...] = getattr(history, "dims", ())
    if len(dims) == 2:
        labelled: Any = history
        if dims[0] == "category" or dims[1] == "group":
            labelled = labelled.T
        groups, categories = (labelled.indexes.get(dim) for dim in labelled.dims)
        return Counts(labelled.values, categories, groups)
    return Counts(history)


def current_counts(group: Group, history: Counts) -> Integers:
    named = isinstance(group, Mapping | pd.Series | pd.DataFrame) or hasattr(group, "dims")
    if not named and history.source and history.source.category_order == "changed":
        raise InputError(
            f"The columns were put in grade order ({listed(history.categories)}), so counts "
            "without names could be misread. Give the current group by name."
        )
    return group_counts(group, history.categories)


def group_counts(group: Group, categories: Sequence[str]) -> Integers:
    """One group's counts in the order of `categories`, matched by name if they have names."""
    if isinstance(group, pd.DataFrame) and len(group) == 1:
        group = group.iloc[0]
    elif hasattr(group, "to_series") and getattr(group, "ndim", 0) == 1:
        group = group.to_series()
    unnamed = isinstance(group, pd.Series) and isinstance(group.index, pd.RangeIndex)
    if unnamed and {str(i) for i in range(len(categories))} == set(categories):
        unnamed = False
    if isinstance(group, Mapping | pd.Series) and not unnamed:
        group = _in_order(list(group.items()), categories)
    values = np.asarray(group, dtype=object)
    if values.shape != (len(categories),):
        found = counted(values.size, "count") if values.ndim == 1 else "no plain list of counts"
        raise InputError(
            f"The current group has {found}, but the history has {len(categories)} "
            f"categories: {listed(categories)}."
        )
    return np.asarray(_whole_counts(values[None], ["the current group"], categories)[0])


def _in_order(pairs: list[tuple[Any, Any]], categories: Sequence[str]) -> list[Any]:
    what = "category in the current group:"
    named = {one_of(name, categories, what): count for name, count in pairs}
    if len(named) < len(pairs):
        raise InputError("The current group names a category twice.")
    if missing := [name for name in categories if name not in named]:
        raise InputError(f"The current group has no count for {listed(missing)}. Give 0 for none.")
    return [named[name] for name in categories]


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


def _table(values: ArrayLike) -> Numbers:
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


def _labels(given: Iterable[object] | None, count: int, what: str) -> tuple[str, ...]:
    labels = tuple(map(str, range(1, count + 1) if given is None else given))
    if len(labels) != count:
        raise InputError(f"The table needs {count} {what} names, not {len(labels)}.")
    return labels


def _told_apart(labels: tuple[str, ...]) -> tuple[str, ...]:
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


def _order(order: ArrayLike, groups: int) -> Numbers:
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


def _whole_counts(table: Numbers, rows: Sequence[str], categories: Sequence[str]) -> Integers:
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
