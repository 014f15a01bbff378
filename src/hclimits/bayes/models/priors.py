"""Priors as small comparable values, and their names."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy.special import betainc, betaln, expit, gammaln, log_expit

from hclimits._utils.arrays import Floats
from hclimits._utils.errors import InputError
from hclimits._utils.options import one_of, positive


class Prior(ABC):
    """A prior on the spread between groups, with a Dirichlet on the mean proportions.

    `HalfCauchy` and `BetaICC` are the two kinds.
    """

    _family: ClassVar[str]
    _program: ClassVar[str]
    _parameter: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]
    dirichlet: float | Sequence[float]

    def __post_init__(self) -> None:
        for field in fields(self):
            given, what = getattr(self, field.name), f"The prior's {field.name}"
            if (field.name == "dirichlet" and isinstance(given, Mapping)) or hasattr(given, "iloc"):
                raise InputError(f"{what} must be one number, or a list in the categories' order.")
            if field.name == "dirichlet" and isinstance(given, list | tuple | np.ndarray):
                value: object = tuple(positive(each, what) for each in given)
            else:
                value = positive(given, what)
            object.__setattr__(self, field.name, value)

    @property
    def name(self) -> str:
        """The prior's own name if it has one, or else its family's."""
        return next((name for name, prior in PRIORS.items() if prior == self), self._family)

    @property
    def parameters(self) -> dict[str, Any]:
        """The hyperparameters by name."""
        return asdict(self)

    @property
    def label(self) -> str:
        """The prior as text that `prior=` and ``--prior`` accept."""
        usual = PRIORS[self.name].parameters
        changed = [
            f"{key}={'/'.join(f'{each:.12g}' for each in np.atleast_1d(value))}"
            for key, value in self.parameters.items()
            if value != usual[key]
        ]
        return f"{self.name}:{','.join(changed)}" if changed else self.name

    def __str__(self) -> str:
        shares = ", ".join(f"{each:g}" for each in np.atleast_1d(self.dirichlet))
        return f"{self._spread()}, proportions ~ Dirichlet({shares})"

    def _dirichlet_vector(self, categories: int) -> Floats:
        if isinstance(self.dirichlet, tuple) and len(self.dirichlet) != categories:
            raise InputError(
                f"The prior's dirichlet has {len(self.dirichlet)} values, but the history has "
                f"{categories} categories."
            )
        return np.full(categories, self.dirichlet, dtype=float)

    def _stan_data(self, categories: int) -> dict[str, Any]:
        return self.parameters | {"dirichlet": self._dirichlet_vector(categories).tolist()}

    def _log_density_of_pi(self, pi: Floats) -> Floats:
        shapes = self._dirichlet_vector(pi.shape[-1])
        constant = gammaln(shapes.sum()) - gammaln(shapes).sum()
        return np.asarray(constant + ((shapes - 1) * np.log(pi)).sum(axis=-1))

    @abstractmethod
    def _spread(self) -> str:
        """The prior on the spread, as a formula."""

    @abstractmethod
    def _log_density(self, logit_icc: Floats) -> Floats:
        """Log density of the quantity that the prior is stated for."""

    @abstractmethod
    def _cdf(self, logit_icc: Floats) -> Floats:
        """Prior probability of an ICC up to this one."""

    @abstractmethod
    def _scaled(self, factor: float) -> Prior:
        """The prior that expects about `factor` times the ICC."""


@dataclass(frozen=True)
class HalfCauchy(Prior):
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
    _family: ClassVar[str] = "half-cauchy"
    _program: ClassVar[str] = "half_cauchy"
    _parameter: ClassVar[str] = "concentration"

    def _spread(self) -> str:
        return f"concentration ~ half-Cauchy(0, {self.scale:g})"

    def _log_density(self, logit_icc: Floats) -> Floats:
        shape = log_expit(2 * (logit_icc + math.log(self.scale)))
        return np.asarray(math.log(2 / (math.pi * self.scale)) + shape)

    def _cdf(self, logit_icc: Floats) -> Floats:
        return 2 / math.pi * np.arctan(self.scale * np.exp(logit_icc))

    def _scaled(self, factor: float) -> Prior:
        return replace(self, scale=self.scale / factor)


@dataclass(frozen=True)
class BetaICC(Prior):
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
    _family: ClassVar[str] = "beta-icc"
    _program: ClassVar[str] = "beta_icc"
    _parameter: ClassVar[str] = "icc"

    def _spread(self) -> str:
        return f"ICC ~ Beta({self.a:g}, {self.b:g})"

    def _log_density(self, logit_icc: Floats) -> Floats:
        shape = (self.a - 1) * log_expit(logit_icc) + (self.b - 1) * log_expit(-logit_icc)
        return np.asarray(shape - betaln(self.a, self.b))

    def _cdf(self, logit_icc: Floats) -> Floats:
        return np.asarray(betainc(self.a, self.b, expit(logit_icc)))

    def _scaled(self, factor: float) -> Prior:
        return replace(self, b=self.b / factor)


Priors: TypeAlias = Iterable[Prior | str] | Prior | str
PRIORS: dict[str, Prior] = {
    "half-cauchy": HalfCauchy(5),
    "beta-icc": BetaICC(1, 10),
    # Ours, not the paper's; docs/coverage.md says how it was chosen.
    "diffuse-icc": BetaICC(0.1, 0.5, dirichlet=0.7),
}
DEFAULT_PRIOR = "half-cauchy"
PAPER_PRIORS = ("half-cauchy", "beta-icc")


def as_prior(prior: Prior | str) -> Prior:
    """A prior from itself, its name, or a label such as 'beta-icc:a=2,b=20'."""
    if isinstance(prior, Prior):
        return prior
    name, _, changes = str(prior).partition(":")
    named = PRIORS[one_of(name, PRIORS, "prior")]
    values: dict[str, Any] = {}
    for change in filter(str.strip, changes.split(",")):
        key, _, text = change.partition("=")
        key = one_of(key, named.parameters, f"parameter of {name}:")
        try:
            numbers = tuple(float(part) for part in text.split("/"))
        except ValueError:
            raise InputError(f"The prior's {key} must be a number, not {text!r}.") from None
        values[key] = numbers if len(numbers) > 1 else numbers[0]
    return replace(named, **values)


def as_priors(priors: Priors) -> tuple[Prior, ...]:
    given = [priors] if isinstance(priors, Prior | str) else list(priors)
    if not given:
        raise InputError("The list of priors is empty.")
    return tuple(dict.fromkeys(map(as_prior, given)))


def prior_record(prior: Prior) -> dict[str, Any]:
    """The prior as it is stored: by family and values, which no later renaming can change."""
    return {"family": prior._family, **prior.parameters}


def prior_from_record(record: Mapping[str, Any]) -> Prior:
    parameters = dict(record)
    return replace(PRIORS[parameters.pop("family")], **parameters)
