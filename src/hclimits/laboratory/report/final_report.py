"""The pathology report that is signed. It states the pathologist's verdicts, not the model's."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from hclimits._utils.display import counted
from hclimits._utils.errors import InputError
from hclimits.documents.document import (
    Bullets,
    Cell,
    Column,
    CrossTable,
    DataTable,
    Document,
    Heading,
    Paragraph,
    Part,
    Row,
)
from hclimits.io.stored.outputs import FINAL_HEADING
from hclimits.laboratory.analysis.measurements import MeasuredResult
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.correlates import (
    GrossResult,
    describe_recovery,
    is_in_excess,
    list_changed,
    list_gross_results,
    name_change,
    name_direction,
    state_changes,
    state_gross,
)
from hclimits.laboratory.report.design_table import build_design_table, head_group
from hclimits.laboratory.report.dose_tables import list_affected_doses
from hclimits.laboratory.report.final_tables import (
    BOLD,
    list_tables,
    name_kind,
    strip_model,
    tabulate_lesions,
)
from hclimits.laboratory.report.litter_tables import describe_litters
from hclimits.laboratory.report.measured_summary import Change, list_changes
from hclimits.laboratory.report.necropsy_tables import show_frame
from hclimits.laboratory.report.results_sentences import write_results
from hclimits.laboratory.report.study_results import EndpointResult, Lesion, StudyResults
from hclimits.laboratory.report.survival_tables import describe_survival, describe_tumours
from hclimits.laboratory.report.verdict_sentences import end_sentence, name_cohorts, state_verdicts
from hclimits.laboratory.report.verdicts import list_missing_verdicts
from hclimits.laboratory.report.wording import capitalise, join_phrases, join_words
from hclimits.laboratory.sources.doses import duration_in_words
from hclimits.laboratory.sources.study import Animal
from hclimits.laboratory.sources.terms import SYSTEMIC
from hclimits.laboratory.sources.verdicts import EQUIVOCAL, RELATED, StatedVerdict

FINAL_FORMATS = ("docx", "html")


class _Claim(NamedTuple):
    """A change that is judged related or equivocal, as in 'hypertrophy in the liver in males'."""

    name: str
    text: str
    verdict: StatedVerdict


def check_final_format(form: str) -> None:
    if form not in FINAL_FORMATS:
        raise InputError(
            f"A final report is a .docx or .html file, and cannot be written as {form}."
        )


def refuse_missing_verdicts(results: StudyResults) -> None:
    if not results.has_treated:
        raise InputError("A final report needs a treated group, and this study has none.")
    if missing := list_missing_verdicts(results):
        advice = (
            "Add them to your table of verdicts."
            if results.has_verdicts
            else "Write a table with --draft-verdicts, fill it in, and give it as --verdicts."
        )
        raise InputError(
            f"The final report needs {counted(len(missing), 'more verdict')}: "
            f"{'; '.join(missing)}. {advice} A row with the Finding 'all others' settles the rest "
            "of its Kind."
        )


def build_final_report(
    results: StudyResults, title: str | None, record: Sequence[tuple[str, str | Cell]]
) -> Document:
    """Return the report, or stop if a call lacks a verdict."""
    refuse_missing_verdicts(results)
    results, name = strip_model(results), results.study.name
    claims = list(_list_claims(results))
    parts: list[Part] = [
        Heading("Summary"),
        *_summarise(results, claims),
        Heading("Conclusion"),
        *_conclude(results, claims),
        Heading("Results", chapter="results"),
        *_describe_mortality(results),
        *_describe_measurements(results),
        *_describe_gross(results),
        *_describe_organs(results),
        *describe_survival(results),
        *describe_tumours(results),
        *describe_litters(results),
        *list_tables(_keep_worded_verdicts(results)),
        Heading(FINAL_HEADING, chapter="methods"),
        *_close(results, record),
    ]
    return Document(title or f"Pathology report of study {name}", parts, f"Study {name}")


def _name_lesion(lesion: Lesion) -> str:
    is_placed = lesion.organ not in ("", SYSTEMIC)
    organ = f" in the {wording.organ_in_prose(lesion.organ)}" * is_placed
    return wording.finding_in_prose(lesion.finding) + organ


def _judgement_of(verdict: StatedVerdict) -> tuple[str, str, str]:
    return verdict.verdict, verdict.adverse, verdict.reversibility


def _list_claims(results: StudyResults) -> Iterator[_Claim]:
    """Yield the deaths, lesions, gross findings and measurements. Like sexes stand together."""
    design = results.study.design
    deaths: dict[tuple[str, ...], list[Animal]] = defaultdict(list)
    for animal in design.animals:
        if (verdict := results.death_verdicts.get(animal.name)) and verdict.claims_effect:
            deaths[_judgement_of(verdict)].append(animal)
    for animals in deaths.values():
        text = f"the early death of {_count_by_dose(results, animals)}"
        yield _Claim("early deaths", text, results.death_verdicts[animals[0].name])
    for lesion in results.ranked_by_organ:
        yield from _list_lesion_claims(results, lesion)
    for members in _group_gross(results):
        if (verdict := members[0].verdict) and verdict.claims_effect:
            name = members[0].name + " at necropsy" * ("necropsy" not in members[0].name)
            yield _Claim(name, f"{name} {state_gross(design, members)}", verdict)
    for change, measured in _group_measurements(results):
        if (verdict := measured[0].verdict) and verdict.claims_effect:
            yield _Claim(
                f"the {name_direction(measured)} in {name_change(change)}",
                state_changes(design, change, measured),
                verdict,
            )


def _list_lesion_claims(results: StudyResults, lesion: Lesion) -> Iterator[_Claim]:
    alike: dict[tuple[object, ...], list[EndpointResult]] = defaultdict(list)
    for result in lesion.flagged:
        verdict = result.effect.verdict
        is_seen = result.count_affected(*result.treated) or result.effect.is_fall
        if verdict and verdict.claims_effect and is_seen:
            alike[*_judgement_of(verdict), result.effect.is_fall].append(result)
    for members in alike.values():
        by_doses: dict[str, list[tuple[str, str]]] = defaultdict(list)
        # A sex or phase that has it only below the verdict's dose is no part of the claim.
        for result in list(filter(list_affected_doses, members)) or members:
            groups = list_affected_doses(result)
            doses = wording.name_doses(results.study.design, groups) if groups else ""
            by_doses[doses].append((result.endpoint.sex, result.endpoint.phase))
        places = (f"{name_cohorts(cohorts)} {doses}".strip() for doses, cohorts in by_doses.items())
        effect = members[0].effect
        assert effect.verdict
        name = "a decrease in " * effect.is_fall + _name_lesion(lesion)
        yield _Claim(name, f"{name}, {join_words(places)}".strip(", "), effect.verdict)


def _group_gross(results: StudyResults) -> list[list[GrossResult]]:
    """Return the gross findings that have a verdict, the sexes and phases of each together."""
    alike: dict[tuple[str, ...], list[GrossResult]] = defaultdict(list)
    for gross in list_gross_results(results):
        if not (verdict := gross.verdict) or not verdict.verdict:
            continue
        # The table is enough for a stray finding that is not related.
        if verdict.claims_effect or verdict.comment or is_in_excess(gross):
            alike[gross.organ, gross.finding, *_judgement_of(verdict)].append(gross)
    return list(alike.values())


def _group_measurements(results: StudyResults) -> Iterator[tuple[Change, list[MeasuredResult]]]:
    """Yield each measurement's results that have one verdict, by name."""
    for change in sorted(list_changes(results), key=lambda c: (not c.is_body_weight, c.name)):
        alike: dict[tuple[str, ...], list[MeasuredResult]] = defaultdict(list)
        for result in change.results:
            if result.verdict and result.verdict.verdict and result.endpoint.dose_series:
                alike[_judgement_of(result.verdict)].append(result)
        yield from ((change, list_changed(change, members)) for members in alike.values())


def _keep_worded_verdicts(results: StudyResults) -> StudyResults:
    """Return the results with affected doses only for the measurements that the text names."""
    worded = {result for _, members in _group_measurements(results) for result in members}
    measurements = [r if r in worded else replace(r, verdict=None) for r in results.measurements]
    return strip_model(replace(results, measurements=measurements))


def _count_by_dose(results: StudyResults, animals: Sequence[Animal]) -> str:
    """Return '2 animals at 30 mg/kg and 1 animal in the control group'."""
    places: dict[str, int] = defaultdict(int)
    for group in (animal.group for animal in animals):
        doses = wording.name_doses(results.study.design, [group])
        places[doses if group.is_treated else f"in the {group.role} group"] += 1
    return join_words(f"{counted(count, 'animal')} {place}" for place, count in places.items())


def _summarise(results: StudyResults, claims: Sequence[_Claim]) -> Iterator[Part]:
    facts = [
        f"{name}: {wording.in_prose(duration_in_words(fact)) if name != 'Strain' else fact}."
        for name, fact in results.study.facts.items()
        if name in ("Species", "Strain", "Route", "Duration") and fact
    ]
    yield Paragraph(" ".join([*facts, "The groups were as follows."]), "opening")
    yield build_design_table(results.study, final=True)
    leads = {
        RELATED: "These changes were considered related to treatment:",
        EQUIVOCAL: "The relation of these changes to treatment was equivocal:",
    }
    for relation, lead in leads.items():
        if items := [_state_claim(c) for c in claims if c.verdict.verdict == relation]:
            yield Paragraph(lead, "opening")
            yield Bullets(items)
        elif relation == RELATED:
            yield Paragraph("No change was considered related to treatment.")


def _state_claim(claim: _Claim) -> Paragraph:
    adversity = {"yes": "adverse", "no": "not adverse"}.get(claim.verdict.adverse)
    reversibility = claim.verdict.reversibility.replace(
        "not assessed", "reversibility not assessed"
    )
    remarks = ", ".join(filter(None, (adversity, reversibility)))
    return Paragraph(f"{capitalise(claim.text)}{f': {remarks}' if remarks else ''}.")


def _conclude(results: StudyResults, claims: Sequence[_Claim]) -> Iterator[Paragraph]:
    """Yield the report's conclusion.

    Nothing is said of adversity, or of a NOAEL, that the pathologist did not state.
    """
    related = [claim for claim in claims if claim.verdict.verdict == RELATED]
    if not related:
        yield Paragraph("No change was considered related to treatment.")
    if adverse := [claim.text for claim in related if claim.verdict.adverse == "yes"]:
        yield Paragraph(f"{join_phrases(adverse)}.", lead="Related to treatment, and adverse:")
    others = {
        "Related to treatment, and not adverse:": [c for c in related if c.verdict.adverse == "no"],
        "Related to treatment:": [claim for claim in related if not claim.verdict.adverse],
        "Of equivocal relation to treatment:": [claim for claim in claims if claim not in related],
    }
    for lead, members in others.items():
        # A name alone would mislead where the sexes or phases were judged differently.
        rivals = {claim.name for claim in claims if claim not in members}
        if names := dict.fromkeys(c.text if c.name in rivals else c.name for c in members):
            yield Paragraph(f"{join_phrases(names)}.", lead=lead)
    for noael in results.noael:
        level = (
            f"The no-observed-adverse-effect level (NOAEL) {wording.name_animals(noael.sex, '')}"
        )
        comment = end_sentence(noael.comment) if noael.comment else ""
        yield Paragraph(comment, lead=f"{level.strip()} was {end_sentence(noael.text)}")


def _describe_mortality(results: StudyResults) -> Iterator[Part]:
    design = results.study.design
    decedents = [animal for animal in design.animals if animal.died_early]
    if not decedents:
        # A source without fates cannot say that all animals lived.
        if design.animals and all(animal.fate for animal in design.animals):
            yield Heading("Mortality", 2)
            yield Paragraph("No animal died or was killed early.")
        return
    yield Heading("Mortality", 2)
    verb = wording.agree(len(decedents), "was", "were")
    yield Paragraph(f"{_count_by_dose(results, decedents)} died or {verb} killed early.", "opening")
    rows = []
    for animal in decedents:
        verdict = results.death_verdicts.get(animal.name)
        rows.append(
            {
                "Animal": animal.name,
                "Dose": head_group(design, animal.group),
                "Sex": animal.sex,
                "Phase": animal.phase,
                "Day": "" if pd.isna(animal.day) else f"{animal.day:.0f}",
                "Fate": wording.in_prose(animal.fate),
                "Cause of death": wording.in_prose(animal.cause),
                "Relation to treatment": verdict.verdict if verdict else "",
                "Comment": verdict.comment if verdict else "",
            }
        )
    yield show_frame(pd.DataFrame(rows))


def _describe_measurements(results: StudyResults) -> Iterator[Part]:
    design, judged = results.study.design, list(_group_measurements(results))
    for is_weight, title in ((True, "Body and organ weights"), (False, "Clinical pathology")):
        if not any(result.endpoint.is_weight == is_weight for result in results.measurements):
            continue
        yield Heading(title, 2)
        changes = [pair for pair in judged if pair[1][0].endpoint.is_weight == is_weight]
        unrelated = []
        for change, members in changes:
            verdicts = [((r.endpoint.sex, r.endpoint.phase), r.verdict) for r in members]
            text = state_changes(design, change, members)
            if any(v and (v.claims_effect or v.comment) for _, v in verdicts):
                later = describe_recovery(results, change, members)
                yield Paragraph(" ".join([f"There was {text}.", *later, *state_verdicts(verdicts)]))
            else:
                unrelated.append(Paragraph(f"{capitalise(text)}."))
        if unrelated:
            lead = "These differences from the controls were considered not related to treatment:"
            yield Paragraph(lead, "opening")
            yield Bullets(unrelated)
        other = _say_other(members[0].verdict for _, members in changes)
        yield Paragraph(f"No {other}difference from the controls was attributed to treatment.")
        if not is_weight:
            yield Paragraph(" ".join(_list_unanalysed(results)))


def _list_unanalysed(results: StudyResults) -> Iterator[str]:
    yield "Results that were recorded as words or grades were not analysed."
    for warning in results.study.list_warnings("clinical-pathology"):
        # Its first sentence says what was left out, and the rest what to do about it.
        fact = warning.removeprefix(f"{warning.study}: ").partition(". ")[0]
        yield f"{fact.rstrip('.')}."


def _describe_gross(results: StudyResults) -> Iterator[Part]:
    design, judged = results.study.design, _group_gross(results)
    if all(animal.gross is None for animal in design.animals):
        return
    yield Heading("Gross findings", 2)
    for members in judged:
        text = f"{capitalise(members[0].name)} was recorded {state_gross(design, members)}."
        verdicts = [((gross.sex, gross.phase), gross.verdict) for gross in members]
        yield Paragraph(" ".join([text, *state_verdicts(verdicts, "the finding")]))
    other = _say_other(members[0].verdict for members in judged)
    yield Paragraph(f"No {other}gross finding was attributed to treatment.")


def _describe_organs(results: StudyResults) -> Iterator[Part]:
    if not results.endpoints:
        return
    yield Heading(f"{capitalise(name_kind(results))} findings")
    if results.ranked:
        yield Paragraph(f"The tables give affected/examined, and the grades. {BOLD}", "small")
    for organ, run in groupby(results.ranked_by_organ, lambda lesion: lesion.organ):
        lesions = list(run)
        yield Heading(capitalise(wording.organ_in_prose(organ)) or "Findings", 2)
        yield from (Paragraph(write_results(results, lesion, final=True)) for lesion in lesions)
        yield from tabulate_lesions(results, lesions)
    others = [lesion for lesion in results.lesions if lesion not in results.ranked]
    yield from [Heading("Other findings", 2)] * bool(results.ranked)
    for lesion in others:
        meant = (result for result in lesion.endpoints if result.effect.verdict_applies)
        verdicts = [((r.endpoint.sex, r.endpoint.phase), r.effect.verdict) for r in meant]
        if any(verdict and verdict.comment for _, verdict in verdicts):
            lead = f"{capitalise(_name_lesion(lesion))}."
            yield Paragraph(" ".join(state_verdicts(verdicts, "the finding")), lead=lead)
    other = _say_other(r.effect.verdict for lesion in results.ranked for r in lesion.endpoints)
    yield Paragraph(f"No {other}{name_kind(results)} finding was attributed to treatment.")


def _say_other(verdicts: Iterable[StatedVerdict | None]) -> str:
    """Return 'other ' if a verdict claims an effect. 'No other' implies that there was one."""
    return "other " * any(verdict and verdict.claims_effect for verdict in verdicts)


def _close(results: StudyResults, record: Sequence[tuple[str, str | Cell]]) -> Iterator[Part]:
    study = results.study
    methods = [
        "Findings were tabulated by organ, sex, phase and dose, and compared with those of the "
        "concurrent controls. Relation to treatment, adversity and reversibility are the "
        "judgement of the study pathologist."
    ]
    if study.history:
        studies = counted(len(study.history), "other study", "other studies")
        methods.append(f"Historical incidences are those of the controls of {studies}.")
    if study.has_litters:
        methods.append("Findings were counted by foetus and by litter. The litter was the unit.")
    if results.measurements:
        methods.append("Group means were compared with the control's by Dunnett's test.")
    if any(endpoint.is_adjusted for endpoint in study.endpoints):
        methods.append(
            "Rates were adjusted for survival, and compared, by the one-sided poly-3 test (Bailer "
            "and Portier, 1988). Survival was estimated after Kaplan and Meier, and compared by "
            "the log-rank test."
        )
    yield Paragraph(" ".join(methods), "methods")
    kept = [row for row in record if row[0].startswith(("Date of the run", "Versions", "SHA-256"))]
    yield DataTable(pd.DataFrame(kept), "pairs", name="record")
    yield Heading("Signatures", 2)
    head = [Column((name,), "left") for name in ("", "Name", "Signature", "Date")]
    roles = ("Study pathologist", "Reviewer")
    yield CrossTable(head, [Row([role, "", "", ""], "tall") for role in roles], "signatures")
