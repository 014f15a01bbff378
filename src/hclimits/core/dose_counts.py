"""One endpoint's counts in a control and in series of doses."""

from typing import NamedTuple, TypeAlias

GradeCounts: TypeAlias = tuple[int, ...]


class DoseCounts(NamedTuple):
    """Counts by grade, from unaffected up, of the controls and of each series of rising doses.

    `lost` is empty, or has for each group the time at risk that its unaffected lost, in animals.
    `litters` is empty, or has for each group the counts of its litters.
    """

    control: GradeCounts
    series: tuple[tuple[GradeCounts, ...], ...]
    lost: tuple[float, ...] = ()
    litters: tuple[tuple[GradeCounts, ...], ...] = ()

    @property
    def groups(self) -> list[GradeCounts]:
        return [self.control, *(group for doses in self.series for group in doses)]

    @property
    def is_empty(self) -> bool:
        return not any(any(group[1:]) for group in self.groups)
