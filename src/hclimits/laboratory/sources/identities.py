"""Rows that cannot be one animal's, and so must not be merged."""

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits.io.tables.selection import combinations
from hclimits.laboratory.sources.column_roles import advise_column
from hclimits.laboratory.sources.role_table import RoleTable


def refuse_merged_animals(
    read: RoleTable, animal_of: Integers, is_normal: Mask, is_result: Mask
) -> int:
    """Stop if an animal's number stands for several. Return the organs that have such rows.

    A normal row beside another of its organ is usual in a few organs, such as the paired ones.
    """
    table, roles = read.table, read.roles
    places = [roles[role] for role in ("organ", "region", "side", "focus") if role in roles]
    site_of = combinations(table, places)[0][is_result]

    def count(owner_of: Integers) -> tuple[int, int, float]:
        """Return the organs with such rows, all organs, and an owner's usual number of organs."""
        organ_of, organs = pd.factorize(owner_of * (site_of.max() + 1) + site_of)
        is_twice = (np.bincount(organ_of) > 1) & (np.bincount(organ_of, is_normal[is_result]) > 0)
        breadth = np.unique(organs // (site_of.max() + 1), return_counts=True)[1]
        return int(is_twice.sum()), len(organs), float(np.median(breadth))

    if not is_result.any():
        return 0
    twice, every, breadth = count(animal_of[is_result])
    telling = []
    for column in read.unused if twice else ():
        index, values = table.values(column)
        left, _, narrowed = count(pd.factorize(animal_of * len(values) + index)[0][is_result])
        # A row's own number tells all rows apart, but leaves no animal whole.
        if 10 * left <= twice and 2 * narrowed > breadth and 2 * len(values) <= len(table):
            telling.append(column)
    # The user may have dismissed the column that tells them apart, such as one of slides.
    is_widespread = 2 * twice > every and not read.options.ignore
    if telling or (is_widespread and not _is_checklist(read, animal_of, is_normal)):
        cells = pd.Series(animal_of * len(table) + combinations(table, places)[0])
        is_repeat = cells.duplicated(keep=False).to_numpy() & is_normal
        advice = "Give each animal a number of its own, or remove the repeated rows."
        if telling:
            advice = (
                f"{listed(map(repr, telling), comma=' or ')} would tell them apart. If it holds "
                f"litters, add {advise_column('litter', telling[0])}; or give it its role, such as "
                f"sex, group or region. If they are one animal, add {flag('ignore', telling[0])}."
            )
        raise table.error(
            is_repeat,
            roles["animal"],
            f"this animal has a normal organ and a second result for it, as two would. {advice}",
        )
    return twice


def _is_checklist(read: RoleTable, animal_of: Integers, is_normal: Mask) -> bool:
    """Return whether each animal has one row for each finding that its organ was checked for."""
    rows = pd.DataFrame(
        {"animal": animal_of, "organ": read.texts("organ"), "finding": read.texts("finding")}
    )
    lesions = rows[~is_normal]
    checked = rows["organ"].map(lesions.groupby("organ")["finding"].nunique()).fillna(1)
    sizes = rows.groupby(["animal", "organ"])["finding"].transform("size")
    return bool((sizes == checked).all() and not lesions.duplicated().any())
