"""How a history's groups differ or are made up: laboratories, covariates and litters."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from hclimits._utils.arrays import Integers, Numbers, frozen
from hclimits._utils.dates import as_dates
from hclimits._utils.display import counted
from hclimits._utils.errors import InputError, Notice
from hclimits._utils.options import folded, listed, one_of, whole
from hclimits._utils.shell import quote

MAX_LITTER_SIZE = 1_000
MAX_FUTURE_LITTERS = 2_000
Value: TypeAlias = float | np.datetime64 | str
FEW_LABORATORIES = 4
FEW_LITTERS = 20
# A covariate may lie this share of the history's range outside it without a warning.
_NEAR = 0.25


@dataclass(frozen=True, eq=False)
class Term:
    """The laboratory or one covariate: each group's value, and the future group's if known."""

    name: str
    values: Numbers
    future: Value | None = None

    @property
    def kind(self) -> Literal["number", "date", "category"]:
        if self.values.dtype.kind == "U":
            return "category"
        return "date" if self.values.dtype.kind == "M" else "number"

    @property
    def levels(self) -> list[str]:
        """A category's values, in order of appearance."""
        return list(dict.fromkeys(self.values.tolist()))

    @property
    def is_new(self) -> bool:
        """Whether the future group is of a category that the history lacks."""
        return self.kind == "category" and self.future not in self.levels

    def with_future(self, given: object) -> Term:
        """From a value of the term's kind, or its text."""
        if self.kind == "category":
            text = f"{given:g}" if isinstance(given, float) else " ".join(str(given).split())
            known = (level for level in self.levels if folded(level) == folded(text))
            return replace(self, future=next(known, text))
        with suppress(TypeError, ValueError, OverflowError):
            if self.kind == "number" and np.isfinite(number := float(str(given))):
                return replace(self, future=number)
            if self.kind == "date" and re.fullmatch(r"\d{5,}(\.\d*)?", str(given)):
                given = as_dates(np.array([float(str(given))]))[0]
            is_date = self.kind == "date" and isinstance(given, str | date | np.datetime64)
            if is_date and not np.isnat(day := np.datetime64(str(given), "s")):
                return replace(self, future=day)
        wanted = "a number" if self.kind == "number" else "a date, such as 2024-03-15"
        raise InputError(f"The future group's {self.name} must be {wanted}, not {given!r}.")


@dataclass(frozen=True, eq=False)
class Litters:
    """Counts by litter and category; `group` is each litter's row in the history."""

    counts: Integers
    group: Integers
    labels: tuple[str, ...]
    # The current group's counts by litter, and the sizes that were asked for in their place.
    current: Integers | None = None
    future_sizes: tuple[int, ...] | None = None

    @property
    def sizes(self) -> Integers:
        return np.asarray(self.counts.sum(axis=1))

    @property
    def known_sizes(self) -> tuple[int, ...] | None:
        """The sizes of the future group's litters, if they were given or read."""
        if self.future_sizes is None and self.current is not None:
            return tuple(self.current.sum(axis=1).tolist())
        return self.future_sizes

    def knows(self, size: int) -> bool:
        return sum(self.known_sizes or ()) == size

    def sizes_for(self, size: int) -> Integers:
        """The litters of a future group: its own, or else litters like the history's."""
        if self.knows(size):
            return np.array(self.known_sizes)
        count = max(round(size / self.sizes.mean()), 1)
        typical = np.quantile(self.sizes, (np.arange(count) + 0.5) / count)
        sizes = np.diff(np.rint(typical.cumsum() * size / typical.sum()).astype(int), prepend=0)
        return np.asarray(sizes[sizes > 0])


@dataclass(frozen=True, eq=False)
class Structure:
    """All that the multilevel model knows of a history beyond its groups' totals."""

    laboratory: Term | None = None
    covariates: tuple[Term, ...] = ()
    litters: Litters | None = None

    @property
    def terms(self) -> tuple[Term, ...]:
        return (self.laboratory, *self.covariates) if self.laboratory else self.covariates

    def __str__(self) -> str:
        parts = {"litters": self.litters, "laboratories": self.laboratory}
        named = [name for name, part in (parts | {"covariates": self.covariates}).items() if part]
        return " and ".join(filter(None, [", ".join(named[:-1]), named[-1]]))

    def with_future(
        self,
        litter_sizes: Iterable[int] | None = None,
        laboratory: object = None,
        covariates: Mapping[str, object] | None = None,
    ) -> Structure:
        """Whatever is not given stays as it is."""
        changed = self
        if litter_sizes is not None:
            if self.litters is None:
                raise _unused("litter sizes", "litter")
            litters = replace(self.litters, future_sizes=_as_sizes(litter_sizes))
            changed = replace(changed, litters=litters)
        if laboratory is not None:
            if self.laboratory is None:
                raise _unused("laboratory", "laboratory")
            term = self.laboratory.with_future(laboratory)
            if term.is_new and folded(laboratory) == "new":
                term = replace(term, future=None)
            changed = replace(changed, laboratory=term)
        if covariates is not None:
            if not self.covariates:
                raise _unused("covariates", "covariate")
            if not hasattr(covariates, "items"):
                raise InputError("Give the covariates by name, such as {'Year': 2024}.")
            terms = {term.name: term for term in self.covariates}
            for given, value in covariates.items():
                name = one_of(given, terms, "covariate")
                terms[name] = terms[name].with_future(value)
            changed = replace(changed, covariates=tuple(terms.values()))
        return changed

    def like_group(self, group: int) -> Structure:
        """With a future group that is made up as this historical one is."""
        litters = self.litters
        return self.with_future(
            None if litters is None else litters.sizes[litters.group == group].tolist(),
            self.laboratory and self.laboratory.values[group],
            {term.name: term.values[group] for term in self.covariates} or None,
        )

    def without_group(self, group: int) -> Structure:
        def shorten(term: Term) -> Term:
            return replace(term, values=np.delete(term.values, group))

        litters = self.litters
        if litters is not None:
            kept = litters.group != group
            litters = replace(
                litters,
                counts=litters.counts[kept],
                group=(litters.group - (litters.group > group))[kept],
                labels=tuple(np.array(litters.labels)[kept].tolist()),
            )
        laboratory = self.laboratory and shorten(self.laboratory)
        return Structure(laboratory, tuple(map(shorten, self.covariates)), litters)

    def with_term(self, term: Term) -> Structure:
        """With this term in the place of the one that has its name."""
        if self.laboratory and self.laboratory.name == term.name:
            return replace(self, laboratory=term)
        others = (
            term if covariate.name == term.name else covariate for covariate in self.covariates
        )
        return replace(self, covariates=tuple(others))

    def without_term(self, term: Term) -> Structure:
        laboratory = None if term is self.laboratory else self.laboratory
        return Structure(
            laboratory, tuple(x for x in self.covariates if x is not term), self.litters
        )

    def without_current_litters(self) -> Structure:
        return replace(self, litters=self.litters and replace(self.litters, current=None))

    def check_future(self, size: int) -> None:
        """Stop unless limits can be set for a group of this size."""
        if missing := [term.name for term in self.covariates if term.future is None]:
            raise InputError(
                f"The limits depend on the future group's {listed(missing)}. Read a current group "
                f"that has it, or give --future-covariate {quote(missing[0] + '=VALUE')} "
                f"(in Python, with_future(covariates={{{missing[0]!r}: ...}}))."
            )
        if (litters := self.litters) is None:
            return
        if litters.future_sizes and not litters.knows(size):
            raise InputError(
                f"The future litters add up to {sum(litters.future_sizes):,} animals, but the "
                f"group has {size:,}. Correct one or the other."
            )
        if not litters.knows(size) and size > MAX_FUTURE_LITTERS * litters.sizes.mean():
            raise InputError(
                f"A group of {size:,} would have more than {MAX_FUTURE_LITTERS:,} litters."
            )


def format_value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).removesuffix("T00:00:00")


def as_term(name: str, values: Numbers) -> Term:
    kinds: dict[str, DTypeLike] = {"U": str, "M": "datetime64[s]"}
    return Term(name, frozen(values, kinds.get(values.dtype.kind, float)))


def _as_sizes(given: Iterable[int]) -> tuple[int, ...]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"Give each litter's size in a list, such as [12, 14, 9], not {given!r}.")
    sizes = tuple(whole(size, "A litter's size", 1, MAX_LITTER_SIZE) for size in given)
    whole(len(sizes), "The number of litters", 1, MAX_FUTURE_LITTERS)
    return sizes


def _unused(what: str, option: str) -> InputError:
    return InputError(
        f"The future group's {what} would have no effect: the history was read without --{option}."
    )


def describe_structure(structure: Structure) -> str:
    """Such as '250 litters, 5 laboratories'."""
    parts = []
    if structure.litters:
        parts.append(counted(len(structure.litters.counts), "litter"))
    if structure.laboratory:
        parts.append(counted(len(structure.laboratory.levels), "laboratory", "laboratories"))
    if structure.covariates:
        parts.append(f"by {' and '.join(term.name for term in structure.covariates)}")
    return ", ".join(parts)


def describe_future(structure: Structure, size: int) -> str:
    """Such as '6 litters, laboratory B, Year 2024'."""
    parts = []
    if structure.litters:
        parts.append(counted(len(structure.litters.sizes_for(size)), "litter"))
    if (laboratory := structure.laboratory) is not None:
        parts.append("a new laboratory" if laboratory.is_new else f"laboratory {laboratory.future}")
    known = (term for term in structure.covariates if term.future is not None)
    return ", ".join([*parts, *(f"{term.name} {format_value(term.future)}" for term in known)])


def future_record(structure: Structure | None, size: int) -> dict[str, object] | None:
    """The future group as plain values, for JSON."""
    if structure is None:
        return None
    laboratory, litters = structure.laboratory, structure.litters
    return {
        "litter_sizes": litters and litters.sizes_for(size).tolist(),
        "laboratory": laboratory and (laboratory.future or "new"),
        "covariates": {
            term.name: term.future if term.kind == "number" else format_value(term.future)
            for term in structure.covariates
        },
    }


def caution_about_structure(structure: Structure) -> Iterator[Notice]:
    laboratory, litters = structure.laboratory, structure.litters
    if laboratory and len(laboratory.levels) < FEW_LABORATORIES:
        yield Notice(
            f"The history has only {len(laboratory.levels)} laboratories. With fewer than "
            f"{FEW_LABORATORIES}, how much laboratories differ is poorly known, and limits for a "
            "new one rest on the prior.",
            "few-laboratories",
        )
    if litters and len(litters.counts) < FEW_LITTERS:
        yield Notice(
            f"The history has only {len(litters.counts)} litters. With fewer than {FEW_LITTERS}, "
            "how alike litter mates are is poorly known, and so are the limits.",
            "few-litters",
        )


def caution_about_future(structure: Structure | None, size: int) -> Iterator[Notice]:
    if structure is None:
        return
    if structure.litters and not structure.litters.knows(size):
        litters = counted(len(structure.litters.sizes_for(size)), "litter")
        yield Notice(
            f"The sizes of the future group's litters are not known, so it was taken as {litters} "
            "like the history's. Give them with --future-litters (with_future in Python), or read "
            "the current group litter by litter.",
            "assumed-litters",
        )
    for term in (covariate for covariate in structure.terms if covariate.future is not None):
        value = format_value(term.future)
        if term.is_new:
            yield Notice(
                f"{term.name} {value!r} is not in the history ({listed(term.levels)}). It was "
                "taken as a new one, which may differ from these as they do from each other. If "
                "it is one of them, correct its spelling.",
                "new-level",
            )
        elif term.kind != "category" and _is_far(term):
            least, most = map(format_value, (term.values.min(), term.values.max()))
            yield Notice(
                f"{term.name} {value} lies well beyond the history's {least} to {most}. The limits "
                "assume that the trend goes on in a straight line, which the history cannot show.",
                "extrapolation",
            )


def _is_far(term: Term) -> bool:
    past, future = term.values.astype(float), np.array(term.future).astype(float)
    return bool(max(past.min() - future, future - past.max()) > _NEAR * np.ptp(past))
