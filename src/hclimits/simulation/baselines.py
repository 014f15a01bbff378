"""The two rules that laboratories use today, for comparison.

Both work on proportions, so that groups of unequal size can be pooled.
"""

from hclimits._utils.arrays import Floats
from hclimits.core.counts import Counts
from hclimits.core.method import Method
from hclimits.core.spec import LimitSpec
from hclimits.stats.builders import Bounds


def historical_range(shares: Floats) -> Bounds:
    return shares.min(axis=0), shares.max(axis=0)


def mean_two_sd(shares: Floats) -> Bounds:
    centre, spread = shares.mean(axis=0), shares.std(axis=0, ddof=1)
    return centre - 2 * spread, centre + 2 * spread


BASELINES = {
    name: Method(name, "baseline", rule)
    for name, rule in (("historical-range", historical_range), ("mean-2sd", mean_two_sd))
}


def baseline_limits(method: Method, history: Counts, spec: LimitSpec) -> Bounds:
    shares = spec.to_scale(history.values.T)[spec.judged].T / history.sizes[:, None]
    lower, upper = spec.expand_bounds(*method.rule(shares))
    size = spec.future_size
    return spec.clip_bound(size * lower), spec.clip_bound(size * upper)
