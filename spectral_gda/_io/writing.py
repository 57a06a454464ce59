"""Saving a Dataset as netCDF, with the attributes that say what it is."""

from __future__ import annotations

import os
import threading
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from xarray.backends import NetCDF4DataStore

from spectral_gda._input.case import Case
from spectral_gda._io.files import PathLike, replacing
from spectral_gda._io.interrupts import uninterrupted
from spectral_gda._version import __version__

FORMAT_VERSION = 1

_LOCKS: dict[int, threading.RLock] = {}


def netcdf_lock() -> threading.RLock:
    """netCDF4 is not thread-safe, even on different files. A forked child gets a lock of its own."""
    return _LOCKS.setdefault(os.getpid(), threading.RLock())


def format_attributes(content: str, case: Case | None = None) -> dict[str, Any]:
    """The attributes of every Dataset that the package returns. `content` is its kind: "flow", "spectrum", ..."""
    attributes = {"format_version": FORMAT_VERSION, "content": content, "spectral_gda_version": __version__}
    if case is not None:
        attributes |= {"title": case.title or case.name, "case": case.to_toml()}
    return attributes


def variable_attributes(long_name: str, case: Case, *, is_energy: bool) -> dict[str, str]:
    """A variable's description, and for an energy the units of the case, if it has any."""
    return {"long_name": long_name} | ({"units": case.units} if is_energy and case.units else {})


def save_dataset(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a Dataset that carries `format_attributes` to `path`, whole or not at all."""
    with replacing(path) as draft:
        write_netcdf(dataset, draft)


def write_netcdf(dataset: xr.Dataset, draft: Path) -> None:
    # An axis has no missing values, and CF readers object to one that says it might.
    encoding = {name: {"_FillValue": None} for name, axis in dataset.indexes.items() if axis.dtype.kind == "f"}
    # `to_netcdf` would import dask.distributed, which takes longer than a small run.
    with netcdf_lock(), uninterrupted(), netCDF4.Dataset(draft, "w") as file:
        dataset.compute().dump_to_store(NetCDF4DataStore(file), encoding=encoding)
