"""The review's sentences."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from hclimits._utils.display import counted, percent
from hclimits._utils.options import listed
from hclimits.core.caution_rules import FEW_GROUPS
from hclimits.core.grade_names import is_unaffected
from hclimits.documents.document import Paragraph
from hclimits.laboratory.dataset.current_study import year_span
from hclimits.laboratory.limits.results import GroupResult
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.stats.chance import chance_of_at_least

NOT_PROOF = (
    "Outside the limits is not proof of an effect, and within them is not proof of none. The "
    "concurrent control stays the first comparison; weigh dose response and related findings too."
)
_CAUTIONS = {
    "few-groups": f"The history has fewer than {FEW_GROUPS} studies, so the limits are uncertain.",
    "stretch": "One historical study lies so far out that it widened the limits. Check its record.",
    "uninformative": "The limits are uninformative: hardly any group could lie outside them.",
    "sampler": "The sampler had problems. Do not rely on these limits.",
    "few-draws": "Too few draws lie beyond the limits. Raise --predictive-draws.",
    "absent-rows": "Some studies have no row and are not in the history, so the limits may be too "
    "high. Add --absent zero if they had no such finding, or --absent skip if they did not look.",
}
_NAMED = 4


def scope(results: StudyResults) -> str:
    study = results.study
    starts = {n: y for e in study.endpoints for n, y in zip(e.studies, e.years, strict=True)}
    span = year_span(np.array(list(starts.values()), dtype=float))
    facts = f"{', '.join(study.facts.values())}. " * bool(study.facts)
    return (
        f"{facts}{counted(len(study.endpoints) + len(study.unread), 'endpoint')} in "
        f"{counted(len(study.columns), 'group')}, against the controls of "
        f"{counted(len(starts), 'other study', 'other studies')}{f' ({span})' * bool(span)}."
    )


def headline(results: StudyResults) -> str:
    names = [results.name_of(by) for by, _ in results.errors]
    names += [entry.name for entry in results.of_kind("unjudged") if entry.affected]
    unjudged = f" Not judged: {listed(dict.fromkeys(names), _NAMED)}." if names else ""
    return _about_judged(results) + unjudged


def _about_judged(results: StudyResults) -> str:
    entries = results.entries
    judged = [entry for entry in entries if entry.kind != "unjudged"]
    if not judged:
        return "No endpoint could be judged."
    outside = [entry for entry in entries if entry.is_outside]
    limits = f"the {percent(results.request.level)} limits"
    if not outside:
        return f"Of {counted(len(judged), 'endpoint')} judged, none is outside {limits}."
    strong = [entry for entry in outside if entry.adjusted_p_value <= results.alpha]
    names = [entry.name for entry in sorted(strong, key=lambda entry: entry.p_value)]
    more = f"; and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    which = "None stands out once the number of comparisons is allowed for. The furthest out is "
    which += f"{min(outside, key=lambda entry: entry.p_value).name}."
    if strong:
        which = (
            f"{len(strong)} still {_plural(len(strong), 'stands', 'stand')} out once the number "
            f"of comparisons is allowed for: {'; '.join(names[:_NAMED])}{more}."
        )
    verb = _plural(len(outside), "is", "are")
    return f"{len(outside)} of {counted(len(judged), 'endpoint')} {verb} outside {limits}. {which}"


def regions(results: StudyResults) -> Iterator[Paragraph]:
    judged = [each for each in results.groups if each.is_judged]
    if judged:
        yield Paragraph(_control(results, judged), lead="Concurrent control.")
        if results.has_treated:
            yield Paragraph(_treated(results, judged), lead="Treated groups.")
        yield Paragraph(_new(results), lead="New findings.")
        yield Paragraph(_chance(results, judged), lead="By chance.")
    if reasons := list(_unjudged(results)):
        yield Paragraph(f"{'; '.join(reasons)}.", lead="Not judged.")


def _unjudged(results: StudyResults) -> Iterator[str]:
    if short := [entry for entry in results.of_kind("unjudged") if not entry.results[0].failed]:
        text = f"{counted(len(short), 'endpoint')} with too little history"
        if seen := sum(entry.affected > 0 for entry in short):
            cases = [(int(e.endpoint.affected(r.counts)), e, r) for e in short for r in e.results]
            most, entry, result = max(cases, key=lambda case: case[0])
            text += (
                f", of which {seen} {_plural(seen, 'has', 'have')} affected animals, most of all "
                f"{entry.name} ({most}/{result.counts.sum()} in {result.group.column})"
            )
        yield text
    if results.errors:
        yield f"{counted(len(results.errors), 'endpoint')} that failed"


def _plural(count: int, one: str, several: str) -> str:
    return one if count == 1 else several


def _control(results: StudyResults, judged: Sequence[GroupResult]) -> str:
    own = [each for each in judged if each.group.is_control]
    if not own:
        return "None was judged."
    known = [each for each in own if each.endpoint.incidence.affected]
    if not known:
        return "Not judged: the history has none of these findings."
    outside, new = sum(each.is_outside for each in known), sum(each.is_new for each in own)
    strong = sum((each.adjusted_p_value or 1) <= results.alpha for each in own)
    rates = [each.chance_outside for each in known]
    too_many = chance_of_at_least(outside, rates) < 0.05
    share = f"outside in {outside} of {len(known):,}."
    if new:
        flagged = sum(each.is_new and each.is_outside for each in own)
        share += f" It also has {counted(new, 'new finding')}, {flagged} of them outside."
    if not (strong or too_many):
        return f"Ordinary in the findings that the history knows: {share}"
    why = "more is outside than chance explains"
    if strong:
        why = f"{strong} of its results {_plural(strong, 'stands', 'stand')} out"
    return f"Not ordinary: {why}. Of the findings that the history knows, it is {share}"


def _treated(results: StudyResults, judged: Sequence[GroupResult]) -> str:
    own = [each for each in judged if not each.group.is_control]
    columns = [c for c in results.study.columns if any(r.group.column == c for r in own)]
    times = Counter(each.group.column for each in own if each.is_outside)
    if not times:
        return "None is outside the limits." if own else "None was judged."
    return f"Endpoints outside: {'; '.join(f'{times[c]} in {c}' for c in columns)}."


def _new(results: StudyResults) -> str:
    new = results.of_kind("new")
    if not new:
        return "None among those judged." if results.of_kind("unjudged") else "None."
    verb = _plural(len(new), "was", "were")
    text = f"{counted(len(new), 'endpoint')} {verb} never seen in the history"
    if single := sum(entry.is_single for entry in new):
        text += f"; {single} {_plural(single, 'is', 'are')} in a single animal"
    if alike := sum(any(r.startswith("looks") for r in entry.relatives) for entry in new):
        text += f"; {alike} {_plural(alike, 'looks', 'look')} like a known term"
    # What each historical study would have shown as new, had it been reviewed against the rest.
    endpoints = [each for each in results.study.endpoints if len(each.studies) > 1]
    usual = sum(
        1 / len(each.studies) for each in endpoints if (each.affected(each.history) > 0).sum() == 1
    )
    if usual >= 1:
        text += f". An earlier study's controls had about {usual:.0f} that no other study had"
    return f"{text}."


def expected_outside(results: StudyResults) -> float:
    return sum(each.chance_outside for each in results.groups)


def _chance(results: StudyResults, judged: Sequence[GroupResult]) -> str:
    expected, outside = expected_outside(results), sum(each.is_outside for each in judged)
    return (
        f"Of {counted(len(judged), 'comparison')} (one endpoint in one group), {outside} "
        f"{_plural(outside, 'is', 'are')} outside. If nothing had changed, the model would expect "
        f"about {expected:.{int(expected < 2)}f}."
    ) + " The total alone does not rule out an effect." * results.has_treated


def caution_counts(results: StudyResults) -> list[str]:
    """One sentence for each kind, with the number of endpoints and the first few."""
    names: dict[str, dict[str, None]] = {}
    texts: dict[str, str] = {}
    for entry in results.entries:
        for caution in (each for result in entry.results for each in result.cautions):
            names.setdefault(caution.kind, {})[entry.name] = None
            texts.setdefault(caution.kind, _CAUTIONS.get(caution.kind) or str(caution))
    return [
        f"{counted(len(own), 'endpoint')}: {texts[kind]} "
        f"({'; '.join(list(own)[:3])}{'; …' * (len(own) > 3)})"
        for kind, own in names.items()
    ]


def key_to_cells(results: StudyResults) -> str:
    lowest = {each.categories[each.lowest] for each in results.study.endpoints}
    graded = sorted(name for name in lowest if not is_unaffected(name))
    below = ", ▼ below them" * (results.request.alternative != "upper")
    return (
        f"Cells show affected/examined. ▲ is above the limits{below}; if the total is within, the "
        "grade that is not stands beside it (+ for that grade or worse). An empty cell was not "
        "examined. History is affected/examined, and the studies' range. An adjusted p allows for "
        "all comparisons. It is strict: with a short history, many real effects stay above 0.05."
        + f" Affected means above the lowest grade, {listed(graded)}."
        * bool(graded)
    )


def methods_paragraph(on_limits: str, version: str, seed: int) -> str:
    return f"{on_limits} The software was hclimits {version}, with seed {seed}.".strip()
