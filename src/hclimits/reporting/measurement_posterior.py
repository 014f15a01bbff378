"""One test's fitted history, as users see it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hclimits._utils.errors import InputError, Notice
from hclimits._utils.files import FilePath
from hclimits._utils.options import fraction, one_of, whole
from hclimits.bayes.arviz_bridge import build_container, power_scaling
from hclimits.bayes.measurement.history_fit import PARAMETERS, MeasurementFit
from hclimits.bayes.runs import summarise_draws
from hclimits.core.mcmc import Diagnostics
from hclimits.core.measurement_prior import MeasurementPrior
from hclimits.io.measured_history import MeasuredHistory
from hclimits.io.stored.measurements import write_measurement

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_GROUP = 1_000_000


class MeasurementLimits(NamedTuple):
    """A central prediction interval for the mean of `size` animals of a new study."""

    lower: float
    upper: float
    size: int
    level: float


@dataclass(frozen=True, eq=False, repr=False)
class MeasurementPosterior:
    """What `fit_measurement` returns: the posterior of one test's historical controls.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"Study": [*"AAABBBCCC"], "Value": [4, 5, 6, 5, 7, 6, 4, 3, 5]})
    >>> posterior = hcl.fit_measurement(table, rng=1)
    >>> posterior.reference_interval().upper > posterior.limits(10).upper
    True
    """

    _history: MeasuredHistory
    _fit: MeasurementFit

    def __repr__(self) -> str:
        history, (lower, upper, *_) = self._history, self.reference_interval()
        animals = sum(map(len, history.studies.values()))
        return (
            f"{history.test or 'A measurement'} in {animals:,} animals of {len(history.studies):,} "
            f"studies. The 95 % reference interval is {lower:.4g} to {upper:.4g} {history.unit}"
        ).rstrip() + "."

    @property
    def prior(self) -> MeasurementPrior:
        """The prior that was used."""
        return self._fit.prior

    @property
    def seed(self) -> int:
        """The `rng` that repeats this fit."""
        return self._fit.seed

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample sizes and divergences."""
        return self._fit.diagnostics

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs a look in the table or the sampling."""
        found = [*self._history.warnings, *self._fit.run.engine_cautions]
        if not self.diagnostics.ok:
            text = (
                f"The sampler had problems: {'; '.join(self.diagnostics.problems)}. Do not rely on "
                "these limits. Fit again with more draws and a higher adapt_delta."
            )
            found.append(Notice(text, "sampler"))
        return tuple(found)

    def limits(self, size: int, *, level: float = 0.95) -> MeasurementLimits:
        """Return `lower` and `upper` limits for the arithmetic mean of a new study's group."""
        size, level = whole(size, "The group's size", 1, _LARGEST_GROUP), fraction(level, "level")
        return MeasurementLimits(*self._fit.prediction.limits(size, level), size, level)

    def reference_interval(self, *, level: float = 0.95) -> MeasurementLimits:
        """Return `lower` and `upper` limits for a single animal of a new study."""
        return self.limits(1, level=level)

    def p_value(self, mean: float, size: int) -> float:
        """Return the two-sided predictive p-value of a group's arithmetic mean."""
        if not (isinstance(mean, int | float | np.number) and np.isfinite(mean)):
            raise InputError(f"The mean must be a number, not {mean!r}.")
        size = whole(size, "The group's size", 1, _LARGEST_GROUP)
        return self._fit.prediction.p_value(float(mean), size)

    def summary(self) -> pd.DataFrame:
        """Return the parameters with their diagnostics, and `typical_value` in the test's unit."""
        fit = self._fit
        typical = {"typical_value": fit.history.to_values(fit.draws["centre"])}
        return summarise_draws(typical | fit.parameters).join(self.diagnostics.to_frame())

    def power_scaling(self) -> pd.DataFrame:
        """Return how far each parameter moves as the prior or the likelihood is strengthened."""
        fit = self._fit
        log_prior = np.sum(list(fit.log_prior.values()), axis=0)
        return power_scaling(fit.parameters, log_prior, fit.log_likelihood.sum(axis=1))

    def to_arviz(self) -> Any:
        """Return ArviZ's container. Its log-likelihood is by study, so `loo` leaves studies out."""
        return build_container(self._fit.label_all())

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Write a netCDF file that `load` and ArviZ both open.

        Without `force`, it replaces only an earlier saved fit of a measurement.
        """
        write_measurement(path, self._history, self._fit, force)

    def plot_trace(self) -> Figure:
        """Draw each parameter's chains."""
        return self._plot_chains("trace")

    def plot_rank(self) -> Figure:
        """Draw the ranks of each parameter's draws, by chain."""
        return self._plot_chains("rank")

    def plot_predictive_check(self, *, kind: str = "interval") -> Figure:
        """Draw the studies' means against the posterior's: 'interval', 'pit' or 'loo-pit'."""
        kind = one_of(kind, ("interval", "pit", "loo-pit"), "kind of plot")
        return self._plot_replicates("posterior", kind)

    def plot_prior_predictive(self) -> Figure:
        """Draw the studies' means against the prior's."""
        return self._plot_replicates("prior", "interval")

    def _plot_chains(self, kind: str) -> Figure:
        from hclimits.plots.mcmc import plot_arviz

        groups = self._fit.label_draws()
        return plot_arviz(groups | {"posterior": groups["posterior"][list(PARAMETERS)]}, kind)

    def _plot_replicates(self, source: str, kind: str) -> Figure:
        import xarray as xr

        from hclimits.plots.mcmc import plot_replicates

        fit = self._fit
        groups = fit.label_data() | {
            "posterior_predictive": fit.label_replicates(source)[f"{source}_predictive"]
        }
        if kind == "loo-pit":
            groups |= fit.label_draws() | fit.label_densities()
        title = self._history.test or "Value"
        figure = plot_replicates(xr.DataTree.from_dict(groups), [title], source, kind)
        if kind == "interval":
            figure.axes[0].set_ylabel("Mean score, about the median", fontsize=8.5)
        else:
            figure.supxlabel("Near 0 if the model fits.", fontsize=8.5)
        return figure
