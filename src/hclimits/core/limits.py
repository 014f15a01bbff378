"""Prediction limits, which every method returns, and the verdict on a group."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hclimits._utils.display import Block, Printable, number, percent, probability
from hclimits._utils.errors import InputError, Notice, warn
from hclimits._utils.options import set_fields
from hclimits.core.affected_litters import AffectedLitters
from hclimits.core.counts import Counts, Group, by_category, caution_about_order, current_counts
from hclimits.core.judgement import GradeLimit, Judgement, build_record, list_limits
from hclimits.core.limit_text import format_heading, format_record, limits_table, litters_table
from hclimits.core.mcmc import Diagnostics
from hclimits.core.method import Estimates, PredictionRegion
from hclimits.core.spec import Request, check_total

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Limits(Printable):
    """Simultaneous prediction limits for one future group.

    Attributes
    ----------
    method, prior
        Their names; `prior` is None for frequentist methods.
    model, model_reason
        'dirichlet-multinomial', 'graded' or 'multilevel', and why; None for frequentist methods.
    history
        The counts that the limits rest on.
    engine, seed, draws
        The Stan engine, the seed that repeats the result, and the number of
        predictive draws or bootstrap replicates; None where a method has none.
    diagnostics
        MCMC diagnostics of a Bayesian method.
    estimates
        Proportions, dispersion, standard errors and multipliers of a frequentist one.
    warnings
        Reasons to read the limits with care.
    """

    method: str = field(init=False)
    history: Counts = field(init=False)
    warnings: tuple[Notice, ...] = field(init=False)
    prior: str | None = field(init=False)
    engine: str | None = field(init=False)
    seed: int | None = field(init=False)
    draws: int | None = field(init=False)
    diagnostics: Diagnostics | None = field(init=False)
    estimates: Estimates | None = field(init=False)
    model: str | None = field(init=False)
    model_reason: str | None = field(init=False)
    _region: PredictionRegion

    def __post_init__(self) -> None:
        region, prior = self._region, self._region.method.prior
        set_fields(
            self,
            method=region.method.name,
            history=region.history,
            warnings=region.cautions,
            prior=prior and prior.name,
            engine=region.engine,
            seed=region.seed,
            draws=region.draws,
            diagnostics=region.diagnostics,
            estimates=region.estimates,
            model=region.model,
            model_reason=region.model_reason,
        )

    @property
    def lower(self) -> pd.Series[float]:
        """Lower limit by category. A count on a limit is within."""
        return by_category(self._region.lower, self.categories, "lower")

    @property
    def upper(self) -> pd.Series[float]:
        """Upper limit by category."""
        return by_category(self._region.upper, self.categories, "upper")

    @property
    def expected(self) -> pd.Series[float]:
        """Expected count by category."""
        return by_category(self._region.expected, self.categories, "expected")

    @property
    def categories(self) -> tuple[str, ...]:
        """The categories in order; on the cumulative scale, all but the lowest grade."""
        return self._region.spec.categories

    @property
    def judge(self) -> tuple[str, ...]:
        """The categories that have limits; the others may take any count."""
        return self._region.spec.judge

    @property
    def future_size(self) -> int:
        """Size of the group that the limits are for."""
        return self._region.spec.future_size

    @property
    def level(self) -> float:
        """Intended probability that all judged counts are within at once."""
        return self._region.spec.level

    @property
    def alternative(self) -> str:
        """'two-sided', 'upper' or 'lower'."""
        return self._region.spec.alternative

    @property
    def scale(self) -> str:
        """'grades', or 'cumulative' if each count is that of the grade or worse."""
        return self._region.spec.scale

    @property
    def stretch(self) -> dict[str, Any] | None:
        """The 'factor' by which graded limits were widened, with its 'group' and 'category'."""
        stretch = self._region.stretch
        return None if stretch is None else stretch._asdict()

    @property
    def affected_litters(self) -> pd.DataFrame | None:
        """Limits on the number of litters with each finding; None without litters.

        They hold together at the same level, apart from the limits on animals.
        """
        litters = self._region.affected_litters
        return None if litters is None else litters.to_frame()

    @property
    def prior_parameters(self) -> dict[str, Any] | None:
        """The prior's hyperparameters by name."""
        prior = self._region.method.prior
        return None if prior is None else prior.parameters

    @property
    def versions(self) -> dict[str, str]:
        """Versions of the software that computed the limits."""
        return dict(self._region.versions)

    @property
    def label(self) -> str:
        """The method's name, with its prior if it has one."""
        return self._region.method.label

    def check(self, current: Group | None = None) -> Verdict:
        """Judge a group against the limits.

        Parameters
        ----------
        current
            A count for each of the history's categories: in their order, or by name.
            By default, the current group that was read with the history.
        """
        current = self.history.current if current is None else current
        if current is None:
            raise InputError("There is no current group to check. Pass its counts.")
        observed = current_counts(current, self.history)
        check_total(observed, self.future_size)
        doubts = caution_about_order(current, self.history)
        warn(doubts)
        return Verdict(
            self,
            Judgement(self._region, self._region.spec.to_scale(observed)),
            (*self.warnings, *doubts),
        )

    def to_frame(self) -> pd.DataFrame:
        """Expected count, limits, the whole counts allowed, and which categories are judged."""
        frame = _tabulate(list_limits(self._region))
        return frame.drop(columns=["observed", "within", "side", "tail_probability"])

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, as in the command line's JSON."""
        litters = _litter_records(self._region.affected_litters)
        return build_record(self._region, None) | {"affected_litters": litters}

    def plot(self, current: Group | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the limits over the historical counts, with the current group if it fits them."""
        from hclimits.plots.intervals import plot_limits

        verdict = own_verdict(self) if current is None else self.check(current)
        return plot_limits(self._region, verdict, ax=ax)

    def _blocks(self) -> Iterator[Block]:
        yield format_heading(self._region)
        yield limits_table(self._region)
        yield from _litter_blocks(self._region.affected_litters)
        yield format_record(self._region)


@dataclass(frozen=True, repr=False, eq=False)
class Verdict(Printable):
    """Whether a group lies within the limits; `Limits.check` makes one.

    A verdict is true when the group is within.

    Attributes
    ----------
    limits
        The limits that the group was judged against.
    warnings
        Those of the limits, and any about the group's counts.
    """

    limits: Limits
    _judgement: Judgement
    warnings: tuple[Notice, ...]

    @property
    def within(self) -> bool:
        """Whether every count is within its limits."""
        return self._judgement.within

    @property
    def observed(self) -> pd.Series[int]:
        """The group's counts by category; on the cumulative scale, at that grade or worse."""
        return by_category(self._judgement.observed, self.limits.categories, "observed")

    @property
    def outside(self) -> dict[str, str]:
        """The categories outside their limits, each with 'above' or 'below'."""
        return {limit.category: limit.side for limit in self._judgement.limits if limit.side}

    @property
    def affected_litters(self) -> pd.DataFrame | None:
        """As in `Limits`, with 'observed' and 'within' if the group was read litter by litter.

        These do not enter `within`, which is about animals.
        """
        litters = judge_litters(self._region, self)
        return None if litters is None else litters.to_frame()

    @property
    def tail_probability(self) -> pd.Series[float]:
        """Predictive probability of a count at least this far out, category by category.

        It is one tail (the smaller, for two-sided limits) and is not adjusted
        for the number of categories.
        """
        tails = [limit.tail_probability for limit in self._judgement.limits]
        return by_category(np.array(tails), self.limits.categories, "tail_probability")

    @property
    def borderline(self) -> bool:
        """Whether Monte Carlo error, and so another seed, could flip the verdict."""
        return self._judgement.borderline

    @property
    def summary(self) -> str:
        """The verdict in words."""
        limits, label = self.limits, self._region.spec.label
        text = f"The current group is {verdict_word(self)} the {percent(limits.level)} limits"
        reasons = [
            f"{label(name)} is {side} its limit ({self.observed[name]} against "
            f"{number((limits.upper if side == 'above' else limits.lower)[name])})"
            for name, side in self.outside.items()
        ]
        text += f": {'; '.join(reasons)}." if reasons else "."
        if self.borderline:
            text += " This is borderline: Monte Carlo error could flip the verdict."
        return " ".join(filter(None, [text, describe_litter_departures(self._region, self)]))

    def to_frame(self) -> pd.DataFrame:
        """The limits' table with each category's count, side and tail probability."""
        return _tabulate(self._judgement.limits)

    def to_dict(self) -> dict[str, Any]:
        """The limits and the verdict as plain values, as in the command line's JSON."""
        return build_record(self._region, self._judgement) | {
            "warnings": list(map(str, self.warnings)),
            "affected_litters": _litter_records(judge_litters(self._region, self)),
        }

    @property
    def _region(self) -> PredictionRegion:
        return self._judgement.region

    def __bool__(self) -> bool:
        return self.within

    def _blocks(self) -> Iterator[Block]:
        yield format_heading(self._region)
        yield verdict_table(self._region, self)
        yield from _litter_blocks(judge_litters(self._region, self))
        yield self.summary
        yield format_record(self._region)


def own_verdict(limits: Limits) -> Verdict | None:
    """That of the current group kept with the history, if it has the future size."""
    current = limits.history.current
    return None if current is None or current.sum() != limits.future_size else limits.check()


def judge_litters(region: PredictionRegion, verdict: Verdict | None) -> AffectedLitters | None:
    """The limits on affected litters, with the group's own if it is the one read by litter."""
    limits, structure = region.affected_litters, region.history.structure
    litters = structure.litters if structure else None
    if limits is None or verdict is None or litters is None or litters.current is None:
        return limits
    same_counts = np.array_equal(region.spec.to_scale(litters.current.sum(0)), verdict.observed)
    same_sizes = sorted(litters.current.sum(1)) == sorted(
        litters.sizes_for(region.spec.future_size)
    )
    return limits.judging(litters.current) if same_counts and same_sizes else limits


def describe_litter_departures(region: PredictionRegion, verdict: Verdict | None) -> str:
    litters = judge_litters(region, verdict)
    return litters.describe_departures() if litters else ""


def _tabulate(limits: Iterable[GradeLimit]) -> pd.DataFrame:
    return pd.DataFrame([limit.to_dict() for limit in limits]).set_index("category")


def _litter_blocks(litters: AffectedLitters | None) -> list[Block]:
    return [] if litters is None else [f"{litters.heading}:", litters_table(litters)]


def _litter_records(litters: AffectedLitters | None) -> list[dict[Any, Any]] | None:
    return None if litters is None else litters.to_frame().reset_index().to_dict("records")


def shown_categories(limits: Limits) -> tuple[str, ...]:
    return Request(limits.future_size, scale=limits.scale).resolve(limits.history).labels


def verdict_word(verdict: Verdict, flagged: bool = False) -> str:
    word = "within" if verdict.within else "outside"
    return f"{word} (borderline)" if flagged and verdict.borderline else word


def verdict_table(region: PredictionRegion, verdict: Verdict | None) -> pd.DataFrame:
    if verdict is None:
        return limits_table(region)
    outside, spec = verdict.outside, region.spec
    marks = [
        outside.get(name, "").upper() or ("within" if name in spec.judge else "not judged")
        for name in spec.categories
    ]
    columns: dict[str, Any] = {
        "Observed": verdict.observed.to_numpy(),
        "Tail probability": [probability(value) for value in verdict.tail_probability],
        "Verdict": marks,
    }
    return limits_table(region).assign(**columns)
