"""Units of weight and of its ratios, by SEND's code list UNIT and in their plain spellings."""

import math
import re

from hclimits._utils.text import key
from hclimits.core.vocabulary import MISSING
from hclimits.io.tables.numbers import readings

# Each unit of mass in the code list (CDISC and the US National Cancer Institute), in grams.
MASSES = {
    "ag": ("attogram", 1e-18),
    "fg": ("femtogram", 1e-15),
    "pg": ("picogram", 1e-12),
    "ng": ("nanogram", 1e-9),
    "ug": ("microgram", 1e-6),
    "mg": ("milligram", 1e-3),
    "cg": ("centigram", 1e-2),
    "g": ("gram", 1.0),
    "kg": ("kilogram", 1e3),
    "grain": ("grain", 0.06479891),
    "oz": ("ounce", 28.349523125),
    "LB": ("pound", 453.59237),
}
_GRAMS = {key(name): size for term, (word, size) in MASSES.items() for name in (term, word)}
_GRAMS |= {"mcg": 1e-6, "\u03bcg": 1e-6, "gm": 1.0, "gr": 1.0}
_PERCENTS = {"%": 1.0, "percent": 1.0, "percentage": 1.0, "ratio": 100.0, "fraction of 1": 100.0}


def read_grams(unit: str) -> float | None:
    """Return the grams in one such unit, or None if it is no mass."""
    return _GRAMS.get(
        re.sub(r"(?<=gram)me?(?=s?$)", "", key(unit).strip("()[]. ")).removesuffix("s")
    )


def read_percents(unit: str) -> float | None:
    """Return the percent in one such unit, as in 'mg/g' or 'g/100 g'; None if it is no ratio."""
    if ratio := re.fullmatch(r"(\w+) ?(?:/| per ) ?(\d*) ?([^\W\d]+)(?: bw)?", key(unit)):
        part, whole = read_grams(ratio[1]), read_grams(ratio[3])
        return part and whole and 100 * part / whole / int(ratio[2] or 1)
    return _PERCENTS.get(key(unit))


def read_plain_number(text: str) -> float | None:
    """Return a cell's number; NaN if it is missing, None if it is none."""
    return math.nan if key(text) in MISSING else next(iter(readings(text).values()), None)
