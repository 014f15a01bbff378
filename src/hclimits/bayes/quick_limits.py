"""A small history's posterior under the graded model, and the limits and p-values from it.

`fit_history` gives weighted draws of the posterior. A `Predictor` turns them into each category's
distribution in a new group, by summing beta-binomial chances and not by simulation, so that small
tail probabilities are smooth. Simulated groups only tell how often the categories are far out
together. `RankTest` joins the two into one p-value for all categories, and the limits are the
counts at which that p-value passes alpha.

With litters, or above 500 animals, the distributions are simulated too. The stretch widens a
predictive distribution until the history's own groups fit it.
"""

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
from hclimits.stats.stretch import Margin, can_stretch

METHOD = BY_BUILDER["rank"]
REWEIGHTING = "reweighting"
# A group's size, and the chance that two of its animals are littermates.
Shape = tuple[int, float]
# The error of the posterior's draws can move a p-value near alpha by this factor.
_BORDERLINE = 1.15
# The posterior draws that a fit keeps for the effects of treatment.
_KEPT_DRAWS = 1_000
# The groups simulated to tell how far the categories' tails overlap.
OVERLAP_DRAWS = 12_000
# The closed form costs more with every animal, so larger groups are simulated.
_LARGEST_CLOSED_FORM = 500
# These sizes look their chances up in a table that all histories share.
# Smaller groups are quick enough, and larger ones would need too large a table.
_BINNED_SIZES = range(40, 121)
_LARGE_GROUP_DRAWS = 100_000
# The grid over a new study's shift: its nodes for each draw, and how many deviations it reaches.
_NODES, _NODE_REACH = 7, 5.25


@dataclass(frozen=True, eq=False)
class HistoryFit:
    """A history's posterior. `engine` is REWEIGHTING or the name of a Stan engine."""

    model: Model[Any]
    draws: WeightedDraws
    engine: str
    diagnostics: Diagnostics | WeightDiagnostics
    versions: dict[str, str]
    cautions: tuple[Notice, ...]

    def thin(self) -> "HistoryFit":
        """Return the fit with few enough draws for thousands of fits to be kept."""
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
        # Fewer simulated groups do where far tails are not wanted, or the groups are large.
        wants_all_draws = settings.far_tails and history.sizes.max() < LARGE_GROUP
        overlap_draws = settings.predictive_draws or OVERLAP_DRAWS // (1 if wants_all_draws else 3)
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
    """Return whether Stan was asked for, or the history is too large for importance sampling."""
    return settings.engine != "auto" or not can_reweight(history)


def fit_history(
    history: Counts,
    settings: DrawSettings,
    litters: Clustering | None = None,
    prior: Prior | None = None,
) -> HistoryFit:
    """Return the posterior of a review's model. With `litters` that is the multilevel model.

    It tries importance sampling, and uses Stan if that is unsuitable or fails its diagnostics.
    """
    model, structure = build_review_model(history, prior), history.structure
    cautions: list[Notice] = []
    if structure and structure.terms:
        cautions += caution_about_future(replace(structure, litters=None), 0)
    elif isinstance(model, GradedModel):
        if litters:
            # Stan needs every study's litters, so without them there is no choice of engine.
            is_quick = settings.engine == "auto" or not structure
        else:
            is_quick = not needs_stan(history.values, settings)
        if is_quick:
            draws, diagnostics = model.reweight(settings.far_tails, litters)
            if diagnostics.ok:
                notices = (*caution_about_history(history), *model.cautions())
                return HistoryFit(model, draws, REWEIGHTING, diagnostics, versions(), notices)
    engine = engine_for_many_fits(settings.engine)
    fit = fit_model(model, engine, model.sampling(brief=True), settings.seed)
    if not fit.diagnostics.ok:
        fit = fit_model(model, engine, model.sampling(brief=False), settings.seed)
    draws, notices = model.weigh_equally(fit.draws), (*fit.cautions, *cautions)
    return HistoryFit(model, draws, fit.engine, fit.diagnostics, fit.versions, notices)


@dataclass(frozen=True, eq=False)
class ExactPredictive:
    """The counts of groups of one size. Tables have a row per category and a column per count.

    `p_below` and `p_above` give a group's p-value if that count is its most extreme one. They are
    1 on a side without limits. `at_most` and `at_least` are each count's own tail probabilities.
    `attainable` holds the p-values that a group can have, and each one's chance without an effect.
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
        """Return a group's p-value, which is that of its most extreme count."""
        cells = np.arange(len(observed)), observed
        return float(min(self.p_below[cells].min(), self.p_above[cells].min()))

    def tails(self, observed: Integers) -> tuple[Floats, Floats]:
        """Return the chances of at most, and of at least, each observed count."""
        cells = np.arange(len(observed)), observed
        return self.at_most[cells], self.at_least[cells]

    def rebuilt(self) -> tuple[Floats, Floats]:
        """Return the lower and upper limits at both ends of their Monte Carlo error.

        Nothing is drawn again: alpha is divided and multiplied by _BORDERLINE.
        """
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
        """How far the limits must widen to hold the history's own groups; None if not at all."""
        return (
            find_stretch(self.history, self.spec, self._find_margins) if self._may_stretch else None
        )

    @cached_property
    def _may_stretch(self) -> bool:
        counts = self.spec.to_scale(self.history.values.T)[self.spec.judged]
        return self.is_stretched and can_stretch(counts, self.spec.alternative)

    def for_litters(self, mates: float) -> "Predictor":
        """Return the predictor for groups with this `chance_of_mates`."""
        if (litter_theta := self.draws.litter_theta) is None:
            return self
        draws = replace(self.draws, theta=theta_of_total(self.draws.theta, litter_theta, mates))
        overlap_draws = max(self.overlap_draws, OVERLAP_DRAWS)
        return Predictor(self.history, self.spec, draws, overlap_draws, is_stretched=False)

    def predict(self, size: int) -> ExactPredictive:
        """Return the tail probabilities and p-values of every count in a group of this size."""
        margins, factor = self._find_margins(size), self.stretch.factor if self.stretch else 1
        tails = np.array([margin.compute_tails(factor) for margin in margins])
        at_most, at_least = tails.transpose(1, 0, 2)
        side, groups = self.spec.alternative, np.zeros((1, 1), dtype=int)
        # A single limit overlaps with no other, and needs no simulated groups.
        if len(margins) > 1 or side == "two-sided":
            groups = self._simulate_groups(size, self._study_shares)
        # RankTest looks upwards only, so a lower side is given to it mirrored.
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
        """Return each category's distribution in a group of this size, before any stretch."""
        if size not in self._margins:
            if (has_litters := self.draws.litter_theta is not None) or size > _LARGEST_CLOSED_FORM:
                shares = (
                    self._study_shares
                    if has_litters
                    else self.draws.draw_study_shares(stream(0, "shares"), _LARGE_GROUP_DRAWS)
                )
                margins = [
                    Margin.from_draws(row, size) for row in self._simulate_groups(size, shares)
                ]
            else:
                counts, chances = np.arange(size + 1), self._compute_chances(size)
                margins = [Margin.from_chances(counts, row, size) for row in chances]
            self._margins[size] = margins
        return self._margins[size]

    def _compute_chances(self, size: int) -> Floats:
        """Return each count's probability, with a row per category.

        A smaller group is a random part of the history's largest, so one costly sum serves both.
        """
        largest = int(self.history.sizes.max())
        # Unless the stretch needs the history's sizes, an exact sum at a smaller size is cheaper.
        is_shared = self._may_stretch or largest >= _BINNED_SIZES.start
        if is_shared and size < largest <= _LARGEST_CLOSED_FORM:
            whole = np.array([margin.chances for margin in self._find_margins(largest)])
            return whole @ _tabulate_hypergeometric(largest, size)
        draws = self.draws
        # A new study's shift is integrated out on a coarse grid. Each draw's grid is offset from
        # the others', so together they are dense. The offsets are multiples of e modulo 1: those of
        # a square root would be correlated with the quasi-random draws, which are made from such.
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
        """Return a group's counts for each column of true shares, on the scale of the limits."""
        return self.spec.to_scale(stream(0, "groups", size).multinomial(size, shares.T).T)


@cache
def _tabulate_hypergeometric(whole: int, part: int) -> Floats:
    """Return the chance of each count in a random part of a group, by the count in the whole."""
    in_whole, in_part = np.arange(whole + 1)[:, None], np.arange(part + 1)
    rest = in_whole - in_part
    cells = (in_part, part - in_part, rest, whole - part - rest)
    # gammaln is infinite for a negative cell, which gives it no chance.
    chances = -sum(gammaln(cell + 1.0) for cell in cells)
    chances = np.exp(chances - np.max(chances, axis=1, keepdims=True))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))
