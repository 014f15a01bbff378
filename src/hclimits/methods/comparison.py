"""Several methods on one history, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from hclimits._utils.display import Block, Printable, number
from hclimits._utils.errors import quiet, warn
from hclimits._utils.options import listed, one_of
from hclimits._utils.seeds import Seed
from hclimits.bayes.models.priors import Priors
from hclimits.core.counts import Group, History, about_order
from hclimits.core.known_gaps import about_coverage
from hclimits.core.limits import Limits, allowed_counts
from hclimits.core.question import Judge
from hclimits.core.verdict import Verdict
from hclimits.frequentist.normal import TOO_NARROW
from hclimits.methods.analysis import Analysis, choices, named_methods, refuse_unused

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Printable):
    """Limits by several methods; see `compare`.

    It is a sequence of `Limits`, and can also be indexed by a label such as
    'bootstrap-rank' or 'bayes-rank (beta-icc)'.

    Attributes
    ----------
    results
        The limits, in the table's order.
    verdicts
        The current group's verdict under each of them; empty without a current group.
    """

    results: tuple[Limits, ...]
    verdicts: tuple[Verdict, ...]
    warnings: tuple[str, ...]

    @classmethod
    def _of(cls, results: Sequence[Limits]) -> Comparison:
        verdicts = tuple(limits._verdict for limits in results if limits._verdict is not None)
        asked, labels = (results[0].history, results[0]._question), [each.label for each in results]
        # The table marks the normal approximations itself, and one warning serves all known gaps.
        merged = {TOO_NARROW, *(text for each in labels for text in about_coverage([each], *asked))}
        texts = (text for limits in results for text in limits.warnings if text not in merged)
        return cls(
            tuple(results), verdicts, (*dict.fromkeys(texts), *about_coverage(labels, *asked))
        )

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Limits]:
        return iter(self.results)

    def __getitem__(self, key: int | str) -> Limits:
        if isinstance(key, int):
            return self.results[key]
        # A Bayesian method's bare name means its first prior.
        named = {limits.method: limits for limits in reversed(self.results)}
        named |= {limits.label: limits for limits in self.results}
        return named[one_of(key, named, "method")]

    def check(self, current: Group) -> Comparison:
        """The same limits, with this group judged under each."""
        with quiet():
            verdicts = tuple(each.check(current) for each in self)
        doubts = about_order(current, self.results[0].history)
        warn(doubts)
        return Comparison(self.results, verdicts, (*self.warnings, *doubts))

    @property
    def agree(self) -> bool | None:
        """Whether all methods give the same verdict; None without a current group."""
        return len({verdict.within for verdict in self.verdicts}) == 1 if self.verdicts else None

    @property
    def summary(self) -> str:
        """Whether the methods agree, in words."""
        if not self.verdicts:
            return "There is no current group, and so no verdict."
        if self.agree:
            word = self.verdicts[0]._word()
            return f"All {len(self)} methods agree: the current group is {word} the limits."
        outside = [verdict.limits for verdict in self.verdicts if not verdict.within]
        text = (
            f"The methods disagree: the current group is outside the limits of {len(outside)} "
            f"({listed(limits.label for limits in outside)}) and within those of the other "
            f"{len(self) - len(outside)}."
        )
        if all(TOO_NARROW in limits.warnings for limits in outside):
            text += " Only methods known to be too narrow put it outside."
        return text

    def to_frame(self) -> pd.DataFrame:
        """One row per method and category."""
        frames = []
        judged: Sequence[Limits | Verdict] = self.verdicts or self.results
        for limits, result in zip(self.results, judged, strict=True):
            named = {"method": limits.method, "prior": limits.prior, "label": limits.label}
            frame = result.to_frame().reset_index()
            frame = frame.assign(**named, too_narrow=TOO_NARROW in limits.warnings)
            frames.append(frame[[*named, *frame.columns.drop(list(named))]])
        return pd.concat(frames, ignore_index=True)

    def plot(self, *, methods: Iterable[str] | None = None, ax: Any = None) -> Figure:
        """Draw the history beside the methods' limits, as the paper does.

        `methods` are labels; by default the bootstrap methods and the first
        bayes-rank. `ax`, if given, is a pair of Axes.
        """
        from hclimits.plots.intervals import plot_comparison

        return plot_comparison(self, methods, ax=ax)

    def _table(self) -> pd.DataFrame:
        first = self.results[0]
        rows = [["Observed", *map(str, v._observed), ""] for v in self.verdicts[:1]]
        for index, limits in enumerate(self.results):
            verdict = self.verdicts[index] if self.verdicts else None
            outside = {} if verdict is None else verdict.outside
            ends = list(zip(limits._lower, limits._upper, strict=True))
            cells = [
                f"{'!' * (name in outside)}[{number(lower)}, {number(upper)}]"
                for name, (lower, upper) in zip(first.categories, ends, strict=True)
            ]
            word = "" if verdict is None else verdict._word(flagged=True)
            rows.append([limits.label + " *" * (TOO_NARROW in limits.warnings), *cells, word])
            if any(end % 1 for pair in ends for end in pair):
                rows.append(["  whole counts", *(allowed_counts(*pair) for pair in ends), ""])
        table = pd.DataFrame(rows, columns=["Method", *first.categories, "Verdict"])
        return table if self.verdicts else table.iloc[:, :-1]

    def _key(self) -> str:
        keys = {
            "* Known to be too narrow.": any(TOO_NARROW in each.warnings for each in self),
            "! The observed count is outside.": not all(self.verdicts),
            "Borderline: Monte Carlo error could flip it.": any(
                v.borderline for v in self.verdicts
            ),
        }
        return " ".join(text for text, needed in keys.items() if needed)

    def _blocks(self) -> Iterator[Block]:
        first = self.results[0]
        yield first._heading("simultaneous")
        yield self._table()
        if key := self._key():
            yield key
        if self.verdicts:
            yield self.summary
        record = {"Seed": (each.seed for each in self), "Engine": (each.engine for each in self)}
        found = {
            name: {value for value in values if value is not None}
            for name, values in record.items()
        }
        parts = [
            f"{name} {listed(sorted(map(str, values)))}."
            for name, values in found.items()
            if values
        ]
        yield " ".join([*parts, str(first.history.source or "")]).strip()


def compare(
    history: History,
    future_size: int | None = None,
    *,
    current: Group | None = None,
    methods: Iterable[str] | None = None,
    priors: Priors | None = None,
    level: float = 0.95,
    alternative: str = "two-sided",
    judge: Judge = None,
    engine: str = "auto",
    replicates: int | None = None,
    predictive_draws: int | None = None,
    rng: Seed = None,
) -> Comparison:
    """The paper's fourteen results, from one bootstrap and two fits.

    Each equals what `control_limits` gives with the same seed.

    Parameters
    ----------
    current
        The group to judge; by default the one read with the history, if any.
    methods, priors
        Other methods than all, or other priors than the paper's two.
    history, future_size, level, alternative, judge, engine, replicates, predictive_draws, rng
        As in `control_limits`.

    Examples
    --------
    >>> comparison = hcl.compare(hcl.example_history(), current=[10, 22, 13, 1, 0], rng=1)
    >>> len(comparison), comparison.agree
    (14, True)
    """
    names = named_methods(methods)
    draws = {"replicates": replicates, "predictive_draws": predictive_draws}
    refuse_unused(names, prior=priors, engine=engine, **draws)
    analysis = Analysis.checked(
        history,
        future_size,
        current,
        level=level,
        alternative=alternative,
        judge=judge,
        engine=engine,
        rng=rng,
        **draws,
    )
    comparison = Comparison._of([analysis.limits(choice) for choice in choices(names, priors)])
    warn(comparison.warnings)
    return comparison
