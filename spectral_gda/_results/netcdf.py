"""The package's access to the netCDF library, which guards against three of its habits.

The library is not thread-safe, so every call holds a lock. It changes or refuses some names, so those are mapped to
others in the file. And xarray reopens a closed file by its path, where another file may be by then.
"""

from __future__ import annotations

import os
import re
import threading
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from spectral_gda._errors import CaseError
from spectral_gda._interrupts import uninterrupted
from spectral_gda._numerics.threads import fork_safe

# No more texts than this are held at once as NumPy strings, since each of those takes the room of the longest.
PADDED_TEXTS = 1 << 16


class _SharedLock(threading.local):
    """xarray's lock on the library, which the thread that holds it may take again."""

    depth = 0

    def acquire(self, blocking: bool = True) -> bool:
        if not self.depth and not NETCDF4_PYTHON_LOCK.acquire(blocking):
            return False
        self.depth += 1
        return True

    def release(self) -> None:
        self.depth -= 1
        if not self.depth:
            NETCDF4_PYTHON_LOCK.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "_LOCK"  # An unloaded Dataset that is unpickled uses the lock of the process that it is in.


_LOCK: Any = fork_safe(_SharedLock())


@contextmanager
def locked() -> Iterator[None]:
    """Hold the library for a block. The block must not read a user's Dataset, which may wait for the same lock."""
    with uninterrupted(), _LOCK:
        yield


@contextmanager
def writing(path: Path, **options: Any) -> Iterator[netCDF4.Dataset]:
    """A new file, open for writing. Every call on it must be made inside `locked`."""
    with locked():
        file = netCDF4.Dataset(path, "w", **options)
    try:
        yield file
    finally:
        with locked():
            file.close()


def dump(dataset: xr.Dataset, file: netCDF4.Dataset) -> None:
    """Write a Dataset into an open file. `to_netcdf` would import dask.distributed, which outlasts a small run."""
    dataset = dataset.compute()
    dataset = dataset.rename({typed: name for typed, name in grid_names(dataset).items() if typed in dataset.variables})
    dataset = _with_legal_names(dataset)
    # An axis has no missing values, and CF readers object to one that says it might.
    encoding: dict[Any, Any] = {
        name: {"_FillValue": None} for name, axis in dataset.indexes.items() if axis.dtype.kind == "f"
    }
    # Older releases of xarray cannot tell that objects are texts once pandas 3 has seen them.
    encoding |= {name: {"dtype": str} for name, variable in dataset.variables.items() if variable.dtype == object}
    with locked():
        dataset.dump_to_store(NetCDF4DataStore(file, lock=_LOCK), encoding=encoding)


def define(
    file: netCDF4.Dataset,
    name: str,
    kind: type,
    dims: list[str],
    attributes: Mapping[str, str],
    chunks: tuple[int, ...] | None,
) -> None:
    """Add an empty variable of floats, integers or texts to an open file, for `put` to fill."""
    options: dict[str, Any] = {"fill_value": np.nan} if kind is float else {}
    if chunks is not None:
        options |= {"chunksizes": chunks, "chunk_cache": 1}  # Each chunk is written once, so a cache is of no use.
    with locked():
        file.createVariable(name, np.dtype(kind), dims, **options).setncatts(attributes)


def put(file: netCDF4.Dataset, start: int, block: Mapping[str, np.ndarray]) -> None:
    """Write a block of rows into each of its variables, from the row `start` on."""
    with locked():
        for name, values in block.items():
            file[name][start : start + len(values)] = values


def open_lazily(path: Path) -> xr.Dataset:
    """The file's Dataset, unloaded. If it is closed and the file is replaced, reading on raises `CaseError`."""
    opener: Any = _open_same
    manager = CachingFileManager(opener, os.path.abspath(path), _identity(path), mode="r", lock=_LOCK)
    with locked():
        try:
            store = _LazyTextStore(manager, mode="r", lock=_LOCK)
            dataset = with_typed_names(xr.open_dataset(store, decode_times=False, decode_timedelta=False))
        except BaseException:
            manager.close()
            raise
    dataset.set_close(store.close)
    dataset.encoding["source"] = os.path.abspath(path)
    return dataset


class _LazyTextStore(NetCDF4DataStore):
    """xarray's store for netCDF files, changed to leave a long variable of texts on disk until it is used."""

    __slots__ = ()

    def open_store_variable(self, name: str, var: Any) -> xr.Variable:
        variable = super().open_store_variable(name, var)
        if var.dtype is str and var.size > PADDED_TEXTS:
            del variable.encoding["dtype"]  # With it, xarray reads all the texts and pads each to the longest.
        return variable


def _identity(path: Path | str) -> tuple[int, int, int]:
    """Numbers that change when the file at `path` is replaced."""
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


def _open_same(path: str, identity: tuple[int, int, int], mode: Any) -> netCDF4.Dataset:
    """Open the file at `path`, provided that it is still the one that had this `identity`."""
    file = netCDF4.Dataset(path, mode) if os.path.exists(path) else None
    if file is not None and _identity(path) == identity:
        return file
    if file is not None:
        file.close()
    raise CaseError(
        f"{path} was replaced or removed after this result was read from it. Open it again; to keep a result's own "
        "numbers, call .load() before its file is replaced"
    )


def grid_names(dataset: xr.Dataset) -> dict[str, str]:
    """The axes q_NAME that the library would change or refuse, and the name under which a file has each."""
    typed = [f"q_{name}" for name in dataset["dof"].values.ravel()] if "dof" in dataset.variables else []
    stored = distinct(unicodedata.normalize("NFC", name) for name in typed)
    return {name: other for name, other in zip(typed, stored, strict=True) if name != other}


# The library takes names of 255 bytes. This leaves room for the number that tells a name from an equal one.
_NAME_BYTES = 200


def distinct(names: Iterable[str]) -> list[str]:
    """The names, cut to a length that the library takes. One that then repeats an earlier one gains its number."""
    found: list[str] = []
    for number, name in enumerate(names):
        name = name.encode()[:_NAME_BYTES].decode(errors="ignore")
        found.append(f"{name}-{number}" if name in found else name)
    return found


# A variable whose name the library would change or refuse, such as Fe/H, keeps that name in this attribute.
ORIGINAL_NAME = "original_name"
# The characters that a name may not have at its start, anywhere, and at its end.
_FORBIDDEN = re.compile(r"^[^\w\x80-\U0010ffff]|[/\x00-\x1f\x7f]| \Z")


def _with_legal_names(dataset: xr.Dataset) -> xr.Dataset:
    """The Dataset with a name that the library takes for each of its variables."""
    for name in map(str, dataset.data_vars):
        legal = _FORBIDDEN.sub("_", distinct([unicodedata.normalize("NFC", name)])[0])
        if legal != name:
            while legal in dataset.variables:
                legal += "_"
            dataset = dataset.rename({name: legal})
            dataset[legal] = dataset[legal].assign_attrs({ORIGINAL_NAME: name})
    return dataset


def with_typed_names(dataset: xr.Dataset) -> xr.Dataset:
    """A Dataset from a file, with its variables and axes spelt as the user's table and case spell them."""
    typed = {name: each.attrs[ORIGINAL_NAME] for name, each in dataset.variables.items() if ORIGINAL_NAME in each.attrs}
    if typed:
        dataset = dataset.rename(typed)
        for name in typed.values():
            del dataset.variables[name].attrs[ORIGINAL_NAME]
    names = grid_names(dataset)
    is_stored = all(name in dataset.variables for name in names.values())
    return dataset.rename({name: typed for typed, name in names.items()}) if names and is_stored else dataset
