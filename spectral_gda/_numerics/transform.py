"""Batches of real functions, between their Fourier coefficients and their values on a lattice."""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.folding import Folds, fold, folds_of, unfold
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
        _fold_rows(np.ascontiguousarray(coefficients, complex), self.lattice.folds, out.view(complex))
        self.plan.inverse(out)
        return out

    def coefficients(self, values: np.ndarray, count: int | None = None) -> np.ndarray:
        """The complex coefficients (row, mode) of the first `count` modes, from `values` (row, point).

        The transform is made in the scratch array `plan.values`, where the values may already be.
        """
        if values is not self.plan.values:
            self.plan.values[:] = values
        self.plan.forward(self.plan.values)
        out = np.empty((len(values), len(self.lattice.k) if count is None else count), complex)
        _unfold_rows(self.plan.values.view(complex), self.lattice.folds, out)
        return out

    def amplitudes(self, transformed: np.ndarray, weights: np.ndarray, *, real_part: bool = False) -> np.ndarray:
        """The size of every bin, used or not, as a norm over the rows with these `weights`.

        `transformed` is what `plan.forward` has made, such as the scratch array right after `coefficients`.
        """
        bins = np.arange(self.lattice.size // 2 + 1)
        squares = np.zeros((2, len(bins)))
        _add_squares(transformed.view(complex), folds_of(bins, self.lattice.size), weights, squares)
        return np.asarray(np.sqrt(squares[0] if real_part else squares[0] + squares[1]))


@kernel
def _fold_rows(coefficients: np.ndarray, folds: Folds, out: np.ndarray) -> None:
    parts = np.empty((2, coefficients.shape[1]))
    for row in range(len(out)):
        for m in range(parts.shape[1]):
            parts[0, m], parts[1, m] = coefficients[row, m].real, coefficients[row, m].imag
        fold(parts, folds, out[row])


@kernel
def _unfold_rows(harmonics: np.ndarray, folds: Folds, out: np.ndarray) -> None:
    parts = np.empty((2, out.shape[1]))
    for row in range(len(out)):
        unfold(harmonics[row], folds, parts)
        for m in range(parts.shape[1]):
            out[row, m] = complex(parts[0, m], parts[1, m])


@kernel
def _add_squares(harmonics: np.ndarray, folds: Folds, weights: np.ndarray, out: np.ndarray) -> None:
    parts = np.empty(out.shape)
    for row in range(len(harmonics)):
        unfold(harmonics[row], folds, parts)
        for part in range(2):
            for m in range(out.shape[1]):
                out[part, m] += (weights[row] * parts[part, m]) ** 2
