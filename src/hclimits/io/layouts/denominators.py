"""Lists of animals from which the number examined cannot be counted."""

from collections.abc import Iterator

from hclimits._utils.errors import InputError
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import is_unaffected, rough_rank
from hclimits.core.vocabulary import NO_FINDING, NOT_EXAMINED
from hclimits.io.layouts.groups import Groups
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.table import Table


def refuse_findings_by_animal(whole: Table, options: ReadingOptions) -> None:
    """Where an unaffected animal has a row 'Normal', choosing a finding loses it."""
    if not options.category_column or options.count_column or options.size:
        return
    settled = (options.category_column, *options.pool, *options.ignore)
    chosen = {key(each.value) for each in options.where if not each.negated}
    for column in (c for c in whole.header if vocabulary.names_finding(c) and c not in settled):
        values = {key(value) for value in whole.values(column)[1]}
        normal = {v for v in values if NO_FINDING.fullmatch(v)} - chosen
        split = column in options.by or any(each.column == column for each in options.where)
        findings = values - normal - {""}
        if normal and (len(findings) > 1 or (findings and split)) and not normal & chosen:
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
