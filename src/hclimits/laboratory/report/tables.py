"""The review's tables, as a reader sees them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import pandas as pd

from hclimits.core.incidence import Incidence
from hclimits.documents.document import Cell
from hclimits.laboratory.dataset.current_study import year_span
from hclimits.laboratory.limits.results import GroupResult
from hclimits.laboratory.report.study_results import EndpointResult, StudyResults

_ARROWS = {"above": "▲", "below": "▼"}


def p_text(value: float) -> str:
    # Rounding up keeps a value just over a threshold from reading as on it.
    places = 3 if value < 0.1 else 2
    return (
        "<0.001"
        if value < 0.001
        else f"{math.ceil(value * 10**places - 1e-9) / 10**places:.{places}f}"
    )


def _share(percent: float) -> str:
    return "" if math.isnan(percent) else f"{percent:.1f} %"


def _range(past: Incidence) -> str:
    return f"{past.least:.0f}\u2013{past.most:.0f} %"


def _count(result: GroupResult) -> Cell:
    text = f"{result.endpoint.affected(result.counts)}/{result.counts.sum()}"
    if not result.is_outside:
        return Cell(text)
    spec, limit = result.spec, result.crossed[0]
    assert spec
    assert limit.side
    first = spec.categories[-1 if spec.worst_first else 0]
    is_total = spec.scale == "cumulative" and limit.category == first
    grade = f" {limit.category}{'+' * (limit.label != limit.category)}" * (not is_total)
    return Cell(f"{text}\u00a0{_ARROWS[limit.side]}{grade}", flagged=True)


def side_by_side(
    results: StudyResults,
    entries: Sequence[EndpointResult],
    links: Mapping[EndpointResult, str],
    with_p: bool = True,
) -> pd.DataFrame:
    """A row per endpoint, with the doses side by side."""
    columns, are_new = results.study.columns, all(entry.kind == "new" for entry in entries)
    rows = []
    for entry in entries:
        cells = {result.group.column: _count(result) for result in entry.results}
        past = entry.endpoint.incidence
        history = f"{past.affected}/{past.animals}" + f", {_range(past)}" * bool(past.affected)
        row = [Cell(entry.name, link=links.get(entry)), *(cells.get(c, Cell("")) for c in columns)]
        row.append(Cell(f"{past.animals} animals" if are_new else history))
        strong = entry.adjusted_p_value <= results.alpha
        row += [Cell(p_text(entry.adjusted_p_value), flagged=strong)] * with_p
        rows.append([*row, Cell("; ".join(entry.relatives))])
    header = ["Endpoint", *columns, "Not seen in" if are_new else "History"]
    frame = pd.DataFrame(rows, columns=[*header, *["Adjusted p"] * with_p, "Remark"])
    return frame if any(entry.relatives for entry in entries) else frame.iloc[:, :-1]


def historical(entry: EndpointResult) -> pd.DataFrame:
    past = entry.endpoint.incidence
    pooled = _share(100 * past.affected / past.animals)
    row = {
        "Historical studies": past.studies,
        "Years": year_span(entry.endpoint.years) or "unknown",
        "Incidence": f"{past.affected}/{past.animals} ({pooled})",
        "Mean": _share(past.mean),
        "SD": _share(past.sd),
        "Range": _range(past),
    }
    return pd.DataFrame([row])


def against_limits(entry: EndpointResult) -> pd.DataFrame:
    """Each group's counts with the counts allowed, without the grades that nobody reaches."""
    judged = [result for result in entry.results if result.is_judged]
    spec = judged[0].spec
    assert spec
    past = spec.to_scale(entry.endpoint.history.sum(axis=0))
    limits = [result.limits for result in judged]
    shown = [
        place
        for place in range(len(past))
        if past[place] or any(own[place].observed or own[place].side for own in limits)
    ]
    rows: list[list[object]] = []
    for result, own in zip(judged, limits, strict=True):
        cells = [
            Cell(
                f"{each.observed} ({each.min_count}\u2013{each.max_count})"
                + (f"\u00a0{_ARROWS[each.side]}" if each.side else ""),
                flagged=bool(each.side),
            )
            for each in (own[place] for place in shown)
        ]
        near = " (borderline)" * bool(result.borderline)
        p_values = p_text(result.p_value or 1) + near, p_text(result.adjusted_p_value or 1)
        rows.append([result.group.name, result.counts.sum(), *cells, *p_values])
    rows.append(["History", entry.endpoint.incidence.animals, *past[shown], "", ""])
    labels = [spec.labels[place] for place in shown]
    return pd.DataFrame(rows, columns=["Group", "Examined", *labels, "p", "Adjusted p"])


def single_animals(entries: Sequence[EndpointResult]) -> pd.DataFrame:
    rows = []
    for entry in entries:
        past, endpoint = entry.endpoint.incidence, entry.endpoint
        result = next(each for each in entry.results if each.is_outside)
        limit = result.crossed[0]
        label = limit.label
        rows.append(
            {
                "Endpoint": entry.name,
                "Group": result.group.name,
                "Grade": endpoint.categories[
                    next(g for g in result.counts.nonzero()[0] if g != endpoint.lowest)
                ],
                "Limit": f"{limit.max_count} of {result.counts.sum()} {label}",
                "Historical studies": past.studies,
                "Years": year_span(endpoint.years) or "unknown",
                "Incidence": f"0/{past.animals}",
                "p": p_text(entry.p_value),
            }
        )
    return pd.DataFrame(rows)


def not_judged(results: StudyResults) -> pd.DataFrame:
    entries = [e for e in results.of_kind("unjudged") if e.affected or e.results[0].failed]
    entries.sort(key=lambda entry: (not entry.results[0].failed, -entry.affected))
    rows = [[results.name_of(by), "", why] for by, why in results.study.unread]
    rows += [
        [
            entry.name,
            "; ".join(f"{each.group.column}: {_count(each).text}" for each in entry.results),
            str(entry.results[0].reason),
        ]
        for entry in entries
    ]
    return pd.DataFrame(rows, columns=["Endpoint", "Affected/examined", "Reason"])


def by_organ(results: StudyResults, entries: Sequence[EndpointResult]) -> pd.DataFrame:
    """Names alone, a row per organ. Sex and phase are given only where others are elsewhere."""
    study, here = results.study, set(entries)
    elsewhere = {
        (each.endpoint.by.get(study.organ or ""), each.endpoint.by.get(study.finding or ""))
        for each in results.entries
        if each not in here
    }
    found: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for entry in entries:
        by = entry.endpoint.by
        own = found[by[study.organ] if study.organ else "All"]
        if study.finding:
            is_split = (by.get(study.organ or ""), by[study.finding]) in elsewhere
            own[by[study.finding]].append(results.population_of(by) * is_split)
        else:
            own[results.population_of(by) or entry.name].append("")
    rows = [
        [organ, "; ".join(name + f" ({' | '.join(who)})" * any(who) for name, who in own.items())]
        for organ, own in found.items()
    ]
    return pd.DataFrame(rows, columns=[study.organ or "Organ", "Endpoints"])
