"""The final report's tables. They show the data, and only a verdict puts a cell in bold."""

from collections.abc import Iterator
from dataclasses import replace

from hclimits.documents.document import Cell, Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.analysis.measured_limits import MeasuredLimits
from hclimits.laboratory.report.correlates import list_gross_results
from hclimits.laboratory.report.dose_tables import (
    DoseLabels,
    build_incidence_tables,
    list_adjusted_rows,
    list_affected_doses,
    list_grade_rows,
)
from hclimits.laboratory.report.measured_tables import tabulate_measurements
from hclimits.laboratory.report.study_results import Lesion, StudyResults
from hclimits.laboratory.report.wording import capitalise

BOLD = "Bold marks the doses at which a change was judged related to treatment or equivocal."


def name_kind(results: StudyResults) -> str:
    """Return the word for the study's findings. Foetuses are not examined on slides."""
    return "foetal" if results.study.has_litters else "microscopic"


def strip_model(results: StudyResults) -> StudyResults:
    """Return the results without limits, and without affected doses that no verdict bears out."""
    measurements = [
        replace(
            result,
            limits=MeasuredLimits({}),
            effect=result.effect
            if result.verdict and result.verdict.verdict
            else replace(result.effect, from_groups=()),
        )
        for result in results.measurements
    ]
    groups = [replace(result, region=None) for result in results.groups]
    return replace(results, groups=groups, measurements=measurements)


def tabulate_lesions(results: StudyResults, lesions: list[Lesion]) -> Iterator[CrossTable]:
    """Yield a table for each phase, with these lesions' incidences and grades."""
    doses = DoseLabels(results.study)
    cohorts = doses.list_cohorts(result for lesion in lesions for result in lesion.endpoints)
    for phase in dict.fromkeys(cohort.phase for cohort in cohorts):
        columns, rows = [cohort for cohort in cohorts if cohort.phase == phase], []
        for lesion in lesions:
            groups = list(map(doses.index_groups(lesion.endpoints).get, columns))
            cells = {}
            for result in lesion.endpoints:
                endpoint, affected = result.endpoint, list_affected_doses(result)
                for group in endpoint.current:
                    text = f"{result.count_affected(group)}/{result.count_examined(group)}"
                    if endpoint.litters:
                        text += " in {1}/{0} litters".format(*endpoint.count_units(group))
                    is_bold = bool(result.verdict) and group in affected
                    cells[doses.place(endpoint, group)] = Cell(text, is_bold)
            if any(groups):
                rows.append(Row([lesion.finding, *(cells.get(column, "") for column in columns)]))
                rows += [*list_grade_rows(groups), *list_adjusted_rows(lesion.endpoints, groups)]
        yield CrossTable([doses.head_stub(), *doses.head_columns(columns)], rows)


def list_tables(results: StudyResults) -> Iterator[Part]:
    """Yield the tables of all findings, gross findings and measurements."""
    if results.endpoints:
        yield Heading(f"Table of {name_kind(results)} findings", chapter="incidence", may_turn=True)
        key = (
            "Each foetus counts once for a finding."
            if results.study.has_litters
            else "Each animal counts once for a finding, at its highest grade. Early deaths count "
            "in their phase."
        )
        yield Paragraph(f"{key} An empty column was not examined. {BOLD}", "small")
        for phase, table in build_incidence_tables(results, final=True):
            yield from _head_phase(phase)
            yield table
    yield from _tabulate_gross(results)
    for is_weight, title, chapter in (
        (True, "Table of organ weights", "weights"),
        (False, "Table of clinical pathology", "clinical"),
    ):
        if measured := [r for r in results.measurements if r.endpoint.is_weight == is_weight]:
            yield Heading(title, chapter=chapter, may_turn=True)
            key = "Mean ± SD, and the change from the control with Dunnett's p-value. "
            samples = (sample for r in measured for sample in r.endpoint.current.values())
            if any(sample.censoring.any() for sample in samples):
                key += "A mean with < or > has values beyond the assay's range, taken at its end. "
            yield Paragraph(key + BOLD, "small")
            for rank in sorted({result.endpoint.rank for result in measured}):
                stratum = [result for result in measured if result.endpoint.rank == rank]
                yield from tabulate_measurements(results, stratum)


def _head_phase(phase: str) -> Iterator[Heading]:
    if phase:
        yield Heading(f"{capitalise(phase)} phase" if phase.isalpha() else capitalise(phase), 2)


def _tabulate_gross(results: StudyResults) -> Iterator[Part]:
    if not (found := list_gross_results(results)):
        return
    yield Heading("Table of gross findings", chapter="gross", may_turn=True)
    yield Paragraph(f"Affected/examined, for findings of treated animals. {BOLD}", "small")
    design = results.study.design
    groups = [group for group in design.groups if any(group in gross.counts for gross in found)]
    doses, rows = DoseLabels(results.study, groups), []
    for gross in found:
        affected = gross.doses if gross.verdict and gross.verdict.claims_effect else []
        cells = {
            doses.column_of[group]: Cell(f"{count}/{size}", group in affected)
            for group, (count, size) in gross.counts.items()
        }
        names = gross.organ, gross.finding, gross.sex, gross.phase
        rows.append(Row([*names, *(cells.get(column, "") for column in doses.columns)]))
    stubs = [Column((name,), "left") for name in ("Organ", "Finding", "Sex", "Phase")]
    across = [Column((doses.heading, doses.labels[column])) for column in doses.columns]
    yield CrossTable([*stubs, *across], rows, stubs=len(stubs))
