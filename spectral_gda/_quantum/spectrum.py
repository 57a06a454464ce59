"""The Dataset that holds a spectrum. Its variables are part of the file format."""

from __future__ import annotations

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.values import whole
from spectral_gda._io.files import PathLike
from spectral_gda._io.reading import as_result
from spectral_gda._io.tables import Column, table_dataset
from spectral_gda._quantum import thresholds
from spectral_gda._quantum.effective_hamiltonian import EffectiveHamiltonian
from spectral_gda._quantum.errors import LevelErrors
from spectral_gda._quantum.search import Levels

_COLUMNS = {
    "energy": Column("level", "energy of the level", is_energy=True),
    "excitation": Column("level", "height above the ground level", is_energy=True),
    "energy_error": Column("level", "estimated distance from the exact quantum level", is_energy=True),
    "quanta": Column("level dof", "quanta of the leading basis state"),
    "weight": Column("level", "weight of the leading basis state"),
    "converged": Column("level", "whether the level can be trusted"),
    "basis_quanta": Column("state dof", "quanta of the basis state"),
    "eigenvector_re": Column("level state", "real part of the amplitude of the basis state"),
    "eigenvector_im": Column("level state", "imaginary part of the amplitude of the basis state"),
    "harmonic_frequencies": Column("dof", "frequency of the normal mode", is_energy=True),
    "stop_time": Column("", "flow time t of the basis"),
    "tolerance": Column("", "numerical error aimed at", is_energy=True),
    "level": Column("level", "number of the level, from 0"),
}


def spectrum_dataset(
    hamiltonian: EffectiveHamiltonian, levels: Levels, errors: LevelErrors, offset: float
) -> xr.Dataset:
    """`offset` is the constant term of H, which the flows leave out."""
    case, weights = hamiltonian.well.case, np.abs(levels.vectors.T) ** 2
    leading = _leading_states(levels.basis, weights)
    saved = weights.max(axis=0) > thresholds.LEAST_WEIGHT
    values = {
        "energy": levels.energy + offset,
        "excitation": levels.energy - levels.energy[0],
        "energy_error": errors.error + 4 * np.spacing(np.abs(levels.energy) + abs(offset)),
        "quanta": levels.basis[leading],
        "weight": weights[np.arange(len(leading)), leading],
        "converged": errors.converged,
        "basis_quanta": levels.basis[saved],
        "eigenvector_re": levels.vectors[saved].T.real.copy(),
        "eigenvector_im": levels.vectors[saved].T.imag.copy(),
        "harmonic_frequencies": hamiltonian.well.frequencies,
        "stop_time": hamiltonian.well.stop_time,
        "tolerance": hamiltonian.tolerance,
        "level": np.arange(len(leading)),
    }
    return table_dataset("spectrum", case, _COLUMNS, values)


def _leading_states(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The heaviest state of each level. Levels that a symmetry gives the same two heaviest states get one each."""
    leading: list[int] = []
    for row in weights:
        heaviest = np.flatnonzero(row >= row.max() * (1 - thresholds.MINOR_WEIGHT))
        tied = sorted(heaviest, key=lambda state: (-basis[state]).tolist())
        leading.append(int(next((state for state in tied if state not in leading), tied[0])))
    return np.array(leading)


def as_spectrum(spectrum: xr.Dataset | PathLike) -> xr.Dataset:
    """A spectrum, from its Dataset or its file."""
    spectrum = as_result(spectrum)
    if (content := spectrum.attrs["content"]) != "spectrum":
        raise CaseError(f"expected a spectrum, such as `levels` returns, not a {content!r} result")
    if missing := [name for name in _COLUMNS if name not in spectrum.variables]:
        raise CaseError(f"this spectrum has lost its variable {missing[0]!r}")
    return spectrum


def one_level(spectrum: xr.Dataset, level: int) -> xr.Dataset:
    """The level with this number, which need not be its place: the spectrum may be a selection."""
    numbers = np.atleast_1d(spectrum["level"].values)
    level = whole(level, "level", least=int(numbers.min(initial=0)), most=int(numbers.max(initial=0)))
    if level not in numbers:
        raise CaseError(f"this spectrum does not hold level {level}")
    return spectrum.sel(level=level) if "level" in spectrum.dims else spectrum
