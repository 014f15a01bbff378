"""Whether the concurrent control is like the history, as far as the comparisons show."""

from collections.abc import Iterator, Sequence

from hclimits._utils.display import counted
from hclimits._utils.options import listed
from hclimits.core.like_terms import is_cycle_stage
from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.analysis.judging import GroupResult
from hclimits.laboratory.endpoints.comparability import is_same_fact
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.report.measured_tables import name_test
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.laboratory.report.wording import agree, name_cohort
from hclimits.stats.p_values import chance_of_at_least

_LEVEL = 0.05
# A finding that the history never saw is common from this share of a group, and so many animals.
_COMMON_SHARE, _FEWEST = 0.5, 3
_MANY_NEW = 5


def describe_control(results: StudyResults) -> str:
    """Return the page's paragraph, on the control's findings and on its measurements."""
    study = results.study
    if not any(group.is_control for group in (*study.groups, *study.measured_groups)):
        return "The study has none."
    means = [
        mean
        for result in results.measurements
        for group, mean in result.means.items()
        if group.is_control and group in result.limits.by_group
    ]
    if not means:
        return _judge_findings(results)
    outside = sum(not mean.limits.lower <= mean.mean <= mean.limits.upper for mean in means)
    share = (
        f"{outside:,} of its {counted(len(means), 'mean')} {agree(outside, 'is', 'are')} outside "
        f"the limits, where chance alone would give about {results.alpha * len(means):.1f}."
    )
    findings = _judge_findings(results) if results.endpoints else ""
    if far := [mean.endpoint for mean in means if mean.limits.adjusted_p_value <= results.alpha]:
        names = (f"{name_test(endpoint)} ({name_cohort(endpoint)})" for endpoint in far)
        verdict = f"Not ordinary: it is far from the history in {listed(names, 4, '; ')}."
        apart = f" By its findings: {findings[0].lower()}{findings[1:]}" if findings else ""
        return f"{verdict} {share}{apart}".replace(" ()", "")
    if not findings and (reasons := list(_list_other_facts(study))):
        findings = f"Not comparable: {'; '.join(reasons)}."
    return f"{findings or 'Ordinary.'} {share}"


def _judge_findings(results: StudyResults) -> str:
    """'Ordinary' needs most comparisons made, with a like history."""
    controls = [result for result in results.groups if result.group.is_control]
    if not (judged := [result for result in controls if result.is_judged]):
        return f"Not judged: that takes the controls of at least {FEWEST_STUDIES} other studies."
    known = [result for result in judged if result.endpoint.incidence.affected]
    # Most studies have a few findings of their own, so new ones are counted apart.
    new = [result for result in controls if result.is_new]
    unseen = (
        f" It has {counted(count, 'finding')} that the history never saw."
        if (count := _count_lesions(new))
        else ""
    )
    if not known:
        return f"Not judged: the history has none of these findings.{unseen}"
    outside, rates = sum(result.is_outside for result in known), [r.chance_outside for r in known]
    share = (
        f"For findings seen before, it is outside the limits in {outside:,} of "
        f"{counted(len(known), 'comparison')}, where chance alone would give "
        f"{f'about {sum(rates):.1f}' if sum(rates) >= 0.05 else 'hardly any'}.{unseen}"
    )
    if far := [result for result in judged if (result.adjusted_p_value or 1) <= results.alpha]:
        names = dict.fromkeys(results.name_of(result.endpoint.by) for result in far)
        return f"Not ordinary: it is far from the history in {'; '.join(names)}. {share}"
    if chance_of_at_least(outside, rates) < _LEVEL:
        return f"Not ordinary: more is outside than chance explains. {share}"
    lacking = [
        r
        for r in controls
        if not r.is_judged and (r.endpoint.incidence.affected or _count_affected(r))
    ]
    gaps = f" {counted(len(lacking), 'comparison')} could not be made." if lacking else ""
    if reasons := list(_list_unlikeness(results, new, known)):
        return f"Not comparable: {'; '.join(reasons)}. {share}{gaps}"
    if len(lacking) >= len(known):
        return f"Too little history to call it ordinary. {share}{gaps}"
    return f"Ordinary. {share}{gaps}"


def _count_affected(result: GroupResult) -> int:
    return int(result.endpoint.affected(result.counts))


def _count_lesions(results: Sequence[GroupResult]) -> int:
    return len({(result.endpoint.organ, result.endpoint.finding) for result in results})


def _list_unlikeness(
    results: StudyResults, new: Sequence[GroupResult], known: Sequence[GroupResult]
) -> Iterator[str]:
    """Yield why the history cannot speak for this control: other animals, or other words."""
    yield from _list_other_facts(results.study)
    shared = _count_lesions([result for result in known if _count_affected(result)])
    if _count_lesions(new) >= max(_MANY_NEW, 2 * shared):
        yield "most of its findings are new to the history"
    for result in sorted(new, key=_count_affected)[-1:]:
        affected, examined = _count_affected(result), int(result.counts.sum())
        is_common = affected >= max(_FEWEST, _COMMON_SHARE * examined)
        if is_common and not is_cycle_stage(result.endpoint.finding):
            name = results.name_of(result.endpoint.by)
            yield f"{affected} of {examined} have {name}, which the history never saw"


def _list_other_facts(study: CurrentStudy) -> Iterator[str]:
    for fact in ("Strain", "Duration"):
        stated = [past.facts[fact] for past in study.history if fact in past.facts]
        unlike = sum(not is_same_fact(study.facts.get(fact, other), other) for other in stated)
        if 2 * unlike > len(study.history):
            yield f"most of the history is of another {fact.lower()}"
