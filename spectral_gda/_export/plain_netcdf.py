"""Results as classic netCDF-3 with numeric axes only, for viewers that know nothing of labels."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._results import netcdf
from spectral_gda._results.dataset import CONVENTIONS
from spectral_gda._results.files import replacing

LEAST_POINTS = {1: 128, 2: 48, 3: 16}  # along an angle, by degrees of freedom, so that a viewer's picture is smooth
COMFORTABLE_BYTES = 1 << 28  # viewers read a file whole, so above this fewer times are written
MOST_BYTES = 1 << 30  # half of what the classic format can address

# A word's place is its code in the file, so these orders are part of the format.
_FLAGS = {
    "stop_reason": ("converged", "reached_time", "optimum", "interrupted", "failed"),
    "status": ("resonant", "near", "removed"),
    "kind": ("regular", "resonant", "chaotic", "escaping", "undecided"),
}


def write(result: xr.Dataset, path: Path) -> None:
    """The numeric variables of a result. A flow's modes are spread over dense grids of k and of the angles."""
    is_flow = result.attrs["content"] == "flow"
    grids = _Grids(result) if is_flow and "H_re" in result else None
    plain = result.drop_dims(["mode", "term"], errors="ignore") if is_flow else result
    if "time" in result.dims:
        kept = _times_that_fit(result.sizes["time"], plain.nbytes + (grids.nbytes if grids else 0))
        result, plain = result.isel(time=kept), plain.isel(time=kept)

    with replacing(path) as draft, netcdf.writing(draft, format="NETCDF3_CLASSIC") as dataset:
        attributes = {name: str(result.attrs[name]) for name in ("title", "case") if name in result.attrs}
        source = f"spectral-gda {result.attrs.get('spectral_gda_version', '')}".strip()
        file = _File(dataset, attributes | {"source": source, "Conventions": CONVENTIONS})
        for dim, size in plain.sizes.items():
            if size:
                file.add_axis(str(dim), *_axis(plain[dim]))
        for name, variable in plain.data_vars.items():
            if variable.size and (variable.dtype.kind in "biuf" or name in _FLAGS):
                file.add(str(name), variable.dims, *_numbers(variable))
        if is_flow and "torus" in result.dims:
            _add_maps(file, result)
        if grids:
            grids.add(file, result)


class _File:
    """Holds the library for one call at a time, since between them a result may be read from its own file."""

    def __init__(self, file: netCDF4.Dataset, attributes: dict[str, str]) -> None:
        self._file = file
        self._names: dict[str, str] = {}
        with netcdf.locked():
            file.setncatts(attributes)

    def add_axis(self, name: str, values: np.ndarray, attributes: dict[str, Any]) -> None:
        with netcdf.locked():
            self._file.createDimension(self._ascii(name), len(values))
        self.add(name, [name], values, attributes)

    def add(self, name: str, dims: Any, values: np.ndarray, attributes: dict[str, Any]) -> None:
        self.put(self.define(name, dims, "f8" if values.dtype.kind == "f" else "i4", attributes), ..., values)

    def define(self, name: str, dims: Any, dtype: Any, attributes: dict[str, Any]) -> netCDF4.Variable:
        fill = np.nan if dtype == "f8" and name not in dims else None  # an axis has no missing values
        with netcdf.locked():
            variable = self._file.createVariable(self._ascii(name), dtype, [*map(self._ascii, dims)], fill_value=fill)
            variable.setncatts(attributes)
        return variable

    def put(self, variable: netCDF4.Variable, index: Any, values: Any) -> None:
        with netcdf.locked():
            variable[index] = values

    def _ascii(self, name: str) -> str:
        """Old readers take only ASCII names, so θ becomes u03b8."""
        if name not in self._names:
            spelt = re.sub(r"[^A-Za-z0-9_]", lambda match: f"u{ord(match[0]):04x}", name)
            self._names[name] = netcdf.distinct([*self._names.values(), spelt])[-1]
        return self._names[name]


class _Grids:
    """|H_k| on a box of wave vectors, and H = Σ H_k exp(2πi k·Q/L) on a box of angles."""

    def __init__(self, result: xr.Dataset) -> None:
        others = [dim for dim in result["amplitude"].dims if dim != "mode"]
        # The many modes below the tolerance would set the size of the box, and are not known well enough to show.
        self._kept = (result["amplitude"] > result["tolerance"]).any(others).values | ~result["k"].values.any(axis=1)
        self._k = result["k"].values[self._kept]
        self._reach = np.maximum(np.abs(self._k).max(axis=0, initial=0), 1)
        self._waves = tuple((2 * self._reach + 1).tolist())
        least = LEAST_POINTS.get(len(self._reach), 4)
        self._points = tuple(max(least, size + 1) if least > 4 else size for size in self._waves)
        self.nbytes = 8 * result["energy"].size * (math.prod(self._waves) + math.prod(self._points))

    def add(self, file: _File, result: xr.Dataset) -> None:
        names = result["dof"].values.tolist()
        for name, reach, points, period in zip(names, self._reach, self._points, result["period"].values, strict=True):
            file.add_axis(f"k_{name}", np.arange(-reach, reach + 1), {"long_name": f"wave number of {name}"})
            file.add_axis(f"Q_{name}", np.arange(points) * (period / points), {"long_name": f"new angle of {name}"})
        history, attributes = result["energy"].dims, result["amplitude"].attrs
        amplitude = file.define("amplitude", [*history, *(f"k_{name}" for name in names)], "f8", attributes)
        attributes = attributes | {"long_name": "H on the grid of the new angles"}
        energy = file.define("H", [*history, *(f"Q_{name}" for name in names)], "f8", attributes)
        for index, coefficients in self._states(result):
            dense = np.zeros(self._waves)
            dense[tuple((self._reach + self._k).T)] = dense[tuple((self._reach - self._k).T)] = np.abs(coefficients)
            file.put(amplitude, index, dense if np.isfinite(coefficients).any() else np.nan)
            series = np.zeros(self._points, complex)
            series[tuple(-self._k.T)], series[tuple(self._k.T)] = coefficients.conj(), coefficients
            file.put(energy, index, np.fft.ifftn(series, norm="forward").real)

    def _states(self, result: xr.Dataset) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
        for torus in np.ndindex(result["energy"].shape[:-1]):
            history = result["H_re"][torus].values + 1j * result["H_im"][torus].values
            for time, coefficients in enumerate(history[:, self._kept]):
                yield (*torus, time), coefficients


def _times_that_fit(count: int, nbytes: int) -> np.ndarray:
    """All the times; or if they would make the file unwieldy, an even choice that keeps the first and the last."""
    kept = min(count, max(2, count * COMFORTABLE_BYTES // max(nbytes, 1)))
    if nbytes * kept > MOST_BYTES * count:
        raise CaseError(
            f"the dense grids of this result take {nbytes / count / 2**30:.2g} GiB a time, too much for netCDF-3. "
            "Export one torus of it (--torus), run it with a larger tolerance, or export it as .csv"
        )
    if kept < count:
        warnings.warn(
            f"the export holds {kept} of the {count} times: all would take {nbytes / 2**30:.2g} GiB", stacklevel=4
        )
    return np.linspace(0, count - 1, kept).round().astype(int)


def _axis(axis: xr.DataArray) -> tuple[np.ndarray, dict[str, Any]]:
    values, attributes = axis.values, {"long_name": str(axis.name)} | axis.attrs
    if values.dtype.kind not in "iuf":
        return np.arange(len(values)), attributes | {"labels": " ".join(map(str, values))}
    if np.isposinf(values[-1]):  # viewers need finite axes
        values = np.append(values[:-1], 2 * values[:-1].max(initial=0.0) or 1.0)
        attributes["comment"] = "the last value stands for infinity"
    return values, attributes


def _numbers(variable: xr.DataArray) -> tuple[np.ndarray, dict[str, Any]]:
    """A variable's values and attributes. Words from a fixed list become CF flags, with -1 for any other."""
    if variable.dtype.kind in "biuf":
        return variable.values, variable.attrs
    words = _FLAGS[str(variable.name)]
    codes = np.select([variable.values == word for word in words], list(range(len(words))), -1)
    return codes, variable.attrs | {"flag_values": np.arange(len(words), dtype="i4"), "flag_meanings": " ".join(words)}


def _add_maps(file: _File, result: xr.Dataset) -> None:
    """The last energy and residual over the axes of a scan, if the tori fill them."""
    actions = result["actions"].values
    axes, places = zip(*(np.unique(column, return_inverse=True) for column in actions.T), strict=True)
    if math.prod(map(len, axes)) != len(actions) or np.isnan(actions).any():
        return
    dims = [f"P_{name}" for name in result["dof"].values]
    for dim, axis in zip(dims, axes, strict=True):
        file.add_axis(dim, axis, {"long_name": f"action {dim}"})
    for name in ("energy", "residual"):
        grid = np.full(tuple(map(len, axes)), np.nan)
        grid[places] = result[name].isel(time=-1).values
        file.add(f"last_{name}", dims, grid, result[name].attrs | {"long_name": f"{name} at the last time"})
