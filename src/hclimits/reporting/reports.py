"""One report on a history, or on several endpoints."""

import html
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from hclimits._utils.display import Block, Printable
from hclimits._utils.errors import InputError, Notice, as_notices, warn
from hclimits._utils.files import FilePath, refuse_data_set, write_whole
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits._utils.text import one_line
from hclimits.bayes.engines.choice import DrawSettings
from hclimits.bayes.models.model import choose_prior
from hclimits.core.counts import Group, History
from hclimits.core.endpoints import (
    By,
    Endpoints,
    analyse_endpoints,
    endpoint_prefix,
    format_endpoint,
    refuse_shared,
)
from hclimits.core.limit_text import format_record
from hclimits.core.limits import verdict_table
from hclimits.core.priors import AUTO, Prior
from hclimits.core.source import protect_source
from hclimits.core.spec import Judge, Request
from hclimits.documents.document import Document, Paragraph, Part
from hclimits.documents.html_renderer import as_html
from hclimits.documents.word_renderer import as_word, is_word
from hclimits.io.reader import as_counts
from hclimits.io.stored.outputs import Output, refuse_replacing
from hclimits.methods.analysis import DEFAULT_METHOD, Analysis, named_method
from hclimits.reporting import prose, record
from hclimits.reporting.endpoint import EndpointAnalysis, EndpointReport, analyse_endpoint
from hclimits.reporting.report_content import endpoint_parts, summary_parts

_DEFAULT_TITLE = "Historical control limits"


@dataclass(frozen=True, repr=False, eq=False)
class Report(Printable):
    """A finished report; see `report`.

    Attributes
    ----------
    endpoints
        The results behind it, one `EndpointReport` per history.
    errors
        For each endpoint that could not be analysed, its `by` values and the reason.
    html
        The page, which needs no other file and no network.
    """

    endpoints: tuple[EndpointReport, ...]
    errors: tuple[tuple[dict[str, str], str], ...]
    html: str
    warnings: tuple[Notice, ...]
    _summary: tuple[Block, ...]
    _document: Document

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Write the page, or a Word file if the name ends in .docx.

        The file that the counts were read from is never replaced.
        Without `force`, it replaces only an earlier report that nobody has saved since.
        """
        for part in self.endpoints:
            protect_source(part.limits.history.source, path)
        refuse_data_set(path)
        refuse_replacing(path, Output.REPORT, force)
        write_whole(path, as_word(self._document) if is_word(path) else self.html)

    def _blocks(self) -> Iterator[Block]:
        return iter(self._summary)

    def _repr_html_(self) -> str:
        # In a frame, the page's styles and the notebook's stay apart.
        frame = f'<iframe sandbox width="100%" height="700" srcdoc="{html.escape(self.html)}">'
        return f"<div>{frame}</iframe></div>"


def report(
    history: History | Endpoints,
    future_size: int | None = None,
    *,
    current: Group | None = None,
    method: str = DEFAULT_METHOD,
    model: str = "auto",
    prior: Prior | str | None = None,
    level: float = 0.95,
    alternative: str = "two-sided",
    judge: Judge = None,
    scale: str = "grades",
    engine: str = "auto",
    replicates: int | None = None,
    predictive_draws: int | None = None,
    title: str | None = None,
    rng: Seed = None,
) -> Report:
    """The verdict, the checks, other methods and priors, and the record, as one page.

    Parameters
    ----------
    history
        As in `control_limits`, or the `Endpoints` from ``read_counts(by=...)``. An endpoint
        that fails is listed in the report, and does not stop the others.
    current
        The group to judge; by default the one read with the history, if any.
    method, model, prior
        Those of the verdict. The prior also serves the checks and is the reference
        in the prior sensitivity, whatever the method.
    title
        The page's heading.
    future_size, level, alternative, judge, scale, engine, replicates, predictive_draws, rng
        As in `control_limits`.

    Returns
    -------
    Report
        Its `save` writes HTML or Word.

    Examples
    --------
    >>> hcl.report(hcl.example_history(), current=[10, 22, 13, 1, 0], rng=1).save("report.html")
    """
    title = title and one_line(title)
    chosen, reference = named_method(method), choose_prior(model, prior)
    request = Request(future_size, level, alternative, judge, scale)
    draw_settings = DrawSettings(recorded_seed(rng), engine, replicates, predictive_draws)
    histories = history if isinstance(history, Endpoints) else as_counts(history)
    refuse_shared(histories, current)
    found, errors = analyse_endpoints(
        histories,
        lambda one: analyse_endpoint(
            Analysis.for_current(one, current, request, draw_settings), chosen, reference
        ),
    )
    if not found:
        raise InputError(
            f"No endpoint could be analysed. {format_endpoint(errors[0][0])}: {errors[0][1]}"
        )
    parts = [part._replace(results=replace(part.results, by=by)) for by, part in found]
    options: dict[str, Any] = {"future_size": future_size, "method": chosen.name}
    options |= {"model": "auto"} if reference == AUTO else {"prior": reference.label}
    options |= asdict(request) | {"judge": request.judge and parts[0].region.spec.judge}
    options |= record.future_options([part.region for part in parts])
    options |= {"engine": parts[0].fit.engine, "replicates": replicates}
    options |= {"predictive_draws": predictive_draws, "seed": draw_settings.seed, "title": title}
    document = Document(title or _DEFAULT_TITLE, list(_content(parts, errors, options)))
    results = tuple(part.results for part in parts)
    warnings = tuple(
        notice.after(endpoint_prefix(result.by))
        for result in results
        for notice in result.limits.warnings
    )
    failures = (f"{format_endpoint(by)} was not analysed. {why}" for by, why in errors)
    warn([*warnings, *as_notices("not-judged", failures)])
    summary = tuple(_in_brief(parts, errors))
    return Report(results, tuple(errors), as_html(document), warnings, summary, document)


def _content(
    parts: list[EndpointAnalysis], errors: list[tuple[By, str]], options: dict[str, Any]
) -> Iterator[Part]:
    history, alone = parts[0].region.history, not parts[0].results.by
    if history.source:
        yield Paragraph(history.source.name, "small")
    if not alone:
        yield from summary_parts(parts, errors)
    for place, part in enumerate(parts, 1):
        yield from endpoint_parts(part, place)
    command = record.build_command("report", history, alone, options | {"output": "report.html"})
    digests = {}
    for part in parts:
        name = f"SHA-256 of the counts as CSV {format_endpoint(part.results.by)}"
        digests[name] = record.digest(part.region.history.to_frame())
    rows = record.record_rows(history.source, digests, options, parts[0].fit.versions, command)
    yield from record.record_parts(rows)


def _in_brief(parts: list[EndpointAnalysis], errors: list[tuple[By, str]]) -> Iterator[Block]:
    for part in parts:
        results = part.results
        yield endpoint_prefix(results.by) + prose.headline(part)
        yield verdict_table(part.region, results.verdict)
        yield from (x for x in prose.reservations(results) if x not in results.limits.warnings)
        yield format_record(part.region)
    yield from (f"{format_endpoint(by)}: not analysed. {why}" for by, why in errors)
    if parts[0].results.by:
        yield prose.by_chance(parts)
