"""The historical controls: which studies they are, how they differ, and their incidences."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from hclimits._utils.display import counted
from hclimits.documents.document import Cell, Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.endpoints.comparability import is_same_fact
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.laboratory.report.wording import NONE, format_history, join_words, name_cohort
from hclimits.laboratory.sources.doses import duration_in_words
from hclimits.laboratory.sources.records import STUDY_FACTS

_MOST_ENDPOINTS_ACROSS = 8


def describe_historical_controls(results: StudyResults) -> Iterator[Part]:
    study = results.study
    if not study.history:
        return
    yield Heading("Historical controls", chapter="history", may_turn=True)
    yield Paragraph(" ".join([*_compare_facts(study), *study.notes]))
    yield build_studies_table(study)
    shown = [
        (lesion.name, result.endpoint)
        for lesion in results.ranked_by_organ
        for result in lesion.in_flagged_phases
        if result.endpoint.studies
    ]
    if shown:
        yield Heading("Incidences study by study", 2)
    yield from tabulate_by_study(study, shown)


def build_studies_table(study: CurrentStudy) -> CrossTable:
    """Return a row for each study with what describes it, and any current one first."""
    studies = {study.name: study.facts} if study.name else {}
    studies |= {past.name: past.facts for past in study.history}
    known = [fact for fact in STUDY_FACTS if any(fact in facts for facts in studies.values())]
    animals, rows = Counter(name for name, _, _ in study.count_controls().elements()), []
    for name, facts in studies.items():
        texts = (duration_in_words(facts.get(fact, "")) for fact in known)
        rows.append(
            Row([name + " (this study)" * (name == study.name), *texts, Cell(animals[name])])
        )
    head = [Column((name,), "left") for name in ("Study", *known)]
    return CrossTable([*head, Column(("Control animals",), "left")], rows, "studies")


def tabulate_by_study(
    study: CurrentStudy, shown: Sequence[tuple[str, StudyEndpoint]]
) -> Iterator[CrossTable]:
    """Yield tables with a row for each historical study, and a column for each named endpoint."""
    for start in range(0, len(shown), _MOST_ENDPOINTS_ACROSS):
        across = shown[start : start + _MOST_ENDPOINTS_ACROSS]
        columns = [Column((name, name_cohort(endpoint))) for name, endpoint in across]
        cells = [
            {
                name: Cell(int(result.affected(counts)), form=f"{{}}/{counts.sum()}")
                for name, counts in zip(result.studies, result.history, strict=True)
            }
            for _, result in across
        ]
        rows = [
            Row(
                [
                    name if math.isnan(year) else f"{name} ({int(year)})",
                    *(by_study.get(name, NONE) for by_study in cells),
                ]
            )
            for name, year, _ in study.history
            if any(name in by_study for by_study in cells)
        ]
        rows.append(Row(["All", *(format_history(endpoint.incidence) for _, endpoint in across)]))
        yield CrossTable([Column(("Study",), "left"), *columns], rows)


def _compare_facts(study: CurrentStudy) -> Iterator[str]:
    alike, unknown, studies = [], [], len(study.history)
    for fact in STUDY_FACTS[1:]:
        current, others = study.facts.get(fact), [past.facts.get(fact) for past in study.history]
        differing = sum(not is_same_fact(current or "", other) for other in others if other)
        if not current or not any(others):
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
