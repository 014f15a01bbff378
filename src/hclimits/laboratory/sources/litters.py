"""An export of foetuses: its columns of litters and examinations, and slips in the litters."""

import re
from collections import defaultdict
from collections.abc import Mapping

from hclimits._utils.options import listed
from hclimits.io.tables.table import Table
from hclimits.laboratory.sources.column_roles import find_column
from hclimits.laboratory.sources.role_table import RoleTable
from hclimits.laboratory.sources.study import StatedGroup, Study

# In the column of organs, these stand for all that the examination covers.
WHOLE_FOETUS = re.compile(r"(?i)all\b.*|general|(whole )?(fo?etus|body|animal)|-*")
_EXAMINATION = re.compile("external|visceral|skeletal|soft tissue")


def name_columns(table: Table, named: Mapping[str, str]) -> dict[str, str]:
    """Return the columns named, and that of litters, within which foetuses may be numbered.

    An examination takes the organ's place and the organ a region's, so that whoever had that
    examination counts for all of its organs.
    """
    columns = dict(named)
    for role in ("litter", "examination"):
        if role not in columns and (column := find_column(table, role, columns)):
            columns[role] = column
    examination = columns.pop("examination", None)
    if examination and (
        "litter" in columns or "examination" in named or _names_examinations(table, examination)
    ):
        organ = columns.get("organ") or find_column(table, "organ", {"": examination}, "MI")
        columns |= {"examination": examination, "organ": examination}
        columns |= {"region": organ} if organ and organ != examination else {}
    return columns


def _names_examinations(table: Table, column: str) -> bool:
    return bool(table.matches(column, _EXAMINATION.match).mean() > 0.5)


def holds_foetuses(read: RoleTable) -> bool:
    """Return whether the animals are foetuses. Refuse a normal one whose examination is unknown."""
    table, roles = read.table, read.roles
    is_named = "litter" in read.options.named_in(table) or re.search("(?i)fo?et", roles["animal"])
    is_foetal = bool(
        is_named or "examination" in roles or _names_examinations(table, roles["organ"])
    )
    is_whole = read.marks("organ", lambda text: text and WHOLE_FOETUS.fullmatch(text))
    if is_foetal and "examination" not in roles and is_whole.any() and not is_whole.all():
        problem = (
            "this does not say which examination the foetus had, so the number examined for an "
            "organ is unknown. Add a column Examination, with External, Visceral or Skeletal."
        )
        raise table.error(is_whole, roles["organ"], problem)
    return is_foetal


def check_litters(study: Study) -> None:
    """Refuse a foetus without a litter, and a litter in two groups unless numbers start again."""
    by_group: dict[StatedGroup, set[str]] = defaultdict(set)
    for animal in study.animals:
        by_group[animal.stated_group].add(animal.litter)
    if not any(map(any, by_group.values())):
        return
    if strays := [animal.name for animal in study.animals if not animal.litter]:
        raise study.error(
            f"Foetus {listed(dict.fromkeys(strays), 6)} has no litter. Fill it in, or dismiss the "
            "column with --ignore."
        )
    *others, seen = sorted(by_group.values(), key=len)
    for group_litters in others[::-1]:
        if 0 < 2 * len(shared := group_litters & seen) <= len(group_litters):
            groups = (group.label for group, litters in by_group.items() if litters & shared)
            raise study.error(
                f"Litter {listed(sorted(shared), 6)} is in two groups: {listed(groups)}."
            )
        seen = seen | group_litters
