"""Deciding what the columns and the grades of a long table are."""

import re
from dataclasses import replace

import numpy as np

from hclimits._utils.arrays import Integers
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.count_rules import MAX_CATEGORIES
from hclimits.core.grade_names import DASHES, grade_rank, in_grade_order, is_unaffected
from hclimits.io.layouts.doubts import Doubts
from hclimits.io.tables.numbers import looks_like_number
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import combinations
from hclimits.io.tables.table import Table


def with_evident_columns(table: Table, options: ReadingOptions, doubts: Doubts) -> ReadingOptions:
    """Fill in the study and animal columns where their names leave no doubt."""
    options = replace(options, dash_is_grade=_is_dash_a_grade(table, options))
    roles = (
        options.frequency,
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
    keys = [
        *options.by,
        *options.pool,
        str(options.category_column),
        *options.study_columns,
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


def doubt_divided_groups(table: Table, options: ReadingOptions, doubts: Doubts) -> None:
    """A study whose rows come from several groups or laboratories is not one control group."""
    keys = [*options.by, *options.pool, *options.study_columns]
    groups = len(combinations(table, keys)[1])
    for column in table.header:
        if column in options.columns() or not vocabulary.names_lot(column):
            continue
        if len(combinations(table, [*keys, column])[1]) > groups:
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
