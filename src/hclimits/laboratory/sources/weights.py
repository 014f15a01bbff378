"""Each animal's organ weights, from SEND's OM and BW or from an export with a row per weighing."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.like_terms import organ_key
from hclimits.core.vocabulary import MISSING, NOT_EXAMINED, sex_of
from hclimits.io.tables.numbers import numbers, refuse_failed
from hclimits.io.tables.options import ReadingOptions
from hclimits.io.tables.selection import selected
from hclimits.io.tables.table import Opened, Table
from hclimits.laboratory.sources.column_roles import find_weight_roles
from hclimits.laboratory.sources.control_names import YES
from hclimits.laboratory.sources.export import ExportOptions
from hclimits.laboratory.sources.phase_names import MAIN, RECOVERY
from hclimits.laboratory.sources.study import Animal, Quantity, SourceFile, StatedGroup, Study
from hclimits.laboratory.sources.terms import name_site

ABSOLUTE, TO_BODY, TO_BRAIN = MEASURES = "absolute", "to body", "to brain"
BODY = "BODY"
_BODY = re.compile(r"(?i)(terminal |final )?body( ?weight)?")
_GRAMS = {"": 1, "g": 1, "kg": 1e3, "mg": 1e-3, "ug": 1e-6, "\u03bcg": 1e-6}
_PERCENTS = {"%": 1, "g/100g": 1, "ratio": 100, "g/g": 100, "g/kg": 0.1, "mg/g": 0.1}
_TESTS = dict.fromkeys(("", "weight", "organ weight", *MEASURES[:1]), ABSOLUTE) | {
    "owbw": TO_BODY,
    "owbr": TO_BRAIN,
}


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
        return self.value * _GRAMS.get(key(self.unit), math.nan)


def add_weights(study: Study, weighings: Iterable[Weighing]) -> None:
    """Give each animal its weights in grams, and in percent of its body and of its brain."""
    found: dict[tuple[int, str, str], dict[str, set[float]]] = defaultdict(dict)
    animals, doubts = {}, defaultdict(list)
    for animal, organ, side, test, value, unit in weighings:
        if (measure := _TESTS.get(key(test))) is None:
            continue
        scale = (_GRAMS if measure == ABSOLUTE else _PERCENTS).get(key(unit).replace(" ", ""))
        if scale and organ and 0 < value < math.inf:
            animals[id(animal)], organ = animal, BODY if _BODY.fullmatch(organ) else organ.upper()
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
            weights[_quantity(organ, measure)] = sum(sides.get("") or map(min, sides.values()))
        else:
            weights[_quantity(name_site(organ, *sides), measure)] = sum(map(min, sides.values()))
    for why, names in doubts.items():
        study.warn("Weights", f"Weights that {why} are not used: {listed(names, 6)}.", len(names))
    for measure in (TO_BODY, TO_BRAIN):
        _add_ratios(study, animals.values(), measure)


def _quantity(organ: str, measure: str) -> Quantity:
    return Quantity(organ, measure, "g" if measure == ABSOLUTE else "%")


def _add_ratios(study: Study, animals: Iterable[Animal], measure: str) -> None:
    """A ratio is computed where it can be, and the source's own then serves as a check."""
    base, agreement = organ_key(BODY if measure == TO_BODY else "brain"), []
    for animal in animals:
        weights = animal.measurements
        grams = {weighed.name: g for weighed, g in weights.items() if weighed.measure == ABSOLUTE}
        whole = next((g for organ, g in grams.items() if organ_key(organ) == base), None)
        for organ, weight in grams.items():
            stated = weights.pop(ratio := _quantity(organ, measure), None)
            if organ != BODY and organ_key(organ) != base and (whole or stated):
                weights[ratio] = 100 * weight / whole if whole else stated or 0
                agreement += [weights[ratio] / stated] if stated else []
    if agreement and not 0.9 < (factor := median(agreement)) < 1.1:
        detail = (
            f"Weights {measure} come out {factor:.3g} times as large as the source states them."
        )
        study.warn("Weights", f"{detail} Check the units.")


def add_exported_weights(opened: Opened, studies: Sequence[Study], options: ExportOptions) -> bool:
    """Give the studies their weights from one table. Returns whether it has any of them."""
    table, where = opened.table, options.where
    roles = find_weight_roles(table, options.columns)
    if applying := tuple(each for each in where if table.has(each.column)):
        try:
            table = selected(table, ReadingOptions(where=applying))[0]
        except InputError:
            return bool(studies)
    for role in ("study", "animal"):
        table.require_filled(roles[role], f"Every row needs its {role}.")
    refuse_failed(table, roles["weight"])
    names = {key(study.name) for study in studies}
    if studies and (others := [n for n in table.values(roles["study"])[1] if key(n) not in names]):
        detail = f"{table.name} has studies without findings, which are not used: {listed(others)}."
        studies[0].warn_of_source("Weights", detail)
    texts, values = _read_columns(table, roles)
    is_used, in_header = False, "".join(re.findall(r"([mku\u03bc]?g)\W*$", key(roles["weight"])))
    for study in studies:
        rows = np.flatnonzero(table.matches(roles["study"], key(study.name).__eq__)).tolist()
        known, weighings, strangers = defaultdict(list), [], set()
        for animal in study.animals:
            known[key(animal.name)].append(animal)
        for row in rows:
            own = {role: column[row] for role, column in texts.items()}
            if key(own["weight"]) in MISSING or key(own["excluded"]) in YES:
                continue
            if NOT_EXAMINED.fullmatch(key(own["status"])):
                continue
            fitting = [each for each in known[key(own["animal"])] if _is_same(each, own)]
            # A condition that this table cannot answer may have removed the animal on purpose.
            if not fitting and len(applying) == len(where):
                fitting = _enrol(study, own, values["day"][row], options.recovery_from)
                known[key(own["animal"])] += fitting
            if len(fitting) != 1:
                strangers.add(own["animal"])
                continue
            weight, unit = values["weight"][row], own["unit"] or in_header
            weighings.append(
                Weighing(fitting[0], own["organ"], own["side"], own["test"], weight, unit)
            )
            if key(own["body"]) not in MISSING:
                unit = "kg" if "kg" in key(roles["body"]) else "g"
                weighings.append(Weighing(fitting[0], BODY, "", "", values["body"][row], unit))
        if strangers:
            detail = (
                f"{table.name} has animals whose group is unclear: {listed(sorted(strangers), 6)}."
            )
            study.warn("Weights", f"{detail} Their weights are not used.", len(strangers))
        if rows:
            is_used = True
            study.files += [SourceFile("", table.name, opened.sha256)] if opened.sha256 else []
            add_weights(study, weighings)
    return is_used


def _read_columns(
    table: Table, roles: Mapping[str, str]
) -> tuple[dict[str, list[str]], dict[str, list[float]]]:
    """Return every role's texts, and the numbers of those that hold numbers."""
    texts = {role: [""] * len(table) for role in roles}
    values = {role: [math.nan] * len(table) for role in ("weight", "body", "day")}
    for role, column in roles.items():
        if column:
            index, spellings = table.spellings(column)
            texts[role] = [spellings[place] for place in index.tolist()]
        if column and role in values:
            values[role] = numbers(table, column, None, strict=False).tolist()
    return texts, values


def _is_same(animal: Animal, row: Mapping[str, str]) -> bool:
    """Some laboratories number the animals anew in each group, phase or sex."""
    pairs = (
        (sex_of(row["sex"]) or "", animal.sex),
        (row["group"], animal.stated_group.label),
        (row["dose"], animal.stated_group.dose),
        ("" if row["phase"].isdigit() else row["phase"], animal.stated_phase),
    )
    return all(key(one) == key(other) for one, other in pairs if one and other)


def _enrol(
    study: Study, row: Mapping[str, str], day: float, recovery_from: int | None
) -> list[Animal]:
    """Add an animal that was weighed but not examined, if the row says enough about it."""
    label, groups = row["group"] or row["dose"], {each.stated_group for each in study.animals}
    sex, phase = sex_of(row["sex"]) or "", row["phase"]
    if recovery_from is not None:
        phase = "" if math.isnan(day) else RECOVERY if day >= recovery_from else MAIN
    fitting = [each for each in groups if key(label) in ("", key(each.label), key(each.dose))]
    peer = study.animals[0]
    if fitting[1:] or bool(sex) != bool(peer.sex) or bool(phase) < bool(peer.stated_phase):
        return []
    group = fitting[0] if fitting else StatedGroup(label, row["dose"])
    study.animals.append(Animal(row["animal"], sex, group, phase, fate=row["death"], day=day))
    return study.animals[-1:]
