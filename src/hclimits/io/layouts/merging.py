"""Adding categories together, in the place of the first."""

from collections.abc import Sequence

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, one_of
from hclimits._utils.shell import flag
from hclimits.core.grade_names import direction, rough_rank
from hclimits.io.tables.options import Merge
from hclimits.io.tables.table import matching


def merged(categories: list[str], merges: Sequence[Merge]) -> tuple[list[str], Floats]:
    """The new names, and the matrix that turns old counts into new."""
    owners: dict[int, Merge] = {}
    for merge in merges:
        places = _places(merge, categories)
        for place in places:
            if owners.setdefault(place, merge) != merge:
                raise InputError(f"--merge takes {categories[place]!r} twice. Use it once.")
        between = [categories[p] for p in range(places[0], places[-1]) if p not in places]
        if between and direction(categories) in ("rising", "falling"):
            raise InputError(
                f"{flag('merge', str(merge))} passes over {listed(between)}, so the grades would "
                "lose their order. Merge neighbouring grades."
            )
    targets = [owners.get(place, name) for place, name in enumerate(categories)]
    kept = list(dict.fromkeys(targets))
    names = [each if isinstance(each, str) else each.name for each in kept]
    for merge in merges:
        if names.count(merge.name) > 1:
            raise InputError(f"--merge makes a second {merge.name!r}. Choose another name.")
    return names, np.array([[old == new for new in kept] for old in targets], dtype=float)


def _places(merge: Merge, categories: list[str]) -> list[int]:
    found = {part: matching(part, categories) for part in merge.parts}
    places = sorted({place for place in found.values() if place is not None})
    ranks = set(map(rough_rank, categories))
    for part, place in found.items():
        # A known grade may never have occurred, unless the table has it under another word.
        if place is None and (not places or rough_rank(part) in {None, *ranks}):
            one_of(part, categories, "category in --merge:")
    return places
