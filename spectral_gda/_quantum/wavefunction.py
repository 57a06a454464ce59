"""`wavefunction`: one level of a spectrum, over the case's own coordinates."""

from __future__ import annotations

import math
import unicodedata
import warnings
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._input.case import Case
from spectral_gda._input.loading import case_from_toml
from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._numerics.memory import require_memory
from spectral_gda._quantum.expansion import BasisExpansion
from spectral_gda._quantum.hermite import POINTS_AT_ONCE, extent, is_real, sum_states
from spectral_gda._quantum.series_states import series_state
from spectral_gda._quantum.spectrum import as_spectrum, one_level
from spectral_gda._quantum.torus_levels import harmonic_states
from spectral_gda._quantum.well import Well, ground_system
from spectral_gda._results.files import PathLike
from spectral_gda._series.variables import Variables
from spectral_gda._text.messages import shown, suggestion

MOST_WEIGHT_ERROR = 1e-2  # that may be wrong without a warning
# The default grid: points along each axis, by the number of axes (the last serves for more), and for each quantum.
POINTS, POINTS_PER_QUANTUM = (401, 161, 61, 25, 13), 8


def wavefunction(spectrum: xr.Dataset | PathLike, /, level: int, **coordinates: ArrayLike) -> xr.DataArray:
    """Give the wavefunction of one level, over the case's own coordinates.

    Parameters
    ----------
    spectrum : xarray.Dataset or path
        A result of `levels`, or its file.
    level : int
        Its number, from 0.
    **coordinates : array_like
        A grid for each coordinate that is named. A single number gives a slice, and a coordinate that is left out gets
        a grid that covers the state.

    Returns
    -------
    xarray.DataArray
        ψ, with ∫ |ψ|² = 1 over all space. It is real unless the state is not, as in a magnetic field.

    Warns
    -----
    ConvergenceWarning
        If the level is flagged, or too anharmonic.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> psi = gda.wavefunction(gda.levels("barbanis", 3), 1)
    >>> psi.dims, round((psi**2).integrate(["x", "y"]).item(), 3)
    (('x', 'y'), 1.0)
    """
    spectrum = as_spectrum(spectrum)
    row = one_level(spectrum, level)
    order = int(spectrum.get("order", 0))
    case, frame = _modes(spectrum.attrs["case"], is_series=order > 0)
    names, stop_time = [pair.name for pair in case.coordinates], float(spectrum["stop_time"])
    given = _given_axes(names, coordinates)
    amplitudes = row["eigenvector_re"].values + 1j * row["eigenvector_im"].values
    flowed = BasisExpansion(spectrum["basis_quanta"].values.astype(np.int64), amplitudes)
    if order:
        state, weight_error = series_state(case, order, stop_time, flowed)
    else:
        state, weight_error = harmonic_states(_well(case, frame, stop_time), flowed)
    if not row["converged"]:
        message = f"Level {level} is flagged in this spectrum, so its wavefunction cannot be trusted either."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    elif weight_error > MOST_WEIGHT_ERROR:
        message = (
            f"A share of {weight_error:.1g} of the wavefunction of level {level} may be wrong: it is too anharmonic."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)

    ranges = extent(frame, case.hbar, state)
    free = max(1, len(names) - len(given))
    points = POINTS[:free][-1]
    if free <= 2:
        points = max(points, POINTS_PER_QUANTUM * int(row["quanta"].max()) + 1)
    axes = {name: given.get(name, np.linspace(ranges[j, 0], ranges[j, 1], points)) for j, name in enumerate(names)}
    psi = _on_grid(frame, case.hbar, state, list(axes.values()))
    attributes = {
        "long_name": f"wavefunction of level {level}",
        "level": int(row["level"]),
        "energy": float(row["energy"]),
    }
    dims = [name for name, axis in axes.items() if axis.ndim]
    return xr.DataArray(psi, coords=axes, dims=dims, name="wavefunction", attrs=attributes)


def _given_axes(names: list[str], coordinates: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    # Python normalises the name of a keyword, so that ϕ arrives as φ.
    known = {unicodedata.normalize("NFKC", name): name for name in names} | {name: name for name in names}
    axes = {}
    for name, grid in coordinates.items():
        if name not in known:
            raise CaseError(f"this case has no coordinate {name!r}. {suggestion(name, names)}")
        try:
            axis = np.asarray(grid).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise CaseError(f"{name} must be a real number or a list of them, not {shown(grid)}") from None
        if axis.ndim > 1:
            raise CaseError(f"{name} must be one axis of the grid, not an array of shape {axis.shape}")
        if not np.isfinite(axis).all():
            raise CaseError(f"{name} must be finite")
        axes[known[name]] = axis
    return axes


@lru_cache
def _modes(case_text: str, *, is_series: bool) -> tuple[Case, NormalModes]:
    """The case of a spectrum, and the modes whose quanta it counts."""
    case = case_from_toml(case_text)
    return case, Variables(case, quantum=True).modes if is_series else ground_system(case).frame


@lru_cache
def _well(case: Case, frame: NormalModes, stop_time: float) -> Well:
    """The same object for each level of a spectrum, so that they share their tori's states."""
    return Well(case, frame.frequencies, stop_time)


def _on_grid(frame: NormalModes, hbar: float, state: BasisExpansion, axes: list[np.ndarray]) -> np.ndarray:
    sizes = [axis.size for axis in axes]
    total = math.prod(sizes)
    require_memory(2 * np.dtype(complex).itemsize * total, "Use fewer points, or give some coordinates a single value.")
    psi = np.empty(total, complex)
    for start in range(0, total, POINTS_AT_ONCE):
        places, strides = np.arange(start, min(start + POINTS_AT_ONCE, total)), total // np.cumprod(sizes)
        points = np.array([axis.ravel()[places // step % axis.size] for axis, step in zip(axes, strides, strict=True)])
        psi[start : start + POINTS_AT_ONCE] = sum_states(frame, hbar, state, points)
    psi = psi.reshape([axis.size for axis in axes if axis.ndim])
    return psi.real.copy() if is_real(frame, state) else psi
