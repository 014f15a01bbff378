"""Changes in weights, clinical pathology and gross findings, as phrases for sentences."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import NamedTuple

from hclimits.core.vocabulary import sex_of
from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.design.design import Design, choose_comparators
from hclimits.laboratory.report.measured_summary import Change, list_changes
from hclimits.laboratory.report.measured_tables import list_affected_groups, list_model_groups
from hclimits.laboratory.report.necropsy_tables import is_same_organ, list_correlates
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.wording import (
    finding_in_prose,
    join_phrases,
    join_words,
    name_animals,
    name_doses,
    organ_in_prose,
)
from hclimits.laboratory.sources.phase_names import names_recovery
from hclimits.laboratory.sources.study import Animal, StudyGroup
from hclimits.laboratory.sources.verdicts import EQUIVOCAL, NOT_RELATED, StatedVerdict
from hclimits.laboratory.sources.weights import ABSOLUTE

_ADJECTIVE = re.compile(r"\w+ed|swollen|small|large|soft|firm|pale|dark|thick|thin|flaccid")
# These lie in an organ, and are no state of it.
_THING = re.compile(r"\b(focus|foci|mass(es)?|(area|cyst|nodule|parasite|content)s?)\b")
# After these, 'of the liver' would attach to the wrong noun.
_STATEMENT = re.compile(r" (at|after|during|in|on|to|with) ")


class GrossResult(NamedTuple):
    """A gross finding in one sex and phase, with each group's affected and examined animals."""

    organ: str
    finding: str
    sex: str
    phase: str
    counts: dict[StudyGroup, tuple[int, int]]
    verdict: StatedVerdict | None

    @property
    def name(self) -> str:
        """As in 'enlarged liver' or 'discoloration of the liver'."""
        finding, organ = (
            finding_in_prose(self.finding.replace(": ", ", ")),
            organ_in_prose(self.organ),
        )
        if organ and _ADJECTIVE.fullmatch(finding):
            return f"{finding} {organ}"
        if not organ:
            return finding
        if _STATEMENT.search(finding):
            return f"{finding} ({organ})"
        link = "in" if _THING.search(finding) else "of"
        return f"{finding} {link} {'the ' * (not organ.startswith('all '))}{organ}"

    @property
    def doses(self) -> list[StudyGroup]:
        """The treated groups that have it, from any dose that the verdict names."""
        seen = [group for group, (n, _) in self.counts.items() if n and group.is_treated]
        if self.verdict and self.verdict.from_dose:
            return [group for group in seen if group in self.verdict.groups]
        return seen


def list_gross_results(results: StudyResults) -> list[GrossResult]:
    """Return the gross findings of treated animals, by organ."""
    cohorts: dict[tuple[str, str], dict[StudyGroup, list[Animal]]] = defaultdict(dict)
    for animal in (a for a in results.study.design.animals if a.gross is not None):
        cohorts[animal.sex, animal.phase].setdefault(animal.group, []).append(animal)
    found = []
    for cohort, groups in cohorts.items():
        seen = {
            group: [{(gross.organ, gross.finding) for gross in a.gross or ()} for a in animals]
            for group, animals in groups.items()
        }
        for name in {name for animals in seen.values() for names in animals for name in names}:
            counts = {g: (sum(name in names for names in seen[g]), len(seen[g])) for g in groups}
            verdict = results.gross_verdicts.get((*name, *cohort))
            found.append(GrossResult(*name, *cohort, counts, verdict))
    return sorted((gross for gross in found if gross.doses), key=lambda gross: gross[:2])


def state_gross(design: Design, members: Sequence[GrossResult]) -> str:
    """Return 'in males at 30 mg/kg (4/10; controls 0/10)' for one finding."""
    phrases = []
    for gross in members:
        text = join_words("{}/{}".format(*gross.counts[group]) for group in gross.doses)
        if controls := [gross.counts[group] for group in choose_comparators(gross.counts)]:
            text += "; controls {}/{}".format(*map(sum, zip(*controls, strict=True)))
        who = name_animals(gross.sex, gross.phase)
        phrases.append(f"{who} {name_doses(design, gross.doses)} ({text})".strip())
    return join_words(phrases)


def list_shown_groups(result: MeasuredResult) -> list[StudyGroup]:
    """Return the doses to quote: the affected ones, or else the model's, or else the top ones."""
    tops = [series[-1] for series in result.endpoint.dose_series]
    return list_affected_groups(result) or list_model_groups(result) or tops


def list_changed(change: Change, judged: Sequence[MeasuredResult]) -> list[MeasuredResult]:
    """Return those under one verdict that show the change, or all if none does.

    A verdict without a sex covers both, but a sex whose mean did not move has nothing to name.
    """
    ways = {_is_higher(result) for result in judged if result in change.called}
    changed = [
        result
        for result in judged
        if result in change.called
        or (result.verdict and sex_of(result.verdict.sex))
        or (_has_moved(result) and (not ways or _is_higher(result) in ways))
    ]
    return changed or list(judged)


def _has_moved(result: MeasuredResult) -> bool:
    """Return whether it has affected doses, and they would not all be quoted as 0 %."""
    percents = _list_percents(result)
    return bool(list_affected_groups(result)) and (not percents or any(map(round, percents)))


def _list_percents(result: MeasuredResult) -> list[float]:
    """Return the changes at the doses to quote, or none if the control's mean leaves none."""
    percents = [result.means[group].percent_change for group in list_shown_groups(result)]
    return [] if any(map(math.isnan, percents)) else percents


def _is_higher(result: MeasuredResult) -> bool:
    percents = _list_percents(result)
    return max(percents, key=abs) > 0 if percents else result.effect.direction == "up"


def name_direction(members: Sequence[MeasuredResult]) -> str:
    """Return 'increase' or 'decrease', or 'change' if they differ."""
    ways = {"increase" if _is_higher(result) else "decrease" for result in members}
    return ways.pop() if len(ways) == 1 else "change"


def name_change(change: Change) -> str:
    """Return its name inside a sentence. An abbreviation keeps its capitals."""
    return re.sub(r"\b[A-Z][a-z]+\b", lambda word: word[0].lower(), change.name)


def _choose_quoted(change: Change, members: Sequence[MeasuredResult]) -> list[MeasuredResult]:
    """Return a result for each sex: of an organ's measures, the one that shows the change."""

    def rank(result: MeasuredResult) -> tuple[bool, bool]:
        return result not in change.called, result.endpoint.quantity.measure != ABSOLUTE

    by_sex = {result.endpoint.sex: result for result in sorted(members, key=rank)[::-1]}
    return sorted(by_sex.values(), key=lambda result: result.endpoint.rank)


def _state_percents(result: MeasuredResult) -> str:
    """Return '+9 and +21 % relative to body weight', or nothing if there are no percents."""
    if not (percents := _list_percents(result)):
        return ""
    endpoint = result.endpoint
    is_ratio = endpoint.is_weight and endpoint.quantity.measure != ABSOLUTE
    measure = f" relative {endpoint.quantity.measure} weight" * is_ratio
    # A line may break after a hyphen, which would part the sign from its number.
    numbers = join_words(f"{percent:+z.0f}" for percent in percents).replace("-", "\u2212")
    return f"{numbers}\u00a0%{measure}"


def describe_recovery(
    results: StudyResults, change: Change, members: Sequence[MeasuredResult]
) -> Iterator[str]:
    """Yield what was left of a change after recovery, in the sexes and measures that are quoted."""
    if names_recovery(members[0].endpoint.phase):
        return
    design = results.study.design
    quoted = {(r.endpoint.sex, r.endpoint.quantity): r for r in _choose_quoted(change, members)}
    phrases, unmeasured = [], []
    for later in results.measurements:
        endpoint = later.endpoint
        effect = quoted.get((endpoint.sex, endpoint.quantity))
        if not (effect and names_recovery(endpoint.phase)):
            continue
        who, affected = name_animals(endpoint.sex, endpoint.phase), list_shown_groups(effect)
        treated = [group for series in endpoint.dose_series for group in series]
        doses = {name_doses(design, [group]) for group in treated}
        # A small difference at a dose that had no change would read as a recovery.
        if all(group.dose for group in (*affected, *treated)) and doses.isdisjoint(
            name_doses(design, [group]) for group in affected
        ):
            unmeasured.append(f"{who} {name_doses(design, affected)}")
        elif percents := _state_percents(later):
            phrases.append(f"{percents} {who} {name_doses(design, list_shown_groups(later))}")
    if phrases:
        yield f"The difference from the controls was {join_words(phrases)}."
    if unmeasured:
        yield f"It was not measured {' or '.join(dict.fromkeys(unmeasured))}."


def state_changes(design: Design, change: Change, members: Sequence[MeasuredResult]) -> str:
    """Return 'an increase in liver weight in males at 30 mg/kg (+21 %)', like sexes together."""
    by_way: dict[str, dict[str, list[tuple[str, str]]]] = defaultdict(lambda: defaultdict(list))
    for result in _choose_quoted(change, members):
        endpoint, groups = result.endpoint, list_shown_groups(result)
        size = f" ({percents})" if (percents := _state_percents(result)) else ""
        who = name_animals(endpoint.sex, endpoint.phase)
        way = "an increase in" if _is_higher(result) else "a decrease in"
        by_way[way][name_doses(design, groups)].append((who, size))
    return join_words(
        f"{way} {name_change(change)} {join_words(starmap(_state_sizes, by_doses.items()))}"
        for way, by_doses in by_way.items()
    )


def _state_sizes(doses: str, sizes: Sequence[tuple[str, str]]) -> str:
    if len(sizes) == 1:
        return f"{sizes[0][0]} {doses}{sizes[0][1]}".strip()
    return f"{doses} in {join_words(who.removeprefix('in ') + size for who, size in sizes)}"


def describe_correlates(
    results: StudyResults, lesion: Lesion, effects: Sequence[EndpointResult], final: bool
) -> Iterator[str]:
    """Yield what went with a lesion in its sexes and phases: measurements, then gross findings."""
    design, related = results.study.design, list_correlates(results, lesion)
    cohorts = {(effect.endpoint.sex, effect.endpoint.phase) for effect in effects}

    def is_named(verdict: StatedVerdict | None, is_called: bool) -> bool:
        if verdict and verdict.verdict:
            return verdict.verdict != NOT_RELATED
        return is_called and not final

    def mark(verdicts: Sequence[StatedVerdict | None]) -> str:
        return ", which was equivocal" * all(
            v is not None and v.verdict == EQUIVOCAL for v in verdicts
        )

    phrases = []
    for change in sorted(list_changes(results), key=lambda c: not c.results[0].endpoint.is_weight):
        named = [
            result
            for result in change.results
            if result.endpoint.dose_series and is_named(result.verdict, result in change.called)
        ]
        members = [
            result
            for result in list_changed(change, named)
            if result in related and (result.endpoint.sex, result.endpoint.phase) in cohorts
        ]
        if members:
            doubt = mark([result.verdict for result in members])
            phrases.append(state_changes(design, change, members) + doubt)
    if phrases:
        yield f"The finding was accompanied by {join_phrases(phrases)}."
    findings: dict[str, list[GrossResult]] = defaultdict(list)
    for gross in list_gross_results(results) if cohorts else ():
        is_beside = (gross.sex, gross.phase) in cohorts and is_same_organ(lesion, gross.organ)
        if is_beside and is_named(gross.verdict, is_in_excess(gross)):
            findings[gross.name].append(gross)
    for name, found in findings.items():
        doubt = mark([gross.verdict for gross in found])
        yield f"At necropsy, {name} was recorded {state_gross(design, found)}{doubt}."


def is_in_excess(gross: GrossResult) -> bool:
    """Return whether a dose has it in two animals more than any control. One is often chance."""
    usual = max((gross.counts[group][0] for group in choose_comparators(gross.counts)), default=0)
    return any(gross.counts[group][0] >= usual + 2 for group in gross.doses)
