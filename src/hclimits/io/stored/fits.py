"""A history's fit as a saved file, and back."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hclimits._utils.arrays import Numbers, frozen
from hclimits._utils.errors import as_notices
from hclimits._utils.files import FilePath
from hclimits.bayes import history_groups as datasets
from hclimits.bayes.engines.sampling import Chains
from hclimits.bayes.fitted import Fit
from hclimits.bayes.models.model import ASKED_FOR, model_class
from hclimits.core.counts import Counts
from hclimits.core.mcmc import Sampling
from hclimits.core.priors import prior_from_record, prior_record
from hclimits.core.source import Source
from hclimits.core.structure import Litters, Structure, Term, as_term
from hclimits.io.stored.netcdf import SavedFile, check_target, describe_root, write_groups
from hclimits.io.stored.outputs import Output

_NEWEST_FORMAT = 3
# A fit is written in the oldest format that holds it, so that older installations open it too.
_OLDER_FORMATS = {"dirichlet-multinomial": 1, "graded": 2}
_TYPES: dict[str, DTypeLike] = {"number": float, "date": "datetime64[s]", "category": str}


def save(fit: Fit, path: FilePath, force: bool) -> None:
    history = fit.history
    check_target(path, Output.FIT, history.source, force)
    order = history.order
    record = json.dumps(
        {
            "categories": history.categories,
            "groups": history.groups,
            "order": None
            if order is None
            else order.astype(float if order.dtype == float else str).tolist(),
            "current": None if (current := history.current) is None else current.tolist(),
            # The full path says where the user keeps files, which a shared fit should not.
            "source": history.source
            and asdict(history.source) | {"path": None, "current_path": None},
            "prior": prior_record(fit.model.prior),
            "model_reason": fit.model.reason,
            "engine": fit.engine,
            "seed": fit.seed,
            "sampling": asdict(fit.sampling),
            "retried": fit.retried,
            "warnings": fit.cautions,
            "versions": fit.versions,
        }
        | ({"structure": structure_record(history.structure)} if history.structure else {})
    )
    version = _OLDER_FORMATS.get(fit.model.name, _NEWEST_FORMAT)
    root = describe_root(version, record, [history.values, *_list_arrays(fit.chains)])
    groups = datasets.draws_and_data(fit) | datasets.predictions(fit, None)
    if datasets.likelihood_fits(fit):
        groups |= datasets.densities(fit)
    write_groups(path, root, groups)


def read_fit(saved: SavedFile) -> Fit:
    record = json.loads(saved.record)
    counts = saved.read_group("observed_data")["counts"].to_numpy()
    prior, draws = prior_from_record(record["prior"]), saved.read_group("posterior")
    stats = {
        str(name): values.to_numpy() for name, values in saved.read_group("sample_stats").items()
    }
    stored = [name for name in model_class(prior).variables if name in draws]
    chains = Chains({name: draws[name].to_numpy() for name in stored}, stats)
    saved.verify([counts, *_list_arrays(chains)])
    order, source, structure = record["order"], record["source"], record.get("structure")
    history = Counts(
        counts,
        record["categories"],
        record["groups"],
        order=order and np.array(order, "datetime64[s]" if isinstance(order[0], str) else float),
        current=record["current"],
        source=source and Source(**{name: _as_tuples(value) for name, value in source.items()}),
        structure=structure and structure_from_record(structure),
    )
    return Fit(
        model=model_class(prior)(history, prior, record.get("model_reason", ASKED_FOR)),
        chains=chains,
        sampling=Sampling(**record["sampling"]),
        saved_cautions=tuple(as_notices("stored", record["warnings"])),
        **{name: record[name] for name in ("retried", "engine", "seed", "versions")},
    )


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _list_arrays(chains: Chains) -> list[Numbers]:
    """Return the draws and the sampler's statistics, in the order of a checksum."""
    return [*chains.draws.values(), *(chains.stats[name] for name in sorted(chains.stats))]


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
