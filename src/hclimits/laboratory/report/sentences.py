"""The sentences of the review's first page."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import combinations, groupby

from hclimits._utils.display import counted, percent
from hclimits._utils.errors import Notice
from hclimits._utils.options import listed
from hclimits.core.caution_rules import FEW_GROUPS
from hclimits.core.like_terms import advise_merging, find_synonyms, is_cycle_stage
from hclimits.documents.document import Paragraph
from hclimits.laboratory.design.design import Design
from hclimits.laboratory.endpoints.current_study import year_span
from hclimits.laboratory.endpoints.roles import MATCHED
from hclimits.laboratory.report.concurrent_control import describe_control
from hclimits.laboratory.report.design_table import locate_group
from hclimits.laboratory.report.dose_tables import list_affected_doses
from hclimits.laboratory.report.measured_summary import (
    count_changes,
    list_changes,
    sum_up_measurements,
)
from hclimits.laboratory.report.necropsy_tables import state_extra_deaths, sum_up_necropsies
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.survival_tables import sum_up_survival
from hclimits.laboratory.report.verdicts import is_disputed
from hclimits.laboratory.report.wording import (
    agree,
    capitalise,
    finding_in_prose,
    format_p_value,
    format_probability,
    in_prose,
    join_words,
    name_animals,
    name_dose,
    organ_in_prose,
)
from hclimits.laboratory.sources.doses import duration_in_words
from hclimits.laboratory.sources.terms import SYSTEMIC
from hclimits.laboratory.sources.verdicts import EQUIVOCAL, NOT_RELATED, RELATED
from hclimits.stats.p_values import run_fisher_test

_CAUTIONS = {
    "other-model": "On its own, the history would get the Dirichlet-multinomial model, whose "
    "limits can differ. A review uses that model with --history-prior half-cauchy.",
    "few-groups": f"The history has fewer than {FEW_GROUPS} studies, so the limits are uncertain.",
    "stretch": "One historical study lies so far out that it widened the limits. Check its record.",
    "uninformative": "The limits are uninformative: hardly any group could lie outside them.",
    "sampler": "The sampler had problems. Do not rely on these limits.",
    "far-size": "A group is far smaller or larger than the historical ones, so its limits rest on "
    "an assumption.",
    "absent-rows": "Some studies have no row and are not in the history, so the limits may be too "
    "high. Add --absent zero if they had no such finding, or --absent skip if they did not look.",
}
_VERDICTS = {
    RELATED: ("finding is related to treatment", "findings are related to treatment"),
    EQUIVOCAL: ("finding is equivocal", "findings are equivocal"),
    NOT_RELATED: (
        "finding that the model calls is judged not related",
        "findings that the model calls are judged not related",
    ),
    "": (
        "finding that the model calls has no verdict yet",
        "findings that the model calls have no verdict yet",
    ),
}
_ALL_CLEAR = "None of the findings that were compared shows a sign of an effect of treatment."
_LEVEL, _MOST_UNJUDGED = 0.05, 4
# The headline names this many findings, and counts the others.
_MOST_NAMED = 6


def name_by_organ(
    results: StudyResults, chosen: Collection[EndpointResult], with_doses: bool = False
) -> str:
    """Return a phrase such as 'in the liver, hypertrophy and necrosis (males); in the lung, …'."""
    organs: dict[str, list[str]] = defaultdict(list)
    for lesion in sorted(results.effects_first, key=lambda lesion: lesion.is_combination):
        if named := [result for result in lesion.endpoints if result in chosen]:
            organs[lesion.organ].append(
                _name_finding(lesion, named, results.study.design if with_doses else None)
            )
    phrases = []
    for organ, names in organs.items():
        where = f"in the {organ_in_prose(organ)}, " if organ not in ("", SYSTEMIC) else ""
        phrases.append(where + join_words(names, "; " if "," in "".join(names) else ", "))
    return "; ".join([*phrases[:-1], "and " * (len(phrases) > 1) + phrases[-1]])


def _name_finding(lesion: Lesion, named: Sequence[EndpointResult], design: Design | None) -> str:
    """Return the finding with its animals, and with its doses if there is a `design`."""
    name = finding_in_prose(lesion.finding) + " combined" * lesion.is_combination
    falls = [result.effect.is_fall for result in named]
    if any(falls):
        name = f"a {'lower' if all(falls) else 'changed'} incidence of {name}"
    phases: list[str] = []
    for phase, run in groupby(named, lambda result: result.endpoint.phase):
        # A later phase may have had other doses, so each phase has its own.
        results = list(run)
        doses = {r.endpoint.sex: _state_doses(design, r) if design else "" for r in results}
        is_weaker = lesion.call == "likely" and all(
            result.effect.call == "possible" and not result.verdict for result in results
        )
        is_whole = len(doses) == sum(result.endpoint.phase == phase for result in lesion.endpoints)
        if is_whole and len(set(doses.values())) == 1:
            doses = {"": doses.popitem()[1]}
        where = (f"{at} {name_animals(sex, phase)}".strip() for sex, at in doses.items())
        phases.append("possibly " * bool(is_weaker and design and phases) + join_words(where))
    remarks = [phases[0]] if phases[0] else []
    remarks += [f"also {join_words(phases[1:])}"] if phases[1:] else []
    articles = {group.article for result in named for group in result.treated} - {""}
    if len(articles) > 1 and not any(article in phases[0] for article in articles):
        given = dict.fromkeys(
            group.article for result in named for group in result.effect.from_groups
        )
        remarks += [f"with {join_words(given)}"] if given and all(given) else []
    remarks += filter(None, [_state_adversity(named)])
    return f"{name} ({', '.join(remarks)})" if remarks else name


def _state_doses(design: Design, result: EndpointResult) -> str:
    """Return 'from 200 mg/kg' if all higher doses are affected too, and else 'at' each."""
    affected, dosing, phrases = list_affected_doses(result), result.endpoint.dosing, []
    has_articles = len({group.article for group in result.treated} - {""}) > 1
    for series in result.endpoint.dose_series:
        shown = [group for group in series if group in affected]
        is_onward = len(shown) > 1 and shown == list(series[-len(shown) :])
        if has_articles and shown and all(dosing[group].text for group in shown):
            doses = [f"{dosing[group].text} {group.article}".strip() for group in shown]
            phrases.append(f"from {doses[0]}" if is_onward else f"at {join_words(doses)}")
        elif is_onward:
            phrases.append(f"from {name_dose(design, shown[0])}")
        else:
            phrases += (locate_group(design, group) for group in shown)
    return join_words(dict.fromkeys(phrases)) if phrases else ""


def _name_first(
    results: StudyResults, chosen: Collection[EndpointResult], room: int, with_doses: bool = False
) -> str:
    """Return the end of a sentence that counts `chosen`: as many names as there is `room` for."""
    lesions = [lesion for lesion in results.ranked if any(r in chosen for r in lesion.endpoints)]
    named = {r for lesion in lesions[: max(room, 0)] for r in lesion.endpoints if r in chosen}
    if not named:
        return "."
    opening = (
        f". The first {counted(room, 'is', 'are')}".replace(" 1 ", " ") if lesions[room:] else ""
    )
    return f"{opening}: {name_by_organ(results, named, with_doses)}."


def _state_adversity(named: Sequence[EndpointResult]) -> str:
    said = {e: v.adverse if (v := e.effect.verdict) and v.claims_effect else "" for e in named}
    adverse = [result.endpoint for result in named if said[result] == "yes"]
    if 0 < len(adverse) < len(named):
        return f"adverse {join_words(name_animals(result.sex, result.phase) for result in adverse)}"
    return "adverse" if adverse else "not adverse" if any(said.values()) else ""


def _count_lesions(results: StudyResults, chosen: Collection[EndpointResult]) -> int:
    return sum(any(result in chosen for result in lesion.endpoints) for lesion in results.lesions)


def describe_scope(results: StudyResults) -> str:
    study = results.study
    facts = ", ".join(
        fact if name == "Strain" else in_prose(duration_in_words(fact))
        for name, fact in study.facts.items()
        if name.lower() in MATCHED and name.lower() not in map(str.lower, study.by)
    )
    history = "without historical controls"
    if studies := len(study.history):
        span = year_span(past.year for past in study.history)
        history = f"beside the controls of {counted(studies, 'other study', 'other studies')}"
        history += f" ({span})" if span else ""
    seen = sum(lesion.affected > 0 for lesion in results.lesions)
    subjects = [counted(seen, "finding")] if results.endpoints else []
    if measured := {change.name for change in list_changes(results)}:
        subjects.append(counted(len(measured), "measurement"))
    columns = {study.design.columns[group] for group in (*study.groups, *study.measured_groups)}
    scope = (
        f"{join_words(subjects or ['No findings'])} in {counted(len(columns), 'group')}, {history}."
    )
    return f"{capitalise(facts)}. {scope}" if facts else scope


def write_headline(results: StudyResults) -> str:
    """Return the review's headline, which never reassures beyond what was judged."""
    headline = _sum_up_effects(results) if results.has_treated else _sum_up_limits(results)
    if any(result.verdict for result in results.endpoints):
        headline = _sum_up_verdicts(results)
    # Beside effects, a stray animal or two would only compete with them.
    fewest = 3 if results.ranked else 1
    unjudged = [e for e in list_unjudged(results) if e.affected >= fewest and not e.verdict]
    if (number := len(unjudged) + len(results.errors)) > _MOST_UNJUDGED:
        return f"{headline} {number:,} endpoints were not judged, and are listed as such."
    names = [name_by_organ(results, unjudged)] if unjudged else []
    names += (results.name_of(by) for by, _ in results.errors)
    return f"{headline} Not judged: {'; '.join(names)}." if names else headline


def _sum_up_effects(results: StudyResults) -> str:
    if all(effect.probability is None for effect in results.effects):
        if not any(result.effect.call for result in results.measurements):
            return "No treated group could be compared with a concurrent control."
        changes = count_changes(results) or "no measurement shows a sign of an effect of treatment"
        clauses = dict.fromkeys([changes, *_list_other_results(results)])
        return " ".join([*(f"{capitalise(c)}." for c in clauses), "No findings were compared."])
    called = [result for lesion in results.ranked for result in lesion.flagged]
    # A lesion is named under its strongest call, but an unclear sex never passes for an effect.
    likely, possible = (
        {
            e
            for lesion in results.ranked
            if lesion.call == call
            for e in lesion.flagged
            if e.effect.is_flagged
        }
        for call in ("likely", "possible")
    )
    unclear = {result for result in called if result.effect.call == "unclear"}
    sure, others, doubtful = (
        _count_lesions(results, with_call) for with_call in (likely, possible, unclear)
    )
    sentences = []
    if likely:
        kind = agree(sure, "is a likely effect", "are likely effects")
        names = _name_first(results, likely, _MOST_NAMED, with_doses=True)
        sentences.append(f"{counted(sure, 'finding')} {kind} of treatment{names}")
    if possible:
        kind = counted(others, "other is possible", "others are possible")
        if not likely:
            sentences.append("No finding is a likely effect of treatment.")
            kind = f"{others:,} {agree(others, 'is a possible one', 'are possible ones')}"
        sentences.append(
            f"{kind}{_name_first(results, possible, _MOST_NAMED - sure, with_doses=not likely)}"
        )
    if unclear:
        kind = counted(doubtful, "finding is unclear", "findings are unclear")
        why = "" if sentences else ", since a usual test finds what the model does not"
        sentences.append(f"{kind}{why}{_name_first(results, unclear, _MOST_NAMED - sure - others)}")
    if not sentences and (signs := list(_list_other_signs(results))):
        return f"No finding is called an effect of treatment, but {join_words(signs)}."
    return " ".join([*sentences, *_sum_up_other_results(results)]) if sentences else _ALL_CLEAR


def _sum_up_other_results(results: StudyResults) -> Iterator[str]:
    """Yield the headline's sentences on measurements and deaths."""
    for clause in _list_other_results(results):
        yield f"{capitalise(clause)}."


def _list_other_results(results: StudyResults) -> Iterator[str]:
    """Yield a clause each on deaths, on measurements and on the verdicts beyond the findings."""
    yield from filter(None, (state_extra_deaths(results.study), count_changes(results)))
    deaths = [name for name, said in results.death_verdicts.items() if said.verdict == RELATED]
    gross = {key[:2] for key, said in results.gross_verdicts.items() if said.verdict == RELATED}
    kinds = {"early death": len(deaths), "gross finding": len(gross)}
    if related := [counted(number, kind) for kind, number in kinds.items() if number]:
        verb = agree(sum(kinds.values()), "is", "are")
        yield f"{join_words(related)} {verb} related to treatment"


def _list_other_signs(results: StudyResults) -> Iterator[str]:
    """Yield what else the page shows, which a headline without calls must not deny."""
    yield from _list_other_results(results)
    if any(
        result.effect.call_without_history in ("likely", "possible") for result in results.endpoints
    ):
        yield "some would be without the history"


def _sum_up_verdicts(results: StudyResults) -> str:
    reported = [result for lesion in results.ranked for result in lesion.flagged]
    sentences, room = [], _MOST_NAMED
    for verdict, (one, several) in _VERDICTS.items():
        with_verdict = {result for result in reported if result.verdict == verdict}
        if number := _count_lesions(results, with_verdict):
            names = _name_first(results, with_verdict, room, with_doses=verdict == RELATED)
            sentences.append(counted(number, one, several) + names)
            room -= number
        elif verdict == RELATED:
            so_far = "" if all(result.verdict for result in reported) else " so far"
            sentences.append(f"No finding is judged related to treatment{so_far}.")
    return " ".join([*sentences, *_sum_up_other_results(results)])


def _sum_up_limits(results: StudyResults) -> str:
    judged = [result for result in results.endpoints if result.standing != "unjudged"]
    if not judged and any(result.limits.by_group for result in results.measurements):
        return f"The study has no treated group. {describe_control(results)}"
    if not judged:
        return "The study has no treated group, and its controls have too little history to judge."
    limits = f"the {percent(results.request.level)} limits"
    outside = sum(result.is_outside for result in judged)
    if len(judged) == 1:
        return f"The one endpoint judged is {'outside' if outside else 'within'} {limits}."
    verdict = f"{outside or 'none'} {agree(max(outside, 1), 'is', 'are')} outside {limits}"
    if new := sum(result.is_outside and result.standing == "new" for result in judged):
        verdict += f", {new:,} of them only for being new to the history"
    return f"The study has no treated group. Of {len(judged):,} endpoints judged, {verdict}."


def list_unjudged(results: StudyResults) -> list[EndpointResult]:
    """Return endpoints with affected animals for which the review's question has no answer."""
    if results.has_treated:
        lacking = (result for result in results.endpoints if result.effect.reason)
        found = [result for result in lacking if result.count_affected(*result.treated)]
    else:
        found = [
            result
            for result in results.endpoints
            if result.standing == "unjudged" and result.affected
        ]
    lesions = (result for result in found if not is_cycle_stage(result.endpoint.finding))
    return sorted(lesions, key=lambda result: -result.affected)


def describe_context(results: StudyResults) -> Iterator[Paragraph]:
    if disputed := [result for result in results.endpoints if is_disputed(result.effect)]:
        named = (
            f"{result.name} is judged {result.verdict}, but the model's probability of an effect "
            f"is {format_probability(result.effect.probability)}."
            for result in disputed
        )
        yield Paragraph(" ".join(named), lead="The verdict and the model disagree.")
    called = (
        result for lesion in results.ranked for result in lesion.flagged if not result.verdict
    )
    if reasons := [
        f"{result.name}: {found.describe()} (p {format_p_value(found.p_value)})."
        for result in called
        if result.effect.call == "unclear" and (found := result.effect.departure)
    ]:
        yield Paragraph(" ".join(reasons), lead="Unclear, where the model sees no sign.")
    yield from sum_up_survival(results)
    yield from sum_up_necropsies(results)
    yield from sum_up_measurements(results)
    yield Paragraph(describe_control(results), lead="Concurrent control.")
    if differences := list(list_control_differences(results)):
        yield Paragraph(f"{'; '.join(differences)}.", lead="The controls differ from each other.")
    if stops := results.study.list_warnings("stopped-early"):
        details = (stop.removeprefix(f"{stop.study}: ") for stop in stops)
        yield Paragraph(" ".join(details), lead="Stopped early.")
    if gaps := list(_describe_gaps(results)):
        yield Paragraph(" ".join(gaps), lead="Not judged.")


def _describe_gaps(results: StudyResults) -> Iterator[str]:
    if results.errors:
        yield f"{counted(len(results.errors), 'endpoint')} could not be read or fitted."
    if unjudged := list_unjudged(results):
        why = "could not be compared with a control" if results.has_treated else "had no limits"
        yield f"{counted(len(unjudged), 'endpoint')} with affected animals {why}."
    if results.has_treated and any(result.is_judged for result in results.groups):
        short = [e for e in results.endpoints if e.standing == "unjudged" and e.affected]
        if short := [result for result in short if not result.groups[0].failed]:
            most = max(short, key=lambda result: result.affected)
            counts = (
                f"{most.count_affected(g)}/{most.count_examined(g)}" for g in most.endpoint.current
            )
            yield (
                f"{counted(len(short), 'endpoint')} with affected animals "
                f"{agree(len(short), 'has', 'have')} too little history for limits"
                f"{agree(len(short), ':', ', most of all')} {most.name}, in {join_words(counts)}."
            )
    stages = [result.name for result in results.lesions if result.flagged and result.is_cycle_stage]
    if stages:
        yield f"Stages of the oestrous cycle differ by dose: {'; '.join(stages)}."


def count_cautions(results: StudyResults) -> list[Notice]:
    """Return one sentence for each kind, with the number of endpoints and the first few."""
    names: dict[str, dict[str, None]] = {}
    texts: dict[str, str] = {}
    for result in results.endpoints:
        for caution in (caution for result in result.groups for caution in result.cautions):
            names.setdefault(caution.kind, {})[result.name] = None
            if caution.kind not in texts:
                texts[caution.kind] = _CAUTIONS.get(caution.kind) or str(caution)
    return [
        Notice(
            f"{counted(len(of_kind), 'endpoint')}: {texts[kind]} ({listed(of_kind, 3, '; ')})", kind
        )
        for kind, of_kind in names.items()
    ]


def list_control_differences(results: StudyResults) -> Iterator[str]:
    """Yield a phrase with the counts for each endpoint in which two controls differ."""
    for result in (result for lesion in results.lesions for result in lesion.endpoints):
        counts = {
            locate_group(results.study.design, group): result.endpoint.count_units(group)[::-1]
            for group in result.endpoint.controls
        }
        differs = any(_compare(*pair) for pair in combinations(counts.values(), 2))
        if differs and not is_cycle_stage(result.endpoint.finding):
            shown = (f"{affected}/{size} {name}" for name, (affected, size) in counts.items())
            yield f"{result.name}, {' against '.join(shown)}"


@cache
def _compare(one: tuple[int, int], other: tuple[int, int]) -> bool:
    """Whether Fisher's test parts them, or all of one group are affected and none of the other."""
    is_total = {one[0] / one[1], other[0] / other[1]} == {0, 1} and min(one[1], other[1]) >= 3
    return is_total or run_fisher_test(one, other) <= _LEVEL


def pair_synonyms(results: StudyResults) -> Iterator[tuple[Lesion, str]]:
    """Yield each lesion whose history may stand under a like term of its organ, with that term.

    In a review that is a finding without any history. In a history alone it is the rarer of two.
    """
    for _, organ_lesions in groupby(results.lesions, lambda lesion: lesion.organ):
        lesions = {
            e.endpoints[0].endpoint.finding: e for e in organ_lesions if not e.is_combination
        }
        studies = {term: _list_studies_with(lesion) for term, lesion in lesions.items()}
        for term, lesion in lesions.items():
            if (lesion.affected and not studies[term]) if results.study.name else studies[term]:
                alike = [term, *find_synonyms(term, studies)]
                if (usual := max(alike, key=lambda name: (len(studies[name]), name))) != term:
                    yield lesion, usual


def warn_of_synonyms(results: StudyResults) -> Iterator[Notice]:
    for lesion, usual in pair_synonyms(results):
        text = "has no history, but {} has" if results.study.name else "is never in a study with {}"
        advice = advise_merging(lesion.organ, lesion.endpoints[0].endpoint.finding, usual)
        yield Notice(f"{lesion.name} {text.format(usual)}. {advice}", "synonym")


def _list_studies_with(lesion: Lesion) -> set[str]:
    endpoints = (result.endpoint for result in lesion.endpoints)
    return {e.studies[n] for e in endpoints for n in e.affected(e.history).nonzero()[0]}
