"""A fit as a netCDF file: ArviZ's groups, and a JSON record in the root's attributes."""

import hashlib
import io
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from hclimits._utils.arrays import frozen
from hclimits._utils.errors import InputError, as_notices, warn
from hclimits._utils.files import FilePath, refuse_data_set, write_whole
from hclimits.bayes import arviz_bridge as datasets
from hclimits.bayes.engines.sampling import Chains
from hclimits.bayes.fitted import Fit
from hclimits.bayes.models.model import ASKED_FOR, model_class
from hclimits.bayes.posterior import Posterior
from hclimits.core.counts import Counts
from hclimits.core.mcmc import Sampling
from hclimits.core.priors import prior_from_record, prior_record
from hclimits.core.source import Source, protect_source
from hclimits.core.structure import Litters, Structure, Term, as_term
from hclimits.io.stored.outputs import Output, refuse_replacing

FORMAT_VERSION = 3
# A fit is written in the oldest format that holds it, so that older installations open it too.
_OLDER_FORMATS = {"dirichlet-multinomial": 1, "graded": 2}
_VERSION_KEY = "hclimits_format_version"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_TYPES: dict[str, DTypeLike] = {"number": float, "date": "datetime64[s]", "category": str}


def save(fit: Fit, path: FilePath, force: bool) -> None:
    history = fit.history
    protect_source(history.source, path)
    refuse_data_set(path)
    refuse_replacing(path, Output.FIT, force)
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
    checksum = _checksum(record, fit.chains, history.values)
    version = _OLDER_FORMATS.get(fit.model.name, FORMAT_VERSION)
    root = xr.Dataset(
        attrs={_VERSION_KEY: version, "hclimits": record, "hclimits_sha256": checksum}
    )
    groups = datasets.draws_and_data(fit) | datasets.predictions(fit, None)
    if datasets.likelihood_fits(fit):
        groups |= datasets.densities(fit)
    # Built in memory: HDF5 does not recover from a disk that fills under it.
    buffer = io.BytesIO()
    for name, group in {"/": root, **groups}.items():
        packed = {key: {"zlib": True} for key in group.data_vars}
        mode: Any = "w" if name == "/" else "a"
        group.to_netcdf(buffer, mode, group=name, engine="h5netcdf", encoding=packed)
    write_whole(path, buffer.getvalue())


def load(path: FilePath) -> Posterior:
    """Open a fit that `Posterior.save` wrote. It gives the same limits as before.

    Returns
    -------
    Posterior

    Examples
    --------
    >>> posterior = hcl.fit(hcl.example_history(), rng=1)
    >>> posterior.save("fit.nc")
    >>> hcl.load("fit.nc").limits(46).upper.equals(posterior.limits(46).upper)
    True
    """
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    foreign = InputError(f"{path} is not a fit saved by hclimits (Posterior.save).")
    if not data.startswith(_HDF5):
        raise foreign
    try:
        attributes = _group(data, "/").attrs
        if _VERSION_KEY not in attributes:
            raise foreign
        if attributes[_VERSION_KEY] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {attributes[_VERSION_KEY]}, and this hclimits reads "
                f"up to {FORMAT_VERSION}. Upgrade hclimits."
            )
        posterior = Posterior(_fit(data, attributes["hclimits"], attributes["hclimits_sha256"]))
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through errors of every kind
        raise InputError(f"{path} is damaged ({error}). Restore it, or fit again.") from error
    warn(posterior.warnings)
    return posterior


def _group(data: bytes, name: str) -> xr.Dataset:
    return xr.load_dataset(io.BytesIO(data), engine="h5netcdf", group=name)


def _fit(data: bytes, text: str, checksum: str) -> Fit:
    record, counts = json.loads(text), _group(data, "observed_data")["counts"].to_numpy()
    prior, draws = prior_from_record(record["prior"]), _group(data, "posterior")
    stats = {str(name): values.to_numpy() for name, values in _group(data, "sample_stats").items()}
    stored = [name for name in model_class(prior).variables if name in draws]
    chains = Chains({name: draws[name].to_numpy() for name in stored}, stats)
    if _checksum(text, chains, counts) != checksum:
        raise ValueError("its contents do not match their checksum")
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


def _checksum(record: str, chains: Chains, counts: Any) -> str:
    digest = hashlib.sha256(record.encode())
    stats = (chains.stats[name] for name in sorted(chains.stats))
    for values in (counts, *chains.draws.values(), *stats):
        digest.update(np.ascontiguousarray(values, dtype="<f8").tobytes())
    return digest.hexdigest()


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
