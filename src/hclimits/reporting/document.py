"""One self-contained HTML report on a history, or on several endpoints."""

from __future__ import annotations

import html
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from hclimits._utils.display import Block, Printable
from hclimits._utils.errors import InputError, warn
from hclimits._utils.files import FilePath, write_whole
from hclimits._utils.options import one_of
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits.bayes.models.priors import DEFAULT_PRIOR, Prior, as_prior
from hclimits.core.counts import Group, History
from hclimits.core.endpoints import Endpoints, titled
from hclimits.core.question import Judge
from hclimits.methods.analysis import DEFAULT_METHOD, METHODS, Analysis
from hclimits.reporting import prose
from hclimits.reporting.endpoint import EndpointReport, analysed
from hclimits.reporting.page import page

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
    warnings: tuple[str, ...]

    def save(self, path: FilePath) -> None:
        """Write the page. The file that the counts were read from is never replaced."""
        for part in self.endpoints:
            if source := part.limits.history.source:
                source._protect(path)
        write_whole(path, self.html)

    def _blocks(self) -> Iterator[Block]:
        for part in self.endpoints:
            yield f"{titled(part.by)}: " * bool(part.by) + prose.headline(part)
            yield (part.limits if part.verdict is None else part.verdict)._table()
            yield from (
                text for text in prose.reservations(part) if text not in part.limits.warnings
            )
            yield part.limits._record()
        yield from (f"{titled(by)}: not analysed. {why}" for by, why in self.errors)
        if self.endpoints[0].by:
            yield prose.by_chance(self.endpoints)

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
    prior: Prior | str = DEFAULT_PRIOR,
    level: float = 0.95,
    alternative: str = "two-sided",
    judge: Judge = None,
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
    method, prior
        Those of the verdict. The prior also serves the checks and is the reference
        in the prior sensitivity, whatever the method.
    title
        The page's heading.
    future_size, level, alternative, judge, engine, replicates, predictive_draws, rng
        As in `control_limits`.

    Examples
    --------
    >>> hcl.report(hcl.example_history(), current=[10, 22, 13, 1, 0], rng=1).save("report.html")
    """
    method, prior, seed = one_of(method, METHODS, "method"), as_prior(prior), recorded_seed(rng)
    judge = list(judge) if isinstance(judge, Iterator) else judge  # every endpoint needs it
    asked: dict[str, Any] = {"level": level, "alternative": alternative, "judge": judge}
    asked |= {"engine": engine, "replicates": replicates, "predictive_draws": predictive_draws}

    def part_for(by: dict[str, str], counts: History) -> EndpointReport:
        analysis = Analysis.checked(counts, future_size, current, rng=seed, **asked)
        return analysed(by, analysis, method, prior)

    errors: list[tuple[dict[str, str], str]] = []
    if isinstance(history, Endpoints):
        history._refuse_shared(current)
        found, errors = history._analysed(part_for)
        parts = [part for _, part in found]
        if not parts:
            raise InputError(
                f"No endpoint could be analysed. {titled(errors[0][0])}: {errors[0][1]}"
            )
    else:
        parts = [part_for({}, history)]
    first = parts[0]
    record = {"future_size": future_size, "method": method, "prior": prior.label} | asked
    record |= {
        "judge": judge and first.limits.judge,
        "engine": first.posterior.engine,
        "seed": seed,
        "title": title,
    }
    warnings = tuple(
        f"{titled(part.by)}: " * bool(part.by) + text
        for part in parts
        for text in part.limits.warnings
    )
    warn([*warnings, *(f"{titled(by)} was not analysed. {why}" for by, why in errors)])
    return Report(
        tuple(parts), tuple(errors), page(title or _DEFAULT_TITLE, parts, errors, record), warnings
    )
