"""Where the simulation study found that a method covers less than it promises."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hclimits._utils.options import listed
from hclimits.core.caution_rules import is_rare
from hclimits.core.cautions import Caution
from hclimits.core.counts import Counts
from hclimits.core.spec import LimitSpec


class CoverageGap(NamedTuple):
    """Histories below all three bounds. The bounds lie between the values that were simulated."""

    groups: int
    rarest: float = math.inf  # the smallest expected count per group
    size: float = math.inf


# docs/coverage.md shows how the methods do inside and outside these.
_SPARSE = (CoverageGap(8, 1.5), CoverageGap(50, 0.75, size=25))
_SKEWED = (CoverageGap(8, 3.5), CoverageGap(15, 1.5), CoverageGap(50, 0.75))
_SYMMETRIC_COUNTS = (CoverageGap(8), CoverageGap(15, 3.5), CoverageGap(50, 1.5))
GAPS: dict[str, tuple[CoverageGap, ...]] = {
    "bootstrap-symmetric": _SKEWED,
    "bootstrap-masr": _SKEWED,
    "bootstrap-asymmetric": _SPARSE,
    "bootstrap-marginal": _SPARSE,
    "bootstrap-rank": _SPARSE,
    "bayes-rank (beta-icc)": (CoverageGap(8, 3.5), CoverageGap(50, 0.75, size=25)),
    "bayes-rank (diffuse-icc)": (CoverageGap(8),),
    "bayes-mean (half-cauchy)": _SYMMETRIC_COUNTS,
    "bayes-mean (beta-icc)": _SYMMETRIC_COUNTS,
    "bayes-mean (diffuse-icc)": _SYMMETRIC_COUNTS,
}


def is_in_gap(label: str, groups: int, rarest: float, size: float) -> bool:
    regions = GAPS.get(label, ())
    return any(
        groups < each.groups and rarest < each.rarest and size < each.size for each in regions
    )


def caution_about_coverage(
    labels: Iterable[str], history: Counts, spec: LimitSpec
) -> Iterator[Caution]:
    """One warning for all the methods named that are known to under-cover on such a history."""
    means = spec.to_scale(history.values.mean(axis=0))
    rarest, groups = int(np.where(spec.judged, means, np.inf).argmin()), len(history.groups)
    size = float(history.sizes.mean())
    if affected := [name for name in labels if is_in_gap(name, groups, means[rarest], size)]:
        facts = {"groups": groups, "mean": means[rarest], "category": spec.labels[rarest]}
        advice = "bayes-rank under the half-cauchy prior holds its level there."
        if is_rare(history):
            advice = "For so rare a finding, use bayes-rank with the graded model."
        yield Caution.of("coverage-gap", labels=listed(affected), advice=advice, **facts)
