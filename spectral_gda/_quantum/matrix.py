"""The parts of a sparse matrix between basis states, and its eigenvectors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spectral_gda._numerics.memory import require_memory

ADVICE = "Ask for fewer levels, or loosen `tolerance`."  # for a matrix that does not fit in memory


class Diagonal(NamedTuple):
    """⟨n|H|n⟩ for some states."""

    energy: np.ndarray
    error: np.ndarray
    frequencies: np.ndarray  # ∂E/∂J, as (state, dof)


class Pairs(NamedTuple):
    """Pairs of states n → n + k. `states` holds those that the pairs start from, then all others they reach."""

    states: np.ndarray
    source: np.ndarray
    target: np.ndarray

    @property
    def k(self) -> np.ndarray:
        return np.asarray(self.states[self.target] - self.states[self.source])

    @property
    def midpoints(self) -> np.ndarray:
        return np.asarray((self.states[self.target] + self.states[self.source]) / 2)

    def matrix(self, values: np.ndarray, columns: int) -> sparse.csr_array:
        """The matrix (state, source) with one of `values` for each pair."""
        return sparse.csr_array((values, (self.target, self.source)), shape=(len(self.states), columns))


class Eigenpairs:
    """All the `energies` of a Hermitian matrix in rising order, and their vectors on demand.

    Each block is diagonalised alone. That is quicker, and degenerate levels keep the symmetry that separates the
    blocks.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        _, self._labels = connected_components(abs(matrix) > 0, directed=False)
        sizes, order = np.bincount(self._labels), np.argsort(self._labels, kind="stable")
        require_memory(matrix.dtype.itemsize * (4.0 * sizes.max() ** 2 + (sizes**2).sum()), ADVICE)
        self._starts, self._dtype = np.cumsum(sizes) - sizes, matrix.dtype
        self._blocks, rows = np.split(order, self._starts[1:]), matrix[order][:, order]
        solved = [
            np.linalg.eigh(rows[start : start + size, start : start + size].toarray())
            for start, size in zip(self._starts, sizes, strict=True)
        ]
        energies, self._vectors = np.concatenate([values for values, _ in solved]), [each for _, each in solved]
        self._rising = np.argsort(energies, kind="stable")
        self.energies = energies[self._rising]

    def vectors(self, levels: np.ndarray) -> np.ndarray:
        """(state, level), each with its largest amplitude positive."""
        require_memory(3.0 * self._dtype.itemsize * len(self._labels) * len(levels), ADVICE)
        vectors = np.zeros((len(self._labels), len(levels)), self._dtype)
        for column, place in enumerate(self._rising[levels]):
            block = np.searchsorted(self._starts, place, side="right") - 1
            vector = self._vectors[block][:, place - self._starts[block]]
            leading = vector[np.argmax(np.abs(vector))]
            vectors[self._blocks[block], column] = vector * (abs(leading) / leading)
        return vectors

    def holding(self, state: int, weight: float) -> np.ndarray:
        """The levels that have at least this weight of a state, or else the one that has the most."""
        block = self._labels[state]
        weights = np.abs(self._vectors[block][np.searchsorted(self._blocks[block], state)]) ** 2
        places = self._starts[block] + np.flatnonzero(weights >= min(weight, weights.max()))
        return np.flatnonzero(np.isin(self._rising, places))
