"""Each animal's organ weights, from the weighings of any source."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.laboratory.sources.code_lists import ORGAN_TESTS
from hclimits.laboratory.sources.sides import separate_sides
from hclimits.laboratory.sources.study import Animal, Quantity, StatedResult, Study
from hclimits.laboratory.sources.terms import name_site
from hclimits.laboratory.sources.units import read_grams, read_percents

ABSOLUTE, TO_BODY, TO_BRAIN = MEASURES = "absolute", "to body", "to brain"
BODY = "BODY"
_BODY = re.compile(r"(?i)(terminal |final )?body( ?weight)?")


_MEASURE_OF = {"WEIGHT": ABSOLUTE, "OWBW": TO_BODY, "OWBR": TO_BRAIN}
_ABSOLUTE = re.compile(r"((abs(olute|\.)?|organ|wet|fresh|weight|wt|mass|gewicht)\W*)*")


class Weighing(NamedTuple):
    """`value` is NaN where the source has something else than a number."""

    animal: Animal
    organ: str
    side: str
    test: str
    value: float
    unit: str

    @property
    def grams(self) -> float:
        return self.value * (read_grams(self.unit or "g") or math.nan)


def read_test(test: str) -> str | None:
    """Return the measure of a test, '' for one that is not used, and None for an unknown one."""
    if test.upper() in ORGAN_TESTS:
        return _MEASURE_OF.get(test.upper(), "")
    if re.search(r"(?i)ratio|relative|\bto\b|%|/", test):
        bases = {TO_BODY: r"(?i)body|\bt?bw\b", TO_BRAIN: "(?i)brain"}
        return next((measure for measure, base in bases.items() if re.search(base, test)), None)
    return ABSOLUTE if _ABSOLUTE.fullmatch(key(test)) else None


def is_body(organ: str) -> bool:
    return bool(_BODY.fullmatch(organ))


def add_weights(study: Study, weighings: Iterable[Weighing]) -> None:
    """Give each animal its weights in grams, and any ratios that the source states in percent."""
    found: dict[tuple[int, str, str], dict[str, set[float]]] = defaultdict(dict)
    animals: dict[int, Animal] = {}
    doubts: dict[str, list[str]] = defaultdict(list)
    for animal, organ, side, test, value, unit in weighings:
        if not (measure := read_test(test)):
            doubts[f"are of the unknown test {test!r}"] += [animal.name] * (measure is None)
            continue
        scale = read_grams(unit or "g") if measure == ABSOLUTE else read_percents(unit)
        if scale and organ and 0 < value < math.inf:
            animals[id(animal)], organ = animal, BODY if is_body(organ) else organ.upper()
            side = side.upper() if key(side) in ("left", "right") else ""
            found[id(animal), organ, measure].setdefault(side, set()).add(value * scale)
        elif measure == ABSOLUTE:
            why = "are no positive numbers, or have no organ" if scale else f"are in {unit!r}"
            doubts[why].append(f"{animal.name} ({organ})")
    for (animal_id, organ, measure), sides in found.items():
        animal, weights = animals[animal_id], animals[animal_id].measurements
        if any(len(values) > 1 for values in sides.values()):
            doubts["are given twice and differ"].append(f"{animal.name} ({organ})")
        elif "" in sides or len(sides) == 2:
            weights[name_weight(organ, measure)] = sum(sides.get("") or map(min, sides.values()))
        else:
            weights[name_weight(name_site(organ, *sides), measure)] = sum(map(min, sides.values()))
    for why, names in (doubt for doubt in doubts.items() if doubt[1]):
        study.warn("Weights", f"Weights that {why} are not used: {listed(names, 6)}.", len(names))


def name_weight(organ: str, measure: str) -> Quantity:
    return Quantity(organ, measure, "g" if measure == ABSOLUTE else "%")


@lru_cache(maxsize=4096)
def place_organ(organ: str, side: str) -> tuple[str, str]:
    """Return the organ without its side, and the side."""
    stated = separate_sides(StatedResult(organ, "", "", "", "", "", "", "", "", side, ""))
    sides = [word for word in stated.modifiers.split(";") if word in ("left", "right")]
    return name_site(stated.organ, stated.region), "".join(sides[:1])
