"""Refitting under other priors, to see whether the limits or the verdict change."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import expit

from hclimits._utils.arrays import Floats
from hclimits._utils.display import Block, Printable, number
from hclimits._utils.errors import Notice
from hclimits._utils.options import listed
from hclimits._utils.progress import progress
from hclimits.bayes.fitted import Fit
from hclimits.bayes.models.model import Model
from hclimits.bayes.posterior import Posterior
from hclimits.core.limit_text import format_heading
from hclimits.core.limits import Limits, Verdict, own_verdict, shown_categories, verdict_word
from hclimits.core.method import Method, PredictionRegion
from hclimits.core.priors import Prior
from hclimits.methods.analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A limit matters when it moves by more than one count and by this share of its range.
_NOTABLE_SHARE = 0.1
_QUANTILES = (0.05, 0.5, 0.95)
Naming: TypeAlias = Callable[[Prior], str]
_LABEL: Naming = attrgetter("label")
# The graded model's cost grows with the filled cells, and beyond this a fit takes minutes.
_MOST_CROSSED_CELLS = 2_500


@dataclass(frozen=True, repr=False, eq=False)
class PriorSensitivity(Printable):
    """One history under several priors; see `prior_sensitivity`.

    Attributes
    ----------
    posteriors, limits
        One for each prior. The first is the reference that the others are compared with.
    other_model
        The limits of the other model under its usual priors; empty if the priors were named.
    """

    posteriors: tuple[Posterior, ...]
    limits: tuple[Limits, ...]
    other_model: tuple[Limits, ...]
    warnings: tuple[Notice, ...]
    _fits: tuple[Fit, ...]
    _regions: tuple[PredictionRegion, ...]
    _other_regions: tuple[PredictionRegion, ...] | None  # None if the priors were named

    @property
    def priors(self) -> tuple[Prior, ...]:
        """The priors, the reference first."""
        return tuple(posterior.prior for posterior in self.posteriors)

    @property
    def verdict_changes(self) -> bool | None:
        """Whether another prior or the other model changes the verdict beyond Monte Carlo error.

        None without a current group.
        """
        verdicts = _verdicts((*self.limits, *self.other_model))
        return _differ_clearly(verdicts) if verdicts else None

    @property
    def other_model_agrees(self) -> bool | None:
        """Whether the other model gives the reference's verdict under all its usual priors.

        None without a current group, or if that model was not fitted.
        """
        verdicts = _verdicts((self.limits[0], *self.other_model))
        return len({verdict.within for verdict in verdicts}) == 1 if len(verdicts) > 1 else None

    @property
    def prior_matters(self) -> bool:
        """Whether the verdict changes, or a limit moves over one count and a tenth of its range."""
        return bool(self.verdict_changes or self._moves["notable"].any())

    @property
    def conclusion(self) -> str:
        """The outcome in a sentence or two."""
        return state_conclusion(self)

    def to_frame(self) -> pd.DataFrame:
        """Each limit under each prior, with its movement from the reference.

        `noise` is the movement that Monte Carlo error alone could cause, and `real`
        marks those beyond it.
        """
        return self._moves.drop(columns="notable")

    def parameters(self) -> pd.DataFrame:
        """Quantiles of the ICC and of the dispersion at the mean group size, before and after."""
        excess = float(self.posteriors[0].history.sizes.mean()) - 1
        rows = {}
        for fit in self._fits:
            before, after = _prior_quantiles(fit.model), np.quantile(fit.icc, _QUANTILES)
            for stage, icc in (("prior", before), ("posterior", after)):
                rows[fit.model.prior.label, "icc", stage] = icc
                rows[fit.model.prior.label, "dispersion", stage] = 1 + excess * icc
        index = pd.MultiIndex.from_tuples(list(rows), names=["prior", "quantity", "stage"])
        return pd.DataFrame(list(rows.values()), index, ["5%", "50%", "95%"])

    @property
    def power_scaling(self) -> pd.DataFrame:
        """ArviZ's power-scaling sensitivity of the reference fit, by parameter."""
        return self._power_scaling.copy()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the limits under each prior, with the current group."""
        from hclimits.plots.intervals import plot_limits_by_prior

        return plot_limits_by_prior(self._regions, own_verdict(self.limits[0]), ax=ax)

    def plot_prior_posterior(self, quantity: str = "icc", *, ax: Axes | None = None) -> Axes:
        """Draw each prior against its posterior, for the 'icc' or the 'dispersion'."""
        from hclimits.plots.mcmc import plot_prior_posterior

        return plot_prior_posterior(self._fits, quantity, ax=ax)

    @cached_property
    def _power_scaling(self) -> pd.DataFrame:
        from hclimits.bayes.history_groups import scale_powers

        return scale_powers(self._fits[0])

    @cached_property
    def _moves(self) -> pd.DataFrame:
        reference = self._regions[0]
        notable = np.maximum(1, _NOTABLE_SHARE * (reference.upper - reference.lower))
        frames, categories = [], reference.spec.categories
        for prior, region in zip(self.priors, self._regions, strict=True):
            for side, name in enumerate(("lower", "upper")):
                value, error = _with_error(region, side)
                base, base_error = _with_error(reference, side)
                noise, move = np.hypot(error, base_error), value - base
                real = np.abs(move) > noise + 1e-9
                named = {"prior": prior.label, "category": categories, "limit": name}
                moved = {"value": value, "move": move, "noise": noise, "real": real}
                moved["notable"] = real & (np.abs(move) > notable)
                frames.append(pd.DataFrame(named | moved))
        return pd.concat(frames, ignore_index=True)

    def _blocks(self) -> Iterator[Block]:
        reference = self.limits[0]
        heading = format_heading(self._regions[0])
        yield f"{heading}, by {reference.method} under {len(self.limits)} priors"
        yield priors_table(self)
        yield "* Differs from the first row by more than Monte Carlo error."
        yield "Median (5 % to 95 %) before and after seeing the history:"
        yield parameters_table(self)
        yield f"Power scaling under {self.priors[0].label} (0.05 or more is sensitive):"
        yield power_table(self)
        yield f"Engine {reference.engine}, seed {reference.seed}."

    def _blocks_and_warnings(self) -> list[Block]:
        return [*super()._blocks_and_warnings(), self.conclusion]


def _short(value: float) -> str:
    return "<0.0001" if value < 0.0001 else f"{value:.2g}" if value < 10 else f"{value:,.0f}"


def _with_error(region: PredictionRegion, side: int) -> tuple[Floats, Floats]:
    value = (region.lower, region.upper)[side]
    return value, np.abs(region.rebuilt[side] - value).max(axis=0)


def _prior_quantiles(model: Model[Any]) -> Floats:
    grid = np.sinh(np.linspace(-6.5, 6.5, 4001))
    return np.asarray(expit(np.interp(_QUANTILES, model.prior_icc_cdf(grid), grid)))


def state_conclusion(result: PriorSensitivity, of: str = "", name: Naming = _LABEL) -> str:
    """`of` names the method, as in ' of bayes-rank', and `name` words a prior."""
    verdicts, moved = _verdicts(result.limits), _movement(result, name)
    other = _second_opinion(result, name)
    if not verdicts:
        hardly = "" if result.prior_matters else "hardly "
        return f"The limits{of} {hardly}depend on the prior: {moved}. {other}".strip()
    if len({verdict.within for verdict in verdicts}) > 1:
        pairs = zip(result.priors, verdicts, strict=True)
        outside = listed(f"'{name(prior)}'" for prior, verdict in pairs if not verdict.within)
        split = f"the current group is outside the limits under {outside} and within them otherwise"
        if _differ_clearly(verdicts):
            return f"The verdict{of} depends on the prior: {split}. {other}".strip()
        split += ", which Monte Carlo error could explain"
        lead = "depends on the model" if result.verdict_changes else "is too close to call"
        return f"The verdict{of} {lead}: {split}. {other}".strip()
    found = f"is {verdict_word(verdicts[0])} the limits{of} under all {len(verdicts)} priors"
    if result.other_model_agrees is False:
        lead = "depends" if result.verdict_changes else "may depend"
        return (
            f"The verdict{of} {lead} on the model: the current group {found} of the "
            f"{result.limits[0].model} model. {other}"
        )
    return (
        f"The current group {found}, so the verdict{of} does not depend on the prior; {moved}. "
        f"{other}"
    ).strip()


def _second_opinion(result: PriorSensitivity, name: Naming) -> str:
    """What the other model says of the verdict or, without a current group, of the limits."""
    regions, reference = result._other_regions, result._regions[0]  # noqa: SLF001
    if not regions:
        return "" if regions is None else "No other model was tried on this history."
    model = f"The {regions[0].model} model"
    if regions[0].warns_of("grade-order") and not reference.warns_of("grade-order"):
        model += " (which takes the categories as ordered)"
    if result.other_model_agrees:
        return f"{model} gives the same verdict."
    if result.other_model_agrees is None:
        ends = np.array([[region.lower, region.upper] for region in regions])
        gaps = np.abs(ends - [reference.lower, reference.upper]).max(axis=(0, 1))
        if not gaps.any():
            return f"{model} gives the same limits."
        where = reference.spec.labels[gaps.argmax()]
        return f"{model} gives limits that differ by up to {_counts(gaps.max())}, in {where}."
    within = _verdicts(result.limits)[0].within
    pairs = zip(regions, _verdicts(result.other_model), strict=True)
    against = [region for region, verdict in pairs if verdict.within != within]
    text = f"{model} puts it {'outside' if within else 'within'} the limits"
    if len(regions) > 1:
        priors = (region.method.prior for region in against)
        text += " under " + " and ".join(f"'{name(prior)}'" for prior in priors if prior)
    if all(region.warns_of("uninformative") for region in against):
        text += ", but that model's limits are uninformative for this history"
    return f"{text}."


def _counts(move: float) -> str:
    return "1 count" if move == 1 else f"{number(move)} counts"


def _movement(result: PriorSensitivity, name: Naming) -> str:
    real = result.to_frame().query("real")
    if real.empty:
        return "no limit moves by more than Monte Carlo error"
    largest = real.iloc[int(real["move"].abs().argmax())]
    prior = next(candidate for candidate in result.priors if candidate.label == largest["prior"])
    return (
        f"the largest real movement is {_counts(abs(largest['move']))} (the "
        f"{largest['limit']} limit of {largest['category']} under '{name(prior)}')"
    )


def priors_table(result: PriorSensitivity, name: Naming = _LABEL) -> pd.DataFrame:
    categories = shown_categories(result.limits[0])
    shape = len(result.limits), 2, len(categories)
    moves = result.to_frame()
    marked = [
        number(v) + ("*" if r else "") for v, r in zip(moves["value"], moves["real"], strict=True)
    ]
    rows = [
        [name(prior), *(f"{lower} to {upper}" for lower, upper in ends.T)]
        for prior, ends in zip(result.priors, np.reshape(marked, shape), strict=True)
    ]
    for row, verdict in zip(rows, _verdicts(result.limits), strict=False):
        row.append(verdict_word(verdict, flagged=True))
    return pd.DataFrame(rows, columns=["Prior", *categories, "Verdict"][: len(rows[0])])


def parameters_table(result: PriorSensitivity, name: Naming = _LABEL) -> pd.DataFrame:
    cells = ["{1} ({0} to {2})".format(*map(_short, row)) for row in result.parameters().to_numpy()]
    columns = ["ICC before", "Dispersion before", "ICC after", "Dispersion after"]
    table = pd.DataFrame(np.reshape(cells, (-1, 4)), columns=columns).iloc[:, [0, 2, 1, 3]]
    table.insert(0, "Prior", list(map(name, result.priors)))
    return table


def power_table(result: PriorSensitivity) -> pd.DataFrame:
    table = result.power_scaling.reset_index().rename(columns=str.capitalize)
    return table.assign(**table[["Prior", "Likelihood"]].map("{:.3f}".format))


def is_split(result: PriorSensitivity) -> bool:
    """Whether the verdicts differ at all, with borderline ones and the other model's."""
    return len({verdict.within for verdict in _verdicts((*result.limits, *result.other_model))}) > 1


def _differ_clearly(verdicts: Iterable[Verdict]) -> bool:
    return len({verdict.within for verdict in verdicts if not verdict.borderline}) > 1


def _verdicts(limits: Iterable[Limits]) -> list[Verdict]:
    return [verdict for verdict in map(own_verdict, limits) if verdict is not None]


def refit_under_priors(
    analysis: Analysis, method: Method, priors: Sequence[Prior]
) -> list[PredictionRegion]:
    regions = []
    with progress("Priors", len(priors)) as advance:
        for prior in priors:
            regions.append(analysis.compute_region(replace(method, prior=prior)))
            advance(1)
    return regions


def summarise_sensitivity(
    analysis: Analysis, regions: Sequence[PredictionRegion], cross_models: bool
) -> PriorSensitivity:
    """`regions` has one for each prior, the reference first."""
    fits = tuple(analysis.fit(region.method.prior) for region in regions)
    others = []
    if cross_models and np.count_nonzero(analysis.history.values) <= _MOST_CROSSED_CELLS:
        others = refit_under_priors(analysis, regions[0].method, fits[0].model.other_model_priors())
    warnings = list(regions[0].cautions)
    for fit, region in zip(fits[1:], regions[1:], strict=True):
        new_cautions = (
            caution for caution in region.cautions if caution not in regions[0].cautions
        )
        warnings += [notice.after(f"Under {fit.model.prior.label}: ") for notice in new_cautions]
    for region in others:
        # The other model only gives a second opinion, so only a failed fit is worth a warning.
        failed = (caution for caution in region.cautions if caution.kind == "sampler")
        warnings += [notice.after(f"Under the {region.model} model: ") for notice in failed]
    return PriorSensitivity(
        posteriors=tuple(map(Posterior, fits)),
        limits=tuple(map(Limits, regions)),
        other_model=tuple(map(Limits, others)),
        warnings=tuple(dict.fromkeys(warnings)),
        _fits=fits,
        _regions=tuple(regions),
        _other_regions=tuple(others) if cross_models else None,
    )
