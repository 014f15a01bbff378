"""The columns of an export of clinical pathology, with a row per test or the tests across."""

import re
from collections.abc import Collection, Mapping

from hclimits._utils.text import key
from hclimits.io.tables.table import Table, findings_columns
from hclimits.laboratory.sources.column_roles import (
    FACT_NAMES,
    OF_ANIMALS,
    complete_roles,
    holds_weights,
    names_role,
    shows_role,
)
from hclimits.laboratory.sources.lab_units import is_lab_unit

_OF_SAMPLES = ("specimen", "time point", "baseline", "excluded", "usable", "status", "week")
_OF_RESULTS = ("test", "test name", "value", "unit")
_DAYS = ("lbnomdy", "visitdy", "lbdy", "samplingday", "day", "studyday", "tag")
_HEADING = re.compile(r"(.+?) ?[(\[]([^()\[\]]*(?:\(.*\))?)[)\]]")
_NUMERIC = re.compile(r"[<>\u2264\u2265=+\- ]*[\d.,]+(e[-+]?\d+)?")
# Headings that show a test without a unit beside them.
_USUAL_TESTS = re.compile(
    r"alb(umin)?|alp|alt|aptt|ast|bili(rubin)?|bun|chol(esterol)?|ck|creat(inine)?|ggt|gldh|"
    r"gluc(ose)?|ha?ematocrit|ha?emoglobin|hct|hgb|ldh|mch|mchc|mcv|plat(elets)?|rbc|trig|urea|wbc"
)


def holds_assays(table: Table, named: Mapping[str, str]) -> bool:
    """Whether a table has animals and their laboratory results, in either layout."""
    if not shows_role(table, "animal", named) or holds_weights(table, named):
        return False
    if named.keys() & {"finding", "organ"} or shows_role(table, "grade", named):
        return False
    if _has_test_rows(table, named):
        roles = complete_roles(table, named, ("value", "specimen"), (), "LB")
        has_organs = shows_role(table, "organ", roles)
        return "value" in roles and not has_organs and _has_numbers(table, roles["value"])
    if any(shows_role(table, role, named) for role in ("finding", "weight")):
        return False
    doses = [column for column in table.header if names_role(column, "dose")]
    tests = list_test_columns(table, [*named.values(), *doses]).values()
    is_shown = any(_USUAL_TESTS.fullmatch(key(test)) or "/" in unit for test, unit in tests)
    return is_shown and not findings_columns(table)


def holds_measurements(table: Table, named: Mapping[str, str]) -> bool:
    return holds_weights(table, named) or holds_assays(table, named)


def find_assay_roles(table: Table, named: Mapping[str, str]) -> dict[str, str]:
    """Return the column of each role. Its day is that of the sample, and not of the necropsy."""
    of_results = _OF_RESULTS if _has_test_rows(table, named) else ()
    wanted = *of_results, "study", "animal", *_OF_SAMPLES, *OF_ANIMALS, "fate", *FACT_NAMES
    roles = {role: column for role, column in named.items() if role in (*wanted, "day")}
    plain = {re.sub(r"[\W_]", "", key(column)): column for column in table.header}
    for role, names in (("day", _DAYS), ("unscheduled", ("lbuschfl", "unscheduled"))):
        columns = (plain[name] for name in names if name in plain)
        free = [c for c in columns if c not in roles.values() and any(table.spellings(c)[1])]
        if column := named.get(role) or next(iter(free), None):
            roles[role] = column
    return complete_roles(table, roles, wanted, ("study", "animal", *of_results[::2]), "LB")


def list_test_columns(table: Table, taken: Collection[str]) -> dict[str, tuple[str, str]]:
    """Return the columns of numbers that are headed like 'ALT (U/L)', with the test and unit."""
    tests = {}
    for column in (column for column in table.header if column not in taken):
        found = _HEADING.fullmatch(column)
        test, unit = (found[1], found[2]) if found else (column, "")
        is_test = _USUAL_TESTS.fullmatch(key(test)) or is_lab_unit(unit)
        if is_test and _has_numbers(table, column):
            tests[column] = test, unit
    return tests


def _has_test_rows(table: Table, named: Mapping[str, str]) -> bool:
    return shows_role(table, "test", named) and shows_role(table, "value", named)


def _has_numbers(table: Table, column: str) -> bool:
    return bool(table.matches(column, _NUMERIC.fullmatch).any())
