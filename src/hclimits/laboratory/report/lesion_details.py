"""All that the review shows of one lesion: a results sentence, grades, evidence and a plot."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from hclimits._utils.display import counted
from hclimits.documents.document import Cell, Column, CrossTable, Paragraph, Part, Picture, Row
from hclimits.laboratory.analysis.effect import Effect, dose_response_of
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.dose_tables import (
    DoseLabels,
    build_grade_table,
)
from hclimits.laboratory.report.effect_fields import (
    ADJUSTED_TREND,
    GENEROUS,
    HISTORY_WEIGHT,
    POLY3,
    PROBABILITY,
    SCEPTICAL,
    TREND,
    WITHOUT_HISTORY,
)
from hclimits.laboratory.report.litter_tables import build_litter_table
from hclimits.laboratory.report.results_sentences import write_results
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.wording import (
    join_words,
    name_animals,
)
from hclimits.laboratory.sources.terms import format_modifiers

_MOST_PANELS = 4
_TREATED, _CONCURRENT, _HISTORICAL = "treated animals", "concurrent controls", "historical controls"


def describe_lesion(results: StudyResults, lesion: Lesion, with_plot: bool) -> Iterator[Part]:
    if lesion.flagged:
        yield Paragraph(write_results(results, lesion), "opening")
    yield from _state_verdicts(lesion)
    yield build_grade_table(results, lesion)
    shown = lesion.in_flagged_phases or lesion.endpoints
    yield from (
        build_litter_table(results, [result]) for result in shown if result.endpoint.litters
    )
    yield _build_evidence_table(results, shown)._replace(with_next=with_plot)
    if with_plot:
        yield _picture_doses(results, shown[:_MOST_PANELS])
    if remarks := [*_describe_modifiers(lesion), *_list_cautions(lesion)]:
        yield Paragraph(" ".join(dict.fromkeys(remarks)), "small")


def _state_verdicts(lesion: Lesion) -> Iterator[Paragraph]:
    meant = (result.effect.verdict for result in lesion.endpoints if result.effect.verdict_applies)
    for verdict in dict.fromkeys(filter(None, meant)):
        lead = f"Verdict {name_animals(verdict.sex, verdict.phase)}".strip()
        yield Paragraph(f"{verdict.label or 'none yet'}. {verdict.comment}", "opening", f"{lead}:")


def show_call(effect: Effect) -> Cell:
    if effect.call is None:
        return Cell("not compared")
    fall = " fall" if effect.is_fall else ""
    shades: dict[str, Any] = {
        "likely": "strong",
        "possible": "medium",
        "unclear": "pale",
        "no sign": "",
    }
    return Cell(effect.call + fall, shade=shades[effect.call], order=effect.probability)


def _build_evidence_table(results: StudyResults, shown: Sequence[EndpointResult]) -> CrossTable:
    rows: list[dict[tuple[str, ...], Cell | str]] = []
    has_history = any(result.endpoint.studies for result in shown)
    for result in shown:
        effect, past = result.effect, result.endpoint.incidence
        row: dict[tuple[str, ...], Cell | str] = {
            ("",): wording.name_cohort(result.endpoint) or "All"
        }
        if results.has_treated:
            row["Effect", "Call"] = show_call(effect)
            row["Effect", "Probability"] = PROBABILITY.cell(effect)
            row["Effect", "Extra risk, %"] = wording.format_extra_risk(effect)
            if any(other.effect.severity_shift is not None for other in shown):
                row["Effect", "Shift in grades"] = wording.format_severity_shift(effect)
            row["Other priors", "Sceptical"] = SCEPTICAL.cell(effect)
            row["Other priors", "Generous"] = GENEROUS.cell(effect)
            if has_history:
                row["Other priors", "Without history"] = WITHOUT_HISTORY.cell(effect)
            has_poly3 = any(other.endpoint.is_adjusted for other in shown)
            test = "Crude trend test" if has_poly3 else "Trend test"
            row[test, "p"] = TREND.cell(effect)
            row[test, "Adjusted"] = ADJUSTED_TREND.cell(effect)
            if has_poly3:
                row["Poly-3 trend test", "p"] = POLY3.cell(effect)
        if has_history or not results.has_treated:
            row["History", "Studies"] = Cell(past.studies)
            row["History", "Mean"] = Cell(past.mean, form=wording.format_percent)
            row["History", "SD"] = Cell(past.sd, form=wording.format_percent)
            row["History", "Range"] = wording.format_range(past)
            if results.has_treated:
                row["History", "Weight"] = HISTORY_WEIGHT.cell(effect)
        rows.append(row)
    columns = [Column(path, "center" if path[0] else "left") for path in rows[0]]
    return CrossTable(columns, [Row(list(row.values())) for row in rows])


def _picture_doses(results: StudyResults, shown: Sequence[EndpointResult]) -> Picture:
    doses, columns = DoseLabels(results.study), min(len(shown), 2)
    caption = "Animals affected, darker for worse grades"
    caption += f", by dose in {doses.unit}." if doses.unit else "."
    if any(result.endpoint.studies for result in shown):
        caption += " Each grey dot is a historical study, and the band their range."
    height = 1.2 * -(-len(shown) // columns)
    return Picture(partial(_draw_panels, doses, shown), caption, height, len(shown), columns)


def _draw_panels(doses: DoseLabels, shown: Sequence[EndpointResult], *, ax: Any) -> None:
    # Matplotlib is slow to import, and a review that is not drawn does without it.
    from hclimits.plots.dose_response import draw_dose_response

    for panel, result in zip(ax if len(shown) > 1 else [ax], shown, strict=True):
        endpoint = result.endpoint
        title = wording.capitalise(name_animals(endpoint.sex, endpoint.phase).removeprefix("in "))
        labels = [doses.label(group) for group in endpoint.current]
        short = [re.sub(r"( [^\W\d]{3})[^\W\d].*", r"\1", label) for label in labels]
        labels = short if doses.unit and len(set(short)) == len(short) else labels
        draw_dose_response(
            panel, dose_response_of(result.effect)._replace(title=title, groups=labels)
        )


def _describe_modifiers(lesion: Lesion) -> Iterator[str]:
    tallies = {who: Counter[str]() for who in (_TREATED, _CONCURRENT, _HISTORICAL)}
    for result in lesion.endpoints:
        for group, tally in result.endpoint.modifiers.items():
            who = _HISTORICAL if group is None else _CONCURRENT if group.is_control else _TREATED
            tallies[who] += tally
    for who, tally in tallies.items():
        if tally:
            yield f"Modifiers in {who}: {format_modifiers(tally)}."


def _list_cautions(lesion: Lesion) -> Iterator[str]:
    cohorts: dict[str, list[str]] = {}
    for result in (result for result in lesion.endpoints if result.effect.disagreement):
        who = name_animals(result.endpoint.sex, result.endpoint.phase)
        cohorts.setdefault(str(result.effect.disagreement), []).append(who)
    for text, names in cohorts.items():
        yield f"{wording.capitalise(join_words(names))}, t{text[1:]}" if all(names) else text
    for result in lesion.in_flagged_phases:
        effect, endpoint = result.effect, result.endpoint
        call = f"The call {name_animals(endpoint.sex, endpoint.phase)}".strip()
        if effect.depends_on_history:
            yield f"{call} would be '{effect.call_without_history}' without the history."
        if effect.depends_on_prior:
            yield f"{call} {wording.describe_other_calls(effect)}."
        yield from effect.cautions if effect.is_flagged else ()
        if stretch := next((result.stretch for result in result.groups if result.stretch), None):
            yield f"Study {stretch.group} widened the limits {stretch.factor:.2f} times."


def describe_history(lesion: Lesion) -> Iterator[Part]:
    """Yield a lesion's history study by study, for the page."""
    for endpoint in (result.endpoint for result in lesion.endpoints if result.endpoint.studies):
        affected, sizes = endpoint.affected(endpoint.history), endpoint.history.sum(axis=1)
        parts = [
            f"{endpoint.studies[n]} {affected[n]}/{sizes[n]}" for n in np.flatnonzero(affected)
        ]
        if none := int((affected == 0).sum()):
            parts.append(f"none in {counted(none, 'study', 'studies')}")
        lead = f"History {name_animals(endpoint.sex, endpoint.phase)}".strip()
        yield Paragraph(f"{'; '.join(parts)}.", "small", f"{lead}:")
