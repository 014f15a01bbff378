"""What the report on one or several endpoints says, and in which order."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hclimits._utils.display import counted
from hclimits.bayes.fitted import describe_worth
from hclimits.checks.history import checks_table
from hclimits.checks.sensitivity import parameters_table, power_table, priors_table
from hclimits.core.counts import Counts, describe_history, incidence_of
from hclimits.core.endpoints import By, format_endpoint
from hclimits.core.limit_text import describe_model, format_heading, litters_table
from hclimits.core.limits import judge_litters, verdict_table, verdict_word
from hclimits.core.mcmc import diagnostics_table
from hclimits.core.method import PredictionRegion
from hclimits.core.priors import describe_prior
from hclimits.core.source import row_ranges
from hclimits.core.structure import Structure, format_value
from hclimits.documents.document import Bullets, Cell, DataTable, Heading, Paragraph, Part, Picture
from hclimits.methods.comparison import comparison_key, comparison_table
from hclimits.plots import canvas
from hclimits.plots.control_chart import plot_control_chart, plot_term
from hclimits.plots.intervals import plot_limits, plot_limits_by_prior, stacked_height
from hclimits.plots.mcmc import plot_chains, plot_prior_posterior
from hclimits.reporting import prose
from hclimits.reporting.endpoint import EndpointAnalysis

_MOST_ROWS = 300


def summary_parts(
    parts: Sequence[EndpointAnalysis], errors: Sequence[tuple[By, str]]
) -> Iterator[Part]:
    results = [part.results for part in parts]
    outside = any(result.verdict is not None and not result.verdict for result in results)
    failed = f" {len(errors)} more could not be analysed." if errors else ""
    yield Paragraph(prose.by_chance(parts) + failed, "verdict outside" if outside else "verdict")
    rows: list[list[str | Cell]] = []
    for place, (part, result) in enumerate(zip(parts, results, strict=True), 1):
        verdict = Cell("no current group")
        if result.verdict is not None:
            why = f": {'; '.join(prose.departures(result.verdict))}" if not result.verdict else ""
            verdict = Cell(verdict_word(result.verdict, flagged=True) + why, flagged=bool(why))
        doubts = len(list(prose.reservations(result)))
        remarks = "uninformative limits; " if part.region.warns_of("uninformative") else ""
        remarks += f"{counted(doubts, 'reason')} for care" if doubts else "none"
        name = Cell(format_endpoint(result.by), link=f"endpoint-{place}")
        rows.append([name, describe_history(part.region.history), verdict, remarks])
    rows += [
        [format_endpoint(by), "", Cell("Not analysed.", flagged=True), why] for by, why in errors
    ]
    frame = pd.DataFrame(rows, columns=["Endpoint", "History", "Verdict", "Remarks"])
    yield DataTable(frame, "text", name="summary")


def endpoint_parts(part: EndpointAnalysis, place: int) -> Iterator[Part]:
    by = part.results.by
    if by:
        yield Heading(format_endpoint(by), chapter=f"endpoint-{place}")
    yield from _region(part)
    structure = part.region.history.structure
    by_terms = [("Laboratories and covariates", _terms)] if structure and structure.terms else []
    for title, section in (
        ("Data used", _data),
        *by_terms,
        ("Is the history stable?", _stability),
        ("Do other methods agree?", _other_methods),
        ("Does the prior matter?", _other_priors),
        ("MCMC diagnostics", _diagnostics),
    ):
        yield Heading(title, 2 if by else 1)
        yield from section(part)
    yield Heading("Methods, for a study report", 2 if by else 1)
    yield Paragraph(prose.methods_paragraph(part), "methods")


def _region(part: EndpointAnalysis) -> Iterator[Part]:
    region, verdict = part.region, part.results.verdict
    outside = verdict is not None and not verdict.within
    yield Paragraph(prose.headline(part), "verdict outside" if outside else "verdict")
    if doubts := list(prose.reservations(part.results)):
        yield Bullets([Paragraph(text) for text in doubts], "Read this with care:")
    yield DataTable(_flagged(verdict_table(region, verdict)), most=8)
    height = canvas.rows_height(len(region.lower), 0.45)
    title = prose.priors_spelled_out(region.method.label, part.results)
    yield Picture(
        partial(plot_limits, region, verdict, title), f"{format_heading(region)}.", height
    )
    yield Paragraph(prose.meaning(region))
    if verdict is not None:
        yield Paragraph(
            "The tail probability is the chance of a count at least this far out in that one "
            "category. It is not adjusted for the number of categories.",
            "small",
        )
    yield from _litters(part)
    yield Paragraph("The historical groups' incidences, each group counting once:")
    yield DataTable(_incidences(region), most=8, name="historical")
    yield Paragraph(f"{describe_worth(part.fit)} The more studies differ, the fewer that is.")
    if region.model:
        yield Paragraph(" ".join(describe_model(region)), "small")


def _litters(part: EndpointAnalysis) -> Iterator[Part]:
    if (litters := judge_litters(part.region, part.results.verdict)) is None:
        return
    yield Paragraph(
        f"{litters.heading}. A litter is affected if at least one of its animals is. These limits "
        "hold together, apart from those on animals, and do not enter the verdict."
    )
    cells = litters_table(litters).map(lambda x: Cell(str(x), flagged=x in ("ABOVE", "BELOW")))
    yield DataTable(cells, name="litters")


def _incidences(region: PredictionRegion) -> pd.DataFrame:
    history, spec = region.history, region.spec
    rows = []
    for label, counts in zip(spec.labels, spec.to_scale(history.values.T), strict=True):
        past = incidence_of(counts, history.sizes)
        spread = [f"{share:.1f} %" for share in (past.mean, past.sd)]
        extremes = f"{past.least:.1f}\u2013{past.most:.1f} %"
        rows.append([label, f"{past.affected:,}/{past.animals:,}", *spread, extremes])
    return pd.DataFrame(rows, columns=["Category", "Incidence", "Mean", "SD", "Range"])


def _data(part: EndpointAnalysis) -> Iterator[Part]:
    history, source = part.region.history, part.region.history.source
    text = f"The history is {describe_history(history)}."
    if source:
        text += f" It comes from {source.rows} rows of {source.name}, columns "
        text += f"{', '.join(source.columns)}."
        if source.ignored:
            text += f" Columns not used: {', '.join(source.ignored)}."
    if len(history.groups) > _MOST_ROWS:
        text += f" The table shows the first {_MOST_ROWS} groups."
    yield Paragraph(text)
    left_out = source.left_out if source else ()
    yield Paragraph("Rows left out of the history:" if left_out else "No rows were left out.")
    if left_out:
        yield Bullets([Paragraph(f"{row_ranges(rows, 1000)}: {why}") for why, rows in left_out])
    facts = _group_facts(history)
    rows = [
        [history.groups[k], *(values[k] for _, values in facts), counts.sum(), *counts]
        for k, counts in enumerate(history.values[:_MOST_ROWS])
    ]
    if (current := history.current) is not None:
        rows.append(
            ["Current group", *(values[-1] for _, values in facts), current.sum(), *current]
        )
    columns = ["Group", *(name for name, _ in facts), "Size", *history.categories]
    yield DataTable(pd.DataFrame(rows, columns=columns), most=8)


def _group_facts(history: Counts) -> list[tuple[str, list[str]]]:
    """Columns beside the counts: a name, and a text for each group and then the current one."""
    structure, order = history.structure or Structure(), history.order
    facts = []
    for term in structure.terms:
        future = "" if term.future is None else term.future
        facts.append((term.name, list(map(format_value, [*term.values, future]))))
    if order is not None and not any(order.tolist() == x.values.tolist() for x in structure.terms):
        facts.insert(0, ("Time", [*map(format_value, order), ""]))
    if litters := structure.litters:
        current = "" if litters.current is None else str(len(litters.current))
        facts.append(("Litters", [*map(str, np.bincount(litters.group)), current]))
    return facts


def _terms(part: EndpointAnalysis) -> Iterator[Part]:
    """For the laboratory and each covariate, its effects and a picture of the limits."""
    fit, region = part.fit, part.region
    assert fit.history.structure is not None
    yield Paragraph(
        "The odds of a worse grade (or, if the names show no order, of a later category), as a "
        "multiple of those one unit earlier or of the average name's. 1 is no effect."
    )
    ratios = np.exp(fit.model.parameters(fit.draws)["log_odds_ratio"])
    names = fit.model.dimensions()["log_odds_ratio"][1]
    quantiles = np.quantile(ratios, (0.025, 0.5, 0.975), axis=0).T
    rows = [
        [name, f"{median:.4g}", f"{least:.4g} to {most:.4g}"]
        for name, (least, median, most) in zip(names, quantiles, strict=True)
    ]
    columns = ["Effect", "Odds ratio", "95 % interval"]
    yield DataTable(pd.DataFrame(rows, columns=columns), name="effects")
    panels, across, height = canvas.category_grid(len(region.lower))
    for term in fit.history.structure.terms:
        yield Picture(
            partial(plot_term, fit, term, region.method, region.spec, region.spec.future_size),
            f"The {region.method.name} limits by {term.name}, as shares of a group that is "
            "otherwise like the one judged. The dots are all historical groups, as observed.",
            height + 0.4,
            panels,
            across,
        )


def _stability(part: EndpointAnalysis) -> Iterator[Part]:
    checks, like = part.results.checks, part.by_prior[0]
    yield Paragraph(f"{checks.summary} No group was removed because of them.")
    yield DataTable(_flagged(checks_table(checks)), "text")
    if checks.findings:
        leads = {True: "Alarm:", False: "Note:"}
        yield Bullets(
            [Paragraph(str(finding), lead=leads[finding.alarm]) for finding in checks.findings]
        )
    order = "in the order of the rows" if like.history.order is None else "in time order"
    matched_on = "size and make-up" if like.history.structure else "size"
    panels, columns, height = canvas.category_grid(len(like.lower))
    yield Picture(
        partial(plot_control_chart, part.fit, like.method, like.spec, like=like),
        f"Each category as a share of its group, {order}, with the {like.method.name} limits for "
        f"each group's own {matched_on}. The historical groups helped to set these limits.",
        height,
        panels,
        columns,
    )


def _other_methods(part: EndpointAnalysis) -> Iterator[Part]:
    comparison = part.results.comparison
    which = "The two bootstrap methods are those that the methods' authors recommend."
    which += " They use no prior."
    if part.region.spec.scale != "grades":
        which = "The bootstrap methods set no limits on a grade or worse, and are left out."
    if structure := part.region.history.structure:
        which = f"The bootstrap methods cannot use {structure}, and are left out."
    spelled_out = partial(prose.priors_spelled_out, part=part.results)
    yield Paragraph((f"{spelled_out(comparison.summary)} " if comparison.verdicts else "") + which)
    table = comparison_table(comparison)
    table.iloc[:, 0] = table.iloc[:, 0].map(spelled_out)
    yield DataTable(_flagged(table), most=6 if len(part.region.lower) < 6 else 4)
    if key := comparison_key(comparison):
        yield Paragraph(key, "small")
    yield from _further(comparison.warnings, part)


def _other_priors(part: EndpointAnalysis) -> Iterator[Part]:
    sensitivity, regions = part.results.sensitivity, part.by_prior
    yield Paragraph(prose.about_priors(part.results))
    yield DataTable(_flagged(priors_table(sensitivity, describe_prior)))
    yield Paragraph(
        "* Differs from the first row by more than Monte Carlo error. A prior is what the model "
        "expects before it sees the history. Spread, shift and noise are kinds of variation "
        "between studies.",
        "small",
    )
    names = list(map(describe_prior, sensitivity.priors))
    yield from _further(sensitivity.warnings, part)
    yield Picture(
        partial(plot_limits_by_prior, regions, part.results.verdict, names),
        f"The {regions[0].method.name} limits under each prior; the marks are the expected counts.",
        stacked_height(regions),
    )
    yield Picture(
        partial(plot_prior_posterior, part.fits, "icc", names),
        "How much studies differ (0 is not at all), before and after seeing the history.",
        4.2,
    )
    yield Paragraph(
        "Median (5 % to 95 %) before and after seeing the history. The ICC is how alike two "
        "animals of one study are. The dispersion is the variance of the counts as a multiple of "
        "what chance alone would give.",
        "small",
    )
    yield DataTable(parameters_table(sensitivity, describe_prior))
    yield Paragraph(
        "Power-scaling sensitivity under the first prior; 0.05 or more counts as sensitive. "
        "It concerns the model's parameters, which can move while the limits stay put.",
        "small",
    )
    yield DataTable(power_table(sensitivity))


def _diagnostics(part: EndpointAnalysis) -> Iterator[Part]:
    from hclimits.bayes.arviz_bridge import chain_plot_kind

    diagnostics, method, text = part.fit.diagnostics, part.region.method, ""
    if not method.prior:
        text = f"These concern the {part.by_prior[0].method.name} fit; {method.name} uses no "
        text += "sampler. "
    lead = ""
    if diagnostics.ok:
        text += "The sampler met all the usual standards. "
    else:
        lead = f"The sampler had problems: {'; '.join(diagnostics.problems)}."
    yield Paragraph(text + diagnostics.summary, lead=lead)
    yield DataTable(diagnostics_table(diagnostics))
    yield Picture(
        partial(plot_chains, part.fit),
        f"ArviZ's {chain_plot_kind()} plot of the ICC and of the parameter sampled least well. "
        "The chains, one colour each, should look alike.",
        2.1,
        2,
        2,
    )


def _further(warnings: Iterable[str], part: EndpointAnalysis) -> Iterator[Part]:
    return (
        Paragraph(prose.priors_spelled_out(warning, part.results), "small")
        for warning in warnings
        if warning not in part.results.limits.warnings
    )


def _flagged(frame: pd.DataFrame) -> pd.DataFrame:
    def marked(text: object) -> Any:
        alarming = text in ("ABOVE", "BELOW", "outside") or str(text).startswith(("!", "ALARM"))
        return Cell(str(text), flagged=alarming)

    return frame.map(marked)
