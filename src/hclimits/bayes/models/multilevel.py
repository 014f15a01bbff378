"""The graded model with laboratories, covariates and litters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hclimits._utils.arrays import Floats, Integers, Numbers
from hclimits._utils.errors import InputError, Notice
from hclimits.bayes.engines.sampling import Draws
from hclimits.bayes.models.graded import GradedModel, draw_beta_prime, log_beta_prime, scale_prior
from hclimits.bayes.models.model import ASKED_FOR
from hclimits.bayes.reweighting import Clustering
from hclimits.core.counts import Counts
from hclimits.core.mcmc import Sampling
from hclimits.core.priors import Multilevel, Prior
from hclimits.core.structure import Term, caution_about_structure
from hclimits.stats import grades, multilevel
from hclimits.stats.distribution import draw_counts

_YEAR = np.timedelta64(31_557_600, "s")


class MultilevelModel(GradedModel, prior=Multilevel):
    """A "new group" is the future group that the history's structure describes."""

    name = program_name = title = "multilevel"
    variables = (*GradedModel.variables, "term_sd", "coefficients", "litter_theta")
    stretched = False
    takes_structure = True
    prior: Multilevel

    def __init__(self, history: Counts, prior: Multilevel, reason: str = ASKED_FOR) -> None:
        if history.structure is None:
            raise InputError(
                "The multilevel model needs a history that was read with --litter, --laboratory "
                "or --covariate. Without them it is the graded model (--model graded)."
            )
        super().__init__(history, prior, reason)
        self.structure = history.structure
        self.terms, self.litters = self.structure.terms, self.structure.litters
        absent = {"term_sd", "coefficients"} if not self.terms else set()
        absent |= {"litter_theta"} if not self.litters else set()
        self.variables = tuple(name for name in self.variables if name not in absent)

    def sampling(self, brief: bool) -> Sampling:
        if brief:
            return Sampling(chains=1, draws=1000, warmup=150, adapt_delta=0.85, brief=True)
        return Sampling(draws=1000, warmup=250)

    def prior_data(self) -> dict[str, Any]:
        groups, litters = len(self.history.groups), self.litters
        design = np.vstack([np.empty((0, groups)), *(code_term(t, t.values) for t in self.terms)])
        return super().prior_data() | {
            "T": len(self.terms),
            "P": len(design),
            "term": (self._term_of + 1).tolist(),
            "design": design.tolist(),
            "L": len(litters.counts) if litters else 0,
            "litters": litters.counts.tolist() if litters else [],
            "study": (litters.group + 1).tolist() if litters else [],
        }

    def cautions(self) -> Iterator[Notice]:
        yield from super().cautions()
        yield from caution_about_structure(self.structure)

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        for term in self.structure.covariates:
            if term.kind != "category":
                yield f"{term.name} moves the grades' log odds along a straight line."

    def rival_priors(self) -> list[Prior]:
        """Return priors with each of the history's variations four times smaller and larger."""
        usual = Multilevel()
        kinds = {"shift": True, "noise": True, "effect": self.terms, "litter": self.litters}
        return [usual, *scale_prior(usual, [name for name, present in kinds.items() if present])]

    def other_model_priors(self) -> list[Prior]:
        """Return no priors, since the other models would ignore the structure."""
        return []

    def like_group(self, group: int) -> MultilevelModel:
        history = self.history.with_structure(self.structure.like_group(group))
        return MultilevelModel(history, self.prior, self.reason)

    def parameters(self, draws: Draws) -> Draws:
        derived = {}
        if self.litters:
            derived["litter_icc"] = draws["litter_theta"] / (1 + draws["litter_theta"])
        if self.terms:
            ratios = [
                coefficients @ _code_effects(term) for term, coefficients in self._by_term(draws)
            ]
            derived["log_odds_ratio"] = self._towards_worse * np.hstack(ratios)
        return draws | derived

    def dimensions(self) -> dict[str, tuple[str, list[str]]]:
        return super().dimensions() | {
            "term_sd": ("term", [term.name for term in self.terms]),
            "coefficients": ("coefficient", [str(p) for p in range(len(self._term_of))]),
            "log_odds_ratio": ("effect", [x for term in self.terms for x in _name_effects(term)]),
        }

    def monitored(self, draws: Draws) -> Draws:
        values = self.parameters(draws)
        single = ("shift_sd", "noise_level", "litter_icc")
        found = {"icc": self.icc(draws)} | {name: values[name] for name in single if name in values}
        for name in ("term_sd", "log_odds_ratio") if self.terms else ():
            columns = zip(self.dimensions()[name][1], values[name].T, strict=True)
            found |= {f"{name}[{label}]": column for label, column in columns}
        return found

    def new_groups(self, rng: np.random.Generator, draws: Draws, sizes: Integers) -> Integers:
        if self.litters is None:
            return super().new_groups(rng, draws, sizes)
        counts = np.zeros((len(self.history.categories), len(sizes)), dtype=int)
        for size in np.unique(sizes).tolist():
            of_size = {name: values[sizes == size] for name, values in draws.items()}
            counts[:, sizes == size] = sum(self.new_litters(rng, of_size, size))
        return counts

    def new_litters(self, rng: np.random.Generator, draws: Draws, size: int) -> Iterator[Integers]:
        assert self.litters is not None
        pi, shift_sd, theta = self._parts(draws)
        shifted = grades.shifted_shares(pi, shift_sd * rng.standard_normal(len(theta)))
        shares = multilevel.scatter_shares(rng, shifted, theta, self._pieces)
        for animals in self.litters.sizes_for(size):
            yield draw_counts(rng, animals, shares, draws["litter_theta"], len(theta))

    def log_likelihood(self, draws: Draws, counts: Integers) -> Floats:
        return np.column_stack(
            [grades.log_probability(row, *self._parts(draws, int(row.sum()))) for row in counts]
        )

    def group_log_likelihood(self, draws: Draws, groups: Integers) -> Floats:
        counts = self.history.values
        return np.hstack([self.like_group(k).log_likelihood(draws, counts[[k]]) for k in groups])

    def history_log_likelihood(self, draws: Draws) -> Floats:
        groups = np.arange(len(self.history.groups))
        logs = self.group_log_likelihood(draws, groups).sum(axis=1)
        if self.litters:
            by_group = (self.litters.counts[self.litters.group == k] for k in groups)
            logs += sum(
                multilevel.log_split(litters, draws["litter_theta"]) for litters in by_group
            )
        return np.asarray(logs)

    def log_prior(self, draws: Draws) -> Draws:
        prior, logs = self.prior, super().log_prior(draws)
        if self.terms:
            halves = draws["term_sd"] ** 2 / 2
            logs["term_sd"] = log_beta_prime(halves, prior.shift_shape, prior.effect).sum(axis=1)
        if self.litters:
            theta = draws["litter_theta"]
            logs["litter_theta"] = log_beta_prime(theta, prior.noise_shape, prior.litter)
        return logs

    def prior_draws(self, rng: np.random.Generator, count: int) -> Draws:
        prior, draws = self.prior, super().prior_draws(rng, count)
        if self.terms:
            effects = draw_beta_prime(rng, prior.shift_shape, count, len(self.terms))
            sd = np.sqrt(2 * prior.effect * effects)
            draws |= {"term_sd": sd, "coefficients": rng.normal(0, sd[:, self._term_of])}
        if self.litters:
            draws["litter_theta"] = prior.litter * draw_beta_prime(rng, prior.noise_shape, count)
        return draws

    @cached_property
    def _term_of(self) -> Integers:
        """The term that each coefficient belongs to."""
        widths = [len(code_term(term, term.values[:1])) for term in self.terms]
        return np.arange(len(widths)).repeat(widths)

    def _by_term(self, draws: Draws) -> Iterator[tuple[Term, Floats]]:
        for place, term in enumerate(self.terms):
            yield term, draws["coefficients"][:, self._term_of == place]

    def _parts(self, draws: Draws, size: int | None = None) -> tuple[Floats, Floats, Floats]:
        pi, shift_sd, theta = super()._parts(draws)
        shift, variance = np.zeros(len(theta)), shift_sd**2
        for place, (term, coefficients) in enumerate(self._by_term(draws)):
            if term.is_new:
                # The history's levels are measured from their own mean, which is uncertain too.
                variance = variance + draws["term_sd"][:, place] ** 2 * (1 + 1 / len(term.levels))
            elif term.future is not None:
                shift += coefficients @ code_term(term, np.array([term.future]))[:, 0]
        if self.litters and size is not None:
            mates = multilevel.chance_of_mates(self.litters.sizes_for(size))
            theta = multilevel.theta_of_total(theta, draws["litter_theta"], mates)
        return grades.shifted_shares(pi, shift), np.sqrt(variance), theta


def code_term(term: Term, values: Numbers) -> Floats:
    """Return the term's rows of the design matrix, with a column for each value."""
    if term.kind == "category":
        return multilevel.code_levels(term.levels, values)
    return multilevel.code_numbers(term.values, values)


def _code_effects(term: Term) -> Floats:
    """Return a column per effect that users see: a level's, or a step of one unit or year."""
    if term.kind == "category":
        return code_term(term, np.array(term.levels))
    start, step = term.values[0], _YEAR if term.kind == "date" else 1
    return np.diff(code_term(term, np.array([start, start + step])))


def _name_effects(term: Term) -> list[str]:
    if term.kind == "category":
        return [f"{term.name}={level}" for level in term.levels]
    return [f"{term.name} +1 year" if term.kind == "date" else f"{term.name} +1"]


def find_clustering(
    studies: Sequence[Integers], current: Iterable[Integers], prior: Multilevel
) -> Clustering:
    """Return what the studies' litters say of their theta, under the multilevel model's prior.

    A history without litters is taken to have had those of the `current` groups.
    """
    sizes = (counts.sum(axis=1) for counts in studies or current)
    mates = float(np.median(list(map(multilevel.chance_of_mates, sizes))))
    log_thetas = multilevel.LOG_THETAS
    log_prior = log_thetas + log_beta_prime(np.exp(log_thetas), prior.noise_shape, prior.litter)
    return Clustering(multilevel.weigh_litter_thetas(studies, log_prior), mates)
