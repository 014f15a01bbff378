"""The part of the page that is for searching, sorting and clicking."""

from collections import defaultdict
from itertools import groupby
from typing import Any

import pandas as pd

from hclimits.documents.document import (
    Cell,
    Column,
    CrossTable,
    Explorer,
    Heading,
    Paragraph,
    Part,
    Row,
)
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.dose_tables import (
    DoseColumn,
    DoseLabels,
    format_counts,
    list_affected_doses,
)
from hclimits.laboratory.report.effect_fields import POLY3, PROBABILITY, TREND
from hclimits.laboratory.report.frames import animals_frame
from hclimits.laboratory.report.lesion_details import describe_history, describe_lesion, show_call
from hclimits.laboratory.report.necropsy_tables import describe_organ, show_frame
from hclimits.laboratory.report.study_results import Lesion, StudyResults
from hclimits.laboratory.report.verdicts import show_verdict

_KEY = (
    "Each cell counts the findings seen in that organ and group: red if one is a likely effect "
    "there, yellow if a possible one. Click a cell or a finding for its grades and history, or a "
    "finding's counts for its animals."
)
_FILTERS = {
    "flagged": "Likely, possible or unclear",
    "likely": "Likely effects",
    "outside": "Outside the limits",
    "new": "New to the history",
    "tumour": "Tumours",
}
_TUMOUR_WORDS = "tumours tumors neoplasms neoplasia neoplastic"


def build_explorer(results: StudyResults) -> Explorer:
    seen = [
        lesion
        for lesion in results.lesions
        if lesion.affected or any(result.is_outside for result in lesion.endpoints)
    ]
    animals, doses = animals_frame(results.study), DoseLabels(results.study)
    by_lesion = dict(iter(animals.groupby(["Organ", "Finding"])))
    details: dict[str, list[Part]] = {}
    for lesion in seen:
        about, of_animals = lesion.sections
        details[about] = [
            Heading(lesion.name, 2),
            *describe_lesion(results, lesion, with_plot=False),
            *describe_organ(results, lesion),
            *describe_history(lesion),
        ]
        lesion_animals = by_lesion.get((lesion.organ, lesion.endpoints[0].endpoint.finding))
        details[of_animals] = [
            Heading(f"Animals with {lesion.name}", 2),
            Paragraph("The source lists none.")
            if lesion_animals is None
            else _list_animals(lesion_animals, lesion, doses),
        ]
    filters = {"Show": _FILTERS}
    sexes = dict.fromkeys(result.endpoint.sex for lesion in seen for result in lesion.endpoints)
    if len(sexes) > 1:
        filters["Sex"] = {_tag_sex(sex): wording.name_sex(sex) for sex in sexes}
    return Explorer(_build_overview(results), _KEY, _build_listing(results, seen), filters, details)


def _list_animals(animals: pd.DataFrame, lesion: Lesion, doses: DoseLabels) -> CrossTable:
    """Return a lesion's animals, each tagged with the count that it is part of."""
    tags = {
        (result.endpoint.phase, result.endpoint.sex, group.name): (
            doses.place(result.endpoint, group).tag,
        )
        for result in lesion.endpoints
        for group in result.endpoint.current
    }
    table = show_frame(animals.drop(columns=["Organ", "Finding"]))
    cohorts = zip(animals["Phase"], animals["Sex"], animals["Group"], strict=True)
    rows = [
        row._replace(tags=tags.get(cohort, ("uncounted",)))
        for row, cohort in zip(table.rows, cohorts, strict=True)
    ]
    return table._replace(rows=rows)


def _tag_sex(sex: str) -> str:
    return "_".join(["sex", *sex.split()])


def _build_overview(results: StudyResults) -> CrossTable:
    doses, rows = DoseLabels(results.study), []
    cohorts = doses.list_cohorts(results.endpoints)
    for organ, lesions in groupby(results.lesions, key=lambda lesion: lesion.organ):
        seen: dict[DoseColumn, list[Lesion]] = defaultdict(list)
        shades: dict[DoseColumn, Any] = {}
        for lesion in lesions:
            for result in lesion.endpoints:
                affected = list_affected_doses(result)
                for group in result.endpoint.current:
                    cohort = doses.place(result.endpoint, group)
                    is_affected = group in affected
                    seen[cohort] += [lesion] if is_affected or result.count_affected(group) else []
                    if is_affected and shades.get(cohort) != "strong":
                        shades[cohort] = show_call(result.effect).shade
        cells: list[Cell | str] = [organ or "All"]
        for cohort in cohorts:
            opens = tuple(name for lesion in seen.get(cohort, ()) for name in lesion.sections)
            text = str(len(seen[cohort])) if cohort in seen else ""
            shade = shades.get(cohort, "pale" if opens else "")
            cells.append(Cell(text, shade=shade, opens=opens, only=cohort.tag))
        rows.append(Row(cells))
    return CrossTable([doses.head_stub(), *doses.head_columns(cohorts)], rows)


def _build_listing(results: StudyResults, lesions: list[Lesion]) -> CrossTable:
    doses, rows = DoseLabels(results.study), []
    has_poly3 = any(result.endpoint.is_adjusted for result in results.endpoints)
    tests = ("Crude trend p", POLY3.heading) if has_poly3 else (TREND.heading,)
    for lesion in sorted(lesions, key=lambda lesion: -lesion.probability):
        for result in (
            result for result in lesion.endpoints if result.affected or result.is_outside
        ):
            effect, past = result.effect, result.endpoint.incidence
            cells: list[Cell | str] = [
                lesion.organ,
                Cell(lesion.finding, opens=lesion.sections),
                wording.name_cohort(result.endpoint),
                *format_counts(result, doses, doses.columns, results.find_animals(lesion)),
                Cell(wording.format_history(past), order=past.mean if past.studies else None),
                show_call(effect),
                PROBABILITY.cell(effect),
                TREND.cell(effect),
                *[POLY3.cell(effect)] * has_poly3,
                *[show_verdict(effect)] * results.has_verdicts,
            ]
            is_new = any(result.is_new for result in result.groups)
            marks = (
                effect.is_called,
                effect.call == "likely",
                result.is_outside,
                is_new,
                lesion.is_tumour,
            )
            tags = tuple(tag for tag, holds in zip(_FILTERS, marks, strict=True) if holds)
            labels = (_FILTERS[tag] for tag in tags if tag != "flagged")
            words = " ".join([*labels, *[_TUMOUR_WORDS] * lesion.is_tumour])
            rows.append(Row(cells, tags=(*tags, _tag_sex(result.endpoint.sex)), keywords=words))
    columns = [Column((name,), "left") for name in ("Organ", "Finding", "Sex")]
    columns += [Column((doses.heading, doses.labels[column])) for column in doses.columns]
    columns += [Column((name,)) for name in ("History", "Effect", "Probability", *tests)]
    return CrossTable(columns + [Column(("Verdict",), "left")] * results.has_verdicts, rows)
