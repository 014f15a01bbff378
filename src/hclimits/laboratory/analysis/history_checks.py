"""Whether one finding's incidence holds still over the historical studies."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.seeds import stream
from hclimits.bayes.reweighting import can_reweight, reweight
from hclimits.checks.drift import FEWEST_GROUPS, find_drift
from hclimits.checks.findings import ALARM_LEVEL, p_text
from hclimits.core.counts import Counts
from hclimits.laboratory.analysis.history_fits import FEWEST_STUDIES
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.stats.p_values import run_dispersion_test, run_fisher_test

# The limits allow for overdispersion, so only a marked one is a doubt.
_DISPERSION_LEVEL = 0.01
_OUTLIER_DRAWS = 4_000
_MOST_NAMED = 3


class Stability(NamedTuple):
    """A p-value is NaN where the check could not be made. `doubts` word those that alarm."""

    drift_p_value: float = np.nan
    outlier_study: str | None = None
    outlier_p_value: float = np.nan
    dispersion: float = np.nan
    dispersion_p_value: float = np.nan
    doubts: tuple[str, ...] = ()
    # The studies that the doubts name, any outlier first.
    named_studies: tuple[str, ...] = ()


def check_stability(endpoint: StudyEndpoint, seed: int) -> Stability:
    affected, sizes = endpoint.affected(endpoint.history), endpoint.history.sum(axis=1)
    by_litter = bool(endpoint.studies) and set(endpoint.studies) <= set(endpoint.litters)
    if by_litter:
        sizes, affected = np.transpose(
            [endpoint.count_litters(name)[:2] for name in endpoint.studies]
        )
    if len(sizes) < FEWEST_STUDIES or not 1 < affected.sum() < sizes.sum():
        return Stability()
    dispersion, spread = run_dispersion_test(affected, sizes, stream(seed, "dispersion"))
    icc = np.clip((dispersion - 1) / max(sizes.mean() - 1, 1), 0, 1)
    drift, doubts = _check_drift(affected, sizes, endpoint.years, float(icc), seed)
    place, outlier = _find_outlier(affected, sizes, seed)
    study = endpoint.studies[place] if outlier <= ALARM_LEVEL else None
    if study:
        rest = f"{affected.sum() - affected[place]}/{sizes.sum() - sizes[place]}"
        outlying = f"{affected[place]}/{sizes[place]}"
        doubts.append(
            f"Outlier: {study} has {outlying}, and the others {rest} ({p_text(outlier)})."
        )
    if spread <= _DISPERSION_LEVEL and not doubts:
        times = f"{dispersion:.1f} times as much as chance explains"
        doubts.append(f"Overdispersion: the studies vary {times} ({p_text(spread)}).")
    named = [place] if study else []
    if doubts and not study:
        named = _find_highest(affected, sizes)
        highest = (f"{endpoint.studies[n]} {affected[n]}/{sizes[n]}" for n in named)
        doubts[-1] += f" Highest: {', '.join(highest)}."
    if doubts and by_litter:
        doubts[-1] += " These figures count litters."
    names = tuple(endpoint.studies[n] for n in named)
    return Stability(drift, study, outlier, dispersion, spread, tuple(doubts), names)


def _find_highest(affected: Integers, sizes: Integers) -> list[int]:
    """Return the places of the few studies that lie furthest above the pooled incidence."""
    shares = affected / sizes
    highest = np.argsort(-shares, kind="stable")[:_MOST_NAMED]
    return [int(place) for place in highest if shares[place] >= affected.sum() / sizes.sum()]


def _check_drift(
    affected: Integers, sizes: Integers, years: Floats, icc: float, seed: int
) -> tuple[float, list[str]]:
    dated = ~np.isnan(years)
    if dated.sum() < FEWEST_GROUPS or np.ptp(years[dated]) == 0:
        return np.nan, []
    table = np.column_stack([affected, sizes - affected])[dated]
    found = find_drift(
        Counts(table, ["the incidence", "the rest"], order=years[dated].round(2)), icc, seed
    )
    assert found.table is not None
    return float(found.table["p_value"].iloc[0]), [
        f"Drift: {finding.message.replace(' groups', ' studies')}" for finding in found.findings[:1]
    ]


def _find_outlier(affected: Integers, sizes: Integers, seed: int) -> tuple[int, float]:
    """Return the study that lies furthest out, and its tail given the others, adjusted for all."""
    pairs = np.column_stack([affected, sizes])
    exact = [run_fisher_test(tuple(pair), tuple(pairs.sum(axis=0) - pair)) for pair in pairs]
    place, tests = int(np.argmin(exact)), len(sizes)
    others = np.delete(np.column_stack([sizes - affected, affected]), place, axis=0)
    # Variation between the studies only makes a study less surprising than Fisher's test finds it.
    if exact[place] > ALARM_LEVEL or not can_reweight(others):
        return place, min(tests * exact[place], 1) if exact[place] > ALARM_LEVEL else np.nan
    shares = _predict_shares(tuple(sorted(map(tuple, others.tolist()))), seed)
    count, size = affected[place], sizes[place]
    tail = min(bdtr(count, size, shares).mean(), bdtrc(count - 1, size, shares).mean())
    return place, min(2 * tests * float(tail), 1)


# The other studies are often the same: those that examined an organ, and saw nothing.
@lru_cache(maxsize=64)
def _predict_shares(others: tuple[tuple[int, ...], ...], seed: int) -> Floats:
    draws = reweight(np.array(others), far_tails=False).draws
    return np.asarray(draws.draw_study_shares(stream(seed, "outlier"), _OUTLIER_DRAWS)[1])
