"""What changes from prior to prior, told apart from Monte Carlo noise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

from hclimits._utils.arrays import Floats
from hclimits._utils.display import Block, Printable, number
from hclimits._utils.options import listed
from hclimits.bayes.models.priors import Prior
from hclimits.bayes.posterior import Posterior
from hclimits.core.limits import Limits
from hclimits.core.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A limit matters when it moves by more than one count and by this share of its range.
_NOTABLE_SHARE = 0.1
_QUANTILES = (0.05, 0.5, 0.95)


@dataclass(frozen=True, repr=False, eq=False)
class PriorSensitivity(Printable):
    """One history under several priors; see `prior_sensitivity`.

    Attributes
    ----------
    posteriors, limits
        One for each prior. The first is the reference that the others are compared with.
    """

    posteriors: tuple[Posterior, ...]
    limits: tuple[Limits, ...]
    warnings: tuple[str, ...]

    @property
    def priors(self) -> tuple[Prior, ...]:
        """The priors, the reference first."""
        return tuple(posterior.prior for posterior in self.posteriors)

    @property
    def verdict_changes(self) -> bool | None:
        """Whether the verdict changes beyond Monte Carlo error; None without a current group."""
        if not self._verdicts:
            return None
        return len({verdict.within for verdict in self._verdicts if not verdict.borderline}) > 1

    @property
    def prior_matters(self) -> bool:
        """Whether the verdict changes, or a limit moves over one count and a tenth of its range."""
        return bool(self.verdict_changes or self._moves["notable"].any())

    @property
    def conclusion(self) -> str:
        """The outcome in one sentence."""
        return self._conclusion()

    def _conclusion(self, of: str = "") -> str:
        verdicts, moved = self._verdicts, self._movement()
        if self._is_split:
            outside = listed(f"'{v.limits._prior_label}'" for v in verdicts if not v.within)
            split = f"the current group is outside the limits under {outside}"
            split += " and within them otherwise"
            if self.verdict_changes:
                return f"The verdict{of} depends on the prior: {split}."
            split += ", which Monte Carlo error could explain"
            return f"The verdict{of} is too close to call: {split}."
        if verdicts:
            return (
                f"The current group is {verdicts[0]._word()} the limits{of} under all "
                f"{len(verdicts)} priors, so the verdict{of} does not depend on the prior; {moved}."
            )
        hardly = "" if self.prior_matters else "hardly "
        return f"The limits{of} {hardly}depend on the prior: {moved}."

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
        for posterior in self.posteriors:
            before, after = (
                _prior_quantiles(posterior.prior),
                np.quantile(posterior.icc, _QUANTILES),
            )
            for stage, icc in (("prior", before), ("posterior", after)):
                rows[posterior.prior.label, "icc", stage] = icc
                rows[posterior.prior.label, "dispersion", stage] = 1 + excess * icc
        index = pd.MultiIndex.from_tuples(list(rows), names=["prior", "quantity", "stage"])
        return pd.DataFrame(list(rows.values()), index, ["5%", "50%", "95%"])

    @property
    def power_scaling(self) -> pd.DataFrame:
        """ArviZ's power-scaling sensitivity of the reference fit, by parameter."""
        return self._power_scaling.copy()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the limits under each prior, with the current group."""
        from hclimits.plots.intervals import plot_limits_by_prior

        return plot_limits_by_prior(self.limits, ax=ax)

    def plot_prior_posterior(self, quantity: str = "icc", *, ax: Axes | None = None) -> Axes:
        """Draw each prior against its posterior, for the 'icc' or the 'dispersion'."""
        from hclimits.plots.priors import plot_prior_posterior

        return plot_prior_posterior(self.posteriors, quantity, ax=ax)

    @property
    def _verdicts(self) -> list[Verdict]:
        return [each._verdict for each in self.limits if each._verdict is not None]

    @property
    def _is_split(self) -> bool:
        """Whether the verdicts differ at all, borderline ones included."""
        return len({verdict.within for verdict in self._verdicts}) > 1

    @cached_property
    def _power_scaling(self) -> pd.DataFrame:
        from hclimits.bayes.arviz_bridge import power_scaling

        return power_scaling(self.posteriors[0])

    @cached_property
    def _moves(self) -> pd.DataFrame:
        reference = self.limits[0]
        notable = np.maximum(1, _NOTABLE_SHARE * (reference._upper - reference._lower))
        frames = []
        for limits in self.limits:
            for side, name in enumerate(("lower", "upper")):
                (value, error), (base, base_error) = (
                    _with_error(x, side) for x in (limits, reference)
                )
                noise, move = np.hypot(error, base_error), value - base
                real = np.abs(move) > noise + 1e-9
                named = {"prior": limits._prior_label, "category": limits.categories, "limit": name}
                moved = {"value": value, "move": move, "noise": noise, "real": real}
                frames.append(
                    pd.DataFrame(named | moved | {"notable": real & (np.abs(move) > notable)})
                )
        return pd.concat(frames, ignore_index=True)

    def _movement(self) -> str:
        real = self._moves[self._moves["real"]]
        if real.empty:
            return "no limit moves by more than Monte Carlo error"
        largest = real.iloc[int(real["move"].abs().argmax())]
        size = number(abs(largest["move"]))
        return (
            f"the largest real movement is {size} count{'s' * (size != '1')} (the "
            f"{largest['limit']} limit of {largest['category']} under '{largest['prior']}')"
        )

    def _limits_table(self) -> pd.DataFrame:
        categories = self.limits[0].categories
        shape = len(self.limits), 2, len(categories)
        marked = [
            number(v) + "*" * r
            for v, r in zip(self._moves["value"], self._moves["real"], strict=True)
        ]
        rows = [
            [limits._prior_label, *(f"{lower} to {upper}" for lower, upper in ends.T)]
            + ([] if limits._verdict is None else [limits._verdict._word(flagged=True)])
            for limits, ends in zip(self.limits, np.reshape(marked, shape), strict=True)
        ]
        return pd.DataFrame(rows, columns=["Prior", *categories, "Verdict"][: len(rows[0])])

    def _parameters_table(self) -> pd.DataFrame:
        cells = [
            "{1} ({0} to {2})".format(*map(_short, row)) for row in self.parameters().to_numpy()
        ]
        columns = ["ICC before", "Dispersion before", "ICC after", "Dispersion after"]
        table = pd.DataFrame(np.reshape(cells, (-1, 4)), columns=columns).iloc[:, [0, 2, 1, 3]]
        table.insert(0, "Prior", [prior.label for prior in self.priors])
        return table

    def _power_table(self) -> pd.DataFrame:
        table = self.power_scaling.reset_index().rename(columns=str.capitalize)
        return table.assign(
            **{name: table[name].map("{:.3f}".format) for name in ("Prior", "Likelihood")}
        )

    def _blocks(self) -> Iterator[Block]:
        reference = self.limits[0]
        yield f"{reference._heading()}, by {reference.method} under {len(self.limits)} priors"
        yield self._limits_table()
        yield "* Differs from the first row by more than Monte Carlo error."
        yield "Median (5 % to 95 %) before and after seeing the history:"
        yield self._parameters_table()
        yield f"Power scaling under {reference._prior_label} (0.05 or more is sensitive):"
        yield self._power_table()
        yield f"Engine {reference.engine}, seed {reference.seed}."

    def _blocks_and_warnings(self) -> list[Block]:
        return [*super()._blocks_and_warnings(), self.conclusion]


def _short(value: float) -> str:
    return "<0.0001" if value < 0.0001 else f"{value:.2g}" if value < 10 else f"{value:,.0f}"


def _with_error(limits: Limits, side: int) -> tuple[Floats, Floats]:
    value = (limits._lower, limits._upper)[side]
    return value, np.abs(limits._rebuilt[side] - value).max(axis=0)


def _prior_quantiles(prior: Prior) -> Floats:
    grid = np.sinh(np.linspace(-6.5, 6.5, 4001))
    return np.asarray(expit(np.interp(_QUANTILES, prior._cdf(grid), grid)))
