"""The annex's tables of incidences: with limits, by litter, without a finding, and by study."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import pandas as pd

from hclimits._utils.arrays import Integers
from hclimits._utils.display import counted, percent
from hclimits.documents.document import Cell, Column, CrossTable, Heading, Paragraph, Part, Row
from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.design.design import rank_stratum
from hclimits.laboratory.endpoints.clear_organs import ClearOrgan
from hclimits.laboratory.endpoints.current_study import CurrentStudy
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.laboratory.report import wording
from hclimits.laboratory.report.annex_plots import INCIDENCE_PLOTS, link_plot
from hclimits.laboratory.report.annex_rows import AnnexRow
from hclimits.laboratory.report.litter_tables import show_litter_history


def describe_incidences(
    rows: Sequence[AnnexRow], doubtful: Sequence[AnnexRow], level: float, for_page: bool
) -> Iterator[Part]:
    # Beyond the last grade that any limit allows, there would be only zeros.
    further = (list(row.limits.items())[1:] for row in rows)
    grades = list(dict.fromkeys(grade for limits in further for grade, most in limits if most))
    has_litters = any(row.endpoint.litters for row in rows)
    yield Heading("Incidences and limits", anchor="incidence")
    yield Paragraph(
        f"With {percent(level)} probability, a new control group of the size given has no more "
        f"affected than any of a row's limits. A row with fewer than {FEWEST_STUDIES} studies has "
        "none. Each study counts once in the mean, the standard deviation (SD) and the range."
        + f" The limits by grade are for {' / '.join(grades)}." * bool(grades)
        + " These count foetuses, in litters like the history's." * has_litters
        + " An asterisk marks a doubt, and leads to its plot." * bool(doubtful),
        "small",
    )
    yield _tabulate_limits(rows, doubtful, grades, for_page)
    if has_litters:
        yield Heading("By litter", 2)
        yield Paragraph("The studies' range is in brackets.", "small")
        head = [Column(("Litters", name)) for name in ("Affected", "Mean % per litter")]
        yield _tabulate_by_organ(
            rows, head, lambda row: show_litter_history(row.endpoint), for_page
        )


def _tabulate_limits(
    rows: Sequence[AnnexRow], doubtful: Sequence[AnnexRow], grades: Sequence[str], for_page: bool
) -> CrossTable:
    places = {row.endpoint: place for place, row in enumerate(doubtful)}

    def show(row: AnnexRow) -> list[Cell | str]:
        past, limits = row.endpoint.incidence, row.limits
        affected = Cell(past.affected, form=f"{{}}/{past.animals}")
        if row.endpoint in places:
            affected = link_plot(places[row.endpoint], INCIDENCE_PLOTS, f"{affected.text}*")
        by_grade = "/".join(str(limits.get(grade, wording.NONE)) for grade in grades)
        return [
            affected,
            Cell(int(row.future.counts.sum())),
            Cell(row.max_count),
            *[by_grade if limits.keys() & set(grades) else ""] * bool(grades),
            Cell(past.studies),
            *(Cell(share, form=_format_share) for share in (past.mean, past.sd)),
            wording.format_range(past).removesuffix("\u00a0%"),
        ]

    limits = "Size", "Any grade", *["By grade"] * bool(grades)
    head = [Column(("Affected",)), *(Column(("Limits for a new group", name)) for name in limits)]
    head += (Column(("By study, in %", name)) for name in ("Studies", "Mean", "SD", "Range"))
    return _tabulate_by_organ(rows, head, show, for_page)._replace(name="incidences")


def _format_share(share: float) -> str:
    if math.isnan(share):
        return wording.NONE
    return f"{share:.1g}" if 0 < share < 0.1 else f"{share:.1f}"


def _tabulate_by_organ(
    rows: Sequence[AnnexRow],
    columns: Sequence[Column],
    show: Callable[[AnnexRow], Sequence[Cell | str]],
    for_page: bool,
) -> CrossTable:
    """Return a table in which organs head their findings, and so need no column.

    On a page, which is scrolled and searched, each row names its organ instead.
    """
    lines = []
    for organ, members in groupby(rows, lambda row: row.lesion.organ):
        if organ and not for_page:
            lines.append(_lead_row([organ, *[""] * (1 + len(columns))]))
        for row in members:
            name = row.lesion.name if for_page else row.lesion.finding
            lines.append(Row([name, wording.name_cohort(row.endpoint), *show(row)]))
    head = [Column((name,), "left") for name in ("Finding", "Sex")]
    return CrossTable([*head, *columns], lines, stubs=2)


def _lead_row(texts: Sequence[str]) -> Row:
    return Row([Cell(text, shade="pale") for text in texts], "lead")


def frame_clear_organs(organs: Sequence[ClearOrgan]) -> pd.DataFrame:
    columns = ["Organ", "Sex", "Phase", "studies", "examined"]
    return pd.DataFrame(organs, columns=columns).assign(affected=0)


def describe_clear_organs(organs: Sequence[ClearOrgan]) -> Iterator[Part]:
    if not organs:
        return
    cohorts = sorted({(organ.phase, organ.sex) for organ in organs}, key=lambda c: rank_stratum(*c))
    cells: dict[str, dict[tuple[str, str], str]] = defaultdict(dict)
    for name, sex, phase, studies, examined in organs:
        cells[name][phase, sex] = f"0 of {examined} ({counted(studies, 'study', 'studies')})"
    names = (wording.name_animals(sex, phase).removeprefix("in ") for phase, sex in cohorts)
    head = [Column((wording.capitalise(name or "controls"),)) for name in names]
    rows = [Row([name, *(texts.get(c, "") for c in cohorts)]) for name, texts in cells.items()]
    yield Heading("Organs examined with no finding", anchor="no-finding")
    yield Paragraph("A cell is empty where the organ had a finding, or was not examined.", "small")
    yield CrossTable([Column(("Organ",), "left"), *head], rows, "clear-organs")


def describe_by_study(
    study: CurrentStudy, rows: Sequence[AnnexRow], for_page: bool
) -> Iterator[Part]:
    """Yield the affected animals of each study, under the number that it examined."""
    if not rows:
        return
    names = [past.name for past in study.history]
    blocks = defaultdict(list)
    for row in sorted(rows, key=lambda row: (row.lesion.organ.casefold(), row.endpoint.rank)):
        endpoint = row.endpoint
        title = ", ".join(filter(None, (row.lesion.organ, wording.name_cohort(endpoint))))
        examined = _spread(names, endpoint, endpoint.history.sum(axis=1))
        affected = _spread(names, endpoint, endpoint.affected(endpoint.history))
        name = row.name if for_page else row.lesion.finding
        blocks[title, examined].append(Row([name, *affected]))
    lines: list[Row] = []
    for (title, examined), findings in blocks.items():
        lines += _lead_row([f"{title}: examined" if title else "Examined", *examined]), *findings
    key = "; ".join(
        f"{number} = {name}" + ("" if math.isnan(year) else f" ({int(year)})")
        for number, (name, year, _) in enumerate(study.history, 1)
    )
    yield Heading("Study by study", anchor="by-study")
    yield Paragraph(f"The number affected, under the number examined. Studies: {key}.", "small")
    head = [Column((str(number),)) for number in range(1, len(names) + 1)]
    yield CrossTable([Column(("Finding",), "left"), *head], lines)


def _spread(studies: Sequence[str], endpoint: StudyEndpoint, counts: Integers) -> tuple[str, ...]:
    """Return a text for each study, also for those that did not examine the organ."""
    known = dict(zip(endpoint.studies, map(str, counts), strict=True))
    return tuple(known.get(name, wording.NONE) for name in studies)
