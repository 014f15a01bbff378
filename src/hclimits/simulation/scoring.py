"""Scoring limits against the truth's future groups, beside the two rules that laboratories use."""

from typing import Any, NamedTuple

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Mask
from hclimits.core.counts import Counts
from hclimits.core.method import Method
from hclimits.core.spec import LimitSpec
from hclimits.stats.builders import Bounds


class Score(NamedTuple):
    """How one history's limits do."""

    coverage: float
    below: Floats
    above: Floats
    width: float
    # Fractions of a count admit nothing, so only this compares real limits with whole ones.
    count_width: float
    power: float | None = None
    doubtful: bool = False


def score(limits: Bounds, judged: Mask, futures: Integers) -> Score:
    """Score against future groups, which have one row per category."""
    lower, upper = limits
    least, most = np.ceil(lower).astype(futures.dtype), np.floor(upper).astype(futures.dtype)
    below, above = futures < least[:, None], futures > most[:, None]
    total = futures.shape[1]
    return Score(
        coverage=1 - np.count_nonzero((below | above).any(axis=0)) / total,
        below=below.sum(axis=1, dtype=np.int32) / total,
        above=above.sum(axis=1, dtype=np.int32) / total,
        width=float((upper - lower)[judged].mean()),
        count_width=float(np.maximum(most - least, 0)[judged].mean()),
    )


def summarise_scores(scores: list[Score | None]) -> dict[str, Any]:
    """Means over histories, with standard errors.

    None is a failed fit. It gave no limits, so it neither covers nor detects anything;
    tail errors and widths are those of the other histories.
    """
    done = [each for each in scores if each is not None]
    failed = [0.0] * (len(scores) - len(done))
    coverage, error = _mean_and_error([each.coverage for each in done] + failed)
    powers = [each.power for each in done if each.power is not None]
    power, power_error = _mean_and_error(powers + failed) if powers else (None, None)

    def mean(name: str) -> Any:
        return np.mean([getattr(each, name) for each in done], axis=0).tolist() if done else None

    return {
        "coverage": coverage,
        "standard_error": error,
        "mean_width": mean("width"),
        "mean_count_width": mean("count_width"),
        "lower_tail_error": mean("below"),
        "upper_tail_error": mean("above"),
        "power": power,
        "power_standard_error": power_error,
        "runs": len(scores),
        "failed": len(failed),
        "doubtful": sum(each.doubtful for each in done),
    }


def _mean_and_error(values: list[float]) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))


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
