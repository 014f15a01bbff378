"""What the reader will not guess, gathered into one message with the flags that settle it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import words
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import combinations
from hclimits.io.tables.table import Table

_MOST_KINDS = 8


@dataclass
class Doubts:
    """Reasons to stop, flags that would settle them, and cautions that do not stop the reader."""

    reasons: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def add(self, reason: str, *flags: str) -> None:
        self.reasons.append(reason)
        self.flags.extend(flags)

    def stop_if_any(self, table: Table) -> None:
        if not self.reasons:
            return
        lines = [f"{table.name} cannot be read without guessing."]
        lines += [f"- {text}" for text in (*self.reasons, *self.cautions)]
        if self.flags:
            lines += ["If this is what you mean, add:", f"  {' '.join(dict.fromkeys(self.flags))}"]
        raise InputError("\n".join(lines))


def doubt_mixed_rows(
    table: Table, options: ReadingOptions, counted: Iterable[str], doubts: Doubts
) -> None:
    """Stop where rows differ in kind (sex, dose, historical or current); warn of lesser mixes."""
    settled: set[str | None] = {*counted, *options.by, *options.pool, *options.ignore}
    settled |= {*options.counting_columns, options.animal, *options.study_parts}
    chosen = {condition.column for condition in options.where if not condition.negated}
    endpoint, firsts = combinations(table, options.by)
    for column in table.header:
        if column in settled or column in chosen or vocabulary.names_animal(column):
            continue
        index, values = table.values(column)
        if len(np.unique(endpoint * len(values) + index)) == len(firsts):
            continue
        kinds = listed((value or "empty" for value in values), _MOST_KINDS)
        commonest = values[np.bincount(index).argmax()]
        pooled = f"to treat them as alike, {flag('pool', column)}"
        if marker := _current_marker(column, values):
            doubts.add(
                f"Column {column!r} marks rows as historical or current ({kinds}). A current group "
                f"must not be part of its own history; {pooled}.",
                flag("current_where", f"{column}={marker}"),
            )
        elif column in table.kinds or _marks_kinds(column, values):
            doubts.add(
                f"Column {column!r} marks rows as different in kind ({kinds}). For one kind, use "
                f"{flag('where', f'{column}={commonest}')}; {pooled}.",
                flag("by", column),
            )
        elif _is_grouping(column, values, len(table), options):
            doubts.cautions.append(
                f"The rows differ in {column!r} ({kinds}). To keep one kind, add "
                f"{flag('where', f'{column}={commonest}')}; to confirm that they are alike, "
                f"{flag('pool', column)}."
            )


def _current_marker(column: str, values: list[str]) -> str | None:
    markers = [value for value in values if vocabulary.CURRENT.search(value.casefold())]
    if vocabulary.CURRENT.search(" ".join(words(column))):
        markers += [value for value in values if key(value) in ("1", "x", "y", "yes", "true")]
    return next(iter(markers), None)


def _marks_kinds(column: str, values: list[str]) -> bool:
    keys = [key(value) for value in values[:1000]]
    is_dose = vocabulary.names_dose(column) and len(values) <= _MOST_KINDS
    seen = ([any(map(pattern.match, keys)) for pattern in family] for family in vocabulary.KINDS)
    return is_dose or vocabulary.names_kind(column) or any(map(all, seen))


def _is_grouping(column: str, values: list[str], rows: int, options: ReadingOptions) -> bool:
    """Whether a column sorts the rows into a few named lots, as route or strain do."""
    is_label = column in (options.study, options.order) or vocabulary.names_study(column)
    few = len(values) <= min(_MOST_KINDS, rows / 2)
    named = all(words(value) for value in values) and not vocabulary.names_time(column)
    return few and not is_label and (named or vocabulary.names_lot(column))


def refuse_other_kind(current: Table, history: Table, options: ReadingOptions) -> None:
    """Stop at a current group of another sex, organ or dose than the whole history."""
    for column in history.header:
        if not current.has(column) or column in (*options.pool, *options.ignore):
            continue
        current_column = current.column(column, "the current group")
        past, now = history.values(column)[1], current.text(0, current_column)
        if len(past) > 1 or not now or key(now) == key(past[0]):
            continue
        # Beside a marker of time, 'Historical' and anything else are no different kinds.
        is_marker = vocabulary.marks_time(column) or vocabulary.marks_time(past[0])
        if not (is_marker or _current_marker(column, [now])) and _marks_kinds(column, [*past, now]):
            raise current.error(
                0,
                current_column,
                f"the current group is {now!r}, and the history is all {past[0]!r}. If they are "
                f"alike, add {flag('ignore', column)}.",
            )
