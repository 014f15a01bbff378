"""The animals' measurements as cells of a table of counts, written and read.

A cohort's are one JSON text in its first rows, so that the table gains no rows and its sums stay.
A cohort without rows of its own is a guest in the text of another.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from hclimits._utils.arrays import Integers
from hclimits.core.samples import ABOVE, BELOW, EXACT
from hclimits.io.tables.table import Table
from hclimits.laboratory.sources.study import (
    Animal,
    Cohort,
    LabResult,
    Quantity,
    StatedGroup,
    StudyGroup,
)

_FORMAT = 3
# A cell of Excel holds 32,767 characters.
_LONGEST_PART = 32_000
# The bars keep a part's outer spaces.
_PART = re.compile(r"format (\d{1,4}), part (\d{1,6}) of (\d{1,6}): \|(.*)\|", re.DOTALL)
# In a cohort's other rows, this shows that a filtered table has lost its first.
ELSEWHERE = "in the group's first row"
_ADVICE = "Tabulate the study's records again, or do without by --ignore Measurements."


def format_measurements(host: Cohort, guests: Sequence[Cohort]) -> list[str]:
    """Return the cells that hold these cohorts' measurements, or none if they have none."""
    if not (host.is_measured or guests):
        return []
    record = _write_animals(host)
    if guests:
        record["other groups"] = [
            {"group": asdict(guest.group), "phase": guest.phase, "sex": guest.sex}
            | _write_animals(guest)
            for guest in guests
        ]
    text = json.dumps(record, separators=(",", ":"), allow_nan=False)
    parts = [text[start : start + _LONGEST_PART] for start in range(0, len(text), _LONGEST_PART)]
    return [
        f"format {_FORMAT}, part {number} of {len(parts)}: |{part}|"
        for number, part in enumerate(parts, 1)
    ]


def _write_animals(cohort: Cohort) -> dict[str, Any]:
    animals = cohort.measured_animals
    weighed = dict.fromkeys(quantity for animal in animals for quantity in animal.measurements)
    tested = dict.fromkeys(test for animal in animals for test in animal.lab_results)
    titles = cohort.study.test_titles
    return {
        "animals": [animal.name for animal in animals],
        "left early": [int(animal.left_early) for animal in animals],
        "stopped": [int(animal.was_stopped) for animal in animals],
        "weights": [[*q, [animal.measurements.get(q) for animal in animals]] for q in weighed],
        "tests": [
            [phase, *test, [_write_result(a.lab_results.get((phase, test))) for a in animals]]
            for phase, test in tested
        ],
        "names": {test.name: titles[test.name] for _, test in tested if titles.get(test.name)},
    }


def _write_result(result: LabResult | None) -> float | list[float | None] | None:
    """Return a plain result as its value, and any other with its censoring and its baseline."""
    if result is None:
        return None
    baseline = None if math.isnan(result.baseline) else float(result.baseline)
    is_plain = result.censoring == EXACT and baseline is None
    return float(result.value) if is_plain else [result.value, int(result.censoring), baseline]


def read_measurements(
    table: Table, column: str, cohort_of: Integers, cohorts: Sequence[Cohort]
) -> list[Cohort]:
    """Give the cohorts their measured animals, and return the guests as further cohorts."""
    index, texts = table.spellings(column)
    cells: dict[int, dict[str, int]] = defaultdict(dict)
    for row, (cohort, text) in enumerate(zip(cohort_of.tolist(), index.tolist(), strict=True)):
        if texts[text]:
            cells[cohort].setdefault(texts[text], row)
    guests, lost = [], defaultdict(list)
    for place, rows in cells.items():
        host = cohorts[place]
        try:
            if (text := _join_parts([cell for cell in rows if cell != ELSEWHERE])) is None:
                lost[host.study].append(host.describe())
            else:
                guests += _read_record(text, host)
        except ValueError as fault:
            row = next(row for cell, row in rows.items() if cell != ELSEWHERE)
            raise table.error(row, column, f"{fault} {_ADVICE}") from None
    for study in lost:
        detail = (
            "Rows that held its measurements were removed from the table, so some or all of these "
            "are not used. To keep them, choose rows with --where."
        )
        study.warn("Measurements", detail)
    # The table may have rows for a guest by now, or have it twice.
    known = {(cohort.study, cohort.phase, cohort.sex, cohort.group): cohort for cohort in cohorts}
    further = []
    for guest in guests:
        cohort = known.setdefault((guest.study, guest.phase, guest.sex, guest.group), guest)
        cohort.stored_animals = cohort.stored_animals or guest.stored_animals
        if cohort is guest:
            further.append(guest)
            guest.study.cohorts.append(guest)
    return further


def _join_parts(cells: Sequence[str]) -> str | None:
    """Return a cohort's text, or None if a part is missing."""
    parts: dict[int, str] = {}
    count = 1
    for cell in cells:
        if not (stated := _PART.fullmatch(cell)):
            raise ValueError("these are no measurements as tabulate writes them.")
        if int(stated[1]) > _FORMAT:
            raise ValueError(f"format {stated[1]} needs a newer release of hclimits.")
        if parts.setdefault(int(stated[2]), stated[4]) != stated[4]:
            raise ValueError("another row of this group has other measurements.")
        count = int(stated[3])
    numbers = range(1, count + 1)
    return "".join(parts[n] for n in numbers) if all(n in parts for n in numbers) else None


def _read_record(text: str, host: Cohort) -> list[Cohort]:
    """Give the host its animals, and return its guests."""
    try:
        record, guests = json.loads(text), []
        host.stored_animals = _read_animals(record, host)
        for stated in record.get("other groups", ()):
            group = StudyGroup(**stated["group"])
            guest = Cohort(host.study, str(stated["phase"]), str(stated["sex"]), group)
            guest.labels, guest.stored_animals = host.labels, _read_animals(stated, guest)
            guests.append(guest)
    except (ValueError, TypeError, LookupError):
        raise ValueError("these measurements are damaged.") from None
    return guests


def _read_animals(record: dict[str, Any], cohort: Cohort) -> list[Animal]:
    animals = [
        Animal(
            str(name),
            cohort.sex,
            StatedGroup(),
            group=cohort.group,
            phase=cohort.phase,
            left_early=bool(left_early),
            was_stopped=bool(was_stopped),
        )
        for name, left_early, was_stopped in zip(
            record["animals"], record["left early"], record["stopped"], strict=True
        )
    ]
    for *label, values in record["weights"]:
        quantity = Quantity(*map(str, label))
        for animal, value in zip(animals, values, strict=True):
            if value is not None:
                animal.measurements[quantity] = _read_number(value)
    for phase, *label, results in record["tests"]:
        test = str(phase), Quantity(*map(str, label))
        for animal, result in zip(animals, results, strict=True):
            if result is not None:
                animal.lab_results[test] = _read_result(result)
    cohort.study.test_titles |= {code: str(name) for code, name in dict(record["names"]).items()}
    return animals


def _read_result(result: Any) -> LabResult:
    value, censoring, baseline = result if isinstance(result, list) else (result, EXACT, None)
    if censoring not in (BELOW, EXACT, ABOVE):
        raise ValueError(censoring)
    baseline = math.nan if baseline is None else _read_number(baseline)
    return LabResult(_read_number(value), int(censoring), baseline)


def _read_number(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(value)
    return float(value)
