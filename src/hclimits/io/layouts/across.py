"""Tables whose studies run across the top."""

from dataclasses import replace
from typing import NamedTuple

from hclimits._utils.errors import InputError
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import distinct_names, rough_rank
from hclimits.io.layouts.headings import refuse_repeated
from hclimits.io.tables.numbers import looks_like_count
from hclimits.io.tables.table import Table


class Across(NamedTuple):
    """The first row names the studies, and the first `labels` columns name the rows."""

    table: Table
    rows: list[list[str]]
    labels: int

    @classmethod
    def of(cls, table: Table) -> "Across":
        rows = table.texts()
        labels = 1
        while labels < len(table.header) - 1 and _is_worded(rows, labels):
            labels += 1
        return cls(table, rows, labels)

    @property
    def studies(self) -> range:
        return range(self.labels, len(self.table.header))

    @property
    def study_name(self) -> str:
        corner = self.rows[0][self.labels - 1]
        taken = {key(row[self.labels - 1]) for row in self.rows[1:]}
        names = ([corner] if vocabulary.names_label(corner) else []) + ["Study", "Study name"]
        return next((name for name in names if key(name) not in taken), "Study label")

    def number(self, study: int) -> int:
        """The column's number in the file."""
        return int(self.table.header[study].split()[1])


def _is_worded(rows: list[list[str]], column: int) -> bool:
    texts = [row[column] for row in rows[1:] if key(row[column]) not in vocabulary.MISSING]
    numbered_grades = vocabulary.names_grade(rows[0][column])
    return numbered_grades or 2 * sum(map(looks_like_count, texts)) < len(texts)


def transposed(block: Across) -> Table:
    """A row per study, and per value of any label column before the last."""
    table, (top, *rows), last = block.table, block.rows, block.labels - 1
    # The grades give the new header, wherever their column is.
    graded = [c for c in range(block.labels) if all(rough_rank(r[c]) for r in rows if r[c])]
    named = graded[-1] if graded and any(row[graded[-1]] for row in rows) else last
    outer = [c for c in range(block.labels) if c != named]
    parts: dict[tuple[str, ...], list[int]] = {}
    values = [""] * len(outer)
    for index, row in enumerate(rows):
        if not row[named]:
            raise table.error(index + 1, None, "the row has no name. Give it one, or delete it.")
        values = [row[c] or above for c, above in zip(outer, values, strict=True)]
        parts.setdefault(tuple(values), []).append(index)
    spelled = [row[named] for row in rows]
    keys = distinct_names(spelled)
    names = dict(zip(reversed(keys), reversed(spelled), strict=True))
    order = list(dict.fromkeys(keys))
    made, numbers = [], []
    for values_of, members in parts.items():
        places = table.rows[1:][members].tolist()
        refuse_repeated([spelled[i] for i in members], places, f"{table.name}: rows")
        own = {keys[index]: rows[index] for index in members}
        for study in block.studies:
            cells = [own[name][study] if name in own else "0" for name in order]
            if top[study] or any(cells):
                made.append([top[study], *values_of, *cells])
                numbers.append(block.number(study))
    if not made:
        raise InputError(f"{table.name} has no column of counts to transpose.")
    kinds = [top[c] or f"Label {c + 1}" for c in outer]
    header = [block.study_name, *kinds, *(names[name] for name in order)]
    refuse_repeated(header, range(1, len(header) + 1), f"{table.name}, once transposed: columns")
    return replace(table.rebuilt(header, made, numbers), across=True, kinds=tuple(kinds))
