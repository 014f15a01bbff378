"""What the review says, and in which order."""

from collections.abc import Iterator, Mapping

import pandas as pd

from hclimits._utils.display import Block, counted
from hclimits.documents.document import Bullets, DataTable, Heading, Paragraph, Part
from hclimits.laboratory.report import pictures, sentences, tables
from hclimits.laboratory.report.study_results import EndpointResult, Kind, StudyResults

_TITLES: dict[Kind, str] = {
    "treated": "Known findings outside the limits in treated groups",
    "new": "New findings, never seen in the history",
    "control": "Known findings outside the limits in the concurrent control",
    "cycle": "Stages of the oestrous cycle, which are no lesions",
}
# These bound the file's size and the time that drawing takes.
_MOST_PLOTS = 100
_MOST_ON_TERMINAL = 12
_SINGLES = "single-animals"


def _sections(results: StudyResults) -> Iterator[tuple[str, list[EndpointResult]]]:
    for kind in dict.fromkeys(entry.kind for entry in results.entries):
        if kind in _TITLES:
            yield _TITLES[kind], results.of_kind(kind)


def review_parts(results: StudyResults, methods: str) -> Iterator[Part]:
    flagged = [entry for entry in results.entries if entry.is_outside]
    links = {
        entry: _SINGLES if entry.is_single else f"endpoint-{place}"
        for place, entry in enumerate(flagged, 1)
    }
    yield Paragraph(sentences.scope(results), "small")
    yield Paragraph(sentences.headline(results), "verdict outside" if flagged else "verdict")
    yield Bullets(list(sentences.regions(results)))
    yield Paragraph(sentences.NOT_PROOF)
    if results.study.warnings:
        yield Bullets([Paragraph(text) for text in results.study.warnings], "Read this with care:")
    if any(result.is_judged for result in results.groups):
        yield pictures.overview(results)
    for place, (title, entries) in enumerate(_sections(results)):
        yield Heading(title)
        yield DataTable(
            tables.side_by_side(results, entries, links), "compact", name=entries[0].kind
        )
        if not place:
            yield Paragraph(sentences.key_to_cells(results), "small")
        if any(each.startswith("looks") for entry in entries for each in entry.relatives):
            advice = "If two terms mean one lesion, merge them in a mapping table and review again."
            yield Paragraph(advice, "small")
    yield from _not_judged(results)
    if remarks := [*sentences.caution_counts(results), *results.study.notes]:
        yield Heading("Cautions and notes")
        yield Bullets([Paragraph(text) for text in remarks])
    yield from _details(results, links)
    yield from _rest(results)
    yield Heading("Methods, for a study report")
    yield Paragraph(methods, "methods")
    yield Paragraph(_history_used(results), "small")


def _not_judged(results: StudyResults) -> Iterator[Part]:
    if not (results.of_kind("unjudged") or results.errors):
        return
    yield Heading("Not judged")
    if len(frame := tables.not_judged(results)):
        yield DataTable(frame, "compact", name="unjudged")
    unseen = [e for e in results.of_kind("unjudged") if not (e.affected or e.results[0].failed)]
    if unseen:
        yield Paragraph("These have too little history, and no affected animal in this study:")
        yield DataTable(tables.by_organ(results, unseen), "compact")


def _details(results: StudyResults, links: Mapping[EndpointResult, str]) -> Iterator[Part]:
    if not links:
        return
    yield Heading("Each endpoint outside the limits", chapter="details")
    in_full = [entry for entry in links if not entry.is_single]
    plotted = set(sorted(in_full, key=lambda entry: entry.p_value)[:_MOST_PLOTS])
    note = "Beside each count are the counts that the limits allow. Mean, SD and range are those "
    note += "of the studies' incidences."
    note += f" The {_MOST_PLOTS} with the lowest p have a plot." * (len(in_full) > _MOST_PLOTS)
    yield Paragraph(note, "small")
    for entry in in_full:
        yield Heading(entry.name + ", new" * (entry.kind == "new"), 2, anchor=links[entry])
        yield DataTable(tables.historical(entry), "compact", with_next=True)
        yield DataTable(tables.against_limits(entry), "compact", with_next=entry in plotted)
        if entry in plotted:
            yield pictures.incidence(entry)
        cautions = (each for result in entry.results for each in result.cautions)
        if stretch := next((each for each in cautions if each.kind == "stretch"), None):
            yield Paragraph(str(stretch), "small")
    if singles := [entry for entry in links if entry.is_single]:
        yield Heading("New findings in a single animal", 2, anchor=_SINGLES)
        yield Paragraph("Their history is all zeros: its mean, SD and range are 0 %.", "small")
        yield DataTable(tables.single_animals(singles), "compact", name="singles")


def _rest(results: StudyResults) -> Iterator[Part]:
    rest = results.of_kind("within")
    if not rest:
        return
    yield Heading("Within the limits in every group", chapter="within")
    if seen := [entry for entry in rest if entry.affected]:
        yield DataTable(
            tables.side_by_side(results, seen, {}, with_p=False), "compact", name="rest"
        )
    if unseen := [entry for entry in rest if not entry.affected]:
        yield Paragraph(f"No animal of this study has {counted(len(unseen), 'other endpoint')}:")
        yield DataTable(tables.by_organ(results, unseen), "compact", name="unseen")


def _history_used(results: StudyResults) -> str:
    study = results.study
    names = dict.fromkeys(name for endpoint in study.endpoints for name in endpoint.studies)
    reasons = [f"{counted(len(rows), 'row')} ({why})" for why, rows in study.source.left_out]
    left_out = f" Not in the history: {'; '.join(reasons)}." * bool(reasons)
    return f"The historical studies are {', '.join(sorted(names)) or 'none'}.{left_out}"


def in_brief(results: StudyResults, title: str) -> Iterator[Block]:
    yield f"{title}. {sentences.scope(results)}"
    yield sentences.headline(results)
    yield from (f"{each.lead} {each.text}" for each in sentences.regions(results))
    for heading, entries in _sections(results):
        frame = tables.side_by_side(results, entries[:_MOST_ON_TERMINAL], {})
        more = f" (the first {len(frame)} of {len(entries)})" * (len(frame) < len(entries))
        yield f"{heading}{more}:"
        yield _plain(frame.loc[:, frame.columns != "Remark"])
    if any(_sections(results)):
        yield (
            "Cells show affected/examined; * is above the limits"
            + " and v below" * (results.request.alternative != "upper")
            + ", in the grade beside it if any (+ for that grade or worse)."
        )
    yield sentences.NOT_PROOF


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the signs that some terminals lack."""
    signs = str.maketrans({"▲": "*", "▼": "v", "\u00a0": "", "\u2013": "-"})
    return frame.map(lambda cell: cell.text.translate(signs))
