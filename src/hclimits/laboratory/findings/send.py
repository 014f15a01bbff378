"""A SEND study: who was in which group and phase, and what was seen in each organ."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.io.layouts.vocabulary import NO_FINDING
from hclimits.laboratory.findings.controls import (
    is_positive_control,
    is_zero,
    names_control,
    names_recovery,
)
from hclimits.laboratory.findings.study import Animal, Lot, Result, Study
from hclimits.laboratory.findings.transport import Columns, Package

_WANTED = {
    "dm": "STUDYID USUBJID SEX SPECIES STRAIN ARMCD ARM SETCD RFSTDTC",
    "tx": "SETCD SET TXPARMCD TXVAL",
    "ts": "TSPARMCD TSVAL",
    "ta": "ARMCD ARM ELEMENT EPOCH",
    "ds": "USUBJID DSDECOD",
    "mi": "USUBJID MITESTCD MISPEC MIORRES MISTRESC MISTAT MISEV",
}
_NEEDED = {
    "dm": "USUBJID SEX SETCD",
    "tx": "SETCD TXPARMCD TXVAL",
    "mi": "USUBJID MISPEC MISTRESC|MIORRES",
}
# Other tests in MI measure or stage a tissue, and are no findings.
_EXAMINATIONS = {"MIEXAM", "GHISTXQL"}
_STARTS = ("STSTDTC", "EXPSTDTC", "DOSSTDTC")
_NUMBERED = re.compile(r"\bgrade:? ?([0-9])\b", re.IGNORECASE)
_ON_SCHEDULE = ("", "TERMINAL SACRIFICE", "RECOVERY SACRIFICE")


def send_study(package: Package) -> tuple[Study, str]:
    """The study, and a checksum of its findings that tells a copy from another version."""
    try:
        read = {
            domain: package.read(domain, wanted, _NEEDED.get(domain, ""))
            for domain, wanted in _WANTED.items()
        }
    except InputError as error:
        raise InputError(f"{package.label}: {str(error).rstrip('.')}.") from error
    data = {domain: columns for domain, (columns, _) in read.items()}
    names = sorted(set(data["dm"]["STUDYID"]) - {""})
    study, checksum = Study(names[0] if names else package.label, package.label), read["mi"][1]
    if not data["mi"]["USUBJID"]:
        return study.left_out(f"{package.label} has no MI (microscopic findings)"), checksum
    for domain, what in (("dm", "animals"), ("tx", "dose groups")):
        if not data[domain]["SETCD"]:
            raise study.error(f"There is no {domain.upper()}, which holds the {what}.")
    if len(names) > 1:
        raise study.error(f"DM holds several studies ({listed(names)}). Give each its own folder.")
    study.note("Source", f"{package.label}; SHA-256 of MI {checksum}")
    study.facts = _facts(study, data["ts"], data["dm"])
    study.results = list(_results(study, data["mi"]))
    study.animals = _animals(study, data)
    examined = {result.animal for result in study.results}
    if strangers := sorted(examined - set(study.animals)):
        raise study.error(f"MI has animals that DM lacks: {listed(strangers, 6)}.")
    if not any(study.animals[animal].lot.control == "yes" for animal in examined):
        study.left_out("it has no control group with microscopic results")
    return study, checksum


def _rows(columns: Columns) -> Iterator[tuple[str, ...]]:
    return zip(*columns.values(), strict=True)


def _facts(study: Study, ts: Columns, dm: Columns) -> dict[str, str]:
    given: dict[str, set[str]] = defaultdict(set)
    for parameter, value in _rows(ts):
        given[parameter.upper()] |= {value.upper()} - {""}
    for name in ("SPECIES", "STRAIN"):
        given[name] = given[name] or {value.upper() for value in dm[name]} - {""}
    if len(given["SPECIES"]) > 1:
        raise study.error(f"It has several species ({listed(sorted(given['SPECIES']))}).")
    starts = next((given[name] for name in _STARTS if given[name]), set(dm["RFSTDTC"]) - {""})
    names = {"Species": "SPECIES", "Strain": "STRAIN", "Route": "ROUTE", "Duration": "DOSDUR"}
    facts = {fact: "; ".join(sorted(given[name])) for fact, name in names.items()}
    return facts | {"Start": min(starts, default="")[:10]}


def _results(study: Study, mi: Columns) -> Iterator[Result]:
    tests = set(mi["MITESTCD"])
    others = tests - _EXAMINATIONS - {""} if tests & _EXAMINATIONS else set()
    skipped = Counter[str]()
    normal = {
        text for text in {*mi["MISTRESC"], *mi["MIORRES"]} if NO_FINDING.fullmatch(text.lower())
    }
    for animal, test, organ, original, standard, status, grade in _rows(mi):
        finding = standard or original
        if test in others:
            skipped[f"another test ({test})"] += 1
        elif status.upper() == "NOT DONE":
            skipped["NOT DONE"] += 1
        elif not (finding and organ):
            skipped["no result or no organ"] += 1
        elif finding in normal:
            yield Result(animal, organ, "")
        else:
            numbered = _NUMBERED.search(original)
            yield Result(animal, organ, finding, grade, int(numbered[1]) if numbered else None)
    for why, rows in skipped.items():
        study.note("Rows left out", f"Not counted as examined: {why}.", rows)


def _animals(study: Study, data: dict[str, Columns]) -> dict[str, Animal]:
    dm, examined = data["dm"], {result.animal for result in study.results}
    used = {
        code for animal, code in zip(dm["USUBJID"], dm["SETCD"], strict=True) if animal in examined
    }
    groups, set_names = _groups(study, data["tx"], used)
    fates = {animal: fate.upper() for animal, fate in _rows(data["ds"])}
    recovery_arms = {
        code for code, *labels in _rows(data["ta"]) if any(map(names_recovery, labels))
    }
    ds_tells = "RECOVERY SACRIFICE" in fates.values()
    others_tell = ds_tells or recovery_arms or any(map(names_recovery, set(dm["ARM"])))
    animals, overruled = {}, 0
    for _, animal, sex, _, _, arm_code, arm, code, _ in _rows(dm):
        fate, set_name = fates.get(animal, ""), set_names.get(code, "")
        planned = arm_code in recovery_arms or names_recovery(arm)
        planned |= not others_tell and names_recovery(set_name) and "main" not in set_name.lower()
        # Where DS tells the phases apart, it knows better than an arm that may hold both.
        is_main = ds_tells and fate == "TERMINAL SACRIFICE"
        overruled += planned and is_main
        phase = "recovery" if (planned and not is_main) or "RECOVERY" in fate else "main"
        group = groups.get(code, (f"Set {code}", "", "no"))
        early = "" if fate in _ON_SCHEDULE else fate.lower()
        animals[animal] = Animal(Lot(*group, phase, sex.upper() or "U"), early)
    if overruled:
        detail = "Animals in a recovery arm had a terminal sacrifice, and count as main."
        study.warn("Conflict", detail, overruled)
    if unknown := used - set(groups):
        study.warn("Conflict in controls", f"TX lacks set {listed(sorted(unknown))}: no control.")
    return animals


def _groups(
    study: Study, tx: Columns, used: set[str]
) -> tuple[dict[str, tuple[str, str, str]], dict[str, str]]:
    """By set: the group's label, its dose, and whether it is a control; and the set's name."""
    names: dict[str, str] = {}
    sets: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for code, name, parameter, value in _rows(tx):
        names.setdefault(code, name)
        sets[code][parameter.upper()] += [value] * bool(value)
    groups, numbers = {}, {}
    for code, given in sets.items():
        label = next(iter(given["GRPLBL"]), names[code] or f"Set {code}")
        unit = next(iter(given["TRTDOSU"]), "")
        dose = "; ".join(re.sub(r"^([0-9]+)\.0+$", r"\1", each) for each in given["TRTDOS"])
        is_control = _is_control(
            study if code in used else Study("", ""), label, names[code], given
        )
        groups[code] = (
            label,
            f"{dose} {unit}".strip() if dose else "",
            "yes" if is_control else "no",
        )
        numbers[code] = "".join(given["SPGRPCD"])
    distinct = Counter(
        label for label, *_ in {(*groups[c], numbers[c]) for c in used & set(groups)}
    )
    for code, (label, dose, control) in groups.items():
        if distinct[label] > 1:
            groups[code] = f"{label} (set {code})", dose, control
    if not any(given["TCNTRL"] for given in sets.values()):
        study.note("Controls", "TX has no TCNTRL, so the controls are the sets with a dose of 0.")
    return groups, names


def _is_control(study: Study, label: str, name: str, given: dict[str, list[str]]) -> bool:
    kind, dose = "; ".join(given["TCNTRL"]), "; ".join(given["TRTDOS"])
    if is_positive_control(kind, label, name):
        study.note("Controls", f"{label!r} is a positive control, and counts as treated.")
        return False
    says, zero = names_control(kind), is_zero(dose)
    if zero is None:
        says = says or (not kind and names_control(label))
        if says:
            study.warn(
                "Conflict in controls", f"{label!r} has no dose. Its name makes it a control."
            )
        return says
    if kind and says != zero:
        outcome = "a control" if zero else "treated"
        detail = f"{label!r} has TCNTRL {kind!r} and a dose of {dose}. It counts as {outcome}."
        study.warn("Conflict in controls", detail)
    return zero
