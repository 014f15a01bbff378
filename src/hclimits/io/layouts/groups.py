"""What either shape of table is read into, and the steps that both share."""

from dataclasses import dataclass, replace

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Numbers
from hclimits._utils.errors import InputError
from hclimits._utils.text import key
from hclimits.core.count_rules import MAX_GROUP_SIZE
from hclimits.core.grade_names import is_unaffected
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.table import Table, matching

UNAFFECTED = "Unaffected"


@dataclass(frozen=True, eq=False)
class Groups:
    """Counts by group and category; `firsts` are the groups' first rows in `table`."""

    table: Table
    firsts: Integers
    counts: Floats
    categories: list[str]
    labels: list[str]
    order: Numbers | None = None
    cautions: tuple[str, ...] = ()
    has_remainder: bool = False

    def with_remainder(self, sizes: Floats, options: ReadingOptions) -> "Groups":
        """Add the animals that the size includes and no count does, as the first category."""
        name, sums = options.remainder or UNAFFECTED, self.counts.sum(axis=1)
        if key(name) in map(key, self.categories):
            raise InputError(
                f"--remainder {name} is already a category in {self.table.name}. Leave out --size "
                "and --remainder, or choose another name."
            )
        for group in np.flatnonzero(sizes < sums)[:1]:
            raise self.table.error(
                int(self.firsts[group]),
                options.size,
                f"the size is {sizes[group]:.0f}, but the counts add up to {sums[group]:.0f}.",
            )
        counts = np.column_stack([sizes - sums, self.counts])
        return replace(self, counts=counts, categories=[name, *self.categories], has_remainder=True)

    def with_absent_unaffected(self) -> "Groups":
        """Call all animals unaffected in the groups that the reader added."""
        added = self.table.rows[self.firsts] < 0
        if not added.any():
            return self
        lowest = [self.has_remainder or is_unaffected(name) for name in self.categories]
        if not any(lowest):
            raise InputError(
                "--absent zero needs a category for unaffected animals. Add --size COL "
                "--remainder None."
            )
        cleared = self.counts.sum(axis=1)[:, None] * np.eye(len(lowest))[lowest.index(True)]
        return replace(self, counts=np.where(added[:, None], cleared, self.counts))

    def arranged(self, categories: list[str]) -> "Groups":
        """The same counts under these names and in their order; a new name has none."""
        # Of 'Aa' and 'aa', one must not take the other's counts.
        unmatched = [name if name not in categories else "" for name in self.categories]
        places = (
            matching(n, self.categories if n in self.categories else unmatched) for n in categories
        )
        padded = np.column_stack([self.counts, np.zeros(len(self.counts))])
        columns = [-1 if place is None else place for place in places]
        return replace(self, counts=padded[:, columns], categories=categories)

    def check_sizes(self) -> None:
        sizes = self.counts.sum(axis=1)
        for group in np.flatnonzero(sizes == 0)[:1]:
            problem = "all of the group's counts are 0. Remove it, or leave it out with --where."
            raise self.table.error(int(self.firsts[group]), None, problem)
        for group in np.flatnonzero(sizes > MAX_GROUP_SIZE)[:1]:
            problem = f"the group is larger than the limit of {MAX_GROUP_SIZE:,}."
            raise self.table.error(int(self.firsts[group]), None, problem)
