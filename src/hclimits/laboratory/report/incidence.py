"""The standard table of the whole study: organ, number examined, finding and grade, by dose."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from hclimits.documents.document import Cell, CrossTable, Row, text_of
from hclimits.laboratory.report.dose_tables import (
    DoseColumn,
    DoseLabels,
    index_groups,
    list_grade_rows,
    show_affected,
)
from hclimits.laboratory.report.study_results import Lesion, StudyResults


class _NamedRow(NamedTuple):
    """A row with the names that it stands under. `counts` says which animals it counts."""

    organ: str
    finding: str
    counts: str
    row: Row


def build_incidence_tables(results: StudyResults) -> Iterator[tuple[str, CrossTable]]:
    """A table for each phase."""
    doses = DoseLabels(results.study)
    for phase, run in groupby(doses.list_cohorts(results.endpoints), lambda each: each.phase):
        cohorts = list(run)
        head = [doses.head_stub(), *doses.head_columns(cohorts, with_phase=False)]
        yield phase, CrossTable(head, [line.row for line in _list_lines(results, cohorts)])


def build_incidence_sheet(results: StudyResults) -> pd.DataFrame:
    """All phases, with the names in every row so that it can be filtered."""
    doses, rows = DoseLabels(results.study), []
    for phase, run in groupby(doses.list_cohorts(results.endpoints), lambda each: each.phase):
        cohorts = list(run)
        heads = [", ".join(each.path) for each in doses.head_columns(cohorts, with_phase=False)]
        heads = [
            f"{head} {doses.unit}" if cohort.column in doses.by_dose else head
            for head, cohort in zip(heads, cohorts, strict=True)
        ]
        for organ, finding, counts, row in _list_lines(results, cohorts):
            numbers = [cell.value if isinstance(cell, Cell) else None for cell in row.cells[1:]]
            names = {"Phase": phase, "Organ": organ, "Finding": finding, "Animals": counts}
            rows.append(names | dict(zip(heads, numbers, strict=True)))
    return pd.DataFrame(rows, dtype=object)


def _list_lines(results: StudyResults, cohorts: Sequence[DoseColumn]) -> Iterator[_NamedRow]:
    organs: dict[str, dict[DoseColumn, int]] = defaultdict(dict)
    for (phase, sex, group), examined in results.study.examined.items():
        for organ, size in examined.items():
            organs[organ][DoseColumn(phase, sex, group.column)] = size
    deaths = {
        DoseColumn(each.phase, each.sex, group.column): number
        for each in results.study.endpoints
        for group, number in each.early_deaths.items()
    }
    if deaths.keys() & cohorts:
        row = Row(["Early deaths", *(Cell(deaths.get(cohort)) for cohort in cohorts)])
        yield _NamedRow("", "", "Early deaths", row)
    lesions: dict[str, list[Lesion]] = defaultdict(list)
    for lesion in results.lesions:
        if any(e.affected for e in lesion.endpoints if e.endpoint.phase == cohorts[0].phase):
            lesions[lesion.organ].append(lesion)
    for organ in sorted(organs, key=str.casefold):
        if organs[organ].keys() & cohorts:
            values = f"{organ}, examined" if organ else "Examined", *map(organs[organ].get, cohorts)
            cells = [Cell(value, shade="pale") for value in values]
            yield _NamedRow(organ, "", "Examined", Row(cells, "lead" if lesions[organ] else ""))
        for lesion in lesions[organ]:
            yield from _list_finding(lesion, cohorts, organs[organ])


def _list_finding(
    lesion: Lesion, cohorts: Sequence[DoseColumn], examined: dict[DoseColumn, int]
) -> Iterator[_NamedRow]:
    own = list(map(index_groups(lesion.endpoints).get, cohorts))
    cells: list[Cell | str] = [lesion.finding]
    for cohort, result in zip(cohorts, own, strict=True):
        cell = show_affected(result) if result else Cell(None)
        # In a user's own table, the findings of one organ may differ in the number examined.
        if result and result.counts.sum() != examined[cohort]:
            cell = cell._replace(value=f"{cell.value}/{result.counts.sum()}")
        cells.append(cell)
    yield _NamedRow(lesion.organ, lesion.finding, "Affected", Row(cells))
    for row in list_grade_rows(own):
        yield _NamedRow(lesion.organ, lesion.finding, text_of(row.cells[0]), row)
