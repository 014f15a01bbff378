"""A validated table of counts: groups by categories."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hclimits._utils.arrays import Integers, Numbers
from hclimits._utils.display import Block, Printable, counted
from hclimits._utils.errors import InputError, Notice, as_notices
from hclimits._utils.options import listed, one_of, set_fields
from hclimits.core import count_rules
from hclimits.core.grade_names import distinct_names
from hclimits.core.source import Source
from hclimits.core.structure import Structure, describe_structure, format_value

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
    structure
        Litters, laboratories and covariates; `read_counts` fills this in too. With litters, the
        rows of `values` are the studies' totals.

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
    structure: Structure | None
    _current: Integers | None
    warnings: tuple[Notice, ...] = field(default=(), init=False)

    def __init__(
        self,
        values: ArrayLike | pd.DataFrame,
        categories: Iterable[object] | None = None,
        groups: Iterable[object] | None = None,
        *,
        order: ArrayLike | None = None,
        current: Group | None = None,
        source: Source | None = None,
        structure: Structure | None = None,
    ) -> None:
        if isinstance(values, pd.DataFrame):
            categories = values.columns if categories is None else categories
            plain = isinstance(values.index, pd.RangeIndex)
            groups = values.index if groups is None and not plain else groups
        table = count_rules.as_table(values)
        names = count_rules.as_labels(categories, table.shape[1], "category")
        labels = count_rules.as_labels(groups, table.shape[0], "group")
        repeated = [name for name, times in Counter(distinct_names(names)).items() if times > 1]
        if repeated:
            raise InputError(f"Category {repeated[0]!r} occurs twice. Give each its own name.")
        set_fields(
            self,
            values=count_rules.whole_counts(table, [f"group {label}" for label in labels], names),
            categories=names,
            groups=count_rules.make_unique(labels),
            order=None if order is None else count_rules.as_order(order, len(labels)),
            source=source,
            structure=structure,
            warnings=tuple(as_notices("reading", source.warnings if source else ())),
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

    @property
    def litters(self) -> pd.DataFrame | None:
        """The counts by group and litter, if the history was read with `litter`."""
        if self.structure is None or (litters := self.structure.litters) is None:
            return None
        names = [np.array(self.groups)[litters.group], np.array(litters.labels)]
        index = pd.MultiIndex.from_arrays(names, names=["group", "litter"])
        return pd.DataFrame(litters.counts.copy(), index=index, columns=list(self.categories))

    @property
    def covariates(self) -> pd.DataFrame | None:
        """Each group's laboratory and covariates, if the history was read with any."""
        if self.structure is None or not self.structure.terms:
            return None
        columns = {term.name: term.values.copy() for term in self.structure.terms}
        return pd.DataFrame(columns, pd.Index(self.groups, name="group"))

    def with_future(
        self,
        *,
        litter_sizes: Iterable[int] | None = None,
        laboratory: object = None,
        covariates: Mapping[str, object] | None = None,
    ) -> "Counts":
        """Say which future group the limits are for, where no current group does.

        Parameters
        ----------
        litter_sizes
            The number of animals in each of its litters.
        laboratory
            Its laboratory's name, or 'new' for one that is not in the history.
        covariates
            Its values by column name, such as ``{"Year": 2025, "Route": "Diet"}``.

        Returns
        -------
        Counts
            The same history. What is not given stays as the current group has it.

        Examples
        --------
        >>> table = pd.DataFrame({"Year": [2021, 2022, 2023], "None": [9, 8, 6], "Mild": [1, 2, 4]})
        >>> history = hcl.read_counts(table, covariates="Year")
        >>> history.with_future(covariates={"Year": 2024}).covariates["Year"].tolist()
        [2021.0, 2022.0, 2023.0]
        """
        structure = (self.structure or Structure()).with_future(
            litter_sizes, laboratory, covariates
        )
        return self.with_structure(structure) if self.structure else self

    def with_structure(self, structure: Structure | None) -> "Counts":
        """The same counts under another structure, which must be of the same groups."""
        changed = copy(self)
        set_fields(changed, structure=structure)
        return changed

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Numbers:
        return np.array(self.values, dtype=dtype)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Counts)
            and (self.categories, self.groups) == (other.categories, other.groups)
            and np.array_equal(self.values, other.values)
            and all(map(_equal_frames, *((x.litters, x.covariates) for x in (self, other))))
        )

    def __hash__(self) -> int:
        return hash((self.categories, self.groups, self.values.tobytes()))

    def _blocks(self) -> Iterator[Block]:
        yield f"{describe_history(self)}." + (f" {self.source}" if self.source else "")
        shown = self.to_frame().head(_ROWS_SHOWN)
        for place, term in enumerate(self.structure.terms if self.structure else ()):
            values = list(map(format_value, term.values[:_ROWS_SHOWN]))
            shown.insert(place, term.name, values, allow_duplicates=True)
        yield shown.reset_index(allow_duplicates=True)
        if len(self.groups) > _ROWS_SHOWN:
            yield f"The first {_ROWS_SHOWN} groups are shown; to_frame() has them all."
        if self._current is not None:
            yield f"Current group: {format_counts(self._current, self.categories)}."


History: TypeAlias = Counts | pd.DataFrame | ArrayLike


def _equal_frames(first: pd.DataFrame | None, second: pd.DataFrame | None) -> bool:
    return first is second if first is None or second is None else first.equals(second)


def describe_history(history: Counts) -> str:
    smallest, largest = history.sizes.min(), history.sizes.max()
    sizes = f"{smallest:,}" if smallest == largest else f"{smallest:,} to {largest:,}"
    made_up = f" ({describe_structure(history.structure)})" if history.structure else ""
    return f"{counted(len(history.groups), 'historical group')} of {sizes}{made_up}"


def refuse_structure(history: Counts, user: str) -> None:
    if history.structure:
        raise InputError(
            f"{user} cannot use {history.structure}, which this history has. Only the bayes- "
            "methods under the multilevel model can, and they are the default. To take the groups "
            "as all alike, read the table without --litter, --laboratory and --covariate. With "
            "litters, that overstates the evidence."
        )


def format_counts(counts: Iterable[int], categories: Iterable[str]) -> str:
    return ", ".join(f"{name}={count}" for name, count in zip(categories, counts, strict=True))


def by_category(values: ArrayLike, categories: Sequence[str], name: str) -> "pd.Series[Any]":
    return pd.Series(np.array(values), index=pd.Index(categories, name="category"), name=name)


def is_named(values: object) -> bool:
    if hasattr(values, "to_series") and getattr(values, "ndim", 0) == 1:
        values = values.to_series()
    if isinstance(values, pd.Series):
        return not isinstance(values.index, pd.RangeIndex)
    return isinstance(values, Mapping | pd.DataFrame)


def caution_about_order(
    values: object, history: Counts, what: str = "counts"
) -> tuple[Notice, ...]:
    """A warning for values without names, if the reader chose the order that they are taken in."""
    if is_named(values) or not history.source or history.source.category_order == "given":
        return ()
    text = (
        f"The {what} have no names, and were taken in the order that the reader chose: "
        f"{listed(history.categories, count_rules.MAX_CATEGORIES)}. To be sure, give names, or "
        "set the order with categories."
    )
    return (Notice(text, "reading"),)


def current_counts(group: Group, history: Counts, name: str = "") -> Integers:
    if not is_named(group) and history.source and history.source.category_order == "changed":
        raise InputError(
            f"The columns were put in grade order ({listed(history.categories)}), so counts "
            "without names could be misread. Give the current group by name."
        )
    return group_counts(group, history.categories, name)


def group_counts(group: Group, categories: Sequence[str], name: str = "") -> Integers:
    """One group's counts in the order of `categories`, matched by name if they have names."""
    if isinstance(group, pd.DataFrame) and len(group) == 1:
        group = group.iloc[0]
    elif isinstance(group, pd.DataFrame):
        raise InputError(
            f"The current group has {len(group)} rows, and must have one. If they are litters, put "
            "them in the history's table, and choose them with read_counts(current_where=...)."
        )
    elif hasattr(group, "to_series") and getattr(group, "ndim", 0) == 1:
        group = group.to_series()
    numbered = {str(i) for i in range(len(categories))} == set(categories)
    if isinstance(group, Mapping | pd.Series) and (is_named(group) or numbered):
        group = _in_order(list(group.items()), categories)
    values = np.asarray(group, dtype=object)
    who = f"group {name!r}" if name else "the current group"
    if values.shape != (len(categories),):
        found = counted(values.size, "count") if values.ndim == 1 else "no plain list of counts"
        raise InputError(
            f"{who[0].upper()}{who[1:]} has {found}, but the history has {len(categories)} "
            f"categories: {listed(categories)}."
        )
    return np.asarray(count_rules.whole_counts(values[None], [who], categories)[0])


def _in_order(pairs: list[tuple[Any, Any]], categories: Sequence[str]) -> list[Any]:
    what = "category in the current group:"
    named = {one_of(name, categories, what): count for name, count in pairs}
    if len(named) < len(pairs):
        raise InputError("The current group names a category twice.")
    if missing := [name for name in categories if name not in named]:
        raise InputError(
            f"The current group has no count for {listed(missing)}. Give every category its count, "
            "the unaffected too, and 0 only if it is empty."
        )
    return [named[name] for name in categories]


def time_text(history: Counts, group: int) -> str:
    assert history.order is not None
    return format_value(history.order[group])


class Incidence(NamedTuple):
    """Shares are percentages, and each study counts once."""

    studies: int
    animals: int
    affected: int
    mean: float
    sd: float
    least: float
    most: float


def incidence_of(affected: Integers, sizes: Integers) -> Incidence:
    shares = 100 * affected / sizes if len(sizes) else np.array([np.nan])
    sd = shares.std(ddof=1) if len(sizes) > 1 else np.nan
    spread = map(float, (shares.mean(), sd, shares.min(), shares.max()))
    return Incidence(len(sizes), int(sizes.sum()), int(affected.sum()), *spread)
