"""What the columns of an export, or of a table of studies, hold."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.core.grade_names import words
from hclimits.io.layouts import vocabulary
from hclimits.io.layouts.dates import order_values
from hclimits.io.layouts.findings_table import findings_columns
from hclimits.io.layouts.reading_options import flag
from hclimits.io.layouts.table import Table, key

REQUIRED = ("study", "animal", "organ", "finding")
# For each role, its usual names in order of preference, without spaces or punctuation.
FACT_NAMES = {
    "Start": "start ststdtc stdstdtc startdate studystart expstdtc startyear beginn year jahr",
    "Species": "species spezies tierart",
    "Strain": "strain stamm",
    "Route": "route routeofadministration",
    "Duration": "duration dosdur studyduration dauer",
}
_NAMES = {
    "study": "studyid sprefid",
    "animal": "usubjid subjid tiernummer",
    "organ": "mispec",
    "finding": "mistresc miorres",
    "grade": "misevtxt misev severity schweregrad",
    "sex": "sex gender geschlecht sexe sexo",
    "group": "group dosegroup treatmentgroup grplbl groupname groupno gruppe groupe treatment "
    "grp gp trt arm trialset trialsetdescription setcd",
    "dose": "dose trtdos doselevel dosage dosis",
    "control": "control iscontrol",
    "phase": "phase studyphase",
    "status": "mistat status examinationstatus",
    "death": "dsdecod disposition modeofdeath removalreason",
    "day": "midy day studyday necropsyday dayofdeath tag",
    "number": "misev",
} | FACT_NAMES
_TESTS: dict[str, Callable[[str], bool]] = {
    "study": vocabulary.names_study,
    "animal": vocabulary.names_animal,
    "organ": vocabulary.names_organ,
    "finding": vocabulary.names_finding,
    "grade": lambda name: vocabulary.names_grade(name) and key(name) not in ("category", "class"),
    "dose": lambda name: words(name)[:1] == ["dose"] or vocabulary.names_dose_unit(name),
}


def role_columns(table: Table, named: Mapping[str, str], by_day: bool) -> dict[str, str]:
    roles = {role: table.column(name, flag(role)) for role, name in named.items()}
    for role in _NAMES:
        if role not in roles and (column := _evident(table, role, roles)):
            roles[role] = column
    if missing := [role for role in REQUIRED if role not in roles]:
        raise InputError(
            f"{table.name}: no column clearly holds the {' or the '.join(missing)}. Add "
            f"{' '.join(f'{flag(role)} COL' for role in missing)}. The columns are: "
            f"{listed(table.header, 40)}."
        )
    if by_day and "phase" not in named:
        if "day" not in roles:
            raise InputError("--recovery-from needs the column of days. Name it with --phase.")
        roles["phase"] = roles.pop("day")
    return roles


def is_export(table: Table, named: Mapping[str, str]) -> bool:
    """Whether a table has columns of animals, organs and findings, and none of group sizes."""
    plain = {re.sub(r"[\W_]", "", key(column)) for column in table.header}
    return not findings_columns(table) and all(
        role in named or plain & set(_NAMES[role].split()) or any(map(_TESTS[role], table.header))
        for role in ("animal", "organ", "finding")
    )


def _evident(table: Table, role: str, taken: Mapping[str, str]) -> str | None:
    free = [c for c in table.header if c not in taken.values() and any(table.spellings(c)[1])]
    plain = {re.sub(r"[\W_]", "", key(column)): column for column in free}
    usual = [plain[name] for name in _NAMES[role].split() if name in plain]
    likely = list(filter(_TESTS[role], free)) if role in _TESTS else []
    if not usual and len(likely) > 1:
        raise InputError(
            f"{table.name}: the {role} could be in {' or '.join(map(repr, likely))}. Choose one, "
            f"as with {flag(role, likely[0])}."
        )
    return next(iter(usual or likely), None)


def start_dates(table: Table, column: str) -> list[str]:
    """Each row's year, or its date as 2024-03-01."""
    texts = np.array([table.text(row, column) for row in range(len(table))], dtype=object)
    other = ~table.matches(column, re.compile(r"(\d{4}(-\d\d){0,2}([t ].*)?)?").fullmatch)
    serial = table.matches(column, re.compile(r"[2-6]\d{4}(\.0)?").fullmatch)
    # Excel's numbers for dates, from a cell that lost its format.
    texts[serial] = [str(np.datetime64("1899-12-30") + int(text[:5])) for text in texts[serial]]
    other &= ~serial
    if other.any():
        try:
            texts[other] = order_values(table.take(other), column, None, None).astype(str)
        except InputError:
            # The order of day and month may be in doubt, but the year is not.
            texts[other] = ["".join(re.findall(r"\b\d{4}\b", text)[:1]) for text in texts[other]]
    return [text[:10] for text in texts]


def study_facts(table: Table, study_column: str | None) -> dict[str, dict[str, str]]:
    """Start, species and so on, from a table with a row per study, under each study's key."""
    named = (
        study_column if study_column and table.has(study_column) else _evident(table, "study", {})
    )
    columns = {fact: column for fact in FACT_NAMES if (column := _evident(table, fact, {}))}
    if named is None or not columns:
        raise InputError(
            f"{table.name} needs a column Study, and one or more of {listed(FACT_NAMES)}. Its "
            f"columns are: {listed(table.header)}."
        )
    named = table.column(named, "--studies")
    starts = start_dates(table, columns["Start"]) if "Start" in columns else []
    found: dict[str, dict[str, str]] = {}
    for row in range(len(table)):
        facts = {fact: table.text(row, column).upper() for fact, column in columns.items()}
        facts |= {"Start": starts[row]} if starts else {}
        if found.setdefault(key(table.text(row, named)), facts) != facts:
            raise table.error(row, named, "this study is described twice. Keep one row for it.")
    return found
