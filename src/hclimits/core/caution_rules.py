"""When a history, a `LimitSpec`, a method or a set of limits calls for a caution."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from hclimits._utils.arrays import Floats
from hclimits._utils.errors import Notice, has_kind
from hclimits._utils.options import listed
from hclimits.core.counts import Counts
from hclimits.core.grade_names import direction
from hclimits.core.method import PredictionRegion, Stretch
from hclimits.core.spec import LimitSpec
from hclimits.core.structure import caution_about_future

Region = TypeVar("Region", bound=PredictionRegion)
FEW_GROUPS = 5
RARE_BELOW, RARE_SHARE = 30, 0.2
_DRAWS_IN_TAIL = 10
_FAR_SIZE_RATIO = 2
# A limit must exclude more than this share of the counts on its side of the expected one.
_LEAST_ROOM = 0.1
# Where some count has strayed far, a limit is not blamed for going this many times as far.
_FAR = 3
# Ordinary histories often need a slight stretch, which results report without a warning.
_NOTABLE_STRETCH = 1.3


def is_rare(history: Counts) -> bool:
    """Whether too few animals are affected for the paper's model to learn how studies vary."""
    affected, animals = rarity(history)
    return affected < RARE_BELOW and affected < RARE_SHARE * animals


def rarity(history: Counts) -> tuple[int, int]:
    """The animals outside the commonest category, and all of them."""
    totals = history.values.sum(axis=0)
    return int(totals.sum() - totals.max()), int(totals.sum())


def caution_about_history(history: Counts) -> Iterator[Notice]:
    yield from history.warnings
    if len(history.groups) < FEW_GROUPS:
        yield Notice(
            f"The history has only {len(history.groups)} groups. With fewer than {FEW_GROUPS}, the "
            "variation between studies is poorly known, and so are the limits.",
            "few-groups",
        )


def caution_about_absent_rows(studies: Sequence[str]) -> Notice:
    return Notice(
        f"There are no rows for {listed(studies)}, so the history is without them. If they were "
        "examined and had no such finding, add --absent zero: otherwise the limits are too high. "
        "If they were not, confirm it with --absent skip.",
        "absent-rows",
    )


def caution_about_size(history: Counts, future_size: int) -> Iterator[Notice]:
    sizes = history.sizes
    if not sizes.min() / _FAR_SIZE_RATIO <= future_size <= sizes.max() * _FAR_SIZE_RATIO:
        yield Notice(
            f"The future size, {future_size:,}, is far from the historical sizes (median "
            f"{np.median(sizes):,.0f}). The history cannot show how groups of that size vary, so "
            "the limits rest on an assumption: one dispersion at every size (frequentist methods), "
            "or one that grows with the size (Bayesian methods).",
            "far-size",
        )


def caution_about_grade_order(categories: Sequence[str], user: str) -> Iterator[Notice]:
    doubts = {"shuffled": "suggest another order", "unknown": "do not show an order"}
    if doubt := doubts.get(direction(categories)):
        yield Notice(
            f"{user} relies on the order of the grades, and took them as {listed(categories, 50)}. "
            f"Their names {doubt}. If that order is wrong, set it with categories (--categories). "
            "For categories without an order, use the dirichlet-multinomial model on the scale of "
            "grades, which takes no litters, laboratories or covariates.",
            "grade-order",
        )


def caution_about_sides(spec: LimitSpec) -> Iterator[Notice]:
    if spec.sides == 1 and spec.judged.all() and spec.scale == "grades":
        other = "a lower" if spec.alternative == "upper" else "an upper"
        yield Notice(
            f"Counts add up to the group size, so the {spec.alternative} limit on one category is "
            f"{other} limit on the rest. For one-sided limits on the findings alone, name them "
            "with judge (--judge).",
            "one-sided",
        )


def caution_about_scale(
    history: Counts, spec: LimitSpec, told: Iterable[Notice]
) -> Iterator[Notice]:
    if spec.scale == "cumulative" and not has_kind(told, "grade-order"):
        yield from caution_about_grade_order(history.categories, "The cumulative scale")


def caution_about_stretch(stretch: Stretch | None, spec: LimitSpec) -> Iterator[Notice]:
    if stretch and stretch.factor >= _NOTABLE_STRETCH:
        yield Notice(
            f"Group {stretch.group} lies so far out in {spec.label(stretch.category)} that the "
            f"limits were stretched {stretch.factor:.2f} times to hold it. Check its records: a "
            "faulty study widens the limits.",
            "stretch",
        )


def draws_needed(spec: LimitSpec) -> int:
    return math.ceil(_DRAWS_IN_TAIL / spec.tail - 1e-6)


def caution_about_draws(spec: LimitSpec, draws: int, noun: str, option: str) -> Iterator[Notice]:
    enough = draws_needed(spec)
    if draws < enough:
        yield Notice(
            f"Only about {draws * spec.tail:.2g} of the {draws:,} {noun} lie beyond each limit, "
            f"too few to place it well. Set {option} to at least {enough:,}.",
            "few-draws",
        )


def caution_about_width(
    label: str, history: Counts, spec: LimitSpec, expected: Floats, lower: Floats, upper: Floats
) -> Iterator[Notice]:
    """Warn of limits that hardly any group could exceed."""
    size, judged = spec.future_size, spec.judged
    least, most = np.ceil(lower), np.floor(upper)
    room = np.maximum(least - _LEAST_ROOM * expected, size - most - _LEAST_ROOM * (size - expected))
    scaled = spec.to_scale(history.values.T).T * (size / history.sizes[:, None])
    beyond = np.zeros((2, len(judged)))
    if spec.alternative != "upper":
        beyond[0] = scaled.min(axis=0) - least
    if spec.alternative != "lower":
        beyond[1] = most - scaled.max(axis=0)
    beyond *= judged
    far = beyond > max(size / 2 + 1, _FAR * np.abs(scaled - expected).max())
    # An upper limit is the easier to picture.
    side = int(far[1].any())
    if far.any():
        category = int(beyond[side].argmax())
        count, word = (least, most)[side][category], ("less", "more")[side]
        share = (scaled.min(axis=0), scaled.max(axis=0))[side][category] / size
        why = (
            f"they allow {count:.0f} of {size:,} in {spec.labels[category]}, where no "
            f"historical group had {word} than {100 * share:.3g} %"
        )
    elif (room[judged] <= 0).all():
        why = f"hardly any group of {size:,} could lie outside them"
    else:
        return
    advice = ""
    if is_rare(history) and far.any():
        advice = " The graded model (--model graded) is made for so rare a finding."
    yield Notice(
        f"The limits of {label} are uninformative: {why}. A group within them is not thereby "
        f"shown to be ordinary.{advice}",
        "uninformative",
    )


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
        groups < region.groups and rarest < region.rarest and size < region.size
        for region in regions
    )


def caution_about_coverage(
    labels: Iterable[str], history: Counts, spec: LimitSpec
) -> Iterator[Notice]:
    """One warning for all the methods named that are known to under-cover on such a history."""
    means = spec.to_scale(history.values.mean(axis=0))
    rarest, groups = int(np.where(spec.judged, means, np.inf).argmin()), len(history.groups)
    size = float(history.sizes.mean())
    if affected := [name for name in labels if is_in_gap(name, groups, means[rarest], size)]:
        advice = "bayes-rank under the half-cauchy prior holds its level there."
        if is_rare(history):
            advice = "For so rare a finding, use bayes-rank with the graded model."
        yield Notice(
            f"The history has {groups} groups, with a mean of {means[rarest]:.3g} per group in "
            f"{spec.labels[rarest]}. On such histories, simulations found the limits of "
            f"{listed(affected)} too narrow at times. {advice}",
            "coverage-gap",
        )


def with_usual_cautions(region: Region, last: Iterable[Notice] = ()) -> Region:
    """Return the region with the cautions that any limits can call for, around its fit's own."""
    label, history, spec = region.method.label, region.history, region.spec
    cautions = (
        *caution_about_width(label, history, spec, region.expected, region.lower, region.upper),
        *region.cautions,
        *caution_about_size(history, spec.future_size),
        *caution_about_future(history.structure, spec.future_size),
        *caution_about_stretch(region.stretch, spec),
        *caution_about_scale(history, spec, region.cautions),
        *caution_about_sides(spec),
        *caution_about_coverage([label], history, spec),
    )
    return replace(region, cautions=(*cautions, *last))
