"""Any model's result as a netCDF file: ArviZ's groups, and a JSON record in the root."""

import hashlib
import io
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hclimits._utils.errors import InputError
from hclimits._utils.files import FilePath, refuse_data_set, write_whole
from hclimits.core.source import Source, protect_source
from hclimits.io.stored.outputs import Output, refuse_replacing

# All kinds of result share one count, so that an older installation asks to be upgraded.
FORMAT_VERSION = 5
_VERSION_KEY = "hclimits_format_version"
_HDF5 = b"\x89HDF\r\n\x1a\n"
Loaded = TypeVar("Loaded")


class SavedFile(NamedTuple):
    """A file's bytes and its root's attributes."""

    content: bytes
    attributes: Mapping[str, Any]

    @property
    def record(self) -> str:
        return str(self.attributes["hclimits"])

    def read_group(self, name: str) -> xr.Dataset:
        return xr.load_dataset(io.BytesIO(self.content), engine="h5netcdf", group=name)

    def verify(self, arrays: Iterable[ArrayLike]) -> None:
        """Stop unless the record and these arrays are those that `describe_root` was given."""
        if _checksum(self.record, arrays) != self.attributes["hclimits_sha256"]:
            raise ValueError("its contents do not match their checksum")


def check_target(path: FilePath, kind: Output, source: Source | None, force: bool) -> None:
    """Stop if writing here would destroy data, or without `force` anything of another kind."""
    protect_source(source, path)
    refuse_data_set(path)
    refuse_replacing(path, kind, force)


def describe_root(version: int, record: str, arrays: Iterable[ArrayLike]) -> dict[str, Any]:
    """Return the root's attributes. `arrays` are those that loading relies on."""
    checksum = _checksum(record, arrays)
    return {_VERSION_KEY: version, "hclimits": record, "hclimits_sha256": checksum}


def write_groups(path: FilePath, root: dict[str, Any], groups: Mapping[str, xr.Dataset]) -> None:
    # Built in memory: HDF5 does not recover from a disk that fills under it.
    buffer = io.BytesIO()
    for name, group in {"/": xr.Dataset(attrs=root), **groups}.items():
        packed = {key: {"zlib": True} for key in group.data_vars}
        mode: Any = "w" if name == "/" else "a"
        group.to_netcdf(buffer, mode, group=name, engine="h5netcdf", encoding=packed)
    write_whole(path, buffer.getvalue())


def read_saved(path: FilePath, rebuild: Callable[[SavedFile], Loaded]) -> Loaded:
    """Return what `rebuild` makes of the file, or say that it is foreign, too new or damaged."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    foreign = InputError(f"{path} is not a fit saved by hclimits (with a result's save method).")
    if not content.startswith(_HDF5):
        raise foreign
    try:
        attributes = SavedFile(content, {}).read_group("/").attrs
        if _VERSION_KEY not in attributes:
            raise foreign
        if attributes[_VERSION_KEY] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {attributes[_VERSION_KEY]}, and this hclimits reads "
                f"up to {FORMAT_VERSION}. Upgrade hclimits."
            )
        return rebuild(SavedFile(content, attributes))
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through errors of every kind
        raise InputError(f"{path} is damaged ({error}). Restore it, or fit again.") from error


def _checksum(record: str, arrays: Iterable[ArrayLike]) -> str:
    digest = hashlib.sha256(record.encode())
    for values in arrays:
        digest.update(np.ascontiguousarray(values, dtype="<f8").tobytes())
    return digest.hexdigest()
