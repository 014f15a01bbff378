"""What the report adds for a history with litters, laboratories or covariates."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from hclimits.core.limit_text import litters_table
from hclimits.core.limits import judge_litters
from hclimits.core.method import PredictionRegion
from hclimits.core.structure import format_value
from hclimits.documents.document import Cell, DataTable, Paragraph, Part, Picture
from hclimits.plots import canvas
from hclimits.plots.terms import plot_term
from hclimits.reporting.endpoint import EndpointAnalysis


def litter_parts(part: EndpointAnalysis) -> Iterator[Part]:
    if (litters := judge_litters(part.region, part.results.verdict)) is None:
        return
    yield Paragraph(
        f"{litters.heading}. A litter is affected if at least one of its animals is. These limits "
        "hold together, apart from those on animals, and do not enter the verdict."
    )
    cells = litters_table(litters).map(lambda x: Cell(str(x), flagged=x in ("ABOVE", "BELOW")))
    yield DataTable(cells, name="litters")


def term_parts(part: EndpointAnalysis) -> Iterator[Part]:
    """For the laboratory and each covariate, its effects and a picture of the limits."""
    fit, region = part.fit, part.region
    assert fit.history.structure is not None
    yield Paragraph(
        "The odds of a worse grade (or, if the names show no order, of a later category), as a "
        "multiple of those one unit earlier or of the average name's. 1 is no effect."
    )
    ratios = np.exp(fit.model.parameters(fit.draws)["log_odds_ratio"])
    names = fit.model.dimensions()["log_odds_ratio"][1]
    rows = [
        [name, f"{median:.4g}", f"{least:.4g} to {most:.4g}"]
        for name, (least, median, most) in zip(
            names, np.quantile(ratios, (0.025, 0.5, 0.975), axis=0).T, strict=True
        )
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


def describe_levels(region: PredictionRegion) -> str:
    """A sentence for the methods paragraph."""
    if (structure := region.history.structure) is None:
        return ""
    said = []
    if structure.litters:
        said.append("litters varied about their study's proportions as a Dirichlet")
    if structure.laboratory:
        said.append("each laboratory had a normal random effect on the cumulative logits")
    for term in structure.covariates:
        effect = "an effect for each value" if term.kind == "category" else "a linear effect"
        said.append(f"{term.name} had {effect} on the cumulative logits")
    return f" In the model, {'; '.join(said)}."


def future_options(regions: Sequence[PredictionRegion]) -> dict[str, object]:
    """The flags that describe the future group, as far as all endpoints share them."""
    first, *others = map(_future_flags, regions)
    shared = [flag for flag in first if all(flag in each for each in others)]
    covariates = [value for name, value in shared if name == "future_covariate"]
    return dict(shared) | {"future_covariate": covariates} if covariates else dict(shared)


def _future_flags(region: PredictionRegion) -> list[tuple[str, str]]:
    if (structure := region.history.structure) is None:
        return []
    flags, litters = [], structure.litters
    if litters and litters.knows(region.spec.future_size):
        flags.append(("future_litters", ",".join(map(str, litters.known_sizes or ()))))
    if structure.laboratory:
        flags.append(("future_laboratory", str(structure.laboratory.future or "new")))
    values = (f"{term.name}={format_value(term.future)}" for term in structure.covariates)
    return [*flags, *(("future_covariate", value) for value in values)]
