"""The current study's groups."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Integers, Mask
from hclimits._utils.errors import InputError
from hclimits.io.tables.selection import combinations
from hclimits.io.tables.table import Table
from hclimits.laboratory.design.series import Series, TreatedGroup, find_series
from hclimits.laboratory.endpoints.current_study import Dosing
from hclimits.laboratory.endpoints.roles import Roles, names_doses
from hclimits.laboratory.sources.control_names import (
    CONTROL_TYPES,
    is_positive_control,
    is_zero,
    read_control_type,
)
from hclimits.laboratory.sources.doses import Dose, amount, find_dose, read_dose
from hclimits.laboratory.sources.records import CONTROL_TYPE, POSITIVE_CONTROL, TEST_ARTICLE
from hclimits.laboratory.sources.study import StudyGroup


class DoseGroups(NamedTuple):
    """The groups in the report's order, each row's place among them, and each endpoint's doses."""

    groups: tuple[StudyGroup, ...]
    place_of: Integers
    dosing: list[dict[StudyGroup, Dosing]]
    doubts: list[str]


def describe_groups(current: Table, endpoint: Integers, endpoints: int, roles: Roles) -> DoseGroups:
    """`endpoint` is each row's endpoint. A group's dose may differ by endpoint, as by sex."""
    index: Integers = np.zeros(len(current), dtype=np.intp)
    if not len(current):
        return DoseGroups((), index, [{}] * endpoints, [])
    names = ["Control"]
    if roles.group:
        current.require_filled(roles.group, "Every row of the current study needs its group.")
        index, names = current.values(roles.group)
    controls, positives = _find_controls(current, roles, index, names)
    dosing, firsts = combinations(current, filter(None, [roles.group, roles.dose]))
    group_of = index[firsts]

    def read(column: str | None) -> list[str]:
        return [current.text(row, column) if column else "" for row in firsts]

    # Groups 0, 10 and 100 are doses, and groups 1, 2 and 3 are only numbered.
    are_doses = names_doses(roles.group or "") or any(amount(name) == 0 for name in names)
    stated = zip(group_of, read(roles.dose), read(roles.declared.get(TEST_ARTICLE)), strict=True)
    doses = [
        TreatedGroup(names[group], _read_dose(text, names[group], are_doses), article)
        for group, text, article in stated
    ]
    # For each endpoint and group, its place in `doses`; -1 if it was not examined.
    given = np.full((endpoints, len(names)), -1)
    given[endpoint[::-1], index[::-1]] = dosing[::-1]
    patterns, pattern = np.unique(given, axis=0, return_inverse=True)
    places, doubts = _place_doses(patterns, doses, ~controls & ~positives)
    table = [[own.get(dose) for dose in row] for own, row in zip(places, patterns, strict=True)]
    in_order = [table[each] for each in pd.unique(pattern.ravel())]
    first = np.unique(group_of, return_index=True)[1]
    columns = _columns(names, [doses[n].dose.text for n in first], given >= 0)
    stated_types, groups = read(roles.declared.get(CONTROL_TYPE)), []
    for number, (name, row) in enumerate(zip(names, first, strict=True)):
        texts = dict.fromkeys(place.text for own in in_order if (place := own[number]))
        kind = bool(controls[number]), bool(positives[number]), " / ".join(filter(None, texts))
        control_type = read_control_type(stated_types[row], name)
        groups.append(StudyGroup(name, columns[number], *kind, control_type, doses[row].article))

    usual = [next(filter(None, own)) for own in zip(*table, strict=True)]

    def rank(number: int) -> tuple[object, ...]:
        group = groups[number]
        preference = group.is_control * CONTROL_TYPES.index(group.control_type)
        # A recovery group may be the first dose of its phase, and the last of its column.
        place = max(usual[peer][:2] for peer in np.flatnonzero(columns == group.column))
        kind = group.is_positive_control, not group.is_control, preference
        return *kind, place, usual[number].amount or 0

    order = sorted(range(len(names)), key=rank)
    by_pattern = [{groups[n]: place for n in order if (place := own[n])} for own in table]
    ordered = tuple(groups[number] for number in order)
    return DoseGroups(
        ordered, np.argsort(order)[index], [by_pattern[n] for n in pattern.ravel()], doubts
    )


def _find_controls(
    current: Table, roles: Roles, index: Integers, names: list[str]
) -> tuple[Mask, Mask]:
    """Return which groups are controls, and which others are positive controls."""
    share = np.bincount(index, roles.are_controls(current)) / np.bincount(index)
    for group in np.flatnonzero((share > 0) & (share < 1)):
        raise InputError(f"Group {names[group]!r} is a control in some rows and not in others.")
    positives = np.array([is_positive_control(name) for name in names])
    if roles.marker:
        positives[index[current.matches(roles.marker, is_positive_control)]] = True
    if column := roles.declared.get(POSITIVE_CONTROL):
        positives[index[current.matches(column, "yes".__eq__)]] = True
    return share == 1, positives & (share == 0)


def _read_dose(text: str, group: str, names_are_doses: bool) -> Dose:
    """The group's name fills in what its dose lacks."""
    dose, named = read_dose(text), find_dose(group)
    if dose.amount is not None:
        is_bare = not dose.unit and dose.amount == named.amount
        return dose._replace(
            unit=named.unit if is_bare else dose.unit, schedule=dose.schedule or named.schedule
        )
    if named.amount is None and names_are_doses and read_dose(group).amount is not None:
        named = read_dose(group)
    return named._replace(text=text or named.text) if named.amount is not None else dose


def _place_doses(
    patterns: Integers, doses: Sequence[TreatedGroup], treated: Mask
) -> tuple[list[dict[int, Dosing]], list[str]]:
    """Return the place of each dose in each pattern of examined groups, and the doubts.

    Groups keep their order where only some of them were examined, as in a recovery phase.
    """
    examined = [frozenset(row[treated & (row >= 0)].tolist()) for row in patterns]
    found: dict[frozenset[int], list[Series]] = {}
    for own in sorted(dict.fromkeys(examined), key=len, reverse=True):
        if not any(own <= larger for larger in found):
            found[own] = find_series([doses[dose] for dose in sorted(own)])
    places = []
    for row, own in zip(patterns, examined, strict=True):
        ordered = {
            group: Dosing(number, rank, size, _name_unit(series.unit, group.dose), group.dose.text)
            for number, series in enumerate(next(found[k] for k in found if own <= k), 1)
            for rank, (group, size) in enumerate(zip(series.groups, series.amounts, strict=True), 1)
        }
        places.append(
            {
                dose: ordered.get(doses[dose]) or _place_control(doses[dose].dose)
                for dose in row.tolist()
                if dose >= 0
            }
        )
    doubts = (series.doubt for own in found.values() for series in own)
    return places, list(filter(None, dict.fromkeys(doubts)))


def _place_control(dose: Dose) -> Dosing:
    size = 0.0 if is_zero(dose.text) else dose.amount if dose.is_plain else None
    return Dosing(0, 0, size, _name_unit(dose.unit, dose), dose.text)


def _name_unit(unit: str, dose: Dose) -> str:
    return f"{unit}/day" if unit and dose.is_per_day else unit


def _columns(names: list[str], doses: list[str], examined: Mask) -> np.ndarray:
    """'M-High' and 'F-High' never meet in an endpoint, and so share their dose's column."""
    columns = np.array(names, dtype=object)
    for dose in filter(None, set(doses)):
        peers = np.array(doses) == dose
        if peers.sum() > 1 and examined[:, peers].sum(axis=1).max() <= 1:
            columns[peers] = dose
    return columns
