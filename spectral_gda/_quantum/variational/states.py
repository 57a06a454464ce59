"""The states of the variational method: how a spectrum saves them, their wavefunctions, and the dipole between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._quantum.states import BasisExpansion, Wavefunction
from spectral_gda._quantum.variational.elements import ElementGrid
from spectral_gda._quantum.variational.grids import DEGREE, AxisGrid, FourierGrid, SincGrid
from spectral_gda._quantum.variational.growth import Diagonalisation
from spectral_gda._quantum.variational.labels import product_quanta
from spectral_gda._quantum.variational.product import ProductOperator, along
from spectral_gda._quantum.variational.terms import split_terms
from spectral_gda._results.dataset import ResultVariable

# Coordinates with fewer points or functions than the most are padded with NaN.
BASIS_COLUMNS = {
    "grid_kind": ResultVariable("dof", "kind of grid: sinc, fourier, elements or periodic elements"),
    "grid_ends": ResultVariable("dof end", "ends of the grid"),
    "grid_exponents": ResultVariable("dof end", "power of the distance as which the functions vanish at the end"),
    "grid_points": ResultVariable("dof point", "points of the grid"),
    "basis_function_re": ResultVariable("dof function point", "real part of the basis function at the grid's points"),
    "basis_function_im": ResultVariable("dof function point", "imaginary part of the basis function there"),
    "momentum_offset": ResultVariable("dof", "momentum p of the factor exp(ipq/hbar) that the functions leave out"),
}
LEAST_AMPLITUDE = 1e-8  # a product state with less in every level is not saved. The levels' errors leave more in doubt


def saved_values(found: Diagonalisation, chosen: np.ndarray) -> dict[str, Any]:
    """The variables of a spectrum from which the `chosen` levels' wavefunctions can be rebuilt."""
    rows, shape = found.states[chosen].reshape(len(chosen), -1), found.states.shape[1:]
    places = np.flatnonzero(np.abs(rows).max(axis=0) > LEAST_AMPLITUDE)
    quanta, grids = product_quanta(shape, places), [basis.grid for basis in found.bases]
    points = np.full((len(grids), max(len(grid.points) for grid in grids)), np.nan)
    functions = np.full((len(grids), quanta.max() + 1, points.shape[1]), complex(np.nan, np.nan))
    for j, (basis, grid) in enumerate(zip(found.bases, grids, strict=True)):
        used, size = quanta[:, j].max() + 1, len(grid.points)
        points[j, :size], functions[j, :used, :size] = grid.points, basis.functions[:, :used].T / np.sqrt(grid.weights)
    return {
        "basis_quanta": quanta,
        "eigenvector_re": rows[:, places].real.copy(),
        "eigenvector_im": rows[:, places].imag.copy(),
        "grid_kind": np.array([grid.kind for grid in grids]),
        "grid_ends": np.array([grid.ends for grid in grids]),
        "grid_exponents": np.array([grid.exponents for grid in grids]),
        "grid_points": points,
        "basis_function_re": functions.real.copy(),
        "basis_function_im": functions.imag.copy(),
        "momentum_offset": found.plan.offsets,
    }


def variational_moments(found: Diagonalisation, chosen: np.ndarray) -> np.ndarray:
    """|⟨0|μ|level⟩|², summed over the dipole's components."""
    case, rows = found.plan.landscape.case, found.states.reshape(len(found.states), -1)
    squares = np.zeros(len(chosen))
    for component in case._dipole:
        terms = split_terms(component, case._variables, found.plan.offsets.tolist())
        with np.errstate(all="ignore"):
            image = ProductOperator(terms, found.bases, found.states.shape[1:])(rows[:1])[0]
        squares += np.abs(rows[chosen].conj() @ image) ** 2
    return squares


def _saved_grid(kind: str, ends: np.ndarray, exponents: np.ndarray, points: np.ndarray) -> AxisGrid:
    if kind in (SincGrid.kind, FourierGrid.kind):
        return (SincGrid if kind == SincGrid.kind else FourierGrid)(ends[0], ends[1], len(points))
    is_periodic = kind != "elements"
    edges = np.union1d(ends, points[DEGREE - 1 + is_periodic :: DEGREE])
    return ElementGrid(edges, exponents=(exponents[0], exponents[1]), is_periodic=is_periodic)


class ProductWavefunction:
    """The `Wavefunction` Σ amplitude × Π φ(q), over the functions that a spectrum has saved."""

    weight_error = 0.0  # it is the energy's error over the spacing, and a level for which that matters is flagged

    def __init__(self, case: Case, spectrum: xr.Dataset, eigenvector: BasisExpansion) -> None:
        if missing := [name for name in BASIS_COLUMNS if name not in spectrum]:
            raise CaseError(f"this spectrum has lost its variable {missing[0]!r}")
        quanta, amplitudes = eigenvector
        self._pairs, self._waves = case.coordinates, spectrum["momentum_offset"].values / case.hbar
        self._state = np.zeros((1, *(quanta.max(axis=0) + 1)), complex)
        self._state[(0, *quanta.T)] = amplitudes
        values = spectrum["basis_function_re"].values + 1j * spectrum["basis_function_im"].values
        self._grids, self._functions = [], []
        for j, points in enumerate(spectrum["grid_points"].values):
            kind, ends, exponents = (spectrum[f"grid_{name}"].values[j] for name in ("kind", "ends", "exponents"))
            self._grids.append(grid := _saved_grid(str(kind), ends, exponents, points[np.isfinite(points)]))
            self._functions.append(
                (values[j, : self._state.shape[j + 1], : len(grid.points)] * np.sqrt(grid.weights)).T
            )
        parts = [self._state, *self._functions]
        self.is_real = not self._waves.any() and all(np.abs(part.imag).max() < 1e-7 for part in parts)

    def on_grid(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        values = self._state
        # The axes that shrink the array go first.
        for j in np.argsort([len(axis) / size for axis, size in zip(axes, values.shape[1:], strict=True)]).tolist():
            grid, positions = self._grids[j], axes[j].astype(float)
            if self._pairs[j].kind == "angle" and not grid.is_periodic:
                positions = grid.ends[0] + (positions - grid.ends[0]) % self._pairs[j].period
            parts = np.array_split(positions, len(positions) // 2000 + 1)  # which bounds the memory
            matrix = np.vstack([grid.interpolation(part) @ self._functions[j] for part in parts])
            values = along(np.exp(1j * self._waves[j] * positions)[:, None] * matrix, values, j)
        return np.asarray(values[0])

    def _weights(self, state: np.ndarray, axis: int) -> np.ndarray:
        """A state's weight at each point of one grid, summed over the other coordinates."""
        amplitudes = np.moveaxis(state[0], axis, 0).reshape(state.shape[axis + 1], -1)
        functions = self._functions[axis]
        return np.asarray(((functions @ (amplitudes @ amplitudes.conj().T)) * functions.conj()).sum(axis=1).real)

    def extent(self) -> np.ndarray:
        """A whole circle, or else the range that leaves out a weight of 1e-7 at each end."""
        ends = []
        for j, grid in enumerate(self._grids):
            below = np.cumsum(self._weights(self._state, j))
            first, last = np.searchsorted(below, below[-1] * np.array([1e-7, 1 - 1e-7]))
            points = np.concatenate([grid.ends[:1], grid.points, grid.ends[1:]])
            ends.append(grid.ends if grid.is_periodic else (points[first], points[last + 2]))
        return np.array(ends)

    def finest_step(self) -> np.ndarray:
        """Half the spacing of each grid where the state is greatest."""
        peaks = [(self._weights(self._state, j) / grid.weights).argmax() for j, grid in enumerate(self._grids)]
        return np.array(
            [grid.weights[max(peak - 7, 0) : peak + 7].max() / 2 for grid, peak in zip(self._grids, peaks, strict=True)]
        )

    def peak(self) -> np.ndarray:
        """A point at which the state is large: each coordinate in turn goes where the most weight is left."""
        state, point = self._state, []
        for j, grid in enumerate(self._grids):
            best = (self._weights(state, j) / grid.weights).argmax()
            state = along(self._functions[j][best : best + 1], state, j)
            point.append(grid.points[best])
        return np.array(point)


def variational_wavefunction(case: Case, spectrum: xr.Dataset, eigenvector: BasisExpansion) -> Wavefunction:
    return ProductWavefunction(case, spectrum, eigenvector)
