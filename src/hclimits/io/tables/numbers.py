"""Reading a column of numbers, whichever way its decimals and thousands are marked."""

import re
from typing import NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits._utils.text import key
from hclimits.core.count_rules import MAX_GROUP_SIZE
from hclimits.core.vocabulary import BLANK, MISSING
from hclimits.io.formats.cells import fault
from hclimits.io.tables.table import Table

_WHOLE = r"[0-9]{1,9}|[1-9][0-9]{0,2}(?:[., '][0-9]{3}){1,2}"
_COUNT = rf"(?P<count>{_WHOLE})(?: ?(?:/|of|von|sur|de) ?(?P<size>{_WHOLE}))?"
_PERCENT = r"(?P<percent>[0-9]{1,3}(?:[.,][0-9]{1,9})?)"
_FORMS = (
    re.compile(rf"{_COUNT}(?: ?[(\[] ?{_PERCENT} ?%? ?[)\]])?"),
    re.compile(rf"{_PERCENT} ?% ?[(\[] ?{_COUNT} ?[)\]]"),
)
# What a header adds to say that its cells are so written.
HEADER_NOTE = re.compile(r"[ ,:]*[(\[]?\b(n|no\.?)(/N)? ?[(\[,] ?%[)\]]*$| ?\(%\)$", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}
_SPELLING = {
    mark: re.compile(
        rf"'?[-+\u2212]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[ '\u2019{other}][0-9]{{3}})+(?![eE]))"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,2}})?"
    )
    for mark, other in _OTHER_MARK.items()
}
_PERCENTAGE = re.compile(r"[\d.,]+ ?%")


class Annotated(NamedTuple):
    number: int
    size: int | None
    percent: str | None

    def fits(self, size: float) -> bool:
        """Whether the percentage is the count's, rounded or cut to its last digit."""
        if self.percent is None or not size:
            return True
        whole, _, decimals = self.percent.replace(",", ".").partition(".")
        gap = (100 * self.number / size - float(f"{whole}.{decimals}")) * 10 ** len(decimals)
        return bool(-0.5 - 1e-6 <= gap < 1 - 1e-6)


def annotated(text: str) -> Annotated | None:
    if not text[:1].isdigit() or re.fullmatch(_WHOLE, text) or text.isdigit():
        return None
    for form in _FORMS:
        if match := form.fullmatch(text):
            count, size = (re.sub(r"\D", "", match[part] or "") for part in ("count", "size"))
            return Annotated(int(count), int(size) if size else None, match["percent"])
    return None


def readings(text: str) -> dict[str, float]:
    """The text's value under each decimal mark that fits it."""
    if text.isascii() and text.isdigit():
        return dict.fromkeys(_SPELLING, float(text))
    signed = text.replace("\u2212", "-")
    return {
        mark: float(re.sub(f"[ '\u2019{_OTHER_MARK[mark]}]", "", signed).replace(mark, "."))
        for mark, spelling in _SPELLING.items()
        if spelling.fullmatch(text)
    }


def looks_like_number(text: str) -> bool:
    return bool(readings(text) or _PERCENTAGE.fullmatch(text))


def looks_like_count(text: str) -> bool:
    return looks_like_number(text) or annotated(text) is not None


def numbers(table: Table, column: str, decimal: str | None, strict: bool = True) -> Floats:
    """The column's values, NaN where a cell is no number.

    A cell with two readings that the column does not settle is an error, or NaN if not `strict`.
    """
    index, texts = table.spellings(column)
    found = [readings(str(cell.number) if (cell := annotated(t)) else t) for t in texts]
    mark = decimal or _decimal_mark(found, table.cells.delimiter)
    values = np.full(len(texts), np.nan)
    for position, options in enumerate(found):
        if len(set(options.values())) == 1 and not decimal:
            values[position] = next(iter(options.values()))
        elif mark in options:
            values[position] = options[mark]
        elif options and strict:
            spelled = f"{texts[position]!r}"
            problem = (
                f"{spelled} does not fit --decimal {decimal}."
                if decimal
                else f"{spelled} can be read as {options['.']:g} or as {options[',']:g}. Give "
                "--decimal . for the first or --decimal , for the second."
            )
            raise table.error(index == position, column, problem)
    return values[index]


def _decimal_mark(found: list[dict[str, float]], delimiter: str | None) -> str | None:
    settled = {next(iter(options)) for options in found if len(options) == 1}
    if settled:
        return settled.pop() if len(settled) == 1 else None
    doubtful = [options for options in found if len(set(options.values())) == 2]
    plain = [options["."] for options in found if options and len(set(options.values())) == 1]
    marks = {max(options, key=options.__getitem__) for options in doubtful}
    if len(marks) != 1 or all(min(options.values()).is_integer() for options in doubtful):
        return None
    # '1,234' is no count if it is a fraction; but it is taken for thousands only beside
    # counts in the hundreds, or where commas also part the cells and so cannot be decimal marks.
    mark = marks.pop()
    return mark if min(plain, default=0) >= 100 or (mark, delimiter) == (".", ",") else None


def refuse_failed(table: Table, column: str, *, allow_missing: bool = False) -> None:
    """Stop at a spreadsheet's error or uncalculated formula; #N/A may pass as a missing value."""
    index, texts = table.spellings(column)
    for position, text in enumerate(texts):
        problem = text[:1] in "#E" and fault(text)
        if problem and not (allow_missing and key(text) in MISSING):
            raise table.error(index == position, column, problem)


def counts(table: Table, column: str, decimal: str | None, empty: str | None) -> Floats:
    """A column of counts. NaN marks the empty cells that `empty` says to skip."""
    values = numbers(table, column, decimal)
    missing = table.matches(column, MISSING.__contains__)
    refuse_failed(table, column, allow_missing=empty == "skip")
    unexplained = missing & ~table.matches(column, BLANK.__contains__) if empty else missing
    if unexplained.any() and empty != "skip":
        text = table.text(int(unexplained.argmax()), column)
        as_zero = "add --empty zero" if text in BLANK else "write 0"
        raise table.error(
            unexplained,
            column,
            f"the cell {f'holds {text!r}' if text else 'is empty'}. If that means 0, {as_zero}. "
            "If it means not examined, add --empty skip to leave such groups out.",
        )
    values[missing] = 0
    is_percentage = table.matches(column, lambda text: "%" in text and not annotated(text))
    is_fraction = values != np.floor(values)
    for faulty, problem in (
        (is_percentage, "holds a percentage. Give counts alone"),
        (np.isnan(values), "is not a number"),
        (values < 0, "is negative, which a count cannot be"),
        (is_fraction, "is not a whole number. Give counts, not percentages or means"),
        (values > MAX_GROUP_SIZE, f"is above the limit of {MAX_GROUP_SIZE:,} per group"),
    ):
        if faulty.any():
            text = table.text(int(faulty.argmax()), column)
            raise table.error(faulty, column, f"{text!r} {problem}.")
    if empty == "skip":
        values[missing] = np.nan
    return values
