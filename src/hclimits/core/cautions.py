"""Reasons to read a result with care: values with a kind, and the words for each kind."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from hclimits._utils.errors import Notice

_WORDING = {
    # Worded by the reader, which alone knows the file, or by the release that saved a fit.
    "reading": "{text}",
    "stored": "{text}",
    "absent-rows": "There are no rows for {studies}, so the history is without them. If they were "
    "examined and had no such finding, add --absent zero: otherwise the limits are too high. If "
    "they were not, confirm it with --absent skip.",
    "ungraded": "Some affected animals have no grade. They count as affected, under {grade}, and "
    "the graded animals keep their severity.",
    "ungraded-history": "Most of the history's affected animals have no grade, so the finding is "
    "compared as present or absent, without its severity.",
    "few-groups": "The history has only {groups} groups. With fewer than {wanted}, the variation "
    "between studies is poorly known, and so are the limits.",
    "few-laboratories": "The history has only {count} laboratories. With fewer than {wanted}, how "
    "much laboratories differ is poorly known, and limits for a new one rest on the prior.",
    "few-litters": "The history has only {count} litters. With fewer than {wanted}, how alike "
    "litter mates are is poorly known, and so are the limits.",
    "assumed-litters": "The sizes of the future group's litters are not known, so it was taken as "
    "{litters} like the history's. Give them with --future-litters (with_future in Python), or "
    "read the current group litter by litter.",
    "new-level": "{name} {value!r} is not in the history ({levels}). It was taken as a new one, "
    "which may differ from these as they do from each other. If it is one of them, correct its "
    "spelling.",
    "extrapolation": "{name} {value} lies well beyond the history's {least} to {most}. The limits "
    "assume that the trend goes on in a straight line, which the history cannot show.",
    "one-sided": "Counts add up to the group size, so the {side} limit on one category is {other} "
    "limit on the rest. For one-sided limits on the findings alone, name them with judge "
    "(--judge).",
    "few-draws": "Only about {beyond:.2g} of the {draws:,} {noun} lie beyond each limit, too few "
    "to place it well. Set {option} to at least {enough:,}.",
    "uninformative": "The limits of {label} are uninformative: {why}. A group within them is not "
    "thereby shown to be ordinary.{advice}",
    "grade-order": "{user} relies on the order of the grades, and took them as {order}. Their "
    "names {doubt}. If that order is wrong, set it with categories (--categories). For categories "
    "without an order, use the dirichlet-multinomial model on the scale of grades, which takes no "
    "litters, laboratories or covariates.",
    "stretch": "Group {group} lies so far out in {category} that the limits were stretched "
    "{factor:.2f} times to hold it. Check its records: a faulty study widens the limits.",
    "coverage-gap": "The history has {groups} groups, with a mean of {mean:.3g} per group in "
    "{category}. On such histories, simulations found the limits of {labels} too narrow at times. "
    "{advice}",
    "too-narrow": "The normal approximations are known to give limits that are too narrow. Use "
    "them for comparison only; bayes-rank holds its level.",
    "far-size": "The future size, {size:,}, is far from the historical sizes (median "
    "{median:,.0f}). The history cannot show how groups of that size vary, so the limits rest on "
    "an assumption: one dispersion at every size (frequentist methods), or one that grows with "
    "the size (Bayesian methods).",
    "added-count": "Frequentist methods cannot estimate a category that was never seen, so one "
    "count was added to {places}.",
    "no-dispersion": "All groups have identical proportions, so the dispersion is estimated as 0 "
    "and the limits would have no width. A dispersion of 1 (multinomial) is used instead.",
    "low-dispersion": "The dispersion is estimated as {phi:.3g}, below the multinomial's 1: the "
    "groups vary less than chance alone would make them. Frequentist limits may be too narrow.",
    "sampler": "The sampler had problems, also on a second attempt: {problems}. Do not rely on "
    "these limits. Fit again with more draws and a higher adapt_delta (hclimits.fit), or compare "
    "with bootstrap-rank.",
    "engine": "The embedded engine was used instead of CmdStan. {error}",
}


class Caution(NamedTuple):
    kind: str
    facts: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, kind: str, **facts: Any) -> "Caution":
        return cls(kind, tuple(facts.items()))

    def __str__(self) -> str:
        return _WORDING[self.kind].format(**dict(self.facts))


TOO_NARROW = Caution("too-narrow")


def format_cautions(cautions: Iterable[Caution]) -> tuple[str, ...]:
    return tuple(Notice(str(each), each.kind) for each in cautions)
