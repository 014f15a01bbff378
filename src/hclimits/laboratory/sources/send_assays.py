"""SEND's domain LB as a study's clinical pathology."""

import re
from collections import Counter
from functools import cache

from hclimits._utils.options import listed
from hclimits.laboratory.sources.assays import (
    BASELINE,
    TOPIC,
    UNUSED,
    StatedAssay,
    add_assays,
    note_unused,
)
from hclimits.laboratory.sources.code_lists import ANSWERS, STATUSES, code_answer
from hclimits.laboratory.sources.domain_files import Columns, list_rows, read_number
from hclimits.laboratory.sources.mapping import TermMapping
from hclimits.laboratory.sources.study import Study

_FLAGS = "LBSTAT LBEXCLFL LBSPCUFL LBUSCHFL LBBLFL"
_RESULTS = "LBSTRESC LBSTRESN LBSTRESU LBORRES LBORRESU LBLLOQ"
_DAYS = "LBNOMDY VISITDY LBDY"
WANTED = f"USUBJID POOLID LBTESTCD LBTEST LBSPEC LBTPT {_FLAGS} {_RESULTS} {_DAYS}"
# Words may come first, as in 'Urine pH >=9.0'.
_BEYOND_LIMIT = re.compile(r"[<>]=? ?-?[\d.]+$")
_BELOW_LIMIT = re.compile(r"(?i)bl[oq]?q|bql|< ?l?loq")


def add_laboratory(study: Study, lb: Columns, mapping: TermMapping) -> None:
    """Give the study the rows of LB that may be used, and record why the others are not."""
    animals = {animal.name: animal for animal in study.animals}
    unused, stated = Counter[str](), []

    @cache
    def map_value(role: str, column: str, text: str) -> str:
        return mapping.find_value(study.name, (role, column), text)

    @cache
    def read_value(
        text: str, number: str, unit: str, original: str, original_unit: str, limit: str
    ) -> tuple[str, str]:
        if not (text or number):
            text, unit = original, original_unit
        # Beside '<0.5', the number may be a stand-in.
        text = beyond[0] if (beyond := _BEYOND_LIMIT.search(text)) else number or text
        text = f"<{limit}" if limit and _BELOW_LIMIT.fullmatch(text) else text
        return map_value("value", "LBSTRESC", text) if mapping.value_rules else text, unit

    @cache
    def read_day(nominal: str, visit: str, actual: str) -> float:
        return read_number(nominal or visit or actual)

    rows = zip(
        list_rows(lb, "USUBJID POOLID LBTESTCD LBTEST LBSPEC LBTPT"),
        map(cache(_read_flags), list_rows(lb, _FLAGS)),
        list_rows(lb, _RESULTS),
        list_rows(lb, _DAYS),
        strict=True,
    )
    for (name, pool, test, title, specimen, time), (reason, stage), result, days in rows:
        if reason:
            unused[reason] += 1
        elif name not in animals:
            unused["Pooled samples" if pool and not name else "Of animals that DM lacks"] += 1
        elif not (test or title):
            unused["No test is named"] += 1
        else:
            test = map_value("test", "LBTESTCD", test or title)
            value, unit = read_value(*result)
            day = read_day(*days)
            stated.append(
                StatedAssay(animals[name], test, title, specimen, value, unit, day, time, stage)
            )
    if strangers := sorted(set(lb["USUBJID"]) - animals.keys() - {""}):
        study.warn(TOPIC, f"LB has animals that DM lacks, which are not used: {listed(strangers)}.")
    for reason in [reason for reason in unused if reason.startswith("LB")]:
        study.warn(UNUSED, f"{reason}. If they are results to use, correct it.", unused.pop(reason))
    note_unused(study, unused)
    add_assays(study, stated, mapping)


def _read_flags(flags: tuple[str, ...]) -> tuple[str, str]:
    """Return the reason for which a row is not used, if any, and its stage."""
    status, *marks = flags
    if status.upper() in STATUSES:
        return "Not done", ""
    for column, term in zip(_FLAGS.split(), flags, strict=True):
        if term and (column == "LBSTAT" or code_answer(term) not in ANSWERS):
            return f"{column} is {term!r}, which SEND does not define, so they are not used", ""
    excluded, usable, unscheduled, baseline = map(code_answer, marks)
    if excluded == "Y":
        return "Excluded by the laboratory", ""
    if usable == "N":
        return "Unusable specimens", ""
    if baseline == "Y":
        return "", BASELINE
    return "Unscheduled samples" * (unscheduled == "Y"), ""
