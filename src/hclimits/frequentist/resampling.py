"""One parametric bootstrap, and the five methods that are built from it."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from hclimits._utils.arrays import Floats
from hclimits._utils.display import Block, Printable
from hclimits._utils.errors import warn
from hclimits._utils.options import one_of, whole
from hclimits._utils.seeds import Seed, recorded_seed, stream
from hclimits.core import cautions
from hclimits.core.counts import Counts, History, as_counts, described
from hclimits.core.limits import Limits
from hclimits.core.question import Judge, ask, future_size_for
from hclimits.frequentist.estimates import PointFit, point_fit
from hclimits.frequentist.replicates import residuals
from hclimits.frequentist.scaling import scaled_limits
from hclimits.stats import builders
from hclimits.stats.calibration import Calibration

DEFAULT_REPLICATES = 10_000
BUILDERS: dict[str, builders.Builder] = {
    "symmetric": builders.symmetric,
    "asymmetric": builders.asymmetric,
    "marginal": builders.marginal,
    # Solved exactly, the symmetric calibration's search ends on this same order statistic.
    "masr": builders.symmetric,
    "rank": builders.rank,
}
_MAX_RESIDUALS = 200_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Printable):
    """Bootstrap residuals, which serve all five methods at any level; see `bootstrap`.

    Attributes
    ----------
    future_size, seed, warnings
        As in `Limits`.
    """

    future_size: int
    seed: int
    warnings: tuple[str, ...]
    _fit: PointFit
    _residuals: Floats

    @property
    def history(self) -> Counts:
        """The counts that were resampled."""
        return self._fit.history

    @property
    def replicates(self) -> int:
        """Number of replicates."""
        return int(self._residuals.shape[1])

    @property
    def residuals(self) -> pd.DataFrame:
        """Studentised residuals, one row per replicate."""
        return pd.DataFrame(self._residuals.T.copy(), columns=list(self.history.categories))

    def limits(
        self,
        builder: str = "rank",
        *,
        level: float = 0.95,
        alternative: str = "two-sided",
        judge: Judge = None,
    ) -> Limits:
        """Limits from these replicates.

        Parameters
        ----------
        builder
            'rank', 'marginal', 'symmetric', 'asymmetric' or 'masr'.
        level, alternative, judge
            As in `control_limits`.
        """
        builder = one_of(builder, BUILDERS, "bootstrap builder")
        fit, size = self._fit, self.future_size
        question = ask(self.history, size, level, alternative, judge)
        calibration = Calibration(
            self._residuals, BUILDERS[builder], question, size * fit.pi, fit.sep(size)
        )
        limits = scaled_limits(
            f"bootstrap-{builder}",
            fit,
            question,
            calibration.bounds(),
            calibration,
            cautions.about_draws(
                question, self.replicates, "replicates", "replicates (--replicates)"
            ),
            seed=self.seed,
            draws=self.replicates,
        )
        warn(limits.warnings)
        return limits

    def _blocks(self) -> Iterator[Block]:
        yield (
            f"Parametric bootstrap of {described(self.history)} for a future group of "
            f"{self.future_size:,}: {self.replicates:,} replicates, seed {self.seed}, "
            f"dispersion {self._fit.phi:.3g}. Call limits() for the limits."
        )


def bootstrap(
    history: History,
    future_size: int | None = None,
    *,
    replicates: int = DEFAULT_REPLICATES,
    rng: Seed = None,
) -> Bootstrap:
    """Resample the history once, for all five bootstrap methods and any level.

    Parameters
    ----------
    history, future_size, rng
        As in `control_limits`.
    replicates
        Number of simulated histories, each with a future group.

    Examples
    --------
    >>> resampled = hcl.bootstrap(hcl.example_history(), 46, rng=1)
    >>> resampled.limits(builder="marginal", level=0.9).method
    'bootstrap-marginal'
    """
    history = as_counts(history)
    size = future_size_for(history, future_size)
    most = _MAX_RESIDUALS // len(history.categories)
    replicates = whole(replicates, "The number of replicates", 20, most)
    seed = recorded_seed(rng)
    fit = point_fit(history)
    found = residuals(stream(seed, "bootstrap"), fit, size, replicates)
    return Bootstrap(
        size, seed, (*cautions.about_history(history), *fit.warnings(size)), fit, found
    )
