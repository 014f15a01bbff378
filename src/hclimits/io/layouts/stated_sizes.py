"""What a table says, or fails to say, of the numbers of animals examined."""

from collections.abc import Iterator, Sequence

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import is_unaffected, rough_rank
from hclimits.core.vocabulary import NO_FINDING, NOT_EXAMINED
from hclimits.io.layouts.groups import Groups
from hclimits.io.tables.numbers import Annotated, annotated
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.table import Table

_REMEDY = "Limits need the numbers of animals. If these are counts, add --not-percent."


def has_sizes(table: Table, columns: Sequence[str]) -> bool:
    return any(cell.size is not None for _, _, cell in _cells(table, columns))


def is_annotated(table: Table, columns: Sequence[str]) -> bool:
    return any(_cells(table, columns))


def with_stated_sizes(
    groups: Groups, group: Integers, columns: Sequence[str], options: ReadingOptions
) -> Groups:
    """Add the unaffected that a denominator implies, and check every cell against its group."""
    table, cells = groups.table, list(_cells(groups.table, columns))
    stated = np.full(len(groups.counts), np.nan)
    for row, _, cell in reversed(cells):
        stated[group[row]] = stated[group[row]] if cell.size is None else cell.size
    sums = groups.counts.sum(axis=1)
    complete = options.size or any(map(is_unaffected, groups.categories))
    if not complete and (stated > sums).any():
        names = groups.categories
        if len(names) > 1 and not options.categories and not all(map(rough_rank, names)):
            raise InputError(
                f"{table.name}: {listed(names)} may be separate findings, which one animal can "
                f"have together. Take one at a time, as with {flag('categories', names[:1])}. If "
                "they exclude each other, name them all there."
            )
        for lacking in np.flatnonzero(np.isnan(stated))[:1]:
            problem = "the group has no denominator, as the others do. Write it like 0/50."
            raise table.error(int(groups.firsts[lacking]), None, problem)
        groups = groups.with_remainder(stated, options)
        sums = stated
    for row, column, cell in cells:
        size, text = sums[group[row]], table.text(row, column)
        if cell.size not in (None, size) or not cell.fits(size):
            raise table.error(
                row,
                column,
                f"{text!r} does not fit a group of {size:.0f}. Correct the cell or its group. If "
                "unaffected animals are missing, add a column of group sizes and give "
                "--size COL --remainder None.",
            )
    return groups


def _cells(table: Table, columns: Sequence[str]) -> Iterator[tuple[int, str, Annotated]]:
    for column in columns:
        index, texts = table.spellings(column)
        found = [annotated(text) for text in texts]
        for row, code in enumerate(index.tolist() if any(found) else ()):
            if cell := found[code]:
                yield row, column, cell


def refuse_named_percentages(table: Table, options: ReadingOptions, columns: list[str]) -> None:
    places = [f"column {name!r}" for name in columns if vocabulary.names_percentage(name)]
    if vocabulary.PERCENT_TITLE.search(table.title):
        places.append("the title")
    if places and not options.not_percent and not is_annotated(table, columns):
        raise InputError(f"{table.name}: {places[0]} speaks of percentages. {_REMEDY}")


def check_sums_of_100(table: Table, options: ReadingOptions, counts: Floats) -> list[str]:
    """Stop if groups that all add up to 100 look like percentages, and caution if they could be."""
    sums = counts.sum(axis=1)
    if options.not_percent or len(sums) < 2 or np.abs(sums - 100).max() > 1:
        return []
    rounded = len(sums) > 2 and np.ptp(sums) > 0
    # Percentages of 50 or of 20 animals are all multiples of 2 or 5.
    stepped = np.count_nonzero(counts) >= 12 and np.gcd.reduce(counts.astype(int), axis=None) > 1
    if rounded or (stepped and table.cells.are_from_file):
        problem = "the group adds up to about 100, as all do, so these look like percentages."
        raise table.error(0, None, f"{problem} {_REMEDY}")
    return [f"Every group adds up to 100, as percentages would. {_REMEDY}"]


def refuse_findings_by_animal(whole: Table, options: ReadingOptions) -> None:
    """Where an unaffected animal has a row 'Normal', choosing a finding loses it."""
    if not options.category_column or options.count_column or options.size:
        return
    settled = (options.category_column, *options.pool, *options.ignore)
    chosen = {key(condition.value) for condition in options.where if not condition.negated}
    for column in (c for c in whole.header if vocabulary.names_finding(c) and c not in settled):
        values = {key(value) for value in whole.values(column)[1]}
        normal = {v for v in values if NO_FINDING.fullmatch(v)} - chosen
        split = column in options.by or any(
            condition.column == column for condition in options.where
        )
        findings = values - normal - {""}
        if normal and (len(findings) > 1 or (findings and split)):
            raise InputError(
                f"{whole.name} lists findings by animal (column {column!r}), so the number "
                "examined for each must be counted first. Run `hclimits tabulate` on it, and use "
                f"its table. To take all findings as one, add {flag('pool', column)}."
            )


def refuse_unexamined_as_unaffected(table: Table, options: ReadingOptions) -> None:
    if options.empty != "zero" or not options.category_column or options.count_column:
        return
    blank = table.matches(options.category_column, vocabulary.BLANK.__contains__)
    for column in (c for c in table.header if blank.any() and c not in options.ignore):
        marked = blank & table.matches(column, lambda t: len(t) > 2 and NOT_EXAMINED.fullmatch(t))
        if marked.any():
            value = table.text(int(marked.argmax()), column)
            raise table.error(
                marked,
                column,
                f"{value!r} says that the animal was not examined, and --empty zero would count it "
                f"as unaffected. Add {flag('where', f'{column}!={value}')}, or use `hclimits "
                f"tabulate`. If it was examined, add {flag('ignore', column)}.",
            )


def about_unaffected(groups: Groups, options: ReadingOptions) -> Iterator[str]:
    """Warn if only affected animals seem to be listed."""
    sizes, names = groups.counts.sum(axis=1), groups.categories
    seen = [name for name, total in zip(names, groups.counts.sum(axis=0), strict=True) if total]
    by_animal = options.category_column and not options.count_column
    confirmed = options.categories and not any(map(is_unaffected, options.categories))
    if options.size or confirmed or any(map(is_unaffected, seen if by_animal else names)):
        return
    ranks = list(map(rough_rank, seen))
    worded = all(rank and rank[0] != "numbers" for rank in ranks)
    uneven = sizes.max() >= 1.5 * sizes.min()
    if all(ranks) and (uneven or (by_animal and worded and sizes.max() < 10)):
        yield (
            f"No unaffected animal is listed, and the groups have {sizes.min():.0f} to "
            f"{sizes.max():.0f} animals. If only affected animals are in the table, these limits "
            "are wrong: add a column with the number examined, and --size COL --remainder None. "
            "If every animal has a grade, confirm that with --categories."
        )
