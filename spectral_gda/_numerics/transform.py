"""Batches of real functions, between their Fourier coefficients and their values on a lattice."""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.plans import kept_plan


class Transform:
    """Transforms `rows` real functions at once, by one long FFT each.

    Only the lattice's own modes go in or come out, and that is the dealiasing.
    """

    def __init__(self, lattice: Lattice, rows: int) -> None:
        self.lattice, self.plan = lattice, kept_plan(rows, lattice.size)

    def values(self, coefficients: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Σ f_k exp(ik·θ) over all ±k at the lattice's points, as (row, point).

        `coefficients` (row, mode) may cover only the first modes of the set. `out` must come from `plan.empty`.
        """
        out = self.plan.empty() if out is None else out
        _scatter(np.ascontiguousarray(coefficients, complex), self.lattice.bins, self.lattice.signs, self.plan.spectrum)
        self.plan.inverse(out)
        return out

    def coefficients(self, values: np.ndarray, count: int | None = None) -> np.ndarray:
        """The complex coefficients (row, mode) of the first `count` modes, from `values` (row, point).

        The values are copied, unless they are already in the scratch array `plan.values`.
        """
        if values is not self.plan.values:
            self.plan.values[:] = values
        self.plan.forward(self.plan.values)
        return _gather(self.plan.spectrum, self.lattice.bins[:count], self.lattice.signs, 1 / self.lattice.size)

    def amplitudes(self, weights: np.ndarray | None = None, *, real_part: bool = False) -> np.ndarray:
        """The size of every bin, used or not, as a norm over the rows with these `weights`.

        It reads the spectrum that this thread's last forward transform of this shape left in the plan.
        """
        parts = self.plan.spectrum.view(np.float64)
        squares = column_squares(parts, np.ones(len(parts)) if weights is None else weights)
        return np.asarray(np.sqrt(squares[::2] + (0 if real_part else squares[1::2])) / self.lattice.size)


@kernel
def column_squares(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ (weight × value)² down each column."""
    total = np.zeros(values.shape[1])
    for row in range(len(values)):
        for n in range(len(total)):
            total[n] += (weights[row] * values[row, n]) ** 2
    return total


@kernel
def _scatter(coefficients: np.ndarray, bins: np.ndarray, signs: np.ndarray, spectrum: np.ndarray) -> None:
    """Clear `spectrum`, and put each mode's coefficient in its bin, conjugated where its sign is -1."""
    for row in range(len(spectrum)):
        for n in range(spectrum.shape[1]):
            spectrum[row, n] = 0.0
        for m in range(coefficients.shape[1]):
            spectrum[row, bins[m]] = complex(coefficients[row, m].real, signs[m] * coefficients[row, m].imag)


@kernel
def _gather(spectrum: np.ndarray, bins: np.ndarray, signs: np.ndarray, factor: float) -> np.ndarray:
    """The inverse of `_scatter`, times `factor`."""
    out = np.empty((len(spectrum), len(bins)), np.complex128)
    for row in range(len(spectrum)):
        for m in range(len(bins)):
            value = spectrum[row, bins[m]]
            out[row, m] = complex(factor * value.real, factor * signs[m] * value.imag)
    return out
