"""The pathologist's verdicts: which findings they are for, their draft, and how they are shown."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from hclimits._utils.errors import InputError
from hclimits._utils.options import listed
from hclimits.core.like_terms import is_cycle_stage, look_alike
from hclimits.core.vocabulary import sex_of
from hclimits.documents.document import Cell, Column, Heading, Paragraph, Part
from hclimits.laboratory.analysis.effect import Effect
from hclimits.laboratory.report.dose_tables import DoseLabels, build_endpoint_table
from hclimits.laboratory.report.effect_fields import PROBABILITY
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.wording import format_history
from hclimits.laboratory.sources.terms import term_key
from hclimits.laboratory.sources.verdicts import NOT_RELATED, RELATED, StatedVerdict

_ALL = ("", "all", "both", "m/f", "m+f", "m,f")


def apply_verdicts(results: StudyResults, verdicts: Sequence[StatedVerdict]) -> StudyResults:
    """Return the results with each effect's verdict. A narrower row overrules a broader one."""
    chosen: dict[EndpointResult, StatedVerdict] = {}
    for verdict in sorted(verdicts, key=_rank):
        for each in _find_endpoints(results, verdict):
            rival = chosen.get(each, verdict)
            if _rank(rival) == _rank(verdict) and rival.wording != verdict.wording:
                raise InputError(f"{verdict.place} and {rival.place} differ on {each.name}.")
            chosen[each] = verdict
    covered: dict[StatedVerdict, list[EndpointResult]] = defaultdict(list)
    for each, verdict in chosen.items():
        covered[verdict].append(each)
    effects: dict[Effect, Effect] = {}
    for verdict, own in covered.items():
        # A verdict on both sexes speaks of those that show the effect, or at least the lesion.
        flagged = [each for each in own if each.effect.is_flagged]
        meant = flagged or [each for each in own if each.count_affected(*each.treated)] or own
        for each in own:
            effects[each.effect] = replace(each.effect, verdict=verdict, is_meant=each in meant)
    every = [effects.get(each, each) for each in results.effects]
    return replace(results, effects=every, has_verdicts=True)


def _rank(verdict: StatedVerdict) -> tuple[bool, int]:
    named = (term_key(each) not in _ALL for each in (verdict.sex, verdict.phase))
    return bool(verdict.verdict), sum(named)


def _find_endpoints(results: StudyResults, verdict: StatedVerdict) -> list[EndpointResult]:
    def fits(stated: str, own: str) -> bool:
        stated, own = (term_key(sex_of(each) or each) for each in (stated, own))
        return stated in (*_ALL, own or "main")

    name = ": ".join(filter(None, (verdict.organ, verdict.finding)))
    lesions = [each for each in results.lesions if term_key(each.name) == term_key(name)]
    found = [
        each
        for lesion in lesions
        for each in lesion.endpoints
        if fits(verdict.sex, each.endpoint.sex) and fits(verdict.phase, each.endpoint.phase)
    ]
    if found and (not verdict.claims_effect or any(lesion.affected for lesion in lesions)):
        return found
    who = ", ".join(filter(None, (verdict.sex, verdict.phase)))
    alike = [e.name for e in results.lesions if e.affected and look_alike(name, e.name)]
    hint = (
        f"It has {listed(alike, 3)}." if alike and not lesions else "Check its words and --where."
    )
    raise InputError(f"{verdict.place}: the study has no {name}{f' ({who})' * bool(who)}. {hint}")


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
    return pd.DataFrame(rows, columns=[*columns, "Call", "Probability", "By dose", "History"])


def is_disputed(effect: Effect) -> bool:
    """Whether the verdict and the model's call point opposite ways."""
    verdict = effect.verdict.verdict if effect.verdict and effect.is_meant else ""
    return (verdict, effect.call) in ((RELATED, "no sign"), (NOT_RELATED, "likely"))


def show_verdict(effect: Effect) -> Cell:
    if not (effect.verdict and effect.verdict.verdict and effect.is_meant):
        return Cell("no verdict yet" if effect.is_flagged else "", flagged=True)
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
        if each.effect.is_meant or each.effect.is_flagged
    ]
    if rows:
        last = [Column(("Prob.",)), *(Column((name,), "left") for name in ("Verdict", "Comment"))]
        yield build_endpoint_table(results, rows, last, "verdicts")
