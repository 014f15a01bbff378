"""An export of organ weights, with a row per weighing."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats, Integers, Mask
from hclimits._utils.text import key
from hclimits.core.vocabulary import MISSING
from hclimits.io.tables.numbers import numbers
from hclimits.io.tables.table import Opened
from hclimits.laboratory.sources.column_roles import advise_column, find_weight_roles
from hclimits.laboratory.sources.control_names import NO
from hclimits.laboratory.sources.exported_animals import add_fates, read_phases
from hclimits.laboratory.sources.exported_measurements import (
    MeasuredStudies,
    choose_rows,
    match_animals,
)
from hclimits.laboratory.sources.missing_facts import (
    ask_about_weighings,
    ask_for_body_weights,
    ask_for_fates,
    ask_for_units,
)
from hclimits.laboratory.sources.results import says_not_done
from hclimits.laboratory.sources.role_table import ExportOptions, RoleTable, is_excluded
from hclimits.laboratory.sources.study import Animal, SourceFile
from hclimits.laboratory.sources.units import read_grams, read_percents
from hclimits.laboratory.sources.weights import (
    ABSOLUTE,
    BODY,
    TO_BODY,
    Weighing,
    add_weights,
    is_body,
    place_organ,
    read_test,
)

_WITH_UNIT = re.compile(r"([\d.,]+) ?([^\W\d]+)")


def add_exported_weights(
    opened: Opened, measured: MeasuredStudies, options: ExportOptions
) -> RoleTable:
    """Give the studies their weights from one table, and return it as it was read."""
    table = options.without_ignored(opened.table)
    read = RoleTable(table, find_weight_roles(table, options.named_in(table)), options)
    read.keep_rows(choose_rows(read, measured))
    if not len(read.table):
        return read
    animals, animal_of = match_animals(read, measured, read_phases(read))
    if not animals:
        return read
    ask_for_fates(read, animal_of)
    add_fates(read, animals, animal_of)
    weighings = _read_weighings(read, animals, animal_of)
    for study in measured.studies:
        members = set(map(id, study.animals))
        if found := [weighing for weighing in weighings if id(weighing.animal) in members]:
            study.files += [SourceFile("", table.name, opened.sha256)] if opened.sha256 else []
            add_weights(study, found)
    return read


def _read_weighings(
    read: RoleTable, animals: Sequence[Animal], animal_of: Integers
) -> list[Weighing]:
    values, units = _read_amounts(read, "weight")
    is_used = ~(np.isnan(values) | read.marks("excluded", is_excluded))
    is_used &= ~(read.marks("status", says_not_done) | read.marks("usable", NO.__contains__))
    measures = read.read("test", read_test, "Weight, OWBW for a ratio to the body, or OWBR")
    in_heading = _find_unit(read.roles["weight"])
    ask_for_units(read, in_heading)
    ask_about_weighings(read)
    stated = read.texts("unit", lambda text: "" if key(text) in MISSING else text)
    if "unit" in read.roles and len(set(stated[measures == ABSOLUTE]) - {""}) > 1:
        read.table.take(is_used & (units == "")).require_filled(read.roles["unit"])
    units = np.where(units != "", units, np.where(stated != "", stated, in_heading))
    sizes = {
        (m, u): (read_grams if m == ABSOLUTE else read_percents)(u)
        for m, u in set(zip(measures, units, strict=True))
    }
    size_of = np.array([sizes[pair] or np.nan for pair in zip(measures, units, strict=True)])
    is_unknown = (
        is_used & np.isnan(size_of) & ((measures == ABSOLUTE) | (measures != "") & (stated != ""))
    )
    read.refuse(
        "unit" if "unit" in read.roles else "weight", is_unknown, "a unit such as g, mg or %"
    )
    read.table.take(is_used).require_filled(read.roles["organ"], "Every weight needs its organ.")
    places = [
        place_organ(*pair) for pair in zip(read.texts("organ"), read.texts("side"), strict=True)
    ]
    _refuse_second_weights(
        read, is_used, pd.Series(zip(animal_of, places, measures, strict=True)), values * size_of
    )
    if "body weight" not in read.roles and not (
        TO_BODY in measures or read.marks("organ", is_body).any()
    ):
        ask_for_body_weights(read, animal_of, np.where(measures == ABSOLUTE, values * size_of, 0))
    tests = read.texts("test")
    found = [
        Weighing(animals[animal_of[row]], *places[row], tests[row], values[row], units[row])
        for row in np.flatnonzero(is_used).tolist()
    ]
    if "body weight" in read.roles:
        bodies, units = _read_amounts(read, "body weight")
        rows = dict.fromkeys(zip(animal_of.tolist(), bodies.tolist(), units, strict=True))
        unit = _find_unit(read.roles["body weight"])
        found += (
            Weighing(animals[a], BODY, "", "", v, u or unit)
            for a, v, u in rows
            if not math.isnan(v)
        )
    return found


def _read_amounts(read: RoleTable, role: str) -> tuple[Floats, np.ndarray]:
    """Return each row's number, NaN where it has none, and any unit that its cell has too."""
    column = read.roles[role]
    index, texts = read.table.spellings(column)
    parts = [
        found.groups() if (found := _WITH_UNIT.fullmatch(text)) else (text, "") for text in texts
    ]
    bare = read.table.with_texts(column, index, [number for number, _ in parts])
    values, units = (
        numbers(bare, column, read.options.decimal),
        np.array([u for _, u in parts], dtype=object)[index],
    )
    is_missing = read.marks(role, lambda text: text in MISSING or says_not_done(text))
    is_unknown = np.array([bool(unit) and not read_grams(unit) for _, unit in parts])[index]
    read.refuse(
        role, is_unknown | (np.isnan(values) & ~is_missing), "a number, or NA if there is none"
    )
    return values, units


def _find_unit(heading: str) -> str:
    """Return the unit in which a heading ends, as 'Weight (mg)' does; or else grams."""
    last = "".join(re.findall(r"([^\W\d_]+)\W*$", heading))
    return last if read_grams(last) else "".join(re.findall(r"[mku\u03bc]g$", key(last))) or "g"


def _refuse_second_weights(
    read: RoleTable, is_used: Mask, cells: "pd.Series[Any]", amounts: Floats
) -> None:
    cell_of, rows = pd.factorize(cells)[0][is_used], read.table.take(is_used)
    is_twice = (
        pd.Series(amounts[is_used]).round(9).groupby(cell_of).transform("nunique").to_numpy() > 1
    )
    if is_twice.any():
        telling = [
            column
            for column in read.unused
            if not pd.MultiIndex.from_arrays([cell_of, rows.values(column)[0]])[
                is_twice
            ].has_duplicates
        ]
        advice = "Keep one, or say in a column Side or Test how they differ."
        if telling:
            advice = f"If {telling[0]!r} tells them apart, give it its role, as with "
            advice += f"{advise_column('side', telling[0])}, or choose with --where."
        raise rows.error(is_twice, None, f"this animal has two weights for one organ. {advice}")
