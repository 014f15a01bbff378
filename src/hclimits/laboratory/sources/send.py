"""A SEND study's domains as its animals and their results."""

import datetime
import hashlib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.like_terms import look_alike
from hclimits.core.vocabulary import NOT_EXAMINED
from hclimits.laboratory.sources import necropsy, send_assays
from hclimits.laboratory.sources.code_lists import (
    ANSWERS,
    CATEGORIES,
    MACROSCOPIC_TESTS,
    MICROSCOPIC_TESTS,
    STATUSES,
    code_answer,
)
from hclimits.laboratory.sources.domain_files import (
    SHEET,
    Columns,
    UnreadFormatError,
    list_rows,
    read_domain_file,
    read_number,
)
from hclimits.laboratory.sources.doses import cut_date, duration_in_days
from hclimits.laboratory.sources.exposure import add_exposure
from hclimits.laboratory.sources.mapping import TermMapping
from hclimits.laboratory.sources.packages import FORMATS, Package, is_stray, match_domain
from hclimits.laboratory.sources.phase_names import plan_arms, read_phase
from hclimits.laboratory.sources.related_records import list_link_columns
from hclimits.laboratory.sources.results import WHOLE_BODY
from hclimits.laboratory.sources.sexes import read_sexes
from hclimits.laboratory.sources.study import Animal, SourceFile, StatedGroup, Study
from hclimits.laboratory.sources.terms import (
    SYSTEMIC,
    denies_tumour,
    is_same_tumour,
    is_systemic_tumour,
    is_tumour,
    name_species,
    term_key,
    tumour_key,
)

DOMAINS = {"MI": "microscopic", "MA": "macroscopic"}
# As in the standard, '--' stands for the domain of findings.
_WANTED = {
    "dm": "USUBJID SEX SPECIES STRAIN ARMCD ARM SETCD RFSTDTC RFENDTC",
    "tx": "SETCD SET TXPARMCD TXVAL",
    "ts": "TSPARMCD TSVAL",
    "ta": "ARMCD ARM TAETORD ELEMENT EPOCH",
    "ds": "USUBJID DSDECOD DSSTDY DSNOMDY VISITDY DSSTDTC DSUSCHFL",
    "tf": "USUBJID TFSPEC TFSTRESC TFDETECT TFDY",
    "--": "USUBJID FOCID --SEQ --GRPID --SPID --REFID --TESTCD --SPEC --ANTREG --ORRES --STRESC "
    "--LAT --STAT --SPCUFL --RESCAT --SEV --DISTR --CHRON --RESMOD --LNKID --DTHREL --DY",
    "supp--": "USUBJID IDVAR IDVARVAL QNAM QVAL",
}
# No count depends on these, so a fault in them stops nothing.
_OPTIONAL = {"ex": "USUBJID EXTRT EXDOSE EXDOSU EXDOSFRQ", "dd": necropsy.CAUSES, **necropsy.WANTED}
_OPTIONAL |= {"lb": send_assays.WANTED}
# Of A|B, either will do.
_NEEDED = {
    "dm": "USUBJID SEX SETCD",
    "tx": "SETCD TXPARMCD TXVAL",
    "ds": "USUBJID DSDECOD",
    "--": "USUBJID --SPEC --STRESC|--ORRES",
    "om": "USUBJID OMSPEC OMSTRESN|OMORRES",
    "lb": "LBTESTCD|LBTEST LBSTRESC|LBSTRESN|LBORRES",
    "ma": "USUBJID MASPEC MASTRESC|MAORRES",
}
# Other tests measure or stage a tissue, or follow up a clinical sign, and are no findings.
_TESTS = MICROSCOPIC_TESTS | MACROSCOPIC_TESTS
# MIEXAM is the term of earlier releases of the terminology.
_EXAMINATIONS = {"MIEXAM", *(test for test, is_examination in _TESTS.items() if is_examination)}
# TKDESC has no code list. These are the values of the implementation guide, and yes and no.
_IS_SAMPLED = {"TK": True, "NON-TK": False} | ANSWERS
_STARTS = ("STSTDTC", "EXPSTDTC", "DOSSTDTC")
_FACTS = {"Species": "SPECIES", "Strain": "STRAIN", "Route": "ROUTE", "Duration": "DOSDUR"}
_NAMED_FACTS = {"Vehicle": "TRTV", "Laboratory": "TSTFNAM"}
_DIRECTION = re.compile(r"[,;:] *((?:in|de)creased) *(?=[,;.]|$)", re.IGNORECASE)
# The zeros of '1.000' may be a thousand's.
_WHOLE_DOSE = re.compile(r"^(?![1-9]\d{0,2}\.000$)(\d+(?:,\d{3})*)\.0+$")
_NUMBERED = re.compile(r"\bgrade:? ?([0-9])\b", re.IGNORECASE)


def read_send_study(
    package: Package,
    domain: str,
    encoding: str | None,
    mapping: TermMapping | None = None,
) -> Study:
    """The study with its findings of one domain, 'MI' or 'MA'."""
    study = Study(package.label, package.label, is_send=True, domain=domain)
    if package.obstacle:
        study.leave_out(package.obstacle)
        return study
    reader = _DomainReader(package, study, domain, encoding)
    try:
        data = {name: reader.read(name) for name in _WANTED}
    except UnreadFormatError as error:
        study.leave_out(str(error))
        return study
    except InputError as error:
        raise InputError(f"{package.label}: {str(error).rstrip('.')}.") from error
    dm, findings = data["dm"], data["--"]
    study.name = min(set(dm["STUDYID"]) - {""} or set(findings["STUDYID"]) - {""} or {study.name})
    study.files = [file._replace(study=study.name) for file in study.files]
    study.record = [line._replace(study=study.name) for line in study.record]
    study.has_findings = bool(findings["USUBJID"])
    is_measured = any(
        (found := match_domain(f)) and found[1] in ("lb", "om") for f in package.files
    )
    if not study.has_findings and is_measured and domain == "MI" and dm["SETCD"]:
        study.warn("Measurements alone", "It has no MI, so only its measurements are used.")
    elif not study.has_findings:
        forms = "" if study.files else " in SAS transport or Dataset-JSON"
        study.leave_out(f"{package.label} has no {domain} ({DOMAINS[domain]} findings){forms}")
        return study
    for name, what in (("dm", "animals"), ("tx", "dose groups")):
        if not data[name]["SETCD"]:
            raise study.error(f"There is no {name.upper()}, which holds the {what}.")
    _refuse_other_studies(study, data, domain)
    digest = f"; SHA-256 of {domain} {reader.digest.hexdigest()}" * study.has_findings
    study.note("Source", f"{package.label}{digest}")
    _read_facts(study, data)
    modifiers = _read_modifiers(study, findings, data["supp--"], domain)
    findings = _drop_other_tests(study, findings | {"--RESMOD": modifiers})
    _read_animals(study, data, findings)
    _read_results(study, findings, domain)
    _check_tumours_listed(study, data["tf"], data["--"])
    add_exposure(study, reader.read_optional("ex"))
    necropsy.add_causes(study, reader.read_optional("dd"), findings)
    _read_necropsy(reader, findings)
    send_assays.add_laboratory(study, reader.read_optional("lb"), mapping or TermMapping())
    return study


def _read_necropsy(reader: "_DomainReader", findings: Columns) -> None:
    """RELREC comes first, since it may link results by any of their columns."""
    data = {"relrec": reader.read_optional("relrec")}
    for name in (name for name in necropsy.WANTED if name not in data):
        data[name] = reader.read_optional(name, list_link_columns(data["relrec"], name.upper()))
    linking = list_link_columns(data["relrec"], "MI", "--")
    if reader.findings_domain == "MI" and not linking <= findings.keys():
        findings = reader.read("--", linking)
    necropsy.add_necropsy(reader.study, data, findings)


@dataclass
class _DomainReader:
    package: Package
    study: Study
    findings_domain: str
    encoding: str | None

    def __post_init__(self) -> None:
        self.digest = hashlib.sha256()

    def read_optional(self, name: str, further: Collection[str] = ()) -> Columns:
        nothing: Columns = {column: [] for column in (*_OPTIONAL[name].split(), *further)}
        try:
            found = nothing if name.upper() == self.findings_domain else self.read(name, further)
            if set(map(key, set(found.get("STUDYID", ())))) <= {key(self.study.name), ""}:
                return found
            why = "it is of another study"
        except InputError as error:
            why = str(error).rstrip(".")
        say = self.study.note if name == "ex" else self.study.warn
        say("File left out", f"{name.upper()} is not used: {why}.")
        return nothing

    def read(self, name: str, further: Collection[str] = ()) -> Columns:
        """All parts of a domain, with empty text in the columns that they lack."""
        domain = name.replace("--", self.findings_domain.lower())
        wanted = ["STUDYID", *(_WANTED | _OPTIONAL)[name].split(), *sorted(further)]
        files = [f for f in self.package.files if (found := match_domain(f)) and found[1] == domain]
        if name == "tf" and self.findings_domain != "MI":
            files = []
        if name == "--":
            for stray in (file for file in self.package.files if is_stray(file, domain)):
                remedy = f"If it is a part of {domain.upper()}, name it like {domain}2.xpt."
                self.study.warn("File left out", f"{stray} is not read. {remedy}")
        versions = []
        for suffix in (*FORMATS, SHEET) if files else ():
            parts = [self._read_file(f, name, wanted) for f in files if f.lower().endswith(suffix)]
            if parts := [part for part in parts if part[1]["STUDYID"]]:
                versions.append((parts[0][0], _join_parts(parts)))
        for file, columns in versions[1:]:
            if set(list_rows(columns)) != set(list_rows(versions[0][1])):
                raise InputError(f"{versions[0][0]} and {file} hold different rows. Keep one")
        return versions[0][1] if versions else {column: [] for column in wanted}

    def _read_file(self, file: str, name: str, wanted: list[str]) -> tuple[str, Columns]:
        spelled = {column.replace("--", self.findings_domain): column for column in wanted}
        data, parsed = self.package.files[file](), match_domain(file)
        # Such a name may be chance, as in main.json.
        may_be_foreign = bool(parsed and parsed[2] and parsed[2].isalpha())
        try:
            found = read_domain_file(data, file, spelled, self.encoding)
        except UnreadFormatError:
            if not may_be_foreign:
                raise
            found = {}
        rows = max(map(len, found.values()), default=0)
        for either in _NEEDED.get(name, "").replace("--", self.findings_domain).split():
            if not found.keys() & either.split("|") and (
                rows or file.lower().endswith((".xpt", SHEET))
            ):
                problem = f"{file} has no column {either.replace('|', ' or ')}"
                if not may_be_foreign:
                    raise InputError(problem)
                self.study.warn("File left out", f"{problem}, and is not read.")
                return file, {column: [] for column in wanted}
        if name == "--":
            self.digest.update(data)
        label = self.package.label if file.endswith(SHEET) else f"{self.package.label}/{file}"
        self.study.files.append(
            SourceFile(self.study.name, label, hashlib.sha256(data).hexdigest())
        )
        return file, {
            column: found.get(spelling) or [""] * rows for spelling, column in spelled.items()
        }


def _join_parts(parts: list[tuple[str, Columns]]) -> Columns:
    """A row that an earlier file holds too counts once, as when a whole lies beside its parts."""
    if len(parts) == 1:
        return parts[0][1]
    rows: list[tuple[str, ...]] = []
    numbered: dict[tuple[str, ...], tuple[str, tuple[str, ...]]] = {}
    for file, columns in parts:
        earlier = set(rows)
        rows += (row for row in list_rows(columns) if row not in earlier)
        if "--SEQ" not in columns:
            continue
        # Parts may each count from 1, so only the same number in the same organ is the same result.
        places = list_rows(columns, "USUBJID --SEQ --SPEC")
        for place, row in zip(places, list_rows(columns), strict=True):
            other, before = numbered.setdefault(place, (file, row))
            if place[1] and other != file and before != row:
                raise InputError(f"{other} and {file} differ in result {place[1]} of {place[0]}")
    return dict(zip(parts[0][1], map(list, zip(*rows, strict=True)), strict=True))


def _refuse_other_studies(study: Study, data: dict[str, Columns], domain: str) -> None:
    for name, columns in data.items():
        named = set(columns["STUDYID"]) - {""}
        if others := sorted(
            study_name for study_name in named if key(study_name) != key(study.name)
        ):
            shown = name.upper().replace("--", domain)
            if len(named) > 1:
                names = listed(sorted(named))
                raise study.error(f"{shown} holds several studies ({names}). Give each a folder.")
            raise study.error(f"{shown} is of study {others[0]}, and DM of {study.name}.")


def _read_facts(study: Study, data: dict[str, Columns]) -> None:
    given: dict[str, set[str]] = defaultdict(set)
    for parameter, value in list_rows(data["ts"], "TSPARMCD TSVAL"):
        given[parameter.upper()] |= {value} - {""}
    for name in ("SPECIES", "STRAIN"):
        by_set = {value for code, value in list_rows(data["tx"], "TXPARMCD TXVAL") if code == name}
        given[name] = given[name] or set(data["dm"][name]) - {""} or by_set - {""}
    given["SPECIES"] = set(map(name_species, given["SPECIES"]))
    for fact, name in _FACTS.items():
        study.facts[fact] = "; ".join(sorted({value.upper() for value in given[name]}))
    for fact, name in _NAMED_FACTS.items():
        study.facts[fact] = "; ".join(sorted(given[name]))
    ages, unit = sorted(given["AGETXT"] | given["AGE"]), min(given["AGEU"], default="").lower()
    study.facts["Age"] = "; ".join(f"{age} {unit * age[-1].isdigit()}".strip() for age in ages)
    if len(species := sorted(given["SPECIES"])) > 1:
        raise study.error(f"It has several species ({listed(species)}).")
    starts = next((given[name] for name in _STARTS if given[name]), set(data["dm"]["RFSTDTC"]))
    study.facts["Start"] = min(map(cut_date, starts - {""}), default="")
    study.interim_days = tuple(filter(None, map(duration_in_days, sorted(given["INTSAC"]))))


def _drop_other_tests(study: Study, findings: Columns) -> Columns:
    tests = Counter(map(str.upper, findings["--TESTCD"]))
    others = tests.keys() - _EXAMINATIONS - {""} if tests.keys() & _EXAMINATIONS else set()
    if not others:
        return findings
    for test in sorted(others):
        study.note("Rows left out", f"Not counted as examined: another test ({test}).", tests[test])
    kept = [row for row, test in enumerate(findings["--TESTCD"]) if test.upper() not in others]
    return {column: [values[row] for row in kept] for column, values in findings.items()}


def _read_animals(study: Study, data: dict[str, Columns], findings: Columns) -> None:
    groups, ta = _read_sets(study, data["tx"]), data["ta"]
    for code in _find_satellite_sets(study, data, findings):
        groups[code] = groups[code]._replace(satellite="TK")
    steps: dict[str, list[tuple[str, str]]] = defaultdict(list)
    elements = list_rows(ta, "TAETORD ARMCD ELEMENT EPOCH")
    for _, code, element, epoch in sorted(elements, key=lambda row: read_number(row[0] or "0")):
        steps[code].append((element, epoch))
    plans, arm_names = plan_arms(study, steps), dict(zip(ta["ARMCD"], ta["ARM"], strict=True))
    endings = _index_by_animal(
        study, data["ds"], "DS", "DSDECOD", "DSSTDY DSNOMDY VISITDY DSSTDTC DSUSCHFL"
    )
    days = (*list_rows(data["tf"], "USUBJID TFDY"), *list_rows(findings, "USUBJID --DY"))
    last_days = {animal: day for animal, day in days if day}
    members = _index_by_animal(study, data["dm"], "DM", "SEX SETCD ARMCD", "ARM RFSTDTC RFENDTC")
    written = [row[0] for row in members.values()]
    sexes, doubtful = read_sexes(written, list(members))
    for place, (name, (_, code, arm_code, arm, start, end)) in enumerate(members.items()):
        fate, day, nominal_day, visit_day, date, flag = endings.get(name, ("",) * 6)
        arms = [arm, arm_names.get(arm_code, "")]
        animal = Animal(
            name,
            sexes[place],
            groups.get(code) or StatedGroup(f"Set {code}", set_code=code),
            planned_phase=plans.get(arm_code, ""),
            arm=next(filter(read_phase, arms), arm or arms[1] or arm_code),
            fate=fate,
            day=read_number(day or last_days.get(name, "")),
            planned_day=read_number(nominal_day or visit_day),
            is_unscheduled=flag.upper() in ("Y", "YES"),
        )
        if math.isnan(animal.day):
            animal.day = _count_days(start, date or end)
        study.animals.append(animal)
    for place in doubtful:
        study.animals[place].stray_sex = written[place]
    onsets = {animal.name: animal.onsets for animal in study.animals}
    for name, organ, term, day in list_rows(data["tf"], "USUBJID TFSPEC TFSTRESC TFDETECT"):
        if name in onsets and (first := read_number(day)) >= 1:
            tumour = tumour_key(SYSTEMIC if is_systemic_tumour(term) else organ, term)
            onsets[name][tumour] = min(first, onsets[name].get(tumour, first))


def _index_by_animal(
    study: Study, columns: Columns, domain: str, decisive: str, further: str
) -> dict[str, list[str]]:
    """Each animal's values. Two rows of one animal must agree in the `decisive` columns."""
    found: dict[str, list[str]] = {}
    for animal, *row in list_rows(columns, f"USUBJID {decisive} {further}"):
        if (first := found.setdefault(animal, row)) is not row and animal:
            for name, one, other in zip(decisive.split(), first, row, strict=False):
                if key(one) != key(other):
                    both = f"{name} {one!r} and {other!r}"
                    raise study.error(f"Animal {animal} is in {domain} twice, with {both}.")
    found.pop("", None)
    return found


def _read_sets(study: Study, tx: Columns) -> dict[str, StatedGroup]:
    names: dict[str, str] = {}
    sets: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for code, name, parameter, value in list_rows(tx, "SETCD SET TXPARMCD TXVAL"):
        names.setdefault(code, name)
        if value not in (values := sets[code][parameter.upper()]) and value:
            values.append(value)
    groups = {}
    for code, given in sets.items():
        dose = "; ".join(_WHOLE_DOSE.sub(r"\1", stated_dose) for stated_dose in given["TRTDOS"])
        groups[code] = StatedGroup(
            label=next(iter(given["GRPLBL"]), names[code] or f"Set {code}"),
            dose=" ".join([dose, *given["TRTDOSU"][:1]]) if dose else "",
            article="; ".join(sorted(given["TRT"])),
            description=names[code],
            control_type="; ".join(given["TCNTRL"]),
            set_code=code,
            number="".join(given["SPGRPCD"]),
            schedule="; ".join(given["PDOSFRQ"]),
        )
    if not any(group.control_type for group in groups.values()):
        study.note("Controls", "TX has no TCNTRL, so the controls are the sets with a dose of 0.")
    return groups


def _find_satellite_sets(study: Study, data: dict[str, Columns], findings: Columns) -> list[str]:
    """Return the toxicokinetic sets, but for those of the main study that were sampled too."""
    examined, marks = set(findings["USUBJID"]), defaultdict(list)
    for animal, code in list_rows(data["dm"], "USUBJID SETCD"):
        marks[code].append(animal in examined)
    satellites = []
    for code, parameter, value in list_rows(data["tx"], "SETCD TXPARMCD TXVAL"):
        if parameter.upper() != "TKDESC" or 2 * sum(marks[code]) >= len(marks[code]):
            continue
        if (term := code_answer(value).replace("NON TK", "NON-TK")) not in _IS_SAMPLED:
            detail = f"Set {code} has TKDESC {value!r}, which is not used. If its animals are "
            study.warn("Terms", f"{detail}toxicokinetic satellites, write TK there.")
        elif _IS_SAMPLED[term]:
            satellites.append(code)
    return satellites


def _check_codes(study: Study, findings: Columns, domain: str) -> None:
    """Stop at a term that leaves open whether an organ was examined, and name other odd ones."""
    statuses = {term for term in set(findings["--STAT"]) if term.upper() not in ("", *STATUSES)}
    if unknown := sorted(term for term in statuses if not NOT_EXAMINED.fullmatch(key(term))):
        raise study.error(
            f"{domain}STAT has {listed(map(repr, unknown))}, which SEND does not define. Write "
            "NOT DONE there if the organ was not examined, and nothing if it was."
        )
    if unknown := sorted(t for t in set(findings["--SPCUFL"]) if code_answer(t) not in ANSWERS):
        raise study.error(
            f"{domain}SPCUFL has {listed(map(repr, unknown))}, which SEND does not define. Write "
            "N there if the specimen was unusable, and nothing if it was usable."
        )
    categories = {term.upper() for term in set(findings["--RESCAT"])} - {"", *CATEGORIES}
    if unknown := sorted(t for t in categories if not (is_tumour("", t) or denies_tumour(t))):
        detail = f"{domain}RESCAT has {listed(map(repr, unknown))}, which SEND does not define."
        study.note("Terms", f"{detail} There, a finding's name tells whether it is a tumour.")


def _name_findings(findings: Columns, domain: str) -> list[str]:
    """At a necropsy, MISSING may stand for a finding, such as 'Tip missing' of the tail."""
    return [
        (text or term) if not term or (domain == "MA" and necropsy.is_absence(term)) else term
        for term, text in list_rows(findings, "--STRESC --ORRES")
    ]


def _read_results(study: Study, findings: Columns, domain: str) -> None:
    _check_codes(study, findings, domain)
    places = {animal.name: place for place, animal in enumerate(study.animals)}
    if nameless := findings["USUBJID"].count(""):
        raise study.error(
            f"A row of {domain} has no USUBJID ({nameless} in all). A result for a pool of animals "
            "cannot be counted: give each animal its own row."
        )
    if strangers := sorted(set(findings["USUBJID"]) - places.keys()):
        raise study.error(f"{domain} has animals that DM lacks: {listed(strangers, 6)}.")
    originals = findings["--ORRES"]
    numbers = {
        text: found[1] if (found := _NUMBERED.search(text)) else "" for text in set(originals)
    }
    columns = {
        "organ": findings["--SPEC"],
        "region": findings["--ANTREG"],
        "finding": _name_findings(findings, domain),
        "grade": findings["--SEV"],
        "grade_number": list(map(numbers.__getitem__, originals)),
        "status": findings["--STAT"],
        "usable": findings["--SPCUFL"],
        "category": findings["--RESCAT"],
        "modifiers": findings["--RESMOD"],
        "side": findings["--LAT"],
        "focus": findings["FOCID"],
    }
    study.set_rows(list(map(places.__getitem__, findings["USUBJID"])), columns)


def _read_modifiers(study: Study, findings: Columns, supplement: Columns, domain: str) -> list[str]:
    """Return each result's modifiers, from its own row and from the supplement."""
    modifiers = [findings[name] for name in ("--DISTR", "--CHRON", "--RESMOD")]
    # Without a supplement, only the original result may hold the direction.
    directions = {text: ";".join(_DIRECTION.findall(text)) for text in set(findings["--ORRES"])}
    results = list_rows(findings, "--STRESC --ORRES")
    modifiers.append([directions[original] if term else "" for term, original in results])
    linked: dict[str, dict[tuple[str, str], str]] = defaultdict(lambda: defaultdict(str))
    for animal, link, value, name, text in list_rows(supplement, _WANTED["supp--"]):
        if "RESMO" in name.upper():
            linked[re.sub(f"^{domain}", "--", link.upper())][animal, key(value)] += f";{text}"
    for link, texts in linked.items():
        rows = list_rows(findings, f"USUBJID {link}") if link in findings else ()
        keys = [(animal, key(value)) for animal, value in rows]
        if lost := len(texts.keys() - set(keys)):
            detail = f"Modifiers in SUPP{domain} belong to no result in {domain}"
            study.warn("Conflict", f"{detail}, and are not shown.", lost)
        if keys:
            modifiers.append([texts.get(row_key, "") for row_key in keys])
    return list(map(";".join, zip(*modifiers, strict=True)))


def _check_tumours_listed(study: Study, tf: Columns, findings: Columns) -> None:
    """TF repeats MI's tumours, so one that is only there would go uncounted."""
    results: dict[str, list[list[str]]] = {animal: [] for animal in tf["USUBJID"]}
    for animal, *result in list_rows(findings, "USUBJID --SPEC --RESCAT --STRESC --ORRES"):
        results.get(animal, []).append(result)

    def is_listed(animal: str, organ: str, tumour: str) -> bool:
        is_anywhere = not organ or is_systemic_tumour(tumour) or WHOLE_BODY.match(term_key(organ))
        return any(
            is_same_tumour(tumour, term, category)
            for site, category, *terms in results[animal]
            if is_anywhere or look_alike(organ, site)
            for term in filter(None, terms)
        )

    lacking = [
        f"{term} in {animal}" + (f" ({organ})" if organ else "")
        for animal, organ, term in list_rows(tf, "USUBJID TFSPEC TFSTRESC")
        if term and not is_listed(animal, organ, term)
    ]
    if lacking:
        detail = f"TF has tumours that MI lacks, and only MI is counted: {listed(lacking, 5)}."
        study.warn("Conflict", detail, len(lacking))


def _count_days(start: str, end: str) -> float:
    """The study day of a date, the start being day 1."""
    try:
        first, last = (datetime.date.fromisoformat(text[:10]) for text in (start, end))
    except ValueError:
        return math.nan
    return float((last - first).days + 1)
