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
    psi = level_state(spectrum, level)
    if not row["converged"]:
        message = f"Level {level} is flagged in this spectrum, so its wavefunction cannot be trusted either."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    elif psi.weight_error > MOST_WEIGHT_ERROR:
        message = (
            f"A fraction of {psi.weight_error:.1g} of the wavefunction of level {level} may be wrong: it is too "
            "anharmonic."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)

    axes = dict(zip(names, _default_axes(psi, max(1, len(names) - len(given))), strict=True)) | given
    values = _on_grid(psi, list(axes.values()))
    attributes = {
        "long_name": f"wavefunction of level {level}",
        "level": int(row["level"]),
        "energy": float(row["energy"]),
    }
    dims = [name for name, axis in axes.items() if axis.ndim]
    return xr.DataArray(values, coords=axes, dims=dims, name="wavefunction", attrs=attributes)


def level_state(spectrum: xr.Dataset, level: int) -> Wavefunction:
    """The state of one level, as its method rebuilds it."""
    row = one_level(spectrum, level)
    amplitudes = row["eigenvector_re"].values + 1j * row["eigenvector_im"].values
    eigenvector = BasisExpansion(spectrum["basis_quanta"].values.astype(np.int64), amplitudes)
    return method_of(spectrum).wavefunction(_case_of(spectrum.attrs["case"]), spectrum, eigenvector)


def _default_axes(psi: Wavefunction, count: int) -> list[np.ndarray]:
    """A grid for each coordinate that covers the state, when the user gave none for `count` of them.

    With more axes each gets fewer points, which bounds the size of the grid. A curve or a surface gets more if the
    state has finer features, within a limit.
    """
    points, most = ((401, 40_001), (161, 1201), (61, 61), (25, 25), (13, 13))[:count][-1]
    ranges = psi.extent()
    sizes = np.clip(np.round(np.ptp(ranges, axis=1) / psi.finest_step()), points, most).astype(int)
    return [np.linspace(low, high, size) for (low, high), size in zip(ranges, sizes, strict=True)]


def _given_axes(names: list[str], coordinates: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    # Python normalises the name of a keyword, so that ϕ arrives as φ.
    known = {unicodedata.normalize("NFKC", name): name for name in names} | {name: name for name in names}
    axes = {}
    for name, grid in coordinates.items():
        if name not in known:
            raise CaseError(f"this case has no coordinate {name!r}. {suggestion(name, names)}")
        try:
            axis = np.asarray(grid)  # It holds objects if the numbers are SymPy's, or fractions.
            axis = axis.astype(float, casting="unsafe" if axis.dtype == object else "same_kind")
        except (TypeError, ValueError):
            raise CaseError(f"{name} must be a real number or a list of them, not {shown(grid)}") from None
        if axis.ndim > 1:
            raise CaseError(f"{name} must be one axis of the grid, not an array of shape {axis.shape}")
        if not np.isfinite(axis).all():
            raise CaseError(f"{name} must be finite")
        axes[known[name]] = axis
    return axes


def _on_grid(psi: Wavefunction, axes: list[np.ndarray]) -> np.ndarray:
    total = math.prod(axis.size for axis in axes)
    require_memory(2 * np.dtype(complex).itemsize * total, "Use fewer points, or give some coordinates a single value.")
    shape = [axis.size for axis in axes if axis.ndim]
    values = psi.on_grid([axis.ravel() for axis in axes]).reshape(shape) if total else np.empty(shape, complex)
    return values.real.copy() if psi.is_real else values
