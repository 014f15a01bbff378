"""Tables with one row per group and category, or one row per animal."""

from dataclasses import replace

import numpy as np

from hclimits.arrays import Floats, Integers
from hclimits.counts import MAX_CATEGORIES, MAX_GROUPS, check_shape
from hclimits.io import vocabulary
from hclimits.io.dates import order_values
from hclimits.io.doubts import Doubts
from hclimits.io.groups import Groups
from hclimits.io.numbers import counts, looks_like_number
from hclimits.io.reading_options import ReadingOptions, flag
from hclimits.io.selection import combinations
from hclimits.io.table import Table, key
from hclimits.options import listed


def with_evident_columns(table: Table, options: ReadingOptions, doubts: Doubts) -> ReadingOptions:
    """Fill in the study and animal columns where their names leave no doubt."""
    roles = (
        options.category_column,
        options.count_column,
        options.size,
        *options.by,
        *options.ignore,
    )
    free = [column for column in table.header if column not in roles]
    if options.study is None:
        labels = [c for c in free if vocabulary.names_label(c) and not vocabulary.names_animal(c)]
        labels = [column for column in labels if len(table.spellings(column)[1]) > 1]
        studies = list(filter(vocabulary.names_study, labels)) or labels
        if len(studies) == 1 and not vocabulary.names_time(studies[0]) and key(studies[0]) != "id":
            options = replace(options, study=studies[0])
        else:
            doubts.add(
                f"No column clearly says which group a row belongs to. Name one of {listed(free)} "
                "with --study.",
                *(flag("study", column) for column in (studies or free)[:1]),
            )
    if options.count_column is None:
        animals = [c for c in free if vocabulary.names_animal(c) or key(c) == "id"]
        animals = [column for column in animals if column != options.study]
        options = replace(options, animal=options.animal or next(iter(animals), None))
        _doubt_uncounted(table, options, doubts)
    return options


def _doubt_uncounted(table: Table, options: ReadingOptions, doubts: Doubts) -> None:
    """Rows that carry counts, if read as animals, would give plausible and wrong limits."""
    keys = [
        *options.by,
        *options.pool,
        str(options.category_column),
        *filter(None, [options.study]),
    ]
    never_repeated = len(combinations(table, keys)[1]) == len(table)
    for column in table.header:
        if column in options.columns() or vocabulary.names_label(column):
            continue
        numeric = any(map(looks_like_number, table.spellings(column)[1][:100]))
        if numeric and (vocabulary.names_count(column) or (never_repeated and not options.animal)):
            doubts.add(
                f"Column {column!r} may hold counts. If each row is one animal instead, add "
                f"{flag('ignore', column)}.",
                flag("count_column", column),
            )
            return


def grade_scale(table: Table, options: ReadingOptions) -> list[str] | None:
    """The categories of the whole table, if they are grades that every endpoint shares."""
    names = _grades(table, str(options.category_column))[1]
    return vocabulary.in_grade_order(name for name in names if not _is_no_grade(key(name)))


def _is_no_grade(text: str) -> bool:
    return text in vocabulary.MISSING or text in vocabulary.TOTAL_ROW or text == "not examined"


def _grades(table: Table, column: str) -> tuple[Integers, list[str]]:
    index, names = table.values(column)
    return index, [key(name) if looks_like_number(name) else name for name in names]


def long_groups(table: Table, options: ReadingOptions) -> Groups:
    column = str(options.category_column)
    keys = [*filter(None, [options.study]), *options.pool]
    for each in keys:
        table.require_filled(each, "Every row needs to name its group.")
    table = _without_unexamined(table, options, keys)
    weights = np.ones(len(table))
    if options.count_column:
        weights = counts(table, options.count_column, options.decimal, options.empty)
    group, firsts = combinations(table, keys)
    grade, names = _grades(table, column)
    if len(firsts) > MAX_GROUPS or len(names) > MAX_CATEGORIES + 1:
        check_shape(max(len(firsts), 2), max(len(names), 2))
    _refuse_repeats(table, options, keys)
    tally = np.bincount(group * len(names) + grade, weights, len(firsts) * len(names))
    cells: Floats = tally.reshape(len(firsts), len(names))
    cells, names = _graded_only(table, options, cells, names, group, grade)
    labels = [" ".join(table.text(row, each) for each in keys) or "current" for row in firsts]
    groups = Groups(table, firsts, cells, names, labels)
    if options.size:
        groups = groups.with_remainder(_sizes(table, options, group, firsts), options)
    if options.order:
        times = order_values(table, options.order, options.date_format, options.decimal)
        earliest = times[firsts]
        np.minimum.at(earliest, group, times)
        groups = replace(groups, order=earliest)
    return groups


def _without_unexamined(table: Table, options: ReadingOptions, keys: list[str]) -> Table:
    column = str(options.category_column)
    ungraded = table.matches(
        column, lambda text: text in vocabulary.MISSING or text == "not examined"
    )
    if options.count_column:
        if ungraded.any():
            raise table.error(
                ungraded, column, "the row has no category. Fill it in or remove the row."
            )
        if options.empty != "skip":
            return table
        group = combinations(table, keys)[0]
        empty = table.matches(options.count_column, vocabulary.MISSING.__contains__)
        return table.without(np.isin(group, group[empty]), "empty cells")
    if ungraded.any() and options.empty is None:
        raise table.error(
            ungraded,
            column,
            "the animal has no grade. If that means no finding, add --empty zero. If it means "
            "not examined, add --empty skip to leave such animals out.",
        )
    unexamined = (
        ungraded if options.empty == "skip" else table.matches(column, "not examined".__eq__)
    )
    return table.without(unexamined, "no grade")


def _refuse_repeats(table: Table, options: ReadingOptions, keys: list[str]) -> None:
    column = str(options.category_column)
    identifier = column if options.count_column else options.animal
    if identifier is None:
        return
    table.require_filled(identifier, f"Fill it in, or add {flag('ignore', identifier)}.")
    index, firsts = combinations(table, [*keys, identifier])
    repeated = firsts[index] != np.arange(len(table))
    if not repeated.any():
        return
    row = int(repeated.argmax())
    first = int(firsts[index[row]])
    earlier = f"in row {table.rows[first]}"
    split = "If the rows are for different sexes, organs or findings, add --by COL or --where."
    if options.count_column:
        problem = (
            f"this group already has a count of {table.text(row, column)!r} {earlier}. {split}"
        )
    else:
        problem = (
            f"animal {table.text(row, identifier)!r} has grade {table.text(row, column)!r} here "
            f"and {table.text(first, column)!r} {earlier}. Keep one row per animal. {split} If "
            f"the column does not identify animals, add {flag('ignore', identifier)}."
        )
    raise table.error(repeated, identifier, problem)


def _graded_only(
    table: Table,
    options: ReadingOptions,
    cells: Floats,
    names: list[str],
    group: Integers,
    grade: Integers,
) -> tuple[Floats, list[str]]:
    """Check each group's total rows, and give animals without a finding the lowest grade."""
    real = [i for i, name in enumerate(names) if not _is_no_grade(key(name))]
    totals = [i for i, name in enumerate(names) if key(name) in vocabulary.TOTAL_ROW]
    blanks = [i for i in range(len(names)) if i not in real and i not in totals]
    graded, kept = cells[:, real], [names[i] for i in real]
    if options.count_column:
        wrong = np.isin(grade, totals) & (cells[group, grade] != graded.sum(axis=1)[group])
        if wrong.any():
            added = graded.sum(axis=1)[group[wrong.argmax()]]
            problem = f"the total disagrees with the group's counts, which add up to {added:g}."
            raise table.error(wrong, options.count_column, problem)
    if blanks and not options.size:
        known = [*kept, *options.categories]
        lowest = [name for name in known if (vocabulary.grade_rank(name) or ("", 1))[1] == 0]
        name = lowest[0] if lowest else "0" if all(map(looks_like_number, kept)) else "None"
        if name not in kept:
            graded, kept = np.column_stack([graded, np.zeros(len(graded))]), [*kept, name]
        graded[:, kept.index(name)] += cells[:, blanks].sum(axis=1)
    return graded, kept


def _sizes(table: Table, options: ReadingOptions, group: Integers, firsts: Integers) -> Floats:
    column = str(options.size)
    table.require_filled(column, "Every row needs its group's size.")
    sizes = counts(table, column, options.decimal, "zero")
    differing = sizes != sizes[firsts][group]
    if differing.any():
        first = table.rows[firsts[group[differing.argmax()]]]
        raise table.error(differing, column, f"the size differs from this group's in row {first}.")
    return np.asarray(sizes[firsts])
