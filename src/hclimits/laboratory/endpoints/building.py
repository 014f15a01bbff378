"""Putting counted rows into the dataset."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import InputError
from hclimits.core.grade_names import direction
from hclimits.io.tables.numbers import numbers
from hclimits.io.tables.table import Table
from hclimits.laboratory.endpoints.choosing import study_names
from hclimits.laboratory.endpoints.current_study import PARTS
from hclimits.laboratory.endpoints.dose_groups import describe_groups
from hclimits.laboratory.endpoints.roles import Roles
from hclimits.laboratory.findings.columns import EARLY_DEATHS, GROUP_SIZE, MODIFIERS, STUDY_FACTS
from hclimits.laboratory.findings.terms import count_modifiers, format_modifiers

_MOST_COUNTS = 100_000_000


class Grading(NamedTuple):
    """An endpoint's grades as recorded and as analysed; `merging` turns the first into these."""

    recorded: tuple[str, ...]
    analysed: tuple[str, ...]
    merging: Floats


class CountedRows(NamedTuple):
    """For each row of `table`, its endpoint and its counts by recorded grade, padded with zeros."""

    table: Table
    endpoint: Integers
    counts: Integers

    def take(self, rows: np.ndarray) -> "CountedRows":
        return CountedRows(self.table.take(rows), self.endpoint[rows], self.counts[rows])


def build_dataset(
    history: CountedRows,
    current: CountedRows,
    by: pd.DataFrame,
    gradings: Sequence[Grading],
    years: Floats,
    roles: Roles,
) -> tuple[xr.Dataset, list[str]]:
    """Return the dataset, and the doubts about the order of its doses.

    `by` has a row per endpoint, and `years` the start of each row of `history`.
    """
    study, studies = _describe_studies(history.table, years, roles)
    group, groups, doubts = describe_groups(current.table, current.endpoint, len(by), roles)
    if len(by) * studies.sizes["study"] * history.counts.shape[1] > _MOST_COUNTS:
        raise InputError(
            f"{len(by):,} endpoints in {studies.sizes['study']:,} studies are too many. Name the "
            "column of studies with --study, or choose fewer rows with --where."
        )
    # A study's control groups share its pathologist, and count as one.
    past = _add_up(history, study, (len(by), studies.sizes["study"]))
    recorded = _add_up(current, group, (len(by), groups.sizes["group"]))
    grades = np.array([len(each.analysed) for each in gradings])
    merging = np.zeros((len(by), recorded.shape[2], grades.max()), dtype=np.int32)
    names = np.full((len(by), grades.max()), "", dtype=object)
    recorded_names = np.full((len(by), recorded.shape[2]), "", dtype=object)
    falling = {each: direction(each) == "falling" for each in {g.analysed for g in gradings}}
    for index, (before, after, matrix) in enumerate(gradings):
        step = -1 if falling[after] else 1
        merging[index, : len(before), : len(after)] = matrix[::step, ::step]
        names[index, : len(after)] = after[::step]
        recorded_names[index, : len(before)] = before[::step]
        for counts in (past, recorded):
            counts[index, :, : len(before)] = counts[index, :, : len(before)][:, ::step]
    deaths, sizes = np.full((2, *recorded.shape[:2]), np.nan)
    for name, values in ((EARLY_DEATHS, deaths), (GROUP_SIZE, sizes)):
        if column := roles.declared.get(name):
            values[current.endpoint, group] = numbers(current.table, column, None, strict=False)
    modifiers = _gather_modifiers(current, group, deaths.shape, roles)
    past_modifiers = _gather_modifiers(history, np.zeros_like(study), (len(by), 1), roles)
    variables = {
        "history": (("endpoint", "study", "grade"), past @ merging),
        "current": (("endpoint", "group", "grade"), recorded @ merging),
        "recorded": (("endpoint", "group", "recorded_grade"), recorded),
        "early_deaths": (("endpoint", "group"), deaths),
        "group_size": (("endpoint", "group"), sizes),
        "modifiers": (("endpoint", "group"), modifiers),
        "history_modifiers": ("endpoint", past_modifiers[:, 0]),
    }
    coordinates = {
        "by_column": np.array(by.columns, dtype=object),
        "by": (("endpoint", "by_column"), by.to_numpy(object)),
        "grades": ("endpoint", grades),
        "grade_name": (("endpoint", "grade"), names),
        "recorded_grade_name": (("endpoint", "recorded_grade"), recorded_names),
        "worst_first": ("endpoint", [falling[each.analysed] for each in gradings]),
    }
    for part in PARTS:
        column = getattr(roles, part)
        coordinates[part] = "endpoint", np.array(by[column] if column else [""] * len(by), object)
    own = np.zeros(len(current.table), dtype=np.intp)
    facts = {
        f.lower(): _list_values(current.table, roles.facts.get(f), own, 1)[0] for f in STUDY_FACTS
    }
    dataset = xr.Dataset(variables, coordinates, facts)
    return dataset.assign_coords(studies.coords).assign_coords(groups.coords), doubts


def _add_up(rows: CountedRows, place: Integers, shape: tuple[int, int]) -> Integers:
    total = np.zeros((*shape, rows.counts.shape[1]), dtype=np.int32)
    np.add.at(total, (rows.endpoint, place), rows.counts)
    return total


def _gather_modifiers(
    rows: CountedRows, place: Integers, shape: tuple[int, ...], roles: Roles
) -> np.ndarray:
    found = np.full(shape, "", dtype=object)
    if column := roles.declared.get(MODIFIERS):
        stated = rows.table.matches(column, bool) & rows.counts[:, 1:].any(axis=1)
        for row in np.flatnonzero(stated).tolist():
            cell = rows.endpoint[row], place[row]
            found[cell] = format_modifiers(
                count_modifiers([found[cell], rows.table.text(row, column)])
            )
    return found


def _describe_studies(history: Table, years: Floats, roles: Roles) -> tuple[Integers, xr.Dataset]:
    """Each row's study, and the studies' coordinates, in time order."""
    index, names = study_names(history, roles)
    starts = years[np.unique(index, return_index=True)[1]]
    order = np.argsort(starts, kind="stable")
    coordinates = {
        fact.lower(): ("study", _list_values(history, roles.facts.get(fact), index, len(names)))
        for fact in STUDY_FACTS
    }
    studies = xr.Dataset(
        coords={"study": np.array(names, dtype=object), "year": ("study", starts), **coordinates}
    )
    return np.argsort(order)[index], studies.isel(study=order)


def _list_values(table: Table, column: str | None, study: Integers, studies: int) -> np.ndarray:
    """For each study, the values that it has in a column."""
    found: list[list[str]] = [[] for _ in range(studies)]
    if column:
        index, values = table.values(column)
        for pair in pd.unique(study * len(values) + index).tolist():
            found[pair // len(values)].append(values[pair % len(values)])
    return np.array([", ".join(filter(None, each)) for each in found], dtype=object)
