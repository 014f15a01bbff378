"""The historical controls: which studies they are, how they differ, and their incidences."""

from collections.abc import Iterator

import pandas as pd

from hclimits._utils.display import counted
from hclimits.documents.document import Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.endpoints.choosing import is_same_fact
from hclimits.laboratory.findings.durations import duration_in_words
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.laboratory.report.wording import NONE, format_history, join_words, name_cohort

_MOST_ENDPOINTS_ACROSS = 8


def describe_historical_controls(results: StudyResults) -> Iterator[Part]:
    study = results.study
    if not study.has_history:
        return
    yield Heading("Historical controls", chapter="history", may_turn=True)
    facts = study.study_facts.astype(str).rename(columns={"Animals": "Control animals"})
    yield Paragraph(" ".join([*_compare_facts(facts), *study.notes]))
    if "Duration" in facts:
        facts["Duration"] = facts["Duration"].map(duration_in_words)
    facts.loc[0, "Study"] = f"{study.name} (this study)"
    head = [Column((name,), "left") for name in facts.columns[:-1]]
    rows = [Row(cells) for cells in facts.to_numpy().tolist()]
    yield CrossTable([*head, Column((facts.columns[-1],))], rows, "studies")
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
            Row([name, *(each.get(name, NONE) for each in cells)]) for name in facts["Study"][1:]
        ]
        rows.append(Row(["All", *(format_history(endpoint.incidence) for _, endpoint in own)]))
        yield CrossTable([Column(("Study",), "left"), *columns], rows)


def _compare_facts(facts: pd.DataFrame) -> Iterator[str]:
    alike, unknown, studies = [], [], len(facts) - 1
    for fact in ("Species", "Strain", "Route", "Duration", "Vehicle", "Laboratory"):
        own, *others = facts.get(fact, [""])
        differing = sum(not is_same_fact(own, other) for other in others if other)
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
