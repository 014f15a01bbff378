"""A history's litters, laboratories and covariates as plain values for JSON, and back."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hclimits._utils.arrays import frozen
from hclimits.core.structure import Litters, Structure, Term, as_term

_TYPES: dict[str, DTypeLike] = {"number": float, "date": "datetime64[s]", "category": str}


def structure_record(structure: Structure) -> dict[str, Any]:
    litters = structure.litters
    return {
        "laboratory": structure.laboratory and _term_record(structure.laboratory),
        "covariates": list(map(_term_record, structure.covariates)),
        "litters": litters
        and {
            "counts": litters.counts.tolist(),
            "group": litters.group.tolist(),
            "labels": litters.labels,
            "current": None if litters.current is None else litters.current.tolist(),
            "future_sizes": litters.future_sizes,
        },
    }


def structure_from_record(record: dict[str, Any]) -> Structure:
    laboratory, litters = record["laboratory"], record["litters"]
    return Structure(
        laboratory and _term_from_record(laboratory),
        tuple(map(_term_from_record, record["covariates"])),
        litters
        and Litters(
            frozen(litters["counts"]),
            frozen(litters["group"]),
            tuple(litters["labels"]),
            litters["current"] and frozen(litters["current"]),
            litters["future_sizes"] and tuple(litters["future_sizes"]),
        ),
    )


def _term_record(term: Term) -> dict[str, Any]:
    values = term.values.astype(float if term.kind == "number" else str).tolist()
    future = None if term.future is None else str(term.future)
    return {"name": term.name, "kind": term.kind, "values": values, "future": future}


def _term_from_record(record: dict[str, Any]) -> Term:
    term = as_term(record["name"], np.array(record["values"], _TYPES[record["kind"]]))
    return term if record["future"] is None else term.with_future(record["future"])
