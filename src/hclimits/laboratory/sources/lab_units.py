"""Units of clinical pathology: which are one unit, and which differ by a power of ten."""

import re
from functools import lru_cache
from typing import NamedTuple

_PREFIXES = {"k": 3, "": 0, "d": -1, "c": -2, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
_BASES = {"g": "g", "l": "l", "mol": "mol", "u": "u", "iu": "u", "kat": "kat", "eq": "eq"}
_BASES |= {"osm": "osm", "osmol": "osm", "s": "s", "sec": "s", "second": "s", "seconds": "s"}
_PARTS = {
    prefix + name: (base, power)
    for prefix, power in _PREFIXES.items()
    for name, base in _BASES.items()
}
_PARTS |= {"mm3": ("l", -6), "mcl": ("l", -6), "mcg": ("g", -6), "100ml": ("l", -1)}
_PARTS |= {"": ("", 0), "1": ("", 0), "cells": ("", 0), "thou": ("", 3), "mill": ("", 6)}
# In capitals and over a volume, these count cells: G/l is 10^9 a litre, and g/l is grams.
_COUNTS = {("G", "l"): 9, ("T", "l"): 12, ("K", "ul"): 3, ("M", "ul"): 6}
_POWER = re.compile(r"[x*\u00d7]?10(?:\^|\*\*?|e)(\d+)(?:cells)?")
_SUPERSCRIPTS = str.maketrans(
    "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079", "0123456789"
)
_FRACTIONS = {"%": -2, "percent": -2, "\u2030": -3, "ratio": 0, "fractionof1": 0, "l/l": 0}
_CELLS = re.compile(r"(?i) (ery|rbc)$")


class LabUnit(NamedTuple):
    """Units of one `kind` differ only by their `power` of ten."""

    kind: str
    power: int


@lru_cache(maxsize=4096)
def read_lab_unit(unit: str) -> LabUnit:
    """Return a unit's kind and power. One that is not known is a kind of its own."""
    # A concentration in red cells is written with and without naming them.
    text = re.sub("[\u00b5\u03bc]", "u", _CELLS.sub("", unit)).replace(" ", "")
    text = re.sub("(?<=10)(?=[\u00b9\u00b2\u00b3\u2074-\u2079])", "^", text).translate(
        _SUPERSCRIPTS
    )
    if text.lower() in _FRACTIONS:
        return LabUnit("fraction", _FRACTIONS[text.lower()])
    above, _, below = text.partition("/")
    upper, lower = _PARTS.get(above.lower()), _PARTS.get(below.lower())
    if power := _POWER.fullmatch(above.lower()):
        upper = "", int(power[1])
    elif (above, below.lower()) in _COUNTS:
        upper = "", _COUNTS[above, below.lower()]
    if upper and lower:
        return LabUnit(f"{upper[0]}/{lower[0]}", upper[1] - lower[1])
    return LabUnit(text.lower(), 0)


def convert_by_tens(unit: str, into: str) -> float:
    """Return the factor that takes a value from one unit into another of its kind."""
    return float(10.0 ** (read_lab_unit(unit).power - read_lab_unit(into).power))


def is_lab_unit(text: str) -> bool:
    kind = read_lab_unit(text).kind
    # Grams and milligrams alone are rather an organ's.
    is_plain = kind in ("fraction", "s/", "l/") or text.lower() == "pg"
    return is_plain or bool(re.fullmatch(r"\w*/(l|mol)|osm/g", kind))
