"""What the annex says of its history's quality: the choice of studies, and the doubts."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

from hclimits._utils.display import counted
from hclimits._utils.options import listed
from hclimits.documents.document import Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.annex_plots import INCIDENCE_PLOTS, link_plot
from hclimits.laboratory.report.annex_rows import AnnexRow
from hclimits.laboratory.report.history_tables import build_studies_table
from hclimits.laboratory.report.sentences import pair_synonyms
from hclimits.laboratory.report.study_results import StudyResults
from hclimits.laboratory.sources.doses import duration_in_words
from hclimits.laboratory.sources.records import STUDY_FACTS


def describe_selection(study: CurrentStudy) -> Iterator[str]:
    yield from filter(None, (*study.notes, study.unused))
    used, total = len(study.history), len(study.history) + len(study.left_out)
    yield f"Of the sources' {counted(total, 'study', 'studies')}, {used:,} went into the history."
    unknown = []
    for fact in STUDY_FACTS[1:]:
        tally = Counter(
            duration_in_words(past.facts.get(fact, "not stated")) for past in study.history
        )
        if set(tally) == {"not stated"}:
            unknown.append(fact.lower())
        elif len(tally) > 1:
            values = (f"{value} ({number})" for value, number in tally.most_common())
            yield f"They differ in {fact.lower()}: {listed(values, 8)}."
    if unknown:
        facts = wording.join_words(unknown).replace(" and ", " or ")
        yield f"The sources do not state the {facts}."


def describe_checks(rows: Sequence[AnnexRow]) -> str:
    checked = sum(not math.isnan(row.stability.dispersion) for row in rows)
    dated = sum(not math.isnan(row.stability.drift_p_value) for row in rows)
    return (
        "The checks for outlying studies and overdispersion need three studies and two affected "
        f"animals, and were made for {checked:,} of {counted(len(rows), 'incidence')}. The check "
        f"for drift also needs five dated studies, and was made for {dated:,}. Among many "
        "findings, a few doubts arise by chance. No study was dropped for one."
        + " The checks count litters with an affected foetus, and not foetuses."
        * any(row.endpoint.litters for row in rows)
    )


def build_selection_chapter(study: CurrentStudy) -> Iterator[Part]:
    yield Heading("How the studies were chosen", anchor="selection")
    yield Paragraph(" ".join(describe_selection(study)), "opening")
    yield build_studies_table(study)
    if study.left_out:
        head = [Column((name,), "left") for name in ("Study left out", "Reason")]
        yield CrossTable(head, list(map(Row, study.left_out)), "left-out")


def tabulate_doubts(doubtful: Sequence[AnnexRow]) -> CrossTable:
    """Return a row for each doubt. Their plots are the first, and in the same order."""
    head = [Column((name,), "left") for name in ("Finding", "Doubt", "Plot")]
    rows = [
        Row([row.name, " ".join(row.stability.doubts), link_plot(place, INCIDENCE_PLOTS)])
        for place, row in enumerate(doubtful)
    ]
    return CrossTable(head, rows, "doubts")


def describe_synonyms(results: StudyResults) -> Iterator[Part]:
    rows = [
        Row([organ, "; ".join(f"{lesion.finding} ~ {usual}" for lesion, usual in pairs)])
        for organ, pairs in groupby(pair_synonyms(results), lambda pair: pair[0].organ)
    ]
    if rows:
        text = "No study uses both terms of a pair. If they are one lesion, its history is split."
        yield Paragraph(text, "opening", "Terms that may be synonyms.")
        yield CrossTable([Column((name,), "left") for name in ("Organ", "Pairs of terms")], rows)
