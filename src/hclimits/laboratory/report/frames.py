"""The review as tables of plain values, for DataFrames, CSV, Excel and JSON."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from hclimits.laboratory.analysis.judging import GroupResult
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.report.fields import as_frame, as_record, led_by
from hclimits.laboratory.report.group_fields import (
    FLAT_FIELDS,
    GROUP_FIELDS,
    HISTORY_FIELDS,
    LITTER_COUNTS,
    GroupRow,
)
from hclimits.laboratory.report.study_results import StudyResults

KEY = (
    "For each grade, n is the count, and min and max are the counts that the limits allow. The "
    "history's mean, SD, min and max are those of its studies' incidences, in percent."
)
_REMARKS = ["related", "reason", "warnings"]


def results_frame(results: StudyResults) -> pd.DataFrame:
    rows = [GroupRow(entry, result) for entry in results.endpoints for result in entry.groups]
    limits = pd.DataFrame([_list_limits(row.result) for row in rows]).astype("Int64")
    frame = pd.concat([as_frame([*GROUP_FIELDS, *FLAT_FIELDS], rows), limits], axis=1)
    frame = frame[[*frame.columns.drop(_REMARKS), *_REMARKS]]
    if unread := results.study.unread:
        frame = frame.reindex(range(len(rows) + len(unread)))
        frame["reason"] = [*(row.result.reason for row in rows), *(why for _, why in unread)]
    endpoints = [*(row.entry.endpoint.by for row in rows), *(by for by, _ in unread)]
    return led_by(results.study.by, endpoints, frame)


def _list_limits(result: GroupResult) -> dict[str, int | None]:
    found = {}
    side = result.spec and result.spec.alternative
    for limit in result.limits:
        found[f"n {limit.label}"] = limit.observed
        found |= {f"min {limit.label}": limit.min_count} if side != "upper" else {}
        found |= {f"max {limit.label}": limit.max_count} if side != "lower" else {}
    return found


def history_frame(results: StudyResults, endpoints: Iterable[StudyEndpoint]) -> pd.DataFrame:
    """Return the historical counts, with a row for each endpoint and study."""
    rows = [
        (
            endpoint.by,
            {"study": study, "year": None if math.isnan(year) else int(year)}
            | {"examined": int(counts.sum()), "affected": int(endpoint.affected(counts))}
            | {f"n {name}": n for name, n in zip(endpoint.categories, counts.tolist(), strict=True)}
            | (
                dict(zip(LITTER_COUNTS, endpoint.count_litters(study), strict=True))
                if study in endpoint.litters
                else {}
            ),
        )
        for endpoint in endpoints
        for study, year, counts in zip(
            endpoint.studies, endpoint.years, endpoint.history, strict=True
        )
    ]
    frame = pd.DataFrame([row for _, row in rows]).convert_dtypes()
    return led_by(results.study.by, [by for by, _ in rows], frame)


def animals_frame(study: CurrentStudy) -> pd.DataFrame:
    """Return each animal behind each count; no rows if the source lists no animals."""
    columns = [
        "organ",
        "finding",
        "animal",
        "group",
        "phase",
        "sex",
        "grade",
        "modifiers",
        "fate",
        "day",
        *["litter"] * study.has_litters,
    ]
    animals = pd.DataFrame(columns=columns) if study.findings is None else study.findings[columns]
    reviewed = {
        (endpoint.organ, endpoint.finding, endpoint.sex, endpoint.phase)
        for endpoint in study.endpoints
    }
    keys = animals[["organ", "finding", "sex", "phase"]].to_numpy().tolist()
    animals = animals.loc[[tuple(row_key) in reviewed for row_key in keys]]
    animals = animals.assign(day=animals["day"].astype(float).round().astype("Int64"))
    animals = animals.sort_values(["organ", "finding", "phase", "sex"], kind="stable")
    return animals.rename(columns=str.capitalize)


def records(results: StudyResults, versions: dict[str, str]) -> list[dict[str, Any]]:
    """With the keys that `limits` writes. Which rows were left out is said once, by the caller."""
    source, request = results.study.source, results.request
    brief = replace(source, left_out=tuple((why, ()) for why, _ in source.left_out)).to_dict()
    shared = {"level": request.level, "alternative": request.alternative, "scale": request.scale}
    return [
        {"by": entry.endpoint.by}
        | result.to_dict()
        | shared
        | as_record(GROUP_FIELDS, GroupRow(entry, result))
        | {
            "versions": versions,
            "source": brief | {"rows": entry.endpoint.rows},
            "history": as_record(HISTORY_FIELDS, entry.endpoint),
        }
        for entry in results.endpoints
        for result in entry.groups
    ]
