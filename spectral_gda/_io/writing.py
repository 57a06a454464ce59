"""Saving a Dataset as netCDF, with the attributes that say what it is."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import xarray as xr

from spectral_gda._input.case import Case
from spectral_gda._io import netcdf
from spectral_gda._io.files import PathLike, replacing
from spectral_gda._version import __version__

FORMAT_VERSION = 1

CONVENTIONS = "CF-1.9"  # the first that has 64-bit integers


def format_attributes(content: str, case: Case | None = None) -> dict[str, Any]:
    """The attributes of every Dataset that the package returns. `content` is its kind: "flow", "spectrum", ..."""
    attributes = {"format_version": FORMAT_VERSION, "content": content, "spectral_gda_version": __version__}
    attributes["Conventions"] = CONVENTIONS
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
    with netcdf.writing(draft) as file:
        netcdf.dump(dataset, file)
