"""The standard table of the whole study: organ, number examined, finding and grade, by dose."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from hclimits.documents.document import Cell, CrossTable, Row, text_of
from hclimits.laboratory.endpoints.current_study import CurrentStudy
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
            texts = (text_of(cell).partition("\u00a0")[0] for cell in row.cells[1:])
            numbers = [int(text) if text.isdigit() else text or None for text in texts]
            names = {"Phase": phase, "Organ": organ, "Finding": finding, "Animals": counts}
            rows.append(names | dict(zip(heads, numbers, strict=True)))
    return pd.DataFrame(rows, dtype=object)


def _list_lines(results: StudyResults, cohorts: Sequence[DoseColumn]) -> Iterator[_NamedRow]:
    organs, deaths = _count_bare_organs(results.study), dict[DoseColumn, int]()
    lesions: dict[str, list[Lesion]] = {}
    for lesion in results.lesions:
        sizes = organs.setdefault(lesion.organ, {})
        own = [each for each in lesion.endpoints if each.endpoint.phase == cohorts[0].phase]
        for cohort, result in index_groups(own).items():
            sizes[cohort] = max(sizes.get(cohort, 0), int(result.counts.sum()))
            if result.group in result.endpoint.early_deaths:
                deaths[cohort] = result.endpoint.early_deaths[result.group]
        if any(each.affected for each in own):
            lesions.setdefault(lesion.organ, []).append(lesion)
    if deaths:
        row = Row(["Early deaths", *(str(deaths.get(cohort, "")) for cohort in cohorts)])
        yield _NamedRow("", "", "Early deaths", row)
    for organ in sorted(organs, key=str.casefold):
        if organs[organ].keys() & cohorts:
            texts = [f"{organ}, examined" if organ else "Examined"]
            texts += (str(organs[organ].get(cohort, "")) for cohort in cohorts)
            cells = [Cell(text, shade="pale") for text in texts]
            yield _NamedRow(organ, "", "Examined", Row(cells, "lead" if organ in lesions else ""))
        for lesion in lesions.get(organ, []):
            yield from _list_finding(lesion, cohorts, organs[organ])


def _list_finding(
    lesion: Lesion, cohorts: Sequence[DoseColumn], examined: dict[DoseColumn, int]
) -> Iterator[_NamedRow]:
    own = list(map(index_groups(lesion.endpoints).get, cohorts))
    cells: list[Cell | str] = [lesion.finding]
    for cohort, result in zip(cohorts, own, strict=True):
        cell = show_affected(result) if result else Cell("")
        # In a user's own table, the findings of one organ may differ in the number examined.
        if result and result.counts.sum() != examined[cohort]:
            cell = cell._replace(text=re.sub(r"^\d+", rf"\g<0>/{result.counts.sum()}", cell.text))
        cells.append(cell)
    yield _NamedRow(lesion.organ, lesion.finding, "Affected", Row(cells))
    for row in list_grade_rows(own):
        yield _NamedRow(lesion.organ, lesion.finding, text_of(row.cells[0]), row)


def _count_bare_organs(study: CurrentStudy) -> dict[str, dict[DoseColumn, int]]:
    """The animals examined for the organs that have no endpoint."""
    columns, organs = {g.name: g.column for g in study.groups}, dict[str, dict[DoseColumn, int]]()
    for row in [] if study.examined is None else study.examined.to_dict("records"):
        phase, sex, organ = (row.get(name, "") for name in (study.phase, study.sex, study.organ))
        cohort = DoseColumn(phase, sex, columns.get(row["group"], ""))
        organs.setdefault(organ, {})[cohort] = row["examined"]
    return organs
