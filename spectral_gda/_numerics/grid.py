"""A tensor grid for a function whose modes lie on a sublattice, and are not yet known one by one."""

from __future__ import annotations

import numpy as np
from scipy import fft

from spectral_gda._numerics.modes import leading_sign


class Grid:
    """A tensor grid of `shape` points along the angles φ = basis θ, where `basis` (rank, dof) spans the sublattice.

    The numbers of points must be even. Values are arrays (..., point). An `odd` function, with f(-φ) = -f(φ), is held
    only for 0 ≤ φ_1 ≤ π, and the other half follows from the symmetry.
    """

    def __init__(self, basis: np.ndarray, shape: tuple[int, ...], *, odd: bool) -> None:
        self.basis, self.shape, self._odd = basis, shape, odd
        self._held_shape = (shape[0] // 2 + 1, *shape[1:]) if odd else shape
        indices = np.indices(self._held_shape).reshape(len(shape), -1)
        self.angles, self.size = 2 * np.pi * indices / np.array(shape)[:, None], indices.shape[1]
        # The weight of each point in a mean over the whole grid. A point whose mirror image is not held counts twice.
        self.weights = (1 + odd * (indices[0] % (shape[0] // 2) != 0)) / np.prod(shape)

    def coordinates(self, k: np.ndarray) -> np.ndarray:
        """The harmonics (mode, rank) of the grid's angles that make up the wave vectors `k`."""
        return np.rint(k @ np.linalg.pinv(self.basis)).astype(np.int64)

    def analyse(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The harmonics (mode, rank) that the grid resolves, their wave vectors, and the coefficients (..., mode).

        There is one of each pair ±k, with k = 0 first.
        """
        axes = tuple(range(-len(self.shape), 0))
        values = values.reshape(*values.shape[:-1], *self._held_shape)
        if self._odd:
            mirrored = np.roll(np.flip(values, axes), 1, axes[1:]) if axes[1:] else np.flip(values, axes)
            values = np.concatenate([values, -np.take(mirrored, range(1, self._held_shape[0] - 1), axes[0])], axes[0])
        spectrum = fft.rfftn(values, axes=axes[::-1], norm="forward").reshape(*values.shape[: axes[0]], -1)
        half = np.array(self.shape) // 2
        harmonics = (np.indices((half[0] + 1, *self.shape[1:])).reshape(len(half), -1).T + half) % (2 * half) - half
        kept = (np.abs(harmonics) < half).all(axis=1) & (leading_sign(harmonics) > 0)
        return harmonics[kept], harmonics[kept] @ self.basis, spectrum[..., kept]
