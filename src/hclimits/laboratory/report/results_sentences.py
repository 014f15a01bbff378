"""The sentences on one lesion for the results section of a pathology report."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from hclimits.core.like_terms import look_alike
from hclimits.laboratory.analysis.effect import SIGNIFICANT
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.correlates import describe_correlates
from hclimits.laboratory.report.dose_tables import DoseLabels, list_affected_doses
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.verdict_sentences import name_cohorts, state_verdicts
from hclimits.laboratory.report.wording import format_p_value, in_prose, join_words, name_animals
from hclimits.laboratory.sources.phase_names import names_recovery
from hclimits.laboratory.sources.study import StudyGroup
from hclimits.laboratory.sources.terms import SYSTEMIC
from hclimits.laboratory.sources.verdicts import NOT_RELATED
from hclimits.stats.p_values import run_fisher_test

# The doses that a sentence names, for each sex and phase.
_Doses: TypeAlias = dict[EndpointResult, list[StudyGroup]]
_CHANGE = re.compile(r"(?i)[,;:]? ?\(?\b(increased|decreased|reduced)\b(?![ -]?\w*/)\)?")


def write_results(results: StudyResults, lesion: Lesion, final: bool = False) -> str:
    """Return the sentences on a lesion. Only a verdict makes them speak of its cause.

    For a `final` report they name only the correlates that are judged related or equivocal.
    """
    reported = [result for result in lesion.flagged if result.treated]
    # A recovery group is spoken of after the effect, and then against its own controls.
    dosed = [result for result in reported if not names_recovery(result.endpoint.phase)]
    sexes = {result.endpoint.sex for result in dosed}
    shown = [result for result in reported if result in dosed or result.endpoint.sex not in sexes]
    finding, verbs = _choose_verbs(wording.finding_in_prose(lesion.finding), shown)
    subject = wording.capitalise(finding)
    if lesion.organ and lesion.organ != SYSTEMIC:
        subject = f"In the {wording.organ_in_prose(lesion.organ)}, {finding}"
    if not shown:
        return f"{subject} could not be compared with a treated group."
    doses, pronoun = (
        DoseLabels(results.study),
        "This change" if _CHANGE.search(lesion.finding) or wording.is_plural(finding) else "It",
    )
    by_verb: dict[str, _Doses] = defaultdict(dict)
    for result in sorted(shown, key=lambda r: (not _is_effect(r), r.effect.call != "likely")):
        by_verb[_choose_verb(result, *verbs)][result] = _list_named_doses(result)
    clauses = (f"{verb} {_state_cohorts(named, doses)}" for verb, named in by_verb.items())
    verb = "were" if wording.is_plural(finding) else "was"
    sentences = [f"{subject} {verb} {', and '.join(clauses)}."]
    if others := {result: groups for result in shown if (groups := _list_other_doses(result))}:
        sentences.append(f"Its incidence also differed {_state_cohorts(others, doses)}.")
    if adjusted := [_state_adjusted(result) for result in shown if result.endpoint.is_adjusted]:
        sentences.append(
            f"Adjusted for survival, the rates by dose were {'; and '.join(adjusted)}."
        )
    sentences += _describe_other_phases(results, lesion, shown, doses, pronoun)
    if known := [(r.endpoint, r.effect.rarity) for r in shown if r.endpoint.studies]:
        parts = (
            f"{wording.format_history(e.incidence)} {name_animals(e.sex, e.phase)}".strip()
            + f", where it is a {rarity} tumour" * bool(rarity)
            for e, rarity in known
        )
        sentences.append(f"In historical controls its incidence was {join_words(parts)}.")
    effects = [result for result in shown if result.verdict != NOT_RELATED]
    sentences += describe_correlates(results, lesion, effects, final)
    judged = {
        result.endpoint: verdict
        for result in lesion.endpoints
        if result.effect.verdict_applies and (verdict := result.effect.verdict)
        if result in reported or verdict.comment
    }
    verdicts = [((endpoint.sex, endpoint.phase), verdict) for endpoint, verdict in judged.items()]
    sentences += state_verdicts(verdicts, f"the {finding}" if pronoun == "It" else "this change")
    # This follows the verdict, which need not cover the other sex.
    if final and (unreported := _list_other_sex(lesion, shown)):
        sentences.append(f"The finding was also seen {_state_cohorts(unreported, doses)}.")
    return " ".join(sentences)


def _list_other_sex(lesion: Lesion, shown: Sequence[EndpointResult]) -> _Doses:
    """Return the doses with the lesion in a sex that its sentences would leave out."""
    sexes = {result.endpoint.sex for result in shown}
    phases = {result.endpoint.phase for result in shown}
    return {
        result: _list_doses_with(result)
        for result in lesion.endpoints
        if result.endpoint.sex not in sexes
        and result.endpoint.phase in phases
        and result.treated
        and result.count_affected(*result.treated)
    }


def _is_effect(result: EndpointResult) -> bool:
    """Return whether the pathologist takes it for an effect, or without a verdict the model."""
    return result.verdict != NOT_RELATED if result.verdict else result.effect.is_flagged


def _find_sign(result: EndpointResult) -> int:
    return -1 if result.effect.is_fall else 1


def _find_excess(result: EndpointResult, groups: Sequence[StudyGroup]) -> float:
    """Return by how much these groups' incidence is above that of their controls, if any."""
    controls = result.endpoint.comparators
    usual = result.count_affected(*controls) / max(result.count_examined(*controls), 1)
    return result.count_affected(*groups) / result.count_examined(*groups) - usual


def _choose_verb(result: EndpointResult, rise: str, fall: str) -> str:
    if not _is_effect(result):
        return "seen"
    sign, named = _find_sign(result), _list_named_doses(result)
    verb = rise if sign > 0 else fall
    if not (
        result.endpoint.is_adjusted or any(sign * _find_excess(result, [g]) > 0 for g in named)
    ):
        usual = _find_mean_grade(result, result.endpoint.comparators)
        is_graded = sign * (_find_mean_grade(result, named) - usual) > 0
        verb = ("more severe" if sign > 0 else "less severe") if is_graded else "seen"
    is_doubtful = not result.verdict and result.effect.call == "possible" and verb != "seen"
    return "possibly " * is_doubtful + verb


def _list_standing_out(result: EndpointResult) -> list[StudyGroup]:
    """Return the doses that Fisher's test parts from the control, in the effect's direction."""
    endpoint = result.endpoint
    if not endpoint.comparators:
        return []
    size, affected = map(int, np.sum(list(map(endpoint.count_units, endpoint.comparators)), axis=0))
    return [
        group
        for group in result.treated
        if group not in result.effect.left_out
        and _find_sign(result) * _find_excess(result, [group]) > 0
        and run_fisher_test(endpoint.count_units(group)[::-1], (affected, size)) <= SIGNIFICANT
    ]


def _list_named_doses(result: EndpointResult) -> list[StudyGroup]:
    if not _is_effect(result):
        is_open = result.effect.is_fall or not result.verdict
        return result.treated if is_open else _list_doses_with(result)
    named = [*list_affected_doses(result), *(() if result.verdict else _list_standing_out(result))]
    return [group for group in result.treated if group in named] or _list_doses_with(result)


def _list_other_doses(result: EndpointResult) -> list[StudyGroup]:
    """Return the doses that stand out, though the verdict does not take them for affected."""
    named = _list_named_doses(result)
    return [group for group in _list_standing_out(result) if group not in named]


def _find_mean_grade(result: EndpointResult, groups: Sequence[StudyGroup]) -> float:
    """Return the mean place of the affected animals' grades."""
    counts = np.sum([result.endpoint.recorded[group][1:] for group in groups], axis=0)
    return float(counts @ np.arange(len(counts))) / max(int(counts.sum()), 1)


def _describe_other_phases(
    results: StudyResults,
    lesion: Lesion,
    shown: Sequence[EndpointResult],
    doses: DoseLabels,
    pronoun: str,
) -> Iterator[str]:
    """An absence reads as a recovery, so it is stated only of an affected dose, and with care."""
    phases = {result.endpoint.phase for result in shown}
    by_state: dict[str, _Doses] = defaultdict(dict)
    remarks: list[str] = []
    unexamined: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for later in (r for r in lesion.endpoints if r.treated and r not in shown):
        sex, phase = later.endpoint.sex, later.endpoint.phase
        effects = [result for result in shown if result.endpoint.sex == sex]
        if not effects or (phase in phases and not names_recovery(phase)):
            continue
        affected = dict.fromkeys(
            effect.endpoint.dosing[group].text
            for effect in filter(_is_effect, effects)
            for group in _list_named_doses(effect)
        )
        examined = {group: later.endpoint.dosing[group].text for group in later.treated}
        same = [group for group, dose in examined.items() if dose and dose in affected]
        if affected and all([*affected, *examined.values()]) and not same:
            unexamined[wording.join_doses(affected)].append((sex, phase))
            if later.count_affected(*later.treated):
                by_state["was present"][later] = _list_doses_with(later)
            continue
        same = [] if names_recovery(effects[0].endpoint.phase) else same
        groups = [g for g in later.treated if g in same or later.count_affected(g)]
        groups = groups or _list_doses_with(later)
        by_state[_name_state(later, groups, effects[0])][later] = groups
        if not later.count_affected(*later.treated):
            remarks += _list_like_terms(results, later, doses)
    for state, named in by_state.items():
        yield f"{pronoun} {state} {_state_cohorts(named, doses)}."
    for missing, cohorts in unexamined.items():
        who = name_cohorts(cohorts).removeprefix("in ").replace(" and in ", " and ")
        yield f"No {who.replace(' and ', ' or ')} were examined at {missing}."
    yield from remarks


def _name_state(later: EndpointResult, groups: Sequence[StudyGroup], effect: EndpointResult) -> str:
    """Return what became of an effect in another phase, as in 'was absent'."""
    is_fall = _is_effect(effect) and effect.effect.is_fall
    if is_fall and later.endpoint.comparators:
        if any(_find_excess(later, [group]) < 0 for group in groups):
            return "was less frequent than in controls"
        is_recovery = names_recovery(later.endpoint.phase)
        if is_recovery and later.count_affected(*groups) and not later.effect.is_fall:
            return "had recovered"
    return "was present" if later.count_affected(*groups) else "was absent"


def _list_like_terms(
    results: StudyResults, absent: EndpointResult, doses: DoseLabels
) -> Iterator[str]:
    place = absent.endpoint.organ, absent.endpoint.sex, absent.endpoint.phase
    for result in results.endpoints:
        other = result.endpoint
        is_seen = (other.organ, other.sex, other.phase) == place and result.count_affected(
            *result.treated
        )
        if is_seen and look_alike(absent.endpoint.finding, other.finding):
            term = wording.finding_in_prose(other.finding)
            counts = _state_cohorts({result: _list_doses_with(result)}, doses)
            verb = "were" if wording.is_plural(term) else "was"
            yield f"However, {term} {verb} present {counts}."


def _state_adjusted(result: EndpointResult) -> str:
    endpoint, p_value = result.endpoint, format_p_value(result.effect.poly3_p_value)
    rates = join_words(f"{100 * time.adjusted.rate:.0f}" for time in endpoint.at_risk.values())
    who = name_animals(endpoint.sex, endpoint.phase)
    return f"{rates}\u00a0% {who}".strip() + f" (poly-3 trend p {p_value})"


def _list_doses_with(result: EndpointResult) -> list[StudyGroup]:
    """Return the doses that have the lesion, or else the top ones."""
    tops = [series[-1] for series in result.endpoint.dose_series]
    return [group for group in result.treated if result.count_affected(group)] or tops


def _choose_verbs(finding: str, flagged: Sequence[EndpointResult]) -> tuple[str, tuple[str, str]]:
    """Return the sentence's subject, and its verbs for a rise and for a fall.

    More animals with 'vacuolation, decreased' mean that vacuolation was decreased.
    """
    found = _CHANGE.search(finding)
    if not found:
        return finding, ("increased", "decreased")
    rest = " ".join(finding.replace(found[0], " ").split()).strip(" ,;:").replace(" ,", ",")
    if rest and all(_is_effect(result) and not result.effect.is_fall for result in flagged):
        return rest, (found[1].lower(), "")
    return finding, ("more frequent", "less frequent")


def _state_cohorts(named: _Doses, doses: DoseLabels) -> str:
    """Return 'in males at 30 mg/kg (4/10, mild; controls 0/10)', with like sexes together."""
    alike: dict[tuple[str, str], list[EndpointResult]] = defaultdict(list)
    for result, groups in named.items():
        alike[result.endpoint.phase, _name_doses(result, groups, doses)].append(result)
    phrases = []
    for (phase, where), members in alike.items():
        names = [name_animals(result.endpoint.sex, phase) for result in members]
        counts = [_state_counts(result, named[result]) for result in members]
        if len(members) == 1:
            phrases.append(f"{names[0]} {where} ({counts[0]})".strip())
        elif len(members) == 2 and len(set(counts)) == 1:
            who = name_animals("males and females", phase)
            phrases.append(f"{who} {where} (in each sex {counts[0]})")
        else:
            sexes = (f"{n.removeprefix('in ')} ({c})" for n, c in zip(names, counts, strict=True))
            phrases.append(f"{where} in {join_words(sexes)}")
    return join_words(phrases)


def _name_doses(result: EndpointResult, groups: Sequence[StudyGroup], doses: DoseLabels) -> str:
    """Return 'at 30 and 100 mg/kg', with the test article if there are several."""
    endpoint = result.endpoint
    articles = list(dict.fromkeys(group.article for group in groups))
    if all(articles) and len({group.article for group in result.treated}) > 1:
        given = (_name_article(result, [g for g in groups if g.article == a]) for a in articles)
        return f"{'' if endpoint.sex else 'in animals '}given {join_words(given)}"
    if {doses.column_of[group] for group in groups} <= doses.by_dose:
        return f"at {join_words(doses.label(group) for group in groups)} {doses.unit}"
    stated = [endpoint.dosing[group].text for group in result.treated]
    if all(stated) and len(set(stated)) == len(stated):
        return (
            f"at {wording.join_doses(wording.add_unit(endpoint.dosing[g].text, g) for g in groups)}"
        )
    names = [group.name for group in groups]
    listed = join_words(names, "; " if "," in "".join(names) else ", ")
    kind = "" if "group" in listed.casefold() else wording.agree(len(groups), "group ", "groups ")
    return f"{'of' if endpoint.sex else 'in'} {kind}{listed}"


def _name_article(result: EndpointResult, groups: Sequence[StudyGroup]) -> str:
    """Return 'XY-12 at 30 and 100 mg/kg', for the groups of one test article."""
    doses = [result.endpoint.dosing[group].text for group in groups]
    if all(doses):
        return f"{groups[0].article} at {wording.join_doses(doses)}"
    return f"{groups[0].article} in {join_words(group.name for group in groups)}"


def _state_counts(result: EndpointResult, groups: Sequence[StudyGroup]) -> str:
    """Return '4/10 and 9/10, minimal to mild; controls 0/10'."""
    endpoint = result.endpoint
    counts = _state_incidences(result, [[group] for group in groups])
    used = [group.control_type for group in endpoint.comparators]
    kinds = dict.fromkeys([*used, *(group.control_type for group in endpoint.controls)])
    for kind in kinds:
        controls = [group for group in endpoint.controls if group.control_type == kind]
        role = controls[0].role if len(kinds) > 1 else "control"
        counts += f"; {role}s {_state_incidences(result, [controls])}"
    return counts


def _state_incidences(result: EndpointResult, pools: Sequence[Sequence[StudyGroup]]) -> str:
    """As in '4/10 and 9/10, minimal to mild'. The groups of a pool are added up."""
    text = join_words(
        f"{result.count_affected(*pool)}/{result.count_examined(*pool)}" for pool in pools
    )
    if result.endpoint.litters:
        sums = (np.sum(list(map(result.endpoint.count_units, pool)), axis=0) for pool in pools)
        text += f" foetuses in {join_words(f'{affected}/{n}' for n, affected in sums)} litters"
    return text + _state_grades(result, [group for pool in pools for group in pool])


def _state_grades(result: EndpointResult, groups: Sequence[StudyGroup]) -> str:
    names = result.endpoint.recorded_grades
    totals = np.sum([result.endpoint.recorded[group] for group in groups], axis=0)
    seen = [in_prose(names[n]) for n in np.flatnonzero(totals) if n and names[n] != "Ungraded"]
    return f", {' to '.join(dict.fromkeys([seen[0], seen[-1]]))}" if seen and names[2:] else ""
