"""The pathologist's verdicts: which findings they are for, their draft, and how they are shown."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits._utils.text import key
from hclimits.core.like_terms import is_cycle_stage, look_alike
from hclimits.core.vocabulary import sex_of
from hclimits.documents.document import Cell, Column, Heading, Paragraph, Part
from hclimits.laboratory.analysis.effect import Effect
from hclimits.laboratory.report.dose_tables import DoseLabels, build_endpoint_table
from hclimits.laboratory.report.effect_fields import PROBABILITY
from hclimits.laboratory.report.measured_summary import list_changes
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.wording import format_history
from hclimits.laboratory.sources.phase_names import MAIN, SATELLITE
from hclimits.laboratory.sources.terms import term_key
from hclimits.laboratory.sources.verdicts import EVIDENCE, NOT_RELATED, RELATED, StatedVerdict

_ALL = ("", "all", "both")
_BOTH_SEXES = (*_ALL, "m/f", "m+f", "m,f")


def apply_verdicts(results: StudyResults, verdicts: Sequence[StatedVerdict]) -> StudyResults:
    """Return the results with each effect's verdict. A narrower row overrules a broader one.

    A row with a comment alone overrules nothing, and its comment is added.
    """
    chosen: dict[EndpointResult, StatedVerdict] = {}
    for verdict in sorted((row for row in verdicts if row.verdict), key=_rank):
        for each in _find_endpoints(results, verdict):
            rival = chosen.get(each, verdict)
            if _rank(rival) == _rank(verdict) and rival.wording != verdict.wording:
                raise InputError(
                    f"{verdict.place} and {rival.place} differ on {each.name}. Remove one of them."
                )
            chosen[each] = verdict
    covered: dict[StatedVerdict, list[EndpointResult]] = defaultdict(list)
    for each, verdict in chosen.items():
        covered[verdict].append(each)
    effects: dict[Effect, Effect] = {}
    for verdict, own in covered.items():
        meant = _choose_meant(own)
        for each in own:
            effects[each.effect] = replace(each.effect, verdict=verdict, is_meant=each in meant)
    for remark in (row for row in verdicts if not row.verdict):
        for each in _choose_meant(_find_endpoints(results, remark)):
            effects[each.effect] = _add_comment(effects.get(each.effect, each.effect), remark)
    every = [effects.get(each, each) for each in results.effects]
    return replace(results, effects=every, has_verdicts=True)


def _choose_meant(endpoints: list[EndpointResult]) -> list[EndpointResult]:
    """Return those that a row speaks of: that show the effect, or at least the lesion."""
    flagged = [each for each in endpoints if each.effect.is_called]
    return (
        flagged or [each for each in endpoints if each.count_affected(*each.treated)] or endpoints
    )


def _add_comment(effect: Effect, remark: StatedVerdict) -> Effect:
    if not effect.verdict:
        return replace(effect, verdict=remark, is_meant=True)
    comments = dict.fromkeys(filter(None, (effect.verdict.comment, remark.comment)))
    verdict = effect.verdict._replace(comment="; ".join(comments), has_remark=True)
    return replace(effect, verdict=verdict)


def _rank(verdict: StatedVerdict) -> int:
    return (term_key(verdict.sex) not in _BOTH_SEXES) + (term_key(verdict.phase) not in _ALL)


def _find_endpoints(results: StudyResults, verdict: StatedVerdict) -> list[EndpointResult]:
    study = results.study.name
    if verdict.study and term_key(key(verdict.study)) != term_key(key(study)):
        raise InputError(
            f"{verdict.place} is for study {verdict.study}, and this review is of {study}. Remove "
            f"the row, or write {study} under Study if it is meant for this one."
        )
    name = ": ".join(filter(None, (verdict.organ, verdict.finding)))
    lesions = [each for each in results.lesions if term_key(each.name) == term_key(name)]
    endpoints = [each for lesion in lesions for each in lesion.endpoints]
    found = [
        each
        for each in endpoints
        if _fits_sex(verdict.sex, each.endpoint.sex)
        and term_key(verdict.phase) in (*_ALL, term_key(each.endpoint.phase or MAIN))
    ]
    if found and (not verdict.claims_effect or any(lesion.affected for lesion in lesions)):
        return found
    who = ", ".join(filter(None, (verdict.sex, verdict.phase)))
    alike = [e.name for e in results.lesions if e.affected and look_alike(name, e.name)]
    if endpoints and not found:
        sexes = listed(dict.fromkeys(each.endpoint.sex for each in endpoints))
        phases = listed(dict.fromkeys(each.endpoint.phase or MAIN for each in endpoints))
        hint = f"Under Sex write {sexes or 'nothing'}, and under Phase {phases}. Empty means all."
    elif alike and not lesions:
        hint = f"It has {listed(alike, 3)}."
    else:
        hint = "Check its words and --where."
    raise InputError(f"{verdict.place}: the study has no {name}{f' ({who})' * bool(who)}. {hint}")


def _fits_sex(stated: str, sex: str) -> bool:
    if term_key(stated) in (*_BOTH_SEXES, term_key(sex)):
        return True
    # `sex_of` passes over signs, and "F?" is not F.
    is_plain = re.fullmatch(r"[\w ♂♀]+\.?", stated) is not None
    return is_plain and sex_of(stated) == (sex_of(sex) or sex)


def draft_verdicts(results: StudyResults) -> pd.DataFrame:
    """Return a row for each finding of a treated animal, the called ones first, to be filled in."""
    rows, doses = [], DoseLabels(results.study)
    for lesion in results.effects_first:
        for each in lesion.endpoints:
            effect, endpoint, verdict = each.effect, each.endpoint, each.effect.verdict
            is_seen = each.count_affected(*each.treated) and not is_cycle_stage(lesion.finding)
            if is_seen or effect.is_reported or effect.is_meant:
                counts = (
                    f"{doses.label(g)}: {each.count_affected(g)}/{each.count_examined(g)}"
                    for g in endpoint.current
                )
                names = lesion.organ, lesion.finding, endpoint.sex, endpoint.phase
                evidence = "; ".join(counts), format_history(endpoint.incidence)
                own = verdict.wording if verdict else ("", "", "")
                rows.append((*names, *own, effect.call, effect.probability, *evidence))
    columns = ["Organ", "Finding", "Sex", "Phase", "Verdict", "Adverse", "Comment"]
    return pd.DataFrame(rows, columns=[*columns, *EVIDENCE])


def list_missing_verdicts(results: StudyResults) -> list[str]:
    """Return the name of each called finding, called measurement and early death without one."""
    flagged = (each for lesion in results.ranked for each in lesion.flagged)
    missing = [each.name for each in flagged if not each.verdict]
    for change in list_changes(results):
        if any(not (result.verdict and result.verdict.verdict) for result in change.called):
            missing.append(change.label)
    for animal in results.study.design.animals:
        verdict = results.death_verdicts.get(animal.name)
        is_called = animal.died_early and animal.group.is_treated and animal.phase != SATELLITE
        if is_called and not (verdict and verdict.verdict):
            missing.append(f"Death of animal {animal.name}")
    return missing


def is_disputed(effect: Effect) -> bool:
    """Whether the verdict and the model's call point opposite ways."""
    verdict = effect.verdict.verdict if effect.verdict and effect.is_meant else ""
    return (verdict, effect.call) in ((RELATED, "no sign"), (NOT_RELATED, "likely"))


def show_verdict(effect: Effect) -> Cell:
    if not (effect.verdict and effect.verdict.verdict and effect.is_meant):
        return Cell("no verdict yet" if effect.is_called else "", flagged=True)
    return Cell(
        effect.verdict.label + "; model disagrees" * is_disputed(effect), is_disputed(effect)
    )


def list_verdicts(results: StudyResults, conclusion: str) -> Iterator[Part]:
    """Yield the conclusion, and every verdict with its comment."""
    yield Heading("Conclusion", chapter="conclusion", may_turn=True)
    yield Paragraph(conclusion)
    rows: list[tuple[Lesion, EndpointResult, list[Cell | str]]] = [
        (
            lesion,
            each,
            [
                PROBABILITY.cell(each.effect),
                show_verdict(each.effect),
                each.effect.verdict.comment if each.effect.verdict else "",
            ],
        )
        for lesion in results.effects_first
        for each in lesion.endpoints
        if each.effect.is_meant
        or each.effect.is_called
        or (each.effect.verdict and each.effect.verdict.has_remark)
    ]
    if rows:
        last = [Column(("Prob.",)), *(Column((name,), "left") for name in ("Verdict", "Comment"))]
        yield build_endpoint_table(results, rows, last, "verdicts")
