"""What the numbers of a table betray, whatever its header says."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import chdtr, chdtrc, gammaln

from hclimits._utils.arrays import Floats
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits.core import vocabulary
from hclimits.core.grade_names import words
from hclimits.io.layouts.doubts import Doubts

Columns = Mapping[str, Floats]
# How seldom real counts may show a pattern by chance, for it to stop the reader.
_CHANCE = 0.003
_OVERRULE = "If they are categories, name them with --categories."
_MOST_CODES = 8
_MOST_OVERLAPPING = 12


def doubt_studies_across(values: Columns, doubts: Doubts) -> bool:
    table = np.column_stack(list(values.values()))
    across, down = table.sum(axis=1), table.sum(axis=0)
    if min(table.shape) < 2 or down.min() < 5 or np.ptp(across) == 0 or _are_numbered(values):
        return False
    uneven = across.max() >= 3 * across.min()
    same = np.ptp(down) == 0 and (len(down) > 3 or (len(down) > 2 and down[0] > 30) or uneven)
    alike = len(down) > 2 and down.max() <= 1.25 * down.min() and across.max() >= 5 * across.min()
    if found := bool(same or (alike and len(across) < 9)):
        doubts.add(
            f"The columns ({listed(values, 6)}) have {'equal' if same else 'nearly equal'} totals "
            f"and the rows do not, so each column seems to be a study. {_OVERRULE}",
            flag("transpose"),
        )
    return found


def doubt_replicates(values: Columns, doubts: Doubts) -> None:
    table = np.column_stack(list(values.values()))
    if len(values) > 1 and (
        _are_numbered(values) or _are_replicates(table, len(_stems(values)) == 1)
    ):
        doubts.add(
            f"The columns ({listed(values, 6)}) seem to be repeated counts of one thing, not "
            f"shares of a group. These limits are for animals sorted into categories. {_OVERRULE}"
        )


def _are_numbered(values: Columns) -> bool:
    """Like 'Plate 1' and 'Plate 2', and not like 'Well healed' and 'Well formed'."""
    stems = _stems(values)
    return len(stems) == 1 and vocabulary.names_replicate(*stems)


def _stems(values: Columns) -> set[str]:
    """The names without their numbers or single letters."""
    return {
        " ".join([word for word in words(name) if len(word) > 1] or words(name)) for name in values
    }


def _are_replicates(table: Floats, named_alike: bool) -> bool:
    """Whether the columns share each row's total as evenly as chance allows, while totals vary."""
    totals = table.sum(axis=1)
    if totals.min() < 4 * table.shape[1] or len(table) < 3 or np.ptp(totals) < 0.15 * totals.mean():
        return False
    even = totals[:, None] / table.shape[1]
    spread, freedom = ((table - even) ** 2 / even).sum(), table.size - len(table)
    sums = table.sum(axis=0)
    balanced = chdtrc(len(sums) - 1, sums.var() * len(sums) / sums.mean()) > 0.02
    if table.shape[1] == 2:
        return bool(balanced and chdtr(freedom, spread) < 0.02)
    # Equally likely categories look the same, but their groups seldom differ twofold in size.
    telling = named_alike or totals.max() >= 2 * totals.min() or chdtr(freedom, spread) < 0.05
    return bool(balanced and telling and chdtrc(freedom, spread) > 0.02)


def is_code(column: Floats) -> bool:
    """Whether a few values come in runs or in turns, more neatly than counts would."""
    codes, times = np.unique(column, return_counts=True)
    if not 1 < len(codes) <= _MOST_CODES or times.min() < 2 or len(column) < 6:
        return False
    one_order = math.exp(gammaln(times + 1).sum() - gammaln(len(column) + 1))
    in_runs = np.count_nonzero(np.diff(column)) == len(codes) - 1
    in_turns = codes[0] == 0 and np.array_equal(column, np.tile(codes, times[0]))
    if in_turns or (np.diff(column) >= 0).all():
        # Doses such as 0, 10 and 100 repeat exactly, as large counts do not.
        designed = codes[0] == 0 and (
            np.diff(codes).max() >= 5 or np.ptp(times) == 0 < len(codes) - 2
        )
        numbered = len(codes) > 2 and codes[0] <= 1 and (np.diff(codes) == 1).all()
        return bool(one_order <= _CHANCE or designed or numbered)
    return bool(in_runs) and one_order * math.factorial(len(codes)) <= _CHANCE


def only_rises(column: Floats, rest: Floats, stands_first: bool) -> bool:
    """In a short table that can be chance, so it must also stand as a label or upset the sizes."""
    if len(column) < 4 or not (np.diff(column) > 0).all():
        return False
    whole = column + rest
    upsets = rest.any() and rest.std() / rest.mean() < 0.6 * whole.std() / whole.mean()
    return (
        len(column) >= 7 or (len(column) >= 5 and stands_first) or bool(upsets and len(column) > 4)
    )


def doubt_overlap(values: Columns, doubts: Doubts) -> None:
    """Doubt a column that counts again the animals of its neighbours."""
    names = list(values)
    for name in names if len(names) <= _MOST_OVERLAPPING else ():
        for parts in _neighbours(name, names):
            column, others = values[name], np.array([values[part] for part in parts])
            most, total = others.max(axis=0), others.sum(axis=0)
            if not ((most <= column).all() and total.any()):
                continue
            named = vocabulary.names_union(name) or all(
                set(words(p)) < set(words(name)) for p in parts
            )
            inside = (column <= total).all() and len(parts) > 1
            if len(parts) == 1:
                inside = named = named and vocabulary.names_union(parts[0])
            if inside and (named or (others.any(axis=1).all() and _move_as_one(column, total))):
                exact = (column == total).all()
                doubts.add(
                    f"Column {name!r} overlaps {listed(parts)}, so animals would be counted twice. "
                    "If they do exclude each other, name them all with --categories.",
                    # Where some animals have two of the parts, only their union is a category.
                    flag("ignore", [name] if exact else parts),
                )
                return


def _neighbours(name: str, names: list[str]) -> Iterator[list[str]]:
    place = names.index(name)
    yield from (names[start:place] for start in range(place))
    yield from (names[place + 1 : end + 1] for end in range(len(names) - 1, place, -1))


def _move_as_one(first: Floats, second: Floats) -> bool:
    """Whether two columns keep their ratio better than two separate categories could."""
    both = first + second
    first, both = first[both > 0], both[both > 0]
    share = first.sum() / both.sum()
    spread = ((first - share * both) ** 2 / (both * share * (1 - share))).sum()
    return bool(len(both) >= 4 and both.sum() >= 30 and chdtr(len(both) - 1, spread) < _CHANCE)
