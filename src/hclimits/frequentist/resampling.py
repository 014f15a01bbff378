"""One parametric bootstrap, and the five methods that are built from it."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from hclimits._utils.arrays import Floats
from hclimits._utils.display import Block, Printable
from hclimits._utils.errors import Notice, warn
from hclimits._utils.options import one_of, whole
from hclimits._utils.seeds import stream
from hclimits.core.caution_rules import caution_about_draws
from hclimits.core.counts import Counts, describe_history
from hclimits.core.limits import Limits
from hclimits.core.method import Method, PredictionRegion
from hclimits.core.spec import Judge, LimitSpec, Request
from hclimits.frequentist.estimates import PointFit, scaled_region
from hclimits.frequentist.replicates import residuals
from hclimits.stats import builders
from hclimits.stats.calibration import Calibration

DEFAULT_REPLICATES = 10_000
BY_BUILDER = {
    name: Method(f"bootstrap-{name}", "bootstrap", rule, wording or builders.WORDING[rule])
    for name, rule, wording in (
        ("symmetric", builders.symmetric, None),
        ("asymmetric", builders.asymmetric, None),
        ("marginal", builders.marginal, None),
        # Solved exactly, the symmetric calibration's search ends on this same order statistic.
        ("masr", builders.symmetric, "from the largest absolute value of the {draws}"),
        ("rank", builders.rank, None),
    )
}
_MAX_RESIDUALS = 200_000_000


@dataclass(frozen=True, eq=False)
class BootstrapResiduals:
    fit: PointFit
    seed: int
    residuals: Floats

    @classmethod
    def of(
        cls, fit: PointFit, size: int, replicates: int | None, seed: int
    ) -> "BootstrapResiduals":
        count = DEFAULT_REPLICATES if replicates is None else replicates
        count = whole(count, "The number of replicates", 20, _MAX_RESIDUALS // len(fit.pi))
        return cls(fit, seed, residuals(stream(seed, "bootstrap"), fit, size, count))

    def compute_region(self, method: Method, spec: LimitSpec) -> PredictionRegion:
        fit, size, count = self.fit, spec.future_size, self.residuals.shape[1]
        found = Calibration(self.residuals, method.rule, spec, size * fit.pi, fit.sep(size))
        few = caution_about_draws(spec, count, "replicates", "replicates (--replicates)")
        return scaled_region(method, fit, spec, found.bounds(), found, few, self.seed, count)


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
    warnings: tuple[Notice, ...]
    _resampled: BootstrapResiduals

    @property
    def history(self) -> Counts:
        """The counts that were resampled."""
        return self._resampled.fit.history

    @property
    def replicates(self) -> int:
        """Number of replicates."""
        return int(self._resampled.residuals.shape[1])

    @property
    def residuals(self) -> pd.DataFrame:
        """Studentised residuals, one row per replicate."""
        return pd.DataFrame(
            self._resampled.residuals.T.copy(), columns=list(self.history.categories)
        )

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
        method = BY_BUILDER[one_of(builder, BY_BUILDER, "bootstrap builder")]
        spec = Request(self.future_size, level, alternative, judge).resolve(self.history)
        limits = Limits(self._resampled.compute_region(method, spec))
        warn(limits.warnings)
        return limits

    def _blocks(self) -> Iterator[Block]:
        yield (
            f"Parametric bootstrap of {describe_history(self.history)} for a future group of "
            f"{self.future_size:,}: {self.replicates:,} replicates, seed {self.seed}, "
            f"dispersion {self._resampled.fit.phi:.3g}. Call limits() for the limits."
        )
