"""Where the simulation study found that a method covers less than it promises."""

from collections.abc import Iterable, Iterator

import numpy as np

from hclimits.counts import Counts
from hclimits.options import listed
from hclimits.question import Question

# Each pair is a region: fewer groups than the first, with the rarest category expected in fewer
# animals per group than the second. docs/coverage.md shows how the methods do in and outside them.
_SPARSE = ((8, 1.5), (15, 0.3))
_SKEWED = ((8, 3.5), (15, 1.5), (50, 0.75))
GAPS: dict[str, tuple[tuple[int, float], ...]] = {
    "bootstrap-symmetric": _SKEWED,
    "bootstrap-masr": _SKEWED,
    "bootstrap-asymmetric": _SPARSE,
    "bootstrap-marginal": _SPARSE,
    "bootstrap-rank": _SPARSE,
    "bayes-rank (beta-icc)": _SPARSE,
    "bayes-mean (half-cauchy)": _SKEWED,
    "bayes-mean (beta-icc)": _SKEWED,
    "bayes-mean (diffuse-icc)": _SKEWED,
}


def is_in_gap(label: str, groups: int, smallest_expected: float) -> bool:
    return any(groups < fewer and smallest_expected < rarer for fewer, rarer in GAPS.get(label, ()))


def about_coverage(labels: Iterable[str], history: Counts, question: Question) -> Iterator[str]:
    """One warning for all the methods named that are known to under-cover on such a history."""
    means = history.values.mean(axis=0)
    rarest, groups = int(np.where(question.judged, means, np.inf).argmin()), len(history.groups)
    if affected := [label for label in labels if is_in_gap(label, groups, means[rarest])]:
        yield (
            f"The history has {groups} groups, and {history.categories[rarest]} averages only "
            f"{means[rarest]:.2g} per group. On such histories, simulations found the limits of "
            f"{listed(affected)} too narrow at times. bayes-rank under the half-cauchy prior "
            "holds its level there."
        )
