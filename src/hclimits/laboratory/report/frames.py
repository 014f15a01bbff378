"""The review as tables of plain values, for DataFrames, CSV, Excel and JSON."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from hclimits.core.endpoints import By
from hclimits.laboratory.analysis.effect import effects_frame
from hclimits.laboratory.analysis.judging import GroupResult
from hclimits.laboratory.analysis.organ_weights import GroupMean
from hclimits.laboratory.endpoints.current_study import CurrentStudy, year_span
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.report.litter_tables import describe_litter_history
from hclimits.laboratory.report.study_results import EndpointResult, StudyResults

KEY = (
    "For each grade, n is the count, and min and max are the counts that the limits allow. The "
    "history's mean, SD, min and max are those of its studies' incidences, in percent."
)
_FIRST = ["group", "control", "examined", "affected", "within", "new", "p_value"]
_FIRST += ["adjusted_p_value", "outside_in"]
_HISTORY = ["studies", "animals", "affected", "mean_percent", "sd_percent"]
_HISTORY += ["min_percent", "max_percent"]
_EFFECTS = {
    "probability": "Probability of an effect",
    "from_group": "Lowest group affected",
    "extra_risk": "Extra risk at the top dose",
    "extra_risk_lower": "Extra risk, lower 95 % bound",
    "extra_risk_upper": "Extra risk, upper 95 % bound",
    "probability_without_history": "Probability without the history",
    "trend_p_value": "Trend p",
    "adjusted_trend_p_value": "Adjusted trend p",
    "probability_lowest": "Lowest probability under other priors",
    "probability_highest": "Highest probability under other priors",
    "bayes_factor": "Bayes factor",
    "probability_sceptical": "Probability under a sceptical prior",
    "probability_generous": "Probability under a generous prior",
    "poly3_p_value": "Poly-3 trend p",
    "left_out": "Groups left out",
    "reason": "Why not compared",
}
_OF_ANIMALS = ["organ", "finding", "animal", "group", "phase", "sex", "grade", "modifiers"]
_ADJUSTED = ("adjusted_examined", "adjusted_rate", "first_day", "poly3_p_value")
_LITTERS = ("litters_examined", "litters_affected", "mean_percent_per_litter")
_LAST = ("borderline", "related", "reason", "warnings")


def results_frame(results: StudyResults) -> pd.DataFrame:
    rows = [
        (entry.endpoint.by, _row(entry, result))
        for entry in results.endpoints
        for result in entry.groups
    ]
    rows += [(by, {"reason": why}) for by, why in results.study.unread]
    history = [*(f"history_{name}" for name in _HISTORY), "history_years"]
    later = list(
        dict.fromkeys(
            n for _, row in rows for n in row if " " not in n and (n in _ADJUSTED or "litter" in n)
        )
    )
    fixed = {*_FIRST, *history, *_LAST, *later}
    grades = list(dict.fromkeys(name for _, row in rows for name in row if name not in fixed))
    frame = pd.DataFrame(
        [row for _, row in rows], columns=[*_FIRST, *history, *grades, *_LAST, *later]
    )
    whole = ["examined", "affected", *history[:3], *grades]
    kinds = dict.fromkeys(whole, "Int64") | dict.fromkeys(("p_value", "adjusted_p_value"), "float")
    kinds |= dict.fromkeys(("control", "within", "new", "borderline"), "boolean")
    return led_by(results, [by for by, _ in rows], frame.astype(kinds))


def history_frame(results: StudyResults, endpoints: Iterable[StudyEndpoint]) -> pd.DataFrame:
    """Return the historical counts, with a row for each endpoint and study."""
    rows = [
        (
            each.by,
            {"study": study, "year": None if math.isnan(year) else int(year)}
            | {"examined": int(counts.sum()), "affected": int(each.affected(counts))}
            | {f"n {name}": n for name, n in zip(each.categories, counts.tolist(), strict=True)}
            | (
                dict(zip(_LITTERS, each.count_litters(study), strict=True))
                if study in each.litters
                else {}
            ),
        )
        for each in endpoints
        for study, year, counts in zip(each.studies, each.years, each.history, strict=True)
    ]
    frame = pd.DataFrame([row for _, row in rows]).convert_dtypes()
    return led_by(results, [by for by, _ in rows], frame)


def effects_sheet(results: StudyResults) -> pd.DataFrame:
    frame = effects_frame(results.effects, results.study.by)
    own = frame.columns[len(results.study.by) :]
    return frame.rename(columns={name: _EFFECTS.get(name, name.capitalize()) for name in own})


def animals_frame(study: CurrentStudy) -> pd.DataFrame:
    """Each animal behind each count; no rows if the source lists no animals."""
    columns = [*_OF_ANIMALS, "fate", "day"]
    animals = pd.DataFrame(columns=columns) if study.findings is None else study.findings[columns]
    reviewed = {(each.organ, each.finding, each.sex, each.phase) for each in study.endpoints}
    keys = animals[["organ", "finding", "sex", "phase"]].to_numpy().tolist()
    animals = animals.loc[[tuple(each) in reviewed for each in keys]]
    animals = animals.assign(day=animals["day"].astype(float).round().astype("Int64"))
    animals = animals.sort_values(["organ", "finding", "phase", "sex"], kind="stable")
    return animals.rename(columns=str.capitalize)


def led_by(results: StudyResults, endpoints: list[By], frame: pd.DataFrame) -> pd.DataFrame:
    names = pd.DataFrame(endpoints, columns=list(results.study.by), index=frame.index)
    return pd.concat(
        [names.rename(columns=lambda c: f"by {c}" if c in frame else c), frame], axis=1
    )


def _history(entry: EndpointResult) -> dict[str, Any]:
    values = (None if math.isnan(value) else value for value in entry.endpoint.incidence)
    years = year_span(entry.endpoint.years).replace("\u2013", " to ") or None
    return dict(zip(_HISTORY, values, strict=True)) | {"years": years}


def _shared(entry: EndpointResult, result: GroupResult) -> dict[str, Any]:
    further: dict[str, Any] = {}
    if time := entry.endpoint.at_risk.get(result.group):
        test = entry.effect.poly3 and entry.effect.poly3.by_group.get(result.group)
        first = time.first_day if time.first_day >= 1 else None
        values = float(time.adjusted.size), float(time.adjusted.rate), first, test
        further = dict(zip(_ADJUSTED, values, strict=True))
    if entry.endpoint.litters:
        further |= zip(_LITTERS, entry.endpoint.count_litters(result.group), strict=True)
        further |= {f"history_{k}": v for k, v in describe_litter_history(entry.endpoint).items()}
    return {
        "group": result.group.name,
        "control": result.group.is_control,
        "examined": int(result.counts.sum()),
        "affected": int(entry.endpoint.affected(result.counts)),
        "new": result.is_new,
        "p_value": result.p_value,
        "adjusted_p_value": result.adjusted_p_value,
        "reason": result.reason,
        **further,
    }


def _row(entry: EndpointResult, result: GroupResult) -> dict[str, Any]:
    row = _shared(entry, result) | {f"history_{k}": v for k, v in _history(entry).items()}
    row["related"] = "; ".join(entry.relatives) if result.is_new else ""
    row["warnings"] = " ".join(result.cautions)
    if (spec := result.spec) is None:
        return row
    for limit in result.limits:
        row[f"n {limit.label}"] = limit.observed
        if spec.alternative != "upper":
            row[f"min {limit.label}"] = limit.min_count
        if spec.alternative != "lower":
            row[f"max {limit.label}"] = limit.max_count
    sides = "; ".join(f"{limit.label} ({limit.side})" for limit in result.crossed)
    return row | {"within": result.within, "borderline": result.borderline, "outside_in": sides}


def records(results: StudyResults, versions: dict[str, str]) -> list[dict[str, Any]]:
    """With the keys that `limits` writes. Which rows were left out is said once, by the caller."""
    source, request = results.study.source, results.request
    brief = replace(source, left_out=tuple((why, ()) for why, _ in source.left_out)).to_dict()
    shared = {"level": request.level, "alternative": request.alternative, "scale": request.scale}
    return [
        {"by": entry.endpoint.by}
        | result.to_dict()
        | shared
        | _shared(entry, result)
        | {
            "versions": versions,
            "source": brief | {"rows": entry.endpoint.rows},
            "history": _history(entry),
            "related": list(entry.relatives) if result.is_new else [],
        }
        for entry in results.endpoints
        for result in entry.groups
    ]


def weights_frame(weights: Iterable[GroupMean]) -> pd.DataFrame:
    rows = [
        (
            w.endpoint.sex,
            w.endpoint.phase or "main",
            *w.endpoint.quantity[:2],
            w.group.name,
            *w[2:],
            len(w.endpoint.history),
            w.endpoint.quantity.unit,
        )
        for w in weights
    ]
    return pd.DataFrame(
        rows,
        columns=["Sex", "Phase", "Organ", "measure", *GroupMean._fields[1:], "studies", "unit"],
    )
