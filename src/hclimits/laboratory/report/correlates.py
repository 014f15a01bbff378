"""Changes in weights, clinical pathology and gross findings, as phrases for sentences."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.design.design import Design, choose_comparators
from hclimits.laboratory.report.measured_summary import Change, list_changes
from hclimits.laboratory.report.measured_tables import list_affected_groups, list_model_groups
from hclimits.laboratory.report.necropsy_tables import is_same_organ, list_correlates
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.wording import (
    finding_in_prose,
    in_prose,
    join_words,
    name_animals,
    name_doses,
    organ_in_prose,
)
from hclimits.laboratory.sources.study import Animal, StudyGroup
from hclimits.laboratory.sources.verdicts import EQUIVOCAL, NOT_RELATED, StatedVerdict
from hclimits.laboratory.sources.weights import ABSOLUTE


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
        organ = f" ({organ_in_prose(self.organ)})" if self.organ else ""
        return finding_in_prose(self.finding) + organ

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


def name_change(change: Change) -> str:
    """Return its name inside a sentence. An abbreviation keeps its capitals."""
    words = change.name.split(" ")
    return " ".join(in_prose(word) if word[1:].islower() else word for word in words)


def state_changes(design: Design, change: Change, members: Sequence[MeasuredResult]) -> str:
    """Return 'higher liver weight in males at 30 mg/kg (+21 %)'. An organ has one measure a sex."""
    by_sex: dict[str, MeasuredResult] = {}
    for result in sorted(members, key=lambda r: r.endpoint.quantity.measure != ABSOLUTE):
        by_sex.setdefault(result.endpoint.sex, result)
    by_way: dict[str, list[str]] = defaultdict(list)
    for result in sorted(by_sex.values(), key=lambda result: result.endpoint.rank):
        endpoint, groups = result.endpoint, list_shown_groups(result)
        percents = [result.means[group].percent_change for group in groups]
        text = f"{name_animals(endpoint.sex, endpoint.phase)} {name_doses(design, groups)}".strip()
        is_higher = result.effect.direction == "up"
        if not any(map(math.isnan, percents)):
            is_higher = max(percents, key=abs) > 0
            is_ratio = endpoint.is_weight and endpoint.quantity.measure != ABSOLUTE
            measure = f" {endpoint.quantity.measure}" * is_ratio
            text += f" ({join_words(f'{percent:+z.0f}' for percent in percents)}\u00a0%{measure})"
        by_way["higher" if is_higher else "lower"].append(text)
    name = name_change(change)
    return join_words(f"{way} {name} {join_words(texts)}" for way, texts in by_way.items())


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
    for change in list_changes(results):
        members = [
            result
            for result in change.results
            if result in related
            and result.endpoint.dose_series
            and (result.endpoint.sex, result.endpoint.phase) in cohorts
            and is_named(result.verdict, result in change.called)
        ]
        if members:
            doubt = mark([result.verdict for result in members])
            phrases.append(state_changes(design, change, members) + doubt)
    if phrases:
        yield f"It was accompanied by {'; by '.join(phrases)}."
    findings: dict[str, list[GrossResult]] = defaultdict(list)
    for gross in list_gross_results(results) if cohorts else ():
        is_beside = (gross.sex, gross.phase) in cohorts and is_same_organ(lesion, gross.organ)
        if is_beside and is_named(gross.verdict, _is_in_excess(gross)):
            findings[gross.name].append(gross)
    for name, found in findings.items():
        doubt = mark([gross.verdict for gross in found])
        yield f"At necropsy, {name} was recorded {state_gross(design, found)}{doubt}."


def _is_in_excess(gross: GrossResult) -> bool:
    """Return whether a dose has it in two animals more than any control. One is often chance."""
    usual = max((gross.counts[group][0] for group in choose_comparators(gross.counts)), default=0)
    return any(gross.counts[group][0] >= usual + 2 for group in gross.doses)
