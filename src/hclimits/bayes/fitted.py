"""A fitted model, and what follows from it: predictions, limits and the history's worth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hclimits._utils.arrays import Floats, Integers, frozen
from hclimits._utils.errors import Notice
from hclimits._utils.options import one_of, whole
from hclimits._utils.seeds import stream
from hclimits.bayes.diagnostics import diagnose
from hclimits.bayes.engines.sampling import Chains, Draws
from hclimits.bayes.models.model import Model
from hclimits.bayes.runs import Run, sample_with_retry
from hclimits.core import caution_rules
from hclimits.core.affected_litters import AffectedLitters, finding_sets
from hclimits.core.counts import Counts
from hclimits.core.mcmc import Diagnostics, Sampling
from hclimits.core.method import Method, PredictionRegion, Stretch
from hclimits.core.spec import LimitSpec
from hclimits.stats import builders
from hclimits.stats.calibration import Calibration
from hclimits.stats.stretch import Margin, find_factor, find_span

PREDICTIVE_DRAWS = 100_000
BY_BUILDER = {
    rule.__name__: Method(f"bayes-{rule.__name__}", "bayes", rule, builders.WORDING[rule])
    for rule in (builders.rank, builders.marginal, builders.mean)
}
_FEWEST_CHECK_DRAWS = 10_000
_MOST_LITTER_DRAWS = 1_000_000
_BATCH_CELLS = 2**20
_MAX_CELLS = 200_000_000
_MOST_SIZES = 8
_PRIOR_DRAWS = 4_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """Posterior draws as plain values; `Posterior` shows them to users."""

    model: Model[Any]
    chains: Chains
    sampling: Sampling
    retried: bool
    engine: str
    seed: int
    versions: dict[str, str]
    engine_cautions: tuple[Notice, ...] = ()
    # A loaded fit repeats the cautions that it was saved with.
    saved_cautions: tuple[Notice, ...] | None = None
    # Caches, which `replace` leaves behind since they are not arguments.
    _latest_prediction: dict[tuple[int, ...], Integers] = field(default_factory=dict, init=False)
    _stretches: dict[object, Stretch | None] = field(default_factory=dict, init=False)

    @property
    def history(self) -> Counts:
        return self.model.history

    @cached_property
    def draws(self) -> Draws:
        """The chains laid end to end."""
        # In one memory layout, a fit and its saved copy add up to the same last digit.
        return {
            name: np.ascontiguousarray(values).reshape(-1, *values.shape[2:])
            for name, values in self.chains.draws.items()
        }

    @cached_property
    def pi(self) -> Floats:
        return self.model.proportions(self.draws)

    @cached_property
    def icc(self) -> Floats:
        return self.model.icc(self.draws)

    @cached_property
    def mean_shares(self) -> Floats:
        return np.asarray(self.model.mean_proportions(self.draws).mean(axis=0))

    @cached_property
    def group_shares(self) -> Floats:
        """The proportions expected of each historical group, by group and category."""
        if self.history.structure is None:
            return np.broadcast_to(self.mean_shares, self.history.values.shape)
        draws = self.select_draws(self.spaced_indices(200))
        models = map(self.model.like_group, range(len(self.history.groups)))
        return np.array([model.mean_proportions(draws).mean(axis=0) for model in models])

    @cached_property
    def monitored(self) -> Draws:
        names = (f"pi[{name}]" for name in self.history.categories)
        # Limits depend on a model's kinds of variation through their total, the ICC.
        spread = {"icc": self.icc} if self.sampling.brief else self.model.monitored(self.draws)
        return spread | dict(zip(names, self.pi.T, strict=True))

    @cached_property
    def diagnostics(self) -> Diagnostics:
        draws = {name: self.by_chain(values) for name, values in self.monitored.items()}
        return diagnose(Chains(draws, self.chains.stats), self.sampling, self.retried)

    @cached_property
    def cautions(self) -> tuple[Notice, ...]:
        if self.saved_cautions is not None:
            return self.saved_cautions
        found = [*caution_rules.caution_about_history(self.history), *self.engine_cautions]
        found += self.model.cautions()
        if not self.diagnostics.ok:
            problems = "; ".join(self.diagnostics.problems)
            text = (
                f"The sampler had problems, also on a second attempt: {problems}. Do not rely on "
                "these limits. Fit again with more draws and a higher adapt_delta (hclimits.fit), "
                "or compare with bootstrap-rank."
            )
            found.append(Notice(text, "sampler"))
        return tuple(found)

    @property
    def effective_animals(self) -> float:
        """The size of the Dirichlet with the mean and summed variance of a new study's proportions.

        A Dirichlet of size n has Var(p) = m (1 - m) / (n + 1) in every category.
        """
        means = self.model.mean_proportions(self.draws)
        between_studies = (self.icc * (means * (1 - means)).sum(axis=1)).mean()
        variance = between_studies + means.var(axis=0).sum()
        return float(self.mean_shares @ (1 - self.mean_shares) / variance - 1)

    def by_chain(self, values: Floats) -> Floats:
        return frozen(values.reshape(*self.chains.shape, *values.shape[1:]))

    def dispersion(self, size: float | None = None) -> Floats:
        """Return by draw a group's variance over the multinomial's, by default at the mean size."""
        return 1 + (float(self.history.sizes.mean() if size is None else size) - 1) * self.icc

    def select_draws(self, indices: Integers) -> Draws:
        return {name: values.take(indices, axis=0) for name, values in self.draws.items()}

    def spaced_indices(self, count: int) -> Integers:
        """Return the indices of `count` posterior draws, evenly spread and repeated if need be."""
        return np.arange(count) * len(self.pi) // count

    def with_future_of(self, history: Counts) -> "Fit":
        """Return the same draws, predicting the future group that this history describes."""
        model = self.model
        return replace(self, model=type(model)(history, model.prior, model.reason))

    def replicate_groups(self, picked: Integers, groups: Integers) -> Integers:
        """Return these historical groups drawn anew, by draw picked, group and category."""
        sizes = self.history.sizes
        if self.history.structure is None:
            return self.replicate_histories(picked, sizes[groups])
        rng, draws = stream(self.seed, "replication"), self.select_draws(picked)
        by_group = (
            self.model.like_group(group)
            .new_groups(rng, draws, np.full(len(picked), sizes[group]))
            .T
            for group in groups
        )
        return np.stack(list(by_group), axis=1)

    def replicate_histories(self, picked: Integers, sizes: Integers) -> Integers:
        """Return histories with these group sizes, by posterior draw picked, group and category."""
        rng = stream(self.seed, "replication")
        draws = self._draw_groups(rng, np.tile(sizes, len(picked)), picked.repeat(len(sizes)))
        return draws.T.reshape(len(picked), len(sizes), -1)

    def predict_counts(self, size: int, count: int, seed: int | None = None) -> Integers:
        """Return future counts, a column per draw, in the order of the posterior's draws."""
        most = _MAX_CELLS // len(self.history.categories)
        count = whole(count, "The number of predictive draws", 20, most)
        key = (size, count, self.seed if seed is None else seed)
        if (draws := self._latest_prediction.get(key)) is None:
            generator = stream(key[2], "prediction", size)
            draws = self._draw_groups(generator, np.full(count, size), self.spaced_indices(count))
            self._latest_prediction.clear()
            self._latest_prediction[key] = draws
        return draws

    def compute_region(
        self, method: Method, spec: LimitSpec, count: int | None = None
    ) -> PredictionRegion:
        """Return the prediction limits for a future group, from `count` predictive draws."""
        model, history, size = self.model, self.history, spec.future_size
        method = replace(method, prior=model.prior)
        count = PREDICTIVE_DRAWS if count is None else count
        draws = spec.to_scale(self.predict_counts(size, count))
        stretch = self._find_stretch(spec, count) if model.stretched else None
        if stretch:
            # One jitter for all categories keeps a draw's extreme counts together.
            jitter = stream(self.seed, "stretch", size).uniform(size=draws.shape[1:])
            draws = np.array(
                [Margin.from_draws(x, size).stretch_draws(x, stretch.factor, jitter) for x in draws]
            )
        predictive = Calibration(draws, method.rule, spec)
        lower, upper = predictive.limits
        region = PredictionRegion(
            method=method,
            history=history,
            spec=spec,
            lower=lower,
            upper=upper,
            expected=spec.to_scale(size * self.mean_shares),
            predictive=predictive,
            cautions=self.cautions,
            versions=self.versions,
            engine=self.engine,
            seed=self.seed,
            draws=draws.shape[1],
            diagnostics=self.diagnostics,
            model=model.name,
            model_reason=model.reason,
            remarks=tuple(model.remarks()),
            stretch=stretch,
            limit_litters=partial(self._limit_litters, method, spec, count)
            if history.structure and history.structure.litters
            else None,
        )
        option = "predictive_draws (--predictive-draws)"
        few = caution_rules.caution_about_draws(spec, count, "predictive draws", option)
        return caution_rules.with_usual_cautions(region, few)

    def _limit_litters(self, method: Method, spec: LimitSpec, count: int) -> AffectedLitters:
        """Return simultaneous limits for affected litters, at the level and sides of `spec`."""
        draws = self.select_draws(self.spaced_indices(min(count, _MOST_LITTER_DRAWS)))
        labels, sets = finding_sets(self.history, spec)
        affected, litters = np.zeros((len(sets), len(draws["pi"])), dtype=np.int32), 0
        for litter in self.model.new_litters(stream(self.seed, "litters"), draws, spec.future_size):
            affected += sets.astype(float) @ litter > 0
            litters += 1
        litter_spec = LimitSpec(
            litters, spec.level, spec.alternative, labels, np.full(len(sets), True)
        )
        lower, upper = Calibration(affected, method.rule, litter_spec).limits
        return AffectedLitters(litter_spec, sets, affected.mean(axis=1), lower, upper)

    def _find_stretch(self, spec: LimitSpec, count: int) -> Stretch | None:
        """Return the limits' stretch, the same for every future size, level and builder."""
        draws_per_size = max(
            count // len(choose_sizes(self.history)), min(count, _FEWEST_CHECK_DRAWS)
        )

        def margins_at(size: int) -> list[Margin]:
            draws = spec.to_scale(self.predict_counts(size, draws_per_size))[spec.judged]
            return [Margin.from_draws(row, size) for row in draws]

        key = spec.alternative, spec.judge, spec.scale, count
        if key not in self._stretches:
            self._stretches[key] = find_stretch(self.history, spec, margins_at)
        return self._stretches[key]

    def _draw_groups(self, rng: np.random.Generator, sizes: Integers, behind: Integers) -> Integers:
        """Return a column of counts for each size, from the posterior draw that is behind it."""
        counts = np.empty((len(self.history.categories), len(sizes)), dtype=np.int32)
        step = _BATCH_CELLS // len(counts)
        for batch in (slice(start, start + step) for start in range(0, len(sizes), step)):
            counts[:, batch] = self.model.new_groups(
                rng, self.select_draws(behind[batch]), sizes[batch]
            )
        return counts


def sample_prior(fit: Fit) -> Fit:
    """Return the fit with one chain of draws from its prior in place of the posterior's."""
    draws = fit.model.prior_draws(stream(fit.seed, "prior"), _PRIOR_DRAWS)
    stats = {"diverging": np.zeros((1, _PRIOR_DRAWS))}
    return replace(fit, chains=Chains({name: x[None] for name, x in draws.items()}, stats))


def thin_fit(fit: Fit, step: int) -> Fit:
    """Return the fit with every `step`-th draw of each chain."""
    kept = slice(step - 1, None, step)
    draws, stats = ({name: x[:, kept] for name, x in part.items()} for part in fit.chains)
    return replace(fit, chains=Chains(draws, stats))


def describe_worth(fit: Fit) -> str:
    animals = fit.effective_animals
    rounded = float(f"{animals:.2g}") if animals >= 10 else round(animals)
    worth = f"about {rounded:,.0f} concurrent control animals"
    if rounded < 2:
        worth = "one concurrent control animal at most"
    return f"For a new study, the history's {fit.history.sizes.sum():,} animals are worth {worth}."


def bayes_method(name: str) -> Method:
    return BY_BUILDER[one_of(name, BY_BUILDER, "Bayesian builder")]


def fit_model(model: Model[Any], engine_name: str, settings: Sampling, seed: int) -> Fit:
    def build_fit(run: Run) -> Fit:
        return Fit(model=model, seed=seed, **run._asdict())

    rng = stream(seed, "stan")
    return sample_with_retry(model.program(), engine_name, settings, rng, build_fit)


def choose_sizes(history: Counts) -> list[int]:
    """Return the historical sizes that get limits of their own; any others lie between these."""
    sizes = np.unique(history.sizes)
    places = np.linspace(0, len(sizes) - 1, min(len(sizes), _MOST_SIZES)).round().astype(int)
    return [int(size) for size in sizes[places]]


def find_stretch(
    history: Counts, spec: LimitSpec, margins_at: Callable[[int], Sequence[Margin]]
) -> Stretch | None:
    """Return how far the limits must be stretched to suit the history, or None if not at all.

    `margins_at` gives the judged categories' predictive distributions at a group size.
    """
    margins = {size: margins_at(size) for size in choose_sizes(history)}
    counts, factor = spec.to_scale(history.values.T)[spec.judged].T, 1.0
    # A stretch pushes some limits to 0 or to the whole group, and the others then take their share.
    for _ in range(2):
        spans = {
            size: find_span(size_margins, spec.alternative, factor)
            for size, size_margins in margins.items()
        }
        factor, group, category = find_factor(counts, history.sizes, spans, spec.alternative)
        if factor == 1:
            return None
    return Stretch(factor, history.groups[group], spec.judge[category])
