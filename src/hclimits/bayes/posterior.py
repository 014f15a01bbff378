"""A fitted model, and the predictions and limits that follow from it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit

from hclimits._utils.arrays import Floats, Integers, frozen
from hclimits._utils.display import Block, Printable
from hclimits._utils.errors import warn
from hclimits._utils.files import FilePath
from hclimits._utils.options import one_of, whole
from hclimits._utils.seeds import Seed, recorded_seed, stream
from hclimits.bayes.diagnostics import Diagnostics
from hclimits.bayes.engines.sampling import Chains
from hclimits.bayes.models.priors import Prior
from hclimits.core import cautions
from hclimits.core.counts import Counts, described
from hclimits.core.known_gaps import about_coverage
from hclimits.core.limits import Limits
from hclimits.core.question import Judge, ask, future_size_for
from hclimits.stats import builders
from hclimits.stats.calibration import Calibration
from hclimits.stats.distribution import draw_counts, log_probabilities

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PREDICTIVE_DRAWS = 100_000
BUILDERS: dict[str, builders.Builder] = {
    "rank": builders.rank,
    "marginal": builders.marginal,
    "mean": builders.mean,
}
_BATCH_CELLS = 2**20
_MAX_CELLS = 200_000_000


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Posterior(Printable):
    """Posterior draws for one history under one prior; `fit` and `load` make one.

    Attributes
    ----------
    history, prior
        What was fitted.
    engine, seed, diagnostics, warnings
        As in `Limits`.
    """

    history: Counts
    prior: Prior
    engine: str
    seed: int
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    _chains: Chains
    _versions: dict[str, str]
    _latest_prediction: dict[tuple[int, int, int], Integers] = field(default_factory=dict)

    @property
    def pi(self) -> Floats:
        """Draws of the mean proportions, by chain, draw and category."""
        return frozen(self._chains.pi)

    @property
    def icc(self) -> Floats:
        """Draws of the intraclass correlation, by chain and draw."""
        return frozen(expit(self._chains.logit_icc))

    @property
    def versions(self) -> dict[str, str]:
        """Versions of the software that made the fit."""
        return dict(self._versions)

    def dispersion(self, size: float | None = None) -> Floats:
        """Draws of the dispersion, 1 + (size - 1) ICC; by default at the mean historical size."""
        return 1 + (float(self.history.sizes.mean() if size is None else size) - 1) * self.icc

    def predict(
        self,
        future_size: int | None = None,
        *,
        predictive_draws: int = PREDICTIVE_DRAWS,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Counts of a future group, one row per draw from the posterior predictive.

        Without `rng` these are the very draws that `limits` uses.
        """
        size = future_size_for(self.history, future_size)
        draws = self._predicted(size, predictive_draws, rng)
        return pd.DataFrame(draws.T.astype(np.int64), columns=list(self.history.categories))

    def limits(
        self,
        future_size: int | None = None,
        *,
        builder: str = "rank",
        level: float = 0.95,
        alternative: str = "two-sided",
        judge: Judge = None,
        predictive_draws: int = PREDICTIVE_DRAWS,
    ) -> Limits:
        """Limits for any size and level, with no new fit.

        Parameters
        ----------
        builder
            'rank', 'marginal' or 'mean'.
        future_size, level, alternative, judge, predictive_draws
            As in `control_limits`.
        """
        builder = one_of(builder, BUILDERS, "Bayesian builder")
        question = ask(self.history, future_size, level, alternative, judge)
        draws = self._predicted(question.future_size, predictive_draws)
        calibration = Calibration(draws, BUILDERS[builder], question)
        lower, upper = calibration.as_counts(calibration.bounds())
        option = "predictive_draws (--predictive-draws)"
        label = f"bayes-{builder} ({self.prior.label})"
        expected = question.future_size * self._flat()[0].mean(axis=0)
        limits = Limits(
            method=f"bayes-{builder}",
            history=self.history,
            warnings=(
                *cautions.about_reach(label, self.history, question, expected, lower, upper),
                *self.warnings,
                *cautions.about_question(question),
                *about_coverage([label], self.history, question),
                *cautions.about_draws(question, draws.shape[1], "predictive draws", option),
            ),
            prior=self.prior.name,
            engine=self.engine,
            seed=self.seed,
            draws=draws.shape[1],
            diagnostics=self.diagnostics,
            _question=question,
            _lower=lower,
            _upper=upper,
            _expected=expected,
            _predictive=calibration,
            _versions=self._versions,
            _prior_parameters=self.prior.parameters,
            _prior_label=self.prior.label,
        )
        warn(text for text in limits.warnings if text not in self.warnings)
        return limits

    def summary(self) -> pd.DataFrame:
        """Mean, standard deviation and quantiles of the ICC, dispersion and proportions."""
        columns = {"icc": self.icc.ravel(), "dispersion": self.dispersion().ravel()}
        for name, draws in zip(self.history.categories, self._flat()[0].T, strict=True):
            columns[f"pi[{name}]"] = draws
        table = pd.DataFrame(columns).describe(percentiles=[0.05, 0.5, 0.95]).T
        table = table[["mean", "std", "5%", "50%", "95%"]].rename(columns={"std": "sd"})
        return table.rename_axis("parameter")

    def to_arviz(self, future_size: int | None = None) -> Any:
        """The fit in the installed ArviZ's container: InferenceData in 0.x, DataTree in 1.x.

        Its groups are posterior, sample_stats, log_likelihood (one value per
        historical group), log_prior, observed_data, posterior_predictive and
        predictions. The last is for `future_size`: by default as in `control_limits`,
        or else the median historical size.
        """
        from hclimits.bayes.arviz_bridge import to_arviz

        return to_arviz(self, future_size)

    def save(self, path: FilePath) -> None:
        """Write a netCDF file that `load` and ArviZ both open."""
        from hclimits.io.stored.fits import save

        save(self, path)

    def plot_prior_posterior(self, quantity: str = "icc", *, ax: Axes | None = None) -> Axes:
        """Draw the prior against the posterior of the 'icc' or the 'dispersion'."""
        from hclimits.plots.priors import plot_prior_posterior

        return plot_prior_posterior([self], quantity, ax=ax)

    def plot_control_chart(
        self, *, level: float = 0.95, builder: str = "rank", ax: Any = None
    ) -> Figure:
        """Draw each category over time, with limits for each group's own size.

        `ax`, if given, holds one Axes per category.
        """
        from hclimits.plots.control_chart import plot_control_chart

        return plot_control_chart(self, level=level, builder=builder, ax=ax)

    def plot_trace(self) -> Figure:
        """Draw ArviZ's trace plot of the ICC and the proportions."""
        from hclimits.plots.mcmc import plot_arviz

        return plot_arviz(self, "trace")

    def plot_rank(self) -> Figure:
        """Draw ArviZ's rank plot of the ICC and the proportions."""
        from hclimits.plots.mcmc import plot_arviz

        return plot_arviz(self, "rank")

    def plot_predictive_check(self, *, ax: Any = None) -> Figure:
        """Draw each category's historical proportions against the model's replicates.

        `ax`, if given, holds one Axes per category.
        """
        from hclimits.plots.mcmc import plot_predictive_check

        return plot_predictive_check(self, ax=ax)

    def _flat(self) -> tuple[Floats, Floats]:
        """Proportions and theta, with the chains laid end to end."""
        # In one memory layout, a fit and its saved copy add up to the same last digit.
        pi = np.ascontiguousarray(self._chains.pi).reshape(-1, len(self.history.categories))
        theta = np.exp(np.minimum(self._chains.logit_icc.ravel(), 300))
        return np.maximum(pi, 1e-250), theta

    def _spread_draws(self, count: int) -> Integers:
        """Indices of `count` posterior draws, evenly spread and repeated if need be."""
        return np.arange(count) * self._chains.logit_icc.size // count

    def _replicated(self, picked: Integers, sizes: Integers) -> Integers:
        """Histories with these group sizes, by posterior draw picked, group and category."""
        rng = stream(self.seed, "replication")
        draws = self._drawn(rng, np.tile(sizes, len(picked)), picked.repeat(len(sizes)))
        return draws.T.reshape(len(picked), len(sizes), -1)

    def _predicted(self, size: int, count: int, rng: Seed = None) -> Integers:
        """Future counts, a column per draw, in the order of the posterior draws behind them."""
        most = _MAX_CELLS // len(self.history.categories)
        count = whole(count, "The number of predictive draws", 20, most)
        key = (size, count, self.seed if rng is None else recorded_seed(rng))
        if (draws := self._latest_prediction.get(key)) is None:
            generator = stream(key[2], "prediction", size)
            draws = self._drawn(generator, np.full(count, size), self._spread_draws(count))
            self._latest_prediction.clear()
            self._latest_prediction[key] = draws
        return draws

    def _drawn(self, rng: np.random.Generator, sizes: Integers, behind: Integers) -> Integers:
        """A column of counts for each size, from the posterior draw that is behind it."""
        pi, theta = self._flat()
        draws = np.empty((pi.shape[1], len(sizes)), dtype=np.int32)
        step = _BATCH_CELLS // pi.shape[1]
        for batch in (slice(start, start + step) for start in range(0, len(sizes), step)):
            picked = behind[batch]
            shares = pi.T.take(picked, axis=1)
            draws[:, batch] = draw_counts(rng, sizes[batch], shares, theta[picked], len(picked))
        return draws

    def _log_likelihood(self, counts: Integers) -> Floats:
        """Log probability of each row of counts, by posterior draw and row."""
        return log_probabilities(counts, *self._flat())

    def _blocks(self) -> Iterator[Block]:
        yield f"Dirichlet-multinomial fit to {described(self.history)}"
        yield f"Prior {self.prior.name}: {self.prior}."
        yield self.summary().map("{:.4f}".format).reset_index()
        yield f"Engine {self.engine}, seed {self.seed}. {self.diagnostics.summary}"
