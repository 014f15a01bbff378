"""A fit as its user sees it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hclimits._utils.arrays import Floats
from hclimits._utils.display import Block, Printable
from hclimits._utils.errors import Notice, warn
from hclimits._utils.files import FilePath
from hclimits._utils.options import set_fields
from hclimits._utils.seeds import Seed, recorded_seed
from hclimits.bayes.fitted import PREDICTIVE_DRAWS, Fit, bayes_method, describe_worth
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.bayes.runs import summarise_draws
from hclimits.core.counts import Counts, describe_history
from hclimits.core.limits import Limits
from hclimits.core.mcmc import Diagnostics
from hclimits.core.priors import Prior
from hclimits.core.spec import Judge, LimitSpec, Request

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Printable):
    """Posterior draws for one history under one prior; `fit` and `load` make one.

    Attributes
    ----------
    history, prior
        What was fitted.
    model, model_reason, engine, seed, diagnostics, warnings
        As in `Limits`.
    """

    history: Counts = field(init=False)
    prior: Prior = field(init=False)
    engine: str = field(init=False)
    seed: int = field(init=False)
    diagnostics: Diagnostics = field(init=False)
    warnings: tuple[Notice, ...] = field(init=False)
    model: str = field(init=False)
    model_reason: str = field(init=False)
    _fit: Fit

    def __post_init__(self) -> None:
        fit = self._fit
        set_fields(
            self,
            history=fit.history,
            prior=fit.model.prior,
            engine=fit.engine,
            seed=fit.seed,
            diagnostics=fit.diagnostics,
            warnings=fit.cautions,
            model=fit.model.name,
            model_reason=fit.model.reason,
        )

    @property
    def pi(self) -> Floats:
        """Draws of the mean proportions (graded: the median study's), by chain, draw, category."""
        return self._fit.by_chain(self._fit.pi)

    @property
    def icc(self) -> Floats:
        """Draws of the intraclass correlation, by chain and draw."""
        return self._fit.by_chain(self._fit.icc)

    @property
    def versions(self) -> dict[str, str]:
        """Versions of the software that made the fit."""
        return dict(self._fit.versions)

    @property
    def effective_animals(self) -> float:
        """How many concurrent control animals the history is worth for a new study.

        It is the size of the Dirichlet (for two categories, the Beta) with the mean and summed
        variance of a new study's proportions: the moment method of RBesT's ``ess``.

        Examples
        --------
        >>> 15 < hcl.fit(hcl.example_history(), rng=1).effective_animals < 30
        True
        """
        return self._fit.effective_animals

    @property
    def power_scaling(self) -> pd.DataFrame:
        """How far each parameter moves as the prior or the likelihood is raised to a power."""
        from hclimits.bayes.history_groups import scale_powers

        return scale_powers(self._fit)

    def dispersion(self, size: float | None = None) -> Floats:
        """Draws of the dispersion, 1 + (size - 1) ICC; by default at the mean historical size."""
        return self._fit.dispersion(size).reshape(self._fit.chains.shape)

    def predict(
        self,
        future_size: int | None = None,
        *,
        predictive_draws: int = PREDICTIVE_DRAWS,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Counts of a future group, one row per draw from the posterior predictive.

        Without `rng` these are the very draws that `limits` uses, before any stretch.
        """
        size = Request(future_size).resolve(self.history).future_size
        seed = None if rng is None else recorded_seed(rng)
        draws = self._fit.predict_counts(size, predictive_draws, seed)
        return pd.DataFrame(draws.T.astype(np.int64), columns=list(self.history.categories))

    def as_prior(self, *, components: int | None = None, vague: float = 0) -> pd.DataFrame:
        """Return the prediction for a new study's proportions as a mixture of Dirichlets.

        For two categories it is a mixture of Betas, as RBesT's ``automixfit`` gives.

        Parameters
        ----------
        components
            How many to fit. By default up to four, as long as each improves the fit.
        vague
            The weight of a further, uniform Dirichlet, such as 0.2, in the last row.

        Returns
        -------
        pandas.DataFrame
            A row per Dirichlet: its `weight`, and its shape under each category's name.

        Examples
        --------
        >>> len(hcl.fit(hcl.example_history(), rng=1).as_prior(components=2, vague=0.2))
        3
        """
        from hclimits.bayes.mixture_prior import export_mixture

        draws = self._fit.model.weigh_equally(self._fit.draws)
        return export_mixture(draws, self.history, components, vague)

    def limits(
        self,
        future_size: int | None = None,
        *,
        builder: str = "rank",
        level: float = 0.95,
        alternative: str = "two-sided",
        judge: Judge = None,
        scale: str = "grades",
        predictive_draws: int = PREDICTIVE_DRAWS,
    ) -> Limits:
        """Limits for any size and level, with no new fit.

        Parameters
        ----------
        builder
            'rank', 'marginal' or 'mean'.
        future_size, level, alternative, judge, scale, predictive_draws
            As in `control_limits`.
        """
        method = bayes_method(builder)
        spec = Request(future_size, level, alternative, judge, scale).resolve(self.history)
        limits = Limits(self._fit.compute_region(method, spec, predictive_draws))
        warn(text for text in limits.warnings if text not in self.warnings)
        return limits

    def with_future(
        self,
        *,
        litter_sizes: Iterable[int] | None = None,
        laboratory: object = None,
        covariates: Mapping[str, object] | None = None,
    ) -> Posterior:
        """Return the multilevel fit for another future group, with no new fit.

        The arguments are as in `Counts.with_future`.

        Returns
        -------
        Posterior
            The same draws, whose limits and predictions are for that group.

        Examples
        --------
        >>> table = pd.DataFrame({"Year": range(2018, 2024), "Mild": [1, 2, 2, 4, 5, 7]})
        >>> table["None"] = 20 - table["Mild"]
        >>> posterior = hcl.fit(hcl.read_counts(table, covariates="Year"), rng=1)
        >>> posterior.with_future(covariates={"Year": 2024}).limits().model
        'multilevel'
        """
        history = self.history.with_future(
            litter_sizes=litter_sizes, laboratory=laboratory, covariates=covariates
        )
        return Posterior(self._fit.with_future_of(history))

    def summary(self) -> pd.DataFrame:
        """Mean, standard deviation and quantiles of the ICC, dispersion and other parameters."""
        fit = self._fit
        return summarise_draws({"icc": fit.icc, "dispersion": fit.dispersion()} | fit.monitored)

    def to_arviz(self, future_size: int | None = None) -> Any:
        """Return the fit in the installed ArviZ's container: InferenceData or, in 1.x, DataTree.

        Its groups are posterior, sample_stats, log_likelihood (one value per
        historical group), log_prior, observed_data, posterior_predictive, prior,
        prior_predictive and predictions. The last is for `future_size`: by default as in
        `control_limits`, or else the median historical size.
        """
        from hclimits.bayes.history_groups import to_arviz

        return to_arviz(self._fit, future_size)

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Write a netCDF file that `load` and ArviZ both open.

        Without `force`, it replaces only an earlier saved fit.
        """
        from hclimits.io.stored.fits import save

        save(self._fit, path, force)

    def plot_prior_posterior(self, quantity: str = "icc", *, ax: Axes | None = None) -> Axes:
        """Draw the prior against the posterior of the 'icc' or the 'dispersion'."""
        from hclimits.plots.mcmc import plot_prior_posterior

        return plot_prior_posterior([self._fit], quantity, ax=ax)

    def plot_control_chart(
        self, *, level: float = 0.95, builder: str = "rank", scale: str = "grades", ax: Any = None
    ) -> Figure:
        """Draw each category over time, with limits for each group's own size.

        `ax`, if given, holds one Axes per category.
        """
        from hclimits.plots.control_chart import plot_control_chart

        return plot_control_chart(self._fit, bayes_method(builder), self._spec(level, scale), ax=ax)

    def plot_covariate(
        self,
        name: str | None = None,
        future_size: int | None = None,
        *,
        level: float = 0.95,
        builder: str = "rank",
        scale: str = "grades",
        ax: Any = None,
    ) -> Figure:
        """Draw the limits over time or another covariate, by default the first.

        The limits are for groups that are otherwise like the future one. `future_size` is by
        default as in `to_arviz`, and `ax`, if given, holds one Axes per category.
        """
        from hclimits.plots.control_chart import choose_covariate, plot_term

        term, spec = choose_covariate(self.history, name), self._spec(level, scale)
        return plot_term(self._fit, term, bayes_method(builder), spec, future_size, ax=ax)

    def plot_laboratories(
        self,
        future_size: int | None = None,
        *,
        level: float = 0.95,
        builder: str = "rank",
        scale: str = "grades",
        ax: Any = None,
    ) -> Figure:
        """Draw the limits for each laboratory and for a new one, as in `plot_covariate`."""
        from hclimits.plots.control_chart import choose_laboratory, plot_term

        term, spec = choose_laboratory(self.history), self._spec(level, scale)
        return plot_term(self._fit, term, bayes_method(builder), spec, future_size, ax=ax)

    def plot_trace(self) -> Figure:
        """Draw ArviZ's trace plot of the ICC and the proportions."""
        from hclimits.bayes.history_groups import monitored_groups
        from hclimits.plots.mcmc import plot_arviz

        return plot_arviz(monitored_groups(self._fit), "trace")

    def plot_rank(self) -> Figure:
        """Draw ArviZ's rank plot of the ICC and the proportions."""
        from hclimits.bayes.history_groups import monitored_groups
        from hclimits.plots.mcmc import plot_arviz

        return plot_arviz(monitored_groups(self._fit), "rank")

    def plot_predictive_check(self, *, kind: str = "sorted", ax: Any = None) -> Figure:
        """Draw the history against replicates from the posterior, a panel per category.

        Parameters
        ----------
        kind
            'sorted' for the groups' proportions in rising order, or ArviZ's 'rootogram',
            'interval', 'pit' or 'loo-pit'. The last leaves out whole groups.
        ax
            For 'sorted': one Axes per category.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = hcl.fit(hcl.example_history(), rng=1).plot_predictive_check(kind="rootogram")
        """
        from hclimits.plots.mcmc import plot_predictive_check

        return plot_predictive_check(self._fit, kind, is_prior=False, ax=ax)

    def plot_prior_predictive(self, *, kind: str = "sorted", ax: Any = None) -> Figure:
        """Draw the history against histories of the same sizes from the prior alone.

        `kind` ('sorted', 'rootogram' or 'interval') and `ax` are as in `plot_predictive_check`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = hcl.fit(hcl.example_history(), rng=1).plot_prior_predictive()
        """
        from hclimits.plots.mcmc import plot_predictive_check

        return plot_predictive_check(self._fit, kind, is_prior=True, ax=ax)

    def _spec(self, level: float, scale: str) -> LimitSpec:
        """Return the limits' settings for a plot of many groups, sized for the first of them."""
        first = self._fit.model.like_group(0).history
        return Request(int(first.sizes[0]), level, scale=scale).resolve(first)

    def _blocks(self) -> Iterator[Block]:
        model = self._fit.model
        yield f"{model.title[0].upper()}{model.title[1:]} fit to {describe_history(self.history)}"
        yield " ".join([f"This model was used because {model.reason}.", *model.remarks()])
        yield f"Prior {self.prior.name}: {self.prior}."
        yield self.summary().map("{:.4f}".format).reset_index()
        yield describe_worth(self._fit)
        yield f"Engine {self.engine}, seed {self.seed}. {self.diagnostics.summary}"


def predict_study(posterior: Posterior) -> WeightedDraws:
    """Return what the fit says of a new study like its future group, under any model."""
    fit = posterior._fit  # noqa: SLF001
    return fit.model.weigh_equally(fit.draws)
