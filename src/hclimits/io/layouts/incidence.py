"""Tables whose studies run across the top, such as a pathology report's incidence table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits._utils.errors import InputError
from hclimits._utils.text import key
from hclimits.core import grade_names, vocabulary
from hclimits.core.vocabulary import NO_FINDING, NOT_EXAMINED
from hclimits.io.formats.cells import MAX_CELLS, MAX_COLUMNS, Cells, fault, too_large
from hclimits.io.tables.header import refuse_repeated
from hclimits.io.tables.numbers import annotated, looks_like_count, readings
from hclimits.io.tables.table import Table

_ROWS_SEARCHED = 200
Kind = Literal["sex", "size", "grade", "total", "normal", "about", "name"]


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
    graded = [
        c for c in range(block.labels) if all(grade_names.rough_rank(r[c]) for r in rows if r[c])
    ]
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
    keys = grade_names.distinct_names(spelled)
    names = dict(zip(reversed(keys), reversed(spelled), strict=True))
    order = list(dict.fromkeys(keys))
    made, numbers = [], []
    for values_of, members in parts.items():
        places = table.rows[1:][members].tolist()
        refuse_repeated([spelled[i] for i in members], places, f"{table.name}: rows")
        rows_by_key = {keys[index]: rows[index] for index in members}
        for study in block.studies:
            cells = [rows_by_key[name][study] if name in rows_by_key else "0" for name in order]
            if top[study] or any(cells):
                made.append([top[study], *values_of, *cells])
                numbers.append(block.number(study))
    if not made:
        raise InputError(f"{table.name} has no column of counts to transpose.")
    kinds = [top[c] or f"Label {c + 1}" for c in outer]
    header = [block.study_name, *kinds, *(names[name] for name in order)]
    refuse_repeated(header, range(1, len(header) + 1), f"{table.name}, once transposed: columns")
    return replace(table.rebuilt(header, made, numbers), across=True, kinds=tuple(kinds))


class _Line(NamedTuple):
    kind: Kind
    label: str
    row: int
    has_numbers: bool


@dataclass
class _FindingRows:
    names: dict[str, str]
    line: _Line
    size: _Line
    total: _Line | None = None
    grades: dict[str, _Line] = field(default_factory=dict)


def may_be_incidence(cells: Cells) -> bool:
    """A quick look for a row of numbers examined below the first row."""
    for codes in cells.codes[1:_ROWS_SEARCHED].tolist():
        texts = [cells.texts[code] for code in codes if code]
        counted = sum(map(looks_like_count, texts[1:]))
        if counted > 1 and any(map(vocabulary.labels_size, texts[: len(texts) - counted][:3])):
            return True
    return False


def incidence_table(block: Across) -> Table | None:
    """A row per study and finding; None if the rows are not findings under a number examined."""
    lines = list(_lines(block))
    start = next((i for i, line in enumerate(lines) if line.kind == "size"), len(lines))
    kinds = [line.kind for line in lines[start:]]
    graded = any(a == "name" and b in ("grade", "total") for a, b in pairwise(kinds))
    corner = grade_names.words(" ".join(block.rows[0][: block.labels]))
    titled = any(vocabulary.names_finding(w) or vocabulary.names_organ(w) for w in corner)
    if not (graded and "grade" in kinds) and not (titled and "name" in kinds):
        return None
    about = [line for line in lines[:start] if line.kind == "name" and line.has_numbers]
    about += [line for line in lines if line.kind == "about"]
    findings = list(_findings(block.table, [line for line in lines if line not in about]))
    return _as_rows(block, findings, about) if findings else None


def _lines(block: Across) -> Iterator[_Line]:
    """One label at a time, as if all stood in one column."""
    above = [""] * block.labels
    for index, cells in enumerate(block.rows[1:], 1):
        filled = [c for c in range(block.labels) if cells[c]]
        has_numbers, is_new = any(cells[block.labels :]), False
        if not filled:
            raise block.table.error(index, None, "the row has no name. Name it, or delete it.")
        for column in filled:
            is_last = column == filled[-1]
            is_new = is_new or is_last or cells[column] != above[column]
            if is_new:
                label = cells[column].rstrip(": .")
                yield _Line(_kind(label), label, index, has_numbers and is_last)
        above[filled[0] :] = cells[filled[0] : block.labels]


def _kind(label: str) -> Kind:
    text = label.casefold()
    if vocabulary.labels_size(label):
        return "size"
    if vocabulary.sex_of(label):
        return "sex"
    if grade_names.is_unaffected(label) or NO_FINDING.fullmatch(text):
        return "normal"
    if NOT_EXAMINED.fullmatch(text) or re.match(r"(mean|average) (grade|sever)", text):
        return "normal"
    if grade_names.rough_rank(label):
        return "grade"
    if re.fullmatch(r"(total|gesamt|summe)( (incidence|affected|findings?))?|incidence", text):
        return "total"
    return "about" if vocabulary.names_label(label) or vocabulary.names_kind(label) else "name"


def _findings(table: Table, lines: list[_Line]) -> Iterator[_FindingRows]:
    names: dict[str, str] = {}
    general = size = finding = None
    for line, following in zip(lines, [*lines[1:], None], strict=True):
        has_grades = following is not None and following.kind in ("grade", "total")
        if line.kind == "sex":
            names, size, finding = {"Sex": line.label}, general, None
        elif line.kind == "size":
            size, finding = line, None
            spelled = re.findall(r"[^\W\d_]+", line.label)
            organ = [word for word in spelled if key(word) not in vocabulary.SIZE_LABEL_WORDS]
            if organ and set(grade_names.words(line.label)) & vocabulary.EXAMINED_WORDS:
                names = names | {"Organ": " ".join(organ)}
            general = general if "Organ" in names else line
        elif line.kind == "name" and not line.has_numbers and not has_grades:
            names, size, finding = names | {"Organ": line.label}, general, None
        elif line.kind == "name":
            if size is None:
                problem = "no row above says how many were examined. Add one, 'Number examined'."
                raise table.error(line.row, None, problem)
            total = line if line.has_numbers else None
            yield (finding := _FindingRows(names | {"Finding": line.label}, line, size, total))
        elif line.kind in ("grade", "total"):
            if finding is None or key(line.label) in finding.grades:
                problem = f"{line.label!r} has no finding of its own above it. Add its name."
                raise table.error(line.row, None, problem)
            if line.kind == "grade":
                finding.grades[key(line.label)] = line
            else:
                finding.total = finding.total or line


def _as_rows(block: Across, findings: list[_FindingRows], about: list[_Line]) -> Table:
    table = block.table
    spelled = {name: line.label for finding in findings for name, line in finding.grades.items()}
    places = {name: (grade_names.rough_rank(name) or ("", 0))[1] for name in spelled.values()}
    grades = grade_names.in_grade_order(places) or sorted(places, key=places.__getitem__)
    kinds = [
        k for k in ("Sex", "Organ", "Finding") if any(k in finding.names for finding in findings)
    ]
    header = [block.study_name, *(line.label for line in about), *kinds]
    header += ["Examined", "None", *grades, "Ungraded"]
    refuse_repeated(header, range(1, len(header) + 1), f"{table.name}, once rearranged: columns")
    if len(findings) * len(block.studies) * len(header) > MAX_CELLS or len(header) > MAX_COLUMNS:
        raise too_large(table.name, "cells", MAX_CELLS)
    rows, numbers, seen = [], [], set()
    for finding in findings:
        names = [finding.names.get(kind, "all") for kind in kinds]
        if (identity := tuple(map(key, names))) in seen:
            problem = f"{names[-1]!r} is listed twice. Put its organ or sex in a row above it."
            raise table.error(finding.line.row, None, problem)
        seen.add(identity)
        for study, counts in zip(block.studies, _counts(block, finding, grades).T, strict=True):
            if counts[0]:
                facts = (block.rows[row][study] for row in (0, *(line.row for line in about)))
                rows.append([*facts, *names, *(f"{count:.0f}" for count in counts)])
                numbers.append(int(table.rows[finding.line.row]))
    return replace(table.rebuilt(header, rows, numbers), kinds=tuple(kinds))


def _counts(block: Across, finding: _FindingRows, grades: list[str]) -> Floats:
    """Examined, unaffected, each grade and ungraded, by study."""
    size = _numbers(block, finding.size, None)
    lines = [finding.grades.get(key(name)) for name in grades]
    graded = np.reshape([_numbers(block, line, size) for line in lines], (len(grades), len(size)))
    sums = graded.sum(axis=0)
    total = _numbers(block, finding.total, size) if finding.total else sums
    for wrong, problem in (
        ((total != sums) & (sums > 0), "the finding has {0:.0f}, but its grades add up to {1:.0f}"),
        (total > size, "the finding has {0:.0f}, but only {2:.0f} were examined"),
    ):
        for study in np.flatnonzero(wrong)[:1]:
            text = problem.format(total[study], sums[study], size[study])
            name = block.rows[0][block.studies[study]]
            raise block.table.error(finding.line.row, name, f"{text}. Correct one or the other.")
    return np.vstack([size, size - total, graded, total - sums])


def _numbers(block: Across, line: _Line | None, sizes: Floats | None) -> Floats:
    """In such tables, an empty cell or a dash is 0."""
    values = np.zeros(len(block.studies))
    if line is None:
        return values
    for place, study in enumerate(block.studies):
        text, name = block.rows[line.row][study], block.rows[0][study]
        cell = annotated(text)
        options = {cell.number} if cell else set(readings(text.strip("()[]")).values())
        if text in vocabulary.BLANK and (text or sizes is not None):
            continue
        value = options.pop() if len(options) == 1 else -1
        advice = "Correct it; 0 examined leaves a study out."
        problem = fault(text) or f"{text!r} is not a count. {advice}"
        size = None if sizes is None else sizes[place]
        if cell and size is not None and not (cell.fits(size) and cell.size in (None, size)):
            value, problem = -1, f"{text!r} does not fit {size:.0f} examined. Correct it."
        if not 0 <= value < 1e15 or value != int(value):
            raise block.table.error(line.row, name, problem)
        values[place] = value
    return values
