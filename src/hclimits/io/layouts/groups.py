"""What either shape of table is read into, and the steps that both share."""

from dataclasses import dataclass, replace

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Numbers
from hclimits._utils.errors import InputError
from hclimits.core.count_rules import MAX_GROUP_SIZE
from hclimits.io.layouts.reading_options import ReadingOptions
from hclimits.io.layouts.table import Table, key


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

    def with_remainder(self, sizes: Floats, options: ReadingOptions) -> "Groups":
        """Add the animals that the size includes and no count does, as the first category."""
        name, sums = str(options.remainder), self.counts.sum(axis=1)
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
        return replace(self, counts=counts, categories=[name, *self.categories])

    def arranged(self, categories: list[str]) -> "Groups":
        """The same counts under these names and in their order; a new name has none."""
        position = {key(name): index for index, name in enumerate(self.categories)}
        padded = np.column_stack([self.counts, np.zeros(len(self.counts))])
        columns = [position.get(key(name), -1) for name in categories]
        return replace(self, counts=padded[:, columns], categories=categories)

    def check_sizes(self) -> None:
        sizes = self.counts.sum(axis=1)
        for faulty, problem in (
            (
                sizes == 0,
                "all of the group's counts are 0. Remove it, or leave it out with --where.",
            ),
            (sizes > MAX_GROUP_SIZE, f"the group is larger than the limit of {MAX_GROUP_SIZE:,}."),
        ):
            if faulty.any():
                raise self.table.error(int(self.firsts[faulty.argmax()]), None, problem)
