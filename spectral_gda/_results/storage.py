"""Saving a result, and opening one that this release or an earlier one saved."""

from __future__ import annotations

import os
from collections.abc import Callable
from numbers import Integral
from pathlib import Path

import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._results import netcdf
from spectral_gda._results.dataset import FORMAT_VERSION
from spectral_gda._results.files import PathLike, as_path, replacing

# `open_result` leaves a larger file on disk, to be read as it is used, since it may not fit in memory.
LARGEST_LOADED_FILE = 1 << 29  # bytes

# Entry n turns a Dataset of format n into one of format n + 1. Whoever raises FORMAT_VERSION adds one.
MIGRATIONS: dict[int, Callable[[xr.Dataset], xr.Dataset]] = {}

_SIGNATURES = (b"\x89HDF", b"CDF")  # the first bytes of a netCDF-4 file, and of a netCDF-3 file


def open_result(path: PathLike) -> xr.Dataset:
    """Read a file that spectral-gda wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path
        The netCDF file.

    Returns
    -------
    xarray.Dataset
        What the call that wrote it returned. The file is loaded and closed, unless it holds more than 512 MiB: then
        its variables are read as they are used.

    Raises
    ------
    CaseError
        If the file is damaged, is no result, or has a later format.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> spectrum = gda.levels("barbanis", 3, output="spectrum.nc")
    >>> gda.open_result("spectrum.nc").identical(spectrum)
    True
    """
    return read_dataset(path)


def read_dataset(path: PathLike, *, content: str | None = None, load_below: int = LARGEST_LOADED_FILE) -> xr.Dataset:
    """Open a result, which must be of the kind `content` if that is given. Load it if under `load_below` bytes."""
    path = as_path(path)
    _check_signature(path)
    try:
        with netcdf.locked():
            dataset = netcdf.open_lazily(path)
            try:
                _check_attributes(dataset, path, content)
            except CaseError:
                dataset.close()
                raise
            if dataset.nbytes < load_below:
                with dataset:
                    dataset.load()
    except CaseError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise CaseError(f"cannot read {path}: the file is truncated or damaged ({reason})") from None
    for version in range(int(dataset.attrs["format_version"]), FORMAT_VERSION):
        dataset = MIGRATIONS[version](dataset)
    dataset.attrs["format_version"] = FORMAT_VERSION
    return dataset


def save_dataset(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a result to `path`, whole or not at all."""
    with replacing(path) as draft, netcdf.writing(draft) as file:
        netcdf.dump(dataset, file)


def as_result(result: xr.Dataset | PathLike) -> xr.Dataset:
    """A Dataset that the package made, given as such or as its file."""
    if isinstance(result, str | os.PathLike):
        return open_result(result)
    if not isinstance(result, xr.Dataset):
        raise CaseError(f"expected a result, such as `run` returns, or its file, not a {type(result).__name__}")
    if not isinstance(result.attrs.get("content"), str):
        raise CaseError("this Dataset has no `content` attribute: it is not a result, or it has lost its attributes")
    return netcdf.with_typed_names(result)


def _check_signature(path: Path) -> None:
    """Refuse what is no netCDF file at all, with a plainer reason than the library would give."""
    try:
        if path.exists() and not path.is_file():
            raise CaseError(f"cannot read {path}: it is {'a folder' if path.is_dir() else 'not an ordinary file'}")
        with path.open("rb") as file:
            start = file.read(4)
    except FileNotFoundError:
        raise CaseError(f"cannot read {path}: there is no such file") from None
    except OSError as error:
        raise CaseError(f"cannot read {path}: {error.strerror}") from None
    if not start:
        raise CaseError(f"cannot read {path}: the file is empty")
    if not start.startswith(_SIGNATURES):
        raise CaseError(f"{path} is not a netCDF file. Expected a result, such as `spectral-gda run` writes")


def _check_attributes(dataset: xr.Dataset, path: Path, content: str | None) -> None:
    """Refuse a netCDF file of another program, of a later format, or of another kind than `content`."""
    version, found = dataset.attrs.get("format_version"), dataset.attrs.get("content")
    foreign = CaseError(f"{path} is a netCDF file, but not a spectral-gda result")
    if not isinstance(version, Integral) or int(version) < 1:
        raise foreign
    if int(version) > FORMAT_VERSION:
        raise CaseError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this release reads. "
            "Upgrade spectral-gda"
        )
    if not isinstance(found, str) or "spectral_gda_version" not in dataset.attrs:
        raise foreign
    if content is not None and found != content:
        raise CaseError(f"{path} holds a {found!r} result, where a {content!r} result is needed")
