"""Which animals of a cohort stand behind its counts, by number, and how their lives ended."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from hclimits.laboratory.sources.terms import term_key

LesionKey: TypeAlias = tuple[str, str]


def lesion_key(site: str, finding: str) -> LesionKey:
    """Return what a lesion's spellings in different sources share."""
    return term_key(site), term_key(finding)


class Fate(NamedTuple):
    """An animal's end in a long study. Its fields are those of `Animal`."""

    day: float
    ending: str
    ended_early: bool
    lifetime: float


class Cases(NamedTuple):
    """The animals with a finding, and the first day on which it was felt in one that lived."""

    numbers: frozenset[int] = frozenset()
    detected: float = math.inf


def unite_cases(parts: Iterable[Cases]) -> Cases:
    numbers, days = zip(*parts, strict=True)
    return Cases(frozenset().union(*numbers), min(days))


@dataclass(eq=False)
class Roster:
    """What counts cannot tell of a cohort. Its animals are numbered from 0, in order of death.

    Attributes
    ----------
    fates, examined
        Only in a long study: each animal's end, and by a site's key those examined for it.
    cases
        In a long study for each finding that occurred, and in any other for each tumour.
    """

    fates: tuple[Fate, ...] = ()
    examined: dict[str, frozenset[int]] = field(default_factory=dict)
    cases: dict[LesionKey, Cases] = field(default_factory=dict)

    def find_examined(self, organ: str, site: str) -> frozenset[int]:
        """Return those examined for a site, even if only other sources name it."""
        organ, site = term_key(organ), term_key(site)
        if site in self.examined:
            return self.examined[site]
        # As for the counts: a region is seen with its organ, and an organ with any of its regions.
        parts = [
            numbers
            for name, numbers in self.examined.items()
            if name == organ or (site == organ and name.startswith(f"{organ}("))
        ]
        return max(parts or self.examined.values(), key=len, default=frozenset())
