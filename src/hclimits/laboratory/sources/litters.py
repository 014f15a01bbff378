"""An export of foetuses: its columns of litters and examinations, and slips in the litters."""

import re
from collections import defaultdict
from collections.abc import Mapping

from hclimits._utils.options import listed
from hclimits.core.vocabulary import names_litter
from hclimits.io.tables.table import Table
from hclimits.laboratory.sources.column_roles import find_column
from hclimits.laboratory.sources.study import StatedGroup, Study

# In the column of organs, these stand for all that the examination covers.
WHOLE_FOETUS = re.compile(r"(?i)all\b.*|general|(whole )?(fo?etus|body|animal)|-*")


def name_columns(table: Table, named: Mapping[str, str], litter: str | None) -> dict[str, str]:
    """Return the columns named, and that of litters, within which foetuses may be numbered.

    An examination takes the organ's place and the organ a region's, so that whoever had that
    examination counts for all of its organs.
    """
    columns = dict(named)
    free = (each for each in table.header if each not in named.values())
    if own := litter or next((c for c in free if names_litter(c.lower().removesuffix("s"))), None):
        columns |= {"litter": own} if table.has(own) else {}
    if litter and (examination := find_column(table, "examination", columns)):
        organ = columns.get("organ") or find_column(table, "organ", {"": examination}, "MI")
        if organ != examination:
            columns |= {"organ": examination} | ({"region": organ} if organ else {})
    return columns


def check_litters(study: Study) -> None:
    """Refuse a foetus without a litter, and a litter in two groups unless numbers start again."""
    by_group: dict[StatedGroup, set[str]] = defaultdict(set)
    for animal in study.animals:
        by_group[animal.stated_group].add(animal.litter)
    if not any(map(any, by_group.values())):
        return
    if strays := [each.name for each in study.animals if not each.litter]:
        raise study.error(f"Foetus {listed(dict.fromkeys(strays), 6)} has no litter. Fill it in.")
    *others, seen = sorted(by_group.values(), key=len)
    for own in others[::-1]:
        if 0 < 2 * len(shared := own & seen) <= len(own):
            groups = (group.label for group, litters in by_group.items() if litters & shared)
            raise study.error(
                f"Litter {listed(sorted(shared), 6)} is in two groups: {listed(groups)}."
            )
        seen = seen | own
