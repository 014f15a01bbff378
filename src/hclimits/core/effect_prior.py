"""The named priors of the model of effects, and which of them an endpoint gets."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, fields, replace
from numbers import Real
from typing import ClassVar

from hclimits._utils.errors import InputError
from hclimits._utils.options import one_of
from hclimits.core.priors import format_changes, parse_changes

MOST_RARITY = 0.39
# By kind of value: the least, the greatest, and whether those two are allowed.
_POSITIVE, _NOT_NEGATIVE = (0, 10**6, False), (0, 10**6, True)
_CHANCE, _LEVEL, _SPREAD = (0, 1, True), (-6, 6, True), (0.3, 6, True)
_RANGES = {
    **dict.fromkeys(("size_mean", "drop_mean", "litter_mean"), _LEVEL),
    **dict.fromkeys(
        ("size_sd", "drop_sd", "plateau_sd", "reversal_sd", "organ_sd", "litter_sd"), _SPREAD
    ),
    **dict.fromkeys(("history_weight", "plateau", "reversal", "falls", "worsening"), _CHANCE),
    **dict.fromkeys(("threshold", "least_risk", "litter_rise"), (0, 1, False)),
    "rarity": (0, MOST_RARITY, True),
    **dict.fromkeys(("common_lesions", "both_sexes", "persistence"), _NOT_NEGATIVE),
}
_DOUBT = 10
# Sizes are fitted to ToxRefDB by benchmarks/effect_sizes.py. Large groups show smaller effects.
_SMALL_GROUP, _LARGE_GROUP = 20, 50
_IN_LARGE_GROUPS = {"size_mean": -0.6, "size_sd": 1.65, "drop_mean": 1.55, "drop_sd": 0.9}


@dataclass(frozen=True, kw_only=True)
class EffectPrior:
    """The prior of the model of effects, for `dose_effect` and `review`.

    There are three, and each endpoint gets the one that suits it:

    - 'usual', for a lesion that is one among a study's many;
    - 'tumour', for a tumour in a review, whose effects are small and whose history is trusted;
    - 'prespecified', for a finding that was chosen in advance and has a `prior_probability`.

    The settings most worth changing are `odds`, `history_weight`, `size_mean` and `incidence`.
    `EffectPrior(...)` changes 'usual', and its changes carry over to the other two; `odds` do so
    in proportion. `EffectPrior.named("tumour:size_mean=-1")` is one prior for every endpoint.

    An effect's level is the logit of its extra risk: the share of animals that respond. A pair of
    numbers is the two shapes of a Beta distribution.

    Parameters
    ----------
    history_weight
        The probability that a lesion's background in this study is like the history's.
    rarity
        The history's typical incidence b is weighted by b ** -`rarity`, since most lesions that
        an organ could have never occur.
    incidence, grades
        A background unlike the history's is vague. These are its share of affected animals, and
        its chance of each further grade.
    size_mean, size_sd
        The normal distribution of an effect's level at the top dose. Those of these two,
        `drop_mean` and `drop_sd` that are left alone follow the group size; see `for_groups`.
    threshold
        The chance that an effect ends with each step down in dose.
    plateau, plateau_sd, reversal, reversal_sd, drop_mean, drop_sd
        If it goes on, its level changes by a normal amount. With chance `plateau` the change is
        small. With chance `reversal` it is large and in either direction, as when deaths hide a
        lesion at the top dose. Otherwise it is a drop.
    severity
        At the top dose, a responder's extra chance of each further grade.
    falls
        The share of effects that are falls, for a lesion that every animal has. It shrinks in
        proportion to the incidence.
    worsening
        Of the other effects on a graded lesion that every animal has, the share that worsens its
        grades and adds no animals. It too shrinks in proportion to the incidence.
    least_risk
        A dose counts as affected if its extra risk exceeds this.
    odds, organ_sd
        The odds of an effect on a rare lesion in one sex: their median over organs, and the
        deviation of their logarithm. They hold before the organ's other lesions are seen to be
        absent, which lowers them much. To state one finding's, give `prior_probability`.
    common_lesions
        A background incidence b multiplies those odds by 1 + `common_lesions` √b.
    both_sexes
        Given an effect in one sex, the odds of one in the other.
    persistence
        Given an effect before recovery, the odds that it lasts.
    litter_mean, litter_sd
        Where litters are the unit, the normal distribution of the logit of the correlation
        between littermates, in a vague background.
    litter_rise
        The chance that an effect raises that correlation too.

    Examples
    --------
    >>> hcl.EffectPrior(size_mean=-1).label
    'usual:size_mean=-1'
    >>> hcl.EffectPrior().sceptical().label
    'sceptical'
    """

    name: ClassVar[str] = "usual"
    # How many kinds of lesion an organ could have.
    organ_lesions: ClassVar[int] = 40

    history_weight: float = 0.8
    rarity: float = 0.37
    incidence: tuple[float, float] = (0.04, 2.2)
    grades: tuple[float, float] = (0.6, 1.5)
    size_mean: float = 0.8
    size_sd: float = 2.2
    threshold: float = 0.28
    plateau: float = 0.16
    plateau_sd: float = 0.6
    reversal: float = 0.02
    reversal_sd: float = 4.0
    drop_mean: float = 2.05
    drop_sd: float = 1.3
    severity: tuple[float, float] = (0.6, 0.8)
    falls: float = 0.6
    worsening: float = 0.2
    least_risk: float = 0.05
    odds: float = 0.0006
    organ_sd: float = 2.3
    common_lesions: float = 13.0
    both_sexes: float = 0.05
    persistence: float = 0.5
    litter_mean: float = -2.3
    litter_sd: float = 1.9
    litter_rise: float = 0.1

    def __post_init__(self) -> None:
        for field in fields(self):
            name, given = field.name, getattr(self, field.name)
            if not isinstance(field.default, tuple):
                object.__setattr__(self, name, _checked(name, given))
            elif isinstance(given, list | tuple) and len(given) == 2:
                object.__setattr__(self, name, tuple(_checked(name, number) for number in given))
            else:
                raise InputError(f"The prior's {name} must be two numbers, not {given!r}.")
        if self.plateau + self.reversal > 1:
            raise InputError("The prior's plateau and reversal cannot add up to more than 1.")

    @staticmethod
    def named(text: str) -> EffectPrior:
        """Return the prior that a text such as 'tumour' or 'usual:size_mean=-1' means."""
        name, _, changes = text.partition(":")
        prior = _named()[one_of(name.strip(), list(_named()), "prior of the effects")]
        values = asdict(prior)
        return replace(
            prior,
            **parse_changes(changes, lambda key: one_of(key.strip(), values, "value of the prior")),
        )

    def for_groups(self, size: float) -> EffectPrior:
        """Return this prior with the sizes of effects for groups of so many animals.

        They move from its own, in groups of up to 20, to those of groups of 50 or more. A value
        that was changed stays, and so do a tumour's.
        """
        share = min(max((size - _SMALL_GROUP) / (_LARGE_GROUP - _SMALL_GROUP), 0), 1)
        if not share or isinstance(self, TumourPrior):
            return self
        sizes = {
            name: (1 - share) * small + share * large
            for name, large in _IN_LARGE_GROUPS.items()
            if (small := getattr(self, name)) == getattr(EffectPrior, name)
        }
        return replace(self, **sizes)

    def sceptical(self) -> EffectPrior:
        """Return this prior with a tenth of its `odds`."""
        return replace(self, odds=self.odds / _DOUBT)

    def generous(self) -> EffectPrior:
        """Return this prior with ten times its `odds`."""
        return replace(self, odds=self.odds * _DOUBT)

    @property
    def odds_factor(self) -> float:
        """Its `odds` over those of the named prior that it came from."""
        return self.odds / type(self).odds

    @property
    def label(self) -> str:
        """The prior as text that `prior=` and ``--prior`` accept."""
        if name := next((name for name, prior in _named().items() if prior == self), None):
            return name
        return f"{self.name}:{format_changes(asdict(self), asdict(type(self)()))}"


@dataclass(frozen=True, kw_only=True)
class TumourPrior(EffectPrior):
    """An organ has few kinds of tumour, whose names drift little and whose effects are small."""

    name: ClassVar[str] = "tumour"
    organ_lesions: ClassVar[int] = 5

    history_weight: float = 0.98
    incidence: tuple[float, float] = (0.3, 8.0)
    size_mean: float = -1.95
    size_sd: float = 1.05
    drop_mean: float = 1.0
    drop_sd: float = 0.5
    odds: float = 0.015
    organ_sd: float = 1.0
    common_lesions: float = 0.0
    falls: float = 0.2
    both_sexes: float = 0.15


@dataclass(frozen=True, kw_only=True)
class PrespecifiedPrior(EffectPrior):
    """A finding that was chosen in advance is one that occurs, and may as well fall as rise."""

    name: ClassVar[str] = "prespecified"

    rarity: float = 0.0
    incidence: tuple[float, float] = (0.5, 3.0)
    falls: float = 0.5
    common_lesions: float = 0.0


def choose_effect_prior(
    asked: EffectPrior, history_weight: float | None, *, is_tumour: bool, is_prespecified: bool
) -> EffectPrior:
    """Return one endpoint's prior. Changes to `usual` are made to the prior that suits it."""
    if type(asked) is EffectPrior and (is_tumour or is_prespecified):
        usual, suited = EffectPrior(), PrespecifiedPrior() if is_prespecified else TumourPrior()
        changes = {k: value for k, value in asdict(asked).items() if value != getattr(usual, k)}
        changes["odds"] = suited.odds * asked.odds_factor
        asked = replace(suited, **changes)
    return as_effect_prior(asked, history_weight)


def as_effect_prior(prior: EffectPrior | str | None, history_weight: float | None) -> EffectPrior:
    """Return the prior that a user means. A `history_weight` overrules the prior's own."""
    if prior is None or isinstance(prior, str):
        prior = EffectPrior.named(prior or "usual")
    if not isinstance(prior, EffectPrior):
        raise InputError(
            f"The prior must be an EffectPrior, or one of {', '.join(_named())}, not {prior!r}. "
            "Priors of the limits, such as Graded, belong to control_limits."
        )
    return prior if history_weight is None else replace(prior, history_weight=history_weight)


def _named() -> dict[str, EffectPrior]:
    usual = EffectPrior()
    variants = {"sceptical": usual.sceptical(), "generous": usual.generous()}
    return {prior.name: prior for prior in (usual, TumourPrior(), PrespecifiedPrior())} | variants


def _checked(name: str, value: object) -> float:
    least, most, is_closed = _RANGES.get(name, _POSITIVE)
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (least <= number <= most if is_closed else least < number < most):
        span = f"from {least:g} to {most:,}" if is_closed else f"above {least:g} and below {most:,}"
        raise InputError(f"The prior's {name} must be {span}, not {value!r}.")
    return number
