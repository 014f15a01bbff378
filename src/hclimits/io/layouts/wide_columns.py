"""Deciding which columns of a table with one row per group are counts."""

import re
from collections.abc import Iterator

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import (
    DASHES,
    find_like_grade,
    grade_rank,
    negates,
    rough_rank,
    words,
)
from hclimits.io.formats.cells import fault
from hclimits.io.layouts.doubts import Doubts
from hclimits.io.layouts.patterns import (
    doubt_overlap,
    doubt_replicates,
    doubt_studies_across,
    is_code,
    only_rises,
)
from hclimits.io.layouts.stated_sizes import has_sizes
from hclimits.io.tables.numbers import looks_like_count, looks_like_number, numbers, refuse_failed
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.table import Table, findings_columns

# '3 (6%)', '3/50' or '3*': a count with something attached, and not a date.
_ANNOTATED = re.compile(r"\d+ ?(\(.*\)|/ ?\d+|[*a-z])")

# Rare categories often add up to the same small number.
_SMALLEST_SIZE = 3


def count_columns(table: Table, options: ReadingOptions, doubts: Doubts) -> list[str]:
    """The columns named by --categories, or those that can only be counts."""
    taken = options.columns()
    if options.categories:
        named = [name for name in options.categories if not options.is_remainder(name)]
        columns = [table.column(name, "--categories") for name in named]
        for column in set(columns) & set(taken):
            doubts.add(f"Column {column!r} is in --categories and has another role too.")
        for column in (c for c in table.header if c not in (*columns, *taken) and grade_rank(c)):
            if (numbers(table, column, options.decimal, strict=False) > 0).any():
                doubts.cautions.append(
                    f"Column {column!r} looks like a grade with counts, and --categories leaves it "
                    f"out. To confirm that, add {flag('ignore', column)}."
                )
        return columns
    if columns := findings_columns(table):
        return columns
    values = {
        column: numbers(table, column, options.decimal, strict=False)
        for column in table.header
        if column not in taken and _may_hold_counts(table, column)
    }
    values = {name: found for name, found in values.items() if not _is_label(name, found)}
    totals = {name: values.pop(name) for name in list(values) if vocabulary.names_size(name)}
    if _has_row_of_sizes(table, options):
        reason = (
            f"A row of {table.header[0]!r} gives the numbers examined, so each column is a study."
        )
        doubts.add(f"{reason} If not, name the counts with --categories.", flag("transpose"))
        return []
    if _suggest_long_table(table, options, [*values, *totals], doubts):
        return []
    if _suggest_frequency(values, doubts) or _columns_are_not_counts(
        table, options, values, totals, doubts
    ):
        return []
    vouched = any(np.array_equal(total, sum(values.values())) for total in totals.values())
    suspects = {} if vouched else dict(_suspects(table, values))
    # The remedy gets pasted as it stands, and must not lose a grade's animals.
    for name in list(suspects):
        if not vocabulary.names_other_number(name) and (word := find_like_grade(name, values)):
            doubts.add(f"Column {name!r} may be a misspelt {word!r}. If so, correct it.")
            del suspects[name]
    columns = [name for name in values if name not in suspects]
    sums = sum(np.nan_to_num(values[name]) for name in columns)
    sized = [
        flags for name in totals for flags in _doubt_size(name, totals[name], sums, options, doubts)
    ]
    complete = options.size or any(grade_rank(name) == ("words", 0) for name in columns)
    for name, why in suspects.items():
        advice = ""
        if not vocabulary.names_other_number(name):
            advice = " If it is a category, add it to --categories."
            if not (complete or totals) and (values[name] >= sums).all():
                advice = " It could be the group size."
                sized.append(f"{flag('size', name)} --remainder None")
        doubts.add(f"Column {name!r} may not be a count: {why}.{advice}")
    if doubts.reasons:
        unseen = [c for c in columns if not values[c].any() and not grade_rank(c)]
        for name in unseen:
            doubts.add(f"Column {name!r} is 0 in every row. Name it too if it is a category.")
        suggested = [name for name in columns if name not in unseen]
        doubts.flags += ([flag("categories", suggested)] if suggested else []) + sized[:1]
    elif len(columns) + bool(options.size or has_sizes(table, columns)) < 2:
        doubts.add(
            f"At least 2 categories are needed, and counts were found in "
            f"{f'one column, {columns[0]!r}' if columns else 'no column'}. The columns are: "
            f"{listed(table.header)}. For an incidence, add --size COL --remainder NAME; for one "
            "row per animal or grade, --category-column COL."
        )
    return columns


def _has_row_of_sizes(table: Table, options: ReadingOptions) -> bool:
    if options.transpose or len(table.header) < 3 or table.header[0] in options.columns():
        return False
    labels = table.spellings(table.header[0])[1][:200]
    return any(len(label) > 1 and vocabulary.labels_size(label) for label in labels)


def _suggest_frequency(values: dict[str, Floats], doubts: Doubts) -> bool:
    named = list(filter(vocabulary.names_frequency, values))
    if named and len(values) > 2:
        doubts.add(
            f"Column {named[0]!r} may say how often each row occurred. If it means nothing here, "
            f"add {flag('ignore', named[0])}.",
            flag("frequency", named[0]),
        )
    return bool(named and len(values) > 2)


def _columns_are_not_counts(
    table: Table,
    options: ReadingOptions,
    values: dict[str, Floats],
    totals: dict[str, Floats],
    doubts: Doubts,
) -> bool:
    """Whether the numbers show that the columns, or one of them, are no categories."""
    values = {n: found for n, found in values.items() if not vocabulary.names_other_number(n)}
    if not values or np.isnan(sums := np.asarray(sum(values.values()))).any():
        return False
    reasons = len(doubts.reasons)
    unknown = [name for name in values if not any(map(rough_rank, [name, *words(name)[:1]]))]
    sized = options.size or has_sizes(table, list(values))
    # Counts that always make up the same size, or the stated total, vouch for themselves.
    is_whole = not sized and np.ptp(sums) == 0 < len(table) - 1
    vouched = is_whole or any(np.array_equal(total, sums) for total in totals.values())
    if len(unknown) == len(values) and not sized and doubt_studies_across(values, doubts):
        return True
    for name in () if vouched else unknown:
        column, overrule = values[name], "If it is a category, add it to --categories."
        if is_code(column):
            codes = listed(f"{code:g}" for code in np.unique(column))
            reason = f"Column {name!r} seems to be a code, such as a dose ({codes}). {overrule}"
            doubts.add(reason, flag("where", f"{name}={table.text(int(column.argmin()), name)}"))
        elif only_rises(column, (sums - column) * (not sized), name == table.header[0]):
            reason = f"Column {name!r} only rises, as a row number or a date does. {overrule}"
            doubts.add(reason, flag("ignore", [name]))
    if len(unknown) == len(values) and not sized and len(doubts.reasons) == reasons:
        doubt_replicates(values, doubts)
    if not vouched and len(doubts.reasons) == reasons:
        doubt_overlap(values, doubts)
    return len(doubts.reasons) > reasons


def _may_hold_counts(table: Table, column: str) -> bool:
    """True even if only some cells are numbers, so that a typing slip cannot hide a category."""
    texts = table.spellings(column)[1]
    dashes_only = any(texts) and all(key(text) in vocabulary.MISSING for text in texts)
    numeric = any(looks_like_count(text) or _ANNOTATED.fullmatch(text) for text in texts)
    failed = any(map(fault, texts[:100])) and not vocabulary.names_other_number(column)
    return numeric or dashes_only or failed or grade_rank(column) is not None


def _is_label(name: str, values: Floats) -> bool:
    unnamed = re.fullmatch(r"column \d+|no\.|nr\.?", name.casefold())
    return vocabulary.names_label(name) or bool(unnamed and _counts_up(values))


def _counts_up(values: Floats) -> bool:
    return bool((np.diff(values) == 1).all())


def _suspects(table: Table, values: dict[str, Floats]) -> Iterator[tuple[str, str]]:
    graded = [name for name in values if grade_rank(name)]
    paired = [n for a in values for b in values if negates(a, b) for n in (a, b)]
    scale = graded if len(graded) > 1 else paired
    sums = np.asarray(sum(values.values()))
    varying = sum(bool(np.ptp(column)) for column in values.values())
    for name, column in values.items():
        if name in graded or name in scale:
            continue
        if vocabulary.names_other_number(name) or re.fullmatch(r"column \d+", name):
            yield (
                name,
                "it has no name" if name.startswith("column ") else "its name suggests otherwise",
            )
        elif scale:
            yield name, f"it is not on the scale of {listed(scale)}"
        elif any(map(fault, table.spellings(name)[1])):
            refuse_failed(table, name, allow_missing=True)
        elif table.matches(name, looks_like_count).mean() < 0.5 and not np.isnan(column).all():
            yield name, "it holds mostly text"
        elif _is_one_size(column, sums - column):
            yield name, "it is the same in every row"
        elif why := _odd_pattern(column, sums - column, len(values), varying > 1):
            yield name, why


def _is_one_size(column: Floats, rest: Floats) -> bool:
    return bool(len(column) > 2 and np.ptp(column) == 0 < np.ptp(rest) and (column >= rest).all())


def _odd_pattern(column: Floats, rest: Floats, columns: int, others_vary: bool) -> str | None:
    """How a column with an unknown name betrays that it is not a category."""
    if len(column) < 4 or not column.any() or np.isnan(column + rest).any():
        return None
    if np.ptp(column + rest) == 0 and np.ptp(column) > 0:
        return None
    if columns > 2 and np.ptp(rest) == 0 < np.ptp(column) and rest[0] >= _SMALLEST_SIZE:
        return "without it, all groups have the same size"
    if columns > 2 and (column == rest).all() and np.ptp(rest) > 0:
        return "it is the sum of the others"
    if _counts_up(column):
        return "it counts up from row to row"
    if column.min() >= 1950 and column.max() <= 2100 and rest.max() < 1000:
        return "it looks like a year"
    share = column.sum() / (column + rest).sum()
    by_chance = column.mean() * (1 - share)
    if others_vary and by_chance > 3 and column.var(ddof=1) < by_chance / 25:
        return "it varies far less than a count does"
    return None


def _doubt_size(
    name: str, values: Floats, sums: Floats | int, options: ReadingOptions, doubts: Doubts
) -> Iterator[str]:
    """Doubt a column that is named like a total but is not one; yield flags that would use it."""
    known = ~np.isnan(values)
    # One that is right in most rows is a total with a mistake, which is reported by its row.
    if (values == sums)[known].sum() * 2 >= known.sum() and (values < sums).any():
        return
    if (values == sums)[known].all():
        return
    if options.size is None and (values >= sums).all():
        if vocabulary.names_total(name) and (values == sums).mean() >= 0.5:
            return
        doubts.add(
            f"Column {name!r} is larger than the counts in its row. It may be the group size, "
            "with no column for the unaffected animals."
        )
        yield f"{flag('size', name)} --remainder None"
    elif not vocabulary.names_total(name):
        doubts.add(f"Column {name!r} may not be a count: its name suggests otherwise.")


def _suggest_long_table(
    table: Table, options: ReadingOptions, numeric: list[str], doubts: Doubts
) -> bool:
    if sum(bool(grade_rank(name)) for name in numeric) > 1:
        return False
    for column in table.header:
        values = table.values(column)[1]
        grades = [value for value in values if not looks_like_number(value) and grade_rank(value)]
        grades = [value for value in grades if value not in DASHES]
        graded = len(grades) > 1 and 2 * len(grades) >= len(values)
        if column in options.columns() or not (graded or vocabulary.names_grade(column)):
            continue
        counted = [name for name in numeric if vocabulary.names_count(name)]
        others = [name for name in numeric if name != column]
        no_study = (vocabulary.names_other_number(n) or vocabulary.names_size(n) for n in others)
        if len(others) > 1 and not any(no_study):
            reason = f"Column {column!r} seems to name categories, and each other a study."
            doubts.add(f"{reason} If not, name the counts with --categories.", flag("transpose"))
        else:
            doubts.add(
                f"Column {column!r} seems to name categories, with one row per "
                f"{'group and category' if counted else 'animal'}. If it does not, name the "
                "count columns with --categories.",
                flag("category_column", column),
                *(flag("count_column", name) for name in counted[:1]),
            )
        return True
    return False


def unknown_count_columns(current: Table, options: ReadingOptions, history: Table) -> list[str]:
    """Columns of a current group's file that could be categories, and that the history lacks."""
    harmless = (vocabulary.names_label, vocabulary.names_size, vocabulary.names_other_number)
    return [
        column
        for column in current.header
        if not history.has(column)
        and column not in options.columns()
        and _may_hold_counts(current, column)
        and not any(test(column) for test in harmless)
    ]
