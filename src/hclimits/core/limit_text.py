"""Limits in words and as a table, for printing and for documents."""

import math

import pandas as pd

from hclimits._utils.display import number, percent
from hclimits._utils.options import listed
from hclimits.core.affected_litters import AffectedLitters
from hclimits.core.counts import describe_history
from hclimits.core.method import PredictionRegion
from hclimits.core.structure import describe_future


def format_heading(region: PredictionRegion, kind: str | None = None) -> str:
    spec = region.spec
    kind = kind or ("simultaneous" if region.method.simultaneous else "pointwise")
    side = "" if spec.sides == 2 else f"{spec.alternative} "
    scope = "" if spec.scale == "grades" else " on each grade or worse"
    if not spec.judged.all():
        scope = f" on {listed(map(spec.label, spec.judge))}"
    return (
        f"{percent(spec.level)} {kind} {side}prediction limits{scope} for a group of "
        f"{describe_group(region)}, from {describe_history(region.history)}"
    )


def describe_group(region: PredictionRegion) -> str:
    """The future group's size, and whatever else the limits depend on."""
    size, structure = region.spec.future_size, region.history.structure
    return f"{size:,} ({describe_future(structure, size)})" if structure else f"{size:,}"


def limits_table(region: PredictionRegion) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Category": region.spec.labels,
            "Expected": [f"{value:.2f}" for value in region.expected],
            "Lower": map(number, region.lower),
            "Upper": map(number, region.upper),
            "Allowed": map(allowed_counts, region.lower, region.upper),
        }
    )


def litters_table(litters: AffectedLitters) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "Litters with": litters.spec.categories,
            "Expected": [f"{value:.2f}" for value in litters.expected],
            "Allowed": map(allowed_counts, litters.lower, litters.upper),
        }
    )
    if litters.observed is None:
        return table
    marks = [side.upper() if side else "within" for side in litters.sides]
    return table.assign(Observed=litters.observed, Verdict=marks)


def format_record(region: PredictionRegion) -> str:
    engine = f", engine {region.engine}" if region.engine else ""
    seed = f", seed {region.seed}" if region.seed is not None else ""
    evidence = region.diagnostics or region.estimates
    details = [*describe_model(region), evidence and evidence.summary, region.history.source]
    told = " ".join(map(str, filter(None, details)))
    return f"Method {region.method.label}{engine}{seed}. {told}".strip()


def describe_model(region: PredictionRegion) -> list[str]:
    """Which model was used and why, and what was done to its limits."""
    if region.model is None:
        return []
    sentences = [f"The {region.model} model was used: {region.model_reason}.", *region.remarks]
    if stretch := region.stretch:
        sentences.append(
            f"The limits were stretched {stretch.factor:.2f} times about their mean, to hold "
            f"historical group {stretch.group} in {region.spec.label(stretch.category)}."
        )
    return sentences


def allowed_counts(lower: float, upper: float) -> str:
    least, most = math.ceil(lower), math.floor(upper)
    return f"{least} to {most}" if least <= most else "none"
