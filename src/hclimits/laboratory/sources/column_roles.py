"""What the columns of an export, or of a table of studies, hold."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np

from hclimits._utils.dates import as_dates
from hclimits._utils.errors import InputError
from hclimits._utils.options import listed, one_of
from hclimits._utils.shell import flag
from hclimits._utils.text import key
from hclimits.core import vocabulary
from hclimits.core.grade_names import words
from hclimits.io.tables.dates import order_values
from hclimits.io.tables.table import Table, findings_columns
from hclimits.laboratory.sources.control_names import names_control
from hclimits.laboratory.sources.doses import amount, cut_date
from hclimits.laboratory.sources.terms import name_species

OWN_FLAGS = ("study", "animal", "organ", "finding", "grade", "sex", "group", "dose", "phase")
REQUIRED = ("study", "animal", "organ", "finding")
# For each role, its usual names in order of preference, without spaces or punctuation.
FACT_NAMES = {
    "Start": "start ststdtc stdstdtc startdate studystart expstdtc startyear beginn year jahr",
    "Species": "species spezies tierart",
    "Strain": "strain stamm",
    "Route": "route routeofadministration",
    "Duration": "duration dosdur studyduration dauer",
    "Vehicle": "vehicle trtv vehikel",
    "Laboratory": "laboratory lab tstfnam testfacility labor",
    "Age": "age agetxt ageatstart alter",
}
# As in SEND, '--' stands for the domain of findings.
_NAMES = {
    "study": "studyid sprefid",
    "animal": "usubjid subjid foetus foetusid foetusno fetus fetusid fetusno",
    "organ": "--spec",
    "finding": "--stresc --orres",
    "grade": "--sevtxt --sev severity schweregrad",
    "sex": "sex gender geschlecht sexe sexo",
    "group": "group dosegroup treatmentgroup grplbl groupname groupno gruppe groupe treatment "
    "grp gp trt arm trialset trialsetdescription setcd",
    "dose": "dose trtdos doselevel dosage dosis",
    "dose unit": "trtdosu exdosu doseunit doseunits",
    "control": "control iscontrol",
    "control type": "tcntrl controltype",
    "test article": "testarticle testitem testsubstance compound substance trt",
    "schedule": "schedule doseschedule dosingschedule regimen dosingregimen dosefrequency "
    "dosingfrequency frequency exdosfrq pdosfrq",
    "phase": "phase studyphase",
    "status": "--stat status examinationstatus",
    "usable": "--spcufl usable examined",
    "region": "--antreg region anatomicalregion subregion subsite suborgan",
    "side": "--lat laterality side",
    "focus": "focid",
    "category": "--rescat resultcategory category behaviour behavior",
    "modifiers": "--resmod modifiers modifier qualifiers qualifier",
    "distribution": "--distr distribution",
    "chronicity": "--chron chronicity",
    "domain": "domain",
    "fate": "dsdecod disposition fate modeofdeath removalreason deathstatus sacrifice necropsytype",
    "unscheduled": "dsuschfl",
    "cause": "ddstresc causeofdeath",
    "day": "dsstdy dayofdeath deathday --dy day studyday necropsyday tag",
    "week": "weekofdeath deathweek week studyweek necropsyweek weeksonstudy woche",
    "month": "monthofdeath monthsonstudy",
    "grade number": "--sev",
} | FACT_NAMES
_WEIGHT_NAMES = {
    "weight": " ".join(
        f"{name}{unit}"
        for name in ("omstresn", "omstres", "omorres", "weight", "organweight", "absoluteweight")
        for unit in ("", "g", "mg")
    ),
    "body weight": " ".join(
        f"{name}{unit}"
        for name in ("terminalbodyweight", "termbw", "bodyweight")
        for unit in ("", "g", "kg")
    ),
    "unit": "omstresu omorresu lbstresu lborresu unit units weightunit",
    "test": "omtestcd lbtestcd testcode test measure parameter analyte lbtest",
    "excluded": "omexclfl lbexclfl excluded",
}
_ASSAY_NAMES = {
    "value": "lbstresc lbstresn lborres value result",
    "test name": "lbtest testname test",
    "specimen": "lbspec specimen matrix sampletype",
    "time point": "lbtpt timepoint",
    "baseline": "lbblfl baseline",
}
_ALL_NAMES = (
    _NAMES
    | _WEIGHT_NAMES
    | _ASSAY_NAMES
    | {"examination": "examination exam examtype examinationtype", "litter": "litters"}
)
OF_ANIMALS = (
    "sex",
    "group",
    "dose",
    "dose unit",
    "phase",
    "control",
    "control type",
    "test article",
)
_OF_WEIGHED: tuple[str, ...] = ("study", "animal", "organ", *OF_ANIMALS, "status", "usable", "side")
_OF_WEIGHED += ("fate", "cause", "day", "week", "month", *FACT_NAMES)
_OTHER_NAMES = {"disposition": "fate", "death": "fate", "body": "body weight", "severity": "grade"}
_TESTS: dict[str, Callable[[str], bool]] = {
    "study": vocabulary.names_study,
    "animal": vocabulary.names_animal,
    "weight": lambda name: words(name)[:2] == ["weight", "in"],
    "litter": vocabulary.names_litter,
    "organ": vocabulary.names_organ,
    "finding": vocabulary.names_finding,
    "grade": lambda name: vocabulary.names_grade(name) and key(name) not in ("category", "class"),
    "dose": lambda name: words(name)[:1] == ["dose"] or vocabulary.names_dose_unit(name),
}


def name_role(name: str) -> str:
    """Return the role that a user's word for it means."""
    name = key(name).replace("_", " ").replace("-", " ").strip()
    return one_of(_OTHER_NAMES.get(name, name), list(_ALL_NAMES), "role for --column:")


def find_roles(table: Table, named: Mapping[str, str], by_day: bool, domain: str) -> dict[str, str]:
    """The column that holds each role: the one that the user named, or else the evident one."""
    other = "MA" if domain == "MI" else "MI"
    if table.has(f"{other}SPEC") and not table.has(f"{domain}SPEC"):
        raise InputError(f"{table.name} has the columns of domain {other}. Add --domain {other}.")
    roles = complete_roles(table, named, _NAMES, REQUIRED, domain)
    if by_day and "phase" not in named:
        if "day" not in roles:
            raise InputError("--recovery-from needs the column of days. Name it with --phase.")
        roles["phase"] = roles.pop("day")
    return roles


def find_weight_roles(table: Table, named: Mapping[str, str]) -> dict[str, str]:
    wanted = *_WEIGHT_NAMES, *_OF_WEIGHED
    return complete_roles(table, named, wanted, (*REQUIRED[:3], "weight"), "OM")


def complete_roles(
    table: Table,
    named: Mapping[str, str],
    wanted: Iterable[str],
    required: Iterable[str],
    domain: str,
) -> dict[str, str]:
    roles = dict(named)
    for role in wanted:
        if role not in roles and (column := find_column(table, role, roles, domain)):
            roles[role] = column
    if missing := [role for role in required if role not in roles]:
        raise InputError(
            f"{table.name}: no column clearly holds the {' or the '.join(missing)}. Add "
            f"{' '.join(advise_column(role, 'COL') for role in missing)}. The columns are: "
            f"{listed(table.header, 40)}."
        )
    return roles


def advise_column(role: str, column: str) -> str:
    """Return the flag that gives a column its role."""
    if role in OWN_FLAGS:
        return flag(role, column)
    return flag("column", f"{role.lower().replace(' ', '_')}={column}")


def holds_weights(table: Table, named: Mapping[str, str]) -> bool:
    """Whether a table has columns of animals, organs and weights, and no findings or grades."""
    roles = ("animal", "organ", "weight", "finding", "grade")
    return [role for role in roles if shows_role(table, role, named)] == [
        "animal",
        "organ",
        "weight",
    ]


def is_export(table: Table, named: Mapping[str, str]) -> bool:
    """Whether a table has columns of animals, organs and findings, and is no table of counts."""
    has_place = shows_role(table, "organ", named) or shows_role(table, "examination", named)
    has_results = shows_role(table, "animal", named) and shows_role(table, "finding", named)
    return has_place and has_results and not findings_columns(table)


def shows_role(table: Table, role: str, named: Mapping[str, str]) -> bool:
    free = (column for column in table.header if column not in named.values())
    return role in named or any(names_role(column, role) for column in free)


def names_role(column: str, role: str) -> bool:
    """Whether a column's name shows that role, in an export or in a table of counts."""
    usual = {*_list_names(role, "MI"), *_list_names(role, "MA"), *_list_names(role, "OM")}
    return re.sub(r"[\W_]", "", key(column)) in usual or (role in _TESTS and _TESTS[role](column))


def _list_names(role: str, domain: str) -> list[str]:
    return _ALL_NAMES[role].replace("--", domain.lower()).split()


def find_column(table: Table, role: str, taken: Mapping[str, str], domain: str = "") -> str | None:
    free = [c for c in table.header if c not in taken.values() and any(table.spellings(c)[1])]
    plain = {re.sub(r"[\W_]", "", key(column)): column for column in free}
    usual = [plain[name] for name in _list_names(role, domain) if name in plain]
    likely = list(filter(_TESTS[role], free)) if role in _TESTS else []
    if not usual and len(likely) > 1:
        raise InputError(
            f"{table.name}: the {role} could be in {' or '.join(map(repr, likely))}. Choose one, "
            f"as with {advise_column(role, likely[0])}."
        )
    return next(iter(usual or likely), None)


def spell(table: Table, column: str | None, change: Callable[[str], object] = str) -> np.ndarray:
    """Return each row's value in its commonest spelling, or '' if there is no such column."""
    if not column:
        return np.full(len(table), "", dtype=object)
    index, values = table.values(column)
    return np.array(list(map(change, values)), dtype=object)[index]


def read_fact(table: Table, fact: str, column: str, date_format: str | None) -> list[str]:
    """Each row's value of a study's fact. A start is a year, or a date as 2024-03-01."""
    index, spellings = table.spellings(column)
    texts = np.array(spellings, dtype=object)[index]
    if fact == "Species":
        return list(np.array(list(map(name_species, spellings)), dtype=object)[index])
    if fact != "Start":
        return list(texts if fact in ("Vehicle", "Laboratory", "Age") else map(str.upper, texts))
    other = ~table.matches(
        column, re.compile(r"(\d{4}(-\d\d|--){0,2}(-\d\d)?([t ].*)?)?").fullmatch
    )
    serial = table.matches(column, re.compile(r"[2-6]\d{4}(\.0)?").fullmatch)
    # Excel's numbers for dates, from a cell that lost its format.
    texts[serial] = as_dates(texts[serial].astype(float)).astype("datetime64[D]").astype(str)
    texts[missing := table.matches(column, vocabulary.MISSING.__contains__)] = ""
    other &= ~serial & ~missing
    if other.any():
        texts[other] = order_values(table.take(other), column, date_format, None).astype(str)
    return list(map(cut_date, texts))


def advise_controls(values: list[str]) -> str:
    likely = [value for value in values if names_control(value) or amount(value) == 0]
    return " ".join(flag("control", value) for value in likely or ["VALUE"])


def check_controls(table: Table, marker: str | None, controls: Collection[str]) -> None:
    if marker is None:
        if controls:
            raise InputError("--control has no effect without --group COL.")
        return
    values = table.values(marker)[1]
    if not controls:
        raise InputError(
            f"Say which of the groups in {marker!r} are controls ({listed(values)}): add "
            f"{advise_controls(values)}."
        )
    for name in (name for name in controls if key(name) not in map(key, values)):
        raise InputError(
            f"No control group {name!r} is in column {marker!r} of {table.name}. It holds: "
            f"{listed(values)}."
        )
