"""What the rest of the package may ask of a model."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from hclimits._utils.arrays import Floats, Integers
from hclimits._utils.errors import InputError, Notice
from hclimits._utils.options import one_of
from hclimits.bayes.engines.sampling import Draws, Program
from hclimits.bayes.reweighting import WeightedDraws
from hclimits.core.caution_rules import is_rare, rarity
from hclimits.core.counts import Counts, refuse_structure
from hclimits.core.mcmc import Sampling
from hclimits.core.priors import AUTO, USUAL_PRIORS, Prior, Priors, as_prior, as_priors

_PACKAGE = Path(__file__).resolve().parents[2]
_INCLUDE = re.compile(r"^\s*#include\s+(\S+)\s*$", re.MULTILINE)


@cache
def stan_program(name: str) -> str:
    """The text of a Stan program, with its functions included.

    Parameters
    ----------
    name
        'half_cauchy', 'beta_icc', 'graded', 'multilevel', 'dose_response' or 'measurement'.

    Returns
    -------
    str

    Examples
    --------
    >>> "array[K, C] int<lower=0> counts;" in hcl.stan_program("half_cauchy")
    True
    """
    # The wheel's copy of the programs, or the repository's in an editable install.
    folder = _PACKAGE / "stan" if (_PACKAGE / "stan").is_dir() else _PACKAGE.parents[1] / "stan"
    name = one_of(name, sorted(path.stem for path in folder.glob("*.stan")), "Stan program")
    # Included here because CmdStan's own #include can fail on a path with spaces.
    return _INCLUDE.sub(
        lambda match: (folder / match[1]).read_text(encoding="utf-8"),
        (folder / f"{name}.stan").read_text(encoding="utf-8"),
    )


OwnPrior = TypeVar("OwnPrior", bound=Prior)
EVEN = "the history is long, well filled and even (a review would use the graded model)"
ASKED_FOR = "it, or a prior of it, was asked for"
# With coordinates that are already standardised, warm-up need only find a step size.
BRIEF = Sampling(chains=1, draws=512, warmup=50, adapt_delta=0.7, brief=True)
_BY_PRIOR: dict[type[Prior], type[Model[Any]]] = {}
FEWEST_GROUPS, FEWEST_ANIMALS, MOST_ANIMALS, MOST_CATEGORIES = 10, 30, 100, 5
MOST_SHARE, MOST_ICC, MOST_DEVIATIONS = 0.6, 0.05, 5.5


class Model(ABC, Generic[OwnPrior]):
    """One history under one prior. A subclass names the kind of prior that selects it.

    Methods take draws with the chains laid end to end, and give one result per draw.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    program_name: ClassVar[str]
    # The draws that are taken from Stan and saved.
    variables: tuple[str, ...]
    # Whether its limits are stretched to hold the history.
    stretched: ClassVar[bool] = False
    # Whether it can use litters, laboratories and covariates.
    takes_structure: ClassVar[bool] = False

    def __init_subclass__(cls, prior: type[Prior] | None = None) -> None:
        super().__init_subclass__()
        if prior is not None:
            _BY_PRIOR[prior] = cls

    def __init__(self, history: Counts, prior: OwnPrior, reason: str = ASKED_FOR) -> None:
        if not self.takes_structure:
            refuse_structure(history, f"The {self.title} model")
        self.history, self.prior, self.reason = history, prior, reason

    def sampling(self, brief: bool) -> Sampling:
        """Return the sampler's usual settings, for one analysis or for thousands."""
        return BRIEF if brief else Sampling()

    def program(self) -> Program:
        groups, categories = self.history.values.shape
        data = {"K": groups, "C": categories, "counts": self.history.values.tolist()}
        return Program(self.program_name, self.text(), data | self.prior_data(), self.variables)

    def text(self) -> str:
        return stan_program(self.program_name)

    def prior_data(self) -> dict[str, Any]:
        return self.prior.parameters

    def cautions(self) -> Iterator[Notice]:
        yield from ()

    def remarks(self) -> Iterator[str]:
        """Yield what a reader of any result should know of how the model saw the history."""
        yield from ()

    def rival_priors(self) -> list[Prior]:
        """Those that a check of prior sensitivity tries."""
        return []

    def other_model_priors(self) -> list[Prior]:
        """Return the usual priors of another model of this history, which that check tries too."""
        return []

    def like_group(self, group: int) -> Model[Any]:
        """Return the model whose new group is like this historical one, where groups differ."""
        return self

    def proportions(self, draws: Draws) -> Floats:
        """Return the model's central proportions, by draw and category."""
        return np.maximum(draws["pi"], 1e-250)

    def mean_proportions(self, draws: Draws) -> Floats:
        """Return the expected proportions of a new group, by draw and category."""
        return self.proportions(draws)

    def parameters(self, draws: Draws) -> Draws:
        """Return the model's own parameters, as they are exported."""
        return draws

    def dimensions(self) -> dict[str, tuple[str, list[str]]]:
        """Return the name and labels of the axis of each parameter that has several values."""
        return {"pi": ("category", list(self.history.categories))}

    def monitored(self, draws: Draws) -> Draws:
        """Return the single numbers, beside the proportions, whose convergence is checked."""
        return {"icc": self.icc(draws)}

    @abstractmethod
    def icc(self, draws: Draws) -> Floats:
        """The intraclass correlation over all categories."""

    @abstractmethod
    def new_groups(self, rng: np.random.Generator, draws: Draws, sizes: Integers) -> Integers:
        """A column of counts for each draw and size."""

    def weigh_equally(self, draws: Draws) -> WeightedDraws:
        """Return what Stan's draws say of the future group, in the form that reweighting gives."""
        raise NotImplementedError

    @abstractmethod
    def log_likelihood(self, draws: Draws, counts: Integers) -> Floats:
        """Log probability of each row of counts as a new group, by draw and row."""

    def new_litters(self, rng: np.random.Generator, draws: Draws, size: int) -> Iterator[Integers]:
        """Yield each litter of a new group of this size, as a column of counts for each draw."""
        raise NotImplementedError

    def group_log_likelihood(self, draws: Draws, groups: Integers) -> Floats:
        """Log probability of these historical groups, by draw and group."""
        return self.log_likelihood(draws, self.history.values[groups])

    def history_log_likelihood(self, draws: Draws) -> Floats:
        rows, repeats = np.unique(self.history.values, axis=0, return_counts=True)
        parts = (slice(start, start + 500) for start in range(0, len(rows), 500))
        return np.asarray(sum(self.log_likelihood(draws, rows[p]) @ repeats[p] for p in parts))

    @abstractmethod
    def log_prior(self, draws: Draws) -> Draws:
        """Log density of each quantity that the prior is stated for."""

    @abstractmethod
    def prior_draws(self, rng: np.random.Generator, count: int) -> Draws:
        """Independent draws of `variables` from the prior."""

    def draw_shifts(
        self, rng: np.random.Generator, draws: Draws, *, given_counts: bool
    ) -> Floats | None:
        """Return each study's shift towards worse grades, by draw and group, if it has one."""
        return None

    def prior_icc_cdf(self, logit_icc: Floats) -> Floats:
        """Prior probability of an ICC up to this one; prior sensitivity and its plot need it."""
        raise NotImplementedError

    def tail(self, draws: Draws, category: int, count: int, size: int, above: bool) -> Floats:
        """Probability of at least, or at most, this count; the check for outliers needs it."""
        raise NotImplementedError


def model_class(prior: Prior) -> type[Model[Any]]:
    return next(_BY_PRIOR[kind] for kind in type(prior).__mro__ if kind in _BY_PRIOR)


def build_model(history: Counts, prior: Prior) -> Model[Any]:
    if prior != AUTO:
        return model_class(prior)(history, prior)
    if history.structure:
        name, reason = "multilevel", f"the history has {history.structure}"
    elif difference := find_difference_from_paper(history):
        name, reason = "graded", difference
    else:
        name, reason = "dirichlet-multinomial", EVEN
    return model_class(USUAL_PRIORS[name])(history, USUAL_PRIORS[name], reason)


def choose_prior(model: str | None, prior: Prior | str | None) -> Prior:
    """Return the prior that the two options stand for together."""
    name = one_of("auto" if model is None else model, USUAL_PRIORS, "model")
    if prior is None:
        return USUAL_PRIORS[name]
    given = as_prior(prior)
    if name != "auto" and (given == AUTO or model_class(given).name != name):
        raise InputError(f"The prior {given.label} is not one of the {name} model. Leave one out.")
    return given


def choose_priors(model: str | None, priors: Priors | None) -> tuple[Prior, ...] | None:
    """Return the priors to compare: None, for the paper's two, unless an option says otherwise."""
    if priors is not None:
        return tuple(choose_prior(model, prior) for prior in as_priors(priors))
    usual = choose_prior(model, None)
    return None if model is None or usual == USUAL_PRIORS["dirichlet-multinomial"] else (usual,)


def find_difference_from_paper(history: Counts) -> str:
    """Why the history is unlike the paper's example, or '' if it is like it."""
    (affected, animals), sizes = rarity(history), history.sizes
    if affected < (1 - MOST_SHARE) * animals:
        return (
            f"the finding is {'rare' if is_rare(history) else 'not very common'}, with "
            f"{affected:,} of {animals:,} animals outside the commonest category"
        )
    if len(sizes) < FEWEST_GROUPS:
        return f"the history has fewer than {FEWEST_GROUPS} groups"
    if sizes.min() < FEWEST_ANIMALS or sizes.max() > MOST_ANIMALS:
        return f"not all groups have {FEWEST_ANIMALS} to {MOST_ANIMALS} animals"
    if len(history.categories) > MOST_CATEGORIES:
        return f"there are more than {MOST_CATEGORIES} categories"
    counts = history.values[:, history.values.any(axis=0)]
    expected = np.outer(sizes, counts.sum(axis=0) / animals)
    pearson = ((counts - expected) ** 2 / expected).sum()
    dispersion = pearson / ((len(sizes) - 1) * (counts.shape[1] - 1))
    # On the scale of 2 sqrt(count), a multinomial count has a deviation of at most about 1.
    furthest = 2 * np.abs(np.sqrt(counts + 0.5) - np.sqrt(expected + 0.5)).max()
    if (dispersion - 1) / (sizes.mean() - 1) > MOST_ICC or furthest > MOST_DEVIATIONS:
        return "the groups differ widely"
    return ""
