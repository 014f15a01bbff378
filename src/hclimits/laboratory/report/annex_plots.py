"""The annex's numbered plots over time, and the links that lead to them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from hclimits._utils.display import counted
from hclimits.documents.document import Cell, Heading, Paragraph, Part, Picture
from hclimits.laboratory.report.annex_rows import AnnexRow

if TYPE_CHECKING:
    from hclimits.plots.timelines import Timeline

MOST_PANELS = 32
INCIDENCE_PLOTS, MEAN_PLOTS = "incidences", "means"
# Two such pictures fill a page without shrinking their text.
_PANELS_A_PICTURE = 12
KEY = (
    "Each dot is a study, by its start, or in the sources' order where a date is lacking. A ring "
    "marks each study that a doubt names, and the first of them is named under the plot. Dashed "
    "lines are the limits for a new group."
)


def link_plot(place: int, subject: str, text: str = "") -> Cell:
    """Return a cell that leads to the plot at this place, counted from 0."""
    return Cell(text or place + 1, link=f"plots-{subject}-{place // _PANELS_A_PICTURE + 1}")


def picture_panels(
    timelines: Sequence["Timeline"], draw: Callable[..., Any], caption: str
) -> Picture:
    from hclimits.plots.timelines import COLUMNS, ROW_INCHES

    return Picture(partial(draw, timelines), caption, ROW_INCHES * -(-len(timelines) // COLUMNS))


def number_plots(
    timelines: Sequence["Timeline"], draw: Callable[..., Any], subject: str, caption: str
) -> Iterator[Part]:
    """Yield the pictures, each under the heading that `link_plot` leads to."""
    numbered = [line._replace(title=f"{n}. {line.title}") for n, line in enumerate(timelines, 1)]
    for start in range(0, len(numbered), _PANELS_A_PICTURE):
        panels = numbered[start : start + _PANELS_A_PICTURE]
        span = f"Plots {start + 1} to {start + len(panels)}" if panels[1:] else f"Plot {start + 1}"
        yield Heading(f"{span} of {subject}", 2, anchor=link_plot(start, subject).link)
        yield picture_panels(panels, draw, caption)


def trace_incidence(row: AnnexRow) -> "Timeline":
    from hclimits.plots.timelines import Timeline

    endpoint = row.endpoint
    return Timeline(
        row.name,
        endpoint.years,
        100 * endpoint.affected(endpoint.history) / endpoint.history.sum(axis=1),
        () if row.max_count is None else (100 * row.max_count / row.future.counts.sum(),),
        tuple((endpoint.studies.index(name), name) for name in row.stability.named_studies),
    )


def plot_incidences(
    seen: Sequence[AnnexRow], doubtful: Sequence[AnnexRow], for_page: bool
) -> Iterator[Part]:
    """Yield the plots of the doubtful incidences, and then of others as far as there is room."""
    from hclimits.plots.timelines import draw_timelines

    others = [row for row in seen if not row.stability.doubts]
    drawn = [row for row in others if len(seen) <= MOST_PANELS or (for_page and row.is_repeated)]
    if not (timelines := list(map(trace_incidence, [*doubtful, *drawn]))):
        return
    yield Heading("Incidences over time", anchor="time")
    rest = f" Not drawn: {counted(len(others) - len(drawn), 'incidence')} without a doubt."
    yield Paragraph(KEY + rest * (len(drawn) < len(others)), "opening")
    unit = "foetuses" if seen[0].endpoint.litters else "animals"
    yield from number_plots(
        timelines, draw_timelines, INCIDENCE_PLOTS, f"Affected {unit}, in percent."
    )
