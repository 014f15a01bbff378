"""Priors as small comparable values, and their names."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, TypeAlias

import numpy as np

from hclimits._utils.errors import InputError
from hclimits._utils.options import one_of, positive

_FAMILIES: dict[type[Prior], str] = {}


class Prior:
    """A prior, which also decides the model. `HalfCauchy` and `BetaICC` are the paper's."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, family: str | None = None) -> None:
        _FAMILIES[cls] = family or _FAMILIES[cls.__mro__[1]]

    def __post_init__(self) -> None:
        for field in fields(self):
            given, what = getattr(self, field.name), f"The prior's {field.name}"
            if (field.name == "dirichlet" and isinstance(given, Mapping)) or hasattr(given, "iloc"):
                raise InputError(f"{what} must be one number, or a list in the categories' order.")
            if field.name == "dirichlet" and isinstance(given, list | tuple | np.ndarray):
                value: object = tuple(positive(number, what) for number in given)
            else:
                value = positive(given, what)
            object.__setattr__(self, field.name, value)

    @property
    def name(self) -> str:
        """The prior's own name if it has one, or else its family's."""
        named = (name for name, prior in PRIORS.items() if prior == self)
        return next(named, _FAMILIES[type(self)])

    @property
    def parameters(self) -> dict[str, Any]:
        """The hyperparameters by name."""
        return asdict(self)

    @property
    def label(self) -> str:
        """The prior as text that `prior=` and ``--prior`` accept."""
        changes = format_changes(self.parameters, PRIORS.get(self.name, type(self)()).parameters)
        return f"{self.name}:{changes}" if changes else self.name


@dataclass(frozen=True)
class HalfCauchy(Prior, family="half-cauchy"):
    """Half-Cauchy prior on the concentration, 1 / ICC - 1.

    Parameters
    ----------
    scale
        The concentration's prior median. A larger one expects more similar groups.
    dirichlet
        Parameter of the Dirichlet prior on the proportions: one for all, or one per category.

    Examples
    --------
    >>> print(hcl.HalfCauchy(5))
    concentration ~ half-Cauchy(0, 5), proportions ~ Dirichlet(1)
    """

    scale: float = 5
    dirichlet: float | Sequence[float] = 1

    def __str__(self) -> str:
        return f"concentration ~ half-Cauchy(0, {self.scale:g}), {_on_shares(self.dirichlet)}"


@dataclass(frozen=True)
class BetaICC(Prior, family="beta-icc"):
    """Beta prior on the intraclass correlation (ICC).

    Parameters
    ----------
    a, b
        The Beta's shapes; the ICC's prior mean is a / (a + b).
    dirichlet
        As in `HalfCauchy`.

    Examples
    --------
    >>> hcl.BetaICC(2, 20).label
    'beta-icc:a=2,b=20'
    """

    a: float = 1
    b: float = 10
    dirichlet: float | Sequence[float] = 1

    def __str__(self) -> str:
        return f"ICC ~ Beta({self.a:g}, {self.b:g}), {_on_shares(self.dirichlet)}"


@dataclass(frozen=True)
class Graded(Prior, family="graded"):
    """The prior of the graded model, which is ours and not the paper's.

    Parameters
    ----------
    shift, shift_shape
        Half the variance of the studies' shifts is `shift` times a BetaPrime(`shift_shape`, 2).
        A larger `shift` expects studies to differ more in how severely they were read.
    noise, noise_shape
        The same for the noise level: the variation that is no shift.
    stick
        Each break of the typical proportions is Beta(`stick`, `stick`). A smaller one
        expects less of grades that were never seen.

    Examples
    --------
    >>> hcl.Graded(shift=4).label
    'graded:shift=4'
    """

    shift: float = 0.4
    noise: float = 0.5
    stick: float = 0.4
    shift_shape: float = 0.5
    noise_shape: float = 0.7

    def __str__(self) -> str:
        return (
            f"shift variance ~ {2 * self.shift:g} BetaPrime({self.shift_shape:g}, 2), noise ~ "
            f"{self.noise:g} BetaPrime({self.noise_shape:g}, 2), breaks of the proportions ~ "
            f"Beta({self.stick:g}, {self.stick:g})"
        )


@dataclass(frozen=True)
class Multilevel(Graded, family="multilevel"):
    """The prior of the multilevel model: that of `Graded`, and two more.

    Parameters
    ----------
    effect
        Half the variance of the laboratories' shifts is `effect` times a
        BetaPrime(`shift_shape`, 2). So is that of a category's, and of a number's slope per
        standard deviation. A larger one expects laboratories and covariates to matter more.
    litter
        The litters' ICC / (1 - ICC) is `litter` times a BetaPrime(`noise_shape`, 2).
    shift, noise, stick, shift_shape, noise_shape
        As in `Graded`.

    Examples
    --------
    >>> hcl.Multilevel(effect=4).label
    'multilevel:effect=4'
    """

    effect: float = 1
    litter: float = 0.5

    def __str__(self) -> str:
        return (
            f"{super().__str__()}, variance of each term's effects ~ {2 * self.effect:g} BetaPrime("
            f"{self.shift_shape:g}, 2), litter noise ~ {self.litter:g} BetaPrime("
            f"{self.noise_shape:g}, 2)"
        )


@dataclass(frozen=True)
class ByHistory(Prior, family="auto"):
    """Stands for the usual prior of whichever model suits the history."""


def _on_shares(dirichlet: float | Sequence[float]) -> str:
    return f"proportions ~ Dirichlet({', '.join(f'{x:g}' for x in np.atleast_1d(dirichlet))})"


Priors: TypeAlias = Iterable[Prior | str] | Prior | str
PRIORS: dict[str, Prior] = {
    "half-cauchy": HalfCauchy(5),
    "beta-icc": BetaICC(1, 10),
    # Ours, not the paper's; docs/coverage.md says how it was chosen.
    "diffuse-icc": BetaICC(0.1, 0.5, dirichlet=0.7),
    "graded": Graded(),
    "multilevel": Multilevel(),
}
AUTO = ByHistory()
USUAL_PRIORS = {
    "auto": AUTO,
    "dirichlet-multinomial": PRIORS["half-cauchy"],
    "graded": PRIORS["graded"],
    "multilevel": PRIORS["multilevel"],
}
_TITLES = {"half-cauchy": "half-Cauchy", "beta-icc": "Beta", "diffuse-icc": "diffuse Beta"}
# What a parameter expects, and whether raising it expects more of that (1) or less (-1).
_MEANINGS = {
    "scale": ("spread", -1),
    "a": ("spread", 1),
    "b": ("spread", -1),
    "shift": ("shift", 1),
    "noise": ("noise", 1),
    "effect": ("laboratory or covariate effect", 1),
    "litter": ("litter effect", 1),
    **dict.fromkeys(("stick", "dirichlet"), ("weight on unseen grades", 1)),
}
PAPER_PRIORS = ("half-cauchy", "beta-icc")


def describe_prior(prior: Prior) -> str:
    """For readers of a report: the family, and how it differs from that family's usual prior."""
    usual = PRIORS.get(prior.name, prior).parameters
    changed = {key: value for key, value in prior.parameters.items() if value != usual[key]}
    title = _TITLES.get(prior.name, prior.name)
    if not changed:
        return title
    (key, value), *others = changed.items()
    if others or key not in _MEANINGS or isinstance(value, tuple):
        values = (
            f"{name} {' / '.join(map('{:g}'.format, np.atleast_1d(changed[name])))}"
            for name in changed
        )
        return f"{title} with {' and '.join(values)}"
    meaning, power = _MEANINGS[key]
    factor = (value / usual[key]) ** power
    return (
        f"{title}, {max(factor, 1 / factor):.3g} times {'more' if factor > 1 else 'less'} {meaning}"
    )


def as_prior(prior: Prior | str) -> Prior:
    """A prior from itself, its name, or a label such as 'beta-icc:a=2,b=20'."""
    if isinstance(prior, Prior):
        return prior
    name, _, changes = str(prior).partition(":")
    named = PRIORS[one_of(name, PRIORS, "prior")]
    spell = partial(one_of, choices=named.parameters, what=f"parameter of {name}:")
    return replace(named, **parse_changes(changes, spell))


def format_changes(values: Mapping[str, Any], usual: Mapping[str, Any]) -> str:
    """The values that are not the usual ones, as in a label: 'a=2,dirichlet=1/3'."""
    return ",".join(
        f"{key}={'/'.join(f'{number:.12g}' for number in np.atleast_1d(value))}"
        for key, value in values.items()
        if value != usual[key]
    )


def parse_changes(changes: str, spell: Callable[[str], str]) -> dict[str, Any]:
    """The values in such a text. `spell` gives the parameter that a name means."""
    values: dict[str, Any] = {}
    for change in filter(str.strip, changes.split(",")):
        key, _, text = change.partition("=")
        key = spell(key)
        try:
            numbers = tuple(float(part) for part in text.split("/"))
        except ValueError:
            raise InputError(f"The prior's {key} must be a number, not {text!r}.") from None
        values[key] = numbers if len(numbers) > 1 else numbers[0]
    return values


def as_priors(priors: Priors) -> tuple[Prior, ...]:
    given = [priors] if isinstance(priors, Prior | str) else list(priors)
    if not given:
        raise InputError("The list of priors is empty.")
    return tuple(dict.fromkeys(map(as_prior, given)))


def prior_record(prior: Prior) -> dict[str, Any]:
    """The prior as it is stored: by family and values, which no later renaming can change."""
    return {"family": _FAMILIES[type(prior)], **prior.parameters}


def prior_from_record(record: Mapping[str, Any]) -> Prior:
    parameters = dict(record)
    family = parameters.pop("family")
    return {name: kind for kind, name in reversed(_FAMILIES.items())}[family](**parameters)
