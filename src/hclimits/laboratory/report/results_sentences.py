"""The sentences on one lesion for the results section of a pathology report."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hclimits._utils.display import counted
from hclimits.core.like_terms import look_alike
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.dose_tables import DoseLabels, list_affected_doses
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.wording import format_p_value, in_prose, join_words, name_animals
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.laboratory.sources.terms import SYSTEMIC

_CHANGE = re.compile(r"(?i)[,;:]? ?\(?\b(increased|decreased|reduced)\b(?![ -]?\w*/)\)?")


def write_results(results: StudyResults, lesion: Lesion) -> str:
    """Sentences for the results section of a pathology report. They state counts, not causes."""
    doses, flagged = DoseLabels(results.study), lesion.flagged
    finding, (rise, fall) = _choose_verbs(wording.finding_in_prose(lesion.finding), flagged)
    subject = wording.capitalise(finding)
    if lesion.organ and lesion.organ != SYSTEMIC:
        subject = f"In the {wording.organ_in_prose(lesion.organ)}, {finding}"
    by_verb: dict[str, list[str]] = defaultdict(list)
    for each in sorted(flagged, key=lambda e: (e.effect.call != "likely", not e.effect.is_flagged)):
        if each.effect.is_flagged:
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
