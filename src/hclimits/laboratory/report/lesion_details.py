"""All that the review shows of one lesion: a results sentence, grades, evidence and a plot."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from hclimits._utils.display import counted
from hclimits.core.like_terms import look_alike
from hclimits.documents.document import Cell, Column, CrossTable, Paragraph, Part, Picture, Row
from hclimits.laboratory.analysis.effect import Effect, dose_response_of
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.dose_tables import (
    DoseLabels,
    build_grade_table,
    list_affected_doses,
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
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.wording import (
    format_p_value,
    in_prose,
    join_words,
    name_animals,
)
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.laboratory.sources.terms import SYSTEMIC, format_modifiers

_MOST_PANELS = 4
_TREATED, _CONCURRENT, _HISTORICAL = "treated animals", "concurrent controls", "historical controls"
_CHANGE = re.compile(r"(?i)[,;:]? ?\(?\b(increased|decreased|reduced)\b(?![ -]?\w*/)\)?")


def describe_lesion(results: StudyResults, lesion: Lesion, with_plot: bool) -> Iterator[Part]:
    if lesion.flagged:
        yield Paragraph(write_results(results, lesion), "opening")
    yield from _state_verdicts(lesion)
    yield build_grade_table(results, lesion)
    shown = lesion.in_flagged_phases or lesion.endpoints
    yield from (build_litter_table(results, [each]) for each in shown if each.endpoint.litters)
    yield _build_evidence_table(results, shown)._replace(with_next=with_plot)
    if with_plot:
        yield _picture_doses(results, shown[:_MOST_PANELS])
    if remarks := [*_describe_modifiers(lesion), *_list_cautions(lesion)]:
        yield Paragraph(" ".join(dict.fromkeys(remarks)), "small")


def _state_verdicts(lesion: Lesion) -> Iterator[Paragraph]:
    meant = (each.effect.verdict for each in lesion.endpoints if each.effect.is_meant)
    for verdict in dict.fromkeys(filter(None, meant)):
        lead = f"Verdict {name_animals(verdict.sex, verdict.phase)}".strip()
        yield Paragraph(f"{verdict.label or 'none yet'}. {verdict.comment}", "opening", f"{lead}:")


def write_results(results: StudyResults, lesion: Lesion) -> str:
    """Sentences for the results section of a pathology report. They state counts, not causes."""
    doses, flagged = DoseLabels(results.study), lesion.flagged
    finding, (rise, fall) = _choose_verbs(wording.finding_in_prose(lesion.finding), flagged)
    subject = wording.capitalise(finding)
    if lesion.organ and lesion.organ != SYSTEMIC:
        subject = f"In the {wording.organ_in_prose(lesion.organ)}, {finding}"
    by_verb: dict[str, list[str]] = defaultdict(list)
    for each in sorted(flagged, key=lambda e: (e.effect.call != "likely", not e.effect.is_flagged)):
        if each.effect.is_flagged and list_affected_doses(each):
            verb = fall if each.effect.direction == "down" else rise
            verb = _compare_grades(each) or verb
            doubt = "possibly " * (each.effect.call == "possible")
            by_verb[doubt + verb].append(_state_counts(each, doses, list_affected_doses(each)))
        elif each.effect.call == "unclear":
            by_verb["seen"].append(_state_counts(each, doses, each.treated))
        elif each.treated:
            by_verb["seen"].append(_state_counts(each, doses, _list_doses_with(each)))
    if not by_verb:
        return f"{subject} could not be compared with a treated group."
    clauses = (f"{verb} {join_words(parts)}" for verb, parts in by_verb.items())
    sentences = [f"{subject} was {', and '.join(clauses)}."]
    if adjusted := [_state_adjusted(each) for each in flagged if each.endpoint.is_adjusted]:
        sentences.append(
            f"Adjusted for survival, the rates by dose were {'; and '.join(adjusted)}."
        )
    sentences += _describe_other_phases(results, lesion, doses)
    if known := [(e.endpoint, e.effect.rarity) for e in flagged if e.endpoint.studies]:
        parts = (
            f"{wording.format_history(e.incidence)} {name_animals(e.sex, e.phase)}".strip()
            + f", where it is a {rarity} tumour" * bool(rarity)
            for e, rarity in known
        )
        sentences.append(f"In historical controls its incidence was {join_words(parts)}.")
    return " ".join(sentences)


def _compare_grades(each: EndpointResult) -> str:
    """Return a verb if the effect lies in the grades alone, as the incidence does not show it."""
    sign = -1 if each.effect.direction == "down" else 1
    named, controls = list_affected_doses(each), each.endpoint.comparators
    shares = [each.count_affected(group) / each.count_examined(group) for group in named]
    usual = each.count_affected(*controls) / each.count_examined(*controls)
    if each.endpoint.is_adjusted or any(sign * (share - usual) > 0 for share in shares):
        return ""
    own, usual = (_find_mean_grade(each, groups) for groups in (named, controls))
    return "" if sign * (own - usual) <= 0 else "more severe" if sign > 0 else "less severe"


def _find_mean_grade(each: EndpointResult, groups: Sequence[StudyGroup]) -> float:
    """Return the mean place of the affected animals' grades."""
    counts = np.sum([each.endpoint.recorded[group][1:] for group in groups], axis=0)
    return float(counts @ np.arange(len(counts))) / max(int(counts.sum()), 1)


def _describe_other_phases(
    results: StudyResults, lesion: Lesion, doses: DoseLabels
) -> Iterator[str]:
    """An absence reads as a recovery, so it is stated only of an affected dose, and with care."""
    subject = "This change" if _CHANGE.search(lesion.finding) else "It"
    phases = {each.endpoint.phase for each in lesion.flagged}
    for each in (e for e in lesion.endpoints if e.treated and e.endpoint.phase not in phases):
        sex, phase = each.endpoint.sex, each.endpoint.phase
        if not (effects := [other for other in lesion.flagged if other.endpoint.sex == sex]):
            continue
        counts = _state_counts(each, doses, _list_doses_with(each))
        affected = dict.fromkeys(
            other.endpoint.dosing[group].text
            for other in effects
            for group in list_affected_doses(other)
        )
        examined = {each.endpoint.dosing[group].text for group in each.treated}
        if each.count_affected(*each.treated):
            yield f"{subject} was present {counts}."
        elif affected and all([*affected, *examined]) and examined.isdisjoint(affected):
            who = name_animals(sex, phase).removeprefix("in ")
            yield f"No {who} were examined at {join_words(affected)}."
        else:
            yield f"{subject} was absent {counts}{''.join(_list_like_terms(results, each))}."


def _list_like_terms(results: StudyResults, absent: EndpointResult) -> Iterator[str]:
    own = absent.endpoint
    for each in results.endpoints:
        other = each.endpoint
        is_beside = (other.organ, other.sex, other.phase) == (own.organ, own.sex, own.phase)
        count = each.count_affected(*each.treated) if is_beside else 0
        if count and look_alike(own.finding, other.finding):
            term = wording.finding_in_prose(other.finding)
            yield f", but {counted(count, 'treated animal')} had {term}"


def _state_adjusted(each: EndpointResult) -> str:
    endpoint, p_value = each.endpoint, format_p_value(each.effect.poly3_p_value)
    rates = join_words(f"{100 * own.adjusted.rate:.0f}" for own in endpoint.at_risk.values())
    who = name_animals(endpoint.sex, endpoint.phase)
    return f"{rates}\u00a0% {who}".strip() + f" (poly-3 trend p {p_value})"


def _list_doses_with(each: EndpointResult) -> list[StudyGroup]:
    """Return the doses that have the lesion, or else the top ones."""
    tops = [series[-1] for series in each.endpoint.dose_series]
    return [group for group in each.treated if each.count_affected(group)] or tops


def _choose_verbs(finding: str, flagged: Sequence[EndpointResult]) -> tuple[str, tuple[str, str]]:
    """Return the sentence's subject, and its verbs for a rise and for a fall.

    More animals with 'vacuolation, decreased' mean that vacuolation was decreased.
    """
    found = _CHANGE.search(finding)
    if not found:
        return finding, ("increased", "decreased")
    rest = " ".join(finding.replace(found[0], " ").split()).strip(" ,;:").replace(" ,", ",")
    if rest and all(each.effect.is_flagged and each.effect.direction == "up" for each in flagged):
        return rest, (found[1].lower(), "")
    return finding, ("more frequent", "less frequent")


def _state_counts(each: EndpointResult, doses: DoseLabels, groups: Sequence[StudyGroup]) -> str:
    """As in 'in males at 30 and 100 mg/kg (4/10 and 9/10, minimal to mild; controls 0/10)'."""
    endpoint = each.endpoint
    columns = [doses.column_of[group] for group in groups]
    articles = list(dict.fromkeys(group.article for group in groups))
    if all(articles) and len({group.article for group in each.treated}) > 1:
        given = (_name_doses(each, [g for g in groups if g.article == a]) for a in articles)
        where = f"{'' if endpoint.sex else 'in animals '}given {join_words(given)}"
    elif set(columns) <= doses.by_dose:
        where = f"at {join_words(doses.label(group) for group in groups)} {doses.unit}"
    elif all(group.name == endpoint.dosing[group].text for group in groups):
        where = f"at {join_words(group.name for group in groups)}"
    else:
        names = join_words(
            (group.name for group in groups), "; " if "," in "".join(columns) else ", "
        )
        kind = (
            "" if "group" in names.casefold() else wording.agree(len(groups), "group ", "groups ")
        )
        where = f"{'of' if endpoint.sex else 'in'} {kind}{names}"
    counts = _state_incidences(each, [[group] for group in groups])
    used = [group.control_type for group in endpoint.comparators]
    kinds = dict.fromkeys([*used, *(group.control_type for group in endpoint.controls)])
    for kind in kinds:
        controls = [group for group in endpoint.controls if group.control_type == kind]
        role = controls[0].role if len(kinds) > 1 else "control"
        counts += f"; {role}s {_state_incidences(each, [controls])}"
    return f"{name_animals(endpoint.sex, endpoint.phase)} {where} ({counts})".strip()


def _state_incidences(each: EndpointResult, pools: Sequence[Sequence[StudyGroup]]) -> str:
    """As in '4/10 and 9/10, minimal to mild'. The groups of a pool are added up."""
    text = join_words(f"{each.count_affected(*own)}/{each.count_examined(*own)}" for own in pools)
    if each.endpoint.litters:
        sums = (np.sum(list(map(each.endpoint.count_units, own)), axis=0) for own in pools)
        text += f" foetuses in {join_words(f'{affected}/{n}' for n, affected in sums)} litters"
    return text + _state_grades(each, [group for own in pools for group in own])


def _name_doses(each: EndpointResult, groups: Sequence[StudyGroup]) -> str:
    """As in 'XY-12 at 30 mg/kg and 100 mg/kg', for the groups of one test article."""
    doses = [each.endpoint.dosing[group].text for group in groups]
    if all(doses):
        lead = (
            "" if doses[-1][-1].isalpha() else wording.agree(len(doses), "a dose of ", "doses of ")
        )
        return f"{groups[0].article} at {lead}{join_words(doses)}"
    return f"{groups[0].article} in {join_words(group.name for group in groups)}"


def _state_grades(each: EndpointResult, groups: Sequence[StudyGroup]) -> str:
    names = each.endpoint.recorded_grades
    totals = np.sum([each.endpoint.recorded[group] for group in groups], axis=0)
    seen = [in_prose(names[n]) for n in np.flatnonzero(totals) if n and names[n] != "Ungraded"]
    return f", {' to '.join(dict.fromkeys([seen[0], seen[-1]]))}" if seen and names[2:] else ""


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
    has_history = any(each.endpoint.studies for each in shown)
    for each in shown:
        effect, past = each.effect, each.endpoint.incidence
        row: dict[tuple[str, ...], Cell | str] = {
            ("",): wording.name_cohort(each.endpoint) or "All"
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
    if any(each.endpoint.studies for each in shown):
        caption += " Each grey dot is a historical study, and the band their range."
    height = 1.2 * -(-len(shown) // columns)
    return Picture(partial(_draw_panels, doses, shown), caption, height, len(shown), columns)


def _draw_panels(doses: DoseLabels, shown: Sequence[EndpointResult], *, ax: Any) -> None:
    # Matplotlib is slow to import, and a review that is not drawn does without it.
    from hclimits.plots.dose_response import draw_dose_response

    for panel, each in zip(ax if len(shown) > 1 else [ax], shown, strict=True):
        endpoint = each.endpoint
        title = wording.capitalise(name_animals(endpoint.sex, endpoint.phase).removeprefix("in "))
        labels = [doses.label(group) for group in endpoint.current]
        short = [re.sub(r"( [^\W\d]{3})[^\W\d].*", r"\1", label) for label in labels]
        labels = short if doses.unit and len(set(short)) == len(short) else labels
        draw_dose_response(
            panel, dose_response_of(each.effect)._replace(title=title, groups=labels)
        )


def _describe_modifiers(lesion: Lesion) -> Iterator[str]:
    tallies = {who: Counter[str]() for who in (_TREATED, _CONCURRENT, _HISTORICAL)}
    for each in lesion.endpoints:
        for group, tally in each.endpoint.modifiers.items():
            who = _HISTORICAL if group is None else _CONCURRENT if group.is_control else _TREATED
            tallies[who] += tally
    for who, tally in tallies.items():
        if tally:
            yield f"Modifiers in {who}: {format_modifiers(tally)}."


def _list_cautions(lesion: Lesion) -> Iterator[str]:
    cohorts: dict[str, list[str]] = {}
    for each in (each for each in lesion.endpoints if each.effect.disagreement):
        who = name_animals(each.endpoint.sex, each.endpoint.phase)
        cohorts.setdefault(str(each.effect.disagreement), []).append(who)
    for text, names in cohorts.items():
        yield f"{wording.capitalise(join_words(names))}, t{text[1:]}" if all(names) else text
    for each in lesion.in_flagged_phases:
        effect, endpoint = each.effect, each.endpoint
        call = f"The call {name_animals(endpoint.sex, endpoint.phase)}".strip()
        if effect.depends_on_history:
            yield f"{call} would be '{effect.call_without_history}' without the history."
        if effect.depends_on_prior:
            yield f"{call} {wording.describe_other_calls(effect)}."
        yield from effect.cautions if effect.is_flagged else ()
        if stretch := next((result.stretch for result in each.groups if result.stretch), None):
            yield f"Study {stretch.group} widened the limits {stretch.factor:.2f} times."


def describe_history(lesion: Lesion) -> Iterator[Part]:
    """Study by study, for the page."""
    for endpoint in (each.endpoint for each in lesion.endpoints if each.endpoint.studies):
        affected, sizes = endpoint.affected(endpoint.history), endpoint.history.sum(axis=1)
        parts = [
            f"{endpoint.studies[n]} {affected[n]}/{sizes[n]}" for n in np.flatnonzero(affected)
        ]
        if none := int((affected == 0).sum()):
            parts.append(f"none in {counted(none, 'study', 'studies')}")
        lead = f"History {name_animals(endpoint.sex, endpoint.phase)}".strip()
        yield Paragraph(f"{'; '.join(parts)}.", "small", f"{lead}:")
