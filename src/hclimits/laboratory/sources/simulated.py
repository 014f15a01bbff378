"""A small simulated laboratory, written as SEND studies."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from hclimits._utils.errors import InputError
from hclimits._utils.files import FilePath, write_whole
from hclimits._utils.seeds import stream

_NOTICE = "SIMULATED.txt"
_DOSES = (0, 10, 30, 100)
_WORDS = ("MINIMAL", "MILD", "MODERATE", "MARKED", "SEVERE")
# By organ, each finding's incidence in controls. The rates are invented.
_BACKGROUND = {
    "BRAIN": {},
    "EYE": {"RETINAL ROSETTE": 0.03},
    "GLAND, ADRENAL": {"VACUOLATION": 0.08, "HYPERTROPHY": 0.01, "CYST": 0.005},
    "GLAND, PITUITARY": {"CYST": 0.04},
    "GLAND, THYROID": {"HYPERTROPHY, FOLLICULAR CELL": 0.02, "ECTOPIC THYMUS": 0.03},
    "HEART": {"INFILTRATE": 0.1, "FIBROSIS": 0.01},
    "KIDNEY": {"BASOPHILIA, TUBULE": 0.2, "MINERALIZATION": 0.1, "CAST": 0.03, "CYST": 0.02},
    "LIVER": {"INFILTRATE": 0.4, "HYPERTROPHY": 0.01, "NECROSIS": 0.015, "VACUOLATION": 0.05},
    "LUNG": {"MACROPHAGES, INCREASED": 0.08, "HEMORRHAGE": 0.02, "INFLAMMATION": 0.01},
    "PANCREAS": {"ATROPHY, ACINAR": 0.02},
    "SPLEEN": {"EXTRAMEDULLARY HEMATOPOIESIS": 0.15, "PIGMENT": 0.02},
    "STOMACH": {"EROSION": 0.01, "DILATATION": 0.02},
    "TESTIS": {"DEGENERATION, TUBULE": 0.03},
    "THYMUS": {"HEMORRHAGE": 0.04, "ATROPHY": 0.005},
    "URINARY BLADDER": {},
}
# In the last study: the sexes affected, and the incidence at each dose.
EFFECTS = {
    ("LIVER", "HYPERTROPHY"): ("MF", (0.01, 0.05, 0.5, 0.95)),
    ("GLAND, THYROID", "HYPERTROPHY, FOLLICULAR CELL"): ("M", (0.02, 0.02, 0.2, 0.8)),
    ("KIDNEY", "NECROSIS, PAPILLA"): ("F", (0, 0, 0, 0.6)),
}
# Each test's name, unit, typical value, and deviation of the logarithm. These too are invented.
_TESTS = {
    "ALB": ("Albumin", "g/L", 38, 0.04),
    "ALP": ("Alkaline Phosphatase", "U/L", 140, 0.2),
    "ALT": ("Alanine Aminotransferase", "U/L", 42, 0.17),
    "AST": ("Aspartate Aminotransferase", "U/L", 85, 0.15),
    "CREAT": ("Creatinine", "umol/L", 35, 0.1),
    "UREA": ("Urea", "mmol/L", 6.2, 0.13),
}
# In the last study: the factor at each dose, in both sexes.
CHANGES = {"ALT": (1, 1, 1.35, 2.2)}
# Every fourth study was read by someone with other words.
_SYNONYMS = {"BASOPHILIA, TUBULE": "BASOPHILIC TUBULES"}


def write_laboratory(folder: FilePath, historical: int = 12) -> str:
    """Write the studies, and return the name of the last, which has dose groups."""
    import pyreadstat

    root = Path(folder)
    if root.exists() and (
        not root.is_dir() or (any(root.iterdir()) and not (root / _NOTICE).exists())
    ):
        raise InputError(f"{folder} already holds something else. Choose another name.")
    root.mkdir(parents=True, exist_ok=True)
    names = [f"SIM-{number:02}" for number in range(1, historical + 2)]
    effects = "".join(
        f"- {organ}, {finding} ({sexes})\n" for (organ, finding), (sexes, _) in EFFECTS.items()
    )
    effects += "".join(f"- {test} in serum (MF)\n" for test in CHANGES)
    notice = (
        "These studies are simulated by hclimits. No animal, laboratory or substance is real.\n"
        f"In {names[-1]}, treatment raises:\n{effects}"
    )
    write_whole(root / _NOTICE, notice)
    for number, name in enumerate(names):
        (root / name).mkdir(exist_ok=True)
        start = np.datetime64("2021-02-01") + np.timedelta64(1580 * number // historical, "D")
        for domain, rows in _study(name, number, str(start), name == names[-1]).items():
            frame = pd.DataFrame(rows).assign(STUDYID=name, DOMAIN=domain)
            frame = frame[["STUDYID", "DOMAIN", *rows[0]]].astype(object)
            file = str(root / name / f"{domain.lower()}.xpt")
            pyreadstat.write_xport(frame, file, table_name=domain, file_format_version=5)
    return names[-1]


def _study(name: str, number: int, start: str, is_current: bool) -> dict[str, list[dict[str, str]]]:
    rng, doses = stream(1, "laboratory", number), _DOSES if is_current else _DOSES[:1]
    summary = {"STITLE": "Simulated four-week study", "SPECIES": "RAT", "STRAIN": "WISTAR"}
    summary |= {"ROUTE": "ORAL GAVAGE", "DOSDUR": "P28D", "STSTDTC": start}
    # How readily this study's pathologist records each finding.
    leanings = {(o, f): rng.normal(0, 0.5) for o, rates in _BACKGROUND.items() for f in rates}
    data: dict[str, list[dict[str, str]]] = {domain: [] for domain in ("TX", "DM", "DS", "MI")}
    for level, dose in enumerate(doses):
        label = f"{dose} mg/kg/day" if dose else "Control"
        given = {"GRPLBL": label, "TRTDOS": str(dose), "TRTDOSU": "mg/kg/day"}
        given |= {} if dose else {"TCNTRL": "Vehicle Control"}
        code = {"SETCD": str(level + 1)}
        data["TX"] += [code | {"SET": label, "TXPARMCD": k, "TXVAL": v} for k, v in given.items()]
        for index, sex in enumerate("M" * 10 + "F" * 10, 1):
            animal = {"USUBJID": f"{name}-{level + 1}{index:02}"}
            data["DM"].append(animal | code | {"SEX": sex})
            fate = "FOUND DEAD" if rng.random() < 0.01 else "TERMINAL SACRIFICE"
            data["DS"].append(animal | {"DSDECOD": fate})
            for organ, background in _BACKGROUND.items():
                rates = {
                    f: float(expit(logit(rate) + leanings[organ, f]))
                    for f, rate in background.items()
                }
                for (place, finding), (sexes, by_dose) in EFFECTS.items():
                    if is_current and place == organ and sex in sexes:
                        rates[finding] = by_dose[level]
                if organ != "TESTIS" or sex == "M":
                    rows = _examined(rng, rates, _SYNONYMS if number % 4 == 1 else {})
                    data["MI"] += [
                        animal | {"MITESTCD": "GHISTXQL", "MISPEC": organ} | r for r in rows
                    ]
    data["LB"] = _bleed(number, data["DM"], data["DS"])
    return data | {"TS": [{"TSPARMCD": code, "TSVAL": value} for code, value in summary.items()]}


def _bleed(
    number: int, animals: list[dict[str, str]], fates: list[dict[str, str]]
) -> list[dict[str, str]]:
    """Return the rows of LB. They have a stream of their own, so no finding depends on them."""
    rng, rows = stream(1, "laboratory", number, 1), []
    for test, (name, unit, typical, deviation) in _TESTS.items():
        study_level = typical * rng.lognormal(0, 0.7 * deviation)
        for animal, fate in zip(animals, fates, strict=True):
            factor = CHANGES[test][int(animal["SETCD"]) - 1] if test in CHANGES else 1
            value = f"{study_level * factor * rng.lognormal(0, deviation):.1f}"
            if fate["DSDECOD"] == "TERMINAL SACRIFICE":
                row = {"USUBJID": animal["USUBJID"], "LBTESTCD": test, "LBTEST": name}
                row |= {"LBSPEC": "SERUM", "LBSTRESC": value, "LBSTRESU": unit, "LBDY": "29"}
                rows.append(row)
    return rows


def _examined(
    rng: np.random.Generator, rates: dict[str, float], words: dict[str, str]
) -> list[dict[str, str]]:
    if rng.random() < 0.005:
        return [{"MIORRES": "", "MISTRESC": "", "MISTAT": "NOT DONE", "MISEV": ""}]
    found = [
        (words.get(finding, finding), _WORDS[rng.binomial(4, 0.06 + 0.25 * rate**2)])
        for finding, rate in rates.items()
        if rng.random() < rate
    ]
    return [
        {"MIORRES": finding.capitalize(), "MISTRESC": finding, "MISTAT": "", "MISEV": grade}
        for finding, grade in found or [("UNREMARKABLE", "")]
    ]
