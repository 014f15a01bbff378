"""A small history's posterior under the graded model, and the limits and p-values from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import gammaln

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import Notice
from hclimits._utils.seeds import stream
from hclimits._utils.version import versions
from hclimits.bayes.engines.choice import DrawSettings, engine_for_many_fits
from hclimits.bayes.fitted import find_stretch, fit_model
from hclimits.bayes.models.graded import GradedModel, log_beta_prime
from hclimits.bayes.models.multilevel import MultilevelModel
from hclimits.bayes.reweighting import Clustering, WeightedDraws, can_reweight, reweight
from hclimits.core.caution_rules import caution_about_history
from hclimits.core.counts import Counts
from hclimits.core.mcmc import Diagnostics, WeightDiagnostics
from hclimits.core.method import Stretch
from hclimits.core.priors import Graded, Multilevel
from hclimits.core.spec import LimitSpec
from hclimits.stats.distribution import average_beta_binomial, bin_beta_binomial
from hclimits.stats.grades import shifted_shares
from hclimits.stats.multilevel import LOG_THETAS, theta_of_total, weigh_litter_thetas
from hclimits.stats.p_values import Attainable, RankTest
from hclimits.stats.stretch import Margin

REWEIGHTING = "reweighting"
_KEPT_DRAWS = 1_000
OVERLAP_DRAWS = 12_000
# The closed form costs more with every animal, so larger groups are simulated.
_LARGEST_CLOSED_FORM = 500
# Smaller groups are quick enough, and larger ones would need too large a table.
_BINNED_SIZES = range(40, 121)
_LARGE_GROUP_DRAWS = 100_000
_NODES, _NODE_REACH = 7, 5.25


@dataclass(frozen=True, eq=False)
class HistoryFit:
    """`engine` is REWEIGHTING or the name of a Stan engine."""

    draws: WeightedDraws
    engine: str
    diagnostics: Diagnostics | WeightDiagnostics
    versions: dict[str, str]
    cautions: tuple[Notice, ...]

    def thin(self) -> "HistoryFit":
        """With few enough draws for thousands of fits to be kept."""
        return replace(self, draws=self.draws.thin(_KEPT_DRAWS))


def needs_stan(history: Integers, settings: DrawSettings) -> bool:
    return settings.engine != "auto" or not can_reweight(history)


def find_clustering(studies: Sequence[Integers], mates: float) -> Clustering:
    """Return what the studies' litters say of their theta, under the multilevel model's prior."""
    prior = Multilevel()
    log_prior = LOG_THETAS + log_beta_prime(np.exp(LOG_THETAS), prior.noise_shape, prior.litter)
    return Clustering(weigh_litter_thetas(studies, log_prior), mates)


def fit_history(
    history: Counts, settings: DrawSettings, litters: Clustering | None = None
) -> HistoryFit:
    """Return the graded model's posterior, or with `litters` the multilevel model's."""
    model = (
        MultilevelModel(history, Multilevel())
        if history.structure
        else GradedModel(history, Graded())
    )
    # Stan needs every study's litters.
    is_quick = settings.engine == "auto" or not history.structure
    if is_quick if litters else not needs_stan(history.values, settings):
        draws, diagnostics = reweight(history.values, None, settings.far_tails, litters)
        if diagnostics.ok:
            cautions = (*caution_about_history(history), *model.cautions())
            return HistoryFit(draws, REWEIGHTING, diagnostics, versions(), cautions)
    engine = engine_for_many_fits(settings.engine)
    fit = fit_model(model, engine, model.sampling(brief=True), settings.seed)
    if not fit.diagnostics.ok:
        fit = fit_model(model, engine, model.sampling(brief=False), settings.seed)
    draws = model.weigh_equally(fit.draws)
    return HistoryFit(draws, fit.engine, fit.diagnostics, fit.versions, fit.cautions)


@dataclass(frozen=True, eq=False)
class GroupLimits:
    """The limits for groups of one size. Tables have a row per category and a column per count.

    `p_below` and `p_above` give a group's p-value if that count is its most extreme one. They are
    1 on a side without limits. `tails` is each count's own tail probability.
    """

    spec: LimitSpec
    expected: Floats
    tails: Floats
    p_below: Floats
    p_above: Floats
    attainable: Attainable

    @cached_property
    def lower(self) -> Integers:
        return np.asarray((self.p_below <= self.spec.alpha).sum(axis=1))

    @cached_property
    def upper(self) -> Integers:
        return np.asarray(self.spec.future_size - (self.p_above <= self.spec.alpha).sum(axis=1))

    def find_p_value(self, observed: Integers) -> float:
        cells = np.arange(len(observed)), observed
        return float(min(self.p_below[cells].min(), self.p_above[cells].min()))


@dataclass(frozen=True, eq=False)
class Predictor:
    """What one history predicts for groups of any size. It needs no seed from the user."""

    history: Counts
    spec: LimitSpec
    draws: WeightedDraws
    overlap_draws: int = OVERLAP_DRAWS
    _margins: dict[int, list[Margin]] = field(default_factory=dict)

    @cached_property
    def stretch(self) -> Stretch | None:
        is_graded = self.draws.litter_theta is None
        return find_stretch(self.history, self.spec, self._find_margins) if is_graded else None

    def for_litters(self, mates: float) -> "Predictor":
        """Return the predictor for groups with this `chance_of_mates`."""
        if (litter_theta := self.draws.litter_theta) is None:
            return self
        draws = replace(self.draws, theta=theta_of_total(self.draws.theta, litter_theta, mates))
        return Predictor(self.history, self.spec, draws, max(self.overlap_draws, OVERLAP_DRAWS))

    def compute_limits(self, size: int) -> GroupLimits:
        margins, factor = self._find_margins(size), self.stretch.factor if self.stretch else 1
        at_most, at_least = np.array([m.compute_tails(factor) for m in margins]).transpose(1, 0, 2)
        side, groups = self.spec.alternative, np.zeros((1, 1), dtype=int)
        # One limit alone overlaps with none.
        if len(margins) > 1 or side == "two-sided":
            groups = self._simulate_groups(size, self._study_shares)
        below, above = np.ones((2, *at_most.shape))
        if side == "upper":
            test, tails = RankTest(at_least, groups), at_least
            above = test.p_values
        elif side == "lower":
            test, tails = RankTest(at_most[:, ::-1], -groups), at_most
            below = test.p_values[:, ::-1]
        else:
            test = RankTest(np.vstack([at_least, at_most[:, ::-1]]), np.vstack([groups, -groups]))
            above, below = test.p_values[: len(margins)], test.p_values[len(margins) :, ::-1]
            tails = np.minimum(at_most, at_least)
        expected = np.array([margin.mean for margin in margins])
        spec = replace(self.spec, future_size=size)
        return GroupLimits(spec, expected, tails, below, above, test.attainable)

    def _find_margins(self, size: int) -> list[Margin]:
        if size not in self._margins:
            if (has_litters := self.draws.litter_theta is not None) or size > _LARGEST_CLOSED_FORM:
                shares = (
                    self._study_shares
                    if has_litters
                    else self.draws.draw_study_shares(stream(0, "shares"), _LARGE_GROUP_DRAWS)
                )
                found = [
                    Margin.from_draws(row, size) for row in self._simulate_groups(size, shares)
                ]
            else:
                counts, chances = np.arange(size + 1), self._compute_chances(size)
                found = [Margin.from_chances(counts, row, size) for row in chances]
            self._margins[size] = found
        return self._margins[size]

    def _compute_chances(self, size: int) -> Floats:
        """Each count's probability by category. Smaller groups are subsamples of the largest."""
        largest = int(self.history.sizes.max())
        if size < largest <= _LARGEST_CLOSED_FORM:
            whole = np.array([margin.chances for margin in self._find_margins(largest)])
            return whole @ _tabulate_hypergeometric(largest, size)
        draws = self.draws
        # Each draw's grid of shifts is offset from the others', so together they are dense.
        # The step is no square root, or it would keep time with the quasi-random draws.
        offsets = np.arange(len(draws.theta)) * math.e % 1
        z = _NODE_REACH * (2 * (np.arange(_NODES)[:, None] + offsets) / _NODES - 1)
        weights = np.exp(-(z**2) / 2) * draws.weights
        shares = self.spec.to_scale(shifted_shares(draws.pi[:, None], z * draws.shift_sd))
        average = bin_beta_binomial if size in _BINNED_SIZES else average_beta_binomial
        return average(size, shares, draws.theta, weights)

    @cached_property
    def _study_shares(self) -> Floats:
        return self.draws.draw_study_shares(stream(0, "shares"), self.overlap_draws)

    def _simulate_groups(self, size: int, shares: Floats) -> Integers:
        return self.spec.to_scale(stream(0, "groups", size).multinomial(size, shares.T).T)


@cache
def _tabulate_hypergeometric(whole: int, part: int) -> Floats:
    """By count in the whole group, the chance of each count in a random part of it."""
    in_whole, in_part = np.arange(whole + 1)[:, None], np.arange(part + 1)
    rest = in_whole - in_part
    cells = (in_part, part - in_part, rest, whole - part - rest)
    # gammaln is infinite for a negative cell, which gives it no chance.
    chances = -sum(gammaln(cell + 1.0) for cell in cells)
    chances = np.exp(chances - np.max(chances, axis=1, keepdims=True))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))
