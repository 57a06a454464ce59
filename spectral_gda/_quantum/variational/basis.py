"""The basis functions of one coordinate, and the matrices of a formula's terms along it."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectral_gda._quantum.variational.grids import AxisGrid, EvenGrid
from spectral_gda._quantum.variational.terms import Values, WeylTerm


def momentum_matrix(grid: AxisGrid, hbar: float, power: int) -> np.ndarray:
    """p^power, which is real for an even power."""
    return np.asarray((-1) ** (power // 2) * (-1j if power % 2 else 1) * hbar**power * grid.derivative(power))


def sampled(function: Callable[[np.ndarray], np.ndarray], grid: AxisGrid) -> np.ndarray:
    """A function at a grid's points. One that falls on a singularity, as 0 does for sin(x)/x, is moved off it."""
    values = np.broadcast_to(function(grid.points), grid.points.shape)
    if not (is_finite := np.isfinite(values)).all():
        values = np.where(is_finite, values, function(grid.points + 1e-5 * grid.weights))
    return values


def term_matrix(term: WeylTerm, axis: int, grid: AxisGrid, hbar: float, others: Values) -> np.ndarray:
    """A term that holds the momentum of one coordinate, on that coordinate's grid, in Weyl's order.

    Any other variables have the values in `others`. Weyl's order makes f p into (f p + p f)/2, and f p² into
    p f p − ħ² f''/4.
    """
    dofs, power = len(term.powers), term.powers[axis]
    scale = math.prod(others[dofs + j] ** n for j, n in enumerate(term.powers) if n and j != axis)
    varies = axis in term.factor.variables
    if dofs + axis in term.factor.variables or (varies and power > 2):
        matrix = scale * grid.weyl(
            lambda q, k: term.factor({**others, axis: q, dofs + axis: hbar * k}) * (hbar * k) ** power
        )
        return real_if_nearly(matrix)
    if not varies:
        return np.asarray(scale * term.factor(others) * momentum_matrix(grid, hbar, power))
    factor = scale * sampled(lambda q: term.factor({**others, axis: q}), grid)
    if power == 1:
        return np.asarray((factor[:, None] + factor) / 2 * momentum_matrix(grid, hbar, 1))
    curvature = scale * sampled(lambda q: term.factor.second_derivative(axis, axis, {**others, axis: q}), grid)
    return np.asarray(hbar**2 * (grid.stiffness(factor) - np.diag(curvature) / 4))


def real_if_nearly(array: np.ndarray) -> np.ndarray:
    """The real part, if the imaginary one is only rounding."""
    is_real = np.iscomplexobj(array) and np.abs(array.imag).max() <= 1e-14 * np.abs(array.real).max()
    return array.real.copy() if is_real else array


def with_potential(kinetic: np.ndarray, potential: np.ndarray) -> np.ndarray:
    """Their sum. The potential is capped at 1e8 times the largest kinetic energy, since no state reaches there."""
    ceiling = (
        np.nanmin(np.abs(potential)) + 1e8 * np.abs(kinetic.diagonal()).max() if kinetic.diagonal().any() else np.inf
    )
    return np.asarray(kinetic + np.diag(np.fmin(potential, ceiling)))


class Quadrature(NamedTuple):
    """As many points as there are functions, and the unitary matrix (point, function) that takes amplitudes there."""

    points: np.ndarray
    transform: np.ndarray


class AxisBasis:
    """Orthonormal `functions` (point, function) on a grid, by rising `energies`. A basis takes the first few."""

    def __init__(
        self, grid: AxisGrid, hbar: float, energies: np.ndarray, functions: np.ndarray, kinetic: np.ndarray
    ) -> None:
        self.grid, self.hbar, self.energies, self.functions = grid, hbar, energies, functions
        self.kinetic = kinetic  # the diagonal of the kinetic energy on the grid
        self._matrices: dict[Hashable, np.ndarray] = {}
        self._quadratures: dict[tuple[int, bool], Quadrature] = {}

    def __len__(self) -> int:
        return len(self.energies)

    @cached_property
    def probes(self) -> tuple[np.ndarray, np.ndarray]:
        """The grid's probes, as rows over the functions."""
        rows, parts = self.grid.probes(self.kinetic)
        return rows @ self.functions, parts

    def whole_multiplets(self, size: int) -> int:
        """That many functions, or one more if they would part two of nearly one energy, and so break a symmetry."""
        steps = np.diff(self.energies[max(size - 2, 0) : size + 1])
        return min(size + int(len(steps) == 2 and steps[1] < 0.1 * steps[0]), len(self))

    def projected(self, key: Hashable, on_grid: Callable[[], np.ndarray], size: int) -> np.ndarray:
        """A matrix on the grid, or a diagonal, between the first functions. It is built once for each `key`."""
        if key not in self._matrices:
            matrix = on_grid()
            image = matrix @ self.functions if matrix.ndim == 2 else matrix[:, None] * self.functions
            self._matrices[key] = self.functions.conj().T @ image
        return self._matrices[key][:size, :size]

    def momentum(self, power: int, size: int) -> np.ndarray:
        if power == 0:
            return np.eye(size)
        return self.projected(power, lambda: momentum_matrix(self.grid, self.hbar, power), size)

    def position(self, size: int) -> np.ndarray:
        return self.projected("q", lambda: self.grid.points, size)

    def quadrature(self, size: int, *, of_momentum: bool = False) -> Quadrature:
        """The eigenvalues and eigenvectors of the position, or of the momentum, between the first functions.

        This is the potential-optimised DVR of Echave and Clary. Its points crowd where the functions live.
        """
        if (size, of_momentum) not in self._quadratures:
            if size == len(self.grid.points) and not of_momentum:
                points, vectors = self.grid.points, self.functions.conj().T
            elif self.grid.is_periodic and not of_momentum:
                points, vectors = self._angles(size)
            elif of_momentum:
                points, vectors = np.linalg.eigh(self.projected("waves", self._periodic_momentum, size))
            else:
                points, vectors = np.linalg.eigh(self.position(size))
            self._quadratures[size, of_momentum] = Quadrature(points, np.ascontiguousarray(vectors.conj().T))
        return self._quadratures[size, of_momentum]

    def _periodic_momentum(self) -> np.ndarray:
        """p with the ends of the grid joined. Open ends would give it false eigenvalues near zero."""
        assert isinstance(self.grid, EvenGrid)
        wavenumbers, waves = self.grid.plane_waves()
        return np.asarray((waves * self.hbar * wavenumbers) @ waves.conj().T)

    def _angles(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """On a circle, the eigenpairs of the unitary matrix that is nearest to exp(iθ)."""
        radius = (self.grid.ends[1] - self.grid.ends[0]) / (2 * np.pi)
        left, _, right = np.linalg.svd(self.projected("turn", lambda: np.exp(1j * self.grid.points / radius), size))
        # Its Hermitian part has the same eigenvectors. An odd phase keeps mirror images from sharing an eigenvalue.
        turn = left @ right
        turned = np.exp(0.618j) * turn
        hermitian = turned + turned.conj().T
        vectors = np.linalg.eigh(hermitian if np.iscomplexobj(self.functions) else hermitian.real)[1]
        return radius * np.angle(np.einsum("ap,ap->p", vectors.conj(), turn @ vectors)), vectors
