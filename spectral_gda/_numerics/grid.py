"""A tensor grid for a function whose modes lie on a sublattice, and are not yet known one by one."""

from __future__ import annotations

import numpy as np
from scipy import fft

from spectral_gda._numerics.modes import leading_sign


class Grid:
    """`shape` points along the angles φ = basis θ. Of an `odd` function only half the points are held.

    The numbers of points must be even. Values are arrays (..., point).
    """

    def __init__(self, basis: np.ndarray, shape: tuple[int, ...], *, odd: bool) -> None:
        self.basis, self.shape, self._odd = basis, shape, odd
        self._held = (shape[0] // 2 + 1, *shape[1:]) if odd else shape
        indices = np.indices(self._held).reshape(len(shape), -1)
        self.angles, self.size = 2 * np.pi * indices / np.array(shape)[:, None], indices.shape[1]
        self.weights = (1 + odd * (indices[0] % (shape[0] // 2) != 0)) / np.prod(shape)  # of each point in a mean

    def coordinates(self, k: np.ndarray) -> np.ndarray:
        """The harmonics (mode, rank) of the grid's angles that make up the wave vectors `k`."""
        return np.rint(k @ np.linalg.pinv(self.basis)).astype(np.int64)

    def analyse(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The harmonics (mode, rank) that the grid resolves, their wave vectors, and the coefficients (..., mode).

        There is one of each pair ±k, with k = 0 first.
        """
        axes = tuple(range(-len(self.shape), 0))
        values = values.reshape(*values.shape[:-1], *self._held)
        if self._odd:
            mirrored = np.roll(np.flip(values, axes), 1, axes[1:]) if axes[1:] else np.flip(values, axes)
            values = np.concatenate([values, -np.take(mirrored, range(1, self._held[0] - 1), axes[0])], axes[0])
        spectrum = fft.rfftn(values, axes=axes[::-1], norm="forward").reshape(*values.shape[: axes[0]], -1)
        half = np.array(self.shape) // 2
        harmonics = (np.indices((half[0] + 1, *self.shape[1:])).reshape(len(half), -1).T + half) % (2 * half) - half
        kept = (np.abs(harmonics) < half).all(axis=1) & (leading_sign(harmonics) > 0)
        return harmonics[kept], harmonics[kept] @ self.basis, spectrum[..., kept]
