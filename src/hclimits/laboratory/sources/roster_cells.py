"""A roster as the cells of a table of counts, written and read.

Every cell starts with a word, so that no spreadsheet takes it for a number or a date.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import TypeVar

import numpy as np

from hclimits._utils.errors import InputError
from hclimits.io.tables.table import Table
from hclimits.laboratory.sources import records as names
from hclimits.laboratory.sources.roster import Cases, Fate, LesionKey, lesion_key
from hclimits.laboratory.sources.tally import Tally
from hclimits.laboratory.sources.terms import is_tumour, term_key

_Value = TypeVar("_Value")
# By `Animal.ending` and `Animal.ended_early`.
_WORDS = {
    ("death", True): "died",
    ("accident", True): "accident or removal",
    ("planned", True): "killed early",
    ("planned", False): "final kill",
}
_ENDINGS = {word: ending for ending, word in _WORDS.items()}
_DAY = r"\d+(?:\.\d+)?"
_FATE = re.compile(rf"(no\. [\d-]+) ({'|'.join(_ENDINGS)}), day ({_DAY}|unknown)")
_RUN = re.compile(r"([1-9]\d{0,4})(?:-([1-9]\d{0,4}))?")
# The cases of a row that a mapping has split by grade.
_UNKNOWN = "unknown"
# The characters that a cell of Excel holds.
_LONGEST_CELL = 32_767
_ADVICE = "Restore the cell, or tabulate the study's records again."


def format_rosters(tally: Tally) -> dict[str, list[str]]:
    """Return those of ROSTER_COLUMNS that some row of the tally fills."""
    fates = [_format_fates(cohort.roster.fates) for cohort in tally.cohorts]
    keys = [lesion_key(lesion.site, lesion.finding) for lesion in tally.lesions]
    by_words = [is_tumour(lesion.finding) for lesion in tally.lesions]
    tumours = list(map(tally.tumours.get, keys, by_words))
    has_tumours = any(tumours) or any(by_words)
    rows = []
    for cohort, place, is_seen in zip(
        tally.cohort_of.tolist(),
        tally.lesion_of.tolist(),
        tally.counts[:, 1:].any(axis=1).tolist(),
        strict=True,
    ):
        roster, lesion = tally.cohorts[cohort].roster, tally.lesions[place]
        cases = roster.cases.get(keys[place], Cases())
        examined = roster.find_examined(lesion.organ, lesion.site) if roster.fates else ()
        row = (
            ("yes" if tumours[place] else "no") if has_tumours and lesion.finding else "",
            _format_numbers(cases.numbers) or (_UNKNOWN if is_seen and roster.fates else ""),
            _format_numbers(set(range(len(roster.fates))).difference(examined)),
            f"day {cases.detected:.10g}" if math.isfinite(cases.detected) else "",
            fates[cohort],
        )
        if max(map(len, row)) > _LONGEST_CELL:
            raise tally.cohorts[cohort].study.error(
                "a group has too many animals to be listed in a cell. Review its records directly."
            )
        rows.append(row)
    columns = zip(names.ROSTER_COLUMNS, zip(*rows, strict=True), strict=True)
    return {name: list(cells) for name, cells in columns if any(cells)}


def _format_numbers(numbers: Iterable[int]) -> str:
    """Return 'no. 1-3, 7' for 0, 1, 2 and 6."""
    runs = []
    for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0]):
        first, *others = (number + 1 for _, number in run)
        runs.append(f"{first}-{others[-1]}" if others else str(first))
    return f"no. {', '.join(runs)}" if runs else ""


def _format_fates(fates: Sequence[Fate]) -> str:
    if not fates:
        return ""
    texts = [
        f"{_WORDS[fate.ending, fate.ended_early]}, day "
        + (f"{fate.day:.10g}" if fate.day >= 1 else _UNKNOWN)
        for fate in fates
    ]
    runs = groupby(range(len(fates)), texts.__getitem__)
    parts = [f"{_format_numbers(numbers)} {text}" for text, numbers in runs]
    # The last day may be another group's, which the table need not hold.
    last = [f"last day {fate.day / fate.lifetime:.10g}" for fate in fates if fate.day >= 1]
    return "; ".join([*parts, *last[:1]])


def _read_numbers(text: str) -> frozenset[int]:
    numbers: set[int] = set()
    for part in text.removeprefix("no. ").split(",") if text else ():
        if not (text.startswith("no. ") and (run := _RUN.fullmatch(part.strip()))):
            raise ValueError("this is no list of animals, such as 'no. 1-3, 7'.")
        numbers.update(range(int(run[1]) - 1, int(run[2] or run[1])))
    return frozenset(numbers)


def _read_fates(text: str) -> tuple[Fate, ...]:
    parts, last = text.split("; ") if text else [], math.nan
    if parts and (stated := re.fullmatch(f"last day ({_DAY})", parts[-1])):
        parts, last = parts[:-1], float(stated[1])
    fates: list[Fate] = []
    for part in parts:
        if not (stated := _FATE.fullmatch(part)):
            raise ValueError(f"{part[:60]!r} is no fate, such as 'no. 1-2 died, day 400'.")
        numbers = _read_numbers(stated[1])
        if min(numbers, default=None) != len(fates):
            raise ValueError(f"{part!r} does not go on from no. {len(fates)}.")
        day = math.nan if stated[3] == _UNKNOWN else float(stated[3])
        if not (math.isnan(day) or 1 <= day <= last):
            raise ValueError(f"{part!r} is not within the 'last day' that must end the cell.")
        fates += [Fate(day, *_ENDINGS[stated[2]], day / last if day >= 1 else 1)] * len(numbers)
    return tuple(fates)


def _read_day(text: str) -> float:
    if text and not re.fullmatch(f"day {_DAY}", text):
        raise ValueError("this is no day, such as 'day 420'.")
    return float(text.removeprefix("day ") or math.inf)


def _read_mark(text: str) -> bool | None:
    if text not in ("yes", "no", ""):
        raise ValueError("this is neither yes nor no.")
    return text == "yes" if text else None


def _read_column(table: Table, column: str | None, read: Callable[[str], _Value]) -> list[_Value]:
    """Return each row's value. A text is read once, and its rows share the result."""
    if column is None:
        return [read("")] * len(table)
    index, texts = table.spellings(column)
    values = []
    for place, text in enumerate(texts):
        try:
            values.append(read(" ".join(text.lower().split())))
        except ValueError as fault:
            raise table.error(index == place, column, f"{fault} {_ADVICE}") from None
    return [values[place] for place in index.tolist()]


def read_tumours(table: Table, columns: Mapping[str, str], tally: Tally) -> dict[LesionKey, bool]:
    """Return whether each finding is a tumour, where the table says so."""
    marks = _read_column(table, columns.get(names.IS_TUMOUR), _read_mark)
    tumours: dict[LesionKey, bool] = {}
    for place, mark in dict.fromkeys(zip(tally.lesion_of.tolist(), marks, strict=True)):
        if mark is not None:
            name = lesion_key(tally.lesions[place].site, tally.lesions[place].finding)
            tumours[name] = mark or tumours.get(name, False)
    return tumours


def read_rosters(table: Table, columns: Mapping[str, str], tally: Tally) -> None:
    """Fill the rosters of the tally's cohorts from its table, and check them against the counts."""
    if not columns.keys() & {names.FATES, names.CASES}:
        return
    fates = _read_column(table, columns.get(names.FATES), _read_fates)
    omitted = _read_column(table, columns.get(names.NOT_EXAMINED), _read_numbers)
    detected = _read_column(table, columns.get(names.DETECTED), _read_day)
    listed = _read_column(
        table, columns.get(names.CASES), lambda t: None if t == _UNKNOWN else _read_numbers(t)
    )

    def refuse(row: int, name: str, problem: str) -> InputError:
        if name not in columns:
            return table.error(
                row, None, f"its animals' fates need the column {name!r}. Restore it."
            )
        return table.error(row, columns[name], f"{problem} {_ADVICE}")

    for cohort, row in zip(*np.unique(tally.cohort_of, return_index=True), strict=True):
        tally.cohorts[cohort].roster.fates = fates[row]
    for row, (size, unaffected) in enumerate(
        zip(tally.counts.sum(axis=1).tolist(), tally.counts[:, 0].tolist(), strict=True)
    ):
        roster = tally.cohorts[tally.cohort_of[row]].roster
        lesion, cases = tally.lesions[tally.lesion_of[row]], listed[row]
        if fates[row] is not roster.fates:
            first = table.place(int((tally.cohort_of == tally.cohort_of[row]).argmax()), None)
            raise refuse(row, names.FATES, f"it differs from the same group's in {first}.")
        # A row with an empty count is skipped.
        if not size:
            continue
        if cases is not None and (cases or roster.fates) and len(cases) != size - unaffected:
            problem = f"it lists {len(cases)}, and the row counts {size - unaffected} as affected."
            raise refuse(row, names.CASES, problem)
        if roster.fates:
            examined = frozenset(range(len(roster.fates))) - omitted[row]
            if len(examined) != size:
                problem = f"this leaves {len(examined)} of the group's {len(roster.fates)} animals,"
                name = names.NOT_EXAMINED if names.NOT_EXAMINED in columns else names.FATES
                raise refuse(row, name, f"{problem} and the row counts {size} as examined.")
            if roster.examined.setdefault(term_key(lesion.site), examined) != examined:
                raise refuse(row, names.NOT_EXAMINED, "it differs from the organ's other rows.")
            if cases and not cases <= examined:
                raise refuse(row, names.CASES, "it lists an animal that was not examined.")
        if cases:
            roster.cases[lesion_key(lesion.site, lesion.finding)] = Cases(cases, detected[row])
