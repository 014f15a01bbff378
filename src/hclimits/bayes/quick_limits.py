"""A small history's posterior under the graded model, and the limits and p-values from it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import Notice
from hclimits._utils.seeds import stream
from hclimits._utils.version import versions
from hclimits.bayes.engines.choice import DrawSettings, engine_for_many_fits
from hclimits.bayes.fitted import BY_BUILDER, find_stretch, fit_model
from hclimits.bayes.models.graded import GradedModel
from hclimits.bayes.models.model import Model
from hclimits.bayes.models.review_model import (
    as_multilevel,
    build_review_model,
)
from hclimits.bayes.reweighting import LARGE_GROUP, Clustering, WeightedDraws, can_reweight
from hclimits.core.caution_rules import caution_about_history, with_usual_cautions
from hclimits.core.counts import Counts
from hclimits.core.judgement import Judgement
from hclimits.core.mcmc import Diagnostics, WeightDiagnostics
from hclimits.core.method import PredictionRegion, Stretch
from hclimits.core.priors import Prior
from hclimits.core.spec import LimitSpec, Request
from hclimits.core.structure import caution_about_future
from hclimits.stats.distribution import average_beta_binomial, bin_beta_binomial
from hclimits.stats.grades import shifted_shares
from hclimits.stats.multilevel import theta_of_total
from hclimits.stats.p_values import Attainable, RankTest
from hclimits.stats.stretch import Margin

METHOD = BY_BUILDER["rank"]
REWEIGHTING = "reweighting"
# A group's size, and its `chance_of_mates`.
Shape = tuple[int, float]
# The error of the posterior's draws can move a p-value near alpha by this factor.
_BORDERLINE = 1.15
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

    model: Model[Any]
    draws: WeightedDraws
    engine: str
    diagnostics: Diagnostics | WeightDiagnostics
    versions: dict[str, str]
    cautions: tuple[Notice, ...]

    def thin(self) -> "HistoryFit":
        """With few enough draws for thousands of fits to be kept."""
        return replace(self, draws=self.draws.thin(_KEPT_DRAWS))

    def compute_regions(
        self, request: Request, shapes: Iterable[Shape], settings: DrawSettings
    ) -> dict[Shape, "ExactRegion"]:
        """Return the limits for groups of each shape."""
        # A shape stands in for the future litters that a structure would describe.
        model, history = self.model, self.model.history.with_structure(None)
        spec = replace(request, future_size=1).resolve(history)
        prior, name, reason = model.prior, model.name, model.reason
        if has_litters := self.draws.litter_theta is not None:
            # The current study's litters count even where the history does not state its own.
            prior, name = as_multilevel(prior), "multilevel"
            reason = reason if model.history.structure else "the animals are in litters"
        is_stretched = model.stretched and not has_litters
        is_full = settings.far_tails and history.sizes.max() < LARGE_GROUP
        overlap_draws = settings.predictive_draws or OVERLAP_DRAWS // (1 if is_full else 3)
        predictor_for = cache(
            Predictor(history, spec, self.draws, overlap_draws, is_stretched).for_litters
        )
        regions = {}
        for size, mates in shapes:
            predictor = predictor_for(mates)
            predictive = predictor.predict(size)
            lower, upper = predictive.find_limits(spec.alpha)
            region = ExactRegion(
                method=replace(METHOD, prior=prior),
                history=history,
                spec=replace(spec, future_size=size),
                lower=lower,
                upper=upper,
                expected=predictive.expected,
                predictive=predictive,
                cautions=self.cautions,
                versions=self.versions,
                engine=self.engine,
                seed=settings.seed,
                draws=predictor.overlap_draws,
                diagnostics=self.diagnostics,
                model=name,
                model_reason=reason,
                stretch=predictor.stretch,
            )
            regions[size, mates] = with_usual_cautions(region)
        return regions


def needs_stan(history: Integers, settings: DrawSettings) -> bool:
    return settings.engine != "auto" or not can_reweight(history)


def fit_history(
    history: Counts,
    settings: DrawSettings,
    litters: Clustering | None = None,
    prior: Prior | None = None,
) -> HistoryFit:
    """Return the posterior of a review's model. With `litters` that is the multilevel model."""
    model, structure = build_review_model(history, prior), history.structure
    cautions: list[Notice] = []
    if structure and structure.terms:
        cautions += caution_about_future(replace(structure, litters=None), 0)
    elif isinstance(model, GradedModel):
        # Stan needs every study's litters.
        is_quick = settings.engine == "auto" or not structure
        if is_quick if litters else not needs_stan(history.values, settings):
            draws, diagnostics = model.reweight(settings.far_tails, litters)
            if diagnostics.ok:
                found = (*caution_about_history(history), *model.cautions())
                return HistoryFit(model, draws, REWEIGHTING, diagnostics, versions(), found)
    engine = engine_for_many_fits(settings.engine)
    fit = fit_model(model, engine, model.sampling(brief=True), settings.seed)
    if not fit.diagnostics.ok:
        fit = fit_model(model, engine, model.sampling(brief=False), settings.seed)
    draws, found = model.weigh_equally(fit.draws), (*fit.cautions, *cautions)
    return HistoryFit(model, draws, fit.engine, fit.diagnostics, fit.versions, found)


@dataclass(frozen=True, eq=False)
class ExactPredictive:
    """The counts of groups of one size. Tables have a row per category and a column per count.

    `p_below` and `p_above` give a group's p-value if that count is its most extreme one. They are
    1 on a side without limits. `at_most` and `at_least` are each count's own tail probabilities.
    """

    alpha: float
    expected: Floats
    at_most: Floats
    at_least: Floats
    p_below: Floats
    p_above: Floats
    attainable: Attainable

    def find_limits(self, alpha: float) -> tuple[Floats, Floats]:
        """Return the least and the greatest counts whose p-value is above `alpha`."""
        lower = (self.p_below <= alpha).sum(axis=1, dtype=float)
        return lower, (self.p_above > alpha).sum(axis=1, dtype=float) - 1

    def find_p_value(self, observed: Integers) -> float:
        cells = np.arange(len(observed)), observed
        return float(min(self.p_below[cells].min(), self.p_above[cells].min()))

    def tails(self, observed: Integers) -> tuple[Floats, Floats]:
        cells = np.arange(len(observed)), observed
        return self.at_most[cells], self.at_least[cells]

    def rebuilt(self) -> tuple[Floats, Floats]:
        wide, narrow = map(self.find_limits, (self.alpha / _BORDERLINE, self.alpha * _BORDERLINE))
        return np.array([wide[0], narrow[0]]), np.array([wide[1], narrow[1]])


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactRegion(PredictionRegion):
    """A region that also gives p-values. Groups of one shape with equal histories share it."""

    predictive: ExactPredictive
    _judgements: dict[bytes, Judgement] = field(default_factory=dict, init=False)

    def judge(self, counts: Integers) -> Judgement:
        """Return the judgement of counts by grade. Most of a study's groups repeat a few counts."""
        if (key := counts.tobytes()) not in self._judgements:
            self._judgements[key] = Judgement(self, self.spec.to_scale(counts))
        return self._judgements[key]


@dataclass(frozen=True, eq=False)
class Predictor:
    """What one history predicts for groups of any size. It needs no seed from the user."""

    history: Counts
    spec: LimitSpec
    draws: WeightedDraws
    overlap_draws: int = OVERLAP_DRAWS
    is_stretched: bool = True
    _margins: dict[int, list[Margin]] = field(default_factory=dict)

    @cached_property
    def stretch(self) -> Stretch | None:
        if not self.is_stretched:
            return None
        return find_stretch(self.history, self.spec, self._find_margins)

    def for_litters(self, mates: float) -> "Predictor":
        """Return the predictor for groups with this `chance_of_mates`."""
        if (litter_theta := self.draws.litter_theta) is None:
            return self
        draws = replace(self.draws, theta=theta_of_total(self.draws.theta, litter_theta, mates))
        overlap_draws = max(self.overlap_draws, OVERLAP_DRAWS)
        return Predictor(self.history, self.spec, draws, overlap_draws, is_stretched=False)

    def predict(self, size: int) -> ExactPredictive:
        margins, factor = self._find_margins(size), self.stretch.factor if self.stretch else 1
        at_most, at_least = np.array([m.compute_tails(factor) for m in margins]).transpose(1, 0, 2)
        side, groups = self.spec.alternative, np.zeros((1, 1), dtype=int)
        # One limit alone overlaps with none.
        if len(margins) > 1 or side == "two-sided":
            groups = self._simulate_groups(size, self._study_shares)
        below, above = np.ones((2, *at_most.shape))
        if side == "upper":
            test = RankTest(at_least, groups)
            above = test.p_values
        elif side == "lower":
            test = RankTest(at_most[:, ::-1], -groups)
            below = test.p_values[:, ::-1]
        else:
            test = RankTest(np.vstack([at_least, at_most[:, ::-1]]), np.vstack([groups, -groups]))
            above, below = test.p_values[: len(margins)], test.p_values[len(margins) :, ::-1]
        expected = np.array([margin.mean for margin in margins])
        alpha = self.spec.alpha
        return ExactPredictive(alpha, expected, at_most, at_least, below, above, test.attainable)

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
