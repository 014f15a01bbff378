"""The numbers of clinical pathology, from the rows of any source, and an account of the others."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.samples import ABOVE, BELOW, EXACT
from hclimits.core.vocabulary import MISSING
from hclimits.laboratory.sources.lab_units import convert_by_tens, read_lab_unit
from hclimits.laboratory.sources.mapping import TermMapping
from hclimits.laboratory.sources.results import says_not_done
from hclimits.laboratory.sources.study import Animal, Assay, Quantity, Study

# The record's topics. The numbers under these two add up to the rows of the source.
USED, UNUSED = "Laboratory results used", "Laboratory results left out"
TOPIC = "Clinical pathology"
BASELINE = "baseline"
NUMBER = re.compile(r"(?:([<>\u2264\u2265])=? ?)?([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_CENSORING = {None: EXACT, "<": BELOW, "\u2264": BELOW, ">": ABOVE, "\u2265": ABOVE}
GRADE = re.compile(
    r"(?i)neg\w*|pos\w*|norm\w*|trace|tr|nil|none|absent|present|rare|few|many|slight|small|large|"
    r"mild|moderate|marked|\d ?\+|\++|\+/?-|\u00b1|\d+ ?- ?\d+"
)
_FACTOR = re.compile(r"(\d*\.?\d+(?:[eE]-?\d+)?) (.+)")
_HIGHEST_GRADE = 5
# If more of a test's results are words, those that are left may not stand for the group.
_MANY_WORDS = 0.1


class StatedAssay(NamedTuple):
    """A row of clinical pathology. `stage` is BASELINE, the phase of the sampling, or empty."""

    animal: Animal
    test: str
    title: str
    specimen: str
    result: str
    unit: str
    day: float
    time: str
    stage: str


@lru_cache(maxsize=65536)
def read_result(text: str) -> tuple[float, int] | None:
    """Return a result's number and its censoring, or None if it is no number."""
    found = NUMBER.fullmatch(text)
    if not found or not math.isfinite(value := float(found[2])):
        return None
    return value, _CENSORING[found[1]]


@lru_cache(maxsize=65536)
def lacks_result(text: str) -> bool:
    return not read_result(text) and (key(text) in MISSING or bool(says_not_done(text)))


def note_unused(study: Study, reasons: Mapping[str, int]) -> None:
    for reason, rows in reasons.items():
        if rows:
            study.note(UNUSED, f"{reason}.", rows)


def add_assays(study: Study, rows: Iterable[StatedAssay], mapping: TermMapping) -> None:
    """Give the study the results that are numbers, with one unit of each kind for a test."""
    tests: dict[tuple[str, str], list[StatedAssay]] = defaultdict(list)
    unused, graded = Counter[str](), Counter[str]()
    for row in rows:
        if lacks_result(row.result):
            unused["No result"] += 1
        else:
            tests[row.test, row.specimen.lower()].append(row)
    for (test, specimen), results in tests.items():
        numeric = [row for row in results if read_result(row.result)]
        words = sorted({row.result for row in results if not read_result(row.result)})
        name = f"{test} ({specimen})" if specimen else test
        if _is_graded(numeric, words):
            graded[name] = len(results)
            continue
        lost, shown = len(results) - len(numeric), listed(words, 4)
        # The few numbers among many words are the extreme ones, and stand for no group.
        is_dropped = lost > len(numeric)
        unused[f"Words in place of a number ({shown})"] += lost
        unused[f"Too few numbers in {name}"] += len(numeric) * is_dropped
        if lost > _MANY_WORDS * len(results):
            study.warn(
                TOPIC,
                f"{name}: {lost} of {len(results)} results are words ({shown}), so "
                f"{'the test is' if is_dropped else 'they are'} left out. If one means below a "
                "limit, give --mapping a row with Column 'Value', that Value and a New value such "
                "as '<0.5'.",
            )
        if is_dropped:
            continue
        study.test_titles[test] = study.test_titles.get(test) or numeric[0].title
        _add_test(study, Quantity(test, specimen, ""), numeric, mapping)
    unused[f"Words or grades, in {listed(graded, len(graded))}"] = graded.total()
    note_unused(study, unused)


def _is_graded(numeric: Sequence[StatedAssay], words: Sequence[str]) -> bool:
    """A dipstick's numbers stand beside 'negative', and a sediment's are small and have no unit."""
    if not numeric or any(map(GRADE.fullmatch, words)):
        return True
    grades = set(map(str, range(_HIGHEST_GRADE + 1)))
    return all(not row.unit and row.result in grades for row in numeric)


def _add_test(
    study: Study, test: Quantity, rows: Sequence[StatedAssay], mapping: TermMapping
) -> None:
    usual: dict[str, str] = {}
    conversions = {}
    for stated, _ in Counter(row.unit for row in rows).most_common():
        factor, unit = _map_unit(study, test.name, stated, mapping)
        into = usual.setdefault(read_lab_unit(unit).kind, unit)
        conversions[stated] = test._replace(unit=into), factor * convert_by_tens(unit, into)
    for row in rows:
        quantity, factor = conversions[row.unit]
        value, censoring = read_result(row.result) or (math.nan, EXACT)
        assay = Assay(row.animal, value * factor, censoring, row.day, row.time, row.stage)
        study.assays.setdefault(quantity, []).append(assay)


def _map_unit(study: Study, test: str, unit: str, mapping: TermMapping) -> tuple[float, str]:
    """A row may turn 'GLUC mg/dL' into '0.0555 mmol/L', or 'ALB 10^9/L' into 'g/L'."""
    stated = f"{test} {unit}".strip()
    if (new := mapping.find_value(study.name, ("unit", "LBSTRESU", "LBORRESU"), stated)) == stated:
        return 1.0, unit
    found = _FACTOR.fullmatch(new)
    return (float(found[1]), found[2]) if found else (1.0, new)
