"""How a result of `run` is exported: its decay table for CSV, and dense grids of its modes for plain netCDF."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._flow.resonances.table import resonances
from spectral_gda._flow.result import ALWAYS_PRESENT, own_times
from spectral_gda._results.export_form import ExportForm, PlainContents, PlainFile
from spectral_gda._text import values


def named_table(result: xr.Dataset, table: str) -> xr.Dataset:
    """The Dataset whose rows are the `table` that a user asked `export` for."""
    if values.choice(table, "table", ("decay", "resonances")) == "resonances":
        return resonances(result)
    if result.attrs["content"] != "flow":
        raise CaseError(f"only a result of `run` has a decay table, and this is a {result.attrs['content']!r} result")
    return result


def _decay_rows(result: xr.Dataset) -> Iterator[dict[str, Any]]:
    """One row for each saved time, with a column of |H_k| for each mode."""
    many = "torus" in result.dims
    for torus in (result.isel(torus=i) for i in range(result.sizes["torus"])) if many else [result]:
        own = {name: torus[name].values for name in ("torus", "actions", "stop_reason") if many}
        columns = {
            name: torus[name].values for name in ("time", "energy", "residual", "S_rate") if name in torus.variables
        }
        if "amplitude" in torus:
            columns |= zip(torus["mode"].values.tolist(), torus["amplitude"].values.T, strict=True)
        times, places = own_times(columns["time"], torus["stop_time"].item() if many else np.inf)
        for time, index in zip(times, places, strict=True):
            yield own | {name: column[index] for name, column in columns.items()} | {"time": time}


def _plain_contents(result: xr.Dataset) -> PlainContents:
    """A viewer cannot draw a list of modes, so dense grids take its place. A scan also gains maps over its actions."""
    grids = _Grids(result) if "H_re" in result else None
    plain = result.drop_dims(["mode", "term"], errors="ignore")
    if "time" in result.dims:
        kept = _times_that_fit(result.sizes["time"], plain.nbytes + (grids.nbytes if grids else 0))
        result, plain = result.isel(time=kept), plain.isel(time=kept)

    def add_more(file: PlainFile) -> None:
        if "torus" in result.dims:
            _add_maps(file, result)
        if grids:
            grids.add(file, result)

    return plain, add_more


FLOW_EXPORT = ExportForm(ALWAYS_PRESENT, _decay_rows, _plain_contents)


# An angle gets at least this many points, by the number of degrees of freedom, so that a viewer's picture is smooth.
# With more degrees of freedom than these, it gets only as many as its modes need.
SMOOTH_POINTS = {1: 128, 2: 48, 3: 16}


class _Grids:
    """|H_k| on a box of wave vectors, and H = Σ H_k exp(2πi k·Q/L) on a box of angles."""

    def __init__(self, result: xr.Dataset) -> None:
        others = [dim for dim in result["amplitude"].dims if dim != "mode"]
        # The many modes below the tolerance would set the size of the box, and are not known well enough to show.
        self._kept = (result["amplitude"] > result["tolerance"]).any(others).values | ~result["k"].values.any(axis=1)
        self._k = result["k"].values[self._kept]
        self._highest = np.maximum(np.abs(self._k).max(axis=0, initial=0), 1)
        self._waves = tuple((2 * self._highest + 1).tolist())
        least = SMOOTH_POINTS.get(len(self._highest))
        self._points = tuple(size if least is None else max(least, size + 1) for size in self._waves)
        self.nbytes = 8 * result["energy"].size * (math.prod(self._waves) + math.prod(self._points))

    def add(self, file: PlainFile, result: xr.Dataset) -> None:
        names = result["dof"].values.tolist()
        periods = result["period"].values
        for name, highest, points, period in zip(names, self._highest, self._points, periods, strict=True):
            file.add_axis(f"k_{name}", np.arange(-highest, highest + 1), {"long_name": f"wave number of {name}"})
            file.add_axis(f"Q_{name}", np.arange(points) * (period / points), {"long_name": f"new angle of {name}"})
        history, attributes = result["energy"].dims, result["amplitude"].attrs
        amplitude = file.define("amplitude", [*history, *(f"k_{name}" for name in names)], "f8", attributes)
        attributes = attributes | {"long_name": "H on the grid of the new angles"}
        energy = file.define("H", [*history, *(f"Q_{name}" for name in names)], "f8", attributes)
        for index, coefficients in self._states(result):
            dense = np.zeros(self._waves)
            dense[tuple((self._highest + self._k).T)] = dense[tuple((self._highest - self._k).T)] = np.abs(coefficients)
            file.put(amplitude, index, dense if np.isfinite(coefficients).any() else np.nan)
            series = np.zeros(self._points, complex)
            series[tuple(-self._k.T)], series[tuple(self._k.T)] = coefficients.conj(), coefficients
            file.put(energy, index, np.fft.ifftn(series, norm="forward").real)

    def _states(self, result: xr.Dataset) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
        """The index (torus, time) or (time,) of each saved state, and its H_k for the modes that are kept."""
        for torus in np.ndindex(result["energy"].shape[:-1]):
            history = result["H_re"][torus].values + 1j * result["H_im"][torus].values
            for time, coefficients in enumerate(history[:, self._kept]):
                yield (*torus, time), coefficients


# Viewers read a file whole, so an export that would be larger than this holds fewer times.
COMFORTABLE_BYTES = 1 << 28
# An export larger than this is refused. It is half of what the classic format can address.
MOST_BYTES = 1 << 30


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
            f"the export holds {kept} of the {count} times: all would take {nbytes / 2**30:.2g} GiB", stacklevel=5
        )
    return np.linspace(0, count - 1, kept).round().astype(int)


def _add_maps(file: PlainFile, result: xr.Dataset) -> None:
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
