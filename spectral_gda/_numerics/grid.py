"""The points of a lattice on which a function is held, when a symmetry may give half of them."""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.folding import point_order
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.transform import Transform


class Grid:
    """The points θ_n of `lattice`, in the order of n. Values are arrays (row, point).

    Where functions are `symmetric`, with f(-θ) = ±f(θ), only the points up to n = N/2 are held.
    """

    def __init__(self, lattice: Lattice, *, symmetric: bool) -> None:
        self.lattice, self._symmetric, numbers = lattice, symmetric, point_order(lattice.size)
        self.size = lattice.size // 2 + 1 if symmetric else lattice.size
        self._places = np.argsort(numbers)[: self.size]  # of the points in a row of a transform
        self._sources = np.where(numbers < self.size, numbers, lattice.size - numbers)  # the point for each place
        self._signs = np.where(numbers < self.size, 1.0, -1.0)
        self.angles = lattice.angles.take(self._places, axis=1)
        self.weights = np.bincount(self._sources) / lattice.size  # of each point in a mean over the whole lattice

    def values(self, transform: Transform, coefficients: np.ndarray) -> np.ndarray:
        """The Fourier series (row, mode) at the points."""
        return transform.values(coefficients).take(self._places, axis=1)

    def coefficients(self, transform: Transform, values: np.ndarray, *, odd: bool) -> np.ndarray:
        """The Fourier coefficients (row, mode) of `values`. `odd` gives their parity, if they have one."""
        whole = values.take(self._sources, axis=1, out=transform.plan.values, mode="clip")
        if self._symmetric and odd:
            whole *= self._signs
        return transform.coefficients(whole)
