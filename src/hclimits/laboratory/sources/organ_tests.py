"""Which tests of clinical pathology usually go with which organ."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

from hclimits._utils.text import key
from hclimits.core.like_terms import organ_key
from hclimits.io.formats.loading import Readable
from hclimits.io.tables.header import open_plain

OrganTests: TypeAlias = Mapping[frozenset[str], frozenset[str]]
# SEND's codes, and the other names that exports give the same tests.
_RED_CELLS = "RBC, erythrocytes, HGB, Hb, hemoglobin, HCT, Ht, hematocrit, RETI, reticulocytes"
_LYMPHOCYTES = "WBC, leukocytes, LYM, lymphocytes"
_USUAL = {
    "liver": "ALT, alanine aminotransferase, AST, aspartate aminotransferase, ALP, alkaline "
    "phosphatase, GGT, gamma glutamyl transferase, GLDH, SDH, BILI, TBIL, bilirubin, BILEAC, CHOL, "
    "cholesterol, ALB, albumin",
    "kidney": "UREA, UREAN, BUN, urea nitrogen, CREAT, CRE, creatinine, PHOS, phosphate, SPGRAV",
    "spleen": f"{_RED_CELLS}, {_LYMPHOCYTES}",
    "bone marrow": f"{_RED_CELLS}, WBC, leukocytes, NEUT, neutrophils, PLAT, PLT, platelets",
    "thymus": _LYMPHOCYTES,
    "heart": "TROPONI, TROPONT, CK, creatine kinase",
    "muscle, skeletal": "CK, creatine kinase, AST, aspartate aminotransferase",
    "pancreas": "AMYLASE, LIPASE, LIPASET, GLUC, glucose",
    "gland, adrenal": "SODIUM, Na, K, potassium, CORTISOL",
    "gland, thyroid": "T3, T4, TSH",
}


class OrganTestTable(NamedTuple):
    """`name` is empty if the user gave none, and `path` and `sha256` are None but for a file."""

    tests: OrganTests
    name: str
    sha256: str | None
    path: str | None


def read_organ_tests(given: Readable | Mapping[str, Iterable[str]] | None) -> OrganTestTable:
    """Return the usual tests by organ. An organ that the user lists has the user's instead."""
    stated: dict[str, list[str]] = defaultdict(list)
    name, sha256, path = "", None, None
    if isinstance(given, Mapping):
        name = "a table in memory"
        for organ, tests in given.items():
            stated[organ] += [tests] if isinstance(tests, str) else tests
    elif given is not None:
        table, sha256, path = open_plain(given, ["Organ", "Test"], None, None)
        name, columns = table.name, [table.column(c, "--organ-tests") for c in ("Organ", "Test")]
        table.require_filled(columns[0], "Every row needs its organ.")
        for row in range(len(table)):
            stated[table.text(row, columns[0])].append(table.text(row, columns[1]))
    usual = {organ: tests.split(", ") for organ, tests in _USUAL.items()}
    listed = (*usual.items(), *stated.items())
    found = {organ_key(organ): frozenset(map(key, tests)) for organ, tests in listed}
    return OrganTestTable(found, name, sha256, path)
