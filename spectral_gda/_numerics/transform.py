"""Batches of real functions, between their Fourier coefficients and their values on a lattice."""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.plans import kept_plan


class Transform:
    """Transforms `rows` functions at once. Only the lattice's modes go in or come out, which is the dealiasing.

    Coefficients are held as two real arrays (row, mode), so that symmetric functions pay for one part only.
    """

    def __init__(self, lattice: Lattice, rows: int) -> None:
        self.lattice = lattice
        self.plan = kept_plan(rows, lattice.size)
        self.empty = self.plan.empty
        # The spectrum as real numbers, and where each mode's real part is in a row of it. Its imaginary part follows.
        self.flat = self.plan.spectrum.view(np.float64)
        self.slots = (2 * lattice.bins).astype(np.uint64)
        self._ones = np.ones(len(lattice.k))

    def to_points(
        self, real: np.ndarray, imaginary: np.ndarray, out: np.ndarray, slope: np.ndarray | None = None
    ) -> np.ndarray:
        """Values of Σ f_k exp(ik·θ) over all ±k, into an array from `empty`. `slope` multiplies f_k by i slope_k."""
        if slope is None:
            _scatter(real, self._ones, imaginary, self.lattice.signs, self.slots, self.flat)
        else:
            _scatter(imaginary, -slope, real, slope * self.lattice.signs, self.slots, self.flat)
        self.plan.inverse(out)
        return out

    def analyse(self, values: np.ndarray) -> None:
        """Transform an array from `empty`. `part` and `spill` read the outcome, until the next of this shape."""
        self.plan.forward(values)

    def part(self, which: int, out: np.ndarray, factor: float = 1.0) -> np.ndarray:
        """The coefficients' real (0) or imaginary (1) parts, times `factor`."""
        factors = (self.lattice.signs if which else self._ones) * (factor / self.lattice.size)
        _gather(self.flat, self.slots + np.uint64(which), factors, out)
        return out

    def gather(self, factor: float = 1.0) -> np.ndarray:
        """The complex coefficients (row, mode), times `factor`."""
        return _gather_complex(self.plan.spectrum, self.lattice.bins, self.lattice.signs, factor / self.lattice.size)

    def spill(self, parts: tuple[int, ...] = (0, 1), weights: np.ndarray | None = None) -> np.ndarray:
        """The size of each bin, as the norm over these parts and over the rows, with their `weights`."""
        squares = column_squares(self.flat, np.ones(len(self.flat)) if weights is None else weights).reshape(-1, 2)
        return np.asarray(np.sqrt(sum(squares[:, which] for which in parts)) / self.lattice.size)

    def values(self, coefficients: np.ndarray, slope: np.ndarray | None = None) -> np.ndarray:
        """`to_points` for complex coefficients, into a new array."""
        return self.to_points(coefficients.real.copy(), coefficients.imag.copy(), self.empty(), slope)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """The complex coefficients (row, mode) of any array of values (row, point)."""
        aligned = self.empty()
        aligned[:] = values
        self.analyse(aligned)
        return self.gather()


@kernel
def column_squares(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ (weight × value)² down each column."""
    total = np.zeros(values.shape[1])
    for row in range(len(values)):
        for n in range(len(total)):
            total[n] += (weights[row] * values[row, n]) ** 2
    return total


@kernel
def _scatter(
    real: np.ndarray,
    real_factor: np.ndarray,
    imaginary: np.ndarray,
    imaginary_factor: np.ndarray,
    slots: np.ndarray,
    flat: np.ndarray,
) -> None:
    for row in range(len(flat)):
        for n in range(flat.shape[1]):
            flat[row, n] = 0.0
        for m in range(len(slots)):
            flat[row, slots[m]] = real[row, m] * real_factor[m]
            flat[row, slots[m] + np.uint64(1)] = imaginary[row, m] * imaginary_factor[m]


@kernel
def _gather(flat: np.ndarray, slots: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(flat)):
        for m in range(len(slots)):
            out[row, m] = flat[row, slots[m]] * factors[m]


@kernel
def _gather_complex(spectrum: np.ndarray, bins: np.ndarray, signs: np.ndarray, factor: float) -> np.ndarray:
    out = np.empty((len(spectrum), len(bins)), np.complex128)
    for row in range(len(spectrum)):
        for m in range(len(bins)):
            value = spectrum[row, bins[m]]
            out[row, m] = complex(factor * value.real, factor * signs[m] * value.imag)
    return out
