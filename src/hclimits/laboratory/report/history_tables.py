"""The historical controls: which studies they are, how they differ, and their incidences."""

from collections.abc import Iterator

from hclimits._utils.display import counted
from hclimits.documents.document import Cell, Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.endpoints.choosing import is_same_fact
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.findings.doses import duration_in_words
from hclimits.laboratory.findings.records import STUDY_FACTS
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.laboratory.report.wording import NONE, format_history, join_words, name_cohort

_MOST_ENDPOINTS_ACROSS = 8


def describe_historical_controls(results: StudyResults) -> Iterator[Part]:
    study = results.study
    if not study.history:
        return
    yield Heading("Historical controls", chapter="history", may_turn=True)
    yield Paragraph(" ".join([*_compare_facts(study), *study.notes]))
    studies = {study.name: study.facts} | {each.name: each.facts for each in study.history}
    known = [fact for fact in STUDY_FACTS if any(fact in facts for facts in studies.values())]
    animals, head = study.count_controls(), [Column((name,), "left") for name in ("Study", *known)]
    rows = [
        Row(
            [
                f"{name} (this study)" if name == study.name else name,
                *(duration_in_words(facts.get(fact, "")) for fact in known),
                Cell(animals[name]),
            ]
        )
        for name, facts in studies.items()
    ]
    yield CrossTable([*head, Column(("Control animals",))], rows, "studies")
    shown = [
        (lesion, each.endpoint)
        for lesion in results.ranked_by_organ
        for each in lesion.in_flagged_phases
        if each.endpoint.studies
    ]
    if shown:
        yield Heading("Incidences study by study", 2)
    for start in range(0, len(shown), _MOST_ENDPOINTS_ACROSS):
        own = shown[start : start + _MOST_ENDPOINTS_ACROSS]
        columns = [Column((lesion.name, name_cohort(endpoint))) for lesion, endpoint in own]
        cells = [
            dict(
                zip(
                    e.studies,
                    map("{}/{}".format, e.affected(e.history), e.history.sum(axis=1)),
                    strict=True,
                )
            )
            for _, e in own
        ]
        rows = [
            Row([name, *(each.get(name, NONE) for each in cells)]) for name in list(studies)[1:]
        ]
        rows.append(Row(["All", *(format_history(endpoint.incidence) for _, endpoint in own)]))
        yield CrossTable([Column(("Study",), "left"), *columns], rows)


def _compare_facts(study: CurrentStudy) -> Iterator[str]:
    alike, unknown, studies = [], [], len(study.history)
    for fact in STUDY_FACTS[1:]:
        own, others = study.facts.get(fact), [each.facts.get(fact) for each in study.history]
        differing = sum(not is_same_fact(own or "", other) for other in others if other)
        if not own or not any(others):
            unknown.append(fact.lower())
        elif differing:
            known = counted(sum(map(bool, others)), "study", "studies")
            yield f"The {fact.lower()} differs from this study's in {differing} of {known}."
        else:
            alike.append(fact.lower())
    if alike:
        who = "the historical study has" if studies == 1 else "the historical studies have"
        yield f"As far as is stated, {who} this study's {join_words(alike)}."
    if unknown:
        yield f"The sources do not allow a comparison of {join_words(unknown)}."
