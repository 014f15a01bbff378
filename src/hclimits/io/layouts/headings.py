"""Names of columns: one to each, also where the header takes two rows."""

from collections.abc import Sequence
from dataclasses import replace

from hclimits._utils.errors import InputError
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import distinct_names, rough_rank
from hclimits.io.layouts.stated_sizes import is_annotated
from hclimits.io.tables.annotations import HEADER_NOTE
from hclimits.io.tables.numbers import looks_like_count
from hclimits.io.tables.table import Table


def refuse_repeated(names: Sequence[str], places: Sequence[int], where: str) -> None:
    first: dict[str, int] = {}
    labels = [
        key(name) if vocabulary.names_label(name) or name[0].isdigit() else name for name in names
    ]
    for index, name in enumerate(distinct_names(labels)):
        if (earlier := first.setdefault(name, index)) != index:
            raise InputError(
                f"{where} {places[earlier]} and {places[index]} are both named "
                f"{names[earlier]!r}. Give each its own name."
            )


def without_header_notes(table: Table) -> Table:
    """'Slight, n (%)' over cells such as '9 (18 %)' is the grade 'Slight'."""
    names = [
        (HEADER_NOTE.sub("", name) or name) if "%" in name and is_annotated(table, [name]) else name
        for name in table.header
    ]
    if tuple(names) == table.header or len(set(names)) < len(names):
        return table
    aliases = tuple(zip(map(key, table.header), names, strict=True))
    return replace(table, header=tuple(names), aliases=(*table.aliases, *aliases))


def under_two_rows(table: Table, upper: list[str], lower: list[str]) -> Table:
    """A table with one header, from one whose upper row has headings that span columns."""
    spanned = list(upper)
    for column in range(1, len(upper)):
        spanned[column] = upper[column] or spanned[column - 1]
    own = [
        not low or low == up or not span
        for up, span, low in zip(upper, spanned, lower, strict=True)
    ]
    names = [low or up or old for up, low, old in zip(upper, lower, table.header, strict=True)]
    inner = [c for c, alone in enumerate(own) if not alone]
    if any(vocabulary.names_percentage(lower[c]) for c in inner):
        return _with_percentages(table, names, spanned, inner)
    repeated = [c for c in inner if sum(key(lower[c]) == key(lower[d]) for d in inner) > 1]
    if not repeated:
        _refuse_repeats(table, names)
        return replace(
            table, header=tuple(names), aliases=tuple(zip(table.header, names, strict=True))
        )
    headings = {spanned[c] for c in repeated}
    # A label beside the counts, such as 'Year' or 'Total', may follow the last heading.
    stacked = [
        c for c in inner if spanned[c] in headings and (c in repeated or rough_rank(lower[c]))
    ]
    if all(rough_rank(each) for each in headings) or vocabulary.are_sexes(
        lower[c] for c in stacked
    ):
        spanned, lower = lower, spanned
    return _stacked(table, names, {c: (spanned[c], lower[c]) for c in stacked})


def _stacked(table: Table, names: list[str], places: dict[int, tuple[str, str]]) -> Table:
    """A row for each old row and heading."""
    _refuse_repeats(table, [" ".join(places.get(c, [name])) for c, name in enumerate(names)])
    shared = [c for c in range(len(names)) if c not in places]
    columns = {(key(heading), key(name)): c for c, (heading, name) in places.items()}
    headings, inner = ({key(pair[i]): pair[i] for pair in places.values()} for i in (0, 1))
    kind = "Sex" if vocabulary.are_sexes(headings) else "Heading"
    header = [*(names[c] for c in shared), kind, *inner.values()]
    _refuse_repeats(table, header)
    rows, numbers = [], []
    for cells, number in zip(table.texts(), table.rows.tolist(), strict=True):
        for heading, spelled in headings.items():
            own = [
                cells[c] if (c := columns.get((heading, n))) is not None else None for n in inner
            ]
            # A study without this sex leaves the whole block empty.
            if any(own):
                counts = ["0" if text is None else text for text in own]
                rows.append([*(cells[c] for c in shared), spelled, *counts])
                numbers.append(number)
    return replace(table.rebuilt(header, rows, numbers), kinds=(kind,))


def _with_percentages(
    table: Table, names: list[str], spanned: list[str], inner: list[int]
) -> Table:
    """'n' and '%' under each grade become one cell, whose two parts are checked later."""
    shares = [c for c in inner if vocabulary.names_percentage(names[c])]
    kept = [c for c in range(len(names)) if c not in shares]
    header = [spanned[c] if c in inner else names[c] for c in kept]
    _refuse_repeats(table, header)
    rows = table.texts()
    for share in shares:
        counted = [c for c in inner if c not in shares and spanned[c] == spanned[share]]
        values = [cells[share].rstrip("% ").replace(",", ".") for cells in rows]
        # A spreadsheet keeps 18 % as 0.18, which is not checked.
        if counted and not all(value[:2] in ("0.", "0", "1", "") for value in values):
            for cells, value in zip(rows, values, strict=True):
                if cells[counted[0]].isdigit() and looks_like_count(value):
                    cells[counted[0]] += f" ({value[:6]} %)"
    return table.rebuilt(header, [[cells[c] for c in kept] for cells in rows], table.rows.tolist())


def _refuse_repeats(table: Table, names: list[str]) -> None:
    refuse_repeated(names, range(1, len(names) + 1), f"{table.name}, the two header rows: columns")
