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
from spectral_gda._input.loading import case_from_toml
from spectral_gda._numerics.memory import require_memory
from spectral_gda._quantum.methods import method_of
from spectral_gda._quantum.spectrum import as_spectrum, one_level
from spectral_gda._quantum.states import BasisExpansion, Wavefunction
from spectral_gda._results.files import PathLike
from spectral_gda._text.messages import shown, suggestion

# Every level of a spectrum gets the same `Case` object. The methods key their caches on it, so the levels share flows.
_case_of = lru_cache(case_from_toml)

MOST_WEIGHT_ERROR = 1e-2  # a wavefunction comes with a warning if more of its weight than this may be wrong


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
    case = _case_of(spectrum.attrs["case"])
    names = [pair.name for pair in case.coordinates]
    given = _given_axes(names, coordinates)
    amplitudes = row["eigenvector_re"].values + 1j * row["eigenvector_im"].values
    eigenvector = BasisExpansion(spectrum["basis_quanta"].values.astype(np.int64), amplitudes)
    psi = method_of(spectrum).wavefunction(case, spectrum, eigenvector)
    if not row["converged"]:
        message = f"Level {level} is flagged in this spectrum, so its wavefunction cannot be trusted either."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    elif psi.weight_error > MOST_WEIGHT_ERROR:
        message = (
            f"A fraction of {psi.weight_error:.1g} of the wavefunction of level {level} may be wrong: it is too "
            "anharmonic."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)

    ranges, points = psi.extent(), _default_points(max(1, len(names) - len(given)), int(row["quanta"].max()))
    axes = {name: given.get(name, np.linspace(ranges[j, 0], ranges[j, 1], points)) for j, name in enumerate(names)}
    values = _on_grid(psi, list(axes.values()))
    attributes = {
        "long_name": f"wavefunction of level {level}",
        "level": int(row["level"]),
        "energy": float(row["energy"]),
    }
    dims = [name for name, axis in axes.items() if axis.ndim]
    return xr.DataArray(values, coords=axes, dims=dims, name="wavefunction", attrs=attributes)


def _default_points(axes: int, quanta: int) -> int:
    """The points along each of the `axes` for which the user gave no grid.

    With more axes each gets fewer, which bounds the size of the grid. A curve or a surface also gets eight points for
    each quantum, so that every lobe of a high state can be seen.
    """
    points = (401, 161, 61, 25, 13)[:axes][-1]
    return max(points, 8 * quanta + 1) if axes <= 2 else points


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


POINTS_AT_ONCE = 1 << 16  # the grid is evaluated in parts of this size, which bounds the memory


def _on_grid(psi: Wavefunction, axes: list[np.ndarray]) -> np.ndarray:
    sizes = [axis.size for axis in axes]
    total = math.prod(sizes)
    require_memory(2 * np.dtype(complex).itemsize * total, "Use fewer points, or give some coordinates a single value.")
    values = np.empty(total, complex)
    for start in range(0, total, POINTS_AT_ONCE):
        places, strides = np.arange(start, min(start + POINTS_AT_ONCE, total)), total // np.cumprod(sizes)
        points = np.array([axis.ravel()[places // step % axis.size] for axis, step in zip(axes, strides, strict=True)])
        values[start : start + POINTS_AT_ONCE] = psi(points)
    values = values.reshape([axis.size for axis in axes if axis.ndim])
    return values.real.copy() if psi.is_real else values
