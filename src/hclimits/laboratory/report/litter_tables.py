"""A developmental study's findings by foetus and by litter, beside the history's."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits.documents.document import Cell, Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.dose_tables import DoseLabels
from hclimits.laboratory.report.fields import Field, as_record
from hclimits.laboratory.report.study_results import EndpointResult, StudyResults

METHODS = (
    "The litter was the unit. In the model, a litter's foetuses were Dirichlet-multinomial, with a "
    "correlation learnt from the study and its history. The trend test was a one-sided permutation "
    "test of the litters' ranks by their share of affected foetuses, against the dose's rank."
)


def _list_past_litters(endpoint: StudyEndpoint) -> list[tuple[int, int, float]]:
    return [endpoint.count_litters(name) for name in endpoint.studies if name in endpoint.litters]


def _of_past(name: str, figure: Callable[[Floats, Floats, Floats], float]) -> Field[StudyEndpoint]:
    """`figure` takes the studies' litters examined and affected, and their percents per litter."""
    return Field(
        name,
        read=lambda e: figure(*np.transpose(_list_past_litters(e))),
        applies=_list_past_litters,
    )


LITTER_HISTORY_FIELDS = (
    _of_past("litters_examined", lambda examined, _, __: int(examined.sum())),
    _of_past("litters_affected", lambda _, affected, __: int(affected.sum())),
    _of_past("min_percent_of_litters", lambda n, affected, _: float(min(100 * affected / n))),
    _of_past("max_percent_of_litters", lambda n, affected, _: float(max(100 * affected / n))),
    _of_past("mean_percent_per_litter", lambda _, __, percents: float(percents.mean())),
    _of_past("min_percent_per_litter", lambda _, __, percents: float(percents.min())),
    _of_past("max_percent_per_litter", lambda _, __, percents: float(percents.max())),
)


def show_litter_history(endpoint: StudyEndpoint) -> list[str]:
    """Return the affected litters and the mean percent per litter, each with the studies' range."""
    if not (figures := as_record(LITTER_HISTORY_FIELDS, endpoint)):
        return [wording.NONE] * 2
    examined, affected, least, most, *per_litter = figures.values()
    return [
        f"{affected}/{examined} ({wording.format_ends(least, most)})",
        "{:.2f} ({:.2f}\u2013{:.2f})".format(*per_litter),
    ]


def build_litter_table(
    results: StudyResults, shown: Sequence[EndpointResult], is_named: bool = False
) -> CrossTable:
    """Return the table for endpoints of one sex and phase."""
    doses, rows = DoseLabels(results.study), []
    cohorts = doses.list_cohorts(shown)
    for endpoint_result in shown:
        endpoint, columns = (
            endpoint_result.endpoint,
            [["Foetuses affected", "Litters affected", "Mean % per litter"]],
        )
        for result in map(doses.index_groups([endpoint_result]).get, cohorts):
            if result is None:
                columns.append([""] * 3)
                continue
            examined, affected, percent = endpoint.count_litters(result.group)
            foetuses = f"{endpoint_result.count_affected(result.group)}/{result.counts.sum()}"
            columns.append([foetuses, f"{affected}/{examined}", f"{percent:.2f}"])
        if results.study.history:
            columns.append(
                [wording.format_history(endpoint.incidence), *show_litter_history(endpoint)]
            )
        if is_named:
            rows.append(
                Row(
                    [
                        Cell(t, shade="pale")
                        for t in (endpoint_result.name, *[""] * len(columns[1:]))
                    ],
                    "lead",
                )
            )
        rows += (Row(cells, "minor" if is_named else "") for cells in zip(*columns, strict=True))
    last = [Column(("History",))] if results.study.history else []
    return CrossTable([doses.head_stub(), *doses.head_columns(cohorts), *last], rows)


def describe_litters(results: StudyResults) -> Iterator[Part]:
    every = (result for lesion in results.lesions for result in lesion.endpoints)
    if seen := [result for result in every if result.endpoint.litters and result.affected]:
        yield Heading("Findings by foetus and by litter", chapter="litters", may_turn=True)
        yield Paragraph(
            "Affected/examined. The history has its studies' range in brackets.", "small"
        )
    for _, cohort_results in groupby(sorted(seen, key=_cohort_of), _cohort_of):
        yield build_litter_table(results, list(cohort_results), is_named=True)


def _cohort_of(result: EndpointResult) -> tuple[str, str]:
    return result.endpoint.phase, result.endpoint.sex
