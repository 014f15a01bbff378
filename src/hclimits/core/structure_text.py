"""A history's structure in words, and the cautions that it calls for."""

from collections.abc import Iterator

import numpy as np

from hclimits._utils.display import counted
from hclimits._utils.options import listed
from hclimits.core.cautions import Caution
from hclimits.core.structure import Structure, Term, format_value

FEW_LABORATORIES = 4
FEW_LITTERS = 20
# A covariate may lie this share of the history's range outside it without a warning.
_NEAR = 0.25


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


def caution_about_structure(structure: Structure) -> Iterator[Caution]:
    laboratory, litters = structure.laboratory, structure.litters
    if laboratory and len(laboratory.levels) < FEW_LABORATORIES:
        yield Caution.of("few-laboratories", count=len(laboratory.levels), wanted=FEW_LABORATORIES)
    if litters and len(litters.counts) < FEW_LITTERS:
        yield Caution.of("few-litters", count=len(litters.counts), wanted=FEW_LITTERS)


def caution_about_future(structure: Structure | None, size: int) -> Iterator[Caution]:
    if structure is None:
        return
    if structure.litters and not structure.litters.knows(size):
        litters = counted(len(structure.litters.sizes_for(size)), "litter")
        yield Caution.of("assumed-litters", litters=litters)
    for term in (each for each in structure.terms if each.future is not None):
        facts = {"name": term.name, "value": format_value(term.future)}
        if term.is_new:
            yield Caution.of("new-level", levels=listed(term.levels), **facts)
        elif term.kind != "category" and _is_far(term):
            least, most = map(format_value, (term.values.min(), term.values.max()))
            yield Caution.of("extrapolation", least=least, most=most, **facts)


def _is_far(term: Term) -> bool:
    past, future = term.values.astype(float), np.array(term.future).astype(float)
    return bool(max(past.min() - future, future - past.max()) > _NEAR * np.ptp(past))
