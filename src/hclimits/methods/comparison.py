"""Several methods on one history, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from hclimits._utils.display import Block, Printable, number
from hclimits._utils.errors import Notice, has_kind, quiet, warn
from hclimits._utils.options import listed, one_of
from hclimits.core.caution_rules import caution_about_coverage
from hclimits.core.counts import Group, caution_about_order
from hclimits.core.limit_text import allowed_counts, format_heading
from hclimits.core.limits import Limits, Verdict, own_verdict, shown_categories, verdict_word
from hclimits.core.method import PredictionRegion
from hclimits.frequentist.normal import TOO_NARROW
from hclimits.methods.analysis import DEFAULT_METHOD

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
    warnings: tuple[Notice, ...]
    _regions: tuple[PredictionRegion, ...]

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
        doubts = caution_about_order(current, self.results[0].history)
        warn(doubts)
        return replace(self, verdicts=verdicts, warnings=(*self.warnings, *doubts))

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
            word = verdict_word(self.verdicts[0])
            return f"All {len(self)} methods agree: the current group is {word} the limits."
        outside = [verdict.limits for verdict in self.verdicts if not verdict.within]
        text = (
            f"The methods disagree: the current group is outside the limits of {len(outside)} "
            f"({listed(limits.label for limits in outside)}) and within those of the other "
            f"{len(self) - len(outside)}."
        )
        if all(map(_is_too_narrow, outside)):
            text += " Only methods known to be too narrow put it outside."
        return text

    def to_frame(self) -> pd.DataFrame:
        """One row per method and category."""
        frames = []
        judged: Sequence[Limits | Verdict] = self.verdicts or self.results
        for limits, result in zip(self.results, judged, strict=True):
            named = {"method": limits.method, "prior": limits.prior, "label": limits.label}
            frame = result.to_frame().reset_index()
            frame = frame.assign(**named, too_narrow=_is_too_narrow(limits))
            frames.append(frame[[*named, *frame.columns.drop(list(named))]])
        return pd.concat(frames, ignore_index=True)

    def plot(self, *, methods: Iterable[str] | None = None, ax: Any = None) -> Figure:
        """Draw the history beside the methods' limits, as the paper does.

        `methods` are labels; by default the bootstrap methods and the first
        bayes-rank. `ax`, if given, is a pair of Axes.
        """
        from hclimits.plots.intervals import plot_comparison

        regions = {region.method.label: region for region in self._regions}
        if methods is None:
            shown = [each for each in self._regions if each.method.family == "bootstrap"]
            shown += [each for each in self._regions if each.method.name == DEFAULT_METHOD][:1]
        else:
            names = [methods] if isinstance(methods, str) else methods
            shown = [regions[self[name].label] for name in names]
        return plot_comparison(shown or self._regions, next(iter(self.verdicts), None), ax=ax)

    def _blocks(self) -> Iterator[Block]:
        yield format_heading(self._regions[0], "simultaneous")
        yield comparison_table(self)
        if key := comparison_key(self):
            yield key
        if self.verdicts:
            yield self.summary
        seeds = sorted({str(each.seed) for each in self if each.seed is not None})
        engines = sorted({each.engine for each in self if each.engine is not None})
        record = {"Seed": seeds, "Engine": engines}
        parts = [f"{name} {listed(values)}." for name, values in record.items() if values]
        yield " ".join([*parts, str(self.results[0].history.source or "")]).strip()


def _is_too_narrow(limits: Limits) -> bool:
    return has_kind(limits.warnings, TOO_NARROW.kind)


def comparison_table(comparison: Comparison) -> pd.DataFrame:
    first = comparison.results[0]
    rows = [["Observed", *map(str, v.observed), ""] for v in comparison.verdicts[:1]]
    for index, limits in enumerate(comparison.results):
        verdict = comparison.verdicts[index] if comparison.verdicts else None
        outside = {} if verdict is None else verdict.outside
        ends = list(zip(limits.lower, limits.upper, strict=True))
        cells = [
            f"{'!' if name in outside else ''}[{number(lower)}, {number(upper)}]"
            for name, (lower, upper) in zip(first.categories, ends, strict=True)
        ]
        word = "" if verdict is None else verdict_word(verdict, flagged=True)
        mark = " *" if _is_too_narrow(limits) else ""
        rows.append([limits.label + mark, *cells, word])
        if any(end % 1 for pair in ends for end in pair):
            rows.append(["  whole counts", *(allowed_counts(*pair) for pair in ends), ""])
    table = pd.DataFrame(rows, columns=["Method", *shown_categories(first), "Verdict"])
    return table if comparison.verdicts else table.iloc[:, :-1]


def comparison_key(comparison: Comparison) -> str:
    keys = {
        "* Known to be too narrow.": any(map(_is_too_narrow, comparison)),
        "! The observed count is outside.": not all(comparison.verdicts),
        "Borderline: Monte Carlo error could flip it.": any(
            v.borderline for v in comparison.verdicts
        ),
    }
    return " ".join(text for text, needed in keys.items() if needed)


def build_comparison(regions: Sequence[PredictionRegion]) -> Comparison:
    results = tuple(map(Limits, regions))
    verdicts = tuple(each for each in map(own_verdict, results) if each is not None)
    # The table marks the normal approximations itself, and one warning serves all known gaps.
    merged = (TOO_NARROW.kind, "coverage-gap")
    own = (each for region in regions for each in region.cautions if each.kind not in merged)
    labels, first = [region.method.label for region in regions], regions[0]
    gaps = caution_about_coverage(labels, first.history, first.spec)
    return Comparison(results, verdicts, (*dict.fromkeys(own), *gaps), tuple(regions))
