"""Tables with one row per group and category, or per animal: their columns, and their groups."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.count_rules import MAX_CATEGORIES, MAX_GROUPS, check_shape
from hclimits.core.grade_names import DASHES, grade_rank, in_grade_order, is_unaffected
from hclimits.io.layouts import stated_sizes
from hclimits.io.layouts.doubts import Doubts
from hclimits.io.layouts.groups import Groups
from hclimits.io.tables.dates import order_values
from hclimits.io.tables.numbers import counts, looks_like_number, numbers
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import combinations, divides
from hclimits.io.tables.table import Table


def with_evident_columns(table: Table, options: ReadingOptions, doubts: Doubts) -> ReadingOptions:
    """Fill in the study and animal columns where their names leave no doubt."""
    options = replace(options, dash_is_grade=_is_dash_a_grade(table, options))
    roles = (*options.counting_columns, *options.by, *options.ignore)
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
        animals = [column for column in animals if column not in options.study_columns]
        options = replace(options, animal=options.animal or next(iter(animals), None))
        _doubt_uncounted(table, options, doubts)
    if not options.categories:
        _doubt_stray_grades(table, options, doubts)
    if options.study:
        doubt_divided_groups(table, options, doubts)
    return options


def _doubt_stray_grades(table: Table, options: ReadingOptions, doubts: Doubts) -> None:
    """A slip of the keyboard would otherwise become a category of its own."""
    column = str(options.category_column)
    index, spelled = grades(table, options)
    commonest_first = np.argsort(-np.bincount(index), kind="stable")[: MAX_CATEGORIES + 1]
    codes = {spelled[code]: code for code in commonest_first if is_category(spelled[code], options)}
    graded = [name for name in codes if grade_rank(name)]
    seen: dict[object, str] = {}
    for name, code in codes.items():
        meaning = grade_rank(name) or re.sub(r"[\s._-]", "", key(name))
        twin = seen.setdefault(meaning, name)
        if twin != name or (len(graded) > 1 and name not in graded):
            why = f"may be {twin!r}" if twin != name else f"is not on the scale of {listed(graded)}"
            doubts.add(
                f"Row {table.rows[(index == code).argmax()]}, column {column!r}: {name!r} {why}. "
                "Correct it. If it is a category of its own, list them all with --categories."
            )
            return


def _doubt_uncounted(table: Table, options: ReadingOptions, doubts: Doubts) -> None:
    """Rows that carry counts, if read as animals, would give plausible and wrong limits."""
    keys = [*options.by, *options.group_columns, str(options.category_column)]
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


def doubt_divided_groups(table: Table, options: ReadingOptions, doubts: Doubts) -> None:
    """A study whose rows come from several groups or laboratories is not one control group."""
    keys = [*options.by, *options.group_columns]
    for column in table.header:
        if column in options.columns() or not vocabulary.names_lot(column):
            continue
        if divides(table, keys, column):
            values = table.values(column)[1]
            doubts.add(
                f"Column {column!r} ({listed(values, 8)}) divides the rows of one study. For the "
                f"controls alone, add {flag('where', f'{column}={values[0]}')}; for a group per "
                f"value, {flag('pool', column)}; to merge them, {flag('ignore', column)}."
            )


def grade_scale(table: Table, options: ReadingOptions) -> list[str] | None:
    """The categories of the whole table, if they are grades that every endpoint shares."""
    names = grades(table, options)[1]
    return in_grade_order(name for name in names if is_category(name, options))


def is_category(name: str, options: ReadingOptions) -> bool:
    return not is_missing(name, options) and not is_total(name, options)


def is_missing(name: str, options: ReadingOptions) -> bool:
    return key(name) in vocabulary.MISSING and not (options.dash_is_grade and name in DASHES)


def _is_dash_a_grade(table: Table, options: ReadingOptions) -> bool:
    """It is beside + and ++, unless another name, or --empty zero, stands for no finding."""
    names = [name for name in grades(table, options)[1][:MAX_CATEGORIES] if name not in DASHES]
    if set(DASHES) & set(options.categories):
        return True
    signs = any((grade_rank(name) or ("", 0))[0] == "signs" for name in names)
    as_none = options.empty == "zero" and not options.count_column
    return signs and not as_none and not any(map(is_unaffected, names))


def is_total(name: str, options: ReadingOptions) -> bool:
    """For a single animal, or if it is asked for, 'total' is a grade like 'partial'."""
    asked = key(name) in map(key, options.categories)
    return bool(options.count_column) and key(name) in vocabulary.TOTAL_ROW and not asked


def grades(table: Table, options: ReadingOptions) -> tuple[Integers, list[str]]:
    # Letter case counts only if --categories shows that it does.
    by_case = len(set(map(key, options.categories))) < len(options.categories)
    index, names = (table.spellings if by_case else table.values)(str(options.category_column))
    return index, [key(name) if looks_like_number(name) else name for name in names]


def long_groups(table: Table, options: ReadingOptions) -> Groups:
    keys = options.group_columns
    for key_column in keys:
        table.require_filled(key_column, "Every row needs to name its group.")
    table = _without_unexamined(table, options)
    weights = np.ones(len(table))
    if options.count_column:
        stated_sizes.refuse_named_percentages(table, options, [options.count_column])
        weights = counts(table, options.count_column, options.decimal, options.empty)
    group, firsts = combinations(table, keys)
    grade, names = grades(table, options)
    if len(firsts) > MAX_GROUPS or len(names) > MAX_CATEGORIES + 1:
        check_shape(max(len(firsts), 2), max(len(names), 2))
    _refuse_repeats(table, options)
    tally = np.bincount(group * len(names) + grade, weights, len(firsts) * len(names))
    cells: Floats = tally.reshape(len(firsts), len(names))
    cells, names = _graded_only(table, options, cells, group)
    labels = [
        " ".join(table.text(row, key_column) for key_column in keys) or "current" for row in firsts
    ]
    groups = Groups(table, firsts, cells, names, labels)
    if options.size:
        groups = groups.with_remainder(_sizes(table, options, group, firsts), options)
    else:
        _refuse_uncounted_animals(groups, options, group)
        if options.count_column:
            cautions = stated_sizes.check_sums_of_100(table, options, cells)
            groups = replace(groups, cautions=tuple(cautions))
    if options.count_column:
        groups = stated_sizes.with_stated_sizes(groups, group, [options.count_column], options)
    if options.order:
        times = order_values(table, options.order, options.date_format, options.decimal)
        earliest = times[firsts]
        np.minimum.at(earliest, group, times)
        groups = replace(groups, order=earliest)
    return groups


def _without_unexamined(table: Table, options: ReadingOptions) -> Table:
    column = str(options.category_column)
    ungraded = table.matches(column, partial(is_missing, options=options))
    if options.count_column:
        if ungraded.any():
            raise table.error(
                ungraded, column, "the row has no category. Fill it in or remove the row."
            )
        if options.empty != "skip":
            return table
        group = combinations(table, options.group_columns)[0]
        empty = table.matches(options.count_column, vocabulary.MISSING.__contains__)
        return table.without(np.isin(group, group[empty]), "empty cells")
    if options.empty == "skip":
        return table.without(ungraded, "no grade")
    if options.empty == "zero":
        ungraded &= ~table.matches(column, vocabulary.BLANK.__contains__)
    if ungraded.any():
        is_blank = table.text(int(ungraded.argmax()), column) in vocabulary.BLANK
        raise table.error(
            ungraded,
            column,
            "the animal has no grade. If that means no finding, "
            f"{'add --empty zero' if is_blank else 'write None'}. If it means not examined, add "
            "--empty skip to leave such animals out.",
        )
    return table


def _refuse_uncounted_animals(groups: Groups, options: ReadingOptions, group: Integers) -> None:
    table, sums = groups.table, groups.counts.sum(axis=1)
    free = (column for column in table.header if column not in options.columns())
    for column in filter(vocabulary.names_size, free):
        sizes = numbers(table, column, options.decimal, strict=False)
        short = sizes > sums[group]
        if short.any() and np.array_equal(sizes, sizes[groups.firsts][group]):
            row = int(short.argmax())
            raise table.error(
                row,
                column,
                f"the size is {sizes[row]:g}, but the group's counts add up to "
                f"{sums[group[row]]:g}. If the rest are unaffected, add {flag('size', column)} "
                f"--remainder None. If it is not the group's size, add {flag('ignore', column)}.",
            )


def _refuse_repeats(table: Table, options: ReadingOptions) -> None:
    column, keys = str(options.category_column), options.group_columns
    identifier = column if options.count_column else options.animal
    if identifier is None:
        return
    table.require_filled(identifier, f"Fill it in, or add {flag('ignore', identifier)}.")
    index, firsts = combinations(table, [*keys, identifier])
    if identifier == column:
        grade, names = grades(table, options)
        cells = combinations(table, keys)[0] * len(names) + grade
        _, firsts, index = np.unique(cells, return_index=True, return_inverse=True)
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
    table: Table, options: ReadingOptions, cells: Floats, group: Integers
) -> tuple[Floats, list[str]]:
    """Check each group's total rows, and give animals without a finding the lowest grade."""
    grade, names = grades(table, options)
    real = [i for i, name in enumerate(names) if is_category(name, options)]
    totals = [i for i, name in enumerate(names) if is_total(name, options)]
    blanks = [i for i in range(len(names)) if i not in real and i not in totals]
    graded, kept = cells[:, real], [names[i] for i in real]
    wrong = np.isin(grade, totals) & (cells[group, grade] != graded.sum(axis=1)[group])
    if wrong.any():
        added = graded.sum(axis=1)[group[wrong.argmax()]]
        problem = f"the total disagrees with the group's counts, which add up to {added:g}."
        raise table.error(wrong, options.count_column, problem)
    if blanks and not options.size:
        known = [*kept, *options.categories]
        lowest = [name for name in known if (grade_rank(name) or ("", 1))[1] == 0]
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
