"""Which of many tables of one design each rule would call, and the trend test's exact power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logit, xlog1py, xlogy

from hclimits._utils.arrays import Floats, Mask
from hclimits.bayes.dose_response.evidence import Evidence, mix_backgrounds, weigh_evidence
from hclimits.bayes.dose_response.parameter_draws import MOST_DRAWS
from hclimits.bayes.dose_response.sharing import lend_by_direction
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.dose_counts import DoseCounts, GradeCounts
from hclimits.core.effect_prior import EffectPrior
from hclimits.laboratory.analysis.effect import LIKELY, POSSIBLE, SIGNIFICANT
from hclimits.laboratory.analysis.stage import apply_prior, count_group_size, list_backgrounds
from hclimits.laboratory.endpoints.endpoint import StudyEndpoint
from hclimits.stats.trend import run_trend_tests

WITH_HISTORY, WITHOUT_HISTORY, TREND_TEST = "with history", "without history", "trend test"
_NEGLIGIBLE = 1e-16
_ROUGH_DRAWS, _CLOSE = 32, 2.0


@dataclass(frozen=True)
class Rules:
    """The model with its history and without, and the trend test. `calls` are those that count."""

    endpoint: StudyEndpoint
    history: WeightedDraws | None
    prior: EffectPrior
    prior_probability: float | None
    calls: tuple[str, ...]

    def judge(self, tables: Sequence[DoseCounts]) -> dict[str, Mask]:
        """Return, by rule, whether each table is called. Each is judged as a study of its own."""
        margins = self._find_margins(tables, _ROUGH_DRAWS)
        # Most tables lie so far from the call's threshold that a rough Bayes factor settles them.
        if (close := np.flatnonzero((abs(margins) < _CLOSE).any(axis=0))).size:
            margins[:, close] = self._find_margins(
                [tables[place] for place in close.tolist()], MOST_DRAWS
            )
        called = {WITH_HISTORY: margins[0] > 0} if self.history else {}
        called[WITHOUT_HISTORY] = margins[1] > 0
        return called | {TREND_TEST: np.array([_shows_trend(counts) for counts in tables])}

    def _find_margins(self, tables: Sequence[DoseCounts], most_draws: int) -> Floats:
        """Return by how much, in log odds, each table is called: with the history, and without."""
        is_prespecified = self.prior_probability is not None
        applied = apply_prior(self.prior, count_group_size(tables[0]), is_prespecified)
        mixed, vague = [], []
        for counts in tables:
            backgrounds = list_backgrounds(self.endpoint, counts, self.history, applied)
            past, alone = (
                weigh_evidence(counts, background, applied, most_draws)
                for background in backgrounds
            )
            mixed.append(mix_backgrounds(past, alone, self.prior.history_weight))
            vague.append(alone)
        return np.array([self._find_margin(tables, evidence) for evidence in (mixed, vague)])

    def _find_margin(self, tables: Sequence[DoseCounts], evidence: Sequence[Evidence]) -> Floats:
        """Return each table's log odds over a call's threshold, or its log Bayes factor if less."""
        log_null, log_effect, log_favoured = np.transpose([found[:3] for found in evidence])
        if self.prior_probability is not None:
            log_odds = log_favoured - log_null + logit(self.prior_probability)
        else:
            # In an organ of its own, a table lends no strength to the others.
            apart, is_shown = (
                range(len(tables)),
                np.array([not counts.is_empty for counts in tables]),
            )
            by_direction = lend_by_direction(evidence, is_shown, apart, apart, self.prior)[1]
            log_odds = np.logaddexp(*by_direction)
        threshold = POSSIBLE if "possible" in self.calls else LIKELY
        # A call needs a Bayes factor of 1 too.
        return np.asarray(np.minimum(log_odds - logit(threshold), log_effect - log_null))


def sum_trend_power(sizes: Sequence[int], risks: Floats) -> float:
    """Return the exact chance that the trend test finds a rise, for groups with these risks."""
    # The test sees only the affected animals and the sum of their doses' ranks, so one table
    # stands for all that agree in those.
    chances = {(0, 0): 1.0}
    tables: dict[tuple[int, int], tuple[GradeCounts, ...]] = {(0, 0): ()}
    for rank, (size, risk) in enumerate(zip(sizes, risks, strict=True)):
        cases = np.arange(size + 1)
        logs = math.lgamma(size + 1) - gammaln(cases + 1) - gammaln(size - cases + 1)
        binomial = np.exp(logs + xlogy(cases, risk) + xlog1py(size - cases, -risk)).tolist()
        earlier, earlier_tables, chances, tables = chances, tables, {}, {}
        for (total, score), before in earlier.items():
            for affected, chance in enumerate(binomial):
                if before * chance > _NEGLIGIBLE:
                    key = total + affected, score + rank * affected
                    chances[key] = chances.get(key, 0) + before * chance
                    tables[key] = (*earlier_tables[total, score], (size - affected, affected))
    found = (key for key, rows in tables.items() if _shows_trend(DoseCounts(rows[0], (rows[1:],))))
    return min(math.fsum(chances[key] for key in found), 1.0)


def _shows_trend(counts: DoseCounts) -> bool:
    return run_trend_tests(counts)["up"].p_value <= SIGNIFICANT
